"""Running a step's program on a block of paths: the rows of prices, the loop, and the way back to the prices."""

import itertools
import math
import weakref
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from framework._compiler.bodies import WIDTH, Bodies
from framework._compiler.evaluation import Evaluator
from framework._core.arrays import Array, aligned_zeros
from framework._machine.tasks import stop_if_cancelled
from framework._payoff.scenario import Futures
from framework._recording.policies import Policies
from framework._recording.steps.layouts import RowNodes, is_own
from framework._recording.steps.look_ups import Price, and_then
from framework._recording.steps.program import StepProgram
from framework._recording.steps.records import PathRows, Records
from framework._recording.steps.walk import Periods, SteppedPolicies
from framework._recording.tangents import Quotient, tangents_of

NoteDerivatives: TypeAlias = Callable[[str, Array, Array, Array], None]
"""Takes a price's name, some dates and maturities, and the derivative by each of those prices on each path."""

# Work is done in pieces that stay in the processor's cache.
_PERIODS_IN_A_WALK = 2**18
_CELLS_OF_A_ROW_AT_ONCE = 2**16
_CELLS_OF_OWN_ROWS = 2**21
_VALUES_AT_ONCE = 2**17
_MORE_FOR_TANGENTS = 8  # Each call of the loop reads them all from memory.
_MOST_WALKS_KEPT = 3

_ROOMS: weakref.WeakKeyDictionary[Futures, dict[str, Array]] = weakref.WeakKeyDictionary()


class DeflatedPayments(NamedTuple):
    """The deflated payments of some policies.

    Attributes:
        rows: Which policies they are.
        values: By heading, as (policies, paths).
        failed: As (policies, paths), 0 or else NaN where plain Python must be asked.
        slopes: As (moves, policies, paths), if they are wanted.
    """

    rows: slice
    values: dict[str, Array]
    failed: Array
    slopes: Array | None


