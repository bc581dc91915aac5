"""What the account of a variable annuity is invested in."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from framework import Scenario, parameter
from framework.building import Array, field_error, locate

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


def growth_by_period(scenario: Scenario, funds: Sequence[Fund], holdings: Sequence[float], dates: Array) -> Array:
    """Return the growth of an account from each date to the next.

    Money is never switched between funds, and is taken from them in proportion. So the account grows as
    today's holdings would if they were left alone.
    """
    worth = _total(_left_alone(scenario, funds, holdings, dates))
    growth: Array = worth[1:] / worth[:-1]
    return growth


def growth_within_periods(
    scenario: Scenario, funds: Sequence[Fund], holdings: Sequence[float], dates: Array, times: Array
) -> Array:
    """Return the growth of an account to each time, from the start of its period."""
    periods = locate(dates, times)
    starts = dates[periods]
    if not funds:
        return scenario.fund(times) / scenario.fund(starts)
    before = [worth[periods] for worth in _left_alone(scenario, funds, holdings, dates)]
    after = []
    for fund, worth in zip(funds, before, strict=True):
        growths = {name: scenario.fund(times, name) / scenario.fund(starts, name) for name in _held(fund)}
        after.append(worth * _mixed(fund, growths, times - starts))
    return _total(after) / _total(before)


def _left_alone(scenario: Scenario, funds: Sequence[Fund], holdings: Sequence[float], dates: Array) -> list[Array]:
    """Return what each of today's holdings would be worth on the dates. A lone one is taken to be 1."""
    if not funds:
        return [scenario.fund(dates)]
    names = dict.fromkeys(name for fund in funds for name in _held(fund))
    prices = {name: scenario.fund(dates, name) for name in names}
    growths = {name: each[1:] / each[:-1] for name, each in prices.items()}
    unit_prices = []
    for fund in funds:
        first, *others = _held(fund)
        if others:
            steps = np.concatenate([prices[first][:1], _mixed(fund, growths, np.diff(dates))])
            unit_prices.append(np.cumprod(steps, axis=0))
        else:
            unit_prices.append(prices[first] * np.exp(-fund.charge * dates)[:, None])
    if len(funds) == 1:
        return unit_prices
    return [units * price for units, price in zip([holdings[0] + _TRACE, *holdings[1:]], unit_prices, strict=True)]


def _held(fund: Fund) -> dict[str, float]:
    return {name: share for name, share in fund.mix.items() if share}


def _mixed(fund: Fund, growths: Mapping[str, Array], years: Array) -> Array:
    """Return a fund's growth after its charge, over spans in which it is not rebalanced."""
    retained = np.exp(-fund.charge * years)[:, None]
    return _total([growths[name] * (share * retained) for name, share in _held(fund).items()])


def _total(arrays: Sequence[Array]) -> Array:
    return sum(arrays[1:], start=arrays[0])
