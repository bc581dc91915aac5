"""Sums of a graph's nodes, made ready for the compiled loop."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from framework._core.arrays import Array
from framework._recording.graph import NO_NODE, PATH, Graph, Steps
from framework._recording.instructions import CODES, GIVEN_FIGURE, GIVEN_ROW, WIDTH, Do, assemble, in_order_of_need

_MOST_FIGURES = 2**21


class Goal(NamedTuple):
    """A node to add to one of the sums."""

    node: int
    sum: int


class Sums(NamedTuple):
    """The sums that are kept by policy, as (sums, policies, paths), and those that are pooled, as (sums, paths)."""

    each: Array
    pooled: Array


class Table:
    """A graph as arrays. It must not grow after this is made.

    Attributes:
        codes: The instruction that works each node out, or that it is given.
        operands: The two nodes that each takes.
        random: Marks the nodes that vary by path.
        shared: Marks those that vary by path alone.
    """

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        varies = np.array(graph.varies, dtype=np.uint8)
        self.random = varies >= PATH
        self.shared = varies == PATH
        operations, *operands = zip(*graph.nodes, strict=True)
        self.operands = np.array(operands, dtype=np.int32).T
        self.codes = np.array([_CODES_OR_INPUT.get(each, GIVEN_FIGURE) for each in operations], dtype=np.int32)
        self.codes[~self.random] = GIVEN_FIGURE


_CODES_OR_INPUT: dict[Any, int] = {None: GIVEN_ROW} | {operation: code.value for operation, code in CODES.items()}


class Routine:
    """Instructions that add nodes into sums, and the steps that give the figures that they read.

    Args:
        table: The operations.
        goals: The nodes to add, in the order in which to work them out.
        kept: The number of sums, from the first on, that are kept by policy.
        pooled: The number of later sums, which are added over policies.
        given: Marks the random nodes that it is given, besides the inputs.

    Attributes:
        reads: The random nodes that it must be given, in order.
    """

    def __init__(self, table: Table, goals: Sequence[Goal], *, kept: int, pooled: int, given: Array | None) -> None:
        self._kept = kept
        self._pooled = pooled
        nodes, sums = np.array(goals, dtype=np.int32).reshape(-1, 2).T
        additions = len(table.codes) + np.arange(len(goals), dtype=np.int32)
        codes = np.append(table.codes, np.full(len(goals), Do.ADD_TO, np.int32))
        if given is not None:
            codes[np.flatnonzero(given)] = GIVEN_ROW
        operands = np.ascontiguousarray(
            np.vstack([table.operands, np.column_stack([nodes, np.full_like(nodes, NO_NODE)])])
        )
        order = in_order_of_need(codes, operands, additions)

        is_read = np.zeros(len(codes) + 1, dtype=bool)  # The last entry answers for a missing operand.
        is_read[operands[order]] = True
        self._figures = np.flatnonzero(is_read[:-1] & (codes == GIVEN_FIGURE)).astype(np.int32)
        self.reads = np.flatnonzero(is_read[:-1] & (codes == GIVEN_ROW)).astype(np.int32)
        first_sum = 2 + len(self.reads)
        places = np.full(len(codes), -1, np.int32)
        places[self._figures] = np.arange(len(self._figures))
        places[self.reads] = np.arange(2, first_sum)
        places[additions] = first_sum + sums
        self._instructions, self.rows = assemble(codes, operands, order, places, first_sum + kept + pooled)
        self._steps = Steps(table.graph, self._figures.tolist())

    def __len__(self) -> int:
        return len(self._instructions)

    @property
    def most_policies(self) -> int:
        """How many policies' figures to hold at once."""
        return max(_MOST_FIGURES // (len(self._steps) + len(self._figures) + 1), 1)

    def figures(self, inputs: Mapping[int, Any], policies: int) -> tuple[Array, Array]:
        """Return the figures as (policies, figures), and which policies had none that overflowed or divided by 0."""
        values = self._steps(inputs)
        figures = np.empty((len(self._figures), policies))
        for row, node in enumerate(self._figures.tolist()):
            figures[row] = values[node]
        sound = np.asarray(~np.isnan(figures).any(axis=0))
        if computed := self._steps.computed:
            sound &= np.isfinite([values[node] for node in computed]).all(axis=0)
        return figures.T.copy(), sound

    def run(self, figures: Array, given: Array) -> Sums:
        """Return the sums, given a row for each node that it reads, on a whole number of strips of paths."""
        from framework._recording import loop

        paths = given.shape[1]
        sums = Sums(np.empty((self._kept, len(figures), paths)), np.empty((self._pooled, paths)))
        loop.run(self._instructions, _aligned((self.rows, WIDTH)), given, figures, *sums)
        return sums


def _aligned(shape: tuple[int, int]) -> Array:
    """Return memory that starts on a line of the cache, since a read across two lines takes twice as long."""
    size = shape[0] * shape[1]
    memory = np.empty(size + 8)
    start = -memory.ctypes.data % 64 // 8
    return memory[start : start + size].reshape(shape)
