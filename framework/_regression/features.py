"""Functions of what is known, on which to regress a value.

A rough fit, on each quantity and on pairs of them, finds the mix that matters. The features then bend freely along
that rough value, and along its ratio to a benchmark, so their number hardly grows with that of the quantities. All
grow at most linearly, as values do, and all move smoothly with the data.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from framework._core.arrays import Array

_SAMPLE = 2**12  # The paths from which scales and knots are taken.
_MOST_QUANTITIES = 6
_PATHS_A_FEATURE = 32
_FEW_KNOTS = ndtr(np.array([0, -1.2, 1.2]))
# Coarse to fine, as a fit may stop early.
_MANY_KNOTS = ndtr(np.array([0, -1.2, 1.2, -0.6, 0.6, -1.8, 1.8, -2.4, 2.4]))


class _Bends:
    """Hyperbolas that bend at quantiles of a quantity: smooth hinges, about as wide as the gaps between them."""

    def __init__(self, values: Array, quantiles: Array) -> None:
        ordered = np.sort(values[:_SAMPLE])
        places = (len(ordered) - 1) * quantiles
        reach = 1.5 * np.minimum(places, len(ordered) - 1 - places) / len(quantiles) ** 0.75
        self._knots, below, above = (ordered[(places + each).astype(int), None] for each in (0, -reach, reach))
        self._rounding = (above - below) ** 2 / 4

    def __call__(self, values: Array) -> Array:
        bends = values - self._knots
        bends *= bends
        bends += self._rounding
        return np.asarray(np.sqrt(bends, out=bends))


class View(NamedTuple):
    """What is known on some paths, on common scales.

    Attributes:
        benchmark: The first quantity, as it was given.
        levels: Each quantity, less its median and over its spread.
        logs: Its logarithm, scaled likewise. For one that may be negative it is arcsinh, which grows as slowly.
        bends: Hinges of each level.
    """

    benchmark: Array
    levels: Array
    logs: Array
    bends: list[Array]

    def weights(self) -> Array:
        """Return weights that keep paths with huge values, and so huge noise, from bending a fit."""
        return np.asarray(1 / (1 + (self.levels**2).sum(axis=0) / (4 * max(len(self.levels), 1))))

    def rough_features(self, most: int) -> Array:
        """Return the features of the rough fit, the most useful first."""
        first, second = np.triu_indices(len(self.logs))
        pairs = self.logs[first] * self.logs[second]
        return np.vstack([np.ones_like(self.benchmark), self.levels, self.logs, pairs, *self.bends])[:most]


class _Scales:
    """Puts quantities on common scales."""

    def __init__(self, sample: Array) -> None:
        self._middle = np.median(sample, axis=1, keepdims=True)
        self._spread = np.abs(sample - self._middle).mean(axis=1, keepdims=True) + 1e-300
        self._positive = sample.min(axis=1) > 0
        self._least = sample.min(axis=1, keepdims=True)[self._positive] / 2

    def __call__(self, known: Array) -> tuple[Array, Array]:
        levels, positive = (known - self._middle) / self._spread, self._positive
        logs = np.empty(levels.shape)
        logs[~positive] = np.arcsinh(levels[~positive])
        middle = self._middle[positive]
        unit = np.log1p(self._spread[positive] / middle)
        logs[positive] = np.log(np.maximum(known[positive], self._least) / middle) / unit
        return levels, logs


def _varies(rows: Array) -> Array:
    return np.asarray(np.ptp(rows, axis=1) > 1e-10 * np.abs(rows).max(axis=1))


def _is_new(rows: Array) -> Array:
    """Say of each row whether it is more than a constant plus a mix of those before it."""
    centred = rows - rows.mean(axis=1, keepdims=True)
    own = np.zeros(len(rows))
    own[: rows.shape[1]] = np.abs(np.diag(np.linalg.qr(centred.T, mode="r")))
    return np.asarray(own > 1e-6 * np.linalg.norm(centred, axis=1))


class Regressors:
    """The quantities that are worth regressing on: those that vary and repeat no others.

    Where there are many, as with the past fixings of an average, the last are summed up by their part in a linear fit.
    """

    def __init__(self, known: Array, amounts: Array) -> None:
        self.most_features = max(len(amounts) // _PATHS_A_FEATURE, 4)
        sample = known[:, :_SAMPLE]
        self.used = np.flatnonzero(_varies(sample))
        levels, logs = _Scales(sample[self.used])(sample[self.used])
        self.used = self.used[_is_new(levels) & _is_new(logs)]
        self._scales = _Scales(sample[self.used])
        self._mixes = []
        if len(self.used) > _MOST_QUANTITIES:
            self._mixes = [_mix(each, amounts) for each in self._scales(known[self.used])]
        self._bends = [_Bends(each, _FEW_KNOTS) for each in self._scaled(sample)[0]]

    def _scaled(self, known: Array) -> tuple[Array, Array]:
        levels, logs = self._scales(known[self.used])
        if not self._mixes:
            return levels, logs
        kept = _MOST_QUANTITIES - 1
        return (
            np.vstack([levels[:kept], self._mixes[0] @ levels[kept:]]),
            np.vstack([logs[:kept], self._mixes[1] @ logs[kept:]]),
        )

    def __call__(self, known: Array) -> View:
        levels, logs = self._scaled(known)
        return View(known[0], levels, logs, [bends(each) for bends, each in zip(self._bends, levels, strict=True)])


def _mix(rows: Array, amounts: Array) -> Array:
    """Return the weights of the last rows in a linear fit, scaled so that their sum has a variance of 1."""
    centred, kept = rows - rows.mean(axis=1, keepdims=True), _MOST_QUANTITIES - 1
    covariance = centred @ centred.T / len(amounts)
    shrunk = covariance + np.diag(np.diag(covariance)) * (len(rows) / len(amounts))
    slopes = np.linalg.solve(shrunk, centred @ amounts / len(amounts))[kept:]
    return np.asarray(slopes / np.sqrt(slopes @ covariance[kept:, kept:] @ slopes + 1e-300))


def follows_from(known: Array, others: Array) -> bool:
    """Say whether some rows are so nearly functions of what is known that a fit would gain nothing from them."""
    known, others = known[:, : _SAMPLE // 4], others[:, : _SAMPLE // 4]
    others = others[_varies(others) & np.isfinite(others).all(axis=1)]
    if not len(others) or not np.isfinite(known).all():
        return True
    features = Regressors(known, others[0])(known).rough_features(known.shape[1] // 8)
    _, logs = _Scales(others)(others)
    missed = logs - np.linalg.lstsq(features.T, logs.T, rcond=1e-8)[0].T @ features
    return bool((missed.std(axis=1) < 0.01 * logs.std(axis=1)).all())


class Features:
    """The features of the rough fit, and those that follow from its value."""

    def __init__(self, inputs: Regressors, rough_coefficients: Array, view: View, rough_features: Array) -> None:
        self.inputs, self._rough = inputs, rough_coefficients
        value = rough_coefficients @ rough_features
        typical = (np.abs(value) + np.abs(view.benchmark)).mean() or 1.0
        self._middle, self._spread = np.median(value[:_SAMPLE]), value[:_SAMPLE].std() + 1e-6 * typical
        self._along = _Bends((value - self._middle) / self._spread, _MANY_KNOTS)
        self._across = _Bends(self._lead(view.benchmark, value)[0], _MANY_KNOTS)

    def _lead(self, benchmark: Array, value: Array) -> tuple[Array, Array]:
        """Return by how much the benchmark leads the value, as a share of their size, and that size."""
        size = (np.abs(benchmark) + np.abs(value)) / self._spread + 0.1
        return (benchmark - value) / self._spread / size, size

    def of(self, view: View, rough_features: Array) -> Array:
        """Return the features, the most useful first."""
        if not len(view.levels):
            return rough_features
        value = self._rough @ rough_features
        level = (value - self._middle) / self._spread
        lead, size = self._lead(view.benchmark, value)
        along, across = self._along(level), self._across(lead) * size
        linear, rest = np.split(rough_features, [1 + len(view.levels)])
        rows = [linear, level, along, level * view.logs, size, across, rest, along[0] * view.logs]
        return np.vstack(rows)[: 2 * self.inputs.most_features]

    def __call__(self, known: Array) -> Array:
        view = self.inputs(known)
        return self.of(view, view.rough_features(self.inputs.most_features))
