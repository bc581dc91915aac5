"""Sums of a graph's nodes, made ready for the compiled loop."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from framework._compiler.graph import NO_NODE, Graph
from framework._compiler.instructions import ADD_TO, CODES, GIVEN_FIGURE, GIVEN_ROW, WIDTH, assemble, in_order_of_need
from framework._core.arrays import Array, aligned_zeros


class Goal(NamedTuple):
    """A node to add to one of the sums."""

    node: int
    sum: int


class Sums(NamedTuple):
    """The sums that are kept by policy, as (sums, policies, paths), and those that are pooled, as (sums, paths)."""

    each: Array
    pooled: Array


class GraphArrays:
    """A graph as arrays, with an entry for each node.

    Attributes:
        codes: The instruction that works it out, or `GIVEN_ROW` if there is none.
        operands: The two nodes that it takes.
        varies: What it varies with.
        values: Its value, if it is a constant.
    """

    def __init__(self, graph: Graph) -> None:
        by_kind = [GIVEN_ROW if each is None else CODES.get(each, GIVEN_ROW) for each in graph.operations]
        self.codes = np.array(by_kind, dtype=np.int32)[np.array(graph.kinds)]
        self.operands = np.column_stack([graph.firsts, graph.seconds]).astype(np.int32)
        self.varies = np.array(graph.varies)
        self.values = np.array(graph.values)


class Routine:
    """Instructions that add nodes into sums.

    Args:
        table: The operations.
        goals: The nodes to add, in the order in which to work them out.
        kept: The number of sums, from the first on, that are kept by policy.
        pooled: The number of later sums, which are added over policies.
        as_figures: Marks the nodes that it is given as one number for each policy.
        as_rows: Marks those that it is given as rows, besides any that it cannot work out.

    Attributes:
        figures: The nodes of the figures that it reads, in order.
        reads: Those of the rows that it reads, in order.
        rows: The number of rows of memory that it takes.
    """

    def __init__(
        self,
        table: GraphArrays,
        goals: Sequence[Goal] | Array,
        *,
        kept: int = 0,
        pooled: int,
        as_figures: Array,
        as_rows: Array | bool = False,
    ) -> None:
        self._kept = kept
        self._pooled = pooled
        nodes, sums = np.array(goals, dtype=np.int32).reshape(-1, 2).T
        additions = len(table.codes) + np.arange(len(nodes), dtype=np.int32)
        codes = np.where(as_figures, GIVEN_FIGURE, np.where(as_rows, GIVEN_ROW, table.codes))
        codes = np.append(codes, np.full(len(nodes), ADD_TO)).astype(np.int32)
        operands = np.vstack([table.operands, np.column_stack([nodes, np.full_like(nodes, NO_NODE)])])
        order = in_order_of_need(codes, operands, additions)

        is_read = np.zeros(len(codes) + 1, dtype=bool)  # The last entry answers for a missing operand.
        is_read[operands[order]] = True
        self.figures = np.flatnonzero(is_read[:-1] & (codes == GIVEN_FIGURE)).astype(np.int32)
        self.reads = np.flatnonzero(is_read[:-1] & (codes == GIVEN_ROW)).astype(np.int32)
        first_sum = 2 + len(self.reads)
        places = np.full(len(codes), -1, np.int32)
        places[self.figures] = np.arange(len(self.figures))
        places[self.reads] = np.arange(2, first_sum)
        places[additions] = first_sum + sums
        self._instructions, self.rows = assemble(codes, operands, order, places, first_sum + kept + pooled)

    def __len__(self) -> int:
        return len(self._instructions)

    def run(self, figures: Array, given: Array) -> Sums:
        """Return the sums, given (policies, figures) and a row for each node that it reads."""
        from framework._compiler import instruction_loop

        paths = given.shape[1]
        whole = paths + -paths % WIDTH
        if whole > paths:
            given = np.hstack([given, np.ones((len(given), whole - paths))])
        sums = Sums(np.empty((self._kept, len(figures), whole)), np.empty((self._pooled, whole)))
        instruction_loop.run(
            instructions=self._instructions.astype(np.int64),
            steps=len(self._instructions),
            memory=aligned_zeros(self.rows, WIDTH),
            paths=whole,
            given=np.ascontiguousarray(given, dtype=float),
            given_rows=len(given),
            figures=np.ascontiguousarray(figures),
            policies=len(figures),
            figures_each=figures.shape[1],
            each=sums.each,
            each_sums=self._kept,
            pooled=sums.pooled,
            pooled_sums=self._pooled,
        )
        return Sums(sums.each[..., :paths], sums.pooled[:, :paths])


class ConstantRoutine:
    """A routine whose only figures are constants, so that it runs once. It pools every sum.

    Attributes:
        reads: The nodes of the rows that it must be given, in order.
    """

    def __init__(self, table: GraphArrays, goals: Sequence[Goal] | Array, sums: int) -> None:
        self._routine = Routine(table, goals, pooled=sums, as_figures=table.varies == 0)
        self._constants = table.values[self._routine.figures][None]
        self.reads = self._routine.reads

    def __call__(self, given: Array) -> Array:
        return self._routine.run(self._constants, given).pooled


def each_in_turn(nodes: Array) -> Array:
    """Return goals that give each of some nodes a sum of its own."""
    return np.column_stack([nodes, np.arange(len(nodes))])
