"""Which prices are known today, as bonds are where rates have no volatility."""

import contextlib
from collections.abc import Mapping

import numpy as np

from framework._core.arrays import Array, locate
from framework._market.market import Market, stock_of

_PATHS = 8


def certain_prices(market: Market, dates: Array, last_read: Mapping[str, float]) -> set[str]:
    """Return those of some prices that are the same on a few paths, on the last date on which each is read."""
    certain: set[str] = set()
    with contextlib.suppress(Exception):  # A user's market may refuse in any way. Nothing is then known of it.
        times, stock = market.refine(dates), stock_of(market)
        draws = np.random.default_rng(0).standard_normal((len(times) - 1, market.drivers, _PATHS))
        if stock is not None:
            draws[:] = np.linspace(0, stock - 1, _PATHS).round()
        prices = market.simulate(times, draws)
        for name, last in last_read.items():
            with contextlib.suppress(Exception):
                found = prices(name, locate(times, np.array([last])), np.array([last + 1]))
                if np.ptp(found) <= 1e-13 * np.abs(found).max():
                    certain.add(name)
    return certain
