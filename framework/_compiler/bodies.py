"""What the loop over periods does for each policy on each path, apart from any graph and from the numbers in it."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple, TypeAlias

from framework._compiler.graph import OWN, PATH, Graph
from framework._compiler.operations import OPERATIONS
from framework._core.leaving import chance_within

STATE, ADJOINT, SUM, ROW = "state", "adjoint", "sum", "row"
FIGURE, OF_POLICY, OF_PERIOD, NUMBER = "figure", "of policy", "of period", "number"

WIDTH = 16
"""Paths to a strip: two registers of AVX-512, or four of AVX2. Wider strips do not fit, and gain nothing."""

Place: TypeAlias = tuple[Any, ...]
"""Where a value is read or put.

| Place | Is |
|---|---|
| `(STATE, i)`, `(ADJOINT, i)` | A part of the state, and the derivative by it |
| `(SUM, i)` | A sum to add to |
| `(ROW, kind, slot, i)` | The i-th `"shared"` or `"own"` row from the place in a slot. As a result, its derivative |
| `(FIGURE, slot)` | A number in the record |
| `(NUMBER, value)` | A number that is written into the code |
| `(OF_POLICY, i)`, `(OF_PERIOD, i)` | One of the policy's own figures, for all its periods or for this one |
"""


class Body(NamedTuple):
    """Straight code for one period.

    Attributes:
        steps: Each is a place to read, or an operation and the earlier steps that it takes.
        results: Each is a place, and the step that goes there when all are done.
    """

    steps: tuple[tuple[Any, ...], ...]
    results: tuple[tuple[Place, int], ...]


class Bodies(NamedTuple):
    """All that decides a loop's code.

    Attributes:
        backward: For each forward body, the one that undoes it; or none, if no slopes are wanted.
        must_be_finite: The parts of the state that show a failure if they end otherwise.
        may_fuse: Whether rounding may differ from NumPy's. It may not where a comparison could turn on it.
        by_policy: Whether the backward pass gives each policy's slopes, or else adds to the adjoints of the rows.
    """

    forward: tuple[Body, ...]
    backward: tuple[Body, ...]
    states: int
    sums: int
    policy_figures: int
    period_figures: int
    must_be_finite: tuple[int, ...]
    may_fuse: bool
    by_policy: bool = False


def is_for_the_loop(graph: Graph, node: int) -> bool:
    """Say whether a node is arithmetic that differs both by policy and by path. The rest is worked out beforehand."""
    varies = graph.varies[node]
    return bool(varies & OWN and varies & PATH) and graph[node][0] in OPERATIONS


def numbers_in_the_code(graph: Graph, needed: Iterable[int]) -> dict[int, Place]:
    """Return the constants that are written into the code: 0, 1, and the years of any chance of leaving."""
    chances = [node for node in needed if graph[node][0] is chance_within and is_for_the_loop(graph, node)]
    nodes = (graph.zero, graph.one, *(graph[node][2] for node in chances))
    return {node: (NUMBER, graph.values[node]) for node in nodes if not graph.varies[node]}


def body_of(graph: Graph, results: Sequence[tuple[Place, int]], read_from: Callable[[int], Place | None]) -> Body:
    """Return the code that gives some nodes. `read_from` gives the place of any node that is not to be worked out.

    The order follows from the operations alone, so that graphs of one shape give equal bodies.
    """
    steps: list[tuple[Any, ...]] = []
    step_of: dict[int, int] = {}
    waiting = [node for _, node in reversed(results)]
    while waiting:
        node = waiting[-1]
        if node not in step_of:
            step = read_from(node)
            if step is None:
                operands = graph.operands(node)
                if missing := [each for each in reversed(operands) if each not in step_of]:
                    waiting += missing
                    continue
                step = (graph[node][0], *(step_of[each] for each in operands))
            step_of[node] = len(steps)
            steps.append(step)
        waiting.pop()
    return Body(tuple(steps), tuple((place, step_of[node]) for place, node in results))
