"""Which prices are known today, as bonds are where rates have no volatility."""

import contextlib
from collections.abc import Iterable, Mapping

import numpy as np

from framework._core.arrays import Array, locate
from framework._core.errors import Unsupported
from framework._market.gaussian import GaussianMarket
from framework._market.market import Market, stock_of
from framework._market.shifted import unshifted

_PATHS = 8


def certain_prices(market: Market, dates: Array, last_read: Mapping[str, float]) -> set[str]:
    """Return those of some prices that are the same on a few paths, on the last date on which each is read."""
    certain: set[str] = set()
    with contextlib.suppress(Exception):  # A user's market may refuse in any way. Nothing is then known of it.
        times, stock = market.refine(dates), stock_of(market)
        draws = np.random.default_rng(0).standard_normal((len(times) - 1, market.drivers, _PATHS))
        if stock is not None:  # It takes the number of a path in place of a draw.
            draws[:] = np.linspace(0, stock - 1, _PATHS).round()
        prices = market.simulate(times, draws)
        for name, last in last_read.items():
            with contextlib.suppress(Exception):
                found = prices(name, locate(times, np.array([last])), np.array([last + 1]))
                if np.ptp(found) <= 1e-13 * np.abs(found).max():
                    certain.add(name)
    return certain


def are_known_today(market: Market, names: Iterable[str], dates: Array) -> bool:
    """Say whether some prices are sure to be the same on every path, on some dates that start with today.

    A few paths show that only in a Gaussian market. In another, a rare jump may be all that moves a price.
    """
    if market.drivers == 0 or stock_of(market) == 1:
        return True
    if type(unshifted(market)).simulate is not GaussianMarket.simulate:
        return False
    try:
        times = market.refine(dates)
        draws = np.random.default_rng(0).standard_normal((len(times) - 1, market.drivers, 2))
        prices = market.simulate(times, draws)
        found = (prices(name, locate(times, dates), dates + 1) for name in names)
        return all((each[:, 0] == each[:, 1]).all() for each in found)
    except (Unsupported, ValueError):  # The valuation will say what is wrong.
        return False
