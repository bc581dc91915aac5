"""The rows of prices that the loop reads on a block of paths, and the way from their adjoints back to the prices."""

import math
import weakref
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np

from framework._compiler.bodies import WIDTH
from framework._compiler.evaluation import Evaluator
from framework._core.arrays import Array, aligned_zeros
from framework._machine.tasks import stop_if_cancelled
from framework._payoff.scenario import Futures
from framework._recording.steps.layouts import RowNodes, is_own
from framework._recording.steps.look_ups import Price, and_then
from framework._recording.steps.program import StepProgram
from framework._recording.steps.records import PathRows
from framework._recording.steps.walk import Periods
from framework._recording.tangents import Quotient, tangents_of

NoteDerivatives: TypeAlias = Callable[[str, Array, Array, Array], None]
"""Takes a price's name, some dates and maturities, and the derivative by each of those prices on each path."""
_CELLS_OF_A_ROW_AT_ONCE = 2**16  # They stay in the processor's cache.
_ROOMS: weakref.WeakKeyDictionary[Futures, dict[str, Array]] = weakref.WeakKeyDictionary()


class RowsOfPaths:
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
