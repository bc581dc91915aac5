"""The expectation of a later amount, given what is known, by least squares.

    amount = value(known) + surprise(known, shocks) + noise

The shocks are drawn after `known` is known. The surprise is a sum of functions of `known` times functions of the shocks
that have mean 0, so its own mean is 0 however badly it is fitted. Fitting it quietens the fit of the value. On other
paths it is a control variate, and one step of a martingale.
"""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import attrs
import numpy as np

from framework._core.arrays import Array
from framework._regression.features import Features, Regressors

# Each ridge is worth this share of one path. That of the surprise keeps it tame where paths are few.
_VALUE_RIDGE, _SURPRISE_RIDGE = 1e-3, 0.1
_WIDEST_SURPRISE = 32  # The features that multiply the main shock.
_PATHS_A_WIDTH = 128
_KNOTS = {0: 0.6, -1: 0.5, 1: 0.5, -2: 0.3, 2: 0.3}  # Where the main shock may bend, and for what share of those.
_MAJOR_SHOCKS = 3  # Beside the main one. The rest enter alone, and not times features.


class Shocks(NamedTuple):
    """What is drawn later, and so is independent of what is known.

    Attributes:
        normals: Rows of independent standard normals.
        twin: If there is one, the amount that the same draws give after some fixed past, less its mean.
    """

    normals: Array
    twin: Array | None = None


def _hinge(shock: Array, knot: float) -> Array:
    return np.asarray(np.sqrt((shock - knot) ** 2 + 0.25))


@functools.cache
def _mean_hinge(knot: float) -> float:
    """Return the mean of a hinge of a standard normal. For so smooth a function this sum is right to rounding."""
    shocks = np.linspace(-10, 10, 801)
    return float(np.average(_hinge(shocks, knot), weights=np.exp(-(shocks**2) / 2)))


def _shapes(direction: Array, shocks: Shocks) -> Iterator[tuple[Array, float]]:
    """Yield functions of the shocks that have mean 0, each with the share of the features that it is worth."""
    if shocks.twin is not None:
        yield shocks.twin, 1
    if not len(direction):
        return
    normals = shocks.normals[: len(direction)]  # The paths of a book may have more drivers than one policy's.
    main = direction @ normals
    yield main, 1
    for knot, share in _KNOTS.items():
        yield _hinge(main, knot) - _mean_hinge(knot), share
    # A reflection that takes the first axis to the main direction takes the other axes to those across it.
    mirror = direction + np.copysign(np.eye(len(direction))[0], direction[0])
    across = normals[1:] - np.outer(mirror[1:], 2 * (mirror @ normals) / (mirror @ mirror))
    for shock in across[:_MAJOR_SHOCKS]:
        yield shock, 0.5
        yield shock * main, 0.25
    for shock in across[_MAJOR_SHOCKS:]:
        yield shock, 0


@attrs.frozen(eq=False)
class Surprise:
    """What later shocks add to an amount. Its mean is 0, whatever is known.

    Attributes:
        direction: The unit mix of normals that matters most.
        coefficients: As (shapes, leading features).
    """

    direction: Array
    coefficients: Array

    def __call__(self, features: Array, shocks: Shocks) -> Array:
        exposures = self.coefficients @ features[: self.coefficients.shape[1]]
        total = np.zeros(features.shape[1])
        for exposure, (shape, _) in zip(exposures, _shapes(self.direction, shocks), strict=True):
            total += exposure * shape
        return total


