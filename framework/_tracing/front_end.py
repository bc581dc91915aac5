"""One NumPy for the algebra's symbols and the recorder's stand-ins alike.

Each supplies arithmetic, sums along an axis, and a way to move entries about. All other spellings are written here in
terms of those, so that whatever compiles also has its closed form if it is linear. A rule takes first any array of the
run, and then NumPy's own arguments. It returns `NotImplemented` for a case that it does not follow.
"""

import functools
import itertools
import math
import operator
import string
from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import numpy as np
from numpy.lib.array_utils import normalize_axis_index, normalize_axis_tuple

Rule = Callable[..., Any]


class Followed:
    """An array that holds no numbers, and follows what NumPy is asked to do with it."""

    __slots__ = ()
    own_rules: ClassVar[dict[Any, Rule]]

    def lift(self, value: Any) -> Any:
        """Return any number, array or nested list as an array that the rules can take."""
        raise NotImplementedError

    def moved(self, function: Any, array: Any, *arguments: Any, **options: Any) -> Any:
        """Apply a function that only moves the entries of an array."""
        raise NotImplementedError

    def joined(self, function: Any, arrays: Sequence[Any], *arguments: Any, **options: Any) -> Any:
        """Apply a function that only gathers the entries of several."""
        raise NotImplementedError

    def filled(self, shape: Any, value: Any, dtype: Any) -> Any:
        """Return a new array that is full of a value."""
        raise NotImplementedError

    def weighted(self, left: Any, right: Any) -> Any:
        """Return the product of two arrays, in which a weight of 0 need not take the other entry at all."""
        return left * right

    def runs_along(self, array: Any, axis: Any) -> None:
        """Take note that something runs along an axis, which must not be that of the paths."""

    def not_followed(self, function: Any, arguments: Any, options: Any) -> Any:
        """Deal with a call that no rule follows."""
        raise NotImplementedError

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        rule = self.own_rules.get(function) or RULES.get(function)
        result = rule(self, *arguments, **options) if rule else NotImplemented
        return self.not_followed(function, arguments, options) if result is NotImplemented else result

    @property
    def T(self) -> Any:
        return self.moved(np.transpose, self)

    def transpose(self, *axes: Any) -> Any:
        return self.moved(np.transpose, self, (axes[0] if len(axes) == 1 else axes) or None)

    def reshape(self, *shape: Any) -> Any:
        return self.moved(np.reshape, self, shape[0] if len(shape) == 1 else shape)

    def flatten(self) -> Any:
        return self.moved(np.ndarray.flatten, self)


def holds_followed(value: Any) -> bool:
    """Say whether a value is a followed array, or a list or tuple with one inside."""
    return any(map(holds_followed, value)) if type(value) in (list, tuple) else isinstance(value, Followed)


RULES: dict[Any, Rule] = {}


def _rule_for(*functions: Any) -> Callable[[Rule], Rule]:
    def register(rule: Rule) -> Rule:
        RULES.update(dict.fromkeys(functions, rule))
        return rule

    return register


# Moving entries about.

_MOVES: list[Any] = [np.reshape, np.ravel, np.squeeze, np.expand_dims, np.transpose, np.swapaxes, np.moveaxis]
_MOVES += [np.take, np.repeat, np.tile, np.flipud, np.delete, np.broadcast_to, np.copy, np.split, np.array_split]
_MOVES += [np.atleast_1d, np.atleast_2d, np.diagonal, np.lib.stride_tricks.sliding_window_view]
_MOVES += [np.tril, np.triu, np.diag]
_JOINS: list[Any] = [np.stack, np.concatenate, np.vstack, np.hstack, np.column_stack]
RULES |= {each: lambda run, *arguments, move=each, **options: run.moved(move, *arguments, **options) for each in _MOVES}
RULES |= {
    each: lambda run, *arguments, join=each, **options: run.joined(join, *arguments, **options) for each in _JOINS
}
RULES[np.append] = lambda run, array, more, axis=None: run.joined(np.concatenate, [array, more], axis=axis)
RULES[np.shape] = lambda run, array: array.shape
RULES[np.ndim] = lambda run, array: array.ndim
RULES[np.size] = lambda run, array, axis=None: math.prod(array.shape) if axis is None else array.shape[axis]


@_rule_for(np.flip)
def _flip(run: Followed, array: Any, axis: Any = None) -> Any:
    run.runs_along(array, axis)
    return run.moved(np.flip, array, axis)


@_rule_for(np.roll)
def _roll(run: Followed, array: Any, shift: Any, axis: Any = None) -> Any:
    run.runs_along(array, axis)
    return run.moved(np.roll, array, shift, axis)


# Sums along an axis.


def _count_along(array: Any, axis: Any) -> int:
    return math.prod(
        array.shape[each] for each in normalize_axis_tuple(range(array.ndim) if axis is None else axis, array.ndim)
    )


