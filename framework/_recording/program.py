"""A recorded payoff that is ready to run on many policies."""

from collections.abc import Collection, Iterator, Sequence
from enum import IntEnum

import numpy as np

from framework._compiler.derivatives import backward
from framework._compiler.graph import PATH
from framework._compiler.listing import listing
from framework._compiler.operations import OPERATIONS
from framework._compiler.routine import Goal, GraphArrays, Sums
from framework._core.arrays import Array
from framework._payoff.parts import Route, name_of
from framework._payoff.scenario import Futures
from framework._recording.dependence import dependence_of
from framework._recording.guards import Guards
from framework._recording.passes import Pass
from framework._recording.policies import Policies
from framework._recording.recording import Recording
from framework._recording.tangents import Quotient, tangents_of

_MOST_LISTED = 40


class Purpose(IntEnum):
    """What a program is wanted for."""

    LOOKING = 0
    VALUES = 1
    SLOPES = 2


class Program:
    """What is kept of a recording. The graph itself is large, and is let go.

    Attributes:
        purpose: What it was made for.
        guards: Which policies it holds for.
        labels: Those of the cash flows.
        dry_run: The dates that it reads.
        jumps: Whether a small move in a price can change a payment by a step.
        is_doubtful: Whether the payoff did something that is usually a mistake.
        values: The pass that gives the deflated payments of each label, unless it is only to be looked at.
        slopes: The pass that also gives the derivative of the policies' total by each random input, if that was asked
            for and is right for this payoff.
    """

    def __init__(
        self,
        recording: Recording,
        guards: Guards,
        purpose: Purpose,
        routes: Sequence[Route],
        *,
        is_steep: bool = False,
        certain: Collection[str] = (),
    ) -> None:
        self.purpose = purpose
        self.guards = guards
        self.labels = recording.labels
        self.dry_run = recording.dry_run
        self.jumps = recording.jumps or is_steep
        self.is_doubtful = recording.doubtful
        self.slopes: Pass | None = None
        if purpose is Purpose.LOOKING:
            return
        self._first_lines = _first_lines(recording, routes)
        graph = recording.graph
        graph.limit *= 8  # The limit is on the payoff's own steps.
        forward = list(_deflated(recording))
        differentiable = (
            not self.jumps and recording.inputs.basis is None and not _may_sit_on_a_kink(recording, certain)
        )
        back = _Backward(recording, forward) if purpose is Purpose.SLOPES and differentiable else None
        failures = [Goal(graph.apply(np.divide, graph.zero, truth), len(self.labels)) for truth in recording.assumed]
        table = GraphArrays(graph)
        self.values = Pass(table, recording, [*forward, *failures])
        if back is not None:
            self.slopes = Pass(table, recording, [*back.goals, *failures], back.pooled, back.onward, back.shared)

    def serves(self, purpose: Purpose) -> bool:
        """Say whether it will do for a purpose. Only one made for slopes, or to be looked at, knows its jumps."""
        return self.purpose in (purpose, Purpose.SLOPES)

    @property
    def summary(self) -> str:
        return f"cash flows on {len(self.dry_run.dates):,} dates, in {len(self.values):,} instructions a path"

    def __repr__(self) -> str:
        return "\n".join([f"A program of {self.summary}. It begins:", *self._first_lines])


class RunningPass:
    """A pass of a program, with the figures of some policies.

    Attributes:
        sound: Marks the policies whose figures came out without an overflow or a division by 0.
    """

    def __init__(self, program: Program, which: Pass, policies: Policies) -> None:
        self._guards = program.guards
        self._basis = policies.bases[0]
        self._pass = which
        self._figures, self.sound = which.figures(self._guards.figures(policies), len(policies))

    def on(self, source: Futures, paths: int) -> Sums:
        """Return the sums on some paths."""
        return self._pass.run(self._figures, self._guards.random_inputs(source, self._basis, paths))

    def by_policy(self, source: Futures, paths: int, quotients: Sequence[Quotient]) -> tuple[Sums, Array]:
        """Return the sums, and each policy's slope along each move as (moves, policies, paths)."""

        def pooled_rows(moved: Futures) -> Array:
            return self._pass.pooled_rows(self._guards.random_inputs(moved, self._basis, paths))

        tangents = [tangents_of(pooled_rows, quotient) for quotient in quotients]
        return self._pass.by_policy(self._figures, self._guards.random_inputs(source, self._basis, paths), tangents)


