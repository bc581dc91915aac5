"""The regression of later payments on what is known at the horizon, and its check by nested simulation."""

import functools
import itertools
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from framework._analysis.future.distribution import NestedCheck, Ranked
from framework._analysis.future.outlook import Outlook, Pasts
from framework._core.arrays import Array
from framework._regression.features import follows_from
from framework._regression.regression import Shocks, fit_expectation
from framework._results.valuation import standard_error

_REPLICATES = 16
_FIRST_REPLICATE = 2**30  # Past those of today's price.

_CHECKED_LEVELS = (0.002, 0.004, 0.005, 0.01, 0.99, 0.996, 0.995, 0.998)
_NESTED_REPLICATES = 16
# The check allows 4 standard errors, and these shares of the distance from the middle to the 99.5% quantile. An error
# that a whole tail shares moves its quantile one for one. Scatter from path to path moves it only by its square.
_MOST_ERRORS, _TAIL_TOLERANCE, _PATH_TOLERANCE = 4, 0.01, 0.1


def _joined(blocks: Iterable[Sequence[Array]]) -> list[Array]:
    """Return each array of some blocks of paths, for all the paths."""
    return [np.concatenate(each, axis=-1) for each in zip(*blocks, strict=True)]


class Study:
    """The regression, and its check.

    Attributes:
        pasts: What each path comes to at the horizon.
        values: The fitted value on each.
        refitted: A row of those values for each replicate that is left out of the fit.
    """

    def __init__(self, outlook: Outlook, paths: int, work: Callable[[Sequence[Callable[[], Any]]], list[Any]]) -> None:
        self._outlook, self._paths, self._work = outlook, paths, work
        replicates = range(_FIRST_REPLICATE, _FIRST_REPLICATE + _REPLICATES)
        self._blocks = list(outlook.horizon.blocks(replicates, paths // _REPLICATES))
        pasts, futures = zip(*work([functools.partial(outlook.outcomes, block) for block in self._blocks]), strict=True)
        self.pasts = Pasts(*_joined(pasts))
        later, twin, normals = _joined(futures)
        self._twin_mean = twin.mean() if twin.std() > 1e-9 * np.abs(twin).max() else None

        known, carried, idle = self.pasts.known, self.pasts.carried, self.pasts.idle
        # A contract that has ended on some paths, by surrender say, is worth exactly 0 on them.
        ended = idle & (not later[idle].any() and not idle.all())
        if not follows_from(known, carried):
            known = np.vstack([known, carried])
        expectation, fit = fit_expectation(known, later, self._shocks(normals, twin), counted=~ended)
        self._features, self._surprise = fit.features * ~ended, expectation.surprise
        self.values = expectation.coefficients @ self._features
        self.refitted = fit.without_each(_REPLICATES, later) @ self._features

    def _shocks(self, normals: Array, twin: Array) -> Shocks:
        return Shocks(normals, None if self._twin_mean is None else twin - self._twin_mean)

    def _tail_paths(self) -> Array:
        """Return paths from the low tail and then from the high one: of the value, and of the loss, in turn."""
        by_value = Ranked(self.values, self.pasts.weights)
        by_loss = Ranked(self.values + self.pasts.paid, self.pasts.weights)
        turns = zip(itertools.cycle([by_value, by_loss]), _CHECKED_LEVELS)
        return np.array([ranked.order[ranked.rank(level)] for ranked, level in turns])

    def _nested(self, paths: Array) -> Array:
        """Return the value on some paths by simulating on from each, as (paths, replicates)."""
        outlook, points = self._outlook, self._paths // (2 * len(paths) * _NESTED_REPLICATES)
        tasks = []
        for place, path in enumerate(paths):
            block, within = divmod(path, self._paths // len(self._blocks))
            past = outlook.past_of(self._blocks[block], within)
            first = _FIRST_REPLICATE + _REPLICATES + place * _NESTED_REPLICATES
            blocks = outlook.horizon.blocks(range(first, first + _NESTED_REPLICATES), points)
            tasks += [functools.partial(outlook.nested, each, past) for each in blocks]
        later, twin, normals = _joined(self._work(tasks))
        features = np.repeat(self._features[:, paths], points * _NESTED_REPLICATES, axis=1)
        quiet = later - self._surprise(features, self._shocks(normals, twin))
        return np.asarray(quiet.reshape(len(paths), _NESTED_REPLICATES, points).mean(axis=2))

    def check(self) -> NestedCheck:
        """Compare the fit with a nested simulation in the tails."""
        paths = self._tail_paths()
        fitted, nested = self.values[paths], self._nested(paths)
        fit_noise = (_REPLICATES - 1) * self.refitted[:, paths].T
        ranked = Ranked(self.values, self.pasts.weights)
        reach = (ranked.quantile(0.995) - ranked.quantile(0.005)) / 2

        def error(mix: Array) -> Array:
            return np.asarray(np.hypot(standard_error(mix @ nested), standard_error(mix @ fit_noise)))

        def agree(mix: Array, share: float) -> bool:
            differences = np.abs(mix @ (nested.mean(axis=1) - fitted))
            return bool((differences <= share * reach + _MOST_ERRORS * error(mix) + 1e-7 * np.abs(fitted).max()).all())

        each_path = np.eye(len(paths))
        each_tail = np.repeat(np.eye(2), len(paths) // 2, axis=1) / (len(paths) // 2)
        chances = self.pasts.weights / self.pasts.weights.sum()
        return NestedCheck(
            levels=np.round((self.values < fitted[:, None]) @ chances, 4),
            fitted=fitted,
            nested=nested.mean(axis=1),
            errors=error(each_path),
            passed=agree(each_tail, _TAIL_TOLERANCE) and agree(each_path, _PATH_TOLERANCE),
        )
