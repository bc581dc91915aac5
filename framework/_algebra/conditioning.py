"""Directions to condition on, and cells along them."""

import math

import numpy as np
from scipy.special import ndtr, ndtri

from framework._algebra.kernel import exercise_region, shares
from framework._algebra.options import Options, lone_terms, unit
from framework._core.arrays import Array

# A direction with less deviation than this is rounding noise, and need not be at right angles to the first.
_NO_VARIANCE = 1e-6


def strike_weights(options: Options) -> Array:
    """Return weights for the terms whose sum of loadings is the direction that matters at the strike.

    Conditioning on any direction gives a lower bound. The gradient of that bound is the sum of loadings
    weighted by the terms' sizes at the strike, so a few steps along it come close to the best.
    """
    best = trial = options.weights
    highest = np.full(len(best), -np.inf)
    for _ in range(4):
        slopes = options.slopes(direction(options, trial))
        region = exercise_region(options.weights, slopes)
        bound = (options.weights * shares(region, slopes)).sum(axis=1)
        best, highest = np.where((bound > highest)[:, None], trial, best), np.maximum(bound, highest)
        density = np.exp(-((region.roots[:, :, None] - slopes[:, None]) ** 2) / 2)
        gradient = -options.weights * (region.jumps[:, :, None] * density).sum(axis=1)
        size = np.abs(gradient).sum(axis=1, keepdims=True)
        trial = np.where(size > 1e-200, gradient / np.maximum(size, 1e-200), trial)
    return best


def direction(options: Options, mix: Array) -> Array:
    """Return the unit vector along a weighted sum of loadings, or along the longest if that sum vanishes."""
    mix = mix / (np.abs(mix).sum(axis=1, keepdims=True) + 1e-300)
    along = unit((mix[:, None] @ options.loadings)[:, 0])
    vanishes = ~along.any(axis=1, keepdims=True)
    return np.where(vanishes, options.longest(), along) if vanishes.any() else along


def sure_beyond(options: Options, mix: Array) -> tuple[Array, Array]:
    """Return a direction, and the level along it beyond which the option's sign is certain.

    Where one term stands against all the others, their sum is at least their geometric mean with shares in
    proportion to `|mix|`, which depends on one normal. Other options get the level infinity. The options
    must be rebased.
    """
    lone, sizes = lone_terms(options.weights), np.abs(options.weights)
    parts = np.abs(mix) * ~lone * (sizes > 0)
    parts /= parts.sum(axis=1, keepdims=True) + 1e-300
    mean = (parts[:, None] @ options.loadings)[:, 0]
    spread = np.linalg.norm(mean, axis=1)
    applies = lone.any(axis=1) & (spread > 1e-12)
    strike = np.where(applies, (sizes * lone).sum(axis=1), 1)[:, None]
    logs = np.log(np.where(parts > 0, sizes / strike / np.maximum(parts, 1e-300), 1))
    level = (parts * (np.einsum("pnr,pnr->pn", options.loadings, options.loadings) / 2 - logs)).sum(axis=1)
    along = unit(mean) if applies.all() else np.where(applies[:, None], unit(mean), direction(options, mix))
    return along, np.where(applies, level / np.maximum(spread, 1e-12), np.inf)


def leading(rest: Array, emphasis: Array, count: int) -> Array:
    """Return as columns up to `count` orthonormal directions that hold most of the variance of some loadings."""
    if not count or emphasis @ np.einsum("nr,nr->n", rest, rest) < _NO_VARIANCE**2:
        return np.zeros((rest.shape[1], 0))
    weighted = rest * np.sqrt(emphasis)[:, None]
    span = weighted.T @ np.cos(np.pi * np.outer(np.linspace(0, 1, len(rest)), np.arange(count + 6)) + 0.1)
    for _ in range(3):
        span = np.linalg.qr(weighted.T @ (weighted @ span))[0]
    _, sizes, rotation = np.linalg.svd(weighted @ span, full_matrices=False)
    return np.asarray(span @ rotation[:count][sizes[:count] > _NO_VARIANCE].T)


def even_edges(count: int) -> Array:
    """Return the edges of the cells that leave the least variance in a normal."""
    return np.asarray(math.sqrt(3) * ndtri(np.linspace(0, 1, count + 1)))


def masses(edges: Array, means: Array) -> Array:
    """Return the chance of each cell for unit normals of the given means, accurate in both tails."""
    x = edges - means[:, None]
    tails = np.copysign(ndtr(-np.abs(x)), -x)
    return np.asarray(np.diff(tails, axis=1) + np.diff(np.signbit(x), axis=1))
