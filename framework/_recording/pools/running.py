"""Taking the members of one variant through a call: figures by NumPy, and the rest in the compiled loop."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from framework._compiler.bodies import (
    FIGURE,
    ROW,
    STATE,
    SUM,
    WIDTH,
    Place,
    body_of,
    is_for_the_loop,
    numbers_in_the_code,
)
from framework._compiler.graph import OWN, PATH, NotRecordable, row_at
from framework._compiler.operations import OPERATIONS, may_fail
from framework._core.arrays import Array, aligned_zeros, distinct_rows
from framework._recording.pools.calls import Now, RecordedCall
from framework._recording.steps.look_ups import and_then
from framework._recording.steps.variants import Variant

_MOST_CELLS_OF_ROWS = 2**26


class Passage:
    """Some members that take one variant. Making it changes nothing, and raises `NotRecordable` if a figure fails.

    Attributes:
        rows: Which members they are.
        body: The code that they run.
    """

    def __init__(self, recorded: RecordedCall, variant: Variant, rows: Array) -> None:
        self._recorded, self._variant, self.rows = recorded, variant, rows
        self._state = state = recorded.members.state
        self._values = values = recorded.values_of(rows)
        step, graph = recorded.step, recorded.step.graph
        self._figures: list[Any] = [recorded.members.policies.counts[rows]]
        self._row_at: list[Any] = []
        self._tables: dict[int, tuple[int, Array]] = {}

        changed = {route: node for route, node in variant.state.items() if node != step.state[route]}
        results: list[tuple[Place, int]] = [((SUM, place), each.node) for place, each in enumerate(variant.payments)]
        results += [((STATE, place), changed[route]) for place, route in enumerate(state.random) if route in changed]
        needed = graph.behind((node for _, node in results), functools.partial(is_for_the_loop, graph))
        self._places: dict[int, Place] = {step.state[route]: (STATE, place) for place, route in enumerate(state.random)}
        self._places |= numbers_in_the_code(graph, needed)
        self.body = body_of(graph, results, self._read_from)
        self._may_fuse = not any(what in OPERATIONS and OPERATIONS[what].jumps for what, *_ in self.body.steps)

        self._sure = {route: values[node] for route, node in changed.items() if route in state.sure}
        risky = [
            values[node] for node in variant.worked_out if not graph.varies[node] & PATH and may_fail(graph[node][0])
        ]
        if not all(np.isfinite(each).all() for each in risky) or any(np.isnan(each).any() for each in self._figures):
            raise NotRecordable("plain Python must say why a number is not finite")

    def _read_from(self, node: int) -> Place | None:
        graph = self._recorded.step.graph
        if node in self._places or is_for_the_loop(graph, node):
            return self._places.get(node)
        if graph.varies[node] & PATH:
            self._row_at.append(self._rows_of(node))
            self._places[node] = ROW, len(self._row_at) - 1
        else:
            self._figures.append(self._values[node])
            self._places[node] = FIGURE, len(self._figures) - 1
        return self._places[node]

    def _rows_of(self, node: int) -> Any:
        """Return where each member finds a row of paths that the loop does not work out."""
        graph, values = self._recorded.step.graph, self._values
        if graph[node][0] is row_at:
            table, place = graph.operands(node)
            return self._start_of(table, values[table]) + values[place]
        if not graph.varies[node] & OWN:
            return self._start_of(node, values[node])
        arguments = and_then(*(values[each] for each in graph.operands(node)))
        firsts, which = distinct_rows(np.broadcast_arrays(*arguments, self.rows)[:-1])
        if (self._rows_so_far + len(firsts)) * self._state.paths > _MOST_CELLS_OF_ROWS:
            raise NotRecordable("its members read too many prices of their own")
        return self._start_of(node, self._recorded.values_of(self.rows[firsts])[node]) + which

    @property
    def _rows_so_far(self) -> int:
        return sum(len(rows) for _, rows in self._tables.values())

    def _start_of(self, node: int, rows: Array) -> int:
        return self._tables.setdefault(node, (self._rows_so_far, np.atleast_2d(rows)))[0]

    def payments_of(self, row: int) -> list[Array]:
        """Return one member's, as NumPy works them out."""
        values = self._recorded.values_of(np.array([row]))
        return [np.ravel(values[payment.node]) for payment in self._variant.payments]

    def run(self, ledger: Any, now: Now) -> Iterator[tuple[tuple[str, bool], Array]]:
        """Change the members' state, add to any ledger, and yield the total of each payment."""
        from framework._compiler import member_loop

        state, payments, size = self._state, self._variant.payments, len(self.rows)
        strips = state.rows.shape[-1] // WIDTH
        ledger_strips = 0 if ledger is None else ledger.columns // WIDTH
        worths = [ledger.worths(now.start if each.in_advance else now.end) for each in payments if ledger is not None]
        sums = aligned_zeros(len(payments), strips * WIDTH)
        entries = aligned_zeros(size, len(payments), ledger_strips * WIDTH)
        member_loop.run(
            self.body,
            has_ledger=ledger is not None,
            may_fuse=self._may_fuse,
            members=size,
            strips=strips,
            member_at=self.rows.astype(np.int64),
            figures=_by_member(self._figures, size, float),
            figures_each=len(self._figures),
            row_at=_by_member(self._row_at, size, np.int64),
            rows_each=len(self._row_at),
            rows=self._in_whole_strips([rows for _, rows in self._tables.values()], are_repeated=True),
            states=state.rows,
            states_each=len(state.random),
            sums=sums,
            worths=self._in_whole_strips([each[None] for each in worths], are_repeated=False),
            ledger=entries,
            ledger_strips=ledger_strips,
            column_of=np.arange(strips) % max(ledger_strips, 1),
        )
        for route, values in self._sure.items():
            state.sure[route][self.rows] = values
        for place, payment in enumerate(payments):
            if ledger is not None:
                ledger.add(payment.label, self._recorded.members.policies.places[self.rows], entries[:, place])
            is_random = self._recorded.step.graph.varies[payment.node] & PATH
            yield (payment.label, payment.in_advance), sums[place, : state.paths] if is_random else sums[place, 0]

    def _in_whole_strips(self, tables: list[Array], *, are_repeated: bool) -> Array:
        """Return some tables one under another. The last strip is filled with the last path, or else with zeros."""
        paths = self._state.paths
        rows = aligned_zeros(sum(map(len, tables)), self._state.rows.shape[-1])
        first = 0
        for table in tables:
            rows[first : first + len(table), :paths] = table
            first += len(table)
        if are_repeated:
            rows[:, paths:] = rows[:, paths - 1, None]
        return rows


def _by_member(columns: list[Any], members: int, dtype: type) -> Array:
    table: Array = np.empty((members, len(columns)), dtype=dtype)
    for place, column in enumerate(columns):
        table[:, place] = column
    return table
