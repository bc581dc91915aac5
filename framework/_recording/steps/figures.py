"""Where the loop finds each figure of a step: a number that is the same on all paths.

| A figure that | Is kept |
|---|---|
| Stays as it is for a policy | Once for each policy |
| Every variant takes, and that differs even between policies which share records | For each period of each policy |
| Is any other | In the record of its period |
"""

import collections
from collections.abc import Sequence

from framework._compiler.bodies import (
    OF_PERIOD,
    OF_POLICY,
    Place,
)
from framework._compiler.graph import POLICY
from framework._payoff.parts import Route
from framework._recording.steps.look_ups import and_then
from framework._recording.steps.variants import RecordedStep, Variant

_FEW_VARIANTS = 8


class FigurePlaces:
    """Gives each figure that needs one a column, as it is first asked for.

    Attributes:
        by_policy: The column of each that is kept by policy. They come after its count and its state today.
        by_period: That of each that is kept for every period of every policy.
    """

    def __init__(self, step: RecordedStep, routes: Sequence[Route], states: int) -> None:
        self._step = step
        self._graph = step.graph
        self._first_column = 1 + states
        self._users = collections.Counter(node for variant in step.variants for node in self._taken_by(variant))
        self._differ_by_policy = self._made_of_other_inputs(routes)
        self.by_policy: dict[int, int] = {}
        self.by_period: dict[int, int] = {}

    def place_of(self, node: int) -> Place | None:
        """Return where a figure is kept, or None if it belongs in the record."""
        if self._graph.varies[node] in (0, POLICY) and self._is_common(node):
            return OF_POLICY, self.by_policy.setdefault(node, self._first_column + len(self.by_policy))
        if self.needs_no_variant(node):
            return OF_PERIOD, self.by_period.setdefault(node, len(self.by_period))
        return None

    def needs_no_variant(self, node: int) -> bool:
        """Say whether a figure can be worked out for all periods of a policy, without knowing their variants."""
        step, varies = self._step, self._graph.varies[node]
        if self._users[node] < len(step.variants) or not varies & POLICY:
            return False
        if node not in self._differ_by_policy and varies != POLICY:
            return False
        return set(step.sure_state.values()).isdisjoint(self._graph.behind([node]))

    def shared_parts_of(self, nodes: Sequence[int]) -> list[int]:
        """Return the nodes that some figures are made of, and that are the same for policies which share records."""
        graph, own = self._graph, self._differ_by_policy
        taken = graph.behind(nodes, lambda node: node in own or graph[node][0] is and_then)
        shared = [node for node in taken if node not in own and graph[node][0] is not and_then]
        return [node for node in shared if graph.varies[node] & POLICY and graph.varies[node] != POLICY]

    def _taken_by(self, variant: Variant) -> set[int]:
        results = [*(payment.node for payment in variant.payments), *variant.state.values()]
        return {*variant.worked_out, *self._graph.behind(results)}

    def _is_common(self, node: int) -> bool:
        """Say whether to keep a figure by policy. Variants share a body if their own numbers are in records."""
        variants = len(self._step.variants)
        return variants <= _FEW_VARIANTS or 3 * self._users[node] >= variants

    def _made_of_other_inputs(self, routes: Sequence[Route]) -> set[int]:
        """Return the nodes that may differ between policies which agree in their dates and their variants."""
        step = self._step
        durations = {node for node, route in zip(step.terms, routes, strict=True) if route == ("duration",)}
        found = {*step.terms, *step.fixed_keys, step.clock.basis} - durations - step.inputs_looked_at()
        for node in range(len(self._graph)):
            if not found.isdisjoint(self._graph.operands(node)):
                found.add(node)
        return found
