"""Importance sampling against heavy tails.

Where the log of a deflated payment has a large variance v, a few paths carry most of its value, and a standard error
cannot be trusted. There are two remedies, and each path is weighted back by its likelihood ratio.

- Shifting the normals half way to the forward measure leaves a quarter of the deflator's v, in payments that grow
  like cash and in fixed ones alike.
- Stretching them along a price that still has a large v makes the ratio fall off faster than any power of that price
  can grow. So the weighted payment has no tail in that direction at all.

Both fade in smoothly, so that close markets keep common random numbers.
"""

import contextlib
import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from framework._core.arrays import Array, locate
from framework._core.errors import Unsupported
from framework._market.gaussian import GaussianMarket, steps_of
from framework._market.market import Market
from framework._sampling.draws import Grid

_SHIFTS = {0.5: 0.0, 1.0: 0.5}  # By v: the share of the way to the forward measure.
# By v: the variance to add. A payment that grows with the price would like v, and a bounded one none.
_STRETCHES = {1.0: 0.0, 1.25: 0.7, 3.0: 1.5, 20.0: 9.0}


class Tilt(NamedTuple):
    """A change in the law of the market's normals, laid out flat as steps times drivers.

    Attributes:
        shift: Their mean.
        directions: Orthonormal rows, along which they are stretched.
        stretches: Their standard deviation along each.
    """

    shift: Array
    directions: Array
    stretches: Array


class _Deflated(NamedTuple):
    """A price on the last date that it is read, times the deflator. Its log is `exposure @ state`, plus a constant."""

    name: str
    date: float
    exposure: Array
    variance: float


def _deflated(market: GaussianMarket, name: str, date: float) -> _Deflated:
    t = np.array([date])
    exposure = market.log_price("deflator", t, t)[1].reshape(-1)
    if name != "deflator":
        exposure = exposure + market.log_price(name, t, t)[1].reshape(-1)
    return _Deflated(name, date, exposure, float(exposure @ market.transition(t * 0, t)[1][0] @ exposure))


def _growing_prices(market: GaussianMarket, grid: Grid) -> Iterator[_Deflated]:
    for name, date in grid.last_read.items():
        if name.partition(":")[0] in ("fund", "price_index"):
            with contextlib.suppress(Unsupported):  # It is not lognormal, or the payoff did without it.
                yield _deflated(market, name, date)


def _loadings(price: _Deflated, grid: Grid, decay: Array, root: Array) -> Array:
    """Return the loadings of the log of a deflated price on the market's normals."""
    loadings, exposure = np.zeros((len(root), grid.drivers)), price.exposure
    for step in reversed(range(int(locate(grid.dates, np.asarray(price.date))))):
        loadings[step, : len(exposure)] = exposure @ root[step]
        exposure = exposure @ decay[step]
    return loadings.ravel()


def _faded(variances: Array | float, table: dict[float, float]) -> Array:
    return np.asarray(np.interp(variances, list(table), list(table.values())))


def tilt_for(market: Market, grid: Grid) -> Tilt | None:
    """Return the change to make in the market's normals, or None if they need none."""
    if not isinstance(market, GaussianMarket) or grid.is_pinned:
        return None
    deflator = _deflated(market, "deflator", grid.dates[-1])
    prices = [deflator, *_growing_prices(market, grid)]
    share = _faded(deflator.variance, _SHIFTS)
    if not share and not _faded(max(price.variance for price in prices), _STRETCHES):
        return None
    decay, root = steps_of(market, grid.dates)
    loadings = np.array([_loadings(price, grid, decay, root) for price in prices])
    shift = share * loadings[0]
    # Only the slow modes are stretched. They hold nearly all the variance, and Sobol points average the ratios best.
    modes = grid.slow_modes[0]
    left = (loadings - shift).reshape(len(prices), len(modes), grid.drivers)
    left = (modes @ (modes.T @ left)).reshape(loadings.shape)
    variances = (left**2).sum(axis=1)
    # The normals' covariance becomes the identity plus the outer product of each of these rows.
    added = left * np.sqrt(_faded(variances, _STRETCHES) / (variances + 1e-300))[:, None]
    _, sizes, directions = np.linalg.svd(added[added.any(axis=1)], full_matrices=False)
    return Tilt(shift, directions, np.hypot(1, sizes))


def tilt_paths(normals: Array, tilt: Tilt) -> Array:
    """Move normals, as (steps, drivers, paths), in place. Return the likelihood ratio of each path."""
    flat = normals.reshape(-1, normals.shape[-1])
    along = tilt.directions @ flat
    moves = (tilt.stretches[:, None] - 1) * along
    log_ratios = np.log(tilt.stretches).sum() - (tilt.stretches**2 - 1) @ along**2 / 2
    log_ratios -= tilt.shift @ flat + (tilt.directions @ tilt.shift) @ moves + tilt.shift @ tilt.shift / 2
    normals += tilt.shift.reshape(*normals.shape[:2], 1)
    if len(moves):
        normals += (tilt.directions.T @ moves).reshape(normals.shape)
    return np.asarray(np.exp(log_ratios))


def warn_of_heavy_tails(market: Market, grid: Grid, paths: int) -> None:
    """Warn if most of a price's value lies on paths so rare that even stretched normals may not reach them."""
    if not isinstance(market, GaussianMarket):
        return
    prices = list(_growing_prices(market, grid))
    most_variance, advice = np.log(paths), ""
    if grid.is_pinned:  # Nothing is shifted or stretched, so the standard error needs the price's third moment.
        prices.append(_deflated(market, "deflator", grid.last_read.get("deflator", 0.0)))
        most_variance /= 3
        advice = ". Without dates=, the pricer favours such paths"
    for price in prices:
        if price.variance > most_variance:
            warnings.warn(
                f"the log of the {price.name.replace('_', ' ').replace(':', ' ')} has a variance of "
                f"{price.variance:.3g} by year {price.date:g}, which is too much for {paths:,} paths: an amount that "
                f"grows with it may come out too low, and so may its standard error{advice}",
                stacklevel=2,
            )
