"""Recording the `cashflows` of a family until each member has a program, or that is seen not to pay."""

from collections.abc import Hashable

import numpy as np

from framework._checks.rehearsal import PATHS, Rehearsal
from framework._checks.steepness import Circle, jumps_in
from framework._compiler.graph import NotRecordable
from framework._core.arrays import Array
from framework._engine.job import Job
from framework._engine.sorting import UNLIKE_NUMBERS, Plain, agree, extremes_of, on_numbers
from framework._engine.valuers import Batch
from framework._machine.tasks import stop_if_cancelled
from framework._market.certain import certain_prices
from framework._payoff.basis import Basis
from framework._payoff.contract import Contract
from framework._recording.families import Family
from framework._recording.guards import Guards
from framework._recording.policies import Policies
from framework._recording.program import Program, Purpose, RunningPass
from framework._recording.recording import record

_MOST_MISSES = 4
_WIDEST_ON_A_CIRCLE = 4096
_MOST_LONE_POLICIES = 32
_NOTHING_SHARED = "its policies differ in a term that it needs as a plain number, such as a date"


def batches_of(family: Family, job: Job, purpose: Purpose) -> list[Batch | Plain]:
    """Return every member once. The job has the programs that earlier valuations made, and gains the new ones."""
    waiting = Policies.among(job.contracts, job.bases, job.counts, places=family.places, terms=family.terms)
    extremes = family.places[extremes_of(family.terms)]
    found: list[Batch | Plain] = []
    for program in job.memory.programs.get(family.form, ()):
        if len(waiting) and program.serves(purpose) and (holds := program.guards.holds_for(waiting)).any():
            found.append(Batch(program=program, policies=waiting[holds]))
            waiting = waiting[~holds]

    programs: list[Program] = []
    plain: set[Hashable] = set()
    misses = lone = 0
    while len(waiting):
        stop_if_cancelled()
        job.advance(0)
        # A run on numbers comes first. It fills the payoff's own caches, which would otherwise keep stand-ins.
        paid = {0: on_numbers(*waiting.one(0))}
        try:
            batch, holds = _batch_of_the_first(waiting, family, plain, purpose, extremes)
        except NotRecordable as refusal:
            misses += 1
            given_up = len(waiting) if misses >= _MOST_MISSES else 1
            found.append(Plain(waiting.places[:given_up], str(refusal)))
            waiting = waiting[given_up:]
            continue
        if purpose > Purpose.LOOKING:
            others = {len(batch.policies) - 1, *np.flatnonzero(np.isin(batch.places, extremes)).tolist()} - {0}
            paid |= {row: on_numbers(*batch.policies.one(row)) for row in sorted(others)}
            if not _does_as_on_numbers(batch, paid):
                job.memory.programs.pop(family.form, None)
                return [Plain(family.places, UNLIKE_NUMBERS)]
        programs.append(batch.program)
        found.append(batch)
        waiting = waiting[~holds]
        misses = 0
        lone = lone + 1 if len(batch.policies) == 1 else 0
        if lone >= _MOST_LONE_POLICIES and len(waiting) > _MOST_LONE_POLICIES:
            found.append(Plain(waiting.places, _NOTHING_SHARED))
            break
    job.memory.programs.setdefault(family.form, []).extend(programs)
    return found


def _batch_of_the_first(
    waiting: Policies, family: Family, plain: set[Hashable], purpose: Purpose, extremes: Array
) -> tuple[Batch, Array]:
    """Record the first policy. Return the batch of all that do as it does, and their marks."""
    recording = record(waiting, family, plain, large=purpose > Purpose.LOOKING)
    guards = Guards(recording)
    holds = guards.holds_for(waiting)
    if not holds[0]:
        raise NotRecordable("a term that it needs as a plain number is not finite")
    policies = waiting[holds]
    is_steep, certain = False, set[str]()
    if purpose is not Purpose.VALUES and not recording.jumps:
        tried = [0, *np.flatnonzero(np.isin(policies.places[1:], extremes)) + 1]
        is_steep = recording.dry_run.widest <= _WIDEST_ON_A_CIRCLE and any(
            _is_steep(*policies.one(row)) for row in tried
        )
    if purpose is Purpose.SLOPES and recording.bends:
        certain = certain_prices(policies.bases[0].market, recording.dry_run.dates, recording.dry_run.last_read)
    program = Program(recording, guards, purpose, family.routes, is_steep=is_steep, certain=certain)
    return Batch(program=program, policies=policies), holds


def _is_steep(contract: Contract, basis: Basis) -> bool:
    return jumps_in(on_numbers(contract, basis, Circle()) or {})


def _does_as_on_numbers(batch: Batch, paid: dict[int, dict[str, Array] | None]) -> bool:
    """Hold a program to what the payoff itself pays for some of its policies, by row."""
    program = batch.program
    for row, plain in paid.items():
        running = RunningPass(program, program.values, batch.policies[row : row + 1])
        sums = running.on(Rehearsal(np.arange(PATHS)), PATHS).each[:, 0]
        failed = sums[len(program.labels) :].sum(axis=0) + (0 if running.sound[0] else np.nan)
        if not agree(plain, dict(zip(program.labels, sums, strict=False)), failed):
            return False
        if plain is not None and running.sound[0] and list(plain) != program.labels:
            return False
    return True
