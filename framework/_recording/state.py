"""The state that a contract carries: what is known on a date, and still matters to its later payments."""

import numpy as np

from framework._compiler.evaluation import Recipe
from framework._compiler.graph import NO_NODE, PATH, NotRecordable
from framework._core.arrays import SAME_DATE, Array
from framework._payoff.basis import Basis
from framework._payoff.contract import Contract
from framework._payoff.scenario import Scenario
from framework._recording.families import families_of
from framework._recording.forms import Reading
from framework._recording.guards import Guards
from framework._recording.policies import Policies
from framework._recording.recording import Recording, record


class CarriedState:
    """Works out a contract's state on some dates, on the paths of any scenario of plain arrays.

    Attributes:
        nodes: For each date, a number for each value that is carried past it. One value keeps its number.
    """

    def __init__(self, recording: Recording, policy: Policies, dates: Array) -> None:
        self.nodes = _carried(recording, dates)
        self._steps = Recipe(recording.graph, {node for nodes in self.nodes for node in nodes})
        self._guards = Guards(recording)
        self._figures = self._guards.figures(policy)

    def __call__(self, scenario: Scenario) -> list[Array]:
        """Return for each date the values that are carried past it, as (values, paths)."""
        paths = scenario.deflator(0).shape[-1]
        rows = self._guards.random_inputs(scenario._source, scenario._basis, paths)
        values = self._steps(self._figures | dict(zip(self._guards.inputs.random_nodes.tolist(), rows, strict=True)))
        return [np.array([values[node] for node in nodes]).reshape(len(nodes), paths) for nodes in self.nodes]


def carried_state(contract: Contract, basis: Basis, dates: Array) -> CarriedState | None:
    """Return what finds the state on increasing dates, or None if the payoff cannot be recorded."""
    (family,) = families_of([contract], np.arange(1), Reading())
    policy = Policies.among([contract], [basis], np.ones(1), places=family.places, terms=family.terms)
    try:
        return CarriedState(record(policy, family, set(), large=False), policy, dates)
    except NotRecordable:
        return None


def _carried(recording: Recording, dates: Array) -> list[list[int]]:
    """Return for each date the random nodes that are known by then, and are taken by something that is not."""
    graph = recording.graph
    needed = recording.needed.tolist()
    known_at = recording.known_at.tolist()
    last_taken = dict.fromkeys([*needed, NO_NODE], 0.0)
    for payment in recording.payments:
        last_taken[payment.amount] = max(last_taken[payment.amount], payment.time)
    for node in needed:
        for operand in graph[node][1:]:
            last_taken[operand] = max(last_taken[operand], known_at[node])

    carried: list[list[int]] = [[] for _ in dates]
    for node in needed:
        if graph.varies[node] & PATH and known_at[node] > SAME_DATE:
            first, beyond = dates.searchsorted([known_at[node] - SAME_DATE, last_taken[node] - SAME_DATE])
            for nodes in carried[first:beyond]:
                nodes.append(node)
    return carried
