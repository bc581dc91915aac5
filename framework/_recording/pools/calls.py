"""Recording what a pool asks of its members in one period: their step, or some amounts to add up."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from framework._compiler.graph import NotRecordable
from framework._core.arrays import SAME_DATE, Array
from framework._payoff.parts import put_together
from framework._payoff.period import Payment, Period, RateChanges
from framework._payoff.scenario import Futures
from framework._recording.families import Family
from framework._recording.policies import Policies
from framework._recording.pools.state import MemberState
from framework._recording.steps.recorder import StepRecorder, node_of
from framework._recording.steps.surroundings import RecordedSurroundings
from framework._recording.steps.variants import Deflated, Lessons, RecordedStep, Variant
from framework._recording.steps.walk import WithLookUps, offsets_of, years_and_waits
from framework._tracing.recorder import Recorder
from framework._tracing.stand_in import StandIn


class Now(NamedTuple):
    """One of a pool's periods, with its number from 0."""

    number: int
    start: float
    end: float
    length: float


class MemberCall(NamedTuple):
    """A function that gives some amounts for a member, or if there is none, a step with what is declared for it."""

    amounts: Callable[[Any], Sequence[Any]] | None = None
    declared: Mapping[str, Any] = {}


class MemberValues:
    """All that is known of some members, whatever the call.

    Attributes:
        lasts: The number of each one's last period.
    """

    def __init__(self, policies: Policies, state: MemberState, source: Futures, lasts: Array) -> None:
        self.policies = policies
        self.state = state
        self.source = source
        self.lasts = lasts
        self.years = years_and_waits(policies.contracts)[0]
        self.per_year = int(policies.contracts[0].per_year)
        self.models_tried: set[int] = set()
        self.offsets: dict[object, Array] = {}


class _OfSome(WithLookUps):
    """The values of nodes for some members in one period."""

    def __init__(self, recorded: "RecordedCall", rows: Array) -> None:
        members, step, now = recorded.members, recorded.step, recorded.now
        super().__init__(step.graph, members.policies.bases, members.models_tried)
        self._members, self._step, self._rows, self._arrays = members, step, rows, recorded.arrays
        self.source = members.source
        clock, is_whole = step.clock, abs(now.length - 1 / members.per_year) < SAME_DATE
        dates = {clock.start: now.start, clock.end: now.end, clock.length: now.length, clock.is_whole: is_whole}
        self.known |= {node: np.float64(each) for node, each in (dates | {clock.paths: 0}).items()}
        self._by_member = {
            **dict(zip(step.terms, members.policies.terms, strict=True)),
            **{step.state[route]: values for route, values in members.state.sure.items()},
            clock.years: members.years,
            clock.basis: members.policies.basis_of,
            clock.periods_left: members.lasts - now.number,
        }
        self._random = {step.state[route]: place for place, route in enumerate(members.state.random)}

    def given(self, node: int) -> Any:
        members = self._members
        if node in self._by_member:
            return self._by_member[node][self._rows].astype(float, copy=False)
        if node in self._random:
            return members.state.rows[self._rows, self._random[node], : members.state.paths]
        if key := self._step.fixed_keys.get(node):
            if key not in members.offsets:
                members.offsets[key] = offsets_of(key, members.policies)
            return members.offsets[key][self._rows]
        return self._arrays.get(node)


class RecordedCall(StepRecorder):
    """The variants of one call.

    Attributes:
        arrays: The rows of paths that the pool has worked out, by the inputs that stand for them.
    """

    def __init__(
        self, call: MemberCall, family: Family, lessons: Lessons, changes: RateChanges, members: MemberValues, now: Now
    ) -> None:
        self.step = RecordedStep(terms=len(family.terms), per_year=members.per_year, tally=None, lessons=lessons)
        super().__init__(self.step, family, lessons, changes)
        self._call = call
        self.members = members
        self.now = now
        self.arrays: dict[int, Array] = {}
        state, policies = members.state, members.policies
        if len(state.sure) + len(state.random) < len(lessons.state):
            self.record_opening(policies.contracts[0], policies.terms[:, 0])
        today = self.values_of(np.arange(len(policies)))
        state.take_in(lessons.state, lessons.random, lambda route: today[self.step.opening[route]])

    def values_of(self, rows: Array) -> WithLookUps:
        """Return what works nodes out for some members."""
        return _OfSome(self, rows)

    def variant_of(self, rows: Array) -> tuple[Variant, Array]:
        """Record the first of some members. Return its variant, and all of them that take it."""
        variant = self.record(*self.members.policies.one(int(rows[0])), self.values_of(rows[:1]))
        if isinstance(variant, str):
            raise NotRecordable(variant)
        if variant.assumed:
            raise NotRecordable("it tests all paths, as a guard against an error does, and a table by a random field")
        values, takes_it = self.values_of(rows), np.ones(len(rows), dtype=bool)
        for node, value in variant.conditions.items():
            takes_it &= values[node] == value
        return variant, rows[takes_it]

    def _taken(self, recorder: Recorder, kind: type, position: Mapping[str, Any], period: Period) -> Mapping[str, Any]:
        recorder.take_arrays_of_paths(self.members.state.paths, self.arrays)

        def on_the_paths(value: Any) -> Any:
            is_a_row = isinstance(value, np.ndarray) and value.shape == (self.members.state.paths,)
            return StandIn(recorder, 0).lift(value).unchanging() if is_a_row else value

        if self._call.amounts is None:
            period._declared = {name: on_the_paths(each) for name, each in self._call.declared.items()}
            return super()._taken(recorder, kind, position, period)
        for place, amount in enumerate(self._call.amounts(put_together(kind, position))):
            period.pay(str(place), on_the_paths(amount))
        return {}

    def _deflated(self, recorder: Recorder, surroundings: RecordedSurroundings, payment: Payment) -> Deflated:
        """A pool needs its members' payments as they are."""
        node = recorder.graph.apply(np.multiply, node_of(recorder, payment.amount), node_of(recorder, payment.share))
        return Deflated(payment.label, payment.in_advance, node)
