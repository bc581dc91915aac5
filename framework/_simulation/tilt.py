"""Importance sampling against a heavy-tailed deflator.

Where the log deflator has a large variance v, a few paths carry most of the value, and a standard error cannot be
trusted. Moving the normals half way to the forward measure leaves v / 4 in payments that grow like cash and in
fixed ones alike. The move fades in smoothly, so that close markets keep common random numbers.
"""

import warnings
from typing import TypeAlias

import numpy as np

from framework._core.arrays import Array
from framework._core.errors import Unsupported
from framework._market.gaussian import GaussianMarket, steps_of
from framework._market.market import Market
from framework._simulation.draws import Grid

Tilt: TypeAlias = Array

_FADES_IN = (0.5, 1.0)


def _log_law(market: GaussianMarket, t: float, *names: str) -> tuple[Array, float]:
    """Return the loadings and the variance of the log of a product of prices at `t`."""
    end = np.array([t])
    exposure = np.sum([market.log_price(name, end, end)[1].reshape(-1) for name in names], axis=0)
    return exposure, float(exposure @ market.transition(end * 0, end)[1][0] @ exposure)


def tilt_for(market: Market, grid: Grid) -> Array | None:
    """Return the mean to give the market's normals, as (steps, drivers), or None if they need none."""
    if not isinstance(market, GaussianMarket):
        return None
    exposure, variance = _log_law(market, grid.dates[-1], "deflator")
    strength = np.interp(variance, _FADES_IN, (0, 0.5))
    if not strength:
        return None
    decay, root = steps_of(market, grid.dates)
    tilt = np.zeros((len(root), grid.drivers))
    for step in reversed(range(len(root))):
        tilt[step, : len(exposure)], exposure = strength * exposure @ root[step], exposure @ decay[step]
    return tilt


def tilt_paths(normals: Array, tilt: Array) -> Array:
    """Move normals in place, and return the likelihood ratio of each path."""
    ratios = np.exp(-np.tensordot(tilt, normals, 2) - (tilt**2).sum() / 2)
    normals += tilt[:, :, None]
    return np.asarray(ratios)


def warn_of_heavy_tails(market: Market, grid: Grid, paths: int) -> None:
    """Warn if most of the fund's value lies on paths too rare to be drawn."""
    if isinstance(market, GaussianMarket) and grid.fund_until:
        try:
            variance = _log_law(market, grid.fund_until, "fund", "deflator")[1]
        except Unsupported:  # The payoff did without it.
            return
        if variance > np.log(paths):
            warnings.warn(
                f"the log of the fund has a variance of {variance:.3g} by year {grid.fund_until:g}, which is too much "
                f"for {paths:,} paths: an amount that grows with it comes out too low, and so does its standard error",
                stacklevel=2,
            )
