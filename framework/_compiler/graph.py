"""The operations of a payoff, one number at a time.

A node is a constant, an input, or a NumPy function of one or two earlier nodes. What it varies with decides how often
it is worked out:

| Varies with | Example | Is worked out |
|---|---|---|
| Nothing | `1 / 12` | While recording |
| `POLICY` | `self.fee / 12`, a chance of survival | Once for each policy |
| `PATH` | The fund's growth in a month | Once for each path |
| Both | The account | For each policy on each path |

A step is recorded for all periods at once, so its nodes may also vary with the dates of the `PERIOD`, and with the
`COUNT` of those that are left.
"""

import array
from collections.abc import Callable, Iterable
from typing import Any, NoReturn, TypeAlias

import numpy as np

from framework._core.arrays import Array

Operation: TypeAlias = Callable[..., Any]

POLICY, PERIOD, COUNT, PATH = 1, 2, 4, 8
OWN = POLICY | COUNT
"""What varies with either is a policy's own, and what does not is shared by all."""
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


def row_at(table: Array, place: Array) -> Array:
    """Return the row of a table at each of some whole places."""
    return np.asarray(table[np.ravel(place).astype(np.intp)])


class Graph:
    """Nodes in the order in which they were made, so that each comes after those that it takes.

    They are kept in columns that grow cheaply, one node at a time or many.

    Attributes:
        operations: The distinct operations. The first is None, for an input or a constant.
        kinds: For each node, the place of its operation among those.
        firsts: The node that each takes, or `NO_NODE`.
        seconds: The other, if it takes two.
        varies: The sum of any of `POLICY`, `PERIOD`, `COUNT` and `PATH`, or 0 for a constant.
        values: The value of each constant.
        powers: The base and the exponent of each node that is a whole power, worked out by products.
        refusal: Why the payoff must run on plain arrays, once it has done something that cannot be followed.
    """

    def __init__(self) -> None:
        self.operations: list[Operation | None] = [None]
        self.kinds = bytearray()
        self.firsts = array.array("i")
        self.seconds = array.array("i")
        self.varies = bytearray()
        self.values = array.array("d")
        self.powers: dict[int, tuple[int, float]] = {}
        self.limit = MOST_NODES
        self.refusal: str | None = None
        self._kind_of: dict[Operation | None, int] = {None: 0}
        self._applied: dict[int, int] = {}
        self._made: dict[object, Any] = {}
        self.zero = self.constant(0.0)
        self.one = self.constant(1.0)

    def __len__(self) -> int:
        return len(self.kinds)

    def __getitem__(self, node: int) -> tuple[Operation | None, int, int]:
        """Return a node's operation, and the two nodes that it takes."""
        return self.operations[self.kinds[node]], self.firsts[node], self.seconds[node]

    def operands(self, node: int) -> tuple[int, ...]:
        """Return the nodes that one takes."""
        first, second = self.firsts[node], self.seconds[node]
        return () if first == NO_NODE else (first,) if second == NO_NODE else (first, second)

    def behind(self, nodes: Iterable[int], goes_through: Callable[[int], object] = lambda node: True) -> list[int]:
        """Return some nodes and all that they take, in order. A test may say which nodes to go on through."""
        found = {NO_NODE}
        for node in (waiting := list(nodes)):
            if node not in found:
                found.add(node)
                if goes_through(node):
                    waiting += self.firsts[node], self.seconds[node]
        return sorted(found - {NO_NODE})

    def varies_of(self, nodes: Array) -> Array:
        """Return what each of some nodes varies with."""
        return np.asarray(np.frombuffer(self.varies, np.uint8)[nodes])

    def spread_over_paths(self, inputs: Iterable[int]) -> None:
        """Take some inputs, and all that is made of them, to vary by path."""
        for node in inputs:
            self.varies[node] |= PATH
        for node in range(len(self)):
            for operand in self.operands(node):
                self.varies[node] |= self.varies[operand] & PATH

    def refuse(self, reason: str) -> NoReturn:
        """End the run. The reason is kept too, since the payoff or NumPy may catch the error on its way."""
        self.refusal = self.refusal or reason
        raise NotRecordable(reason)

    # One node at a time. One that is asked for twice is made once.

    def constant(self, value: float) -> int:
        """Return the node of a number."""
        node: int | None = self._made.get(value)
        if node is None:
            node = self._made[value] = self._add(0, NO_NODE, NO_NODE, 0, value)
        return node

    def apply(self, operation: Operation, first: int, second: int = NO_NODE) -> int:
        """Return the node of an operation on one or two others."""
        kind = self._kind_of.get(operation) or self._kind(operation)
        key = (first << 32 | second + 1) << 8 | kind  # Unlike a tuple, it gives the garbage collector no work.
        node = self._applied.get(key)
        if node is not None:
            return node
        varies = self.varies[first] if second == NO_NODE else self.varies[first] | self.varies[second]
        if not varies:
            node = self.constant(float(operation(*(self.values[each] for each in (first, second) if each != NO_NODE))))
        elif first <= self.one or NO_NODE < second <= self.one:
            node = self._without_work(operation, first, second)
        if node is None:
            node = self._add(kind, first, second, varies, 0.0)
        self._applied[key] = node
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

    def _add(self, kind: int, first: int, second: int, varies: int, value: float) -> int:
        node = len(self.kinds)
        if node >= self.limit:
            self._refuse_as_too_long()
        self.kinds.append(kind)
        self.firsts.append(first)
        self.seconds.append(second)
        self.varies.append(varies)
        self.values.append(value)
        return node

    def _kind(self, operation: Operation | None) -> int:
        if operation not in self._kind_of:
            self._kind_of[operation] = len(self.operations)
            self.operations.append(operation)
        return self._kind_of[operation]

    def _refuse_as_too_long(self) -> NoReturn:
        self.refuse(f"it takes over {MOST_NODES:,} steps a path, which whole arrays do sooner")

    # Many at a time. Equal entries of one request get one node, and so does a request that is made twice.

    def inputs(self, varies: int, count: int) -> Array:
        """Return new nodes whose values will be given."""
        return self._add_many(None, count, NO_NODE, NO_NODE, varies, 0.0)

    def constants(self, values: Array) -> Array:
        """Return the nodes of a vector of numbers."""
        key = values.tobytes()
        if key not in self._made:
            distinct, places = np.unique(values, return_inverse=True)
            nodes = self._add_many(None, len(distinct), NO_NODE, NO_NODE, 0, distinct)
            self._made[key] = np.where(values == 0, self.zero, np.where(values == 1, self.one, nodes[places]))
        return np.asarray(self._made[key])

    def apply_to_each(self, operation: Operation, operands: Array) -> Array:
        """Return the nodes of an operation on others, given as (operands, entries)."""
        key = (operation, operands.tobytes())
        if key not in self._made:
            varies = np.bitwise_or.reduce(self.varies_of(operands))
            if not varies.any():
                return self.constants(operation(*np.frombuffer(self.values)[operands]).astype(float))
            nodes = self._made[key] = np.empty(len(varies), dtype=np.int64)
            simple = (varies == 0) | (operands <= self.one).any(axis=0)
            nodes[simple] = [self.apply(operation, *each) for each in operands[:, simple].T.tolist()]
            rest = operands[:, ~simple]
            _, distinct, places = np.unique(rest[0] * len(self) + rest[-1], return_index=True, return_inverse=True)
            seconds = rest[1, distinct] if len(rest) == 2 else NO_NODE
            made = self._add_many(operation, len(distinct), rest[0, distinct], seconds, varies[~simple][distinct], 0.0)
            nodes[~simple] = made[places]
        return np.asarray(self._made[key])

    def _add_many(
        self, operation: Operation | None, count: int, firsts: Any, seconds: Any, varies: Any, values: Any
    ) -> Array:
        start = len(self)
        if start + count > self.limit:
            self._refuse_as_too_long()
        self.kinds += bytes([self._kind(operation)]) * count
        self.firsts.frombytes(np.full(count, firsts, np.intc).tobytes())
        self.seconds.frombytes(np.full(count, seconds, np.intc).tobytes())
        self.varies += np.full(count, varies, np.uint8).tobytes()
        self.values.frombytes(np.full(count, values, float).tobytes())
        return np.arange(start, start + count)
