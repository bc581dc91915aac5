"""A run of a program, in the stages that do each piece of work as seldom as it can be done."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from framework._compiler.evaluation import Recipe
from framework._compiler.graph import PATH, POLICY
from framework._compiler.instructions import WIDTH
from framework._compiler.operations import may_fail
from framework._compiler.routine import ConstantRoutine, Goal, GraphArrays, Routine, Sums, each_in_turn
from framework._core.arrays import Array
from framework._machine.compiling import compiled
from framework._recording.recording import Recording

_MOST_CELLS = 2**21
_PATHS_IN_THE_CACHE = 128


@compiled
def _weigh(adjoints: Array, rows: Array, changes: Array, total: Array) -> None:
    """Add up, on each path, the adjoints of some rows times the changes in those."""
    total[:] = 0
    for place, row in enumerate(rows):
        for path in range(len(total)):
            total[path] += adjoints[row, path] * changes[place, path]


class Pass:
    """Works out each policy's figures, then what all policies share on each path, then each policy on each path.

    Args:
        goals: What each policy adds to the sum of each label and, for a backward pass, to the sums in `pooled`.
        pooled: The inputs that stand for those sums over the policies.
        onward: From them, the parts of the adjoint of each random input.
        shared: The nodes whose adjoints those sums are.
    """

    def __init__(
        self,
        table: GraphArrays,
        recording: Recording,
        goals: Sequence[Goal],
        pooled: Sequence[int] = (),
        onward: Sequence[Goal] = (),
        shared: Sequence[int] = (),
    ) -> None:
        self._sums = recording.sums
        self._each = Routine(
            table,
            goals,
            kept=recording.sums,
            pooled=len(pooled),
            as_figures=table.varies < PATH,
            as_rows=table.varies == PATH,
        )
        # The loop works the figures out too, with policies in the place of paths. One more sum shows any that failed.
        figures = self._each.figures
        graph = recording.graph
        can_fail = np.array(list(map(may_fail, graph.operations)))[np.array(graph.kinds)]
        risky = np.flatnonzero((table.varies == POLICY) & can_fail)
        watched = np.column_stack([risky, np.full(len(risky), len(figures))])
        self._figures = ConstantRoutine(table, np.vstack([each_in_turn(figures), watched]), len(figures) + 1)
        self._by_numpy = Recipe(
            recording.graph, [node for node in self._figures.reads.tolist() if recording.graph.kinds[node]]
        )

        inputs = recording.inputs.random_nodes
        row_of = np.zeros(len(table.codes), dtype=np.int32)
        row_of[np.append(inputs, pooled).astype(int)] = np.arange(len(inputs) + len(pooled))
        self._shared = ConstantRoutine(table, each_in_turn(self._each.reads), len(self._each.reads))
        self._shared_reads = row_of[self._shared.reads]
        self._onward = ConstantRoutine(table, onward, len(inputs)) if pooled else None
        self._onward_reads = row_of[self._onward.reads] if self._onward else None
        self._pooled_rows = ConstantRoutine(table, each_in_turn(np.array(shared, dtype=int)), len(shared))
        self._pooled_reads = row_of[self._pooled_rows.reads]

    def __len__(self) -> int:
        """Return the number of instructions for each policy on each path."""
        return len(self._each)

    @property
    def most_policies(self) -> int:
        """How many policies' figures to hold at once."""
        return max(_MOST_CELLS // (len(self._each.figures) + len(self._figures.reads) + 1), 1)

    def figures(self, inputs: Mapping[int, Any], policies: int) -> tuple[Array, Array]:
        """Return the figures as (policies, figures), and which policies had none that overflowed or divided by 0."""
        values = self._by_numpy(inputs)
        given = np.array([values[node] for node in self._figures.reads.tolist()]).reshape(-1, policies)
        sums = self._figures(given)
        figures, watched = sums[:-1], sums[-1]
        return figures.T.copy(), np.isfinite(watched) & ~np.isnan(figures).any(axis=0)

    def run(self, figures: Array, inputs: Array) -> Sums:
        """Return each policy's values, and any derivatives by the random inputs, which have a row each."""
        paths = inputs.shape[1]
        step = max(_MOST_CELLS // (len(self._each.reads) + len(inputs) + 1) // WIDTH, 1) * WIDTH
        parts = [self._on(figures, inputs[:, start : start + step]) for start in range(0, paths, step)]
        return parts[0] if len(parts) == 1 else Sums(*(np.concatenate(each, -1) for each in zip(*parts, strict=True)))

    def pooled_rows(self, inputs: Array) -> Array:
        """Return the rows whose adjoints are pooled."""
        return self._pooled_rows(inputs[self._pooled_reads])

    def by_policy(self, figures: Array, inputs: Array, tangents: Sequence[tuple[Array, Array]]) -> tuple[Sums, Array]:
        """Return each policy's values and slopes, given the pooled rows that each move changes and their slopes."""
        rows, paths = self._shared(inputs[self._shared_reads]), inputs.shape[1]
        values, slopes = np.empty((self._sums, len(figures), paths)), np.empty((len(tangents), len(figures), paths))
        for start in range(0, paths, _PATHS_IN_THE_CACHE):
            some = slice(start, start + _PATHS_IN_THE_CACHE)
            given, changes = rows[:, some].copy(), [(moved, each[:, some].copy()) for moved, each in tangents]
            for policy in range(len(figures)):
                sums = self._each.run(figures[policy : policy + 1], given)
                values[:, policy, some] = sums.each[:, 0]
                for move, (moved, change) in enumerate(changes):
                    _weigh(sums.pooled, moved, change, slopes[move, policy, some])
        return Sums(values, np.empty((0, paths))), slopes

    def _on(self, figures: Array, inputs: Array) -> Sums:
        sums = self._each.run(figures, self._shared(inputs[self._shared_reads]))
        if self._onward is None:
            return sums
        return sums._replace(pooled=self._onward(np.vstack([inputs, sums.pooled])[self._onward_reads]))
