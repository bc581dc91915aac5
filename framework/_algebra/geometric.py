"""The bounds of Nielsen, Sandmann and Schlögl (2010), which condition on the geometric average."""

import numpy as np
from scipy.special import ndtr

from framework._algebra.conditioning import sure_beyond
from framework._algebra.kernel import option_value
from framework._algebra.options import Options
from framework._core.arrays import Array


def geometric_bounds(options: Options) -> Array:
    """Return rows of lower bounds, estimates and upper bounds."""
    along, sure = sure_beyond(options, np.sign(options.weights))
    slopes = options.slopes(along)
    return published_bounds(options.weights, slopes, sure, _variance(options, slopes, sure))


def published_bounds(weights: Array, slopes: Array, sure: Array, variance: Array) -> Array:
    """Return rows of lower bounds (5.8), of estimates, which are the same, and of upper bounds (5.10).

    The slopes are on the normal z of the geometric average, and `variance` is the mean of Var[sum | z] over z < sure.
    """
    lower = option_value(weights, slopes)
    return np.stack([lower, lower, lower + np.sqrt(ndtr(sure) * variance) / 2])


def _variance(options: Options, slopes: Array, sure: Array) -> Array:
    """Return the mean of Var[sum | z] over z < sure, added up over each pair of terms i <= j."""
    i, j = np.triu_indices(slopes.shape[1])
    covariance = (options.loadings @ options.loadings.swapaxes(1, 2)).reshape(len(slopes), -1)
    first, second = slopes.take(i, axis=1), slopes.take(j, axis=1)
    explained = first * second
    pairs = np.expm1(covariance.take(i * slopes.shape[1] + j, axis=1) - explained)
    pairs *= np.exp(explained, out=explained)
    pairs *= ndtr(sure[:, None] - first - second)
    pairs *= options.weights.take(i, axis=1) * options.weights.take(j, axis=1)
    return np.asarray(np.maximum(pairs @ (2.0 - (i == j)), 0))
