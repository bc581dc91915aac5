"""The pricer that values any payoff."""

import itertools
import math
from collections.abc import Sequence
from concurrent.futures import Executor

import attrs
import numpy as np

from framework._core.arrays import Array, distinct_dates
from framework._core.errors import Unsupported
from framework._core.later_terms import built_in, later_terms
from framework._core.parameter import field_error, flag, parameter, part
from framework._engine.certainty import Certainty
from framework._engine.groups import Group, add_up
from framework._engine.job import Job
from framework._engine.plan import Plan, how_they_run
from framework._engine.planning import may_jump, plan_for
from framework._engine.policy import Book, as_list, job_for
from framework._engine.run import Totals
from framework._engine.sheet import Sheet, Slopes
from framework._engine.slopes import Move, can_follow
from framework._engine.valuers import Case, Valuer
from framework._machine.memory import require_memory
from framework._machine.process import one_blas_thread
from framework._machine.progress import Progress
from framework._market.market import Market, stock_of
from framework._payoff.basis import Basis
from framework._payoff.contract import Contract
from framework._payoff.dry_run import DryRun
from framework._payoff.scenario import Scenario
from framework._pricers.one_path import enter_the_certain
from framework._pricers.pricer import Pricer, check_arguments
from framework._recording.program import Purpose
from framework._regression.training import fitted_rules
from framework._results.valuation import Estimate, Valuation, standard_error
from framework._sampling.control import control_for
from framework._sampling.draws import Grid, no_draws
from framework._sampling.paths import Decider, Paths
from framework._sampling.replicates import Replicates
from framework._sampling.stock import paths_to_use, replicates_of
from framework._sampling.tilt import tilt_paths, warn_of_heavy_tails

_DEFAULT_PATHS = 2**16
_FIRST_PATHS_FOR_TOLERANCE = 2**12
_MOST_PATHS = 2**30
_MOST_PATHS_FOR_TOLERANCE = 2**27


