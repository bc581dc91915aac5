"""A recorded payoff that is ready to run on many policies."""

from collections.abc import Iterator, Mapping, Sequence
from enum import IntEnum
from typing import Any

import numpy as np

from framework._core.arrays import Array
from framework._recording.derivatives import backward
from framework._recording.graph import PATH
from framework._recording.instructions import WIDTH
from framework._recording.reach import Reach
from framework._recording.recording import Recording
from framework._recording.routine import Goal, Routine, Sums, Table

_MOST_CELLS = 2**21


class Purpose(IntEnum):
    """What a program is wanted for. Each serves those before it too."""

    LOOKING = 0
    VALUES = 1
    SLOPES = 2


class Program:
    """What is kept of a recording. The graph itself is large, and is let go.

    Attributes:
        purpose: What it was made for.
        reach: Which policies it holds for.
        labels: Those of the cash flows.
        probe: The dates that it reads.
        jumps: Whether a small move in a price can change a payment by a step.
        values: The pass that gives the deflated payments of each label, unless it is only to be looked at.
        slopes: The pass that also gives the derivative of the policies' total by each random input, if that was asked
            for and is right for this payoff.
    """

    def __init__(self, recording: Recording, reach: Reach, purpose: Purpose) -> None:
        self.purpose = purpose
        self.reach = reach
        self.labels = recording.labels
        self.probe = recording.probe
        self.jumps = recording.jumps
        self.slopes: Pass | None = None
        if purpose is Purpose.LOOKING:
            return
        graph = recording.graph
        graph.limit *= 8  # The limit is on the payoff's own steps.
        forward = list(_deflated(recording))
        differentiable = not recording.jumps and recording.inputs.basis is None
        back = _Backward(recording, forward) if purpose is Purpose.SLOPES and differentiable else None
        table = Table(graph)
        self.values = Pass(table, recording, forward)
        if back is not None:
            self.slopes = Pass(table, recording, back.goals, back)


def _deflated(recording: Recording) -> Iterator[Goal]:
    """Yield each payment times its deflator, to be added to the sum of its label."""
    sums = {label: place for place, label in enumerate(recording.labels)}
    for label, _, amount, deflator in recording.payments:
        yield Goal(recording.graph.apply(np.multiply, amount, deflator), sums[label])


class _Backward:
    """The backward pass. Each policy's goes as far as the nodes that all share, and one more takes it from there.

    Attributes:
        goals: Each policy's values, and its part in the adjoint of each shared node.
        pooled: For each such adjoint, an input that stands for its sum over the policies.
        onward: From those, the parts of the adjoint of each random input.
    """

    def __init__(self, recording: Recording, forward: Sequence[Goal]) -> None:
        graph, count = recording.graph, recording.inputs.count
        operations = [node for node in recording.needed if graph.nodes[node][0] is not None]
        sums: dict[int, int] = {}

        def pooled(node: int, adjoint: int) -> Goal:
            return Goal(adjoint, sums.setdefault(node, len(recording.labels) + len(sums)))

        self.goals: list[Goal] = []
        seeds = []
        for value, payment in zip(forward, recording.payments, strict=True):
            self.goals += [value, pooled(payment.deflator, graph.apply(np.multiply, payment.amount, count))]
            seeds.append((payment.amount, graph.apply(np.multiply, payment.deflator, count)))
        own = [node for node in operations if graph.varies[node] > PATH]
        self.goals += [pooled(node, adjoint) for node, adjoint in backward(graph, seeds, own)]

        self.pooled = [graph.input(PATH) for _ in sums]
        shared = [node for node in operations if graph.varies[node] == PATH]
        rows = {node: row for row, node in enumerate(recording.inputs.random_nodes.tolist())}
        seeds = list(zip(sums, self.pooled, strict=True))
        self.onward = [Goal(adjoint, rows[node]) for node, adjoint in backward(graph, seeds, shared)]


class Pass:
    """Routines that run in turn: what all policies share, then each policy, then the end of any backward pass."""

    def __init__(
        self, table: Table, recording: Recording, goals: Sequence[Goal], back: _Backward | None = None
    ) -> None:
        inputs = recording.inputs.random_nodes
        pooled = [] if back is None else back.pooled
        row_of = np.zeros(len(table.codes), dtype=np.int32)
        row_of[np.append(inputs, pooled).astype(int)] = np.arange(len(inputs) + len(pooled))

        self._each = Routine(table, goals, kept=len(recording.labels), pooled=len(pooled), given=table.shared)
        wanted = [Goal(node, row) for row, node in enumerate(self._each.reads.tolist())]
        self._before = _Once(Routine(table, wanted, kept=0, pooled=len(wanted), given=None), row_of)
        self._after = None
        if back is not None:
            self._after = _Once(Routine(table, back.onward, kept=0, pooled=len(inputs), given=None), row_of)

    def __len__(self) -> int:
        """Return the number of instructions for each policy."""
        return len(self._each)

    @property
    def most_policies(self) -> int:
        """How many policies' figures to hold at once."""
        return self._each.most_policies

    def figures(self, inputs: Mapping[int, Any], policies: int) -> tuple[Array, Array]:
        """Return the figures of some policies, and which of them came out sound."""
        return self._each.figures(inputs, policies)

    def run(self, figures: Array, inputs: Array) -> Sums:
        """Return each policy's values, and any derivatives by the random inputs, which have a row each."""
        paths = inputs.shape[1]
        step = max(_MOST_CELLS // (self._each.rows + len(inputs)) // WIDTH, 1) * WIDTH
        parts = [self._on(figures, inputs[:, start : start + step]) for start in range(0, paths, step)]
        return parts[0] if len(parts) == 1 else Sums(*(np.concatenate(each, -1) for each in zip(*parts, strict=True)))

    def _on(self, figures: Array, inputs: Array) -> Sums:
        paths = inputs.shape[1]
        if paths % WIDTH:
            inputs = np.pad(inputs, ((0, 0), (0, -paths % WIDTH)), mode="edge")
        each, pooled = self._each.run(figures, self._before(inputs))
        if self._after is not None:
            pooled = self._after(np.vstack([inputs, pooled]))
        return Sums(each[..., :paths], pooled[:, :paths])


class _Once:
    """A routine that no policy alters."""

    def __init__(self, routine: Routine, row_of: Array) -> None:
        self._routine = routine
        self._rows = row_of[routine.reads]
        self._constants, _ = routine.figures({}, 1)

    def __call__(self, inputs: Array) -> Array:
        return self._routine.run(self._constants, inputs[self._rows]).pooled
