"""Running a step's program on a block of paths."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from framework._compiler.bodies import WIDTH, Bodies
from framework._core.arrays import Array, aligned_zeros
from framework._machine.tasks import stop_if_cancelled
from framework._payoff.scenario import Futures
from framework._recording.policies import Policies
from framework._recording.steps.program import StepProgram
from framework._recording.steps.records import Records
from framework._recording.steps.rows import (
    NoteDerivatives,
    RowsOfPaths,
)
from framework._recording.steps.walk import SteppedPolicies
from framework._recording.tangents import Quotient

# Work is done in pieces that stay in the processor's cache.
_PERIODS_IN_A_WALK = 2**18
_CELLS_OF_OWN_ROWS = 2**21
_VALUES_AT_ONCE = 2**17
_MORE_FOR_TANGENTS = 8  # Each call of the loop reads them all from memory.
_MOST_WALKS_KEPT = 3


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
        shared = RowsOfPaths(
            "shared", program, spans * sum(map(len, program.kept_rows)), source, paths, note, quotients
        )
        for records in self.records(paths):
            own = RowsOfPaths("own", program, records.own_rows, source, paths, note, quotients)
            shared.fill(records.kept_tables)
            own.fill(records.own_tables)
            yield from self._paid(records, bodies, shared, own, paths)
            own.go_on_to_the_prices()
        shared.go_on_to_the_prices()

    def _paid(
        self, records: Records, bodies: Bodies, shared: RowsOfPaths, own: RowsOfPaths, paths: int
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
