"""NumPy's functions of whole arrays, on stand-ins.

Each takes first a stand-in of the run, and then NumPy's own arguments. One that returns `NotImplemented` is tried on
plain values, and so is any that is not listed here.
"""

import functools
import itertools
import math
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from framework._compiler.graph import Graph
from framework._core.leaving import chance_within
from framework._tracing.entries import ARITHMETIC, FLOAT, TRUTH, WHOLE, Entries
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


# Functions that only move entries, or look at shapes.


def _moved(function: Any, run: StandIn, array: Any, *arguments: Any, **options: Any) -> Any:
    array = run.lift(array)
    moved = run.call_on_plain_values(function, (array.codes, *arguments), options)
    return [array.with_codes(each) for each in moved] if isinstance(moved, list) else array.with_codes(moved)


def _joined(function: Any, run: StandIn, arrays: Any, *arguments: Any, **options: Any) -> Any:
    if set(options) - {"axis"}:
        return NotImplemented
    arrays = [run.lift(array) for array in arrays]
    dtype = np.result_type(*{array.dtype for array in arrays})
    return run.with_codes(function([array.codes for array in arrays], *arguments, **options), dtype)


_MOVES: list[Any] = [np.reshape, np.ravel, np.squeeze, np.expand_dims, np.transpose, np.swapaxes, np.moveaxis]
_MOVES += [np.take, np.repeat, np.tile, np.flip, np.flipud, np.roll, np.delete, np.broadcast_to, np.copy, np.split]
_MOVES += [np.atleast_1d, np.atleast_2d, np.diagonal, np.array_split, np.lib.stride_tricks.sliding_window_view]
_MOVES += [np.tril, np.triu, np.diag]  # These pad with the code 0, which is that of the number 0.
FUNCTIONS |= {each: functools.partial(_moved, each) for each in _MOVES}
FUNCTIONS |= {each: functools.partial(_joined, each) for each in (np.stack, np.concatenate, np.vstack, np.hstack)}
FUNCTIONS[np.column_stack] = functools.partial(_joined, np.column_stack)
FUNCTIONS[np.shape] = lambda run, array: array.shape
FUNCTIONS[np.ndim] = lambda run, array: array.ndim
FUNCTIONS[np.size] = lambda run, array, axis=None: np.size(array.codes, axis)
FUNCTIONS[np.append] = lambda run, array, more, axis=None: _joined(np.concatenate, run, [array, more], axis=axis)


@_records(np.broadcast_arrays)
def _broadcast(run: StandIn, *arrays: Any) -> tuple[StandIn, ...]:
    lifted = [run.lift(array) for array in arrays]
    shape = np.broadcast_shapes(*(array.shape for array in lifted))
    return tuple(array.with_codes(np.broadcast_to(array.codes, shape)) for array in lifted)


@_records(np.full_like)
def _full_like(run: StandIn, array: Any, fill_value: Any, dtype: Any = None, *, shape: Any = None) -> Any:
    array = run.lift(array)
    return filled(run, array.shape if shape is None else shape, fill_value, dtype or array.dtype)


FUNCTIONS[np.zeros_like] = lambda run, array, *more, **options: _full_like(run, array, 0, *more, **options)
FUNCTIONS[np.ones_like] = lambda run, array, *more, **options: _full_like(run, array, 1, *more, **options)
FUNCTIONS[np.empty_like] = FUNCTIONS[np.zeros_like]


def filled(run: StandIn, shape: Any, value: Any, dtype: Any) -> Any:
    """Return a new array that is full of a value."""
    value = run.lift(value)
    value = run.lift(value.astype(dtype or value.dtype))
    return value.with_codes(np.full(shape, value.codes))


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
    return len(limits) - sum((not_passed(values, limit) for limit in limits), filled(run, values.shape, 0, WHOLE))


FUNCTIONS[np.digitize] = lambda run, x, bins, right=False: _search_sorted(run, bins, x, "left" if right else "right")


@_records(np.interp)
def _interpolate(run: StandIn, x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None) -> Any:
    """Add up the part of each segment that lies below x, which has no jump."""
    x, knots, values = (run.lift(each).astype(float) for each in (x, xp, fp))
    if knots.is_random or values.is_random or not np.all(knots[1:] > knots[:-1]):
        return NotImplemented
    total = filled(run, x.shape, values[0], float)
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


def _note_direction(array: StandIn, axis: int) -> None:
    """Running along the paths of a column, such as survival under a fixed table, is a usual mistake."""
    if array.size > 1 and array.shape[axis] == 1:
        array.recorder.doubtful = True


def _in_type_for(function: np.ufunc, array: StandIn) -> Any:
    if function in (np.logical_and, np.logical_or):
        return array.astype(bool)
    return array.astype(WHOLE) if array.dtype == TRUTH and function in (np.add, np.multiply) else array


@_records(np.ufunc.reduce)
def _reduce(run: StandIn, function: np.ufunc, array: Any, axis: Any = 0, **options: Any) -> Any:
    keep, initial = options.pop("keepdims", False), options.pop("initial", None)
    if any(each is not None for each in options.values()):
        return NotImplemented
    array = _in_type_for(function, run.lift(array))
    rows = _rows_along(array, axis)
    start = function.identity if initial is None and not len(rows) else initial
    starts = [] if start is None else [filled(run, rows.shape[1:], start, array.dtype)]
    total = run.lift(functools.reduce(function, [*starts, *rows])).copy()
    return np.expand_dims(total, tuple(range(array.ndim)) if axis is None else axis) if keep else total


