"""Cutting a variant of a step into figures, rows of prices, and the body that is left for the loop."""

import functools
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from framework._compiler.bodies import (
    ADJOINT,
    FIGURE,
    OF_POLICY,
    ROW,
    STATE,
    SUM,
    Body,
    Place,
    body_of,
    is_for_the_loop,
    numbers_in_the_code,
)
from framework._compiler.derivatives import adjoints_of
from framework._compiler.graph import OWN, PATH, POLICY, Graph
from framework._compiler.operations import may_fail
from framework._core.arrays import Array
from framework._recording.steps.figures import FigurePlaces
from framework._recording.steps.needs import Needs
from framework._recording.steps.variants import Variant

_MOST_ROWS_KEPT = 32

RowNodes = tuple[int, ...]
"""The nodes of some rows of paths that are kept side by side: those of one span of time, or one of a policy's own."""


class FigureCheck(NamedTuple):
    """A figure that must not be NaN, since the loop reads it, or must be finite, since Python might raise an error."""

    node: int
    must_be_finite: bool

    def fails(self, values: Array) -> Array:
        return np.asarray(~np.isfinite(values) if self.must_be_finite else np.isnan(values))


class PeriodLayout(NamedTuple):
    """What the loop is told of each period of a variant.

    Attributes:
        body: The number of the code to run, which is in the first slot.
        slots: For each later slot, the node of a figure or the rows whose place it holds.
        checks: What must hold of its figures, or else plain Python is asked.
        sums: The sums that the variant adds to.
    """

    body: int
    slots: Sequence[int | RowNodes]
    checks: Sequence[FigureCheck]
    sums: Sequence[int]


def is_own(graph: Graph, rows: RowNodes) -> bool:
    """Say whether some rows differ by policy, as survival under random mortality does."""
    return bool(graph.varies[rows[0]] & OWN)


def is_kept(graph: Graph, rows: RowNodes) -> bool:
    """Say whether some rows are worked out once for each span of time, and kept for all policies."""
    return not is_own(graph, rows) and len(rows) <= _MOST_ROWS_KEPT


class Cutter:
    """Cuts the variants of one step.

    Attributes:
        bodies: The number of each distinct pair of a body and the one that undoes it, which only slopes need.
    """

    def __init__(self, needs: Needs, figures: FigurePlaces, *, slopes: bool) -> None:
        self._needs = needs
        self._step = needs.step
        self._graph = needs.step.graph
        self._figures = figures
        self._slopes = slopes
        self._is_for_the_loop = functools.partial(is_for_the_loop, self._graph)
        self._count, *adjoints = self._graph.inputs(POLICY | PATH, 1 + len(needs.state)).tolist()
        self._adjoints = dict(zip(needs.state, adjoints, strict=True))
        self.bodies: dict[tuple[Body, Body | None], int] = {}

    def layout_of(self, variant: Variant) -> PeriodLayout:
        """Add the bodies of a variant, and return what its records must hold."""
        graph, results = self._graph, self._results_of(variant)
        needed = graph.behind((node for _, node in results), self._is_for_the_loop)
        given = self._given() | numbers_in_the_code(graph, needed)
        shared = tuple(node for node in needed if graph.varies[node] & (OWN | PATH) == PATH)
        slots: dict[int | RowNodes, int] = {}
        figures: dict[int, None] = {}

        def slot_of(content: int | RowNodes) -> int:
            return slots.setdefault(content, 1 + len(slots))

        def read_from(node: int) -> Place | None:
            if node in given or self._is_for_the_loop(node):
                return given.get(node)
            if not graph.varies[node] & PATH:
                figures[node] = None
                return self._figures.place_of(node) or (FIGURE, slot_of(node))
            rows = shared if node in shared else (node,)
            return ROW, "shared" if is_kept(graph, rows) else "own", slot_of(rows), rows.index(node)

        forward = body_of(graph, results, read_from)
        backward = body_of(graph, self._undoing(variant, needed, read_from), read_from) if self._slopes else None
        return PeriodLayout(
            body=self.bodies.setdefault((forward, backward), len(self.bodies)),
            slots=list(slots),
            checks=self._checks_of(variant, figures),
            sums=sorted({place[1] for place, _ in results if place[0] == SUM}),
        )

    def _results_of(self, variant: Variant) -> list[tuple[Place, int]]:
        """Return what a period adds to each sum, and what each part of the state becomes."""
        sums = self._needs.sums
        results: list[tuple[Place, int]] = []
        results += [((SUM, sums.index((each.label, each.in_advance))), each.node) for each in variant.payments]
        results += [((SUM, sums.index(None)), node) for node in self._needs.failures[variant]]
        for place, route in enumerate(self._needs.state):
            if variant.state[route] != self._step.state[route]:
                results.append(((STATE, place), variant.state[route]))
        return results

    def _given(self) -> dict[int, Place]:
        """Return the inputs that the loop holds itself."""
        given: dict[int, Place] = {self._count: (OF_POLICY, 0)}
        for place, route in enumerate(self._needs.state):
            given[self._step.state[route]] = STATE, place
            given[self._adjoints[route]] = ADJOINT, place
        return given

    def _undoing(
        self, variant: Variant, needed: Sequence[int], read_from: Callable[[int], Place | None]
    ) -> list[tuple[Place, int]]:
        """Return the adjoint of each row, and of the state as the period began."""
        graph, state, moved = self._graph, self._needs.state, self._needs.moved
        seeds = [(payment.node, self._count) for payment in variant.payments]
        seeds += [(variant.state[route], self._adjoints[route]) for route in moved]
        adjoints = adjoints_of(graph, seeds, list(filter(self._is_for_the_loop, needed)))
        places = [(read_from(node), adjoints[node]) for node in needed if node in adjoints]
        of_rows = [(place, adjoint) for place, adjoint in places if place and place[0] == ROW]
        of_state = [((ADJOINT, state.index(each)), adjoints.get(self._step.state[each], graph.zero)) for each in moved]
        return [*of_rows, *of_state]

    def _checks_of(self, variant: Variant, figures: Iterable[int]) -> list[FigureCheck]:
        graph = self._graph
        can_fail = [node for node in variant.worked_out if not graph.varies[node] & PATH and may_fail(graph[node][0])]
        return [
            FigureCheck(node, must_be_finite=node in can_fail)
            for node in dict.fromkeys([*figures, *can_fail])
            if graph.varies[node] or not np.isfinite(graph.values[node])
        ]
