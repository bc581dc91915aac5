"""One run of a payoff on stand-ins: its graph, and the conditions under which that holds for another policy."""

from collections.abc import Hashable, Sequence
from typing import NoReturn

import numpy as np

from framework._compiler.evaluation import Evaluator
from framework._compiler.graph import PATH, POLICY
from framework._core.arrays import Array

EVERY_TERM = "every term"


class Recorder:
    """What the stand-ins of one run share.

    Attributes:
        graph: The operations so far.
        plain: The keys of the values that the payoff is given as plain numbers, or `EVERY_TERM`.
        conditions: The value of each node that was used as a plain number. The graph holds for a policy only if
            these nodes have the same values for it.
        handed_over: The key of each node that could have been given as a plain number.
        assumed: Random truths that were taken to hold, as the payoff would otherwise have raised an error.
        touched: The fields that were withheld, and that it tried to use.
        doubtful: Whether it did something that is usually a mistake, and so must be checked with care.
    """

    def __init__(self, values: Evaluator, plain: set[Hashable], conditions: dict[int, float]) -> None:
        self.graph = values.graph
        self._values = values
        self.plain = plain
        self.conditions = conditions
        self.handed_over: dict[int, Hashable] = {}
        self.assumed: list[int] = []
        self.touched: set[str] = set()
        self.doubtful = False
        self._paths = 0
        self._arrays: dict[int, Array] = {}

    def figures(self, values: Array) -> list[int]:
        """Return new inputs that differ by policy, given their values for the policy that is being recorded."""
        nodes: list[int] = self.graph.inputs(POLICY, len(values)).tolist()
        self._values.known.update(zip(nodes, values, strict=True))
        return nodes

    def take_arrays_of_paths(self, paths: int, arrays: dict[int, Array]) -> None:
        """Let plain arrays over so many paths meet stand-ins. Each becomes an input, whose value `arrays` gains."""
        self._paths, self._arrays = paths, arrays

    def is_over_paths(self, array: Array) -> bool:
        """Say whether an array is one of those."""
        return self._paths > 1 and array.shape[-1:] == (self._paths,)

    def input_for(self, rows: Array) -> int:
        """Return a new input that stands for a row of paths, or for a table of them."""
        node = int(self.graph.inputs(PATH, 1)[0])
        self._arrays[node] = np.array(rows, dtype=float, ndmin=2)
        return node

    def refuse(self, reason: str) -> NoReturn:
        """End the run, and say why."""
        self.graph.refuse(reason)

    def values_of(self, nodes: Sequence[int], use: str) -> list[float]:
        """Return the values of nodes for the policy that is being recorded."""
        varies, constants = self.graph.varies, self.graph.values
        if any(varies[node] & PATH for node in nodes):
            self.refuse(f"it uses a random value {use}")
        return [np.asarray(self._values[node]).item() if varies[node] else constants[node] for node in nodes]

    def plain_values(self, nodes: Sequence[int], use: str) -> list[float]:
        """Return the values of nodes for the payoff to use, and hold the recording to them."""
        values = self.values_of(nodes, use)
        self.conditions |= {node: value for node, value in zip(nodes, values, strict=True) if self.graph.varies[node]}
        return values

    def needs_plain(self, nodes: Sequence[int], reason: str) -> NoReturn:
        """End the run, so that the next can give as plain numbers the terms from which some nodes come."""
        sources = self.graph.behind(nodes, lambda node: node not in self.handed_over)
        self.plain.update(self.handed_over[node] for node in sources if node in self.handed_over)
        self.refuse(reason)
