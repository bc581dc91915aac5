"""A long sum of lognormals, stood in for by a short one with a proven error.

Given a few normal directions Z, a term is w f(Z) e, where f(Z) = exp(m . Z - |m|^2 / 2) and e is independent of Z.
Terms with close means m have nearly the same f, so each f is very nearly a combination of those of a few terms, the
skeleton. With those combinations in place of the f's, a second moment needs only the pairs of the skeleton. By
Minkowski's inequality, the root mean square of the error is at most the sum of the terms'.
"""

from typing import NamedTuple

import numpy as np

from framework._core.arrays import Array

_UNEXPLAINED = 1e-13  # The share of an f's mean square that is left to the error.
_ROUNDING = 1e-15


class Skeleton(NamedTuple):
    """A sum of a random coefficient, independent of Z, times f(Z) for each of some means.

    Attributes:
        means: As (terms, directions).
        weights: The mean of each coefficient.
        products: The mean of the product of each two.
        error: A bound on the root mean square of its difference from the sum that it stands for.
    """

    means: Array
    weights: Array
    products: Array
    error: float


def whole(weights: Array, means: Array, covariance: Array) -> Skeleton:
    """Return a sum as it is, given the covariance of its terms' logs once Z is known."""
    return Skeleton(means, weights, np.outer(weights, weights) * np.exp(covariance), 0.0)


def shortened(weights: Array, means: Array, covariance: Array) -> Skeleton:
    """Return a sum on as few means as will do, and at most half of them."""
    chosen, factor = _pivoted_cholesky(means, len(weights) // 2)
    # For each f, scaled to a mean square of 1, the nearest combination of the chosen ones, scaled likewise.
    combinations = np.linalg.solve(np.triu(factor[:, chosen]), factor)
    overlaps = _overlaps(means[chosen], means)
    misses = 1 + (combinations * (overlaps[:, chosen] @ combinations - 2 * overlaps)).sum(axis=0)
    misses = np.maximum(misses, 0) + _ROUNDING * (1 + np.abs(combinations).sum(axis=0)) ** 2
    sizes = np.exp((means**2).sum(axis=1) / 2)  # The root mean square of each f.
    error = (np.abs(weights) * sizes * np.exp(covariance.diagonal() / 2)) @ np.sqrt(misses)
    shares = combinations * (weights * sizes) / sizes[chosen, None]
    return Skeleton(means[chosen], shares.sum(axis=1), shares @ np.exp(covariance) @ shares.T, float(error))


def _overlaps(means: Array, others: Array) -> Array:
    """Return the mean product of two f's that are scaled to a mean square of 1, for each pair."""
    gaps = means.T[:, :, None] - others.T[:, None]
    return np.asarray(np.exp(-0.5 * np.einsum("dij,dij->ij", gaps, gaps)))


def _pivoted_cholesky(means: Array, most: int) -> tuple[list[int], Array]:
    """Choose in turn the f that those before it explain least. Also return the rows of the overlaps' factor."""
    factor, unexplained = np.empty((most, len(means))), np.ones(len(means))
    half_squares = (means**2).sum(axis=1) / 2
    chosen: list[int] = []
    for step in range(most):
        pivot = int(unexplained.argmax())
        if unexplained[pivot] < _UNEXPLAINED:
            break
        overlaps = np.exp(means @ means[pivot] - half_squares - half_squares[pivot])
        factor[step] = (overlaps - factor[:step, pivot] @ factor[:step]) / unexplained[pivot] ** 0.5
        unexplained -= factor[step] ** 2
        chosen.append(pivot)
    return chosen, factor[: len(chosen)]
