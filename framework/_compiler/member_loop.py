"""The loop over the members of a pool, for one period. It is compiled for each body of code.

Members step together, so their state cannot stay in registers from one period to the next. It lies in memory, and each
member's is read and written once, along all its paths.
"""

from typing import Any

from framework._compiler.bodies import FIGURE, NUMBER, ROW, STATE, WIDTH, Body
from framework._compiler.lanes import Lanes
from framework._compiler.native import NUMBERS, WHOLE, WHOLES, Function, MachineCode, compiled_once
from framework._compiler.operations import OPERATIONS

_ARGUMENTS = {
    "members": WHOLE,  # How many take this body.
    "strips": WHOLE,
    "member_at": WHOLES,  # The place of each among all.
    "figures": NUMBERS,  # For each: its count, and then its other figures.
    "figures_each": WHOLE,
    "row_at": WHOLES,  # For each, the rows that it reads.
    "rows_each": WHOLE,
    "rows": NUMBERS,  # As (rows, paths).
    "states": NUMBERS,  # Is changed, as (all members, parts of the state, paths).
    "states_each": WHOLE,
    "sums": NUMBERS,  # Is added to, as (sums, paths): each member's amount times its count.
    "worths": NUMBERS,  # As (sums, paths), what 1 in each sum is worth today.
    "ledger": NUMBERS,  # Is added to, as (members, sums, columns): each member's amount times that worth.
    "ledger_strips": WHOLE,
    "column_of": WHOLES,  # For each strip of paths, the strip of columns that it is added to.
}


def run(body: Body, *, has_ledger: bool, may_fuse: bool, **arguments: Any) -> None:
    """Take some members through a body."""
    _machine_code(body, has_ledger, may_fuse)(**arguments)


@compiled_once
def _machine_code(body: Body, has_ledger: bool, may_fuse: bool) -> MachineCode:
    code = Function(_ARGUMENTS, width=WIDTH, fuse=may_fuse)
    given, writer = code.given, code.writer
    sums = sum(kind != STATE for (kind, *_), _ in body.results)
    with code.loop(0, given["members"]) as member:
        figures = code.address("figures", (member, given["figures_each"]))
        row_at = code.address("row_at", (member, given["rows_each"]))
        first_state = code.place((code.entry("member_at", member), given["states_each"]))
        with code.loop(0, given["strips"]) as strip:

            def on_paths(array: str, *row: Any) -> Any:
                return code.address(array, (code.place((code.place(*row), given["strips"]), strip), WIDTH))

            values: list[Lanes] = []
            for what, *operands in body.steps:
                if what == STATE:
                    values.append(writer.load(on_paths("states", first_state, *operands)))
                elif what == ROW:
                    values.append(writer.load(on_paths("rows", code.entry(row_at, *operands))))
                elif what == FIGURE:
                    values.append(writer.spread(code.entry(figures, *operands)))
                elif what == NUMBER:
                    values.append(writer.lanes(*operands))
                else:
                    values.append(OPERATIONS[what].code(*(values[each] for each in operands)))
            for (kind, place), step in body.results:
                if kind == STATE:
                    values[step].store(on_paths("states", first_state, place))
                    continue
                code.add_to(on_paths("sums", place), values[step] * writer.spread(code.entry(figures, 0)))
                if has_ledger:
                    own = code.place((code.place((member, sums), place), given["ledger_strips"]))
                    entry = code.address("ledger", (code.place(own, code.entry("column_of", strip)), WIDTH))
                    code.add_to(entry, values[step] * writer.load(on_paths("worths", place)))
    return code.finished()
