"""What is known on a date, that a later value may depend on."""

import contextlib
from collections.abc import Iterable

import numpy as np

from framework._core.arrays import Array
from framework._core.errors import Unsupported
from framework._market.market import BONDS
from framework._payoff.scenario import Scenario

_TENORS = (1, 10, 30)


def market_state(scenario: Scenario, names: Iterable[str], dates: Array) -> list[Array]:
    """Return series over the dates: the prices of some names, and a few interest rates of each kind that matters."""
    names = list(names)
    series = [scenario._price(name, dates) for name in names if name not in (*BONDS, "deflator")]
    curves = BONDS if {"real_bond", "price_index"} & set(names) else BONDS[:1]
    for curve in curves:
        for tenor in _TENORS:
            with contextlib.suppress(Unsupported):
                series.append(np.log(scenario._bond(curve, dates, dates + tenor)) / -tenor)
    return series
