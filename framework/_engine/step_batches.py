"""Recording the step of a family until every period of every member has a variant, and holding it to plain Python."""

import contextlib
import functools
from collections.abc import Iterator, Sequence
from typing import Any

import attrs
import numpy as np

from framework._checks.rehearsal import PATHS, Rehearsal
from framework._checks.steepness import MOVES, Circle, jumps_in
from framework._compiler.graph import NotRecordable
from framework._core.arrays import Array, distinct_rows, rows_of_each
from framework._core.identity import once_each
from framework._engine.certainty import certainty_of_steps
from framework._engine.job import Job
from framework._engine.sorting import UNLIKE_NUMBERS, Plain, agree, by_family, extremes_of, on_numbers
from framework._engine.valuers import StepBatch
from framework._engine.wrapping import Wrapping
from framework._machine.tasks import stop_if_cancelled
from framework._market.certain import certain_prices
from framework._payoff.basis import Basis, assumptions_of, lives_of, stresses_on_mortality
from framework._payoff.contract import Cashflow, Contract
from framework._payoff.decrements import lapses_changed, rate_changes
from framework._payoff.dry_run import DryRun
from framework._payoff.periodic import payments_of
from framework._payoff.scenario import Scenario
from framework._payoff.stepping import Stepping
from framework._payoff.timetable import Timetable, first_ends
from framework._recording.attempt import RecordAgain
from framework._recording.families import Family
from framework._recording.policies import Policies
from framework._recording.program import Purpose
from framework._recording.steps.program import StepProgram
from framework._recording.steps.reading import note_what_is_read
from framework._recording.steps.recorder import StepRecorder
from framework._recording.steps.running import RunningSteps
from framework._recording.steps.variants import Lessons, RecordedStep
from framework._recording.steps.walk import Periods, SteppedPolicies, Walk, years_and_waits

_MOST_DATES_IN_A_BATCH = 1024
_MOST_PERIODS_IN_A_WALK = 2**18
_MOST_VARIANTS = 2048
_FREE_VARIANTS = 64  # More than these must each save so many periods of plain Python:
_PERIODS_FOR_A_VARIANT = 10
_MOST_FAILED_VARIANTS = 16


def step_batches(
    job: Job, inner: Sequence[Any], wrapping: Wrapping, places: Array, purpose: Purpose
) -> Iterator[StepBatch | Plain]:
    """Yield each of the contracts at some places once."""

    def sort(family: Family) -> list[StepBatch | Plain]:
        job.advance(0)
        policies = Policies.among(inner, job.bases, job.counts, places=family.places, terms=family.terms)
        try:
            return _Sorter(family, policies, wrapping).sorted(purpose)
        except (NotRecordable, ValueError) as refusal:
            return [Plain(family.places, str(refusal))]

    numbers: dict[object, int] = {}
    bases = [job.bases[place] for place in places.tolist()]
    settings = once_each(lambda basis: numbers.setdefault(_setting(basis), len(numbers)), bases)
    per_year = [inner[place].per_year for place in places.tolist()]
    _, kind_of = distinct_rows([np.array(per_year), np.array(settings)])
    for _, rows in rows_of_each(kind_of):
        yield from by_family(inner, places[rows], sort)


def _setting(basis: Basis) -> object:
    """Return all that a recording takes from a basis, and not from the market, which a job's bases share."""
    random = [(life, bool(model._drivers)) for life, model in [(None, basis.mortality), *lives_of(basis).items()]]
    assumed = [(name, getattr(each, "_grid", each)) for name, each in assumptions_of(basis).items()]
    return *random, *map(id, stresses_on_mortality(basis)), *assumed


