"""Tight bounds on an option, from its first two moments on each cell of a grid.

For any event Q, with p = P(Q), m = E[X; Q] and s = E[X^2; Q],

    max(m, 0) <= E[max(X, 0); Q] <= (m + sqrt(p s)) / 2,

by Jensen's inequality and that of Cauchy and Schwarz. On a box in a few normal directions p, m and s are
sums of products of normal probabilities. So the bounds hold for any grid, with no quadrature error: a coarse
grid only makes them wider.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from framework._algebra.conditioning import even_edges, leading, masses, strike_weights, sure_beyond
from framework._algebra.kernel import exercise_region, shares
from framework._algebra.law import chunks
from framework._algebra.options import Options
from framework._algebra.skeleton import Skeleton, shortened, whole
from framework._core.arrays import Array
from framework._machine.tasks import stop_if_cancelled

_CELLS = (110, 60, 18, 6, 4)  # Along each direction, for an option that is a whole contract and has `_PAIRS`.
_PAIRS = 4000
_FEW_TERMS = 96  # Up to here a skeleton saves little time.
_SKELETON_SHARE = 0.01  # The most of the gap between the bounds that may be due to a skeleton.


class _Option(NamedTuple):
    """One option, seen along the directions of its grid.

    Attributes:
        weights: The value today of each term.
        means: Its loadings on the directions, as (terms, directions).
        covariance: That of the terms' logs, once the directions are known.
        edges: Those of the cells along each direction. In the last cell of the first, the option's sign is certain.
    """

    weights: Array
    means: Array
    covariance: Array
    edges: list[Array]


def cell_bounds(options: Options, importance: Array, factors: int) -> Array:
    """Return rows of lower bounds, estimates and upper bounds. `importance` is each one's share of the whole."""
    is_minor = options.counts.min() > _FEW_TERMS and importance.max() < 0.01
    steps = 1 if is_minor else 3  # Of the searches for directions, which gain little on a coarse grid.
    mixes = strike_weights(options, steps)
    directions, sure = sure_beyond(options, mixes)
    slopes = options.slopes(directions)
    region = exercise_region(options.weights, slopes)
    results = np.empty((3, len(sure)))
    for each, count in enumerate(options.counts):
        weights, along = options.weights[each, :count], slopes[each, :count]
        rest = options.loadings[each, :count] - np.outer(along, directions[each])
        emphasis = np.abs(mixes[each, :count]) / np.abs(mixes[each]).sum()
        across = rest @ leading(rest, emphasis, factors, steps)
        covariance = rest @ rest.T
        blur = math.sqrt(emphasis @ covariance.diagonal()) + 0.02
        covariance -= across @ across.T
        cells = _cell_counts(importance[each], count, factors)
        strikes = region.roots[each, region.jumps[each] != 0]
        edges = [_edges_near(strikes, blur, weights, along, sure[each], cells[0])]
        edges += map(even_edges, cells[1 : 1 + across.shape[1]])
        results[:, each] = _bounds(_Option(weights, np.column_stack([along, across]), covariance, edges))
    on_first_direction = (options.weights * shares(region, slopes)).sum(axis=1)
    results[0] = np.maximum(results[0], on_first_direction)
    return results


def _cell_counts(importance: float, terms: int, factors: int) -> list[int]:
    """Return the number of cells along each direction, which trades an option's share of the gap against the time.

    With k times the cells along each of three directions, the gap falls as k^-2 and the time grows as k^3 times the
    pairs of terms. So the least total gap for a given time has k^5 in proportion to importance over pairs. A skeleton
    stops the time from growing with the pairs.
    """
    pairs = min(terms, _FEW_TERMS) ** 2 / 2
    finest = 3 if factors < 3 else 1.5
    fineness = min(max((importance * _PAIRS / pairs) ** 0.2, 0.2), finest)
    return [math.ceil(count * fineness) for count in _CELLS]


