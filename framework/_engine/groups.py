"""Cutting a simulation into runs. The cuts depend on the work alone, and so are the same on any number of cores."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Executor
from typing import Any

import attrs
import numpy as np

from framework._core.arrays import Array, distinct_dates
from framework._engine.certainty import Certainty, has_random_lives
from framework._engine.job import Job
from framework._engine.run import Run, Totals
from framework._engine.slopes import Move
from framework._engine.valuers import Batch, Case, StepBatch, Valuer, shares_well
from framework._machine.tasks import run_all
from framework._market.market import Market
from framework._payoff.dry_run import DryRun, joined
from framework._sampling.draws import Grid
from framework._sampling.tilt import Tilt, tilt_for

_MOST_SHARED_DATES = 4096
_A_DRAW = 20.0  # Nanoseconds, roughly.
_WORK_FOR_A_DRAW = 25  # A run draws its own paths, so it must do many times that work on them.
_LEAST_WORK = 2e7  # Nanoseconds.
_WORTH_THREADS = 1e7
_PATHS_WORTH_OF_ONE = 64  # On one path, the time goes on what all paths would share.
_MOST_VALUERS = 256
_MOST_CELLS_FOR_STEPS = 2**22
_COMPILED_BLOCK = 2048  # The compiled loop has little overhead to hide, and holds many policies at once.


@attrs.frozen(kw_only=True, eq=False)
class Group:
    """Contracts that share paths."""

    valuers: Sequence[Valuer]
    market: Market
    dates_read: Array
    grid: Grid
    tilt: Tilt | None
    certainty: Certainty

    @classmethod
    def of(cls, valuers: Sequence[Valuer], dry_run: DryRun, pinned: Array | None = None) -> "Group":
        """Return the group of some contracts, given all that they read."""
        bases = [basis for valuer in valuers for basis in valuer.bases]
        market, certainty = bases[0].market, valuers[0].certainty
        grid = Grid.covering(dry_run, bases, sum(valuer.contracts for valuer in valuers))
        grid = attrs.evolve(grid, is_forward=certainty is Certainty.PAYMENTS)
        if pinned is not None:
            grid = Grid.pinned(pinned, dry_run, bases)
        tilt = tilt_for(market, grid) if certainty is Certainty.NONE else None
        return cls(
            valuers=valuers,
            market=market,
            dates_read=dry_run.dates if pinned is None else pinned,
            grid=grid,
            tilt=tilt,
            certainty=certainty,
        )

    @property
    def cost(self) -> float:
        """The nanoseconds that a path takes, roughly."""
        return _A_DRAW * self.grid.cells + sum(valuer.cost for valuer in self.valuers)

    def paths_worth(self, paths: int) -> int:
        """Return how many paths' time it takes to run some."""
        return paths if self.certainty is Certainty.NONE else _PATHS_WORTH_OF_ONE

    @property
    def _paths_wanted(self) -> int:
        """How many paths a block should have."""
        wanted = self.grid.block
        if any(isinstance(valuer, StepBatch) for valuer in self.valuers):  # Each run works their figures out again.
            wanted = min(max(wanted, _MOST_CELLS_FOR_STEPS // self.grid.cells), _COMPILED_BLOCK)
        elif any(isinstance(valuer, Batch) for valuer in self.valuers):
            wanted = min(wanted, _COMPILED_BLOCK)
        for_pools = (min(valuer.paths_wanted, _COMPILED_BLOCK) for valuer in self.valuers if isinstance(valuer, Case))
        return max([wanted, *for_pools])

    def runs(
        self, replicates: int, points: range, *, seed: int, sobol: bool, moves: Sequence[Move], by_policy: bool = False
    ) -> Iterator[Run]:
        """Yield runs that value every contract on some points of each replicate."""
        together = min(max(self._paths_wanted // len(points), 1), replicates)  # Replicates to fill a block.
        block = together * min(len(points), self.grid.block)
        work = max(_WORK_FOR_A_DRAW * _A_DRAW * self.grid.cells, _LEAST_WORK / self.paths_worth(together * len(points)))
        parts = [part for valuer in self.valuers for part in valuer.in_parts(block, work)]
        for valuers in _gathered(parts, work):
            for first in range(0, replicates, together):
                yield Run(
                    valuers=valuers,
                    market=self.market,
                    grid=self.grid,
                    tilt=self.tilt,
                    seed=seed,
                    sobol=sobol,
                    replicates=range(first, min(first + together, replicates)),
                    points=points,
                    moves=moves,
                    by_policy=by_policy,
                    is_certain=self.certainty is not Certainty.NONE,
                )


def _gathered(valuers: Sequence[Valuer], work: float) -> Iterator[Sequence[Valuer]]:
    """Yield lists of about equal cost, whose paths each take at least about so many nanoseconds."""
    costs = np.array([valuer.cost for valuer in valuers])
    share = costs.sum() / shares_well(int(costs.sum() / work))
    run_of = (np.cumsum(costs) - costs / 2) // share
    edges = [0, *(np.flatnonzero(np.diff(run_of)) + 1).tolist(), len(valuers)]
    for start, stop in itertools.pairwise(edges):
        for first in range(start, stop, _MOST_VALUERS):
            yield valuers[first : min(first + _MOST_VALUERS, stop)]


def sharing_paths(valuers: Sequence[Valuer], pinned: Array | None) -> Iterator[Group]:
    """Yield groups of contracts that share paths: one of each certainty, unless they have too many dates."""
    for certainty in Certainty:
        alike = [valuer for valuer in valuers if valuer.certainty is certainty]
        yield from (
            _on_pinned_dates(alike, pinned)
            if pinned is not None and certainty is Certainty.NONE
            else _with_few_dates(alike)
        )


def _on_pinned_dates(valuers: Iterable[Valuer], dates: Array) -> Iterator[Group]:
    """Contracts that take further draws have paths of their own, so that the others' do not change."""
    by_draws: dict[tuple[bool, bool], list[Valuer]] = {}
    for valuer in valuers:
        by_draws.setdefault((valuer.dry_run.uniforms, has_random_lives(valuer.bases)), []).append(valuer)
    for members in by_draws.values():
        yield Group.of(members, joined(valuer.dry_run for valuer in members), dates)


def _with_few_dates(valuers: Iterable[Valuer]) -> Iterator[Group]:
    joint = DryRun()
    members: list[Valuer] = []
    for valuer in valuers:
        if members and _dates_between(joint.dates, valuer.dry_run.dates) > _MOST_SHARED_DATES:
            yield Group.of(members, joint)
            joint, members = DryRun(), []
        joint.absorb(valuer.dry_run)
        members.append(valuer)
    if members:
        yield Group.of(members, joint)


def _dates_between(known: Array, more: Array) -> int:
    return len(distinct_dates(np.append(known, more)))


def add_up(
    groups: Sequence[Group], job: Job, sums: Totals, points: range, executor: Executor | None, **how: Any
) -> None:
    """Run some groups on some points of each replicate, and add to the totals of their job. Stop at any failure."""
    replicates = len(sums.replicates)
    runs = (run for group in groups for run in group.runs(replicates, points, by_policy=job.by_policy, **how))
    threads = sum(group.paths_worth(len(points) * replicates) * group.cost for group in groups) > _WORTH_THREADS
    for totals in run_all(runs, executor, threads=threads):
        if totals.failures:
            sums.failures.update(totals.failures)
            return
        for place in totals.places[~np.isfinite(totals.by_replicate).all(axis=1)][:1]:
            raise ValueError(
                f"an amount is not finite on some paths of {job.contracts[place]!r}: look for a division by "
                "zero or an overflow in the payoff"
            )
        sums.add(totals)
        job.advance(totals.by_replicate.size / replicates * (points.start == 0))
