"""Reading whatever prices a market has from its paths."""

import contextlib
from collections.abc import Callable, Iterable

from framework import Market, Scenario, Unsupported
from framework.building import Array, as_years, built_in, distinct_dates

MOST_NUMBERS = 250_000_000
"""The limit on a scenario file, which is 2 GB in memory."""


def available(prices: dict[str, Callable[[], Array]]) -> dict[str, Array]:
    """Return those of some prices that the market has."""
    found = {}
    for name, price in prices.items():
        with contextlib.suppress(Unsupported):
            found[name] = price()
    return found


def checked_times(name: str, times: Iterable[float]) -> Array:
    """Return distinct times in order, without 0."""
    return distinct_dates(as_years(name, list(times) if isinstance(times, Iterable) else times))[1:]


def funds_of(market: Market, scenario: Scenario, dates: Array) -> dict[str, Array]:
    """Return each of the market's funds, by the name of its price."""
    named = {f"fund:{name}": scenario.fund(dates, name) for name in built_in(market, "fund_names")()}
    return named or available({"fund": lambda: scenario.fund(dates)})
