"""Every period of some policies as one long array: the variant of each, and whatever is the same on all paths."""

import functools
import operator
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from framework._compiler.evaluation import Evaluator
from framework._compiler.graph import COUNT, PATH, PERIOD, POLICY, Graph, row_at
from framework._core.arrays import Array, distinct_rows
from framework._payoff.assuming import field_of
from framework._payoff.basis import Basis, columns_of
from framework._payoff.position import duration_of
from framework._payoff.scenario import Futures
from framework._payoff.timetable import Timetable, term_for_life
from framework._recording.policies import Policies
from framework._recording.steps.look_ups import LookUp, and_then
from framework._recording.steps.surroundings import FixedKey
from framework._recording.steps.variants import Fork, RecordedStep, Variant

_FEW_BRANCHES = 4


def years_and_waits(contracts: Sequence[Any] | Array) -> tuple[Array, Array]:
    """Return the years from today until each policy ends, and until it begins."""
    years = np.array(list(map(operator.attrgetter("term"), contracts)), dtype=float)
    for_life = np.flatnonzero(np.isnan(years))
    years[for_life] = term_for_life(np.array([contracts[row].age for row in for_life.tolist()], dtype=float))
    may_be_taken = any(hasattr(kind, "_taken_terms") for kind in set(map(type, contracts)))
    durations = map(duration_of if may_be_taken else operator.attrgetter("duration"), contracts)
    return years, np.maximum(-np.fromiter(durations, float, len(years)), 0)


class WithLookUps(Evaluator):
    """What is the same on all paths is a vector, and what is random has a row of paths for each of its entries."""

    source: Futures

    def __init__(self, graph: Graph, bases: Sequence[Basis], models_tried: set[int]) -> None:
        super().__init__(graph)
        self.bases = bases
        self.models_tried = models_tried

    def worked_out(self, node: int, operands: list[Any]) -> Any:
        operation = self.graph[node][0]
        if isinstance(operation, LookUp):
            return operation.answer(self, *np.broadcast_arrays(*map(np.atleast_1d, and_then(*operands))))
        if self.graph.varies[node] & PATH and operation not in (and_then, row_at):
            operands = [each[:, None] if np.ndim(each) == 1 else each for each in operands]
        return super().worked_out(node, operands)


class _WithKeys(WithLookUps):
    """Finds each policy's key in a table when that is first asked for."""

    def __init__(self, step: RecordedStep, policies: Policies, models_tried: set[int]) -> None:
        super().__init__(step.graph, policies.bases, models_tried)
        self._keys = step.fixed_keys
        self._policies = policies

    def given(self, node: int) -> Any:
        return offsets_of(self._keys[node], self._policies) if node in self._keys else None


def offsets_of(key: FixedKey, policies: Policies) -> Array:
    """Return each policy's offset along an axis of a table."""
    axis, lacking = key.axis, object()
    if key.is_field:
        return axis.offsets_of([field_of(contract, axis.name) for contract in policies.contracts])
    by_basis = axis.offsets_of([columns_of(basis).get(axis.name, lacking) for basis in policies.bases])
    return np.asarray(by_basis[policies.basis_of])


class SteppedPolicies:
    """Some policies, and all that varies only by policy, by span of time or by the number of periods left."""

    def __init__(self, step: RecordedStep, policies: Policies) -> None:
        self.step = step
        self.policies = policies
        self.years, self._waits = years_and_waits(policies.contracts)
        self.timetable = timetable = Timetable(self.years, self._waits, step.per_year)
        self.models_tried: set[int] = set()

        clock = step.clock
        self.by_policy = _WithKeys(step, policies, self.models_tried)
        self.by_span, self.by_count = (WithLookUps(step.graph, policies.bases, self.models_tried) for _ in range(2))
        self.by_policy.known |= dict(zip(step.terms, policies.terms, strict=True))
        self.by_policy.known |= {clock.years: self.years, clock.basis: policies.basis_of.astype(float)}
        self.by_span.known |= {clock.start: timetable.starts, clock.end: timetable.ends}
        self.by_span.known |= {clock.length: timetable.lengths, clock.is_whole: timetable.is_whole.astype(float)}
        self.by_count.known[clock.periods_left] = np.arange(timetable.counts.max(), dtype=float)

    def speakers(self, rows: Array, inputs: set[int]) -> tuple[Array, Array]:
        """Return one member of each set that agree in their dates and in some inputs, and the set of each row."""
        columns = [self.years, self._waits, *(self.by_policy[node] for node in sorted(inputs))]
        firsts, set_of = distinct_rows([column[rows] for column in columns])
        order = firsts.argsort()
        return rows[firsts[order]], order.argsort()[set_of]


