"""Sorting a book into batches that share a recorded program, and contracts that run on plain arrays."""

from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from framework._checks.mistakes import check_payoff
from framework._checks.rehearsal import PATHS, Rehearsal
from framework._compiler.graph import NotRecordable
from framework._core.arrays import Array
from framework._core.errors import Unsupported
from framework._engine.valuers import Batch, Running
from framework._machine.tasks import stop_if_cancelled
from framework._payoff.basis import Basis
from framework._payoff.contract import Contract
from framework._payoff.probe import deflated
from framework._payoff.scenario import Scenario
from framework._recording.policies import Policies
from framework._recording.program import Program, Purpose
from framework._recording.reach import Reach
from framework._recording.recording import Borrowers, record
from framework._recording.terms import Family, families_of

Programs = dict[Hashable, list[Program]]
"""The programs that have been recorded for each form of contract."""

_MOST_MISSES = 4
_MOST_LONE_POLICIES = 32
_CHECKS_IF_DOUBTFUL = 4
_UNLIKE_NUMBERS = "it does not do on stand-ins what it does on numbers"
_NOTHING_SHARED = "its policies differ in a term that it needs as a plain number, such as a date"


class Plain(NamedTuple):
    """Contracts that must run on plain arrays, by their places, and why."""

    places: Array
    reason: str


class Refused(NamedTuple):
    """Contracts that share a program with a mistake in it, by their places."""

    places: Array
    error: Exception


def sorted_by_program(
    contracts: Sequence[Contract], bases: Sequence[Basis], counts: Array, known: Programs, purpose: Purpose
) -> Iterator[Batch | Plain | Refused]:
    """Yield every contract once. `known` has the programs that earlier valuations made, and gains the new ones."""
    for family in families_of(contracts):
        policies = Policies.among(contracts, bases, counts, places=family.places, terms=family.terms)
        yield from _Sorter(family, known.setdefault(family.form, []), purpose).sorted(policies)


class _Sorter:
    """Records the members of one family until each has a program, or recording has shown that it does not pay."""

    def __init__(self, family: Family, programs: list[Program], purpose: Purpose) -> None:
        self._family = family
        self._programs = programs
        self._purpose = purpose
        self._borrowers = Borrowers()

    def sorted(self, waiting: Policies) -> Iterator[Batch | Plain | Refused]:
        for program in list(self._programs):
            if len(waiting) and program.purpose >= self._purpose and (holds := program.reach.holds_for(waiting)).any():
                yield Batch(program=program, policies=waiting[holds])
                waiting = waiting[~holds]

        misses = lone = recorded = 0
        while len(waiting):
            stop_if_cancelled()
            try:
                batch, holds, doubtful = self._batch(waiting)
            except NotRecordable as refusal:
                misses += 1
                given_up = len(waiting) if misses >= _MOST_MISSES else 1
                yield Plain(waiting.places[:given_up], str(refusal))
                waiting = waiting[given_up:]
                continue
            recorded += 1
            waiting = waiting[~holds]
            # A recording shows most of what could be a mistake. Where it shows none, a thinning sample is checked.
            if self._purpose > Purpose.LOOKING and (doubtful or recorded.bit_count() == 1):
                refused = list(_mistakes_in(batch, doubtful=doubtful))
                if refused:
                    yield from refused
                    passed = ~np.isin(batch.places, np.concatenate([each.places for each in refused]))
                    if passed.any():
                        yield Batch(program=batch.program, policies=batch.policies[passed])
                    recorded = 0
                    continue
                if not _does_as_on_numbers(batch):
                    yield Plain(np.append(batch.places, waiting.places), _UNLIKE_NUMBERS)
                    return
            self._programs.append(batch.program)
            yield batch
            misses = 0
            lone = lone + 1 if len(batch.policies) == 1 else 0
            if lone >= _MOST_LONE_POLICIES and len(waiting) > _MOST_LONE_POLICIES:
                yield Plain(waiting.places, _NOTHING_SHARED)
                return

    def _batch(self, waiting: Policies) -> tuple[Batch, Array, bool]:
        """Record the first policy. Return the batch of all that do as it does, their marks, and any doubt."""
        recording = record(waiting, self._family, self._borrowers, large=self._purpose > Purpose.LOOKING)
        reach = Reach(recording)
        holds = reach.holds_for(waiting)
        if not holds[0]:
            raise NotRecordable("a term that it needs as a plain number is not finite")
        policies = waiting[holds]
        program = Program(recording, reach, self._purpose)
        return Batch(program=program, policies=policies), holds, recording.doubtful


def _mistakes_in(batch: Batch, *, doubtful: bool) -> Iterator[Refused]:
    """Check the payoff of one policy, or if there is a doubt of a few of each kind."""
    policies = batch.policies
    for rows in _kinds_in(batch) if doubtful else [np.arange(len(policies))]:
        sample = np.linspace(0, len(rows) - 1, _CHECKS_IF_DOUBTFUL if doubtful else 1, dtype=int)
        try:
            for row in np.unique(rows[sample]):
                stop_if_cancelled()
                check_payoff(*policies.one(row))
        except (Unsupported, ValueError) as error:
            yield Refused(policies.places[rows], error)


def _kinds_in(batch: Batch) -> list[Array]:
    """Return the rows of policies whose figures have the same signs. A figure of 0 can switch a mistake off."""
    kinds: dict[bytes, list[int]] = {}
    program, step = batch.program, batch.program.values.most_policies
    for start in range(0, len(batch.policies), step):
        some = batch.policies[start : start + step]
        figures, _ = program.values.figures(program.reach.figures(some), len(some))
        for row, positive, negative in zip(range(start, start + step), figures > 0, figures < 0, strict=False):
            kinds.setdefault(np.packbits([positive, negative]).tobytes(), []).append(row)
    return [np.array(rows) for rows in kinds.values()]


def _does_as_on_numbers(batch: Batch) -> bool:
    """Hold a program to the payoff of its last policy, which is not the one that was recorded if there are others."""
    last = batch.policies[-1:]
    contract, basis = last.one(0)
    paths = Rehearsal(np.arange(PATHS))
    running = Running(Batch(program=batch.program, policies=last), batch.program.values)
    if not running.sound[0]:
        return True
    recorded = dict(zip(batch.program.labels, running.on(paths, PATHS).each[:, 0], strict=True))
    with np.errstate(all="ignore"):
        plain = deflated(contract, Scenario(basis, paths))
    return list(plain) == list(recorded) and _agree(_rows(plain), _rows(recorded))


def _rows(values: dict[str, Array]) -> Array:
    return np.reshape(list(values.values()), (len(values), PATHS))


def _agree(plain: Array, recorded: Array) -> bool:
    """Compare what is finite. The payoff itself is asked about any value that comes out otherwise."""
    finite = np.isfinite(plain).all(axis=0) & np.isfinite(recorded).all(axis=0)
    plain, recorded = plain[:, finite], recorded[:, finite]
    return bool((np.abs(plain - recorded) <= 1e-8 * np.abs(plain).max(axis=0, initial=1)).all())
