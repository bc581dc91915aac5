"""When to stop, by least squares, after Longstaff and Schwartz (2001).

The gain from stopping is small beside the noise in what follows. So while the rule is fitted, what follows is hedged
with traded assets, which leaves its mean alone (Potters, Bouchaud and Sestovic, 2001).
"""

import attrs
import numpy as np
from scipy.special import ndtr

from framework._core.arrays import Array
from framework._payoff.scenario import Choice

_SCORES = np.linspace(-3.2, 3.2, 33)
_KNOTS = np.array([-2.2, -1.6, -1.1, -0.7, -0.3, 0.1, 0.5, 1.0, 1.5, 2.1])
_SAMPLE = 2**13


class _Features:
    """Functions of what is known. Each value enters by its normal score, so heavy tails do not bend a fit."""

    def __init__(self, known: Array) -> None:
        self._quantiles = np.quantile(known[:, :_SAMPLE], ndtr(_SCORES), axis=1).T
        sizes = np.abs(self._quantiles).max(axis=1)
        self._used = np.flatnonzero(np.ptp(self._quantiles, axis=1) > 1e-10 * sizes).tolist()
        if self._used:
            alike = np.abs(np.atleast_2d(np.corrcoef(self._scores(known[:, :_SAMPLE])))) > 0.9999
            self._used = [index for row, index in enumerate(self._used) if not alike[row, :row].any()]

    def _scores(self, known: Array) -> Array:
        scores = [np.interp(known[index], self._quantiles[index], _SCORES) for index in self._used]
        return np.array(scores).reshape(len(scores), known.shape[1])

    def __call__(self, known: Array) -> Array:
        scores = self._scores(known)
        i, j = np.triu_indices(len(scores), 1)
        pairs = scores[i] * scores[j]
        hinges = [np.maximum(scores - knot, 0) for knot in _KNOTS]
        return np.vstack([np.ones(known.shape[1]), scores, *hinges, pairs, pairs * scores[i], pairs * scores[j]])


class _LeastSquares:
    def __init__(self, features: Array) -> None:
        sizes, axes = np.linalg.eigh(features @ features.T)
        kept = sizes > 1e-11 * sizes[-1]
        self.features, self.inverse = features, axes[:, kept] / sizes[kept] @ axes[:, kept].T

    def coefficients(self, values: Array) -> Array:
        return np.asarray(self.inverse @ (self.features @ values))

    def fitted(self, values: Array) -> Array:
        return np.asarray(self.coefficients(values) @ self.features)

    def relative(self, gain: Array) -> Array:
        """Return gains, which can span orders of magnitude, over a fitted size. That keeps their expected sign."""
        floor = 1e-3 * np.abs(gain).mean() + 1e-300
        return np.asarray(gain / np.exp(self.fitted(np.log(np.abs(gain) + floor))))


@attrs.frozen(eq=False)
class _Test:
    """Whether a fitted function of what is known is above a level."""

    features: _Features
    coefficients: Array
    level: float

    def __call__(self, known: Array) -> Array:
        return np.asarray(self.coefficients @ self.features(known) > self.level)


@attrs.frozen(eq=False)
class Rule:
    """For each date, tests that must all hold for the holder to stop."""

    tests: list[list[_Test]]

    def __call__(self, choice: Choice) -> Array:
        """Return the index of the date on which each path stops, or the number of dates if it never does."""
        stop, left = np.full(choice.offers.shape[1], len(self.tests)), np.arange(choice.offers.shape[1])
        for date, tests in enumerate(self.tests):
            stops = _passes(tests, choice.known[date][:, left])
            stop[left[stops]], left = date, left[~stops]
        return stop


def _passes(tests: list[_Test], known: Array) -> Array:
    passes = np.ones(known.shape[1], dtype=bool)
    for test in tests:
        passes[passes] = test(known[:, passes])
    return passes


def fit_rule(choice: Choice) -> Rule:
    """Fit a rule, from the last date back."""
    if not all(np.isfinite(each).all() for each in choice):
        raise ValueError("a surrender value, a tracked quantity or a later payment is not finite")
    tests: list[list[_Test]] = []
    ahead = np.zeros(choice.offers.shape[1])
    for offer, at_stake, deflator, known, moves in zip(*(each[::-1] for each in choice), strict=True):
        features = _Features(known)
        fit, staying = _LeastSquares(features(known)), (ahead + at_stake) / deflator
        surprise = staying - fit.fitted(staying)
        for move in moves:
            if move.std() > 1e-9:
                hedge = _LeastSquares(fit.features * move).fitted(surprise)
                staying, surprise = staying - hedge, surprise - hedge
        tests.append(_tests(features, fit, known, offer - staying))
        ahead = deflator * np.where(_passes(tests[-1], known), offer, staying)
    return Rule(tests[::-1])


def _tests(features: _Features, fit: _LeastSquares, known: Array, gain: Array) -> list[_Test]:
    """A fit on all paths rules out those where stopping is plainly a loss, and one on the rest draws the boundary."""
    coefficients = fit.coefficients(fit.relative(gain))
    near = coefficients @ fit.features > -0.5
    if not 15 * len(coefficients) < near.sum() < 0.9 * len(near):
        return [_Test(features, coefficients, 0.0)]
    closer = _Features(known[:, near])
    fit = _LeastSquares(closer(known[:, near]))
    return [_Test(features, coefficients, -0.5), _Test(closer, fit.coefficients(fit.relative(gain[near])), 0.0)]
