"""The assumptions of a valuation."""

import attrs

from framework._core.parameter import part
from framework._market.market import Market
from framework.mortality._model import NOT_GIVEN, MortalityModel


@attrs.frozen(kw_only=True)
class Basis:
    """A market and a mortality model, which are independent of each other."""

    market: Market = part(Market)
    mortality: MortalityModel = part(MortalityModel, default=NOT_GIVEN)
