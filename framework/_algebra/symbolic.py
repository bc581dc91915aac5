"""Arrays of sums of lognormals, which a payoff handles as it would NumPy's.

Whatever is not listed here raises `Unsupported`, so that no operation can give a wrong number.
"""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NoReturn

import numpy as np
from numpy.lib.array_utils import normalize_axis_index
from numpy.lib.mixins import NDArrayOperatorsMixin

from framework._algebra.tape import Tape
from framework._algebra.terms import OPTION, Terms, ranges, scatter
from framework._core.arrays import Array
from framework._core.errors import Unsupported
from framework._payoff.contract import PATHS_LAST

MIXES_PATHS = f"it picks out or mixes paths. {PATHS_LAST}"


class Symbolic(NDArrayOperatorsMixin):
    """A random array. Its last axis, of length 1, stands for all the paths."""

    def __init__(self, tape: Tape, terms: Terms, shape: tuple[int, ...]) -> None:
        self.tape, self.terms, self.shape = tape, terms, shape
        self.ndim = len(shape)
        self.shares_memory = False

    def like(self, terms: Terms, shape: tuple[int, ...] | None = None) -> "Symbolic":
        return Symbolic(self.tape, terms, self.shape if shape is None else shape)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> "Symbolic":
        (target,) = options.pop("out", (None,))
        if method == "__call__" and ufunc in _UFUNCS and not options:
            result: Symbolic = _UFUNCS[ufunc](*inputs)
        elif (ufunc, method) in _FOLDS and set(options) <= {"axis"}:
            result = _FOLDS[ufunc, method](inputs[0], options.get("axis", 0))
        else:
            compares = ufunc.__name__.startswith(("less", "greater", "equal", "not_equal"))
            name = f"np.{ufunc.__name__}.{method}".removesuffix(".__call__")
            raise Unsupported("it compares a random value" if compares else f"it applies {name}")
        if target is None:
            return result
        if not isinstance(target, Symbolic) or target.shares_memory or target.shape != result.shape:
            raise Unsupported("it changes an array in place (write `x = x + y`, not `x += y`)")
        target.terms = result.terms
        return target

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if function not in _FUNCTIONS:
            raise Unsupported(f"it applies np.{function.__name__}")
        return _FUNCTIONS[function](*args, **options)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not hasattr(np.ndarray, name):
            raise AttributeError(name)
        if getattr(np, name, None) not in _FUNCTIONS:
            raise Unsupported(f"it uses .{name} of a random array")
        return functools.partial(_FUNCTIONS[getattr(np, name)], self)

    def reshape(self, *shape: Any) -> "Symbolic":
        return _rearranged(lambda index: index.reshape(*shape), self)

    def __getitem__(self, key: Any) -> "Symbolic":
        return _rearranged(lambda index: index[key], self)

    def __len__(self) -> int:
        if self.ndim == 1:
            raise Unsupported(MIXES_PATHS)
        return self.shape[0]

    def __iter__(self) -> Iterator["Symbolic"]:
        return (self[row] for row in range(len(self)))

    def _refuse(self, *_: object, **__: object) -> NoReturn:
        raise Unsupported("it needs a random value as a plain number or array (in an `if`, `float` or np.array)")

    __bool__ = __float__ = __int__ = __index__ = __array__ = __setitem__ = _refuse


def _lifted(*values: Any) -> list[Symbolic]:
    """Return the values as symbolic arrays. A plain array must be the same on all paths."""
    tape = next((value.tape for value in values if isinstance(value, Symbolic)), None)
    if tape is None:
        raise Unsupported("it chooses by a random value")
    arrays = [value if isinstance(value, Symbolic) else np.atleast_1d(np.asarray(value, float)) for value in values]
    if any(array.shape[-1] != 1 for array in arrays):
        raise Unsupported(MIXES_PATHS)
    return [each if isinstance(each, Symbolic) else Symbolic(tape, Terms.single(each), each.shape) for each in arrays]


def _aligned(*values: Any) -> list[Symbolic]:
    arrays = _lifted(*values)
    shape = np.broadcast_shapes(*(array.shape for array in arrays))
    return [
        array
        if array.shape == shape
        else array.like(array.terms.take(np.broadcast_to(_places(array), shape).ravel()), shape)
        for array in arrays
    ]


def _places(array: Symbolic) -> Array:
    return np.arange(array.terms.size).reshape(array.shape)


