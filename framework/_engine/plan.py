"""Making a job ready to simulate: checking its payoffs, and choosing for each between a program and plain arrays."""

from collections.abc import Callable, Iterator, Sequence
from typing import TypeAlias

import attrs
import numpy as np

from framework._checks.mistakes import check_payoff
from framework._core.errors import Unsupported
from framework._engine.job import Job
from framework._engine.sorting import Plain, Refused, sorted_by_program
from framework._engine.valuers import Batch, Case, Valuer
from framework._machine.tasks import stop_if_cancelled
from framework._payoff.basis import Basis
from framework._payoff.contract import Contract
from framework._payoff.probe import Probe
from framework._recording.program import Purpose
from framework._sampling.paths import Decider

RulesFor: TypeAlias = Callable[[Contract, Basis, Probe], Sequence[Decider] | None]

# Loading the compiled loop takes about half a second. Plain arrays do this many dates of paths in that time, and any
# contract takes them as long as so many do.
_LARGE = 2**23
_LEAST_FOR_A_CONTRACT = 2**16
_VALUATIONS_FOR_SLOPES = 16
_SMALL = "the job is small"
_MOST_REFUSALS_IN_A_ROW = 200


def valuers_for(job: Job, paths: int, rules_for: RulesFor) -> tuple[list[Valuer], dict[int, Exception]]:
    """Return what values a job's contracts on any paths, and the error of each that cannot be valued."""
    preparation = Preparation(job=job, paths=paths, rules_for=rules_for)
    return list(preparation.valuers(Purpose.VALUES)), preparation.failures


@attrs.define(kw_only=True)
class Preparation:
    """Turns a job into what values it.

    Attributes:
        paths: How many there will be.
        rules_for: Gives the exercise rules that a contract needs, if any.
        failures: Gains the error of each contract that cannot be valued, by its place.
    """

    job: Job
    paths: int
    rules_for: RulesFor
    failures: dict[int, Exception] = attrs.Factory(dict)
    _checked: dict[int, Probe] = attrs.Factory(dict)

    def is_large(self, purpose: Purpose) -> bool:
        """Say whether recording and compiling would save time. It does not depend on what has run before."""
        threshold = _LARGE // _VALUATIONS_FOR_SLOPES if purpose is Purpose.SLOPES else _LARGE
        count = len(self.job.contracts)
        if any(self.job.programs.values()) or count * _LEAST_FOR_A_CONTRACT >= _LARGE:
            return True
        sample = [self._probe(place) for place in range(0, count, -(-count // 4))]
        dates = np.mean([len(probe.dates) if probe else 0 for probe in sample])
        return bool(count * max(dates * self.paths, _LEAST_FOR_A_CONTRACT) >= threshold)

    def valuers(self, purpose: Purpose) -> Iterator[Valuer]:
        """Yield what values every contract that does not fail."""
        job = self.job
        if not self.is_large(purpose):
            yield from self._cases(Plain(np.arange(len(job.contracts)), _SMALL))
            return
        for found in sorted_by_program(job.contracts, job.bases, job.counts, job.programs, purpose):
            job.advance(0)
            if isinstance(found, Batch):
                yield found
            elif isinstance(found, Refused):
                self.failures |= dict.fromkeys(found.places.tolist(), found.error)
            else:
                yield from self._cases(found)

    def _cases(self, plain: Plain) -> Iterator[Case]:
        refusals = 0
        for place in plain.places.tolist():
            stop_if_cancelled()
            if refusals >= _MOST_REFUSALS_IN_A_ROW:
                self.failures[place] = ValueError(f"it was not tried, since the {refusals} before it were all refused")
                continue
            case = self._case(place, plain.reason)
            refusals = refusals + 1 if isinstance(self.failures.get(place), ValueError) else 0
            if case:
                yield case

    def _case(self, place: int, reason: str) -> Case | None:
        contract, basis = self.job.contracts[place], self.job.bases[place]
        if (probe := self._probe(place)) is None:
            return None
        try:
            rules = self.rules_for(contract, basis, probe)
        except (Unsupported, ValueError) as error:
            self.failures[place] = error
            return None
        self.job.advance(0)
        return Case(places=np.array([place]), contract=contract, basis=basis, probe=probe, reason=reason, rules=rules)

    def _probe(self, place: int) -> Probe | None:
        if place not in self._checked and place not in self.failures:
            try:
                self._checked[place] = check_payoff(self.job.contracts[place], self.job.bases[place])
            except (Unsupported, ValueError) as error:
                self.failures[place] = error
        return self._checked.get(place)
