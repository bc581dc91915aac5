"""Versions of NumPy's and `math`'s functions that make followed arrays, where the originals need plain numbers.

`np.zeros(shape)` gives an array that cannot take a symbol or a stand-in for a row, and `math.exp` cannot take one at
all. So these are lent to a payoff's modules while it is followed.
"""

import math
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from framework._checks.loan import Loan
from framework._checks.watching import THIRD_OPERAND, has_a_third_operand
from framework._tracing.front_end import Followed, holds_followed

_TYPES = (np.dtype(float), np.dtype(np.int64), np.dtype(bool))


def _full(run: Followed, shape: Any, fill_value: Any, dtype: Any = None) -> Any:
    return run.filled(shape, fill_value, dtype) if dtype is None or np.dtype(dtype) in _TYPES else NotImplemented


def _full_like(run: Followed, array: Any, fill_value: Any, dtype: Any = None, *, shape: Any = None) -> Any:
    if isinstance(array, Followed):
        return NotImplemented  # NumPy's own function comes to the array.
    array = run.lift(array)
    return _full(run, array.shape if shape is None else shape, fill_value, dtype or array.dtype)


def _as_array(run: Followed, value: Any, dtype: Any = None, *, copy: bool | None = None) -> Any:
    if not holds_followed(value):
        return NotImplemented
    array = run.lift(value)
    array = array if array.ndim else np.reshape(array, ())  # It is no longer one of Python's own numbers.
    return array.astype(dtype or array.dtype, copy=bool(copy))


def _of_one_number(function: np.ufunc) -> Callable[..., Any]:
    def rule(run: Followed, *numbers: Any) -> Any:
        if len(numbers) != function.nin or not holds_followed(numbers):
            return NotImplemented
        return function(*(run.lift(number).astype(float) for number in numbers)).item()

    return rule


def _taking_lists(function: Any) -> Callable[..., Any]:
    """NumPy does not look inside a list, as in `np.max([a, b], axis=0)`."""

    def rule(run: Followed, *arguments: Any, **options: Any) -> Any:
        lifted = [
            run.lift(each) if type(each) in (list, tuple) and holds_followed(each) else each for each in arguments
        ]
        return function(*lifted, **options) if holds_followed(arguments) else NotImplemented

    return rule


def _of_two_operands(run: Followed, *arguments: Any, **options: Any) -> Any:
    if len(arguments) > 2 and has_a_third_operand(arguments, sys._getframe()):
        raise ValueError(THIRD_OPERAND)
    return NotImplemented


_RULES: dict[Any, Callable[..., Any]] = {
    np.zeros: lambda run, shape, dtype=float: _full(run, shape, 0, dtype),
    np.empty: lambda run, shape, dtype=float: _full(run, shape, 0, dtype),
    np.ones: lambda run, shape, dtype=float: _full(run, shape, 1, dtype),
    np.full: _full,
    np.zeros_like: lambda run, array, *more, **options: _full_like(run, array, 0, *more, **options),
    np.empty_like: lambda run, array, *more, **options: _full_like(run, array, 0, *more, **options),
    np.ones_like: lambda run, array, *more, **options: _full_like(run, array, 1, *more, **options),
    np.full_like: _full_like,
    **dict.fromkeys([np.asarray, np.asanyarray, np.ascontiguousarray], _as_array),
    np.array: lambda run, value, dtype=None, *, copy=True: _as_array(run, value, dtype, copy=copy),
    math.pow: _of_one_number(np.power),
    (np.maximum, "__call__"): _of_two_operands,
    (np.minimum, "__call__"): _of_two_operands,
}
for _name in ("exp", "expm1", "log", "log1p", "sqrt", "fabs", "tanh", "isnan", "isfinite", "isinf"):
    _RULES[getattr(math, _name)] = _of_one_number(getattr(np, _name))
_TAKE_LISTS: list[Any] = [np.sum, np.prod, np.max, np.min, np.amax, np.amin, np.mean, np.average, np.any, np.all]
_TAKE_LISTS += [np.cumsum, np.cumprod, np.diff, np.sort, np.dot, np.transpose, np.shape, np.ndim, np.size, np.interp]
_TAKE_LISTS += [np.searchsorted]
_RULES |= {function: _taking_lists(function) for function in _TAKE_LISTS}
for _function in (np.add, np.multiply, np.maximum, np.minimum):
    _RULES |= {(_function, method): _taking_lists(getattr(_function, method)) for method in ("reduce", "accumulate")}

FOLLOWING_NUMPY = Loan(_RULES)
