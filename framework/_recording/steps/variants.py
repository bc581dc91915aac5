"""A recorded step: one variant for each way in which its `if`s go, all in one graph."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np

from framework._compiler.graph import NO_NODE, PATH, PERIOD, POLICY, Graph, NotRecordable, Operation
from framework._compiler.operations import OPERATIONS
from framework._market.market import Market, bond_index_of
from framework._payoff.parts import Route
from framework._payoff.periodic import IN_FORCE
from framework._payoff.tally import Tally
from framework._recording.steps.look_ups import LookUp
from framework._recording.steps.surroundings import Clock, FixedKey
from framework._tracing.entries import FLOAT

IN_FORCE_ROUTE: Route = (IN_FORCE,)


@attrs.define
class Lessons:
    """What earlier attempts to record a family have shown.

    Attributes:
        state: The widest type that each changing number has had, by its route.
        random: Those of them that have been seen to differ by path.
        beforehand: Whether the rest must be worked out before the loop runs.
        plain: The values that the step needs as plain numbers.
    """

    state: dict[Route, np.dtype[Any]] = attrs.Factory(lambda: {IN_FORCE_ROUTE: FLOAT})
    random: set[Route] = attrs.Factory(set)
    beforehand: bool = False
    plain: set[Hashable] = attrs.Factory(set)


class Deflated(NamedTuple):
    """A payment's worth today, as a node."""

    label: str
    in_advance: bool
    node: int


@attrs.frozen(kw_only=True, eq=False)
class Variant:
    """What a step does in the periods for which some conditions hold.

    Attributes:
        conditions: The value of each node that it used as a plain number, in order.
        state: The node that each part of the state becomes.
        worked_out: Every node that it asked for, needed or not.
        assumed: Random truths that must hold, or else it raises an error.
        grown: The names of the prices whose growth it asked for.
        bond_indices: For each tenor of `bond_growth`, the market's name for the price that gave it.
    """

    conditions: Mapping[int, float]
    payments: Sequence[Deflated]
    state: Mapping[Route, int]
    worked_out: Sequence[int]
    assumed: Sequence[int]
    grown: frozenset[str]
    read_basis: bool
    read_a_price: bool
    bond_indices: Mapping[float, str | None]

    def holds_in(self, market: Market) -> bool:
        """Say whether the step would do the same in another market than the one in which it was recorded."""
        has_same_indices = all(bond_index_of(market, tenor) == name for tenor, name in self.bond_indices.items())
        return has_same_indices and not self.read_basis


@attrs.frozen(eq=False)
class Fork:
    """A condition, and what follows from each value that it has been seen to take.

    That is a further fork, a variant, or the reason why the step cannot be recorded there.
    """

    node: int
    branches: dict[float, "Fork | Variant | str"] = attrs.Factory(dict)


class _LoggedGraph(Graph):
    """Lists the nodes that are asked for, since an earlier variant may have made them."""

    def __init__(self) -> None:
        self.asked_for: dict[int, None] = {}
        super().__init__()

    def apply(self, operation: Operation, first: int, second: int = NO_NODE) -> int:
        node = super().apply(operation, first, second)
        self.asked_for[node] = None
        return node


class RecordedStep:
    """The variants of a step so far.

    Attributes:
        terms: The node of each of the family's terms.
        state: That of each part of the state, as a period begins.
        sure_state: Those of them that are worked out with NumPy.
        left_to_the_loop: Those that are not, though they are the same on all paths.
        opening: That of its value today.
        fixed_keys: The key of a table that each of some inputs stands for.
        root: Leads to the variant of any period.
    """

    def __init__(self, *, terms: int, per_year: int, tally: Tally | None, lessons: Lessons) -> None:
        self.per_year = per_year
        self.tally = tally
        self.graph = graph = _LoggedGraph()
        self.clock = Clock.of(graph)
        self.terms: list[int] = graph.inputs(POLICY, terms).tolist()
        varies = {route: POLICY | PERIOD | PATH * (route in lessons.random) for route in lessons.state}
        self.state = {route: int(graph.inputs(each, 1)[0]) for route, each in varies.items()}
        sure = {route: node for route, node in self.state.items() if route not in lessons.random}
        self.sure_state = sure if lessons.beforehand else {}
        self.left_to_the_loop = set() if lessons.beforehand else set(sure.values())
        self.opening: dict[Route, int] = {}
        self.fixed_keys: dict[int, FixedKey] = {}
        self.variants: list[Variant] = []
        self.root = Fork(graph.one)
        self._decisive: set[int] = set()

    def node_of(self, key: FixedKey) -> int:
        """Return the input that stands for a key of a table."""
        if key not in self.fixed_keys.values():
            self.fixed_keys[int(self.graph.inputs(POLICY, 1)[0])] = key
        return next(node for node, each in self.fixed_keys.items() if each == key)

    def add(self, conditions: Mapping[int, float], outcome: Variant | str) -> None:
        """Put an outcome where some conditions lead."""
        self._decisive.update(conditions)
        fork, value = self.root, 1.0
        for node, next_value in conditions.items():
            following = fork.branches.setdefault(value, Fork(node))
            if not isinstance(following, Fork) or following.node != node:
                raise NotRecordable("it changes from run to run")
            fork, value = following, next_value
        if value in fork.branches or value != value:
            raise NotRecordable("it changes from run to run, or needs a plain number that is not finite")
        fork.branches[value] = outcome
        if isinstance(outcome, Variant):
            self.variants.append(outcome)
            look_ups = [(node, self.graph[node][0]) for node in outcome.worked_out if self.graph.varies[node] & PATH]
            self._decisive |= {each.known_at(self.graph, node) for node, each in look_ups if isinstance(each, LookUp)}

    def loop_can_carry(self, variant: Variant) -> bool:
        """Say whether the loop has all the operations that a variant applies to the state that is left to it."""
        graph, following = self.graph, set(self.left_to_the_loop)
        for node in graph.behind(variant.worked_out):
            if not following.isdisjoint(graph.operands(node)):
                if graph[node][0] not in OPERATIONS:
                    return False
                following.add(node)
        return True

    def finish(self) -> None:
        """Hand the loop what is left to it, once every variant is recorded."""
        self.graph.spread_over_paths(self.left_to_the_loop)
        self.left_to_the_loop = set()

    def behind(self, nodes: Sequence[int]) -> list[int]:
        """Return some nodes, and all that they take in this period or in an earlier one."""
        found: set[int] = set()
        while nodes:
            new = set(self.graph.behind(nodes)) - found
            found |= new
            routes = [route for route, node in self.state.items() if node in new]
            nodes = [self.opening[route] for route in routes]
            nodes += [variant.state[route] for route in routes for variant in self.variants]
        return sorted(found)

    def inputs_looked_at(self, besides: Iterable[int] = ()) -> set[int]:
        """Return the inputs by policy that decide a period's variant, its dates, and some other nodes."""
        return {*self.terms, *self.fixed_keys, self.clock.basis}.intersection(self.behind([*self._decisive, *besides]))
