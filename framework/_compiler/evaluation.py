"""Working some of a graph's nodes out with NumPy, which takes no compiling and knows every function."""

from collections.abc import Container, Iterable, Mapping
from typing import Any

import numpy as np

from framework._compiler.graph import NO_NODE, Graph


class Steps:
    """What it takes to get some nodes from the inputs, and from any others that will be `given`.

    Attributes:
        inputs: The inputs that they take.
    """

    def __init__(self, graph: Graph, wanted: Iterable[int], given: Container[int] = ()) -> None:
        found = {NO_NODE}
        waiting = list(wanted)
        for node in waiting:
            if node not in found and node not in given:
                found.add(node)
                waiting += graph.firsts[node], graph.seconds[node]
        needed = sorted(found - {NO_NODE})
        self.inputs = [node for node in needed if graph.varies[node] and not graph.kinds[node]]
        self._operations = graph.operations
        # Arrays take a tenth of the memory of lists, and a book can have thousands of programs.
        self._constants = np.array([node for node in needed if not graph.varies[node]], dtype=np.int32)
        self._values = np.frombuffer(graph.values)[self._constants]
        steps = [(node, graph.kinds[node], graph.firsts[node], graph.seconds[node]) for node in needed]
        self._steps = np.array([step for step in steps if step[1]], dtype=np.int32)

    def __call__(self, inputs: Mapping[int, Any]) -> dict[int, Any]:
        """Return the values of the inputs and of every step, by node. Truth is 1 and falsehood 0."""
        return self.added_to(dict(inputs))

    def added_to(self, values: dict[int, Any]) -> dict[int, Any]:
        """Do the same in the dictionary of the inputs itself."""
        values.update(zip(self._constants.tolist(), self._values, strict=True))
        with np.errstate(all="ignore"):
            for node, kind, first, second in self._steps.tolist():
                operands = (values[first],) if second == NO_NODE else (values[first], values[second])
                value = self._operations[kind](*operands)
                values[node] = value if value.dtype == float else value.astype(float)
        return values