@_rule_for(np.mean)
def _mean(run: Followed, array: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    return np.sum(array, axis, keepdims=keepdims) / _count_along(array, axis)


@_rule_for(np.average)
def _average(run: Followed, array: Any, axis: Any = None, weights: Any = None) -> Any:
    if weights is None:
        return _mean(run, array, axis)
    array, weights = run.lift(array), run.lift(weights)
    if weights.shape == array.shape:
        return np.sum(array * weights, axis) / np.sum(weights, axis)
    return np.sum(np.moveaxis(array, axis, -1) * weights, -1) / np.sum(weights)


@_rule_for(np.var)
def _variance(run: Followed, array: Any, axis: Any = None, *, ddof: int = 0) -> Any:
    squares = np.square(array - _mean(run, array, axis, keepdims=True))
    return np.sum(squares, axis) / (_count_along(array, axis) - ddof)


RULES[np.std] = lambda run, *arguments, **options: np.sqrt(_variance(run, *arguments, **options))
RULES[np.ptp] = lambda run, array, axis=None: np.max(array, axis) - np.min(array, axis)
RULES[np.polyval] = lambda run, p, x: functools.reduce(lambda total, each: total * x + each, p, 0 * run.lift(x))


@_rule_for(np.diff)
def _differences(run: Followed, array: Any, n: int = 1, axis: int = -1, prepend: Any = None, append: Any = None) -> Any:
    array = run.lift(array)
    run.runs_along(array, axis)
    rows = np.moveaxis(array, axis, 0)

    def as_rows(end: Any) -> list[Any]:
        if end is None:
            return []
        end = run.lift(end)
        return [np.moveaxis(end, axis, 0) if end.ndim else np.broadcast_to(end, (1, *rows.shape[1:]))]

    rows = np.concatenate([*as_rows(prepend), rows, *as_rows(append)])
    for _ in range(n):
        rows = rows[1:] != rows[:-1] if rows.dtype == bool else rows[1:] - rows[:-1]
    return np.moveaxis(rows, 0, axis)


@_rule_for(np.trapezoid)
def _trapezoid(run: Followed, y: Any, x: Any = None, dx: Any = 1.0, axis: int = -1) -> Any:
    if x is not None and np.ndim(x) != 1:
        return NotImplemented
    run.runs_along(y, axis)
    rows = np.moveaxis(run.lift(y), axis, -1)
    return np.sum((rows[..., 1:] + rows[..., :-1]) * (dx if x is None else np.diff(x)), -1) / 2


# Products of matrices.


@_rule_for(np.matmul)
def _matrix_product(run: Followed, left: Any, right: Any) -> Any:
    left, right = run.lift(left), run.lift(right)
    rows = left if left.ndim > 1 else left[None]
    columns = right if right.ndim > 1 else right[:, None]
    if rows.shape[-1] != columns.shape[-2]:
        raise ValueError(f"{rows.shape[-1]} weights cannot multiply {columns.shape[-2]} rows")
    if (left.dtype, right.dtype) == (bool, bool):
        return NotImplemented
    total = np.sum(run.weighted(rows[..., None], columns[..., None, :, :]), -2)
    total = total if left.ndim > 1 else total[..., 0, :]
    return total if right.ndim > 1 else total[..., 0]


@_rule_for(np.dot)
def _dot(run: Followed, left: Any, right: Any) -> Any:
    dimensions = {np.ndim(left), np.ndim(right)}
    if 0 in dimensions:
        return np.multiply(left, right)
    return _matrix_product(run, left, right) if dimensions <= {1, 2} else NotImplemented


@_rule_for(np.inner)
def _inner(run: Followed, left: Any, right: Any) -> Any:
    return _dot(run, left, np.transpose(right))


@_rule_for(np.outer)
def _outer(run: Followed, left: Any, right: Any) -> Any:
    return np.ravel(run.lift(left))[:, None] * np.ravel(run.lift(right))


@_rule_for(np.tensordot)
def _tensor_product(run: Followed, left: Any, right: Any, axes: Any = 2) -> Any:
    left, right = run.lift(left), run.lift(right)
    summed = (range(-axes, 0), range(axes)) if isinstance(axes, int) else map(np.atleast_1d, axes)
    first, second = list(string.ascii_lowercase[: left.ndim]), list(string.ascii_uppercase[: right.ndim])
    for own, other in zip(*summed, strict=True):
        second[normalize_axis_index(other, right.ndim)] = first[own]
    kept = [index for index in first + second if not (index in first and index in second)]
    return _einstein_sum(run, f"{''.join(first)},{''.join(second)}->{''.join(kept)}", left, right)


@_rule_for(np.einsum)
def _einstein_sum(run: Followed, subscripts: str, *operands: Any, optimize: Any = False) -> Any:
    """Follow any form that has no index twice in one operand."""
    if not isinstance(subscripts, str):
        return NotImplemented
    arrays = [run.lift(each) for each in operands]
    inputs, arrow, output = subscripts.replace(" ", "").partition("->")
    if not arrow:
        output = "..." + "".join(sorted(each for each in inputs if each.isalpha() and inputs.count(each) == 1))
    # Digits stand for the axes that "..." covers, counted from the right.
    covered = [
        array.ndim - len(own) + 3 if "..." in own else 0 for own, array in zip(inputs.split(","), arrays, strict=True)
    ]
    dots = string.digits[: max(covered)][::-1]
    indices = [
        own.replace("...", dots[len(dots) - count :]) for own, count in zip(inputs.split(","), covered, strict=True)
    ]
    output = output.replace("...", dots)
    if any(len(set(own)) < len(own) for own in indices) or all(array.dtype == bool for array in arrays):
        return NotImplemented
    order = output + "".join(sorted(set(itertools.chain(*indices)) - set(output)))
    factors = []
    for own, array in zip(indices, arrays, strict=True):
        arranged = np.transpose(array, [own.index(index) for index in order if index in own])
        factors.append(np.expand_dims(arranged, [place for place, index in enumerate(order) if index not in own]))
    return np.sum(functools.reduce(operator.mul, factors, 1.0), tuple(range(len(output), len(order))))
