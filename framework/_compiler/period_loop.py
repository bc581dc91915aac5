"""The loop over a step's periods, which is compiled for each program.

For a strip of paths, one policy's state stays in the processor's registers from its first period to its last. Each
period has a record in memory. That says which body of code to run, and holds the figures that the body takes and the
places of its rows of prices. Dates, terms and the number of periods are thus inputs, and no part of the code.

The backward pass keeps the state with which each period began. Going back, it does each step again and then undoes it.
"""

import math
from typing import Any

import numpy as np

from framework._compiler.bodies import (
    ADJOINT,
    FIGURE,
    NUMBER,
    OF_PERIOD,
    OF_POLICY,
    ROW,
    STATE,
    SUM,
    WIDTH,
    Bodies,
    Body,
)
from framework._compiler.lanes import Lanes
from framework._compiler.native import NUMBERS, WHOLE, WHOLES, Function, MachineCode, compiled_once
from framework._compiler.operations import OPERATIONS
from framework._core.arrays import Array

_ARGUMENTS = {
    "strips": WHOLE,
    "first_policy": WHOLE,
    "policies": WHOLE,
    "policy_figures": NUMBERS,  # For each policy: how many there are of it, its state today, and other figures.
    "period_figures": NUMBERS,  # For each period of each policy, those of its figures that no record has.
    "first_figures": WHOLES,  # The first period of each policy, among those.
    "speaker_of": WHOLES,  # For each policy, the one whose records it shares.
    "first_stretch": WHOLES,  # For each of those, its first stretch: periods whose payments are added together.
    "begins": WHOLES,  # The first period of each stretch.
    "ends": WHOLES,  # The period after its last.
    "headings": WHOLES,  # As (stretches, sums), the heading that each sum is added to.
    "record_at": WHOLES,  # For each period, where its record starts.
    "records": NUMBERS,
    "shared_rows": NUMBERS,  # What policies read on each path, as (strips, rows, paths in a strip).
    "shared_adjoints": NUMBERS,  # Is added to: the derivative by each of those.
    "shared_size": WHOLE,  # The numbers in one strip of them.
    "own_rows": NUMBERS,  # The same, for rows that few policies read.
    "own_adjoints": NUMBERS,
    "own_size": WHOLE,
    # For slopes by policy, the "adjoints" are instead what the moves do to the rows, with an entry for each pair.
    "shared_entries": WHOLES,  # For each row, its first entry and the one after its last.
    "shared_moves": WHOLES,  # The move of each entry.
    "own_entries": WHOLES,
    "own_moves": WHOLES,
    "moves": WHOLE,
    "slopes": NUMBERS,  # Is added to, as (policies, strips, moves, paths in a strip).
    "values": NUMBERS,  # Is added to, as (headings, policies, paths). Heading 0 turns NaN if something failed.
    "tape": NUMBERS,  # Room for the state in each period of a policy.
    "is_unusual": WHOLES,  # As (policies, strips), where the quick code gave up.
}


def run(bodies: Bodies, values: Array, **arguments: Any) -> None:
    """Add the payments of some policies to `values`. Programs that differ only in their numbers share their code.

    A branch for unusual numbers, such as the logarithm of 0, would halve the speed even if it were never taken. So
    the quick code only notes where it met one, and careful code then does that policy and strip again.
    """
    is_unusual = np.zeros((values.shape[1], arguments["strips"]), dtype=np.int64)
    arguments |= {"values": values, "policies": values.shape[1], "is_unusual": is_unusual}
    _machine_code(bodies, is_careful=False)(**arguments)
    if is_unusual.any():
        values.reshape(len(values), *is_unusual.shape, -1)[:, is_unusual > 0] = 0
        _machine_code(bodies, is_careful=True)(**arguments)


@compiled_once
def _machine_code(bodies: Bodies, *, is_careful: bool) -> MachineCode:
    return _Writing(bodies, is_careful).written()


