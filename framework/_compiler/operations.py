"""Every operation that compiled code can do on a random value. Each has one row.

A row gives the operation's rule, which is the NumPy function that says what it means. Then comes its code, in
arithmetic on `Lanes`. Last are its derivatives: what a `change` in the result's adjoint passes to each operand.
Whatever else a payoff does to a random value is written in terms of these, or is not compiled.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import special

from framework._compiler import elementary
from framework._compiler.graph import Operation, kept_if, kept_unless
from framework._core.arrays import Array
from framework._core.leaving import chance_within

if TYPE_CHECKING:
    from framework._compiler.lanes import Lanes, Marks


class OperationRow(NamedTuple):
    """An operation on one value or two.

    Attributes:
        written: How it is printed.
        derivatives: For each operand, a function of `change`, the operands and the result; or None if it has no slope.
        bends: Whether its slope can change at once.
        jumps: Whether its value can.
        is_long: Whether its code takes dozens of instructions.
    """

    rule: Operation
    written: str
    code: Callable[..., Lanes]
    derivatives: tuple[Callable[..., Any] | None, ...]
    bends: bool = False
    jumps: bool = False
    is_long: bool = False


def first_if_greater(x: Array, y: Array) -> Array:
    """Return the greater, or the second if either is NaN."""
    return np.where(x > y, x, y)


def first_if_less(x: Array, y: Array) -> Array:
    """Return the lesser, or the second if either is NaN."""
    return np.where(x < y, x, y)


def _extreme(beats: Callable[[Lanes, Lanes], Marks], x: Lanes, y: Lanes) -> Lanes:
    """Keep a NaN, as NumPy does. One on the right is kept for free."""
    x, y = (y, x) if y.is_sure else (x, y)
    extreme = beats(x, y).choose(x, y)
    return extreme if x.is_sure else x.equals(x).choose(extreme, x)


_OF_THE_GREATER = (
    lambda change, x, y, result: change.where(y < result),
    lambda change, x, y, result: change.unless(y < result),
)
_OF_THE_LESSER = (
    lambda change, x, y, result: change.where(result < y),
    lambda change, x, y, result: change.unless(result < y),
)

_ROWS = (
    OperationRow(np.add, "{} + {}", lambda x, y: x + y, (lambda change, *_: change, lambda change, *_: change)),
    OperationRow(np.subtract, "{} - {}", lambda x, y: x - y, (lambda change, *_: change, lambda change, *_: -change)),
    OperationRow(
        np.multiply,
        "{} * {}",
        lambda x, y: x * y,
        (lambda change, x, y, result: change * y, lambda change, x, y, result: change * x),
    ),
    OperationRow(
        np.divide,
        "{} / {}",
        lambda x, y: x / y,
        (lambda change, x, y, result: change / y, lambda change, x, y, result: -(change / y) * result),
    ),
    OperationRow(
        np.maximum, "max({}, {})", lambda x, y: _extreme(lambda a, b: a > b, x, y), _OF_THE_GREATER, bends=True
    ),
    OperationRow(
        np.minimum, "min({}, {})", lambda x, y: _extreme(lambda a, b: a < b, x, y), _OF_THE_LESSER, bends=True
    ),
    OperationRow(first_if_greater, "max({}, {})", lambda x, y: (x > y).choose(x, y), _OF_THE_GREATER, bends=True),
    OperationRow(first_if_less, "min({}, {})", lambda x, y: (x < y).choose(x, y), _OF_THE_LESSER, bends=True),
    OperationRow(np.equal, "{} == {}", lambda x, y: x.equals(y).choose(1, 0), (None, None), jumps=True),
    OperationRow(np.less, "{} < {}", lambda x, y: (x < y).choose(1, 0), (None, None), jumps=True),
    OperationRow(np.less_equal, "{} <= {}", lambda x, y: (x <= y).choose(1, 0), (None, None), jumps=True),
    OperationRow(np.floor, "floor({})", lambda x: x.by_processor("floor"), (None,), jumps=True),
    OperationRow(
        kept_if,
        "{} if {} else 0",
        lambda x, y: y.equals(0).choose(0, x),
        (lambda change, x, y, result: change.where(y), None),
    ),
    OperationRow(
        kept_unless,
        "{} if not {} else 0",
        lambda x, y: y.equals(0).choose(x, 0),
        (lambda change, x, y, result: change.unless(y), None),
    ),
    OperationRow(
        np.sqrt, "sqrt({})", lambda x: x.by_processor("sqrt"), (lambda change, x, result: change * (0.5 / result),)
    ),
    OperationRow(np.exp, "exp({})", elementary.exp, (lambda change, x, result: change * result,), is_long=True),
    OperationRow(
        np.expm1, "expm1({})", elementary.expm1, (lambda change, x, result: change * (result + 1),), is_long=True
    ),
    OperationRow(np.log, "log({})", elementary.log, (lambda change, x, result: change / x,), is_long=True),
    OperationRow(np.log1p, "log1p({})", elementary.log1p, (lambda change, x, result: change / (x + 1),), is_long=True),
    OperationRow(
        np.tanh, "tanh({})", elementary.tanh, (lambda change, x, result: change * (1 - result * result),), is_long=True
    ),
    OperationRow(
        np.power,
        "{} ** {}",
        elementary.power,
        (
            lambda change, x, y, result: change * (y * x ** (y - 1)),
            lambda change, x, y, result: change * (result * np.log(x)),
        ),
        is_long=True,
    ),
    OperationRow(
        special.ndtr,
        "ndtr({})",
        elementary.normal_chance,
        (lambda change, x, result: change * (np.exp(np.maximum(x * x * -0.5, -699)) * (1 / math.sqrt(2 * math.pi))),),
        is_long=True,
    ),
    OperationRow(
        chance_within,
        "1 - (1 - {}) ** {}",
        elementary.chance_within,
        (lambda change, x, y, result: change if y.number == 1 else change * y * (1 - result) / (1 - x), None),
        is_long=True,
    ),
)

OPERATIONS: dict[Operation, OperationRow] = {row.rule: row for row in _ROWS}

_MAY_FAIL: frozenset[Operation] = frozenset(
    {np.divide, np.floor_divide, np.remainder, np.power, np.exp, np.expm1, np.log, np.log1p, np.sqrt, chance_within}
)


def may_fail(operation: Operation | None) -> bool:
    """Say whether plain Python may raise an error where an operation gives an infinity or NaN."""
    return operation in _MAY_FAIL or getattr(operation, "may_fail", False)
