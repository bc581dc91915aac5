"""The pricer that values any payoff."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor

import attrs
import numpy as np

from framework._core.arrays import Array, distinct_dates
from framework._core.errors import Unsupported
from framework._core.machine import one_blas_thread, require_memory, run_all
from framework._core.parameter import field_error, flag, parameter, part
from framework._core.valuation import Estimate, Valuation, standard_error
from framework._payoff.basis import Basis
from framework._payoff.contract import Contract
from framework._payoff.probe import Probe, check_paths_apart, probe_of
from framework._pricers.job import ALL, Job, Sheet
from framework._pricers.pricer import Pricer, check_arguments
from framework._simulation.control import control_for
from framework._simulation.draws import Grid
from framework._simulation.run import Case, Run, split
from framework._simulation.tilt import tilt_for, warn_of_heavy_tails
from framework._simulation.training import fitted_rules

_DEFAULT_PATHS = 2**16
_MOST_PATHS = 2**30
_MOST_PATHS_FOR_TOLERANCE = 2**27
_MOST_SHARED_DATES = 4096
_CASES_A_RUN = 1  # A run adds up its labels over its cases, and a sheet needs them case by case.


@attrs.frozen(kw_only=True)
class SimulationPricer(Pricer):
    """The mean deflated payment over sampled paths, with a standard error from independent replicates.

    One seed gives one answer, however many cores or workers there are. Memory does not grow with paths.

    Attributes:
        paths: The least number of paths; it is rounded up by at most 1 part in `replicates`. The default is
            65,536.
        tolerance: Instead of `paths`, the standard error to reach. In a book it applies to the total.
        seed: Picks the random numbers.
        replicates: The least number of independent replicates. Fewer give a smaller error, less surely known.
        sobol: Whether to use scrambled Sobol points, or else plain pseudo-random numbers.
        control_variates: Whether to take control variates from the algebra, where it can follow the payoff.
            With them a payoff that has a closed form comes out exact, so turn them off for a cross-check.
        executor: Where to do the work, such as a Dask client's `get_executor()`. The default is all local cores.
    """

    paths: int | None = parameter(at_least=2, at_most=_MOST_PATHS, typical=(2048, 8192), default=None)
    tolerance: float | None = parameter(above=0, default=None)
    seed: int = parameter(at_least=0, typical=(0, 1000), default=0)
    replicates: int = parameter(at_least=2, at_most=4096, default=32)
    sobol: bool = flag(default=True)
    control_variates: bool = flag(default=True)
    executor: Executor | None = part(Executor, default=None, eq=False, repr=False)

    def __attrs_post_init__(self) -> None:
        if self.paths is not None and self.tolerance is not None:
            raise field_error(self, "tolerance", "None when paths is given", self.tolerance)

    @one_blas_thread
    def price(self, contract: Contract, basis: Basis) -> Valuation:
        check_arguments(contract, basis)
        check_paths_apart(contract, basis)
        probe, case = self._prepared(contract, basis)
        grid = Grid.covering(probe, [basis])
        if self.control_variates and not probe.decides:
            case = case._replace(control=control_for(contract, basis, grid))
        return self._simulate([(grid, [case])], self.executor, lambda done: None, np.ones(1)).total()

    def _prepared(self, contract: Contract, basis: Basis) -> tuple[Probe, Case]:
        probe = probe_of(contract, basis)
        rules = fitted_rules(
            contract, basis, probe, self.seed, self.paths or _DEFAULT_PATHS, controls=self.control_variates
        )
        return probe, Case(contract, basis, rules)

    def _pinned(self, like: Valuation) -> Pricer:
        if self.tolerance is not None and isinstance(like, Estimate) and like.paths:
            return attrs.evolve(self, paths=like.paths, tolerance=None)
        return self

    def _may_jump(self, job: Job) -> bool:
        return True

    @one_blas_thread
    def _price_book(self, job: Job) -> Sheet:
        sheet = job.blank_sheet()
        groups = list(self._sharing_paths(job, sheet.failures))
        if groups:
            places = np.array([place for place in range(len(job.contracts)) if place not in sheet.failures])
            sheet.absorb(places, self._simulate(groups, job.executor or self.executor, job.advance, job.counts[places]))
        return sheet

    def _sharing_paths(self, job: Job, failures: dict[int, Exception]) -> Iterator[tuple[Grid, list[Case]]]:
        """Yield groups of contracts that share paths: one, unless they have too many dates between them."""
        seen: Counter[type] = Counter()
        joint = Probe(job.bases[0])
        cases: list[Case] = []
        for place, (contract, basis) in enumerate(zip(job.contracts, job.bases, strict=True)):
            try:
                seen[type(contract)] += 1
                if seen[type(contract)].bit_count() == 1:  # A thinning sample of each class.
                    check_paths_apart(contract, basis)
                probe, case = self._prepared(contract, basis)
            except (Unsupported, ValueError) as error:
                failures[place] = error
                continue
            if cases and len(distinct_dates(np.append(joint.dates, probe.dates))) > _MOST_SHARED_DATES:
                yield Grid.covering(joint, [each.basis for each in cases]), cases
                joint, cases = Probe(basis), []
            joint.absorb(probe)
            cases.append(case)
        if cases:
            yield Grid.covering(joint, [each.basis for each in cases]), cases

    def _simulate(
        self,
        groups: Sequence[tuple[Grid, list[Case]]],
        executor: Executor | None,
        advance: Callable[[float], None],
        counts: Array,
    ) -> Sheet:
        """Return the value of each case."""
        wanted = self.paths or (2**12 if self.tolerance else _DEFAULT_PATHS)
        stop = 1 << (max(wanted // self.replicates, 1).bit_length() - 1)
        replicates = max(-(-wanted // stop), self.replicates) if self.tolerance is None else self.replicates
        cases = [case for _, group in groups for case in group]
        require_memory(24 * len(cases) * replicates, f"{len(cases):,} contracts", "use fewer replicates")
        require_memory(64 * max(grid.cells for grid, _ in groups), "one path", "read fewer prices at once")
        sums, start = np.zeros((len(cases), replicates)), 0
        by_label: dict[str, Array] = {}
        tilts = [tilt_for(cases[0].basis.market, grid) for grid, _ in groups]
        while start < stop:
            rows, runs, first = [], [], 0
            for (grid, group), tilt in zip(groups, tilts, strict=True):
                for low in range(0, len(group), _CASES_A_RUN):
                    some = group[low : low + _CASES_A_RUN]
                    for span in split(replicates, stop - start, grid):
                        rows.append(slice(first + low, first + low + len(some)))
                        runs.append(
                            Run(
                                cases=some,
                                grid=grid,
                                tilt=tilt,
                                seed=self.seed,
                                sobol=self.sobol,
                                replicates=span,
                                start=start,
                                stop=stop,
                            )
                        )
                first += len(group)
            heavy = (stop - start) * replicates * sum(grid.cells * len(group) for grid, group in groups) > 2**19
            for row, run, result in zip(rows, runs, run_all(runs, executor, threads=heavy), strict=True):
                _require_finite(run, result.by_replicate)
                sums[row, run.replicates.start : run.replicates.stop] += result.by_replicate
                for label, amount in result.by_label.items():
                    by_label.setdefault(label, np.zeros(len(cases)))[row] += amount
                advance(len(run.cases) * len(run.replicates) / replicates * (start == 0))
            totals = counts @ sums / stop
            start, stop = stop, stop * self._growth(float(standard_error(totals)), stop * replicates)
        paths = stop * replicates
        for grid, group in groups:
            if not group[0].control:
                warn_of_heavy_tails(group[0].basis.market, grid, paths)
        sheet = Sheet(len(cases), counts)
        parts = {label: amounts / paths for label, amounts in by_label.items()}
        sheet.enter_simulated(ALL, sums / stop, parts, self._method(paths, replicates, cases), paths)
        return sheet

    def _growth(self, error: float, paths: int) -> int:
        """Return the power of 2 by which to multiply the paths."""
        if self.tolerance is None or error <= self.tolerance:
            return 1
        if paths * max(error / self.tolerance / 4, 2) > _MOST_PATHS_FOR_TOLERANCE:
            raise ValueError(
                f"tolerance={self.tolerance:g} is out of reach: {paths:,} paths give a standard error of "
                f"{error:.2g}, and the limit is {_MOST_PATHS_FOR_TOLERANCE:,} paths"
            )
        return 1 << min(math.ceil(math.log2(error / self.tolerance)), 3)

    def _method(self, paths: int, replicates: int, cases: Sequence[Case]) -> str:
        words = f"simulation, {paths:,} {'Sobol' if self.sobol else 'pseudo-random'} paths in {replicates} replicates"
        if any(case.control for case in cases):
            words += ", with control variates"
        if any(case.rules for case in cases):
            words += ", with exercise by least squares on separate paths: a low-biased estimate"
        return words


def _require_finite(run: Run, sums: Array) -> None:
    for row in np.flatnonzero(~np.isfinite(sums).all(axis=1))[:1]:
        raise ValueError(
            f"an amount is not finite on some paths of {run.cases[row].contract!r}: look for a division by "
            "zero or an overflow in the payoff"
        )