class LeastSquares:
    """Fits values and surprises together, on the paths of some features, of which the first is 1."""

    def __init__(self, features: Array, weights: Array, shocks: Shocks, direction: Array, widest: float) -> None:
        self.features, self._twin, self._direction = features, shocks.twin, direction
        self._roots = np.sqrt(weights)
        shapes = list(_shapes(direction, shocks))
        self._widths = [min(max(int(share * widest), 1), len(features)) for _, share in shapes]
        self._edges = np.cumsum([len(features), *self._widths])
        self._rows = rows = np.empty((self._edges[-1], len(weights)))
        np.multiply(features, self._roots, out=rows[: len(features)])
        for (shape, _), first, width in zip(shapes, self._edges, self._widths, strict=False):
            np.multiply(rows[:width], shape, out=rows[first : first + width])
        # A ridge, unlike a cut-off, moves smoothly with the data, so that close prices share their errors.
        self._gram = rows @ rows.T
        ridges = np.where(np.arange(len(rows)) < len(features), _VALUE_RIDGE, _SURPRISE_RIDGE) / len(weights)
        self._gram[np.diag_indices(len(rows))] += ridges * np.diag(self._gram) + 1e-20

    def _solved(self, gram: Array, moments: Array, mean: float) -> tuple[Array, Surprise]:
        value, *exposures, _ = np.split(np.linalg.solve(gram, moments), self._edges)
        value[0] += mean  # It was taken out so that the ridge would not shrink it.
        coefficients = np.zeros((len(exposures), max(self._widths, default=0)))
        for row, exposure in zip(coefficients, exposures, strict=True):
            row[: len(exposure)] = exposure
        return value, Surprise(self._direction, coefficients)

    def __call__(self, amounts: Array) -> tuple[Array, Surprise]:
        """Return the coefficients of the value, and the surprise."""
        mean = np.average(amounts, weights=self._roots**2)
        return self._solved(self._gram, self._rows @ (self._roots * (amounts - mean)), mean)

    def without_each(self, runs: int, amounts: Array) -> Array:
        """Cut the paths into equal runs, and return a row of the value's coefficients with each run left out."""
        mean = np.average(amounts, weights=self._roots**2)
        weighted = self._roots * (amounts - mean)
        moments, values = self._rows @ weighted, []
        for run in np.split(np.arange(len(amounts)), runs):
            rows = self._rows[:, run[0] : run[-1] + 1]
            value, surprise = self._solved(self._gram - rows @ rows.T, moments - rows @ weighted[run], mean)
            if self._twin is not None:  # Its mean was taken from these paths, and so it moves too.
                value[: self._widths[0]] += surprise.coefficients[0] * np.delete(self._twin, run).mean()
            values.append(value)
        return np.array(values)


@attrs.frozen(eq=False)
class Expectation:
    """A fitted value and surprise. Both are linear in `features(known)`."""

    features: Features
    coefficients: Array
    surprise: Surprise


def _main_direction(linear: Array, weights: Array, amounts: Array, normals: Array) -> Array:
    """Return the unit mix of normals along which amounts move most, beyond their linear trend in what is known."""
    trend, _ = LeastSquares(linear, weights, Shocks(normals), np.zeros(0), 0)(amounts)
    slopes = normals @ (weights * (amounts - trend @ linear)) + 1e-100
    return np.asarray(slopes / np.linalg.norm(slopes))


def fit_expectation(
    known: Array, amounts: Array, shocks: Shocks, *, counted: Array | bool = True
) -> tuple[Expectation, LeastSquares]:
    """Fit amounts on rows of what is known, of which the first is the one that they are most naturally set against.

    Only paths that are `counted` enter the fit. Also return the least squares, for other amounts on those paths.
    """
    inputs = Regressors(known, amounts)
    view = inputs(known)
    weights, rough_features = view.weights() * counted, view.rough_features(inputs.most_features)
    linear = rough_features[: 1 + len(view.levels)]
    direction = _main_direction(linear, weights, amounts, shocks.normals)
    rough, _ = LeastSquares(rough_features, weights, shocks, direction, len(linear))(amounts)
    features = Features(inputs, rough, view, rough_features)
    widest = min(len(amounts) / _PATHS_A_WIDTH, _WIDEST_SURPRISE)
    fit = LeastSquares(features.of(view, rough_features), weights, shocks, direction, widest)
    return Expectation(features, *fit(amounts)), fit
