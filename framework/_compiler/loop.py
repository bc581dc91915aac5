"""The one compiled loop, which runs any recorded payoff. Importing it imports Numba."""

import math

import numba

from framework._compiler import strips as s
from framework._compiler.instructions import CODE_BITS, WIDTH, Do
from framework._core.arrays import Array
from framework._machine.compiling import compiled


@compiled
def run(instructions: Array, rows: Array, given: Array, figures: Array, each: Array, pooled: Array) -> None:
    """Run a program for some policies, on a whole number of strips of paths.

    Args:
        instructions: Each is a code, with its operand in the higher bits.
        rows: The memory. It holds two rows to spare, then `given`, `each`, `pooled`, and results on their way.
        given: The rows that all policies read, as (rows, paths).
        figures: The numbers that are the same on all paths, as (policies, figures). None is NaN.
        each: Receives the sums that are kept by policy, as (sums, policies, paths).
        pooled: Receives the sums that are added over policies, as (sums, paths).
    """
    first_each = 2 + len(given)
    first_pooled = first_each + len(each)
    zeros = s.spread(0.0)
    for strip in range(given.shape[1] // WIDTH):
        for row in range(len(given)):
            s.store(rows, 2 + row, s.load(given[row], strip))
        for row in range(len(pooled)):
            s.store(rows, first_pooled + row, zeros)
        for policy in range(len(figures)):
            for row in range(len(each)):
                s.store(rows, first_each + row, zeros)
            _follow(instructions, rows, figures[policy])
            for row in range(len(each)):
                s.store(each[row, policy], strip, s.load(rows, first_each + row))
        for row in range(len(pooled)):
            s.store(pooled[row], strip, s.load(rows, first_pooled + row))


@numba.njit(error_model="numpy")  # type: ignore[untyped-decorator]
def _follow(instructions: Array, rows: Array, figures: Array) -> None:
    """Run the instructions once. LLVM turns the chain of tests into one jump."""
    value = s.spread(0.0)
    for step in range(len(instructions)):
        code = instructions[step] & (2**CODE_BITS - 1)
        place = instructions[step] >> CODE_BITS
        if code == Do.LOAD:
            value = s.load(rows, place)
        elif code == Do.STORE:
            s.store(rows, place, value)
        elif code == Do.ADD_TO:
            s.store(rows, place, s.add(value, s.load(rows, place)))
        elif code == Do.ADD:
            value = s.add(value, s.load(rows, place))
        elif code == Do.SUBTRACT:
            value = s.subtract(value, s.load(rows, place))
        elif code == Do.SUBTRACT_FROM:
            value = s.subtract(s.load(rows, place), value)
        elif code == Do.MULTIPLY:
            value = s.multiply(value, s.load(rows, place))
        elif code == Do.DIVIDE:
            value = s.divide(value, s.load(rows, place))
        elif code == Do.DIVIDE_INTO:
            value = s.divide(s.load(rows, place), value)
        elif code == Do.MAXIMUM:
            value = s.maximum(value, s.load(rows, place))
        elif code == Do.MINIMUM:
            value = s.minimum(value, s.load(rows, place))
        elif code == Do.EQUAL:
            value = s.equal(value, s.load(rows, place))
        elif code == Do.LESS:
            value = s.less(value, s.load(rows, place))
        elif code == Do.GREATER:
            value = s.less(s.load(rows, place), value)
        elif code == Do.AT_MOST:
            value = s.at_most(value, s.load(rows, place))
        elif code == Do.AT_LEAST:
            value = s.at_most(s.load(rows, place), value)
        elif code == Do.KEEP_IF:
            value = s.keep_if(value, s.load(rows, place))
        elif code == Do.KEEP_OPERAND_IF:
            value = s.keep_if(s.load(rows, place), value)
        elif code == Do.KEEP_UNLESS:
            value = s.keep_unless(value, s.load(rows, place))
        elif code == Do.KEEP_OPERAND_UNLESS:
            value = s.keep_unless(s.load(rows, place), value)
        elif code == Do.SQRT:
            value = s.sqrt(value)
        elif code == Do.FLOOR:
            value = s.floor(value)
        elif code == Do.FIGURE + Do.LOAD:
            value = s.spread(figures[place])
        elif code == Do.FIGURE + Do.ADD:
            value = s.add(value, s.spread(figures[place]))
        elif code == Do.FIGURE + Do.SUBTRACT:
            value = s.subtract(value, s.spread(figures[place]))
        elif code == Do.FIGURE + Do.SUBTRACT_FROM:
            value = s.subtract(s.spread(figures[place]), value)
        elif code == Do.FIGURE + Do.MULTIPLY:
            value = s.multiply(value, s.spread(figures[place]))
        elif code == Do.FIGURE + Do.MAXIMUM:
            value = s.floored_at(value, s.spread(figures[place]))
        elif code == Do.FIGURE + Do.MINIMUM:
            value = s.capped_at(value, s.spread(figures[place]))
        elif code == Do.FIGURE + Do.STORE:
            s.store(rows, 1, s.spread(figures[place]))
        else:
            s.store(rows, 0, value)
            _path_by_path(code, rows, place)
            value = s.load(rows, 0)


@numba.njit(error_model="numpy")  # type: ignore[untyped-decorator]
def _path_by_path(code: int, rows: Array, operand: int) -> None:
    """Apply a function of the C library to the first row, with another as its operand."""
    for path in range(WIDTH):
        value = rows[0, path]
        if code == Do.EXP:
            value = math.exp(value)
        elif code == Do.LOG:
            value = math.log(value)
        elif code == Do.POWER:
            value = math.pow(value, rows[operand, path])
        elif code == Do.POWER_OF:
            value = math.pow(rows[operand, path], value)
        elif code == Do.EXPM1:
            value = math.expm1(value)
        elif code == Do.LOG1P:
            value = math.log1p(value)
        elif code == Do.TANH:
            value = math.tanh(value)
        else:
            value = math.erfc(-value / math.sqrt(2)) / 2
        rows[0, path] = value
