"""NumPy's functions of whole arrays that stand-ins follow in a way of their own. The front end has the rest.

Each takes first a stand-in of the run, and then NumPy's own arguments. One that returns `NotImplemented` is tried on
plain values.
"""

import ast
import functools
import itertools
import math
import operator
import sys
from collections.abc import Callable
from typing import Any, NoReturn, TypeAlias

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from framework._checks.code import statement_at
from framework._core.leaving import chance_within
from framework._tracing.entries import ARITHMETIC, FLOAT, MIXES_PATHS, TRUTH, WHOLE, Entries
from framework._tracing.recorder import Recorder
from framework._tracing.spellings import chance_in_a_period

StandIn: TypeAlias = Any
"""An array of nodes that follows NumPy's protocols, by way of these functions."""

FUNCTIONS: dict[Any, Callable[..., Any]] = {}

_MOST_SORTED = 64


def _records(*functions: Any) -> Callable[[Any], Any]:
    def register(rule: Any) -> Any:
        FUNCTIONS.update(dict.fromkeys(functions, rule))
        return rule

    return register


# New arrays.


@_records(np.broadcast_arrays)
def _broadcast(run: StandIn, *arrays: Any) -> tuple[StandIn, ...]:
    lifted = [run.lift(array) for array in arrays]
    shape = np.broadcast_shapes(*(array.shape for array in lifted))
    return tuple(array.with_codes(np.broadcast_to(array.codes, shape)) for array in lifted)


@_records(np.full_like)
def _full_like(run: StandIn, array: Any, fill_value: Any, dtype: Any = None, *, shape: Any = None) -> Any:
    array = run.lift(array)
    return run.filled(array.shape if shape is None else shape, fill_value, dtype or array.dtype)


FUNCTIONS[np.zeros_like] = lambda run, array, *more, **options: _full_like(run, array, 0, *more, **options)
FUNCTIONS[np.ones_like] = lambda run, array, *more, **options: _full_like(run, array, 1, *more, **options)
FUNCTIONS[np.empty_like] = FUNCTIONS[np.zeros_like]


@_records(np.copyto)
def _copy_to(run: StandIn, target: Any, source: Any, casting: str = "same_kind", where: Any = True) -> Any:
    if not isinstance(target, Entries):
        return NotImplemented
    array = run.lift(target)
    array[...] = np.where(where, run.lift(source), array)
    return None


@_records(chance_within)
def _chance_within(run: StandIn, rate: Any, years: Any) -> Any:
    rule = functools.partial(chance_in_a_period, run.recorder.graph)
    return run.with_codes(run.each_entry(rule, run.lift(rate), run.lift(years)), FLOAT)


@_records(np.round, np.around)
def _round(run: StandIn, array: Any, decimals: int = 0) -> Any:
    array, scale = run.lift(array), 10.0 ** abs(operator.index(decimals))
    if array.dtype != FLOAT:
        return array.copy() if decimals >= 0 else NotImplemented
    return np.rint(array * scale) / scale if decimals >= 0 else np.rint(array / scale) * scale


# Choices.


@_records(np.where)
def _where(run: StandIn, condition: Any, *pair: Any) -> Any:
    return run.lift(condition).chosen(*pair) if pair else NotImplemented


