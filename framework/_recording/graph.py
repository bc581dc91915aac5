"""The operations of a payoff, one number at a time.

A node is a constant, an input, or a NumPy function of one or two earlier nodes. What it varies with decides how often
it is worked out:

| Varies with | Example | Is worked out |
|---|---|---|
| Nothing | `1 / 12` | While recording |
| `POLICY` | `self.fee / 12`, a chance of survival | For many policies at once, by NumPy |
| `PATH` | The fund's growth in a month | Once for all the policies, by the compiled loop |
| Both | The account | For each policy and path, by the compiled loop |
"""

from collections.abc import Callable, Container, Iterable, Mapping
from typing import Any, NoReturn, TypeAlias

import numpy as np

from framework._core.arrays import Array

Operation: TypeAlias = Callable[..., Any]

POLICY, PATH = 1, 2
NO_NODE = -1
MOST_NODES = 100_000


class NotRecordable(BaseException):
    """The payoff must run on plain arrays, for the reason given. It is no `Exception`, which a payoff might catch."""


def kept_if(value: Array, condition: Array) -> Array:
    """Return the value where the condition is 1, and 0 elsewhere."""
    return np.where(condition, value, 0.0)


def kept_unless(value: Array, condition: Array) -> Array:
    """Return the value where the condition is 0, and 0 elsewhere."""
    return np.where(condition, 0.0, value)


Node: TypeAlias = tuple[Operation | None, int, int]
"""An operation and the nodes that it takes. An input or a constant has no operation."""

_LEAF: Node = (None, NO_NODE, NO_NODE)


class Graph:
    """Nodes in the order in which they were made, so that each comes after those that it takes.

    Attributes:
        nodes: The nodes. One that is asked for twice is made once.
        varies: For each, `POLICY`, `PATH`, their sum, or 0 for a constant.
        constants: The value of each constant.
        refusal: Why the payoff must run on plain arrays, once it has done something that cannot be followed.
    """

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self.varies: list[int] = []
        self.constants: dict[int, float] = {}
        self.limit = MOST_NODES
        self.refusal: str | None = None
        self._made: dict[object, int] = {}
        self.zero = self.constant(0.0)
        self.one = self.constant(1.0)

    def refuse(self, reason: str) -> NoReturn:
        """End the run. The reason is kept too, since the payoff or NumPy may catch the error on its way."""
        self.refusal = self.refusal or reason
        raise NotRecordable(reason)

    def input(self, varies: int) -> int:
        """Return a new node whose values will be given."""
        self.nodes.append(_LEAF)
        self.varies.append(varies)
        return len(self.nodes) - 1

    def constant(self, value: float) -> int:
        """Return the node of a number."""
        node = self._made.get(value)
        if node is None:
            node = self._made[value] = self.input(0)
            self.constants[node] = float(value)
        return node

    def apply(self, operation: Operation, first: int, second: int = NO_NODE) -> int:
        """Return the node of an operation on one or two others."""
        key = (operation, first, second)
        node = self._made.get(key)
        if node is not None:
            return node
        varies = self.varies[first] if second == NO_NODE else self.varies[first] | self.varies[second]
        if not varies:
            operands = [self.constants[each] for each in (first, second) if each != NO_NODE]
            return self.constant(float(operation(*operands)))
        if first <= self.one or NO_NODE < second <= self.one:
            node = self._without_work(operation, first, second)
            if node is not None:
                return node
        node = self._made[key] = len(self.nodes)
        if node > self.limit:
            self.refuse(f"it takes over {MOST_NODES:,} steps a path, which whole arrays do sooner")
        self.nodes.append(key)
        self.varies.append(varies)
        return node

    def _without_work(self, operation: Operation, first: int, second: int) -> int | None:
        """Return the result of an operation on 0 or 1, if it is one of the operands."""
        if operation is np.add and self.zero in (first, second):
            return first if second == self.zero else second
        if operation is np.multiply and self.one in (first, second):
            return first if second == self.one else second
        if (operation is np.subtract and second == self.zero) or (operation is np.divide and second == self.one):
            return first
        if operation in (kept_if, kept_unless) and first == self.zero:
            return self.zero
        if operation in (kept_if, kept_unless) and second in (self.zero, self.one):
            return first if (second == self.one) == (operation is kept_if) else self.zero
        return None

    def needed_for(self, wanted: Iterable[int], given: Container[int] = ()) -> list[int]:
        """Return in order the wanted nodes and all that they take, going no further back than those given."""
        nodes = self.nodes
        found = {NO_NODE}
        waiting = list(wanted)
        for node in waiting:
            if node not in found and node not in given:
                found.add(node)
                waiting += nodes[node][1:]
        return sorted(found)[1:]


class Steps:
    """Some of a graph's nodes, which NumPy works out from the values of inputs.

    Attributes:
        inputs: The inputs that they take, besides any that were `given`.
    """

    def __init__(self, graph: Graph, wanted: Iterable[int], given: Container[int] = ()) -> None:
        needed = graph.needed_for(wanted, given)
        computed = [node for node in needed if graph.nodes[node][0] is not None]
        self._constants = {node: np.float64(graph.constants[node]) for node in needed if not graph.varies[node]}
        self._operations = [graph.nodes[node][0] for node in computed]
        self._nodes = np.array([(node, *graph.nodes[node][1:]) for node in computed], np.int32).reshape(-1, 3)
        self.inputs = [node for node in needed if graph.nodes[node][0] is None and graph.varies[node]]

    def __len__(self) -> int:
        return len(self._nodes)

    def constant(self, node: int) -> float:
        """Return the value of a node that is a constant."""
        return float(self._constants[node])

    @property
    def computed(self) -> list[int]:
        """The nodes that are worked out."""
        return list(self._nodes[:, 0].tolist())

    def __call__(self, inputs: Mapping[int, Any]) -> dict[int, Any]:
        """Return the values of the inputs and of every step, by node. Truth is 1 and falsehood 0."""
        values = {**self._constants, **inputs}
        with np.errstate(all="ignore"):
            for operation, (node, first, second) in zip(self._operations, self._nodes.tolist(), strict=True):
                operands = (values[first],) if second == NO_NODE else (values[first], values[second])
                value = operation(*operands)  # type: ignore[misc]
                values[node] = value if value.dtype == float else value.astype(float)
        return values