def _edges_near(strikes: Array, blur: float, weights: Array, slopes: Array, sure: float, count: int) -> Array:
    """Return edges along the first direction that are closest near the strike. The last cell has a sure sign."""
    low, high = slopes.min() - 7, slopes.max() + 7
    z = np.linspace(low, min(max(sure, low + 1), high), 400)
    centres, sizes = slopes, np.abs(weights)
    if len(weights) > _FEW_TERMS:
        centres, sizes = _pooled(centres, sizes)
    mass = np.exp(-0.5 * (z[:, None] - centres) ** 2) @ sizes
    distance = np.abs(z[:, None] - strikes).min(axis=1, initial=10) + blur / 2
    # A cell's gap is about its mass times its width squared over its distance, whence the cube root.
    spent = np.cumsum(np.cbrt(mass / distance) + 1e-100)
    inner = np.interp(np.linspace(0, spent[-1], count + 1)[1:-1], spent, z)
    return np.concatenate([[-np.inf], inner[inner < sure], [sure, np.inf]])


def _pooled(slopes: Array, sizes: Array) -> tuple[Array, Array]:
    """Pool terms of like slope into about two dozen, which serve as well for placing edges."""
    order = slopes.argsort()
    firsts = np.arange(0, len(order), len(order) // 24)
    totals = np.add.reduceat(sizes[order], firsts)
    return np.add.reduceat((sizes * slopes)[order], firsts) / (totals + 1e-300), totals


def _bounds(option: _Option) -> Array:
    """Return the lower bound, the estimate and the upper bound."""
    weights, means, covariance, edges = option
    chance = _moments(np.ones(1), np.zeros((1, len(edges))), edges)
    is_gain = weights > 0
    gains = _moments(weights[is_gain], means[is_gain], edges)
    mean = gains + _moments(weights[~is_gain], means[~is_gain], edges)
    if len(weights) > _FEW_TERMS:
        skeleton = shortened(weights, means, covariance)
        lower, estimate, upper = _sum_over_cells(mean, _deviations(skeleton, chance, edges), gains)
        if skeleton.error / 2 <= _SKELETON_SHARE * (upper - lower):
            return np.array([lower, estimate, upper + skeleton.error / 2])
    return _sum_over_cells(mean, _deviations(whole(weights, means, covariance), chance, edges), gains)


def _moments(weights: Array, means: Array, edges: list[Array]) -> Array:
    """Return the sum of the weights times each cell's chance, as (cells along the first direction, others)."""
    others = math.prod(len(each) - 1 for each in edges[1:])
    total = np.zeros((len(edges[0]) - 1, others))
    for rows in chunks(len(weights), max(others, len(edges[0]))):
        stop_if_cancelled()
        across = weights[rows, None]
        for axis in range(len(edges) - 1, 0, -1):
            across = (masses(edges[axis], means[rows, axis])[:, None] * across[:, :, None]).reshape(len(across), -1)
        total += masses(edges[0], means[rows, 0]).T @ across
    return total


def _deviations(sums: Skeleton, chance: Array, edges: list[Array]) -> Array:
    """Return sqrt(p s - m^2) on each cell: its chance times the standard deviation there."""
    i, j = np.triu_indices(len(sums.weights))
    pairs = (2.0 - (i == j)) * (sums.products * np.exp(sums.means @ sums.means.T))[i, j]
    squares = _moments(pairs, sums.means[i] + sums.means[j], edges)
    deviations = np.sqrt(np.maximum(chance * squares - _moments(sums.weights, sums.means, edges) ** 2, 0))
    deviations[-1] = 0  # The sign is certain there, so the mean says all.
    return np.asarray(deviations)


def _sum_over_cells(mean: Array, deviation: Array, gains: Array) -> Array:
    lower = np.maximum(mean, 0)
    # No cell is worth more than its positive terms, which is the better bound far out in a heavy tail.
    upper = np.minimum((mean + np.sqrt(mean**2 + deviation**2)) / 2, gains)
    deviation = deviation + 1e-300
    score = np.clip(mean, -30 * deviation, 30 * deviation) / deviation
    if_normal = mean * ndtr(score) + deviation * np.exp(-(score**2) / 2) / math.sqrt(2 * math.pi)
    return np.array([lower.sum(), np.minimum(if_normal, upper).sum(), upper.sum()])
