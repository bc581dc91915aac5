"""Markets whose log prices are jointly normal."""

import functools
from abc import abstractmethod
from typing import ClassVar

import numpy as np

from framework._core.arrays import Array
from framework._machine.compiling import compiled, worth_compiling
from framework._market.market import Market, Prices

_MOST_REMEMBERED = 2**16  # Numbers in the matrices of all steps.


class GaussianMarket(Market):
    """A market whose log prices are linear in a Gaussian state that is 0 today and has mean 0.

    A subclass supplies `discount`, `transition` and `log_price`. From those come exact simulation, closed
    forms and bounds. It sets `continuous_time = False` if it has no prices between its own dates.
    """

    continuous_time: ClassVar[bool] = True

    @abstractmethod
    def transition(self, start: Array, end: Array) -> tuple[Array, Array]:
        """Return `A` and `Q` for which `state(end) = A @ state(start) + noise`, with noise covariance `Q`.

        `start` and `end` have one shape. Both results have that shape followed by two axes of the state.
        """

    @abstractmethod
    def log_price(self, name: str, t: Array, maturity: Array) -> tuple[Array, Array]:
        """Return `mean` and `loadings` for which the log of a price at `t` is `mean + loadings @ state(t)`.

        `t` and `maturity` broadcast together. `mean` has their shape; `loadings` broadcasts to that shape
        followed by an axis of the state. `Market` lists the names.
        """

    @property
    def drivers(self) -> int:
        """The size of the state."""
        return int(self.transition(np.zeros(1), np.zeros(1))[0].shape[-1])

    def simulate(self, times: Array, normals: Array) -> Prices:
        """Sample the state exactly, however long the steps."""
        decay, root = (np.ascontiguousarray(each, dtype=float) for each in steps_of(self, times))
        if root.shape != (*normals.shape[:2], normals.shape[1]) or decay.shape != root.shape:
            raise ValueError(
                f"{type(self).__name__}.transition gave matrices of shapes {decay.shape} and {root.shape}, which do "
                f"not suit normals of shape {normals.shape}"
            )
        steps, size, paths = normals.shape
        seconds = steps * size * (5e-6 + 2e-9 * size * paths)
        walk = _walk if worth_compiling(seconds) else _walk_in_numpy
        return _sampled_prices(self, times, walk(decay, root, np.ascontiguousarray(normals, dtype=float)))


def _walk_in_numpy(decay: Array, root: Array, normals: Array) -> Array:
    """Return the very numbers of `_walk`, by adding in the same order."""
    steps, size, paths = normals.shape
    states = np.zeros((steps + 1, size, paths))
    for step in range(steps):
        for column in range(size):
            kept, shocked = decay[step, :, column, None], root[step, :, column, None]
            states[step + 1] += kept * states[step, column] + shocked * normals[step, column]
    return states


@compiled
def _walk(decay: Array, root: Array, normals: Array) -> Array:
    """Return the state by date, component and path."""
    steps, size, paths = normals.shape
    states = np.zeros((steps + 1, size, paths))
    for step in range(steps):
        for row in range(size):
            for column in range(size):
                kept, shocked = decay[step, row, column], root[step, row, column]
                if kept or shocked:
                    before, draws, after = states[step, column], normals[step, column], states[step + 1, row]
                    for path in range(paths):
                        after[path] += kept * before[path] + shocked * draws[path]
    return states


def _sampled_prices(market: GaussianMarket, times: Array, states: Array) -> Prices:
    """Return the prices on sampled states."""
    _, size, paths = states.shape

    def price(name: str, steps: Array, maturities: Array) -> Array:
        mean, loadings = market.log_price(name, times[steps], maturities)
        used = np.flatnonzero(loadings.any(axis=tuple(range(loadings.ndim - 1))))
        if not used.size:
            return np.repeat(np.exp(mean)[..., None], paths, axis=-1)
        if steps.shape == mean.shape and steps.ndim == 1 and len(steps) > 8 and (np.diff(steps) == 1).all():
            run = states[steps[0] : steps[-1] + 1]  # A run of dates is read in place.
            logs = run[:, 0] * loadings if size == 1 else (loadings[..., None, :] @ run)[:, 0]
        else:
            logs = np.empty((*mean.shape, paths))
            np.multiply(loadings[..., used[0], None], states[steps, used[0]], out=logs)
            for index in used[1:]:
                logs += loadings[..., index, None] * states[steps, index]
        logs += mean[..., None]
        return np.asarray(np.exp(logs, out=logs))

    return price


def steps_of(market: GaussianMarket, times: Array) -> tuple[Array, Array]:
    """Return each step's decay matrix, and the matrix that turns independent normals into its noise."""
    decay, covariance = market.transition(times[:-1], times[1:])
    if np.size(covariance) > _MOST_REMEMBERED:
        return decay, cholesky(covariance)
    return decay, _remembered_root(np.asarray(covariance, dtype=float).tobytes(), np.shape(covariance)).copy()


@functools.lru_cache(maxsize=8)
def _remembered_root(covariance: bytes, shape: tuple[int, ...]) -> Array:
    """Each block of paths takes the same steps."""
    return cholesky(np.frombuffer(covariance).reshape(shape))


def cholesky(covariance: Array) -> Array:
    """Return lower-triangular roots of covariance matrices that may be singular.

    LAPACK refuses those, and an eigenvector root can jump as a parameter moves, which would break common
    random numbers.
    """
    rest = np.array(covariance, dtype=float)
    root = np.zeros(rest.shape)
    for j in range(rest.shape[-1]):
        pivot = rest[..., j, j]
        column = rest[..., j:, j] / np.sqrt(np.where(pivot > 1e-14 * covariance[..., j, j], pivot, np.inf))[..., None]
        root[..., j:, j] = column
        rest[..., j:, j:] -= column[..., :, None] * column[..., None, :]
    return root


def covariance_of(left: Array, covariance: Array, right: Array) -> Array:
    """Return `left @ covariance @ right` over the last axes."""
    if covariance.ndim == left.ndim + 1 > 2 and covariance.shape[-3] == 1:
        moved = left @ covariance[..., 0, :, :]  # Many rows share a matrix, so multiply them together.
    else:
        moved = (left[..., None, :] @ covariance)[..., 0, :]
    return np.asarray(np.einsum("...i,...i->...", moved, right))


def is_correlation(matrix: Array) -> bool:
    """Say whether a square matrix can be the correlations of some random variables."""
    plausible = np.allclose(matrix, matrix.T, atol=1e-12) and np.allclose(np.diag(matrix), 1, atol=1e-12)
    return bool(plausible and np.linalg.eigvalsh(matrix)[0] >= -1e-12)
