"""From a job to a plan. All that decides how a simulation runs is decided here, before any path is drawn."""

import contextlib
import functools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Literal, NamedTuple, TypeAlias

import attrs
import numpy as np

from framework._core.arrays import Array
from framework._core.errors import Unsupported
from framework._engine.batches import batches_of
from framework._engine.certainty import Certainty, certainty_of_steps, has_sure_prices
from framework._engine.checking import checked
from framework._engine.job import Job
from framework._engine.pinning import off_the_dates
from framework._engine.plan import Plan
from framework._engine.pools.pool import Share, behind_its_sample, pool_in, pools_among, thinned
from framework._engine.pools.valuers import PoolCase
from framework._engine.sorting import Plain, by_family
from framework._engine.step_batches import step_batches
from framework._engine.valuers import Batch, Case, StepBatch, Valuer
from framework._engine.wrapping import is_stepped, stepped_in, unwrapped
from framework._machine.tasks import stop_if_cancelled
from framework._payoff.basis import Basis
from framework._payoff.contract import Contract
from framework._payoff.doubts import warn_of_doubts
from framework._payoff.dry_run import DryRun
from framework._recording.program import Purpose
from framework._recording.steps.walk import years_and_waits
from framework._sampling.paths import Decider

RulesFor: TypeAlias = Callable[[Contract, Basis, DryRun], Sequence[Decider] | None]
Compiles: TypeAlias = Literal["anything", "steps", "nothing"]
# Compiling takes about half a second. Plain arrays do this many dates of paths in that time.
_LARGE = 2**23
# Whatever the paths, a contract takes them as long as so many do, and so does one period of a step.
_LEAST_FOR_A_CONTRACT = 2**16
_LEAST_FOR_A_PERIOD = 2**13
_MANY_CONTRACTS = _LARGE // _LEAST_FOR_A_CONTRACT
# Slopes by differences take about so many valuations, and a backward pass a few.
_VALUATIONS_FOR_SLOPES = 16
_MOST_REFUSALS_IN_A_ROW = 200
_SMALL = "the job is small"
_SMALL_POOL = "the pool is small"
_NOT_A_STEP = "a projection compiles only steps"


class Pooled(NamedTuple):
    """The places of contracts that one run of a pool values."""

    places: Array


def plan_for(
    job: Job,
    *,
    paths: int,
    purpose: Purpose,
    rules_for: RulesFor,
    compiles: Compiles = "anything",
    pinned: Array | None = None,
) -> Plan:
    """Check the payoffs of a job, sort them, record those that are worth it, and choose how each will run.

    Args:
        paths: How many there will be.
        rules_for: Gives the exercise rules that a contract needs, if any.
        compiles: What may be compiled.
        pinned: The dates of the paths, if they are not to follow from the contracts.
    """
    planner = _Planner(job=job, paths=paths, purpose=purpose, rules_for=rules_for, compiles=compiles)
    valuers = [valuer for found in planner.sorted() for valuer in planner.valuers_of(found)]
    rest = [valuer for valuer in valuers if valuer.certainty is Certainty.NONE]
    # A slope by a volatility of 0 needs the paths that a little volatility would give.
    if rest and purpose is not Purpose.SLOPES and has_sure_prices([each.dry_run for each in rest], job.bases):
        valuers = [_at_sure_prices(each) for each in valuers]
    if pinned is not None:
        for valuer in (each for each in valuers if each.certainty is Certainty.NONE):
            planner.failures.update(off_the_dates(valuer, job, pinned))
    return Plan(job=job, valuers=valuers, failures=planner.failures, pinned=pinned)


def _at_sure_prices(valuer: Valuer) -> Valuer:
    return attrs.evolve(valuer, certainty=Certainty.PRICES) if valuer.certainty is Certainty.NONE else valuer


def may_jump(job: Job) -> bool:
    """Say whether a small move in a price may change some payment by a step."""
    planner = _Planner(job=job, paths=0, purpose=Purpose.LOOKING, rules_for=lambda *_: None, compiles="anything")
    return any(isinstance(found, Plain | Pooled) or found.program.jumps for found in planner.sorted())


