"""The bounds of Nielsen, Sandmann and Schlögl (2010), which condition on the geometric average."""

import math

import numpy as np
from scipy.special import ndtr

from framework._algebra.conditioning import sure_beyond
from framework._algebra.kernel import option_value
from framework._algebra.law import chunks
from framework._algebra.options import Options
from framework._core.arrays import Array

_TOLERANCE = 1e-9


def geometric_bounds(options: Options) -> Array:
    """Return rows of lower bounds (5.8), of estimates, which are the same, and of upper bounds (5.10)."""
    along, sure = sure_beyond(options, np.sign(options.weights))
    slopes = options.slopes(along)
    lower = option_value(options.weights, slopes)
    return np.stack([lower, lower, lower + np.sqrt(ndtr(sure)) * _deviation(options, along, slopes, sure) / 2])


def _deviation(options: Options, along: Array, slopes: Array, sure: Array) -> Array:
    """Return the root of the mean of Var[sum | z] over z < sure, or a bound that is very slightly more.

    Given z, a term of slope m has the mean w f(m), with f(m) = exp(m z - m^2 / 2). The mean of f(m) f(n) over z < sure
    takes a normal probability for each pair. So in a long sum, f is interpolated between a few slopes.
    """
    nodes, shares, miss = _interpolation(slopes)
    shares *= options.weights[:, :, None]
    between_nodes = np.empty((*nodes.shape, nodes.shape[1]))
    counts = options.counts
    for some in chunks(len(slopes), 8 * slopes.shape[1] ** 2):
        used = some, slice(counts[some].max())
        loadings = options.loadings[used]
        rest = np.einsum("pn,pr->pnr", -slopes[used], along[some])
        rest += loadings
        covariance = loadings @ rest.swapaxes(1, 2)  # Of the terms' logs given z; expm1 makes it that of the terms.
        between_nodes[some] = shares[used].swapaxes(1, 2) @ np.expm1(covariance, out=covariance) @ shares[used]
    first, second = nodes[:, :, None], nodes[:, None]
    means = np.exp(first * second) * ndtr(sure[:, None, None] - first - second)
    variance = np.einsum("pab,pab->p", between_nodes, means)
    # By Minkowski's inequality, the interpolation's errors add up to no more than this.
    deviations = np.abs(options.weights) * np.sqrt(np.abs(np.expm1(options.variances - slopes**2)))
    return np.asarray(np.sqrt(np.maximum(variance, 0)) + miss * deviations.sum(axis=1))


def _interpolation(slopes: Array) -> tuple[Array, Array, float]:
    """Return nodes, each slope's share of each node, and the most by which f is missed in root mean square.

    On k of Chebyshev's nodes within h of a centre, the miss is at most 2 (h / 2)^k / k! times the k-th derivative
    of f. For |m| <= r, that has a root mean square of at most sqrt(k!) exp(r^2 / 2 + r sqrt(k)).
    """
    low, high = slopes.min(axis=1, keepdims=True), slopes.max(axis=1, keepdims=True)
    centres, halves = (low + high) / 2, (high - low) / 2 + 1e-9
    h, r = float(halves.max()), float((np.abs(centres) + halves).max())
    for k in range(4, slopes.shape[1] // 2 if r < 2.5 else 0):  # Further out, f's range would cost digits.
        log_miss = math.log(2) + k * math.log(h / 2) - math.lgamma(k + 1) / 2 + r * r / 2 + r * math.sqrt(k)
        if log_miss < math.log(_TOLERANCE):
            nodes, shares = _lagrange((slopes - centres) / halves, k)
            return centres + halves * nodes, shares, math.exp(log_miss)
    return slopes, np.tile(np.eye(slopes.shape[1]), (len(slopes), 1, 1)), 0.0


def _lagrange(x: Array, count: int) -> tuple[Array, Array]:
    """Return Chebyshev's nodes in (-1, 1), and Lagrange's polynomials on them at x, by the barycentric formula."""
    angles = np.pi * (np.arange(count) + 0.5) / count
    nodes = np.cos(angles)
    shares = (-1.0) ** np.arange(count) * np.sin(angles) / (x[..., None] - nodes + 1e-100)
    return nodes, shares / (shares @ np.ones(count))[..., None]
