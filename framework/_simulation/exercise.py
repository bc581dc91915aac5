"""Exercise rules by least squares, after Longstaff and Schwartz (2001)."""

import attrs
import numpy as np
from scipy.special import ndtr

from framework._core.arrays import Array

_SCORES = np.linspace(-3.2, 3.2, 33)
_KNOTS = np.array([-2.2, -1.6, -1.1, -0.7, -0.3, 0.1, 0.5, 1.0, 1.5, 2.1])


@attrs.frozen(eq=False)
class _Fit:
    """A gain relative to its usual size, as a function of what is known.

    Each known value enters through its normal score, so heavy tails do not bend the fit.
    """

    used: list[int]
    quantiles: Array
    coefficients: Array = attrs.field(factory=lambda: np.zeros(0))
    uncertainty: Array = attrs.field(factory=lambda: np.zeros(0))

    def features(self, known: Array) -> Array:
        scores = np.empty((len(self.used), known.shape[1]))
        for row, index in enumerate(self.used):
            scores[row] = np.interp(known[index], self.quantiles[index], _SCORES)
        i, j = np.triu_indices(len(scores), 1)
        hinges = np.maximum(scores[:, None] - _KNOTS[:, None], 0).reshape(-1, known.shape[1])
        pairs = scores[i] * scores[j]
        return np.vstack([np.ones(known.shape[1]), scores, hinges, pairs, pairs * scores[i], pairs * scores[j]])

    def near(self, known: Array) -> Array:
        """Return where acting is not plainly a loss."""
        return np.asarray(self.coefficients @ self.features(known) > -0.5)

    def sure(self, known: Array) -> Array:
        """Return where the fitted gain is more than its own standard error."""
        features = self.features(known)
        return np.asarray(self.coefficients @ features > np.linalg.norm(self.uncertainty @ features, axis=0))


@attrs.frozen(eq=False)
class Rule:
    """Says where to act: a fit on all paths rules most out, and a fit on the rest draws the boundary."""

    wide: _Fit
    close: _Fit

    def __call__(self, known: Array) -> Array:
        acts = self.wide.near(known)
        if acts.any():
            acts[acts] = self.close.sure(known[:, acts])
        return acts


def fit_rule(gain: Array, known: Array) -> Rule:
    """Fit the rule for a gain on each path, given a row for each value that is known when deciding."""
    if not (np.isfinite(gain).all() and np.isfinite(known).all()):
        raise ValueError("a surrender value, a tracked quantity or a later payment is not finite")
    wide = _fit(gain, known)
    near = wide.near(known)
    enough = 15 * len(wide.coefficients) < near.sum() < 0.9 * len(near)
    return Rule(wide, _fit(gain[near], known[:, near]) if enough else wide)


def _fit(gain: Array, known: Array) -> _Fit:
    quantiles = np.quantile(known, ndtr(_SCORES), axis=1).T
    varied = np.flatnonzero(np.ptp(quantiles, axis=1) > 1e-10 * np.abs(quantiles).max(axis=1)).tolist()
    scores = _Fit(varied, quantiles).features(known)[1 : 1 + len(varied)]
    alike = np.abs(np.atleast_2d(np.corrcoef(scores))) > 0.9999 if varied else np.zeros((0, 0))
    rule = _Fit([index for row, index in enumerate(varied) if not alike[row, :row].any()], quantiles)
    features = rule.features(known)
    # Gains can span orders of magnitude. Dividing by a fitted size keeps the sign and evens out the noise.
    root = _inverse_root(features)
    residual = gain - (root @ (features @ gain)) @ root @ features
    floor = 1e-3 * np.abs(gain).mean() + 1e-300
    size = np.exp(
        (root @ (features @ np.log(np.hypot(gain, np.minimum(np.abs(residual), floor)) + floor))) @ root @ features
    )
    relative = gain / size
    coefficients = (root @ (features @ relative)) @ root
    noise = (root @ features) * (relative - coefficients @ features)
    spread, axes = np.linalg.eigh(noise @ noise.T)
    return _Fit(rule.used, quantiles, coefficients, (axes * np.sqrt(np.maximum(spread, 0))).T @ root)


def _inverse_root(features: Array) -> Array:
    """Return R for which R.T @ R inverts the Gram matrix, on the directions that the features span."""
    sizes, axes = np.linalg.eigh(features @ features.T)
    kept = sizes > 1e-11 * sizes[-1]
    return np.asarray((axes[:, kept] / np.sqrt(sizes[kept])).T)
