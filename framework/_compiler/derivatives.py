"""The backward pass, as more nodes of the same graph.

Going back from the payments, each node is given its adjoint: the change in value for a unit change in that node. One
pass so gives the derivative by every price that was read. It is right only for
a payoff that has no jumps.
"""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from framework._compiler.graph import NO_NODE, PATH, Graph, kept_if, kept_unless


class Change(NamedTuple):
    """A node times 1 or -1. Keeping the sign apart saves a step for each subtraction."""

    node: int
    sign: int = 1


def backward(graph: Graph, seeds: Iterable[tuple[int, int]], through: list[int]) -> Iterator[tuple[int, int]]:
    """Yield (node, part of its adjoint) for the random nodes that are reached and are not themselves in `through`.

    `seeds` are (node, part of its adjoint) to start from, and `through` the operations to go back through, in order.
    """
    adjoints: dict[int, Change] = {}
    inside = set(through)

    def passed_to(node: int, change: Change) -> Iterator[tuple[int, int]]:
        if node in inside:
            adjoints[node] = _sum(graph, adjoints[node], change) if node in adjoints else change
        elif graph.varies[node] & PATH:
            yield node, change.node if change.sign > 0 else graph.apply(np.multiply, change.node, graph.constant(-1.0))

    for node, seed in seeds:
        yield from passed_to(node, Change(seed))
    for node in reversed(through):
        if node in adjoints:
            for operand, change in _to_operands(graph, node, adjoints.pop(node)):
                yield from passed_to(operand, change)


def _sum(graph: Graph, left: Change, right: Change) -> Change:
    return Change(graph.apply(np.add if left.sign == right.sign else np.subtract, left.node, right.node), left.sign)


def _to_operands(graph: Graph, node: int, adjoint: Change) -> Iterator[tuple[int, Change]]:
    """Yield what a node's adjoint adds to that of each random operand, by the chain rule."""
    operation, first, second = graph[node]
    assert operation is not None
    if operation in (np.maximum, np.minimum) and not graph.varies[first] & PATH:
        first, second = second, first
    for operand, other, is_first in ((first, second, True), (second, first, False)):
        if operand == NO_NODE or not graph.varies[operand] & PATH:
            continue
        sign = adjoint.sign
        if operation is np.add:
            change = adjoint.node
        elif operation is np.subtract:
            change, sign = adjoint.node, sign if is_first else -sign
        elif operation is np.multiply:
            change = graph.apply(np.multiply, adjoint.node, other)
        elif operation is np.divide:
            change = graph.apply(np.divide, adjoint.node, second)
            if not is_first:
                change, sign = graph.apply(np.multiply, change, node), -sign
        elif operation in (np.maximum, np.minimum):
            first_wins = graph.apply(np.less, *((second, node) if operation is np.maximum else (node, second)))
            change = graph.apply(kept_if if is_first else kept_unless, adjoint.node, first_wins)
        elif operation in (kept_if, kept_unless):
            change = graph.apply(operation, adjoint.node, second)
        else:
            change = graph.apply(np.multiply, adjoint.node, _slope(graph, node, is_first))
        yield operand, Change(change, sign)


def _slope(graph: Graph, node: int, by_first: bool) -> int:
    """Return the derivative of a smooth function by one of its operands."""
    operation, x, y = graph[node]
    assert operation is not None
    apply, one = graph.apply, graph.one
    if operation is np.exp:
        return node
    if operation is np.expm1:
        return apply(np.add, node, one)
    if operation is np.log:
        return apply(np.divide, one, x)
    if operation is np.log1p:
        return apply(np.divide, one, apply(np.add, x, one))
    if operation is np.sqrt:
        return apply(np.divide, graph.constant(0.5), node)
    if operation is np.tanh:
        return apply(np.subtract, one, apply(np.multiply, node, node))
    if operation is special.ndtr:
        exponent = apply(np.multiply, apply(np.multiply, x, x), graph.constant(-0.5))
        return apply(np.multiply, apply(np.exp, exponent), graph.constant(1 / math.sqrt(2 * math.pi)))
    if operation is np.power and by_first:
        return apply(np.multiply, y, apply(np.power, x, apply(np.subtract, y, one)))
    if operation is np.power:
        return apply(np.multiply, node, apply(np.log, x))
    raise AssertionError(f"{operation} has no derivative")