def _first_lines(recording: Recording, routes: Sequence[Route]) -> list[str]:
    """Return the start of the arithmetic, since the whole may have 100,000 steps."""
    inputs = recording.inputs
    operations = [node for node in recording.needed.tolist() if recording.graph.kinds[node]][:_MOST_LISTED]
    paid = [each for each in recording.payments[:_MOST_LISTED] if each.amount <= max(operations, default=each.amount)]
    results = [(f"{each.label!r} at year {each.time:g} is {{}}", each.amount) for each in paid]
    results = results or [("... {}", node) for node in operations[-1:]]
    needed = recording.graph.behind(node for _, node in results)
    names = {node: name_of(route) for node, route in zip(inputs.terms, routes, strict=True)}
    series = [(prices.name, prices.times, prices.nodes) for prices in inputs.prices]
    for name, times, nodes in [*series, *(("survival", each.times, each.nodes) for each in inputs.chances)]:
        names |= {int(nodes[row]): f"{name}({times[row]:g})" for row in np.flatnonzero(np.isin(nodes, needed))}
    return [f"    {line}" for line in listing(recording.graph, results, names)[:_MOST_LISTED]]


def _may_sit_on_a_kink(recording: Recording, certain: Collection[str]) -> bool:
    """Say whether it bends on prices that are all certain. Every path may then be just on the bend."""
    if not certain:
        return False
    graph, inputs = recording.graph, recording.inputs
    levels = [(prices.times > 0) * (1.0 if prices.name in certain else 2.0) for prices in inputs.prices]
    levels += [np.full(len(each.nodes), 2.0) for each in inputs.chances if each.random]
    highest = dependence_of(graph, inputs.random_nodes, np.concatenate([[], *levels]), [], quickly=True).latest
    bends = np.array([operation in OPERATIONS and OPERATIONS[operation].bends for operation in graph.operations])
    return bool((bends[np.array(graph.kinds)] & (highest == 1))[recording.needed].any())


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
        shared: Those nodes.
        onward: From those, the parts of the adjoint of each random input.
    """

    def __init__(self, recording: Recording, forward: Sequence[Goal]) -> None:
        graph, count = recording.graph, recording.inputs.count
        operations = [node for node in recording.needed.tolist() if graph.kinds[node]]
        sums: dict[int, int] = {}

        def pooled(node: int, adjoint: int) -> Goal:
            return Goal(adjoint, sums.setdefault(node, recording.sums + len(sums)))

        self.goals: list[Goal] = []
        seeds = []
        for value, payment in zip(forward, recording.payments, strict=True):
            self.goals += [value, pooled(payment.deflator, graph.apply(np.multiply, payment.amount, count))]
            seeds.append((payment.amount, graph.apply(np.multiply, payment.deflator, count)))
        own = [node for node in operations if graph.varies[node] > PATH]
        self.goals += [pooled(node, adjoint) for node, adjoint in backward(graph, seeds, own)]

        self.pooled = graph.inputs(PATH, len(sums)).tolist()
        self.shared = list(sums)
        shared = [node for node in operations if graph.varies[node] == PATH]
        rows = {node: row for row, node in enumerate(recording.inputs.random_nodes.tolist())}
        seeds = list(zip(sums, self.pooled, strict=True))
        self.onward = [Goal(adjoint, rows[node]) for node, adjoint in backward(graph, seeds, shared)]
