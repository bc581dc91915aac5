"""A recorded payoff that is ready to run on many policies."""

from collections.abc import Iterator, Mapping
from enum import IntEnum

import numpy as np

from framework._core.arrays import Array
from framework._recording.derivatives import backward
from framework._recording.graph import PATH, Steps
from framework._recording.inputs import Prices
from framework._recording.reach import Reach
from framework._recording.recording import Recording
from framework._recording.routine import Goal, Routine, worked_out_apart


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
        values: The routine that gives the deflated payments of each label, unless it is only to be looked at.
        slopes: The backward pass, if that was asked for and is right for this payoff.
    """

    def __init__(self, recording: Recording, reach: Reach, purpose: Purpose, *, shared: bool) -> None:
        self.purpose = purpose
        self.reach = reach
        self.labels = recording.labels
        self.probe = recording.probe
        self.jumps = recording.jumps
        self.slopes: BackwardPass | None = None
        recording.graph.limit *= 8  # The limit is on the payoff's own steps.
        if purpose >= Purpose.VALUES:
            goals = list(_deflated(recording))
            self.values = Routine(recording.graph, goals, kept=len(self.labels), pooled=0, shared=shared)
        if purpose >= Purpose.SLOPES and not recording.jumps and recording.inputs.basis is None:
            self.slopes = BackwardPass(recording, shared=shared)


def _deflated(recording: Recording) -> Iterator[Goal]:
    """Yield each payment times its deflator, to be added to the sum of its label."""
    sums = {label: place for place, label in enumerate(recording.labels)}
    for label, _, amount, deflator in recording.payments:
        yield Goal(recording.graph.apply(np.multiply, amount, deflator), sums[label])


class BackwardPass:
    """Values by policy, and the derivative of their total by every price that was read.

    The loop goes back as far as the rows that it is given, and adds their adjoints up over policies. NumPy takes those
    sums the rest of the way, once for all the policies.

    Attributes:
        routine: Gives the deflated payments of each label, and pools the adjoints.
    """

    def __init__(self, recording: Recording, *, shared: bool) -> None:
        graph, count = recording.graph, recording.inputs.count
        needed = graph.needed_for(payment.amount for payment in recording.payments)
        random = [node for node in needed if graph.varies[node] & PATH and graph.nodes[node][0] is not None]
        given = worked_out_apart(graph, shared=shared).tolist()
        sums: dict[int, int] = {}

        def goal(node: int, adjoint: int) -> Goal:
            return Goal(adjoint, sums.setdefault(node, len(recording.labels) + len(sums)))

        goals, seeds = [], []
        for value, payment in zip(_deflated(recording), recording.payments, strict=True):
            goals += [value, goal(payment.deflator, graph.apply(np.multiply, payment.amount, count))]
            seeds.append((payment.amount, graph.apply(np.multiply, payment.deflator, count)))
        goals += [goal(*each) for each in backward(graph, seeds, [node for node in random if not given[node]])]
        self.routine = Routine(graph, goals, kept=len(recording.labels), pooled=len(sums), shared=shared)

        self._pooled = [graph.input(PATH) for _ in sums]
        adjoints: dict[int, int] = {}
        seeds = list(zip(sums, self._pooled, strict=True))
        for node, part in backward(graph, seeds, [node for node in random if given[node]]):
            adjoints[node] = graph.apply(np.add, adjoints.get(node, graph.zero), part)
        self._adjoints = adjoints
        self._steps = Steps(graph, adjoints.values())
        self._prices = recording.inputs.prices

    def by_price(self, pooled: Array, random_inputs: Mapping[int, Array]) -> Iterator[tuple[Prices, Array]]:
        """Yield what was read of each price, and the derivative of the total by each, as (dates, paths)."""
        values = self._steps({**random_inputs, **dict(zip(self._pooled, pooled, strict=True))})
        for prices in self._prices:
            derivatives = np.zeros((len(prices.nodes), pooled.shape[1]))
            for row, node in zip(derivatives, prices.nodes.tolist(), strict=True):
                if node in self._adjoints:
                    row[:] = values[self._adjoints[node]]
            yield prices, derivatives