class _Writing:
    def __init__(self, bodies: Bodies, is_careful: bool) -> None:
        self._bodies = bodies
        self._is_careful = is_careful
        self._code = Function(_ARGUMENTS, width=WIDTH, fuse=bodies.may_fuse)
        self._writer = self._code.writer
        sizes = {STATE: bodies.states, ADJOINT: bodies.states, SUM: bodies.sums}
        self._variables = {kind: [self._writer.variable() for _ in range(size)] for kind, size in sizes.items()}

    def written(self) -> MachineCode:
        code, given, builder = self._code, self._code.given, self._code.builder
        with code.loop(0, given["strips"]) as self._strip, code.loop(0, given["policies"]) as self._row:
            policy = code.place(given["first_policy"], self._row)
            self._figures = code.address("policy_figures", (policy, self._bodies.policy_figures))
            first, last = (code.entry("first_stretch", code.entry("speaker_of", policy), later) for later in (0, 1))
            self._first_period = code.entry("begins", first)
            self._to_own_figures = code.place(code.entry("first_figures", policy), (self._first_period, -1))
            mark = code.address("is_unusual", (self._row, given["strips"]), self._strip)
            if self._is_careful:
                with builder.if_then(builder.icmp_signed(">", builder.load(mark), WHOLE(0))):
                    self._forward(first, last)
                    self._backward(last)
            else:
                self._writer.leave_unusual_numbers()
                self._forward(first, last)
                builder.store(builder.zext(self._writer.met_unusual_numbers(), WHOLE), mark)
                with builder.if_then(builder.not_(self._writer.met_unusual_numbers())):
                    self._backward(last)
                    with builder.if_then(self._writer.met_unusual_numbers()):  # It is too late to start again.
                        self._writer.lanes(math.nan).store(self._value_of(0))
        return code.finished()

    def _forward(self, first_stretch: Any, last_stretch: Any) -> None:
        code, writer, bodies = self._code, self._writer, self._bodies
        state, sums = self._variables[STATE], self._variables[SUM]
        for place, variable in enumerate(state):
            writer.spread(code.entry(self._figures, 1 + place)).store(variable)
        with code.loop(first_stretch, last_stretch) as stretch:
            for variable in sums:
                writer.lanes(0).store(variable)
            with code.loop(code.entry("begins", stretch), code.entry("ends", stretch)) as period:
                for place, variable in enumerate(state) if bodies.backward else ():
                    writer.load(variable).store(self._on_tape(period, place))
                self._one_of(bodies.forward, period)
            for place, variable in enumerate(sums):
                heading = code.entry("headings", (stretch, bodies.sums), place)
                code.add_to(self._value_of(heading), writer.load(variable))
                code.add_to(self._value_of(0), writer.load(variable) * 0)
        for place in bodies.must_be_finite:
            code.add_to(self._value_of(0), writer.load(state[place]) * 0)

    def _backward(self, last_stretch: Any) -> None:
        code, writer = self._code, self._writer
        if not self._bodies.backward:
            return
        after_the_last = code.entry("ends", last_stretch, -1)
        for variable in self._variables[ADJOINT]:
            writer.lanes(0).store(variable)
        with code.loop(self._first_period, after_the_last) as counter:
            period = code.place(after_the_last, self._first_period, (counter, -1), -1)
            for place, variable in enumerate(self._variables[STATE]):
                writer.load(self._on_tape(period, place)).store(variable)
            self._one_of(self._bodies.backward, period)

    def _on_tape(self, period: Any, place: int) -> Any:
        code = self._code
        since_the_first = code.place(period, (self._first_period, -1))
        return code.address("tape", (since_the_first, self._bodies.states * WIDTH), place * WIDTH)

    def _value_of(self, heading: Any) -> Any:
        code, given = self._code, self._code.given
        row = code.place((heading, given["policies"]), self._row)
        return code.address("values", (code.place((row, given["strips"]), self._strip), WIDTH))

    def _one_of(self, bodies: tuple[Body, ...], period: Any) -> None:
        """Write the jump to the body that a period's record names."""
        code = self._code
        record = code.address("records", code.entry("record_at", period))
        own = code.address("period_figures", (code.place(period, self._to_own_figures), self._bodies.period_figures))
        for number in code.cases(code.entry(code.builder.bitcast(record, WHOLES), 0), list(range(len(bodies)))):
            self._body(bodies[number], record, own)

    def _body(self, body: Body, record: Any, own_figures: Any) -> None:
        code, writer = self._code, self._writer

        def in_row(array: str, kind: str, slot: int, row: int) -> Any:
            start = code.entry(code.builder.bitcast(record, WHOLES), slot)
            return code.address(
                f"{kind}_{array}", (self._strip, code.given[f"{kind}_size"]), (start, WIDTH), row * WIDTH
            )

        figures = {FIGURE: record, OF_POLICY: self._figures, OF_PERIOD: own_figures}
        values: list[Lanes] = []
        for what, *operands in body.steps:
            if what in (STATE, ADJOINT):
                values.append(writer.load(self._variables[what][operands[0]]))
            elif what == NUMBER:
                values.append(writer.lanes(*operands))
            elif what in figures:
                values.append(writer.spread(code.entry(figures[what], *operands)))
            elif what == ROW:
                values.append(writer.load(in_row("rows", *operands)))
            else:
                values.append(OPERATIONS[what].code(*(values[each] for each in operands)))
        for (kind, *place), step in body.results:
            what, *operands = body.steps[step]
            if kind == SUM and what is np.multiply and self._bodies.may_fuse:
                total = self._variables[SUM][place[0]]
                values[operands[0]].times_plus(values[operands[1]], writer.load(total)).store(total)
            elif kind == SUM:
                code.add_to(self._variables[SUM][place[0]], values[step])
            elif kind == ROW and self._bodies.by_policy:
                self._add_to_slopes(values[step], record, *place)
            elif kind == ROW:
                code.add_to(in_row("adjoints", *place), values[step])
            else:
                values[step].store(self._variables[kind][place[0]])

    def _add_to_slopes(self, adjoint: Lanes, record: Any, kind: str, slot: int, row: int) -> None:
        code, given = self._code, self._code.given
        in_table = code.place(code.entry(code.builder.bitcast(record, WHOLES), slot), row)
        own = code.place((code.place((self._row, given["strips"]), self._strip), given["moves"]))
        of_the_strip = code.place((self._strip, code.place((given[f"{kind}_size"], given["moves"]))))
        with code.loop(*(code.entry(f"{kind}_entries", (in_table, 2), end) for end in (0, 1))) as entry:
            change = self._writer.load(code.address(f"{kind}_adjoints", of_the_strip, (entry, WIDTH)))
            move = code.place(own, code.entry(f"{kind}_moves", entry))
            code.add_to(code.address("slopes", (move, WIDTH)), adjoint * change)
