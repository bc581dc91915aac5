"""What a contract or a book will be worth on a later date.

Each path runs through the real world to the horizon, and on from there once. What it pays after the horizon is
regressed on what is known at the horizon. That includes what the contracts would pay if the market then rose steadily,
and if it fell: two numbers that reflect whatever state they carry, however many policies there are.
"""

import functools
import itertools
import math
import numbers
import warnings
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np

from framework._analysis.bracket import simulation_in
from framework._analysis.future.distribution import FutureValue, NestedCheck, Ranked
from framework._analysis.future.outlook import Outlook, Pasts
from framework._core.arrays import SAME_DATE, Array
from framework._core.machine import one_blas_thread, run_all
from framework._core.progress import Progress
from framework._core.valuation import Estimate, Valuation, standard_error
from framework._payoff.basis import Basis
from framework._payoff.contract import Contract
from framework._pricers.policy import Policy, as_list, job_for, valued
from framework._pricers.pricer import Pricer
from framework._pricers.simulation import SimulationPricer
from framework._simulation.regression import Shocks, fit_expectation
from framework._simulation.stretch import cannot_branch

_REPLICATES = 16
_LEAST_PATHS, _USUAL_PATHS, _MOST_PATHS = 2**11, 2**16, 2**17
_FIRST_REPLICATE = 2**30  # Past those of today's price.

_CHECKED_LEVELS = (0.002, 0.004, 0.005, 0.01, 0.99, 0.996, 0.995, 0.998)
_NESTED_REPLICATES = 16
# The check allows 4 standard errors, and these shares of the distance from the middle to the 99.5% quantile. An error
# that a whole tail shares moves its quantile one for one. Scatter from path to path moves it only by its square.
_MOST_ERRORS, _TAIL_TOLERANCE, _PATH_TOLERANCE = 4, 0.01, 0.1


@one_blas_thread
def future_value(
    pricer: Pricer,
    contracts: Contract | Policy | Iterable[Contract | Policy],
    basis: Basis,
    *,
    horizon: float = 1.0,
    real_world: bool = True,
    executor: Executor | None = None,
) -> FutureValue:
    """Return the distribution of the value of a contract, or of a book, at a horizon.

    Markets and mortality follow the real world until then, and what is left to pay is priced. The fit is checked in
    both tails against a nested simulation, with a warning if they differ.

    Args:
        pricer: It gives the value today. It must be a `SimulationPricer`, or a `FirstOf` that has one, whose seed is
            used. One contract gets twice its paths and a book half, within 2,048 and 131,072.
        contracts: One contract, or contracts and policies as for `value_book`.
        basis: The assumptions for pricing. Its market needs prices of risk, unless `real_world` is False.
        horizon: Years from today.
        real_world: Whether the paths up to the horizon are real-world, or else risk-neutral.
        executor: Where to do the work. The default is the pricer's.
    """
    simulation = simulation_in(pricer, "future_value")
    if not isinstance(horizon, numbers.Real) or not SAME_DATE < horizon <= 200:
        raise ValueError(f"horizon must be a number of years above 0 and at most 200, got {horizon!r}")
    job, ids = job_for(as_list(contracts), basis, executor)
    if not job.contracts:
        raise ValueError("contracts must hold at least one contract or policy, got none")
    if basis.market.stock_of_paths() is not None:
        raise cannot_branch("future_value", basis.market)
    market = basis.market.real_world().priced_after(horizon) if real_world else basis.market

    with Progress(None, "valuing ahead") as advance:

        def work(tasks: Sequence[Callable[[], Any]]) -> list[Any]:
            results = []
            for result in run_all(tasks, executor or simulation.executor, threads=True):
                results.append(result)
                advance(1)
            return results

        today = pricer.price(contracts, basis) if isinstance(contracts, Contract) else valued(pricer, job, ids).total()
        paths = _paths_for(simulation, today, alone=len(ids) == 1)
        outlook = Outlook(job, market, float(horizon), simulation, paths, real_world=real_world)
        study = _Study(outlook, paths, work)
        check = study.check()
    if not check.passed:
        warnings.warn(
            f"the fitted values at year {horizon:g} differ from a nested simulation in the tails, so their quantiles "
            "may be out by more than their standard errors. See the result's `check`; more paths give a closer fit",
            stacklevel=3,
        )
    measure = "real-world" if real_world else "risk-neutral"
    return FutureValue(
        horizon=float(horizon),
        today=today,
        values=study.values,
        weights=study.pasts.weights / study.pasts.weights.sum(),
        check=check,
        method=f"least squares on {len(study.values):,} {measure} paths",
        refitted=study.refitted,
        paid=study.pasts.paid,
        discount=float(basis.market.discount(horizon)),
    )


def _paths_for(pricer: SimulationPricer, today: Valuation, *, alone: bool) -> int:
    """Return a power of 2 from the paths that the pricer has or needed. Each is run five times, which a book feels."""
    asked = pricer.paths or (today.paths if isinstance(today, Estimate) else 0) or _USUAL_PATHS
    paths = 1 << math.ceil(math.log2(2 * asked if alone else asked / 2))
    return min(max(paths, _LEAST_PATHS), _MOST_PATHS)


def _joined(blocks: Iterable[Sequence[Array]]) -> list[Array]:
    """Return each array of some blocks of paths, for all the paths."""
    return [np.concatenate(each, axis=-1) for each in zip(*blocks, strict=True)]


class _Study:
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
        self._twin_mean = twin.mean()

        # A contract that has ended on some paths, by surrender say, is worth exactly 0 on them.
        ended = self.pasts.idle & ~later[self.pasts.idle].any() & ~self.pasts.idle.all()
        shocks = Shocks(normals, twin - self._twin_mean)
        expectation, fit = fit_expectation(self.pasts.known, later, shocks, counted=~ended)
        self._features, self._surprise = fit.features * ~ended, expectation.surprise
        self.values = expectation.coefficients @ self._features
        self.refitted = fit.without_each(_REPLICATES, later) @ self._features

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
        quiet = later - self._surprise(features, Shocks(normals, twin - self._twin_mean))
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
