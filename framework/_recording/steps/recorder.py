"""Recording one variant of a step.

The fields that a step changes are its state. They are found as it returns them, and the recording then starts afresh.
One that never turns random is given to the step as a number, just as in plain Python. The compiled loop carries it even
so, unless the step needs its value for an `if` or a look-up. Then it is worked out beforehand, period by period.
"""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from framework._compiler.evaluation import Evaluator
from framework._compiler.graph import PATH, NotRecordable
from framework._core.arrays import Array
from framework._payoff.basis import Basis
from framework._payoff.parts import Route, leaves_of, name_of, with_leaves
from framework._payoff.period import Payment, Period, RateChanges, shape_of_quantity
from framework._payoff.periodic import IN_FORCE
from framework._payoff.position import moved_on, position_today
from framework._payoff.stepping import take_step
from framework._recording.attempt import RecordAgain, attempt
from framework._recording.families import Family
from framework._recording.steps.look_ups import LookUp, Price, WorthOfOne
from framework._recording.steps.surroundings import RecordedSurroundings, number
from framework._recording.steps.variants import IN_FORCE_ROUTE, Deflated, Lessons, RecordedStep, Variant
from framework._tracing.entries import FLOAT, MIXES_PATHS, TRUTH, WHOLE
from framework._tracing.recorder import Recorder
from framework._tracing.stand_in import StandIn

_WIDER = [TRUTH, WHOLE, FLOAT]


