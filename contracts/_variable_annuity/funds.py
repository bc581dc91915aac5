"""What the account of a variable annuity is invested in."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from framework import Scenario, parameter
from framework.building import Array, field_error

_TRACE = 1e-100  # A holding that changes nothing, but gives an empty account a rate of growth.


def _as_mix(mix: Any) -> Any:
    return {mix: 1.0} if isinstance(mix, str) else dict(mix) if isinstance(mix, Mapping) else mix


@attrs.frozen(kw_only=True)
class Fund:
    """A fund that a policy can hold: one of the market's funds, or a mix of them, less a charge.

    Attributes:
        mix: The name of a fund in the market, or the share in each by name, restored at the end of each period.
        charge: The yearly rate at which the manager takes a charge, continuously. It pays for no guarantee.
    """

    mix: Mapping[str, float] = attrs.field(converter=_as_mix, hash=False)
    charge: float = parameter(at_least=0, at_most=1, typical=(0, 0.01), default=0.0)

    def __attrs_post_init__(self) -> None:
        named = isinstance(self.mix, dict) and all(
            isinstance(name, str) and isinstance(share, int | float) and share >= 0 for name, share in self.mix.items()
        )
        if not named or not math.isclose(sum(self.mix.values()), 1, abs_tol=1e-9):
            raise field_error(self, "mix", "a fund's name, or shares by name that add up to 1", self.mix)


def account_growth(
    scenario: Scenario, funds: Sequence[Fund], holdings: Sequence[float], dates: Array, periods: Array, ends: Array
) -> Array:
    """Return the growth of an account from the start of some periods, `dates[periods]`, to `ends` within them.

    Money is never switched between funds, and is taken from them in proportion. So the account grows as
    today's holdings would if they were left alone.
    """
    starts = dates[periods]
    if not funds:
        return scenario.fund(ends) / scenario.fund(starts)
    if len(funds) == 1:
        return _growth(scenario, funds[0], starts, ends)
    before: Any = 0.0
    after: Any = 0.0
    for fund, holding in zip(funds, [holdings[0] + _TRACE, *holdings[1:]], strict=True):
        each_period = _growth(scenario, fund, dates[:-1], dates[1:])
        unit_prices = np.cumprod(np.concatenate([scenario.fund(dates[:1]) ** 0, each_period]), axis=0)[periods]
        before = before + holding * unit_prices
        after = after + holding * (unit_prices * _growth(scenario, fund, starts, ends))
    growth: Array = after / before
    return growth


def _growth(scenario: Scenario, fund: Fund, starts: Array, ends: Array) -> Array:
    """Return the growth of a fund over spans in which it is not rebalanced."""
    gross = sum(
        share * (scenario.fund(ends, name) / scenario.fund(starts, name)) for name, share in fund.mix.items() if share
    )
    net: Array = gross * np.exp(-fund.charge * (ends - starts))[:, None]
    return net