def _rearranged(move: Callable[..., Array], *values: Any) -> Symbolic:
    """Apply an operation that only moves entries, by trying it on their places with two paths."""
    arrays = _lifted(*values)
    offsets = np.cumsum([0, *(array.terms.size for array in arrays)])
    indices = [2 * (_places(array) + offset) + np.arange(2) for array, offset in zip(arrays, offsets, strict=False)]
    moved = np.asarray(move(*indices))
    if moved.shape[-1:] != (2,) or (moved[..., 0] % 2).any() or (moved[..., 1] != moved[..., 0] + 1).any():
        raise Unsupported(MIXES_PATHS)
    terms = arrays[0].terms if len(arrays) == 1 else Terms.joined([array.terms for array in arrays])
    result = arrays[0].like(terms.take(moved[..., 0].ravel() // 2), (*moved.shape[:-1], 1))
    if np.may_share_memory(moved, indices[0]):
        result.shares_memory = arrays[0].shares_memory = True
    return result


def _add(*pair: Any) -> Symbolic:
    left, right = _aligned(*pair)
    return left.like(left.terms.plus(right.terms).simplified())


def _multiply(*pair: Any) -> Symbolic:
    left, right = _aligned(*pair)
    if not right.terms.atoms.shape[1]:
        left, right = right, left
    if not left.terms.atoms.shape[1] and (left.terms.counts == 1).all():
        return right.like(right.terms.scaled(left.terms.weights))
    product = left.terms.times(right.terms)
    if len(product.weights) > max(len(left.terms.weights), len(right.terms.weights)):
        return left.like(product.simplified())
    return left.like(product.tidied() if product.atoms.shape[1] > 4 else product)


def _lone_terms(array: Symbolic, operation: str) -> Terms:
    """Return the terms of an array whose every entry is one lognormal."""
    terms = array.terms if (array.terms.counts == 1).all() else array.terms.simplified()
    if (terms.counts != 1).any() or (terms.atoms < 0).any() or (terms.atoms >= OPTION).any():
        raise Unsupported(f"it {operation} a sum, a rate or a maximum")
    return terms


def _power(base: Any, exponent: Any) -> Any:
    if isinstance(exponent, Symbolic):
        return _exp(_multiply(np.log(base), exponent))
    if np.ndim(exponent) == 0 and exponent in (1, 2, 3):
        return functools.reduce(_multiply, [base] * int(exponent), base.like(Terms.single(np.ones(base.shape))))
    base, exponent = _aligned(base, exponent)
    terms, by = _lone_terms(base, "divides by, or takes a power of,"), exponent.terms.weights
    return base.like(terms._replace(weights=terms.weights**by, powers=terms.powers * by[:, None]))


def _divide(top: Any, bottom: Any) -> Symbolic:
    return _multiply(top, _power(bottom, -1) if isinstance(bottom, Symbolic) else 1 / np.asarray(bottom, float))


def _log(array: Symbolic) -> Symbolic:
    terms = _lone_terms(array, "takes the logarithm of")
    weights = np.column_stack([np.log(terms.weights), terms.powers])
    atoms = np.column_stack([np.zeros(terms.size, dtype=np.int64), -terms.atoms])
    return array.like(Terms.single(weights, atoms).grouped(np.arange(terms.size + 1) * atoms.shape[1]))


def _exp(array: Symbolic) -> Symbolic:
    terms = array.terms.simplified()
    atoms, powers, owners = terms.atoms.sum(axis=1), terms.powers.sum(axis=1), terms.owners
    if (terms.atoms > 0).any() or terms.atoms.shape[1] > 1 or (powers != (atoms < 0)).any():
        raise Unsupported("it takes the exponential of something other than a sum of rates or logarithms")
    random = atoms < 0
    weights = np.exp(np.bincount(owners[~random], terms.weights[~random], terms.size))
    laid = scatter(owners[random], terms.size, -atoms[random], terms.weights[random])
    return array.like(Terms(np.arange(terms.size + 1), weights, *laid))


def _maximum(*pair: Any) -> Symbolic:
    left, right = _aligned(*pair)
    return left.like(left.tape.maximum(left.terms, right.terms))


def _clip(array: Symbolic, low: Any = None, high: Any = None) -> Any:
    if low is None or high is None:
        return np.minimum(array, high) if low is None else np.maximum(array, low)
    if isinstance(low, Symbolic) or isinstance(high, Symbolic) or np.any(np.greater(low, high)):
        raise Unsupported("it clips between limits that may cross")
    return np.maximum(array, low) + np.minimum(array, high) - array


def _axis(array: Symbolic, axis: int | None) -> int:
    if axis is None or normalize_axis_index(axis, array.ndim) == array.ndim - 1:
        raise Unsupported(MIXES_PATHS)
    return normalize_axis_index(axis, array.ndim)


def _sum(array: Symbolic, axis: int | None = None, *, keepdims: bool = False) -> Symbolic:
    axis = _axis(array, axis)
    shape = (*array.shape[:axis], *[1] * keepdims, *array.shape[axis + 1 :])
    runs = array.terms.take(np.moveaxis(_places(array), axis, -1).ravel())
    return array.like(runs.grouped(np.arange(math.prod(shape) + 1) * array.shape[axis]), shape)


def _cumsum(array: Symbolic, axis: int | None = None) -> Symbolic:
    axis = _axis(array, axis)
    lines = np.moveaxis(_places(array), axis, -1)
    runs = array.terms.take(lines.ravel())
    place = np.arange(runs.size)
    firsts = runs.starts[place - place % max(array.shape[axis], 1)]
    rows, starts = ranges(firsts, runs.starts[1:] - firsts)
    return array.like(runs._rows(starts, rows).take(lines.ravel().argsort()))


def _running(step: Callable[..., Symbolic], array: Any, axis: int | None, *, keep: bool) -> Any:
    axis = _axis(array, axis)
    totals: list[Symbolic] = []
    for row in np.moveaxis(array, axis, 0):
        totals.append(step(totals[-1], row) if totals else row.like(row.terms))
    if not totals:
        return np.prod(np.ones(array.shape), axis) if step is _multiply and not keep else array
    return _rearranged(lambda *rows: np.stack(rows, axis), *totals) if keep else totals[-1]


def _matmul(weights: Any, array: Any) -> Symbolic:
    if isinstance(weights, Symbolic) or np.ndim(weights) not in (1, 2) or array.ndim < 2:
        raise Unsupported(MIXES_PATHS)
    weights = np.asarray(weights, float)
    if weights.shape[-1] != array.shape[-2]:
        raise ValueError(f"{weights.shape[-1]} weights cannot multiply {array.shape[-2]} rows")
    rows = array if weights.ndim == 1 else array[..., None, :, :]
    return _sum(_multiply(weights[..., None], rows), -2)


def _where(condition: Any, *pair: Any) -> Symbolic:
    if isinstance(condition, Symbolic):
        raise Unsupported("it chooses by a random value")
    return _rearranged(lambda *places: np.where(condition, *places), *pair)


def _diff(array: Symbolic, *, axis: int = -1) -> Any:
    before = (slice(None),) * _axis(array, axis)
    return array[(*before, slice(1, None))] - array[(*before, slice(-1))]


def _moving(function: Callable[..., Array]) -> Callable[..., Symbolic]:
    return lambda array, *args, **options: _rearranged(lambda index: function(index, *args, **options), array)


def _joining(function: Callable[..., Array]) -> Callable[..., Symbolic]:
    def join(arrays: Sequence[Any], *args: Any, **options: Any) -> Symbolic:
        return _rearranged(lambda *indices: function(indices, *args, **options), *arrays)

    return join


def _negative(value: Any) -> Any:
    return value.like(value.terms.scaled(-1.0)) if isinstance(value, Symbolic) else -np.asarray(value, float)


_UFUNCS: dict[Any, Any] = {
    np.add: _add,
    np.subtract: lambda left, right: _add(left, _negative(right)),
    np.negative: _negative,
    np.positive: lambda array: array.like(array.terms),
    np.multiply: _multiply,
    np.divide: _divide,
    np.reciprocal: lambda array: _power(array, -1),
    np.power: _power,
    np.sqrt: lambda array: _power(array, 0.5),
    np.square: lambda array: _power(array, 2),
    np.exp: _exp,
    np.expm1: lambda array: _add(_exp(array), -1),
    np.log: _log,
    np.log1p: lambda array: _log(_add(array, 1)),
    np.maximum: _maximum,
    np.minimum: lambda left, right: _negative(_maximum(_negative(left), _negative(right))),
    np.absolute: lambda array: _maximum(array, _negative(array)),
    np.matmul: _matmul,
}
_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    np.sum: _sum,
    np.mean: lambda array, axis=None, **options: _sum(array, axis, **options) / array.shape[_axis(array, axis)],
    np.cumsum: _cumsum,
    np.prod: lambda array, axis=None: _running(_multiply, array, axis, keep=False),
    np.cumprod: lambda array, axis=None: _running(_multiply, array, axis, keep=True),
    np.max: lambda array, axis=None: _running(_maximum, array, axis, keep=False),
    np.min: lambda array, axis=None: _negative(_running(_maximum, _negative(array), axis, keep=False)),
    np.diff: _diff,
    np.clip: _clip,
    np.where: _where,
    np.copy: lambda array: array.like(array.terms),
    np.shape: lambda array: array.shape,
    np.ndim: lambda array: array.ndim,
    np.zeros_like: lambda array: array.like(Terms.single(np.zeros(array.shape))),
    np.ones_like: lambda array: array.like(Terms.single(np.ones(array.shape))),
    **{each: _moving(each) for each in (np.reshape, np.take, np.flip, np.expand_dims, np.moveaxis, np.repeat)},
    **{each: _joining(each) for each in (np.stack, np.concatenate, np.vstack)},
}
_FOLDS: dict[tuple[Any, str], Callable[..., Any]] = {
    (np.add, "reduce"): _sum,
    (np.add, "accumulate"): _cumsum,
    (np.multiply, "reduce"): _FUNCTIONS[np.prod],
    (np.multiply, "accumulate"): _FUNCTIONS[np.cumprod],
}