class Periods(WithLookUps):
    """The values of nodes in some periods of a walk, or with `slice(None)` in all of them."""

    def __init__(self, walk: "Walk", periods: Array | slice, source: Futures | None = None) -> None:
        super().__init__(walk.step.graph, walk.members.policies.bases, walk.members.models_tried)
        self._walk = walk
        self._periods = periods
        self.known[walk.step.clock.paths] = np.float64(0)
        if source is not None:
            self.source = source

    def given(self, node: int) -> Any:
        walk, varies = self._walk, self.graph.varies[node]
        if node in walk.by_period:
            return walk.by_period[node][self._periods]
        if node in walk.step.left_to_the_loop:
            self.graph.refuse("it needs what it carries as a plain number")
        if varies not in (POLICY, PERIOD, COUNT) or self.graph[node][0] is and_then:
            return None
        if varies == PERIOD:
            return walk.members.by_span[node].take(self._spans)
        if varies == COUNT:
            return walk.members.by_count[node].take(walk.periods_left[self._periods])
        if isinstance(self._periods, slice):
            return np.repeat(walk.members.by_policy[node][walk.rows], walk.counts)
        return walk.members.by_policy[node].take(walk.policy_of[self._periods])

    @functools.cached_property
    def _spans(self) -> Array:
        return self._walk.span_of[self._periods]

    def without_paths(self) -> Evaluator:
        """Return what works the same nodes out again, and meanwhile keeps neither the walk nor any row of paths."""
        again = WithLookUps(self.graph, self.bases, self.models_tried)
        again.source = self.source
        is_kept = {
            node: not self.graph.varies[node] & PATH or node == self._walk.step.clock.paths for node in self.known
        }
        again.known = {node: value for node, value in self.known.items() if is_kept[node]}
        return again


class Walk:
    """The periods of some of the members, policy by policy and in order.

    Args:
        rows: Which members, in rising order.
        only: Just some periods, as the policy of each and the number of periods that follow it.

    Attributes:
        firsts: The first period of each policy, and then the number of periods.
        by_period: The values of some nodes in every period.
        by_variant: The periods that take each variant, once they are sorted.
        stranded: Why the step cannot be recorded, for each member for which that is so.
    """

    def __init__(self, members: SteppedPolicies, rows: Array, only: tuple[Array, Array] | None = None) -> None:
        self.step = members.step
        self.members = members
        self.rows = rows
        self.counts = (members.timetable.counts if only is None else np.bincount(only[0]))[rows]
        self.firsts = np.append(0, np.cumsum(self.counts))
        self._only = None if only is None else only[1][np.isin(only[0], rows)]
        self.by_period: dict[int, Array] = {}
        self.by_variant: dict[Variant, Array] = {}
        self.stranded: dict[int, str] = {}

    @functools.cached_property
    def policy_of(self) -> Array:
        """The member that each period belongs to."""
        return np.repeat(self.rows, self.counts)

    @functools.cached_property
    def periods_left(self) -> Array:
        """The number of periods that follow each."""
        if self._only is not None:
            return self._only
        return np.asarray(np.repeat(self.firsts[1:] - 1, self.counts) - np.arange(self.firsts[-1]))

    @functools.cached_property
    def span_of(self) -> Array:
        """The span of time of each period."""
        timetable = self.members.timetable
        return timetable.all_spans(self.rows) if self._only is None else timetable.spans(self.policy_of, self._only)

    def sort(self, record: Callable[[int], None] | None = None) -> "Walk":
        """Find the variant of every period. `record` is given a period whose variant is missing, and must add it."""
        step = self.step
        sure = step.sure_state
        for route, node in sure.items():
            self.by_period[node] = np.zeros(len(self.policy_of))
            self.by_period[node][self.firsts[:-1]] = Periods(self, self.firsts[:-1])[step.opening[route]]

        is_last = np.zeros(len(self.policy_of), dtype=bool)
        is_last[self.firsts[1:] - 1] = True

        found: dict[Variant, list[Array]] = {}
        for periods in self._in_turn() if sure else [np.arange(len(self.policy_of))]:
            for outcome, some in self._outcomes(step.root, periods, record):
                if isinstance(outcome, str):
                    self.stranded = dict.fromkeys(np.unique(self.policy_of[some]).tolist(), outcome) | self.stranded
                    continue
                found.setdefault(outcome, []).append(some)
                if sure:
                    going_on = some[~is_last[some]]
                    values = Periods(self, going_on)
                    for route, node in sure.items() if len(going_on) else ():
                        self.by_period[node][going_on + 1] = values[outcome.state[route]]
        self.by_variant = {variant: np.concatenate(each) for variant, each in found.items()}
        return self

    def _in_turn(self) -> Iterator[Array]:
        """Yield the first period of each policy, then the second, and so on."""
        for taken in range(self.counts.max()):
            going = self.counts > taken
            if self.stranded:
                going &= ~np.isin(self.rows, list(self.stranded))
            if going.any():
                yield self.firsts[:-1][going] + taken

    def _outcomes(
        self, root: Fork, periods: Array, record: Callable[[int], None] | None
    ) -> Iterator[tuple[Variant | str, Array]]:
        waiting: list[tuple[Fork | Variant | str, Array]] = [(root, periods)]
        while waiting:
            fork, periods = waiting.pop()
            if not isinstance(fork, Fork):
                yield fork, periods
                continue
            are_all = len(periods) == len(self.policy_of)
            values = Periods(self, slice(None) if are_all else periods)[fork.node]
            for value, some in _split(periods, values):
                if value not in fork.branches and record is not None and value == value:
                    record(int(some[0]))
                waiting.append((fork.branches.get(value, "a number that it needs is not finite"), some))


def _split(periods: Array, values: Array) -> Iterator[tuple[float, Array]]:
    """Yield each value of a condition, with the periods that have it."""
    if not values.ndim:
        yield float(values), periods
        return
    for _ in range(_FEW_BRANCHES):
        value = float(values[0])
        same = values == value if value == value else np.isnan(values)
        if same.all():
            yield value, periods
            return
        yield value, periods[same]
        periods, values = periods[~same], values[~same]
    distinct, which = np.unique(values, return_inverse=True)
    groups = np.split(periods[which.argsort(kind="stable")], np.cumsum(np.bincount(which))[:-1])
    yield from zip(distinct.tolist(), groups, strict=True)
