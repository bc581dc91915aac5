"""What the payments of a recorded step rest on, and so what its loop must carry and add up."""

from collections.abc import Iterator, Sequence

import numpy as np

from framework._compiler.graph import PATH
from framework._compiler.operations import OPERATIONS, may_fail
from framework._core.leaving import chance_within
from framework._payoff.parts import Route
from framework._recording.steps.look_ups import LookUp, Price
from framework._recording.steps.variants import IN_FORCE_ROUTE, RecordedStep, Variant


class Needs:
    """It is the same for a program of values and for one of slopes.

    Attributes:
        failures: For each variant, nodes that are 0, or else NaN where plain Python may raise an error.
        state: The parts of the state that the loop carries.
        moved: Those of them that prices can move.
        sums: The label of each sum, and whether it is paid in advance. A last None adds up the failures.
        jumps: Whether a small move in a price can change a payment by a step.
        bends_on: For each kink in a payment, the names of the prices that can move it.
        compares_by_path: Whether a payment turns on a comparison in the loop, which other rounding could upset.
    """

    def __init__(self, step: RecordedStep) -> None:
        self.step = step
        graph = step.graph
        payments = [payment for variant in step.variants for payment in variant.payments]
        paid = [payment.node for payment in payments]
        self.failures = {variant: list(self._zero_unless_failed(variant)) for variant in step.variants}
        failures = [node for nodes in self.failures.values() for node in nodes]
        self.state = self._state_behind([*paid, *failures])
        self.sums: list[tuple[str, bool] | None] = list(dict.fromkeys((p.label, p.in_advance) for p in payments))
        if failures:
            self.sums.append(None)

        needed = step.behind(paid)
        prices = self._prices_behind(needed)
        rows = {node: OPERATIONS[rule] for node in needed if (rule := graph[node][0]) and rule in OPERATIONS}
        self.moved = [route for route in self.state if prices.get(step.state[route])]
        self.jumps = any(row.jumps and prices[node] for node, row in rows.items())
        self.bends_on = {prices[node] for node, row in rows.items() if row.bends and prices[node]}
        self.compares_by_path = any(row.jumps and graph.varies[node] & PATH for node, row in rows.items())

    def _state_behind(self, nodes: Sequence[int]) -> list[Route]:
        needed = set(self.step.behind([*nodes, self.step.state[IN_FORCE_ROUTE]]))
        return [
            route for route, node in self.step.state.items() if node in needed and self.step.graph.varies[node] & PATH
        ]

    def _prices_behind(self, needed: Sequence[int]) -> dict[int, frozenset[str]]:
        """Return for each node the names of the prices, and of any random mortality, that it depends on."""
        graph, step = self.step.graph, self.step
        sources = {step.state[route]: [variant.state[route] for variant in step.variants] for route in self.state}
        names = dict.fromkeys(needed, frozenset[str]())
        while True:
            before = dict(names)
            for node in needed:
                operation = graph[node][0]
                if isinstance(operation, LookUp) and graph.varies[node] & PATH:
                    names[node] = frozenset([operation.name if isinstance(operation, Price) else "survival"])
                else:
                    names[node] = frozenset().union(
                        *(names[each] for each in sources.get(node) or graph.operands(node))
                    )
            if names == before:
                return names

    def _zero_unless_failed(self, variant: Variant) -> Iterator[int]:
        """Yield nodes that are NaN where plain Python may raise an error, so that it can have the last word.

        A division in the state alone is one, since the state is made of Python's own numbers until it turns random.
        """
        graph = self.step.graph
        for node in variant.worked_out:
            can_fail = may_fail(graph[node][0]) and graph[node][0] is not chance_within and graph.varies[node] & PATH
            if can_fail and self.step.clock.paths not in graph.behind([node]):
                yield graph.apply(np.multiply, node, graph.zero)
        for truth in variant.assumed:
            yield graph.apply(np.divide, graph.zero, truth)
