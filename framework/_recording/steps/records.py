"""What the loop is told of some policies, whatever the paths: a record for each period, and a row for each policy."""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from framework._compiler.graph import POLICY
from framework._core.arrays import Array, distinct_rows
from framework._recording.steps.layouts import RowNodes, is_own
from framework._recording.steps.look_ups import and_then
from framework._recording.steps.program import StepProgram
from framework._recording.steps.walk import Periods, SteppedPolicies, Walk

_PERIODS_AT_ONCE = 2**14  # Their figures stay in the cache while NumPy works them out.


class PathRows(NamedTuple):
    """Some rows of paths for each distinct span or look-up: a period that stands for each, and where its rows start."""

    nodes: RowNodes
    walk: Walk
    periods: Array
    places: Array


class Records:
    """The records of some members. Those that agree in all that a record depends on share theirs.

    Attributes:
        walk: The periods of the members that speak for the rest.
        sound: Marks the policies whose figures all came out.
        kept_tables: The rows that they read from those that are kept for all members.
        own_tables: The rest, which take `own_rows` rows.
        headings: The names under which payments are added.
        arrays: The loop's arguments.
    """

    def __init__(
        self, program: StepProgram, members: SteppedPolicies, rows: range, only: tuple[Array, Array] | None
    ) -> None:
        self._program = program
        self.rows = rows
        everyone = np.arange(rows.start, rows.stop)
        speakers, speaker_of = (
            members.speakers(everyone, program.inputs_of_records) if only is None else (everyone, everyone - rows.start)
        )
        self.walk = Walk(members, speakers, only).sort()
        self._failed = np.zeros(len(members.policies), dtype=bool)
        self._failed[list(self.walk.stranded)] = True
        self.kept_tables: list[PathRows] = []
        self.own_tables: list[PathRows] = []
        self.own_rows = 0
        self.headings: list[str] = []

        self.arrays = {**self._records(), **self._stretches(), "speaker_of": speaker_of}
        self._failed[everyone] = self._failed[speakers[speaker_of]]
        self.arrays |= {"policy_figures": self._policy_figures(), **self._period_figures(speaker_of, only)}
        self.sound = ~self._failed[everyone]

    def _policy_figures(self) -> Array:
        program, members, rows = self._program, self.walk.members, slice(self.rows.start, self.rows.stop)
        nodes = [*(program.step.opening[route] for route in program.needs.state), *program.figures.by_policy]
        figures = np.empty((len(self.rows), 1 + len(nodes)))
        figures[:, 0] = members.policies.counts[rows]
        for column, node in enumerate(nodes, 1):
            figures[:, column] = np.broadcast_to(members.by_policy[node], len(members.policies))[rows]
        for check in program.always_checked:
            if program.step.graph.varies[check.node] == POLICY:
                self._failed[rows] |= check.fails(members.by_policy[check.node][rows])
        return figures

    def _period_figures(self, speaker_of: Array, only: tuple[Array, Array] | None) -> dict[str, Array]:
        program, graph = self._program, self._program.step.graph
        checks = [check for check in program.always_checked if graph.varies[check.node] != POLICY]
        firsts = np.append(0, np.cumsum(self.walk.counts[speaker_of]))
        figures = np.empty((firsts[-1], len(program.figures.by_period)))
        edges = np.unique([*firsts.searchsorted(np.arange(0, firsts[-1], _PERIODS_AT_ONCE)), len(self.rows)]).tolist()
        of_speakers = Periods(self.walk, slice(None))
        to_the_speakers = self.walk.firsts[speaker_of] - firsts[:-1]
        for start, stop in itertools.pairwise(edges) if program.figures.by_period or checks else ():
            walk = Walk(self.walk.members, self.rows.start + np.arange(start, stop), only)
            values = Periods(walk, slice(None))
            if program.shared_figures:
                periods = np.repeat(to_the_speakers[start:stop], walk.counts) + np.arange(firsts[start], firsts[stop])
                values.known |= {node: of_speakers[node].take(periods) for node in program.shared_figures}
            for node, column in program.figures.by_period.items():
                figures[firsts[start] : firsts[stop], column] = values[node]
            for check in checks:
                if (fails := check.fails(values[check.node])).any():
                    self._failed[walk.policy_of[fails]] = True
        return {"period_figures": figures, "first_figures": firsts}

    def _records(self) -> dict[str, Array]:
        walk, program = self.walk, self._program
        layouts = {variant: program.layouts[variant] for variant in walk.by_variant}
        users: dict[RowNodes, list[Array]] = {}
        for variant, layout in layouts.items():
            for rows in (slot for slot in layout.slots if isinstance(slot, tuple)):
                users.setdefault(rows, []).append(walk.by_variant[variant])
        place_of = {rows: self._add_table(rows, np.concatenate(each)) for rows, each in users.items()}

        sizes = [len(walk.by_variant[variant]) * (1 + len(layout.slots)) for variant, layout in layouts.items()]
        memory, record_at = np.empty(sum(sizes)), np.zeros(len(walk.policy_of), dtype=np.int64)
        for (variant, layout), size, end in zip(layouts.items(), sizes, np.cumsum(sizes).tolist(), strict=True):
            periods = walk.by_variant[variant]
            record_at[periods] = np.arange(end - size, end, 1 + len(layout.slots))
            figures = memory[end - size : end].reshape(len(periods), -1)
            wholes, values = figures.view(np.int64), Periods(walk, periods)
            wholes[:, 0] = layout.body
            for column, slot in enumerate(layout.slots, 1):
                if isinstance(slot, tuple):
                    wholes[:, column] = place_of[slot](periods)
                else:
                    figures[:, column] = values[slot]
            for check in layout.checks:
                if check not in program.always_checked and (fails := check.fails(values[check.node])).any():
                    self._failed[walk.policy_of[periods[np.broadcast_to(fails, periods.shape)]]] = True
        return {"records": memory, "record_at": record_at}

    def _add_table(self, rows: RowNodes, periods: Array) -> Callable[[Array], Array]:
        """Note the rows that some periods read, and return what gives the place of any period's."""
        walk, program = self.walk, self._program
        key_of, keys = walk.span_of, len(walk.members.timetable.ends)
        if is_own(program.step.graph, rows):
            values, graph = Periods(walk, periods), program.step.graph
            *arguments, _ = np.broadcast_arrays(*and_then(*(values[each] for each in graph.operands(rows[0]))), periods)
            key_of, keys = np.zeros(len(walk.policy_of), dtype=np.int64), len(periods)
            key_of[periods] = distinct_rows(arguments)[1]
        standing_for = np.full(keys, -1)
        standing_for[key_of[periods]] = periods
        is_used = standing_for >= 0
        if rows in program.kept_rows:
            earlier = program.kept_rows[: program.kept_rows.index(rows)]
            places = keys * sum(map(len, earlier)) + len(rows) * np.arange(keys)
            self.kept_tables.append(PathRows(rows, walk, standing_for[is_used], places[is_used]))
        else:
            places = self.own_rows + len(rows) * (np.cumsum(is_used) - 1)
            self.own_tables.append(PathRows(rows, walk, standing_for[is_used], places[is_used]))
            self.own_rows += len(rows) * int(is_used.sum())
        return lambda some: places[key_of[some]]

    def _stretches(self) -> dict[str, Array]:
        """Cut each policy's periods where the group of its payments changes, and name the heading of each sum."""
        walk, program, tally = self.walk, self._program, self._program.step.tally
        begins, timetable = walk.firsts[:-1], walk.members.timetable
        if tally is not None:
            groups = {False: tally.groups(timetable.ends, False), True: tally.groups(timetable.starts, True)}
            changes = [np.flatnonzero(np.diff(each[walk.span_of])) + 1 for each in groups.values()]
            begins = np.unique(np.concatenate([begins, *changes]))
        ends = np.append(begins[1:], walk.firsts[-1])

        numbers: dict[str, int] = {}
        headings = np.zeros((len(begins), len(program.needs.sums)), dtype=np.int64)
        for place, paid in enumerate(program.needs.sums):
            payers = [periods for variant, periods in walk.by_variant.items() if place in program.layouts[variant].sums]
            if paid is None or not payers:
                continue
            label, in_advance = paid
            if tally is None:
                headings[:, place] = numbers.setdefault(label, 1 + len(numbers))
                continue
            pays = np.zeros(len(walk.policy_of), dtype=bool)
            pays[np.concatenate(payers)] = True
            stretches = np.flatnonzero(np.logical_or.reduceat(pays, begins))
            distinct, which = np.unique(groups[in_advance][walk.span_of[begins[stretches]]], return_inverse=True)
            own = [numbers.setdefault(tally.heading(group, label), 1 + len(numbers)) for group in distinct.tolist()]
            headings[stretches, place] = np.array(own)[which]
        self.headings = list(numbers)
        ends = np.where(self._failed[walk.policy_of[begins]], begins, ends)  # Some of those have no records.
        first_stretch = begins.searchsorted(walk.firsts)
        return {"first_stretch": first_stretch, "begins": begins.copy(), "ends": ends, "headings": headings}