@_records(np.ufunc.accumulate)
def _accumulate(run: StandIn, function: np.ufunc, array: Any, axis: int | None = 0, **options: Any) -> Any:
    if any(each is not None for each in options.values()):
        return NotImplemented
    array = _in_type_for(function, run.lift(array))
    if axis is None:
        array, axis = np.ravel(array), 0
    _note_direction(array, axis)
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
FUNCTIONS[np.ptp] = lambda run, array, axis=None: np.max(array, axis) - np.min(array, axis)
FUNCTIONS[np.polyval] = lambda run, p, x: functools.reduce(lambda total, each: total * x + each, p, 0 * run.lift(x))
FUNCTIONS[np.count_nonzero] = lambda run, array, axis=None: np.sum(array.astype(bool), axis)


@_records(np.mean)
def _mean(run: StandIn, array: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    return np.sum(array, axis, keepdims=keepdims) / len(_rows_along(array, axis))


@_records(np.average)
def _average(run: StandIn, array: Any, axis: Any = None, weights: Any = None) -> Any:
    if weights is None:
        return _mean(run, array, axis)
    array, weights = run.lift(array), run.lift(weights)
    if weights.shape == array.shape:
        return np.sum(array * weights, axis) / np.sum(weights, axis)
    return np.sum(np.moveaxis(array, axis, -1) * weights, -1) / np.sum(weights)


@_records(np.var)
def _variance(run: StandIn, array: Any, axis: Any = None, *, ddof: int = 0) -> Any:
    squares = np.square(array - _mean(run, array, axis, keepdims=True))
    return np.sum(squares, axis) / (len(_rows_along(array, axis)) - ddof)


FUNCTIONS[np.std] = lambda run, *arguments, **options: np.sqrt(_variance(run, *arguments, **options))


@_records(np.diff)
def _differences(run: StandIn, array: Any, n: int = 1, axis: int = -1, prepend: Any = None, append: Any = None) -> Any:
    array = run.lift(array)
    _note_direction(array, axis)
    rows = np.moveaxis(array, axis, 0)

    def as_rows(end: Any) -> list[Any]:
        if end is None:
            return []
        return [np.moveaxis(run.lift(end), axis, 0) if np.ndim(end) else filled(run, (1, *rows.shape[1:]), end, None)]

    rows = np.concatenate([*as_rows(prepend), rows, *as_rows(append)])
    for _ in range(n):
        rows = rows[1:] != rows[:-1] if rows.dtype == TRUTH else rows[1:] - rows[:-1]
    return np.moveaxis(rows, 0, axis)


@_records(np.sort)
def _sort(run: StandIn, array: StandIn, axis: int = -1) -> Any:
    """Sort by maxima and minima, which have no jump."""
    _note_direction(array, axis)
    rows = list(np.moveaxis(array, axis, 0))
    if not 0 < len(rows) <= _MOST_SORTED:
        return NotImplemented
    for newest in range(1, len(rows)):
        for place in range(newest, 0, -1):
            pair = rows[place - 1 : place + 1]
            rows[place - 1 : place + 1] = np.minimum(*pair), np.maximum(*pair)
    return np.stack(rows, axis)


# Products of matrices.


@_records(np.matmul)
def _matrix_product(run: StandIn, left: Any, right: Any) -> Any:
    """A weight of 0 is left out, so a triangle of weights does not seem to read later dates."""
    left, right = run.lift(left), run.lift(right)
    rows = left if left.ndim > 1 else left[None]
    columns = right if right.ndim > 1 else right[:, None]
    if rows.shape[-1] != columns.shape[-2]:
        raise ValueError("the shapes do not match")
    graph: Graph = run.recorder.graph

    def product(x: int, y: int) -> int:
        return graph.zero if graph.zero in (x, y) else graph.apply(np.multiply, x, y)

    if (left.dtype, right.dtype) == (TRUTH, TRUTH):
        return NotImplemented
    products = run.each_entry(product, rows[..., None], columns[..., None, :, :])
    total = np.sum(run.with_codes(products, np.result_type(left.dtype, right.dtype)), -2)
    total = total if left.ndim > 1 else total[..., 0, :]
    return total if right.ndim > 1 else total[..., 0]


@_records(np.dot)
def _dot(run: StandIn, left: Any, right: Any) -> Any:
    dimensions = {np.ndim(left), np.ndim(right)}
    return _matrix_product(run, left, right) if dimensions <= {1, 2} else NotImplemented


@_records(np.outer)
def _outer(run: StandIn, left: Any, right: Any) -> Any:
    return np.ravel(run.lift(left))[:, None] * np.ravel(run.lift(right))


@_records(np.ufunc.outer)
def _each_with_each(run: StandIn, function: np.ufunc, left: Any, right: Any) -> Any:
    left, right = run.lift(left), run.lift(right)
    return run.apply(function, left.reshape(left.shape + (1,) * right.ndim), right)


@_records(np.einsum)
def _einstein_sum(run: StandIn, subscripts: str, *operands: Any) -> Any:
    """Follow the form that names its result, with no index twice in one operand."""
    inputs, arrow, output = subscripts.replace(" ", "").partition("->")
    indices = inputs.split(",")
    if not arrow or "." in inputs or any(len(set(each)) < len(each) for each in indices):
        return NotImplemented
    order = output + "".join(sorted(set(inputs) - set(output) - {","}))
    total = run.lift(1.0)
    for own, operand in zip(indices, operands, strict=True):
        arranged = np.transpose(run.lift(operand), [own.index(index) for index in order if index in own])
        total = total * np.expand_dims(arranged, [place for place, index in enumerate(order) if index not in own])
    return np.sum(total.astype(FLOAT), tuple(range(len(output), len(order))))
