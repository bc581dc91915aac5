"""The exact value of an option on a sum of lognormals that share one normal driver.

Each row of `weights` and `slopes` describes f(z) = sum of w exp(m z - m^2 / 2), for a standard normal z.
With two terms the value of its positive part is the formula of Black or Margrabe, and with one change of
sign it is that of Jamshidian. Weights of 0 pad a row.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from framework._core.arrays import Array
from framework._core.errors import Unsupported

_REACH = 10.0  # This far beyond every slope, a term has less than 1e-23 of its value left.
_MOST_ROOTS = 60
_LAST_STEP = 1e-5  # The value is flat in a root, so its error is the square at most.


class Region(NamedTuple):
    """Where f is positive: at z, the indicator is `last + sum(jumps * (z < roots))`."""

    roots: Array
    jumps: Array
    last: Array


def exercise_region(weights: Array, slopes: Array, near: Array | None = None) -> Region:
    """Return where each f is positive. `near` is a column of guesses at the roots, which only saves time."""
    ends = np.empty((len(weights), 2))
    ends[:, 0], ends[:, 1] = slopes.min(axis=1) - _REACH, slopes.max(axis=1) + _REACH
    with np.errstate(divide="ignore", invalid="ignore"):
        return _region(weights, slopes, ends, _MOST_ROOTS, near)


def _region(weights: Array, slopes: Array, ends: Array, depth: int, near: Array | None = None) -> Region:
    edges = _edges_of_roots(weights, slopes, ends, depth)
    sides = _Sides(weights, slopes)
    gains, losses = sides.at(edges)[:2]
    positive = gains > losses
    jumps = positive[:, :-1] * 1.0 - positive[:, 1:]
    low = edges[:, :-1]
    high = np.where(jumps, edges[:, 1:], low)
    z = (low + high) / 2
    if near is not None:
        z = np.where((low < near) & (near < high), near, z)
    for _ in range(100 if jumps.any() else 0):
        # Newton's method on the log of gains over losses, which is nearly straight, kept within a bracket.
        gains, losses, gain_slopes, loss_slopes = sides.at(z)
        short_of_root = (gains > losses) == positive[:, :-1]
        low, high = np.where(short_of_root, z, low), np.where(short_of_root, high, z)
        newton = z - np.log(gains / losses) / (gain_slopes / gains - loss_slopes / losses)
        previous = z
        z = np.where((low <= newton) & (newton <= high), newton, (low + high) / 2)
        if np.abs(z - previous).max() < _LAST_STEP:
            break
    return Region(z, jumps, positive[:, -1])


def _edges_of_roots(weights: Array, slopes: Array, ends: Array, depth: int) -> Array:
    """Return points, from one end to the other, with at most one root of f between neighbours.

    In order of slope, the weights change sign at least as often as f does. If that is more than once, then by Rolle's
    theorem the roots lie between those of the derivative of exp(-c z) f, which has one change of sign fewer if c is the
    slope at the first.
    """
    is_gain, is_loss = weights > 0, weights < 0
    by_sign = np.where(np.array([is_gain, is_loss]), slopes, np.nan)
    lowest, highest = np.fmin.reduce(by_sign, axis=2).T, np.fmax.reduce(by_sign, axis=2).T
    signs_interleave = (lowest < highest[:, ::-1]).all(axis=1)
    if not signs_interleave.any():
        return ends
    if not depth:
        raise Unsupported(f"an option's terms change sign more than {_MOST_ROOTS} times")
    first_change = np.nan_to_num(lowest.max(axis=1, keepdims=True))
    derivative = weights * (slopes - first_change)
    derivative /= np.abs(derivative).max(axis=1, keepdims=True) + 1e-300
    turning_points = _region(derivative, slopes, ends, depth - 1).roots
    return np.hstack([ends[:, :1], turning_points, ends[:, 1:]])


class _Sides:
    """The gains and the losses whose difference is f, times the normal density so that neither overflows."""

    def __init__(self, weights: Array, slopes: Array) -> None:
        sides = np.empty((4, *weights.shape))
        np.maximum(weights, 0, out=sides[0])
        np.subtract(sides[0], weights, out=sides[1])
        np.multiply(sides[:2], slopes, out=sides[2:])
        self._weights = sides.transpose(1, 2, 0)
        self._slopes = slopes[:, None]

    def at(self, z: Array) -> Array:
        """Return rows of gains, losses, the slopes of the gains and the slopes of the losses."""
        densities = z[:, :, None] - self._slopes
        densities *= densities
        densities *= -0.5
        np.exp(densities, out=densities)
        return np.asarray((densities @ self._weights).transpose(2, 0, 1))


def shares(region: Region, slopes: Array) -> Array:
    """Return the share of each term's value that lies in the region. A tiny share keeps all its digits."""
    gaps, jumps = region.roots[:, :, None] - slopes[:, None], region.jumps[:, :, None]
    at_centre = region.last[:, None] + (jumps * ~np.signbit(gaps)).sum(axis=1)
    tails = np.copysign(ndtr(-np.abs(gaps)), gaps)
    return np.asarray(at_centre - (jumps * tails).sum(axis=1))


def option_value(weights: Array, slopes: Array) -> Array:
    """Return the expected positive part of each f."""
    parts = shares(exercise_region(weights, slopes), slopes)
    return np.asarray(np.maximum(np.einsum("pn,pn->p", weights, parts), 0))
