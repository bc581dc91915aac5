"""Working some of a graph's nodes out with NumPy, which takes no compiling and knows every function."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from framework._compiler.graph import NO_NODE, Graph, Operation


def _applied(operation: Operation, *operands: Any) -> Any:
    """Truth is 1 and falsehood 0."""
    value = operation(*operands)
    return value.astype(float) if isinstance(value, np.ndarray | np.generic) and value.dtype != float else value


class Evaluator:
    """Works nodes out as they are asked for, and remembers them.

    Attributes:
        known: The values so far, by node. The inputs are put here, unless a subclass supplies them.
    """

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self.known: dict[int, Any] = {}

    def __getitem__(self, wanted: int) -> Any:
        graph, known = self.graph, self.known
        waiting = [] if wanted in known else [wanted]
        with np.errstate(all="ignore"):
            while waiting:
                node = waiting[-1]
                if node not in known:
                    value = self.given(node) if graph.varies[node] else np.float64(graph.values[node])
                    if value is None:
                        operands = graph.operands(node)
                        if missing := [each for each in operands if each not in known]:
                            waiting += missing
                            continue
                        value = self.worked_out(node, [known[each] for each in operands])
                    known[node] = value
                waiting.pop()
        return known[wanted]

    def given(self, node: int) -> Any:
        """Return the value of a node that need not be worked out here, or else None."""
        return None

    def worked_out(self, node: int, operands: list[Any]) -> Any:
        """Return the value of a node, given those that it takes."""
        operation = self.graph[node][0]
        assert operation is not None
        return _applied(operation, *operands)


class Recipe:
    """What it takes to get some nodes from the inputs. It is kept when the graph is let go.

    Attributes:
        inputs: The inputs that they take.
    """

    def __init__(self, graph: Graph, wanted: Iterable[int]) -> None:
        needed = graph.behind(wanted)
        self.inputs = [node for node in needed if graph.varies[node] and not graph.kinds[node]]
        self._operations = graph.operations
        # Arrays take a tenth of the memory of lists, and a book can have thousands of programs.
        self._constants = np.array([node for node in needed if not graph.varies[node]], dtype=np.int32)
        self._values = np.frombuffer(graph.values)[self._constants]
        steps = [(node, graph.kinds[node], graph.firsts[node], graph.seconds[node]) for node in needed]
        self._steps = np.array([step for step in steps if step[1]], dtype=np.int32)

    def __call__(self, inputs: Mapping[int, Any]) -> dict[int, Any]:
        """Return the values of the inputs and of every step, by node."""
        values = {**inputs, **dict(zip(self._constants.tolist(), self._values, strict=True))}
        with np.errstate(all="ignore"):
            for node, kind, first, second in self._steps.tolist():
                operands = (values[first],) if second == NO_NODE else (values[first], values[second])
                values[node] = _applied(self._operations[kind], *operands)
        return values
