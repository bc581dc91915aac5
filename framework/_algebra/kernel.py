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


class Region(NamedTuple):
    """Where f is positive: at z, the indicator is `last + sum(jumps * (z < roots))`."""

    roots: Array
    jumps: Array
    last: Array


def exercise_region(weights: Array, slopes: Array) -> Region:
    """Return where each f is positive."""
    ends = np.empty((len(weights), 2))
    ends[:, 0], ends[:, 1] = slopes.min(axis=1) - _REACH, slopes.max(axis=1) + _REACH
    with np.errstate(divide="ignore", invalid="ignore"):
        return _region(weights, slopes, ends, _MOST_ROOTS)


def _region(weights: Array, slopes: Array, ends: Array, depth: int) -> Region:
    sides = np.empty((len(weights), 4, weights.shape[1]))
    np.maximum(weights, 0, out=sides[:, 0])
    np.subtract(sides[:, 0], weights, out=sides[:, 1])
    np.multiply(sides[:, :2], slopes[:, None], out=sides[:, 2:])
    used = np.where(sides[:, :2] > 0, slopes[:, None], np.nan)
    lowest, highest = np.fmin.reduce(used, axis=2), np.fmax.reduce(used, axis=2)
    edges = ends
    if (lowest < highest[:, ::-1]).all(axis=1).any():
        # The signs interleave, so f may have several roots. By Rolle's theorem they lie between those of the
        # derivative of exp(-c z) f, which has one change of sign fewer if c is the slope at the first.
        if not depth:
            raise Unsupported(f"an option's terms change sign more than {_MOST_ROOTS} times")
        derived = weights * (slopes - np.nan_to_num(lowest.max(axis=1, keepdims=True)))
        derived /= np.abs(derived).max(axis=1, keepdims=True) + 1e-300
        edges = np.hstack([ends[:, :1], _region(derived, slopes, ends, depth - 1).roots, ends[:, 1:]])

    def totals(z: Array) -> Array:
        """Return the two sides of f and their slopes, times the normal density so that none overflows."""
        gaps = z[:, :, None] - slopes[:, None]
        gaps *= gaps
        gaps *= -0.5
        return np.asarray((np.exp(gaps, out=gaps) @ sides.swapaxes(1, 2)).transpose(2, 0, 1))

    gains, losses = totals(edges)[:2]
    positive = gains > losses
    jumps = positive[:, :-1] * 1.0 - positive[:, 1:]
    low = edges[:, :-1]
    high = np.where(jumps, edges[:, 1:], low)
    z = (low + high) / 2
    for _ in range(100 if jumps.any() else 0):
        # Newton's method on the log of gains over losses, which is nearly straight, kept within a bracket.
        gains, losses, gain_slopes, loss_slopes = totals(z)
        before = (gains > losses) == positive[:, :-1]
        low, high = np.where(before, z, low), np.where(before, high, z)
        newton = z - np.log(gains / losses) / (gain_slopes / gains - loss_slopes / losses)
        z, previous = np.where((low <= newton) & (newton <= high), newton, (low + high) / 2), z
        if np.abs(z - previous).max() < 1e-5:  # The value is flat in the root, so its error is the square.
            break
    return Region(z, jumps, positive[:, -1])


def shares(region: Region, slopes: Array) -> Array:
    """Return the share of each term's value that lies in the region."""
    below = ndtr(region.roots[:, :, None] - slopes[:, None])
    return np.asarray(region.last[:, None] + (region.jumps[:, :, None] * below).sum(axis=1))


def option_value(weights: Array, slopes: Array) -> Array:
    """Return the expected positive part of each f."""
    parts = shares(exercise_region(weights, slopes), slopes)
    return np.asarray(np.maximum(np.einsum("pn,pn->p", weights, parts), 0))
