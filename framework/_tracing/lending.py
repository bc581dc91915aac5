"""Versions of NumPy's and `math`'s functions that make stand-ins, where the originals need plain numbers.

`np.zeros(shape)` gives an array that cannot take a stand-in for a row, and `math.exp` cannot take one at all. So
these are lent to a payoff's modules while it is recorded.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from framework._checks.loan import Loan
from framework._tracing.entries import FLOAT, TRUTH, WHOLE, holds_entries
from framework._tracing.functions import FUNCTIONS, filled
from framework._tracing.stand_in import StandIn


def _full(run: StandIn, shape: Any, fill_value: Any, dtype: Any = None) -> Any:
    if dtype is not None and np.dtype(dtype) not in (FLOAT, WHOLE, TRUTH):
        return NotImplemented
    return filled(run, shape, fill_value, dtype)


def _as_array(run: StandIn, value: Any, dtype: Any = None, *, copy: bool | None = None) -> Any:
    if not holds_entries(value):
        return NotImplemented
    array = run.lift(value)
    array = array.with_codes(array.codes)
    return array.astype(dtype or array.dtype, copy=bool(copy))


def _of_one_number(function: np.ufunc) -> Callable[..., Any]:
    def rule(run: StandIn, *numbers: Any) -> Any:
        if len(numbers) != function.nin or not holds_entries(numbers):
            return NotImplemented
        return function(*(run.lift(number).astype(float) for number in numbers)).item()

    return rule


def _taking_lists(function: Any) -> Callable[..., Any]:
    """NumPy does not look inside a list for stand-ins, as in `np.max([a, b], axis=0)`."""

    def rule(run: StandIn, *arguments: Any, **options: Any) -> Any:
        if not holds_entries(arguments[:1]):
            return NotImplemented
        return function(run.lift(arguments[0]), *arguments[1:], **options)

    return rule


_RULES: dict[Any, Callable[..., Any]] = {
    np.zeros: lambda run, shape, dtype=float: _full(run, shape, 0, dtype),
    np.empty: lambda run, shape, dtype=float: _full(run, shape, 0, dtype),
    np.ones: lambda run, shape, dtype=float: _full(run, shape, 1, dtype),
    np.full: _full,
    **{each: FUNCTIONS[each] for each in (np.zeros_like, np.empty_like, np.ones_like, np.full_like)},
    **dict.fromkeys([np.asarray, np.asanyarray, np.ascontiguousarray], _as_array),
    np.array: lambda run, value, dtype=None, *, copy=True: _as_array(run, value, dtype, copy=copy),
    **{getattr(math, name): _of_one_number(getattr(np, name)) for name in ("exp", "expm1", "log", "log1p", "sqrt")},
    **{
        getattr(math, name): _of_one_number(getattr(np, name))
        for name in ("fabs", "tanh", "isnan", "isfinite", "isinf")
    },
    math.pow: _of_one_number(np.power),
}
_TAKE_LISTS: list[Any] = [np.sum, np.prod, np.max, np.min, np.amax, np.amin, np.mean, np.average, np.any, np.all]
_TAKE_LISTS += [np.cumsum, np.cumprod, np.diff, np.sort, np.dot, np.transpose, np.shape, np.ndim, np.size]
_RULES |= {function: _taking_lists(function) for function in _TAKE_LISTS}
for _function in (np.add, np.multiply, np.maximum, np.minimum):
    _RULES |= {(_function, method): _taking_lists(getattr(_function, method)) for method in ("reduce", "accumulate")}


def _for_a_recorder(rule: Callable[..., Any]) -> Callable[..., Any]:
    return lambda recorder, *arguments, **options: rule(StandIn(recorder, 0), *arguments, **options)


NUMPY_OF_STAND_INS = Loan({function: _for_a_recorder(rule) for function, rule in _RULES.items()})