@_records(np.select)
def _select(run: StandIn, condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = _where(run, condition, choice, default)
    return default


@_records(np.clip)
def _clip(run: StandIn, array: Any, a_min: Any = None, a_max: Any = None, **options: Any) -> Any:
    low, high = options.get("min", a_min), options.get("max", a_max)
    array = run.lift(array).copy()
    array = array if low is None else np.maximum(array, low)
    array = array if high is None else np.minimum(array, high)
    return array if options.get("out") is None else options["out"].overwritten(array)


@_records(np.searchsorted)
def _search_sorted(run: StandIn, limits: Any, values: Any, side: str = "left") -> Any:
    """Count the limits that each value has passed. NumPy puts a NaN last."""
    limits, values = run.lift(limits), run.lift(values)
    if limits.ndim != 1 or limits.is_random or not np.all(limits[1:] >= limits[:-1]):
        return NotImplemented
    not_passed = {"left": np.less_equal, "right": np.less}[side]
    return len(limits) - sum((not_passed(values, limit) for limit in limits), run.filled(values.shape, 0, WHOLE))


FUNCTIONS[np.digitize] = lambda run, x, bins, right=False: _search_sorted(run, bins, x, "left" if right else "right")


@_records(np.interp)
def _interpolate(run: StandIn, x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None) -> Any:
    """Add up the part of each segment that lies below x, which has no jump."""
    x, knots, values = (run.lift(each).astype(float) for each in (x, xp, fp))
    if knots.is_random or values.is_random or not np.all(knots[1:] > knots[:-1]):
        return NotImplemented
    total = run.filled(x.shape, values[0], float)
    for (low, high), (start, end) in zip(itertools.pairwise(knots), itertools.pairwise(values), strict=True):
        total = total + (np.clip(x, low, high) - low) * ((end - start) / (high - low))
    total = total if left is None else np.where(x < knots[0], left, total)
    return total if right is None else np.where(x > knots[-1], right, total)


# Sums, products and maxima along an axis.


def _rows_along(array: StandIn, axis: Any) -> StandIn:
    """Return the array with one or several axes, or else all, gathered into a first axis."""
    axes = normalize_axis_tuple(range(array.ndim) if axis is None else axis, array.ndim)
    codes = np.moveaxis(array.codes, axes, range(len(axes)))
    return array.with_codes(codes.reshape(math.prod(codes.shape[: len(axes)]), *codes.shape[len(axes) :]))


def _in_type_for(function: np.ufunc, array: StandIn) -> Any:
    if function in (np.logical_and, np.logical_or):
        return array.astype(bool)
    return array.astype(WHOLE) if array.dtype == TRUTH and function in (np.add, np.multiply) else array


class _OnAllPaths:
    """What `np.all` or `np.any` makes of all paths together. It may only guard against an error, as in an `assert`.

    The usual answer is then taken. On any block of paths where that is wrong, the payoff itself is run.
    """

    def __init__(self, truths: StandIn, *, holds_everywhere: bool) -> None:
        self._truths = truths
        self._answer = holds_everywhere

    def __bool__(self) -> bool:
        recorder, statement = self._truths.recorder, statement_at(sys._getframe(1))
        raises = isinstance(statement, ast.If) and isinstance(statement.body[-1], ast.Raise) and not statement.orelse
        if not (raises or isinstance(statement, ast.Assert)):
            recorder.refuse(MIXES_PATHS)
        usual = self._truths if self._answer else ~self._truths
        recorder.assumed += np.unique(usual.codes >> 1).tolist()
        return self._answer

    def _refuse(self, *_: object, **__: object) -> NoReturn:
        recorder: Recorder = self._truths.recorder
        recorder.refuse(MIXES_PATHS)

    __eq__ = __ne__ = __array__ = __getattr__ = __mul__ = __rmul__ = __and__ = __or__ = __invert__ = _refuse


def _added_in_pairs(numbers: list[Any]) -> Any:
    """Add in the order in which NumPy adds a vector, so that ten times 0.1 is 1 here too."""
    count, half = len(numbers), len(numbers) // 16 * 8
    if count < 8:
        return functools.reduce(np.add, numbers)
    if count > 128:
        return _added_in_pairs(numbers[:half]) + _added_in_pairs(numbers[half:])
    sums = [functools.reduce(np.add, numbers[lane : count - count % 8 : 8]) for lane in range(8)]
    while len(sums) > 1:
        sums = list(map(np.add, sums[::2], sums[1::2]))
    return functools.reduce(np.add, numbers[count - count % 8 :], sums[0])


@_records(np.ufunc.reduce)
def _reduce(run: StandIn, function: np.ufunc, array: Any, axis: Any = 0, **options: Any) -> Any:
    keep, initial = options.pop("keepdims", False), options.pop("initial", None)
    if any(each is not None for each in options.values()):
        return NotImplemented
    array = _in_type_for(function, run.lift(array))
    if function in (np.logical_and, np.logical_or) and axis is None and array.is_random and initial is None:
        return _OnAllPaths(array, holds_everywhere=function is np.logical_and)
    rows = _rows_along(array, axis)
    start = function.identity if initial is None and not len(rows) else initial
    starts = [] if start is None else [run.filled(rows.shape[1:], start, array.dtype)]
    if function is np.add and rows.size == len(rows) and not starts:
        rows = [_added_in_pairs(list(rows))]
    total = run.lift(functools.reduce(function, [*starts, *rows])).copy()
    return np.expand_dims(total, tuple(range(array.ndim)) if axis is None else axis) if keep else total


@_records(np.ufunc.accumulate)
def _accumulate(run: StandIn, function: np.ufunc, array: Any, axis: int | None = 0, **options: Any) -> Any:
    if any(each is not None for each in options.values()):
        return NotImplemented
    array = _in_type_for(function, run.lift(array))
    if axis is None:
        array, axis = np.ravel(array), 0
    run.runs_along(array, axis)
    rows = np.moveaxis(array, axis, 0)
    if function in ARITHMETIC and array.dtype == FLOAT and rows.holds_rows:
        step = functools.partial(run.recorder.graph.apply, function)
        nodes = itertools.accumulate((rows.codes[:, 0] >> 1).tolist(), step)
        return np.moveaxis(run.of_rows(list(nodes)), 0, axis)
    totals = list(itertools.accumulate(rows, function))
    return np.stack(totals, axis) if totals else array.copy()


def _fold(rule: Any, function: np.ufunc, run: StandIn, array: Any, axis: Any = None, **options: Any) -> Any:
    dtype = options.pop("dtype", None)
    return rule(run, function, array if dtype is None else array.astype(dtype), axis, **options)


_TOTALS: dict[Any, np.ufunc] = {np.sum: np.add, np.prod: np.multiply, np.any: np.logical_or, np.all: np.logical_and}
_TOTALS |= {np.max: np.maximum, np.amax: np.maximum, np.min: np.minimum, np.amin: np.minimum}
FUNCTIONS |= {each: functools.partial(_fold, _reduce, function) for each, function in _TOTALS.items()}
FUNCTIONS[np.cumsum] = functools.partial(_fold, _accumulate, np.add)
FUNCTIONS[np.cumprod] = functools.partial(_fold, _accumulate, np.multiply)
FUNCTIONS[np.count_nonzero] = lambda run, array, axis=None: np.sum(array.astype(bool), axis)


@_records(np.sort)
def _sort(run: StandIn, array: StandIn, axis: int = -1) -> Any:
    """Sort by maxima and minima, which have no jump."""
    run.runs_along(array, axis)
    rows = list(np.moveaxis(array, axis, 0))
    if not 0 < len(rows) <= _MOST_SORTED:
        return NotImplemented
    for newest in range(1, len(rows)):
        for place in range(newest, 0, -1):
            pair = rows[place - 1 : place + 1]
            rows[place - 1 : place + 1] = np.minimum(*pair), np.maximum(*pair)
    return np.stack(rows, axis)


@_records(np.ufunc.outer)
def _each_with_each(run: StandIn, function: np.ufunc, left: Any, right: Any) -> Any:
    left, right = run.lift(left), run.lift(right)
    return run.apply(function, left.reshape(left.shape + (1,) * right.ndim), right)
