"""What has been chosen for each contract of a job, and how that reads."""

import collections
import functools
from collections.abc import Mapping, Sequence

import attrs
import numpy as np

from framework._core.arrays import Array, distinct_dates
from framework._engine.certainty import Certainty
from framework._engine.groups import Group, sharing_paths
from framework._engine.job import Job
from framework._engine.valuers import Case, Valuer
from framework._recording.program import Program
from framework._recording.steps.program import StepProgram

_MOST_REASONS = 3
_MOST_LINES = 40


@attrs.frozen(kw_only=True, eq=False, repr=False)
class Plan:
    """How a simulation will value some policies. Printing it shows what was chosen for each, and why."""

    _job: Job = attrs.field(alias="job")
    _valuers: Sequence[Valuer] = attrs.field(alias="valuers")
    _failures: Mapping[int, Exception] = attrs.field(alias="failures")
    _pinned: Array | None = attrs.field(alias="pinned", default=None)

    @property
    def programs(self) -> Sequence[object]:
        """The compiled programs, in the order of their numbers from 0. Printing one shows its arithmetic."""
        return list(self._numbered_programs())

    @property
    def dates(self) -> list[float]:
        """The dates that the policies read on sampled paths: those that `SimulationPricer(dates=...)` must have."""
        read = [valuer.dry_run.dates for valuer in self._valuers if valuer.certainty is Certainty.NONE]
        return list(distinct_dates(np.concatenate([[], *read])).tolist())

    def _numbered_programs(self) -> dict[Program | StepProgram, int]:
        programs = dict.fromkeys(valuer.program for valuer in self._valuers if not isinstance(valuer, Case))
        return {program: number for number, program in enumerate(programs)}

    @functools.cached_property
    def _groups(self) -> list[Group]:
        """The contracts that share paths."""
        return list(sharing_paths(self._valuers, self._pinned))

    def __repr__(self) -> str:
        numbers, contracts = self._numbered_programs(), self._job.contracts
        counts = collections.Counter[tuple[str, str]]()
        for valuer in self._valuers:
            if isinstance(valuer, Case):
                how = "compiled period by period" if valuer.is_compiled else f"on plain arrays: {valuer.reason}"
            else:
                how = f"program {numbers[valuer.program]}: {valuer.program.summary}"
            how = how if valuer.certainty is Certainty.NONE else f"on one path, {how}"
            counts[type(contracts[valuer.places[0]]).__name__, how] += len(valuer.places)
        counts.update((type(contracts[place]).__name__, f"refused: {error}") for place, error in self._failures.items())
        sets = [f"{len(group.grid.dates):,}" for group in self._groups]
        paths = f", on paths of {' or '.join(dict.fromkeys(sets[:_MOST_REASONS]))} dates" if sets else ""
        lines = [f"Plan for {len(contracts):,} policies{paths}" + f", in {len(sets):,} sets" * (len(sets) > 1)]
        lines += [f"{count:>9,} {name}, {how}" for (name, how), count in list(counts.items())[:_MOST_LINES]]
        return "\n".join(lines + [f"and {len(counts) - _MOST_LINES:,} more"] * (len(counts) > _MOST_LINES))


def how_they_run(valuers: Sequence[Valuer]) -> str:
    """Return a few words for a valuation's `method`."""
    cases = [valuer for valuer in valuers if isinstance(valuer, Case) and not valuer.is_compiled]
    if not cases:
        return "compiled"
    reasons = list(dict.fromkeys(case.reason for case in cases))[:_MOST_REASONS]
    plain = f"on plain arrays ({'; '.join(reasons)})"
    return plain if len(cases) == len(valuers) else f"compiled, but for {len(cases):,} {plain}"