class _Sorter:
    """Makes the one program of a family."""

    def __init__(self, family: Family, policies: Policies, wrapping: Wrapping) -> None:
        self._family = family
        self._policies = policies
        self._wrapping = wrapping
        self._per_year = int(policies.contracts[0].per_year)
        self._years, self._waits = years_and_waits(policies.contracts)
        self._periods = Timetable(self._years, self._waits, self._per_year).counts
        self._lessons = Lessons()

    def sorted(self, purpose: Purpose) -> list[StepBatch | Plain]:
        while True:
            with contextlib.suppress(RecordAgain):
                self._start_afresh()
                dry_runs = [each for rows in self._with_dates_in_common() for each in self._explored(rows)]
                break
        self._step.finish()
        stranded = self._stranded != ""
        reasons = dict.fromkeys(self._stranded[stranded].tolist())
        plain = [Plain(self._policies.places[self._stranded == reason], reason) for reason in reasons]
        if stranded.all():
            return [*plain]
        program = StepProgram(self._step, self._family.routes)
        tried = self._extremes(np.flatnonzero(~stranded))
        if not self._does_as_on_numbers(program, tried):
            raise NotRecordable(UNLIKE_NUMBERS)
        if purpose is not Purpose.VALUES:
            program.jumps = program.jumps or self._is_steep(program, tried)
        if purpose is Purpose.SLOPES and not program.jumps and not self._may_sit_on_a_kink(program, dry_runs[0][1]):
            program = StepProgram(self._step, self._family.routes, slopes=True)
        compiled = [(rows[~stranded[rows]], dry_run) for rows, dry_run in dry_runs]
        return [*(self._batch(program, rows, dry_run) for rows, dry_run in compiled if len(rows)), *plain]

    def _with_dates_in_common(self) -> Iterator[Array]:
        """Yield the rows of policies that have few dates between them."""
        _, cycle_of = np.unique(first_ends(self._years, self._per_year), return_inverse=True)
        dates = np.zeros(cycle_of.max() + 1)
        np.maximum.at(dates, cycle_of, self._years * self._per_year + 1)
        batch_of = ((np.cumsum(dates) - dates) // _MOST_DATES_IN_A_BATCH)[cycle_of]
        return (rows for _, rows in rows_of_each(batch_of))

    def _batch(self, program: StepProgram, rows: Array, dry_run: DryRun) -> StepBatch:
        """Put policies that read the same rows of paths side by side."""
        cycles = first_ends(self._years[rows], self._per_year)
        lives = [self._policies.basis_of[rows], cycles]
        if program.own_rows:
            lives.append(np.array([each.age for each in self._policies.contracts[rows]]))
        order = np.lexsort([-self._periods[rows], *lives])
        periods = self._periods[rows[order]]
        is_new_life = np.diff(distinct_rows(lives)[1][order], prepend=-1) != 0
        by_life, by_policy = program.own_rows or (0, 0.0)
        own_rows = periods * (by_life * is_new_life + by_policy)
        policies = self._policies[rows[order]]
        return StepBatch(
            program=program,
            policies=policies,
            dry_run=dry_run,
            cycle=float(cycles.min()),
            periods=periods,
            own_rows=own_rows,
            wrap=self._wrapping,
            certainty=certainty_of_steps(dry_run, policies.bases[0]),
        )

    # Finding the variants.

    def _start_afresh(self) -> None:
        family, policies, lessons = self._family, self._policies, self._lessons
        self._step = RecordedStep(
            terms=len(family.terms), per_year=self._per_year, tally=self._wrapping.tally, lessons=lessons
        )
        with lapses_changed(*self._wrapping.lapses):
            self._recorder = StepRecorder(self._step, family, lessons, rate_changes(policies.bases[0]))
        self._recorder.record_opening(policies.contracts[0], policies.terms[:, 0])
        self._stranded = np.full(len(policies), "", dtype=object)
        self._recorded_on: list[int] = []

    def _explored(self, rows: Array) -> list[tuple[Array, DryRun]]:
        """Return what some policies read: first those that read a price, and then those that read none."""
        dry_run, reads = self._explore(rows)
        if reads.all() or not reads.any():
            return [(rows, dry_run)]
        return [(some, self._explore(some)[0]) for some in (rows[reads], rows[~reads])]

    def _explore(self, rows: Array) -> tuple[DryRun, Array]:
        """Record every variant that some policies take. Return what they read, and mark those that read a price.

        Of policies that agree in their dates and in all that the step's `if`s look at, one speaks for the rest.
        """
        members = SteppedPolicies(self._step, self._policies[rows])
        looked_at: set[int] | None = None
        while looked_at != (looked_at := self._step.inputs_looked_at()):
            dry_run = DryRun()
            speakers, speaker_of = members.speakers(np.arange(len(rows)), looked_at)
            reasons, reads = np.full(len(rows), "", dtype=object), np.zeros(len(rows), dtype=bool)
            for some in np.array_split(speakers, -(-self._periods[rows[speakers]].sum() // _MOST_PERIODS_IN_A_WALK)):
                walk = Walk(members, some)
                walk.sort(functools.partial(self._record, walk, rows))
                reasons[list(walk.stranded)] = list(walk.stranded.values())
                note_what_is_read(walk, dry_run)
                for variant, periods in walk.by_variant.items():
                    reads[walk.policy_of[periods] if variant.read_a_price else []] = True
            self._stranded[rows] = reasons[speakers[speaker_of]]
        dry_run.step_reads_a_price = bool(reads.any())
        return dry_run, reads[speakers[speaker_of]]

    def _record(self, walk: Walk, rows: Array, period: int) -> None:
        stop_if_cancelled()
        attempts, variants = len(self._recorded_on), len(self._step.variants)
        if attempts >= min(_FREE_VARIANTS + self._periods.sum() // _PERIODS_FOR_A_VARIANT, _MOST_VARIANTS):
            raise NotRecordable("its step needs as a plain number something that keeps changing, such as a date")
        row = int(walk.policy_of[period])
        outcome = self._recorder.record(*walk.members.policies.one(row), Periods(walk, np.array([period])))
        self._recorded_on.append(int(rows[row]))
        if isinstance(outcome, str) and attempts - variants >= _MOST_FAILED_VARIANTS:
            raise NotRecordable(outcome)

    # Holding the program to plain Python.

    def _extremes(self, compiled: Array) -> Array:
        """Return the extremes of some policies, and those of them that were recorded."""
        terms = np.vstack([self._policies.terms, self._years, self._policies.basis_of])[:, compiled]
        return np.union1d(compiled[extremes_of(terms)], np.intersect1d(compiled, self._recorded_on))

    def _is_steep(self, program: StepProgram, rows: Array) -> bool:
        return any(jumps_in(paid.values) for paid in RunningSteps(program, self._policies[rows]).on(Circle(), MOVES))

    def _may_sit_on_a_kink(self, program: StepProgram, dry_run: DryRun) -> bool:
        """Say whether it bends on prices that are all certain. Every path may then be just on the bend."""
        certain = certain_prices(self._policies.bases[0].market, dry_run.dates, dry_run.last_read)
        return any(names <= certain for names in program.needs.bends_on)

    def _does_as_on_numbers(self, program: StepProgram, rows: Array) -> bool:
        """Try some policies on made-up paths."""
        policies, paths = self._policies[rows], Rehearsal(np.arange(PATHS))
        policy_of, periods_left = _periods_to_try(
            Walk(SteppedPolicies(self._step, policies), np.arange(len(rows))).sort()
        )
        running = RunningSteps(program, policies, only=(policy_of, periods_left))
        for paid in running.on(paths, PATHS):
            for place, row in enumerate(range(paid.rows.start, paid.rows.stop)):
                compiled = {heading: values[place] for heading, values in paid.values.items()}
                contract, basis = policies.one(row)
                some_periods = self._wrapping(_SomePeriods(contract, periods_left[policy_of == row]))
                if not agree(on_numbers(some_periods, basis), compiled, paid.failed[place]):
                    return False
        return True


def _periods_to_try(walk: Walk) -> tuple[Array, Array]:
    """Return for each policy its first two periods, its last, and the first of each variant.

    A step depends on its period and its state alone, so these may be taken one after the other. State that decides the
    variant would then go astray, and with that all periods are taken.
    """
    if walk.step.sure_state:
        return walk.policy_of, walk.periods_left
    chosen = [walk.firsts[:-1], np.minimum(walk.firsts[:-1] + 1, walk.firsts[1:] - 1), walk.firsts[1:] - 1]
    chosen += [
        periods[np.unique(walk.policy_of[periods], return_index=True)[1]] for periods in walk.by_variant.values()
    ]
    periods = np.unique(np.concatenate(chosen))
    return walk.policy_of[periods], walk.periods_left[periods]


@attrs.frozen
class _SomePeriods(Contract):
    """A contract that takes only some of its steps."""

    contract: Contract
    periods_left: Array

    def cashflows(self, scenario: Scenario) -> Iterator[Cashflow]:
        stepping = Stepping(self.contract, scenario, only=self.periods_left)
        return payments_of(stepping, stepping.zeros)
