"""Sums of a graph's nodes, made ready for the compiled loop."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from framework._core.arrays import Array
from framework._recording.graph import NO_NODE, PATH, Graph, Steps
from framework._recording.instructions import CODES, GIVEN_FIGURE, GIVEN_ROW, Do, assemble, in_order_of_need

_MOST_CELLS = 2**22


class Goal(NamedTuple):
    """A node to add to one of the sums."""

    node: int
    sum: int


class Sums(NamedTuple):
    """The sums that are kept by policy, as (sums, policies, paths), and those that are pooled, as (sums, paths)."""

    each: Array
    pooled: Array


def worked_out_apart(graph: Graph, *, shared: bool) -> Array:
    """Mark the random nodes that the loop is given: the inputs and, if policies share them, all that none alters."""
    varies = np.array(graph.varies)
    if shared:
        return np.asarray(varies == PATH)
    return np.asarray((varies == PATH) & np.array([operation is None for operation, _, _ in graph.nodes]))


class Routine:
    """Instructions that add nodes into sums, and the steps that give the figures and rows that they read.

    Args:
        graph: The operations.
        goals: The nodes to add, in the order in which to work them out.
        kept: The number of sums, from the first on, that are kept by policy.
        pooled: The number of later sums, which are added over policies.
        shared: Whether enough policies share each path for NumPy to do the work that is the same for all.
    """

    def __init__(self, graph: Graph, goals: Sequence[Goal], *, kept: int, pooled: int, shared: bool) -> None:
        self._kept = kept
        self._pooled = pooled
        operations, firsts, seconds = zip(*graph.nodes, strict=True)
        codes = np.array([CODES.get(each, GIVEN_FIGURE) for each in operations] + [Do.ADD_TO] * len(goals), np.int32)
        codes[np.flatnonzero(np.array(graph.varies) < PATH)] = GIVEN_FIGURE
        codes[np.flatnonzero(worked_out_apart(graph, shared=shared))] = GIVEN_ROW
        firsts += tuple(goal.node for goal in goals)
        seconds += (NO_NODE,) * len(goals)
        operands = np.array([firsts, seconds], np.int32).T.copy()
        additions = np.arange(len(graph.nodes), len(codes), dtype=np.int32)
        order = in_order_of_need(codes, operands, additions)

        read = np.setdiff1d(operands[order], [NO_NODE])
        self._figures = read[codes[read] == GIVEN_FIGURE]
        self._given = read[codes[read] == GIVEN_ROW]
        places = np.full(len(codes), -1, np.int32)
        places[self._figures] = np.arange(len(self._figures))
        places[self._given] = 2 + np.arange(len(self._given))
        first_sum = 2 + len(self._given)
        places[additions] = [first_sum + goal.sum for goal in goals]
        self._instructions, self._rows = assemble(codes, operands, order, places, first_sum + kept + pooled)
        self._figure_steps = Steps(graph, self._figures.tolist())
        self._row_steps = Steps(graph, self._given.tolist())

    @property
    def length(self) -> int:
        """The number of instructions."""
        return len(self._instructions)

    @property
    def most_policies(self) -> int:
        """How many policies' figures to hold at once."""
        return max(_MOST_CELLS // (len(self._figure_steps) + len(self._figures) + 1), 1)

    def figures(self, inputs: Mapping[int, Any], policies: int) -> tuple[Array, Array]:
        """Return the figures as (policies, figures), and which policies had none that overflowed or divided by 0."""
        values = self._figure_steps(inputs)
        figures = np.empty((len(self._figures), policies))
        for row, node in zip(figures, self._figures.tolist(), strict=True):
            row[:] = values[node]
        computed = self._figure_steps.computed
        sound = ~np.isnan(figures).any(axis=0)
        if computed:
            sound &= np.isfinite([values[node] for node in computed]).all(axis=0)
        return figures.T.copy(), sound

    def run(self, figures: Array, random_inputs: Mapping[int, Array], paths: int) -> Sums:
        """Return the sums, given each random input on each path."""
        from framework._recording import loop, strips

        width = strips.WIDTH
        padded = -(-paths // width) * width
        step = max(_MOST_CELLS // (len(self._row_steps) + len(self._given) + 1) // width, 1) * width
        memory = _aligned((self._rows, width))
        parts = []
        for start in range(0, padded, step):
            real, whole = min(step, paths - start), min(step, padded - start)
            values = self._row_steps(
                {node: random_inputs[node][start : start + real] for node in self._row_steps.inputs}
            )
            given = np.ones((len(self._given), whole))
            for row, node in zip(given, self._given.tolist(), strict=True):
                row[:real] = values[node]
            sums = Sums(np.empty((self._kept, len(figures), whole)), np.empty((self._pooled, whole)))
            loop.run(self._instructions, memory, given, figures, *sums)
            parts.append(Sums(sums.each[..., :real], sums.pooled[..., :real]))
        return (
            parts[0] if len(parts) == 1 else Sums(*(np.concatenate(each, axis=-1) for each in zip(*parts, strict=True)))
        )


def _aligned(shape: tuple[int, int]) -> Array:
    """Return memory that starts on a line of the cache, since a read across two lines takes twice as long."""
    size = shape[0] * shape[1]
    memory = np.zeros(size + 8)
    start = -memory.ctypes.data % 64 // 8
    return memory[start : start + size].reshape(shape)
