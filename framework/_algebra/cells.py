"""Tight bounds on an option, from its first two moments on each cell of a grid.

For any event Q, with p = P(Q), m = E[X; Q] and s = E[X^2; Q],

    max(m, 0) <= E[max(X, 0); Q] <= (m + sqrt(p s)) / 2,

by Jensen's inequality and that of Cauchy and Schwarz. On a box in a few normal directions p, m and s are
sums of products of normal probabilities. So the bounds hold for any grid, with no quadrature error: a coarse
grid only makes them wider.
"""

import math

import numpy as np
from scipy.special import ndtr

from framework._algebra.conditioning import even_edges, leading, masses, strike_weights, sure_beyond
from framework._algebra.kernel import exercise_region, option_value
from framework._algebra.law import chunks
from framework._algebra.options import Options
from framework._core.arrays import Array

_CELLS = (110, 60, 18, 6, 4)  # Along each direction, for an option of 90 terms that is a whole contract.
_PAIRS = 4000


def cell_bounds(options: Options, importance: Array, factors: int) -> Array:
    """Return rows of lower bounds, estimates and upper bounds. `importance` is each one's share of the whole."""
    mixes = strike_weights(options)
    directions, sure = sure_beyond(options, mixes)
    slopes = options.slopes(directions)
    region = exercise_region(options.weights, slopes)
    results = np.empty((3, len(sure)))
    for each, weights in enumerate(options.weights):
        used = weights != 0
        weights, loadings, along = weights[used], options.loadings[each, used], slopes[each, used]
        rest = loadings - along[:, None] * directions[each]
        emphasis = np.abs(mixes[each, used]) / np.abs(mixes[each]).sum()
        across = rest @ leading(rest, emphasis, factors)
        fineness = np.clip((importance[each] * _PAIRS / (len(weights) ** 2 / 2)) ** 0.2, 0.2, 3 / (1 + factors // 3))
        counts = [math.ceil(count * fineness) for count in _CELLS]
        blur = math.sqrt(emphasis @ (rest**2).sum(axis=1)) + 0.02
        strikes = region.roots[each, region.jumps[each] != 0]
        edges = [_edges_near(strikes, blur, weights, along, sure[each], counts[0])]
        edges += map(even_edges, counts[1 : 1 + across.shape[1]])
        results[:, each] = _sum_over_cells(weights, loadings, np.column_stack([along, across]), edges)
    results[0] = np.maximum(results[0], option_value(options.weights, slopes))
    return results


def _edges_near(strikes: Array, blur: float, weights: Array, slopes: Array, sure: float, count: int) -> Array:
    """Return edges along the first direction that are closest near the strike. The last cell has a sure sign."""
    low, high = slopes.min() - 7, slopes.max() + 7
    z = np.linspace(low, min(max(sure, low + 1), high), 400)
    mass = np.exp(-((z[:, None] - slopes) ** 2) / 2) @ np.abs(weights)
    distance = np.abs(z[:, None] - strikes).min(axis=1, initial=10) + blur / 2
    spent = np.cumsum(np.cbrt(mass / distance) + 1e-100)
    inner = np.interp(np.linspace(0, spent[-1], count + 1)[1:-1], spent, z)
    return np.concatenate([[-np.inf], inner[inner < sure], [sure, np.inf]])


def _moments(weights: Array, means: Array, edges: list[Array]) -> Array:
    """Return the sum of the weights times each cell's chance, as (cells along the first direction, others)."""
    others = math.prod(len(each) - 1 for each in edges[1:])
    total = np.zeros((len(edges[0]) - 1, others))
    for rows in chunks(len(weights), max(others, len(edges[0]))):
        across = weights[rows, None]
        for axis in range(len(edges) - 1, 0, -1):
            across = (masses(edges[axis], means[rows, axis])[:, None] * across[:, :, None]).reshape(len(across), -1)
        total += masses(edges[0], means[rows, 0]).T @ across
    return total


def _sum_over_cells(weights: Array, loadings: Array, means: Array, edges: list[Array]) -> Array:
    i, j = np.triu_indices(len(weights))
    pairs = (2.0 - (i == j)) * weights[i] * weights[j] * np.exp((loadings @ loadings.T)[i, j])
    chance = _moments(np.ones(1), np.zeros((1, len(edges))), edges)
    mean = _moments(weights, means, edges)
    variance = np.maximum(chance * _moments(pairs, means[i] + means[j], edges) - mean**2, 0)
    variance[-1] = 0
    lower = np.maximum(mean, 0)
    # No cell is worth more than its positive terms, which is the better bound far out in a heavy tail.
    upper = np.minimum((mean + np.sqrt(mean**2 + variance)) / 2, _moments(np.maximum(weights, 0), means, edges))
    deviation = np.sqrt(variance) + 1e-300
    score = np.clip(mean, -30 * deviation, 30 * deviation) / deviation
    normal = mean * ndtr(score) + deviation * np.exp(-(score**2) / 2) / math.sqrt(2 * math.pi)
    return np.array([lower.sum(), np.minimum(normal, upper).sum(), upper.sum()])
