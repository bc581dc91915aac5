"""The loop that runs any recorded `cashflows`, one instruction at a time.

Such a program may have 100,000 steps, and a book hundreds of programs. So they are not compiled one by one. This loop
is compiled once, with a case for each row of the table of operations.
"""

from typing import Any

from framework._compiler.instructions import ADD_TO, CODE_BITS, CODES, FIGURE, LOAD, STORE, SWAPPED, WIDTH
from framework._compiler.lanes import Lanes, Writer
from framework._compiler.native import NUMBERS, WHOLE, WHOLES, Function, MachineCode, compiled_once
from framework._compiler.operations import OPERATIONS, OperationRow

_LANES_OF_A_LONG_OPERATION = 16

_ARGUMENTS = {
    "instructions": WHOLES,  # Each is a code, with its operand in the higher bits.
    "steps": WHOLE,
    "memory": NUMBERS,  # Strips: two to spare, then `given`, `each`, `pooled`, and results on their way.
    "paths": WHOLE,  # A whole number of strips.
    "given": NUMBERS,  # The rows that all policies read, as (rows, paths).
    "given_rows": WHOLE,
    "figures": NUMBERS,  # The numbers that are the same on all paths, as (policies, figures). None is NaN.
    "policies": WHOLE,
    "figures_each": WHOLE,
    "each": NUMBERS,  # Receives the sums that are kept by policy, as (sums, policies, paths).
    "each_sums": WHOLE,
    "pooled": NUMBERS,  # Receives the sums that are added over policies, as (sums, paths).
    "pooled_sums": WHOLE,
}


def run(**arguments: Any) -> None:
    """Run a program for some policies."""
    _machine_code()(**arguments)


@compiled_once
def _machine_code() -> MachineCode:
    code = Function(_ARGUMENTS, width=WIDTH)
    given, writer = code.given, code.writer
    first_each = code.place(2, given["given_rows"])
    first_pooled = code.place(first_each, given["each_sums"])

    def in_memory(*place: Any) -> Any:
        return code.address("memory", (code.place(*place), WIDTH))

    with code.loop(0, code.builder.udiv(given["paths"], WHOLE(WIDTH))) as strip:

        def in_strip(array: str, *row: Any) -> Any:
            return code.address(array, (code.place(*row), given["paths"]), (strip, WIDTH))

        with code.loop(0, given["given_rows"]) as row:
            writer.load(in_strip("given", row)).store(in_memory(2, row))
        with code.loop(0, given["pooled_sums"]) as row:
            writer.lanes(0).store(in_memory(first_pooled, row))
        with code.loop(0, given["policies"]) as policy:
            with code.loop(0, given["each_sums"]) as row:
                writer.lanes(0).store(in_memory(first_each, row))
            _write_instructions(code, code.address("figures", (policy, given["figures_each"])))
            with code.loop(0, given["each_sums"]) as row:
                writer.load(in_memory(first_each, row)).store(in_strip("each", (row, given["policies"]), policy))
        with code.loop(0, given["pooled_sums"]) as row:
            writer.load(in_memory(first_pooled, row)).store(in_strip("pooled", row))
    return code.finished()


def _write_instructions(code: Function, figures: Any) -> None:
    """Write the loop over one policy's instructions."""
    writer, builder = code.writer, code.builder
    rows = {CODES[rule]: row for rule, row in OPERATIONS.items()}
    forms = {1: [0], 2: [0, SWAPPED, FIGURE, FIGURE + SWAPPED]}
    cases = [base + form for base, row in rows.items() for form in forms[len(row.derivatives)]]
    running = writer.variable()
    writer.lanes(0).store(running)
    with code.loop(0, code.given["steps"]) as step:
        instruction = code.entry("instructions", step)
        place = builder.lshr(instruction, WHOLE(CODE_BITS))
        choice = builder.and_(instruction, WHOLE(2**CODE_BITS - 1))
        for case in code.cases(choice, [LOAD, LOAD + FIGURE, STORE, ADD_TO, *cases]):
            base, address = case & ~(FIGURE | SWAPPED), code.address("memory", (place, WIDTH))
            value = writer.load(running)
            if base == STORE:
                value.store(address)
            elif base == ADD_TO:
                code.add_to(address, value)
            else:
                operand = writer.spread(code.entry(figures, place)) if case & FIGURE else writer.load(address)
                pair = [operand, value] if case & SWAPPED else [value, operand]
                (operand if base == LOAD else _result(code, rows[base], pair)).store(running)


def _result(code: Function, row: OperationRow, pair: list[Lanes]) -> Lanes:
    """Write an operation. A long one is a call, which takes the spare rows of memory a few paths at a time."""
    operands = pair[: len(row.derivatives)]
    if not row.is_long:
        return row.code(*operands)
    for place, operand in enumerate(operands):
        operand.store(code.address("memory", place * WIDTH))

    def write(narrow: Writer, memory: Any) -> None:
        addresses = [narrow.builder.gep(memory, [WHOLE(place * WIDTH)]) for place in range(len(operands))]
        row.code(*map(narrow.load, addresses)).store(memory)

    with code.loop(0, WIDTH // _LANES_OF_A_LONG_OPERATION) as part:
        address = code.address("memory", (part, _LANES_OF_A_LONG_OPERATION))
        code.call(row.written, write, address, width=_LANES_OF_A_LONG_OPERATION)
    return code.writer.load(code.given["memory"])
