"""The backward pass, as more nodes of the same graph.

Going back from the payments, each node is given its adjoint: the change in value for a unit change in that node. One
pass so gives the derivative by every price that was read. It is right only for a payoff that has no jumps.
"""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from framework._compiler.graph import NO_NODE, PATH, Graph, Operation, kept_if, kept_unless
from framework._compiler.operations import OPERATIONS


class _SignedNode:
    """A node times 1 or -1, on which arithmetic makes more nodes. Keeping the sign apart saves many steps."""

    __slots__ = ("graph", "node", "sign")

    def __init__(self, graph: Graph, node: int, sign: int = 1) -> None:
        self.graph = graph
        self.node = node
        self.sign = sign

    @property
    def number(self) -> float | None:
        """Its value, if it is a constant."""
        return None if self.graph.varies[self.node] else self.sign * self.graph.values[self.node]

    def signed(self) -> int:
        """Return a node that has the sign in it."""
        return self.node if self.sign > 0 else self.graph.apply(np.multiply, self.node, self.graph.constant(-1.0))

    def _lifted(self, other: Any) -> "_SignedNode":
        return other if isinstance(other, _SignedNode) else _SignedNode(self.graph, self.graph.constant(other))

    def _of(self, operation: Operation, first: int, second: int = NO_NODE, sign: int = 1) -> "_SignedNode":
        return _SignedNode(self.graph, self.graph.apply(operation, first, second), sign)

    def __neg__(self) -> "_SignedNode":
        return _SignedNode(self.graph, self.node, -self.sign)

    def __add__(self, other: Any) -> "_SignedNode":
        other = self._lifted(other)
        return self._of(np.add if self.sign == other.sign else np.subtract, self.node, other.node, self.sign)

    def __sub__(self, other: Any) -> "_SignedNode":
        return self + -self._lifted(other)

    def __rsub__(self, other: float) -> "_SignedNode":
        return self._lifted(other) - self

    def __mul__(self, other: Any) -> "_SignedNode":
        other = self._lifted(other)
        return self._of(np.multiply, self.node, other.node, self.sign * other.sign)

    def __truediv__(self, other: "_SignedNode") -> "_SignedNode":
        return self._of(np.divide, self.node, other.node, self.sign * other.sign)

    def __rtruediv__(self, other: float) -> "_SignedNode":
        return self._lifted(other) / self

    def __pow__(self, other: "_SignedNode") -> "_SignedNode":
        return self._of(np.power, self.signed(), other.signed())

    def __lt__(self, other: "_SignedNode") -> "_SignedNode":
        return self._of(np.less, self.signed(), other.signed())

    def __array_ufunc__(self, function: np.ufunc, method: str, *operands: Any) -> "_SignedNode":
        return self._of(function, *(self._lifted(each).signed() for each in operands))

    def where(self, condition: "_SignedNode") -> "_SignedNode":
        return self._of(kept_if, self.node, condition.node, self.sign)

    def unless(self, condition: "_SignedNode") -> "_SignedNode":
        return self._of(kept_unless, self.node, condition.node, self.sign)


def backward(graph: Graph, seeds: Iterable[tuple[int, int]], through: list[int]) -> Iterator[tuple[int, int]]:
    """Yield (node, part of its adjoint) for the random nodes that are reached and are not themselves in `through`.

    `seeds` are (node, part of its adjoint) to start from, and `through` the operations to go back through, in order.
    """
    adjoints: dict[int, _SignedNode] = {}
    inside = set(through)

    def passed_to(node: int, change: _SignedNode) -> Iterator[tuple[int, int]]:
        if node in inside:
            adjoints[node] = adjoints[node] + change if node in adjoints else change
        elif graph.varies[node] & PATH:
            yield node, change.signed()

    for node, seed in seeds:
        yield from passed_to(node, _SignedNode(graph, seed))
    for node in reversed(through):
        if node in adjoints:
            for operand, change in _to_operands(graph, node, adjoints.pop(node)):
                yield from passed_to(operand, change)


def adjoints_of(graph: Graph, seeds: Iterable[tuple[int, int]], through: list[int]) -> dict[int, int]:
    """Return the whole adjoint of each node that `backward` yields."""
    adjoints: dict[int, int] = {}
    for node, part in backward(graph, seeds, through):
        adjoints[node] = graph.apply(np.add, adjoints.get(node, graph.zero), part)
    return adjoints


def _to_operands(graph: Graph, node: int, adjoint: _SignedNode) -> Iterator[tuple[int, _SignedNode]]:
    """Yield what a node's adjoint adds to that of each random operand, by the chain rule."""
    operation, first, second = graph[node]
    assert operation is not None
    operands = (first,) if second == NO_NODE else (first, second)
    formulas = [_SignedNode(graph, each) for each in (*operands, node)]
    for operand, derivative in zip(operands, OPERATIONS[operation].derivatives, strict=True):
        if derivative and graph.varies[operand] & PATH:
            yield operand, derivative(adjoint, *formulas)
