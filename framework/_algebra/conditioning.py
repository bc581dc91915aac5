"""Directions to condition on, and cells along them."""

import functools
import math

import numpy as np
from scipy.special import ndtr, ndtri

from framework._algebra.kernel import exercise_region, shares
from framework._algebra.options import Options, lone_terms, unit
from framework._core.arrays import Array

# A direction with less deviation than this is rounding noise, and need not be at right angles to the first.
_NO_VARIANCE = 1e-6


def strike_weights(options: Options, steps: int = 3) -> Array:
    """Return weights for the terms whose sum of loadings is the direction that matters at the strike.

    Conditioning on any direction gives a lower bound. The gradient of that bound is the sum of loadings
    weighted by the terms' sizes at the strike, so a few steps along it come close to the best.
    """
    best = trial = options.weights
    highest = np.full(len(best), -np.inf)
    strikes = None
    for _ in range(steps + 1):
        slopes = options.slopes(direction(options, trial))
        region = exercise_region(options.weights, slopes, strikes)
        strikes = region.roots[:, :1]
        bound = (options.weights * shares(region, slopes)).sum(axis=1)
        best = np.where((bound > highest)[:, None], trial, best)
        highest = np.maximum(bound, highest)
        densities = np.exp(-((region.roots[:, :, None] - slopes[:, None]) ** 2) / 2)
        at_strike = -options.weights * (region.jumps[:, :, None] * densities).sum(axis=1)
        size = np.abs(at_strike).sum(axis=1, keepdims=True)
        trial = np.where(size > 1e-200, at_strike / np.maximum(size, 1e-200), trial)
    return best


def direction(options: Options, mix: Array) -> Array:
    """Return the unit vector along a weighted sum of loadings, or along the longest if that sum vanishes."""
    along = unit(options.blend(mix / (np.abs(mix).sum(axis=1, keepdims=True) + 1e-300)))
    vanishes = ~along.any(axis=1, keepdims=True)
    return np.where(vanishes, options.longest(), along) if vanishes.any() else along


def sure_beyond(options: Options, mix: Array) -> tuple[Array, Array]:
    """Return a direction, and the level along it beyond which the option's sign is certain.

    Where one term stands against all the others, their sum is at least their geometric mean with shares in
    proportion to `|mix|`, which depends on one normal. Other options get the level infinity. The options
    must be rebased.
    """
    is_strike, sizes = lone_terms(options.weights), np.abs(options.weights)
    exponents = np.abs(mix) * ~is_strike * (sizes > 0)
    exponents /= exponents.sum(axis=1, keepdims=True) + 1e-300
    loadings = options.blend(exponents)  # Of the log of the geometric mean.
    deviation = np.linalg.norm(loadings, axis=1)
    applies = is_strike.any(axis=1) & (deviation > 1e-12)
    strike = np.where(applies, (sizes * is_strike).sum(axis=1), 1)[:, None]
    level = sure_level(sizes / strike, exponents, options.variances, np.maximum(deviation, 1e-12))
    along = unit(loadings)
    if not applies.all():
        along = np.where(applies[:, None], along, direction(options, mix))
    return along, np.where(applies, level, np.inf)


def sure_level(sizes: Array, exponents: Array, variances: Array, deviation: Array) -> Array:
    """Return by how many deviations the log of a geometric mean must rise to reach a strike of 1.

    It is the mean of size / exponent times each lognormal, which is never more than the sum of the terms.
    """
    logs = np.log(np.where(exponents > 0, sizes / np.maximum(exponents, 1e-300), 1))
    return np.asarray((exponents * (variances / 2 - logs)).sum(axis=1) / deviation)


def leading(rest: Array, emphasis: Array, count: int, steps: int = 3) -> Array:
    """Return as columns up to `count` orthonormal directions that hold most of the variance of some loadings.

    They come from a few steps of subspace iteration, which starts from smooth patterns over the terms.
    """
    if not count:
        return np.zeros((rest.shape[1], 0))
    root_emphasis = np.sqrt(emphasis)[:, None]
    angles = np.pi / max(len(rest) - 1, 1) * np.arange(len(rest))[:, None] * np.arange(count + 6)
    span = rest.T @ (root_emphasis * np.cos(angles + 0.1))
    if np.abs(span).max() < _NO_VARIANCE**2:
        return np.zeros((rest.shape[1], 0))
    for _ in range(steps):
        span = np.linalg.qr(rest.T @ (emphasis[:, None] * (rest @ span)))[0]
    _, deviations, rotation = np.linalg.svd(root_emphasis * (rest @ span), full_matrices=False)
    return np.asarray(span @ rotation[:count][deviations[:count] > _NO_VARIANCE].T)


@functools.cache
def even_edges(count: int) -> Array:
    """Return the edges of the cells that leave the least variance in a normal."""
    return np.asarray(math.sqrt(3) * ndtri(np.linspace(0, 1, count + 1)))


def masses(edges: Array, means: Array) -> Array:
    """Return the chance of each cell for unit normals of the given means, accurate in both tails."""
    scores = edges - means[:, None]
    below_mean = np.signbit(scores)
    tails = np.copysign(ndtr(-np.abs(scores)), -scores)
    return np.asarray(tails[:, 1:] - tails[:, :-1] + (below_mean[:, 1:] != below_mean[:, :-1]))
