"""The expectation of a later amount, given what is known, by least squares.

    amount = value(known) + surprise(known, shocks) + noise

`shocks` are standard normals that are drawn after `known` is known. The surprise is a sum of functions of `known`
times Hermite polynomials of the shocks, so its mean is exactly 0 however badly it is fitted. Fitting it quietens the
fit of the value. On other paths it is a control variate, and one step of a martingale.
"""

import math
from collections.abc import Iterator

import attrs
import numpy as np

from framework._core.arrays import Array
from framework._simulation.features import Features, Inputs

# Each ridge is worth this share of one path. That of the surprise keeps it tame where paths are few.
_VALUE_RIDGE, _SURPRISE_RIDGE = 1e-3, 0.1
_WIDEST_SURPRISE = 32  # Features that multiply the main shock.
_PATHS_A_WIDTH = 128


def _polynomials(direction: Array, shocks: Array) -> Iterator[tuple[Array, float]]:
    """Yield polynomials of the shocks that have mean 0, each with the share of the features that it is worth."""
    if not len(direction):
        return
    shocks = shocks[: len(direction)]
    main = direction @ shocks
    square = main * main
    yield main, 1
    yield (square - 1) / math.sqrt(2), 0.7
    yield main * (square - 3) / math.sqrt(6), 0.5
    yield (square * (square - 6) + 3) / math.sqrt(24), 0.4
    # A reflection that takes the first axis to the main direction takes the other axes to those across it.
    mirror = direction + np.copysign(np.eye(len(direction))[0], direction[0])
    across = shocks[1:] - np.outer(mirror[1:], 2 * (mirror @ shocks) / (mirror @ mirror))
    for place, shock in enumerate(across):
        yield shock, 0.5 if place < 3 else 0
        if place < 3:
            yield shock * main, 0.25


@attrs.frozen(eq=False)
class Surprise:
    """What later shocks add to an amount. Its mean is 0, whatever is known.

    Attributes:
        direction: The unit mix of shocks that matters most.
        coefficients: As (polynomials, leading features).
    """

    direction: Array
    coefficients: Array

    def __call__(self, features: Array, shocks: Array) -> Array:
        exposures = self.coefficients @ features[: self.coefficients.shape[1]]
        total = np.zeros(features.shape[1])
        for exposure, (polynomial, _) in zip(exposures, _polynomials(self.direction, shocks), strict=True):
            total += exposure * polynomial
        return total


class LeastSquares:
    """Fits values and surprises together, on the paths of some features and shocks."""

    def __init__(self, features: Array, weights: Array, shocks: Array, direction: Array, widest: float) -> None:
        self.features, self.weights, self._direction = features, weights, direction
        self._roots = np.sqrt(weights)
        polynomials = list(_polynomials(direction, shocks))
        self._widths = [min(max(int(share * widest), 1), len(features)) for _, share in polynomials]
        self._edges = np.cumsum([len(features), *self._widths])
        self._rows = rows = np.empty((self._edges[-1], len(weights)))
        np.multiply(features, self._roots, out=rows[: len(features)])
        for (polynomial, _), first, width in zip(polynomials, self._edges, self._widths, strict=False):
            np.multiply(rows[:width], polynomial, out=rows[first : first + width])
        # A ridge, unlike a cut-off, moves smoothly with the data, so that close prices share their errors.
        self._gram = rows @ rows.T
        ridges = np.where(np.arange(len(rows)) < len(features), _VALUE_RIDGE, _SURPRISE_RIDGE) / len(weights)
        self._gram[np.diag_indices(len(rows))] += ridges * np.diag(self._gram) + 1e-20

    def __call__(self, amounts: Array) -> tuple[Array, Surprise]:
        """Return the coefficients of the value, and the surprise."""
        value, *exposures, _ = np.split(np.linalg.solve(self._gram, self._rows @ (self._roots * amounts)), self._edges)
        coefficients = np.zeros((len(exposures), max(self._widths, default=0)))
        for row, exposure in zip(coefficients, exposures, strict=True):
            row[: len(exposure)] = exposure
        return value, Surprise(self._direction, coefficients)


@attrs.frozen(eq=False)
class Expectation:
    """A fitted value and surprise. Both are linear in `features(known)`."""

    features: Features
    coefficients: Array
    surprise: Surprise


def _main_direction(shocks: Array, unexplained: Array) -> Array:
    """Return the unit mix of shocks along which an amount moves most."""
    slopes = shocks @ unexplained + 1e-100
    return np.asarray(slopes / np.linalg.norm(slopes))


def fit_expectation(known: Array, amounts: Array, shocks: Array) -> tuple[Expectation, LeastSquares]:
    """Fit amounts on rows of what is known, of which the first is the one that they are most naturally set against.

    Also return the least squares, for other amounts on those paths.
    """
    inputs = Inputs(known, amounts)
    view = inputs(known)
    weights, rough_features = view.weights(), view.rough_features(inputs.most_features)
    linear = rough_features[: 1 + len(view.levels)]
    trend, _ = LeastSquares(linear, weights, shocks, np.zeros(0), 0)(amounts)
    direction = _main_direction(shocks, weights * (amounts - trend @ linear))
    rough, _ = LeastSquares(rough_features, weights, shocks, direction, len(linear))(amounts)
    features = Features(inputs, rough, view, rough_features)
    widest = min(len(amounts) / _PATHS_A_WIDTH, _WIDEST_SURPRISE)
    fit = LeastSquares(features.of(view, rough_features), weights, shocks, direction, widest)
    return Expectation(features, *fit(amounts)), fit
