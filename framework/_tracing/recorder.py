"""One run of a payoff on stand-ins: its graph, and the conditions under which that holds for another policy."""

import sys
from collections.abc import Sequence
from typing import Any, NoReturn

from framework._compiler.evaluation import Steps
from framework._compiler.graph import PATH, POLICY, Graph
from framework._core.arrays import Array

# Code that asks for plain numbers because it needs them. `rows_of` only gathers the amounts of a payoff.
_LIBRARIES = ("numpy", "scipy", "attr", "pandas", "framework")
_GATHERS = "framework._payoff.contract"


class Recorder:
    """What the stand-ins of one run share.

    Attributes:
        graph: The operations so far.
        conditions: The value of each node that was used as a plain number. The graph holds for a policy only if
            these nodes have the same values for it.
        doubtful: Whether it did something that is usually a mistake, and so must be checked with care.
        askers: The globals of each module whose code asked for plain numbers, by their identity.
    """

    def __init__(self) -> None:
        self.graph = Graph()
        self.conditions: dict[int, float] = {}
        self.doubtful = False
        self.askers: dict[int, dict[str, Any]] = {}
        self._values: dict[int, Any] = {}

    def figures(self, values: Array) -> list[int]:
        """Return new inputs that differ by policy, given their values for the policy that is being recorded."""
        nodes: list[int] = self.graph.inputs(POLICY, len(values)).tolist()
        self._values.update(zip(nodes, values, strict=True))
        return nodes

    def refuse(self, reason: str) -> NoReturn:
        """End the run, and say why."""
        self.graph.refuse(reason)

    def values_of(self, nodes: Sequence[int], use: str) -> list[float]:
        """Return the values of nodes for the policy that is being recorded."""
        varies, constants = self.graph.varies, self.graph.values
        unknown = [node for node in nodes if varies[node] and node not in self._values]
        if any(varies[node] & PATH for node in unknown):
            self.refuse(f"it uses a random value {use}")
        if unknown:
            Steps(self.graph, unknown, given=self._values).added_to(self._values)
        return [float(self._values[node]) if varies[node] else constants[node] for node in nodes]

    def plain_values(self, nodes: Sequence[int], use: str) -> list[float]:
        """Return the values of nodes for the payoff to use, and hold the recording to them."""
        values = self.values_of(nodes, use)
        self.conditions |= {node: value for node, value in zip(nodes, values, strict=True) if self.graph.varies[node]}
        return values

    def note_asker(self) -> None:
        """Note whose code is asking for plain numbers. Given a NumPy that makes stand-ins, it may not need them."""
        frame = sys._getframe(1)
        while frame.f_back and frame.f_globals.get("__name__", "").startswith(("numpy.", __package__)):
            frame = frame.f_back
        module = frame.f_globals.get("__name__", "")
        if module == _GATHERS or module.partition(".")[0] not in _LIBRARIES:
            self.askers[id(frame.f_globals)] = frame.f_globals