class RunningSteps:
    """Some policies of one program.

    Args:
        own_rows: About how many rows of paths each needs that the one before it does not.
        only: Take just some periods, given as the policy of each and the number of periods that follow it.
    """

    def __init__(
        self,
        program: StepProgram,
        policies: Policies,
        own_rows: Array | float = 0.0,
        only: tuple[Array, Array] | None = None,
    ) -> None:
        self._program = program
        self._members = SteppedPolicies(program.step, policies)
        self._own_rows = own_rows
        self._only = only
        self._kept: dict[tuple[int, int], Records] = {}

    def records(self, paths: int) -> Iterator[Records]:
        """Yield the records of some policies at a time."""
        counts = self._members.timetable.counts
        loads = np.cumsum(counts / _PERIODS_IN_A_WALK + self._own_rows * (paths / _CELLS_OF_OWN_ROWS))
        cuts: list[int] = loads.searchsorted(np.arange(1, loads[-1])).tolist() if self._only is None else []
        edges = np.unique([0, *cuts, len(counts)]).tolist()
        for rows in itertools.pairwise(edges):
            stop_if_cancelled()
            records = self._kept.get(rows) or Records(self._program, self._members, range(*rows), self._only)
            if len(edges) <= _MOST_WALKS_KEPT:
                self._kept[rows] = records
            yield records

    def on(
        self, source: Futures, paths: int, wanted: NoteDerivatives | Sequence[Quotient] | None = None
    ) -> Iterator[DeflatedPayments]:
        """Yield what the policies pay. A function gets the derivatives of their total. Quotients give each one's."""
        program = self._program
        note, quotients = (wanted, ()) if callable(wanted) else (None, wanted or ())
        bodies = program.bodies._replace(by_policy=bool(quotients)) if wanted else program.bodies._replace(backward=())
        spans = len(self._members.timetable.ends)
        shared = _RowsOfPaths(
            "shared", program, spans * sum(map(len, program.kept_rows)), source, paths, note, quotients
        )
        for records in self.records(paths):
            own = _RowsOfPaths("own", program, records.own_rows, source, paths, note, quotients)
            shared.fill(records.kept_tables)
            own.fill(records.own_tables)
            yield from self._paid(records, bodies, shared, own, paths)
            own.go_on_to_the_prices()
        shared.go_on_to_the_prices()

    def _paid(
        self, records: Records, bodies: Bodies, shared: "_RowsOfPaths", own: "_RowsOfPaths", paths: int
    ) -> Iterator[DeflatedPayments]:
        from framework._compiler import period_loop

        walk, strips = records.walk, len(shared.values)
        tape = aligned_zeros(
            int(walk.counts.max()) * len(self._program.needs.state) * WIDTH * bool(bodies.backward) + 1
        )
        arguments = {**records.arrays, **shared.arguments(), **own.arguments(), "tape": tape}
        moves = len(shared.quotients)
        size = max(_VALUES_AT_ONCE // (paths * (1 + len(records.headings))), 1)
        size *= _MORE_FOR_TANGENTS if moves else 1
        for first in range(0, len(records.rows), size):
            stop_if_cancelled()
            rows = records.rows[first : first + size]
            paid = aligned_zeros(1 + len(records.headings), len(rows), strips * WIDTH)
            slopes = aligned_zeros(len(rows), strips, moves, WIDTH)
            period_loop.run(bodies, paid, strips=strips, first_policy=first, moves=moves, slopes=slopes, **arguments)
            by_move = slopes.transpose(2, 0, 1, 3).reshape(moves, len(rows), -1)[..., :paths] if moves else None
            paid = paid[..., :paths]
            paid[0, ~records.sound[first : first + size]] = np.nan
            yield DeflatedPayments(
                slice(rows.start, rows.stop), dict(zip(records.headings, paid[1:], strict=True)), paid[0], by_move
            )


class _RowsOfPaths:
    """Rows of prices as the loop reads them, as (strips, rows, paths in a strip), and the derivative by each."""

    def __init__(
        self,
        name: str,
        program: StepProgram,
        rows: int,
        source: Futures,
        paths: int,
        note: NoteDerivatives | None,
        quotients: Sequence[Quotient],
    ) -> None:
        self._name = name
        self._program = program
        self._source = source
        self._paths = paths
        self._note = note
        self.values = _room(source, name, -(-paths // WIDTH), rows, WIDTH)
        self._adjoints = aligned_zeros(*self.values.shape) if note else self.values
        self.quotients = quotients
        if quotients:
            self._adjoints = _room(source, f"{name} tangents", len(self.values), rows * len(quotients), WIDTH)
        self._entries = np.zeros((rows * bool(quotients), 2), dtype=np.int64)
        self._moves = np.zeros(rows * len(quotients), dtype=np.int64)
        self._entries_used = 0
        self._is_filled = np.zeros(rows, dtype=bool)
        self._blocks: list[tuple[RowNodes, Array, Evaluator]] = []

    def arguments(self) -> dict[str, object]:
        name = self._name
        arrays = {"rows": self.values, "adjoints": self._adjoints, "entries": self._entries, "moves": self._moves}
        return {f"{name}_{each}": array for each, array in arrays.items()} | {f"{name}_size": self.values[0].size}

    def fill(self, tables: Sequence[PathRows]) -> None:
        """Work out those rows of some tables that have not been yet."""
        strips = len(self.values)
        for table in tables:
            new = np.flatnonzero(~self._is_filled[table.places])
            self._is_filled[table.places] = True
            # Each age of random mortality is a call of its own, so its rows are not cut up.
            size = (
                len(new)
                if is_own(self._program.step.graph, table.nodes)
                else _CELLS_OF_A_ROW_AT_ONCE // (strips * WIDTH)
            )
            for first in range(0, len(new), max(size, 16)):
                stop_if_cancelled()
                some = new[first : first + max(size, 16)]
                places, periods = table.places[some], Periods(table.walk, table.periods[some], self._source)
                # Rows that lie a power of 2 apart would crowd each other out of the cache.
                rows = np.empty((len(some), len(table.nodes), strips * WIDTH + 8))[..., :-8]
                for row, node in enumerate(table.nodes):
                    rows[:, row, : self._paths] = periods[node]
                rows[..., self._paths :] = rows[..., self._paths - 1, None]  # The last path fills the last strip.
                self.values[:, _rows_from(places, len(table.nodes))] = rows.reshape(-1, strips, WIDTH).swapaxes(0, 1)
                if self._note and self._program.onward[table.nodes].by_price:
                    self._blocks.append((table.nodes, places, periods.without_paths()))
                if self.quotients and self._program.onward[table.nodes].by_price:
                    self._add_tangents(table.nodes, places, periods.without_paths())

    def _add_tangents(self, nodes: RowNodes, places: Array, values: Any) -> None:
        """Add an entry for each move that changes each of some rows."""
        sure = dict(values.known)

        def rows_on(source: Futures) -> Array:
            values.source, values.known = source, dict(sure)
            shape = (len(places), self._paths)
            return np.stack([np.broadcast_to(values[node], shape) for node in nodes], axis=1).reshape(-1, self._paths)

        found = [tangents_of(rows_on, quotient) for quotient in self.quotients]
        counts = np.bincount(np.concatenate([moved for moved, _ in found]), minlength=len(places) * len(nodes))
        ends = self._entries_used + np.cumsum(counts)
        self._entries[_rows_from(places, len(nodes))] = np.column_stack([ends - counts, ends])
        self._entries_used, next_entry = int(ends[-1]), ends - counts
        for move, (moved, changes) in enumerate(found):
            padded = np.pad(changes, [(0, 0), (0, -self._paths % WIDTH)])
            self._adjoints[:, next_entry[moved]] = padded.reshape(len(moved), len(self.values), WIDTH).swapaxes(0, 1)
            self._moves[next_entry[moved]] = move
            next_entry[moved] += 1

    def go_on_to_the_prices(self) -> None:
        """Take the backward pass from the rows to the prices that they were worked out from."""
        graph = self._program.step.graph
        while self._note and self._blocks:
            stop_if_cancelled()
            nodes, places, values = self._blocks.pop()
            inputs, by_price = self._program.onward[nodes]
            shape = (len(places), self._paths)
            by_strip = self._adjoints[:, _rows_from(places, len(nodes))]
            adjoints = by_strip.swapaxes(0, 1).reshape(len(places), len(nodes), -1)
            values.known |= {node: adjoints[:, row, : self._paths] for row, node in enumerate(inputs)}
            for node, adjoint in by_price.items():
                price = graph[node][0]
                assert isinstance(price, Price)
                _, *dates = and_then(*(values[each] for each in graph.operands(node)))
                times, maturities = (np.broadcast_to(each, len(places)) for each in (dates[0], dates[-1]))
                self._note(price.name, times, maturities, np.array(np.broadcast_to(values[adjoint], shape)))


def _room(source: Futures, name: str, *shape: int) -> Array:
    """Return memory that the programs on one block of paths use in turn. Fresh memory takes longer than filling it."""
    rooms, size = _ROOMS.setdefault(source, {}), math.prod(shape)
    if name not in rooms or len(rooms[name]) < size:
        rooms[name] = aligned_zeros(size)
    return rooms[name][:size].reshape(shape)


def _rows_from(places: Array, count: int) -> Array | slice:
    """Return so many rows from each of some rising places on. NumPy copies to a slice far sooner."""
    if places[-1] - places[0] == count * (len(places) - 1):
        return slice(places[0], places[-1] + count)
    return np.add.outer(places, np.arange(count)).ravel()