@attrs.define(kw_only=True)
class _Planner:
    job: Job
    paths: int
    purpose: Purpose
    rules_for: RulesFor
    compiles: Compiles
    failures: dict[int, Exception] = attrs.Factory(dict)
    _dry_runs: dict[int, DryRun] = attrs.Factory(dict)
    _classes_checked: dict[type, bool] = attrs.Factory(dict)

    def sorted(self) -> Iterator[Batch | StepBatch | Plain | Pooled]:
        """Yield every contract once."""
        job = self.job
        inner, stepped = stepped_in(job.contracts)
        is_step = np.zeros(len(inner), dtype=bool)
        for places in stepped.values():
            is_step[places] = True
        is_pooled = pools_among(job.contracts)
        yield from (Pooled(np.array(places)) for places in self._sharing_a_run(np.flatnonzero(is_pooled)))
        steps, others = np.flatnonzero(is_step), np.flatnonzero(~is_step & ~is_pooled)
        first_steps = [inner[place] for place in steps[:_MANY_CONTRACTS]]
        if self.compiles == "nothing" or not self._is_large(first_steps, others):
            yield Plain(np.flatnonzero(~is_pooled), _SMALL)
            return
        if self.compiles == "steps":
            yield Plain(others, _NOT_A_STEP)
        elif len(others):
            yield from by_family(job.contracts, others, functools.partial(batches_of, job=job, purpose=self.purpose))

        def record() -> list[StepBatch | Plain]:
            return [each for way, at in stepped.items() for each in step_batches(job, inner, way, at, self.purpose)]

        found = (
            job.memory.steps(job.contracts, job.bases, job.counts, record)
            if self.purpose is Purpose.VALUES
            else record()
        )
        # Batches with the same dates then come together, and so can share their paths.
        yield from sorted(found, key=lambda each: each.cycle if isinstance(each, StepBatch) else np.inf)

    def _sharing_a_run(self, places: Array) -> Iterable[list[int]]:
        """Return the places of the shares of each pool together. Any other contract in a pool is alone."""
        runs: dict[object, list[int]] = {}
        for place in places.tolist():
            contract, wrapping = unwrapped(self.job.contracts[place])
            is_share = isinstance(contract, Share) and wrapping.tally is None
            key = (id(contract.pool), id(self.job.bases[place]), wrapping) if is_share else place
            runs.setdefault(key, []).append(place)
        return runs.values()

    def _pool_case(self, places: Array) -> Iterator[PoolCase]:
        contract, basis = self.job.contracts[places[0]], self.job.bases[places[0]]
        with self._failing_at(*places.tolist()):
            thin = thinned(contract, basis)
            dry_run = checked(contract, basis, thin)
        if places[0] in self.failures:
            return
        pool, whole = pool_in(contract), behind_its_sample(thin)
        reason = _SMALL_POOL if whole is None else whole.why_plain
        warn_of_doubts([member.contract for member in pool.members], basis)
        dry_run.widest = max(dry_run.widest, len(pool.members))
        shares = None
        if len(places) > 1:
            shares = np.array([unwrapped(self.job.contracts[place])[0].row for place in places.tolist()])
        yield PoolCase(
            places=places, contract=contract, basis=basis, dry_run=dry_run, reason=reason, pool=pool, shares=shares
        )

    def _is_large(self, steps: Sequence[Contract], others: Array) -> bool:
        """Say whether recording and compiling would save time. It does not depend on what has run before."""
        if self.purpose is Purpose.LOOKING or any(self.job.memory.programs.values()):
            return True
        if (len(steps) + len(others)) * _LEAST_FOR_A_CONTRACT >= _LARGE:
            return True
        periods = np.multiply(years_and_waits(steps)[0], [each.per_year for each in steps])  # type: ignore[attr-defined]
        work = np.maximum(periods * max(self.paths, _LEAST_FOR_A_PERIOD), _LEAST_FOR_A_CONTRACT).sum()
        if len(others):
            sample = [self._dry_run(place) for place in others[:: -(-len(others) // 4)].tolist()]
            dates = np.mean([len(dry_run.dates) if dry_run else 0 for dry_run in sample])
            work += len(others) * max(dates * self.paths, _LEAST_FOR_A_CONTRACT)
        return bool(work * (_VALUATIONS_FOR_SLOPES if self.purpose is Purpose.SLOPES else 1) >= _LARGE)

    def valuers_of(self, found: Batch | StepBatch | Plain | Pooled) -> Iterator[Valuer]:
        """Yield what values those of some contracts that pass their checks."""
        if isinstance(found, Pooled):
            yield from self._pool_case(found.places)
        elif isinstance(found, Plain):
            yield from filter(None, (self._case(place, found.reason) for place in self._passing(found.places)))
        elif isinstance(found, StepBatch) or not (found.program.is_doubtful or self._class_is_doubtful(found)):
            yield found
        elif passing := list(self._passing(found.places)):
            yield attrs.evolve(found, policies=found.policies[np.isin(found.places, passing)])

    def _class_is_doubtful(self, batch: Batch) -> bool:
        contract, _ = unwrapped(batch.policies.contracts[0])
        kind = type(contract)
        if kind not in self._classes_checked:
            self._classes_checked[kind] = self._dry_run(int(batch.places[0])) is None
        return self._classes_checked[kind]

    def _passing(self, places: Array) -> Iterator[int]:
        refusals = 0
        for place in places.tolist():
            stop_if_cancelled()
            self.job.advance(0)
            if refusals >= _MOST_REFUSALS_IN_A_ROW:
                self.failures[place] = ValueError(f"it was not tried, since the {refusals} before it were all refused")
                continue
            if self._dry_run(place):
                yield place
            refusals = refusals + 1 if isinstance(self.failures.get(place), ValueError) else 0

    def _dry_run(self, place: int) -> DryRun | None:
        if place not in self._dry_runs and place not in self.failures:
            with self._failing_at(place):
                self._dry_runs[place] = checked(self.job.contracts[place], self.job.bases[place])
        return self._dry_runs.get(place)

    def _case(self, place: int, reason: str) -> Case | None:
        contract, basis, dry_run = self.job.contracts[place], self.job.bases[place], self._dry_runs[place]
        with self._failing_at(place):
            return Case(
                places=np.array([place]),
                contract=contract,
                basis=basis,
                dry_run=dry_run,
                reason=reason,
                rules=self.rules_for(contract, basis, dry_run),
                certainty=certainty_of_steps(dry_run, basis) if is_stepped(contract) else Certainty.NONE,
            )
        return None

    @contextlib.contextmanager
    def _failing_at(self, *places: int) -> Iterator[None]:
        try:
            yield
        except (Unsupported, ValueError) as error:
            self.failures |= dict.fromkeys(places, error)
