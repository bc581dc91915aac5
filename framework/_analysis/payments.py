"""What some policies pay on each date of each path, undiscounted, as a projection shows it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import attrs
import numpy as np

from framework._core.arrays import SAME_DATE, Array, distinct_dates
from framework._core.errors import Unsupported
from framework._core.identity import distinct
from framework._engine.job import Job
from framework._engine.planning import plan_for
from framework._engine.valuers import Case, StepBatch
from framework._engine.wrapping import is_stepped
from framework._machine.tasks import stop_if_cancelled
from framework._payoff.basis import Basis
from framework._payoff.contract import Contract, rows_of
from framework._payoff.dry_run import DryRun
from framework._payoff.scenario import Scenario
from framework._payoff.tally import Tallied, Tally
from framework._pricers.pricer import check_arguments
from framework._pricers.simulation import SimulationPricer
from framework._recording.program import Purpose
from framework._recording.steps.running import RunningSteps
from framework._regression.training import fitted_rules
from framework._sampling.paths import Decider, Paths

_PAYMENTS, _REAL_PAYMENTS = "payments", "real payments"
_TICKS_A_YEAR = 1e12


@attrs.frozen
class _ByDate(Tally):
    """Heads each payment with its date, and undoes the deflator that a program applies."""

    def groups(self, times: Array, in_advance: bool) -> Array:
        return np.rint(times * _TICKS_A_YEAR).astype(np.int64)

    def heading(self, group: int, label: str) -> str:
        return repr(group / _TICKS_A_YEAR)

    def restated(self, scenario: Scenario, group: int, times: Array, amounts: Array) -> tuple[Array, Array]:
        return times, amounts / scenario.deflator(times)


class Payer(NamedTuple):
    """Some policies that are ready to project, with their bases in the measure of the paths, and their counts."""

    valuer: Case | StepBatch
    counts: Array


def payers_of(
    job: Job,
    measure: Callable[[Basis], Basis],
    paths: int,
    seed: int,
    *,
    alone: bool,
    pricer: SimulationPricer | None = None,
) -> list[Payer]:
    """Plan a projection. A contract that is `alone` is also asked what it tracks, and so runs on plain arrays."""

    def rules_for(contract: Contract, basis: Basis, dry_run: DryRun) -> Sequence[Decider] | None:
        if pricer is not None:
            return pricer._rules_for(_own(contract), basis, dry_run)
        return fitted_rules(_own(contract), basis, dry_run, seed, paths)

    for contract in {type(each): each for each in job.contracts}.values():
        check_arguments(contract, job.bases[0])
    by_date = [Tallied(each, _ByDate()) if not alone and is_stepped(each) else each for each in job.contracts]
    plan = plan_for(
        attrs.evolve(job, contracts=by_date),
        paths=paths,
        purpose=Purpose.VALUES,
        rules_for=rules_for,
        compiles="nothing" if alone else "steps",
    )
    for place in sorted(plan._failures):
        raise plan._failures[place]

    measured = {id(basis): measure(basis) for basis in distinct(job.bases)}
    valuers: list[Case | StepBatch] = []
    for valuer in plan._valuers:
        if isinstance(valuer, Case):
            valuers.append(attrs.evolve(valuer, contract=_own(valuer.contract), basis=measured[id(valuer.basis)]))
        elif isinstance(valuer, StepBatch):
            policies = attrs.evolve(valuer.policies, bases=[measured[id(basis)] for basis in valuer.policies.bases])
            valuers.append(attrs.evolve(valuer, policies=policies))
    return [Payer(valuer, job.counts[valuer.places]) for valuer in valuers]


def _own(contract: Contract) -> Contract:
    return contract.contract if isinstance(contract, Tallied) else contract


def payment_dates(payers: Sequence[Payer]) -> Array:
    """Return every date on which something is paid, or today if there is none."""
    paid = [np.zeros(0)]
    for valuer, _ in payers:
        if isinstance(valuer, StepBatch):
            records = RunningSteps(valuer.program, valuer.policies).records(1)
            paid += [np.array(each.headings, dtype=float) for each in records]
            continue
        with np.errstate(all="ignore"):
            paid += [dates for dates, _, _ in rows_of(valuer.contract, Scenario(valuer.basis, DryRun()))]
    due = np.concatenate(paid)
    with_today = distinct_dates(due)
    return with_today[1:] if due.size and due.min() > 0 else with_today


@attrs.frozen(kw_only=True, eq=False)
class SeriesReader:
    """Reads the payments of some policies in the periods up to `ends`, and what a lone one tracks at `tracked`."""

    payers: Sequence[Payer]
    ends: Array
    tracked: Array | None

    def times_of(self, name: str) -> Array:
        return self.ends if self.tracked is None or name in (_PAYMENTS, _REAL_PAYMENTS) else self.tracked

    def run_dry(self, dry_run: DryRun) -> dict[str, Array]:
        """Note in a dry run all that is read, and return the series on its one path."""

        def payments(payer: Payer, scenario: Scenario) -> Iterator[tuple[Array, Array]]:
            if isinstance(payer.valuer, Case):
                return _of_a_case(payer.valuer, payer.counts, scenario)
            dry_run.absorb(payer.valuer.dry_run)
            return iter([(payer.valuer.dry_run.dates, np.zeros((1, 1)))])

        with np.errstate(all="ignore"):
            return self._read(lambda valuer: Scenario(valuer.bases[0], dry_run), payments, 1)

    def on(self, paths: Paths, advance: Callable[[float], None]) -> dict[str, Array]:
        """Return the series on a block of paths."""

        def scenario_of(valuer: Case | StepBatch) -> Scenario:
            advance(1)
            return paths.scenario(valuer.bases[0], valuer.rules if isinstance(valuer, Case) else None)

        def payments(payer: Payer, scenario: Scenario) -> Iterator[tuple[Array, Array]]:
            if isinstance(payer.valuer, Case):
                return _of_a_case(payer.valuer, payer.counts, scenario)
            return _of_a_batch(payer.valuer, payer.counts, paths)

        return self._read(scenario_of, payments, paths.count)

    def _read(
        self,
        scenario_of: Callable[[Case | StepBatch], Scenario],
        payments: Callable[[Payer, Scenario], Iterator[tuple[Array, Array]]],
        paths: int,
    ) -> dict[str, Array]:
        # A last row takes what is paid after the last period.
        totals = {name: np.zeros((len(self.ends) + 1, paths)) for name in (_PAYMENTS, _REAL_PAYMENTS)}
        tracked: Mapping[str, Array] = {}
        for payer in self.payers:
            stop_if_cancelled()
            scenario = scenario_of(payer.valuer)
            for dates, paid in payments(payer, scenario):
                periods = np.searchsorted(self.ends, dates - SAME_DATE)
                np.add.at(totals[_PAYMENTS], periods, paid)
                if _REAL_PAYMENTS in totals:
                    try:
                        np.add.at(totals[_REAL_PAYMENTS], periods, paid / scenario.price_index(dates))
                    except Unsupported:
                        del totals[_REAL_PAYMENTS]
            if self.tracked is not None and isinstance(payer.valuer, Case):
                tracked = payer.valuer.contract.track(scenario, self.tracked)
        return {name: rows[:-1] for name, rows in totals.items()} | dict(tracked)


def _of_a_case(case: Case, counts: Array, scenario: Scenario) -> Iterator[tuple[Array, Array]]:
    return ((dates, counts[0] * amounts) for dates, amounts, _ in rows_of(case.contract, scenario))


def _of_a_batch(batch: StepBatch, counts: Array, paths: Paths) -> Iterator[tuple[Array, Array]]:
    by_date: dict[str, Array] = {}
    for piece in batch.ready()(paths, ()):
        for error in piece.failures.values():
            raise error
        for date, amounts in piece.values.items():
            by_date[date] = by_date.get(date, 0) + counts[piece.rows] @ amounts
    if by_date:
        yield np.array(list(by_date), dtype=float), np.array(list(by_date.values()))