@later_terms("dates", common=True)
@attrs.frozen(kw_only=True)
class SimulationPricer(Pricer):
    """The mean deflated payment over sampled paths, with a standard error from independent replicates.

    One seed gives one answer, however many cores or workers there are. Memory does not grow with paths. A large job
    records its payoffs and runs them compiled, with the same result; `Valuation.method` says which ran, and why.
    With certain mortality, a step that reads no price takes one path, as does anything in a market without volatility.

    Attributes:
        paths: The least number of paths; it is rounded up by at most 1 part in `replicates`. The default is
            65,536, or all that a file of scenarios has.
        tolerance: Instead of `paths`, the standard error to reach. In a book it applies to the total.
        seed: Picks the random numbers.
        replicates: The least number of independent replicates. Fewer give a smaller error, less surely known.
        sobol: Whether to use scrambled Sobol points, or else plain pseudo-random numbers.
        control_variates: Whether to take control variates from the algebra, where it can follow the payoff.
            With them a payoff that has a closed form comes out exact, so turn them off for a cross-check.
        executor: Where to do the work, such as a Dask client's `get_executor()`. The default is all local cores.
        dates: Pins the paths to these dates, which must include all that the policies read. No value then depends on
            the rest of a book, and `simulate` and `project` can take the same paths. Pinned paths do not favour
            rare outcomes, so a long and volatile payoff needs more.
    """

    paths: int | None = parameter(at_least=2, at_most=_MOST_PATHS, typical=(2048, 8192), default=None)
    tolerance: float | None = parameter(above=0, default=None)
    seed: int = parameter(at_least=0, typical=(0, 1000), default=0)
    replicates: int = parameter(at_least=2, at_most=4096, default=32)
    sobol: bool = flag(default=True)
    control_variates: bool = flag(default=True)
    executor: Executor | None = part(Executor, default=None, eq=False, repr=False)
    dates: Sequence[float] | None = parameter(at_least=0, default=None)

    def __attrs_post_init__(self) -> None:
        if np.ndim(built_in(self, "dates") or []) != 1:
            raise field_error(self, "dates", "a sequence of times in years", self.dates)
        if self.paths is not None and self.tolerance is not None:
            raise field_error(self, "tolerance", "None when paths is given", self.tolerance)

    @one_blas_thread
    def price(self, contract: Contract, basis: Basis) -> Valuation:
        check_arguments(contract, basis)
        with Progress(1) as advance:
            job = Job([contract], [basis], advance=advance)
            plan = self._plan_of_job(job, Purpose.VALUES)
            if self.control_variates and not plan._failures and _may_have_a_control(plan._valuers[0]):
                control = control_for(contract, basis, plan._groups[0].grid)
                plan = attrs.evolve(plan, valuers=[attrs.evolve(plan._valuers[0], control=control)])
            sheet = self._carry_out(plan)[0]
            if sheet.failures:
                raise sheet.failures[0]
            return sheet.total()

    def _pinned(self, like: Valuation) -> Pricer:
        if self.tolerance is not None and isinstance(like, Estimate) and like.paths:
            return attrs.evolve(self, paths=like.paths, tolerance=None)
        return self

    def _may_jump(self, job: Job) -> bool:
        return may_jump(job)

    @one_blas_thread
    def _price_book(self, job: Job) -> Sheet:
        return self._carry_out(self._plan_of_job(job, Purpose.VALUES))[0]

    @one_blas_thread
    def _slopes(self, job: Job, moves: Sequence[Move]) -> Slopes | None:
        # A backward pass weighs each policy by its count, which its own slope must not be.
        plan = self._plan_of_job(
            attrs.evolve(job, counts=np.ones(len(job.counts))) if job.by_policy else job, Purpose.SLOPES
        )
        if plan._failures or not any(valuer.has_backward_pass for valuer in plan._valuers):
            return None
        drawn = [group for group in plan._groups if not group.grid.is_forward]
        followed = [all(can_follow(move, group.market, group.dates_read) for group in drawn) for move in moves]
        sheet, slopes = self._carry_out(
            attrs.evolve(plan, job=job), [move for move, can in zip(moves, followed, strict=True) if can]
        )
        rows = iter(slopes)
        by_move = [_slope(sheet, *next(rows)) if can and not sheet.failures else None for can in followed]
        left = [place for valuer in plan._valuers if not valuer.has_backward_pass for place in valuer.places.tolist()]
        return Slopes(sheet, by_move, sorted(left))

    def _rules_for(self, contract: Contract, basis: Basis, dry_run: DryRun) -> Sequence[Decider] | None:
        return fitted_rules(contract, basis, dry_run, self.seed, self.paths, controls=self.control_variates)

    def _plan_of_job(self, job: Job, purpose: Purpose) -> Plan:
        paths = paths_to_use(job.bases[0].market, self.paths, default=_DEFAULT_PATHS)
        return plan_for(job, paths=paths, purpose=purpose, rules_for=self._rules_for, pinned=self._pinned_dates)

    @property
    def _pinned_dates(self) -> Array | None:
        dates = built_in(self, "dates")
        return None if dates is None else distinct_dates(dates)

    def _replicates_on(self, grid: Grid, market: Market, contracts: int) -> Replicates:
        """Return the paths that it takes on a grid."""
        if self.tolerance is not None:
            raise Unsupported("a pricer with a tolerance has no fixed paths; give it paths= instead")
        count, points = self._first_points(market, contracts)
        return Replicates(grid=grid, seed=self.seed, sobol=self.sobol and not grid.supplied, count=count, points=points)

    def _path_of(self, job: Job, place: int, path: int | None) -> tuple[Scenario, float]:
        plan = self._plan_of_job(job, Purpose.VALUES)
        for failed in sorted(plan._failures, key=lambda each: each != place):
            raise plan._failures[failed]
        group, valuer = next((group, each) for group in plan._groups for each in group.valuers if place in each.places)
        rules, weight = valuer.rules if isinstance(valuer, Case) else None, 1.0
        if path is None and valuer.dry_run.uniforms:
            raise Unsupported("it observes prices between dates, which the forward path does not fix; give a path")
        if path is None or group.certainty is not Certainty.NONE:
            normals = no_draws(group.grid)
        else:
            replicates = self._replicates_on(group.grid, group.market, len(job.contracts))
            if not isinstance(path, int | np.integer) or not 0 <= path < replicates.paths:
                raise ValueError(f"path must be a whole number from 0 to {replicates.paths - 1}, got {path!r}")
            normals = replicates.of_path(int(path))
            weight = 1.0 if group.tilt is None else tilt_paths(normals[0], group.tilt).item()
        return Paths(group.market, group.grid, normals).scenario(job.bases[place], rules), weight

    def _first_points(self, market: Market, contracts: int) -> tuple[int, int]:
        """Return the number of replicates, and the points of each to start with."""
        paths = paths_to_use(
            market, self.paths, default=_FIRST_PATHS_FOR_TOLERANCE if self.tolerance else _DEFAULT_PATHS
        )
        if stock_of(market) is not None:
            replicates = replicates_of(paths, contracts, self.replicates)
            return replicates, paths // replicates
        points = 1 << (max(paths // self.replicates, 1).bit_length() - 1)
        return self.replicates if self.tolerance else max(-(-paths // points), self.replicates), points

    def _carry_out(self, plan: Plan, moves: Sequence[Move] = ()) -> tuple[Sheet, list[tuple[Array, Array | None]]]:
        """Return the values. For each move, also the slope in each replicate of their total, and perhaps of each."""
        job, sheet = plan._job, plan._job.blank_sheet()
        sheet.failures |= plan._failures
        if not plan._groups or any(isinstance(error, ValueError) for error in sheet.failures.values()):
            return sheet, []
        sums = enter_the_certain(plan, sheet, job.executor or self.executor, moves)
        of_the_total, of_each = sums.slopes, sums.policy_slopes
        if groups := [group for group in plan._groups if group.certainty is Certainty.NONE]:
            sums, points = self._enter_the_rest(groups, job, sheet, moves)
            of_the_total, of_each = of_the_total + sums.slopes / points, of_each + sums.policy_slopes / points
        return sheet, list(itertools.zip_longest(of_the_total, of_each))

    def _enter_the_rest(
        self, groups: Sequence[Group], job: Job, sheet: Sheet, moves: Sequence[Move]
    ) -> tuple[Totals, int]:
        """Enter the values that need sampled paths. Return their totals, and the points of each replicate."""
        market, count = groups[0].market, len(job.contracts)
        supplied = stock_of(market) is not None
        replicates, stop = self._first_points(market, count)
        require_memory(
            24 * count * replicates * (1 + len(moves) * job.by_policy), f"{count:,} contracts", "use fewer replicates"
        )
        require_memory(64 * max(group.grid.cells for group in groups), "one path", "read fewer prices at once")

        sums = Totals.of_nothing(np.arange(count), range(replicates), len(moves), by_policy=job.by_policy)
        points, sobol = range(stop), self.sobol and not supplied
        while points:
            add_up(groups, job, sums, points, job.executor or self.executor, seed=self.seed, sobol=sobol, moves=moves)
            if sums.failures:
                sheet.failures |= sums.failures
                return sums, points.stop
            error = float(standard_error(job.counts @ sums.by_replicate / points.stop))
            stop = points.stop * self._growth(error, points.stop * replicates, supplied=supplied)
            points = range(points.stop, stop)

        paths = stop * replicates
        for group in groups:
            if not group.valuers[0].control:
                warn_of_heavy_tails(market, group.grid, paths)
        valuers = [valuer for group in groups for valuer in group.valuers]
        places = np.concatenate([valuer.places for valuer in valuers])
        parts = {label: amounts[places] / paths for label, amounts in sums.by_label.items()}
        method = self._method(paths, replicates, valuers, supplied=supplied)
        sheet.enter_simulated(places, sums.by_replicate[places] / stop, parts, method, paths, how_they_run(valuers))
        return sums, stop

    def _growth(self, error: float, paths: int, *, supplied: bool) -> int:
        """Return the power of 2 by which to multiply the paths."""
        if self.tolerance is None or error <= self.tolerance:
            return 1
        if supplied or paths * max(error / self.tolerance / 4, 2) > _MOST_PATHS_FOR_TOLERANCE:
            limit = "the market has no more" if supplied else f"the limit is {_MOST_PATHS_FOR_TOLERANCE:,} paths"
            raise ValueError(
                f"tolerance={self.tolerance:g} is out of reach: {paths:,} paths give a standard error of "
                f"{error:.2g}, and {limit}"
            )
        return 1 << min(math.ceil(math.log2(error / self.tolerance)), 3)

    def _method(self, paths: int, replicates: int, valuers: Sequence[Valuer], *, supplied: bool) -> str:
        if supplied:
            words = f"simulation, {paths:,} supplied paths, each used once"
        else:
            kind = "Sobol" if self.sobol else "pseudo-random"
            words = f"simulation, {paths:,} {kind} paths in {replicates} replicates"
        words += f", {how_they_run(valuers)}"
        if any(valuer.control for valuer in valuers):
            words += ", with control variates"
        if any(isinstance(valuer, Case) and valuer.rules for valuer in valuers):
            words += ", with exercise by least squares on separate paths: a low-biased estimate"
        return words


def plan_of(pricer: SimulationPricer, contracts: Book, basis: Basis) -> Plan:
    """Return how a simulation will value a contract, a policy or a book: what is compiled, what is not, and why."""
    if not isinstance(pricer, SimulationPricer):
        raise TypeError(f"only a SimulationPricer has a plan, got {pricer!r}")
    job, _ = job_for(as_list(contracts), basis, None)
    return pricer._plan_of_job(job, Purpose.VALUES) if job.contracts else Plan(job=job, valuers=[], failures={})


def _may_have_a_control(valuer: Valuer) -> bool:
    return valuer.certainty is Certainty.NONE and not valuer.dry_run.decides


def _slope(values: Sheet, of_the_total: Array, of_each: Array | None) -> Valuation | Sheet | None:
    """Return a slope from its replicates, or None if the backward pass met a derivative that is not finite."""
    if not (np.isfinite(of_the_total).all() and (of_each is None or np.isfinite(of_each).all())):
        return None
    if of_each is None:
        return _sheet_of(of_the_total[None], np.ones(1), np.array([values.paired.any()]), values.paths).total()
    return _sheet_of(of_each, values.counts, values.paired, values.paths)


def _sheet_of(replicates: Array, counts: Array, is_sampled: Array, paths: int) -> Sheet:
    """Return slopes that are given as (contracts, replicates). They have no parts, and no method."""
    slopes = Sheet(len(replicates), counts)
    slopes.enter_certain(np.arange(len(replicates)), {"": replicates[:, 0]}, "")
    if is_sampled.any():
        slopes.enter_simulated(np.flatnonzero(is_sampled), replicates[is_sampled], {}, "", paths, "")
    slopes.parts, slopes.ran = {}, ()
    return slopes
