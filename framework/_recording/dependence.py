"""What a payoff's payments take, and when each node becomes known."""

from typing import Any, NamedTuple

import numpy as np

from framework._compiler.graph import NO_NODE, Graph
from framework._core.arrays import Array
from framework._machine.compiling import compiled


class Dependence(NamedTuple):
    """The nodes that some amounts take, in order, and for every node the last date on whose prices it depends."""

    needed: Array
    latest: Array


def dependence_of(graph: Graph, inputs: Array, dates: Array, amounts: list[int], *, quickly: bool) -> Dependence:
    """Follow some amounts back to the inputs, which have `dates`.

    `quickly` takes compiling, as a large job does in any case.
    """
    needed = np.zeros(len(graph), dtype=bool)
    needed[amounts] = True
    known_at = np.zeros(len(graph))
    known_at[inputs] = dates
    if quickly:
        _compiled_sweep(np.array(graph.firsts), np.array(graph.seconds), needed, known_at)
        return Dependence(np.flatnonzero(needed), known_at)
    marks, latest = needed.tolist(), known_at.tolist()
    _sweep(graph.firsts, graph.seconds, marks, latest)
    return Dependence(np.flatnonzero(marks), np.array(latest))


def _sweep(firsts: Any, seconds: Any, needed: Any, known_at: Any) -> None:
    for node in range(len(firsts) - 1, -1, -1):
        for operand in (firsts[node], seconds[node]):
            if needed[node] and operand != NO_NODE:
                needed[operand] = True
    for node in range(len(firsts)):
        for operand in (firsts[node], seconds[node]):
            if operand != NO_NODE and known_at[operand] > known_at[node]:
                known_at[node] = known_at[operand]


_compiled_sweep = compiled(_sweep)