class StepRecorder:
    """Records the step of one family. It raises `RecordAgain` when it learns something, and is then of no more use."""

    def __init__(self, step: RecordedStep, family: Family, lessons: Lessons, changes: RateChanges) -> None:
        self._step = step
        self._family = family
        self._lessons = lessons
        self._changes = changes

    def record_opening(self, contract: Any, terms: Array) -> None:
        """Find the state today, given any member and the values of its terms."""

        def run(recorder: Recorder) -> dict[Route, int]:
            today = self._family.with_stand_ins(contract, self._step.terms, recorder)
            leaves = dict(leaves_of({**position_today(today), IN_FORCE: 1.0}))
            return {route: node_of(recorder, leaves[route]) for route in self._step.state}

        values = Evaluator(self._step.graph)
        values.known.update(zip(self._step.terms, terms, strict=True))
        conditions: dict[int, float] = {}
        self._step.opening = attempt(run, self._family, values, set(), conditions)
        if conditions:
            raise NotRecordable("what it carries today needs a term as a plain number")

    def record(self, contract: Any, basis: Basis, values: Evaluator) -> Variant | str:
        """Add the variant of one period of one member, given the values of the nodes then. Return it, or why not."""
        lessons, conditions = self._lessons, dict[int, float]()
        before = dict(lessons.state), set(lessons.random)
        self._step.graph.asked_for = {}
        try:
            run = functools.partial(self._run, contract=contract, basis=basis)
            outcome: Variant | str = attempt(run, self._family, values, lessons.plain, conditions)
        except NotRecordable as refusal:
            outcome = str(refusal)
        if before != (lessons.state, lessons.random):
            raise RecordAgain
        if self._step.left_to_the_loop and (isinstance(outcome, str) or not self._step.loop_can_carry(outcome)):
            lessons.beforehand = True
            raise RecordAgain
        self._step.add(conditions, outcome)
        return outcome

    def _run(self, recorder: Recorder, *, contract: Any, basis: Basis) -> Variant:
        step, clock = self._step, self._step.clock
        today = self._family.with_stand_ins(contract, step.terms, recorder)
        changing = {route[0] for route in step.state}
        surroundings = RecordedSurroundings(
            recorder, clock, basis, age=today.age, per_year=step.per_year, changing=changing, node_of=step.node_of
        )

        def as_it_begins(route: Route, leaf: Any) -> Any:
            return self._state(recorder, route) if route in step.state else leaf

        position = {
            name: with_leaves(value, as_it_begins, (name,)) if name in changing else value
            for name, value in position_today(today).items()
        }
        for name, years in moved_on(today, number(recorder, clock.years), number(recorder, clock.start)).items():
            position[name] = years.item().handed_over(name)
        surroundings.older_age = position["age"]

        in_force = self._state(recorder, IN_FORCE_ROUTE)
        owner = type(contract).__name__
        period = Period(surroundings, owner=owner, per_year=step.per_year, in_force=in_force, changes=self._changes)
        changes = {**self._taken(recorder, type(contract), position, period), IN_FORCE: period._in_force}
        if recorder.doubtful:
            recorder.refuse("it does something that is usually a mistake")
        position[IN_FORCE] = in_force
        state = dict(step.state)
        for name, value in changes.items():
            state |= self._changed(recorder, name, position[name], value)
        return Variant(
            conditions=recorder.conditions,
            payments=[self._deflated(recorder, surroundings, payment) for payment in period._payments],
            state=state,
            worked_out=list(step.graph.asked_for),
            assumed=recorder.assumed,
            grown=frozenset(surroundings.grown),
            read_basis=surroundings.whole.read_basis,
            read_a_price=surroundings.whole.read_a_price,
            bond_indices=surroundings.whole.bond_indices,
        )

    def _taken(self, recorder: Recorder, kind: type, position: Mapping[str, Any], period: Period) -> Mapping[str, Any]:
        return take_step(kind, position, period)

    def _state(self, recorder: Recorder, route: Route) -> Any:
        """Return the stand-in for a part of the state."""
        node, dtype = self._step.state[route], self._lessons.state[route]
        if not recorder.graph.varies[node] & PATH:
            return number(recorder, node, dtype).handed_over(("state", route))
        return StandIn(recorder, 2 * node + np.arange(2), TRUTH if dtype == TRUTH else FLOAT).unchanging()

    def _changed(self, recorder: Recorder, name: str, before: Any, after: Any) -> dict[Route, int]:
        """Return the node of each number in a field that the step has returned, and learn of any that is new."""
        olds, news = dict(leaves_of(before, (name,))), dict(leaves_of(after, (name,)))
        if olds.keys() != news.keys():
            recorder.refuse(f"its {name} changes its shape")
        are_all_numbers = all(map(_is_number, olds.values()))
        nodes = {}
        for route, new in news.items():
            old = olds[route]
            if new is old and not are_all_numbers:
                continue
            if not (_is_number(old) and _is_number(new)):
                if type(old) is str and type(new) is str and old == new:
                    continue
                recorder.refuse(f"its {name_of(route)} changes, and is not a number")
            lessons, nodes[route] = self._lessons, node_of(recorder, new)
            dtypes = [lessons.state.get(route) or _lifted(recorder, old).dtype, _lifted(recorder, new).dtype]
            lessons.state[route] = max(dtypes, key=_WIDER.index)
            if recorder.graph.varies[nodes[route]] & PATH:
                lessons.random.add(route)
        return nodes

    def _deflated(self, recorder: Recorder, surroundings: RecordedSurroundings, payment: Payment) -> Deflated:
        step, graph = self._step, recorder.graph
        amount, share = node_of(recorder, payment.amount), node_of(recorder, payment.share)
        if payment.in_advance and any(self._is_known_later(node) for node in graph.behind([amount, share])):
            recorder.refuse(f"its {payment.label!r} is paid in advance, and may depend on the end of the period")
        date = number(recorder, step.clock.start if payment.in_advance else step.clock.end)
        look_up: LookUp = Price("deflator")
        if step.tally is not None and step.tally.restates(payment.label):
            look_up = WorthOfOne(step.tally, payment.in_advance)
        worth = node_of(recorder, surroundings.whole.looked_up(look_up, step.clock.paths, date))
        node = graph.apply(np.multiply, amount, graph.apply(np.multiply, share, worth))
        return Deflated(payment.label, payment.in_advance, node)

    def _is_known_later(self, node: int) -> bool:
        """Say whether a node is a random look-up, unless it is a price at the period's start."""
        graph = self._step.graph
        look_up = graph[node][0]
        if not (isinstance(look_up, LookUp) and graph.varies[node] & PATH):
            return False
        return not (isinstance(look_up, Price) and look_up.known_at(graph, node) == self._step.clock.start)


def _is_number(value: Any) -> bool:
    shape = shape_of_quantity(value)
    return shape == () or (type(value) is StandIn and shape in ((1,), (2,)))


def _lifted(recorder: Recorder, value: Any) -> Any:
    return StandIn(recorder, 0).lift(value)


def node_of(recorder: Recorder, value: Any) -> int:
    """Return the node of a number, or of one on each path."""
    row = _lifted(recorder, value).astype(float, copy=False).as_row()
    if row is None:
        recorder.refuse(MIXES_PATHS)
    return int(row[0])
