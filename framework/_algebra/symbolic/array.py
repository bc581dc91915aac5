"""The symbolic array, and how NumPy's calls reach the operations that follow them."""

import functools
import operator
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NoReturn, TypeVar

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from framework._algebra.tape import Tape
from framework._algebra.terms import Terms
from framework._core.arrays import Array
from framework._core.errors import Unsupported
from framework._payoff.contract import PATHS_LAST
from framework._tracing.front_end import RULES, Followed, Rule, holds_followed

F = TypeVar("F", bound=Callable[..., Any])

MIXES_PATHS = f"it picks out or mixes paths. {PATHS_LAST}"
IN_PLACE = "it changes an array in place that shares its entries with another (write `x = x + y`, not `x += y`)"
NEEDS_NUMBERS = "it needs a random value as a plain number or array (in an `if` or `float`)"

_COMPARISONS = (np.less, np.less_equal, np.greater, np.greater_equal, np.equal, np.not_equal)
_FOLLOWED: dict[object, Callable[..., Any]] = {}
_WHOLE_ARRAYS: dict[Any, Rule] = {}


def follows(*calls: object) -> Callable[[F], F]:
    """Make a function stand in for NumPy's functions, ufuncs, or methods of ufuncs such as `np.add.reduce`."""

    def register(operation: F) -> F:
        _FOLLOWED.update(dict.fromkeys(calls, operation))
        _WHOLE_ARRAYS.update(dict.fromkeys(calls, lambda run, *arguments, **options: operation(*arguments, **options)))
        return operation

    return register


class Symbolic(Followed, NDArrayOperatorsMixin):
    """A random array. One of its axes, of length 1, stands for all the paths.

    Attributes:
        terms: A sum for each entry, in NumPy's order.
        paths_at: That axis, counted from the end. It is the last, unless the array has been transposed.
        shared: The places of the entries that NumPy would keep in memory shared with another array. We copy where
            NumPy makes a view, so these must not change.
        is_unchanging: Whether `+=` makes a new array and leaves this one alone, as it does with a number.
    """

    dtype = np.dtype(float)

    def __init__(self, tape: Tape, terms: Terms, shape: tuple[int, ...], paths_at: int = -1) -> None:
        tape.require_within_budget(len(terms.weights))
        self.tape = tape
        self.terms = terms
        self.shape = shape
        self.ndim = len(shape)
        self.paths_at = paths_at
        self.shared: list[Array] = []
        self.is_unchanging = False

    def unchanging(self) -> "Symbolic":
        """Return the same values as an array that `+=` leaves alone."""
        twin = self.like(self.terms)
        twin.is_unchanging = True
        return twin

    def like(self, terms: Terms, shape: tuple[int, ...] | None = None) -> "Symbolic":
        """Return an array of other sums, by default in the same shape."""
        return Symbolic(self.tape, terms, self.shape if shape is None else shape, self.paths_at)

    def places(self) -> Array:
        """Return the place of each entry among the sums."""
        return np.arange(self.terms.size).reshape(self.shape)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> "Symbolic":
        (target,) = options.pop("out", (None,))
        if ufunc is np.matmul and not options:
            result: Symbolic = self.__array_function__(ufunc, (), inputs, {})
        elif method == "__call__" and ufunc in _FOLLOWED and not options:
            result = _FOLLOWED[ufunc](*inputs)
        elif getattr(ufunc, method) in _FOLLOWED and set(options) <= {"axis"}:
            result = _FOLLOWED[getattr(ufunc, method)](*inputs, options.get("axis", 0))
        elif ufunc in _COMPARISONS:
            raise Unsupported("it compares a random value")
        else:
            raise Unsupported(f"it applies np.{ufunc.__name__}.{method}".removesuffix(".__call__"))
        if target is None:
            return result
        if isinstance(target, Symbolic) and target.is_unchanging:
            return result
        if (
            not isinstance(target, Symbolic)
            or target.shared
            or (target.shape, target.paths_at) != (result.shape, result.paths_at)
        ):
            raise Unsupported(IN_PLACE)
        target.terms = result.terms
        return target

    @property
    def own_rules(self) -> dict[Any, Rule]:  # type: ignore[override]
        return _WHOLE_ARRAYS

    def lift(self, value: Any) -> Any:
        if type(value) in (list, tuple) and holds_followed(value):
            return np.stack([self.lift(each) for each in value])
        return value if isinstance(value, Symbolic) else np.asarray(value)

    def moved(self, function: Any, array: Any, *arguments: Any, **options: Any) -> Any:
        return _FOLLOWED[rearrange](lambda tags: function(tags, *arguments, **options), array)

    def joined(self, function: Any, arrays: Sequence[Any], *arguments: Any, **options: Any) -> Any:
        return _FOLLOWED[rearrange](lambda *tags: function(tags, *arguments, **options), *arrays)

    def filled(self, shape: Any, value: Any, dtype: Any) -> Any:
        """An array that a payoff makes for its paths has an axis of length 1, first or last. Any other stays plain."""
        shape = tuple(np.atleast_1d(shape).tolist())
        if isinstance(value, Symbolic):
            return np.copy(np.broadcast_to(value, shape))
        plain = np.full(shape, value, dtype)
        if plain.dtype != float or 1 not in shape[:1] + shape[-1:]:
            return plain
        return Symbolic(self.tape, Terms.single(plain), shape, -1 if shape[-1] == 1 else -len(shape))

    def not_followed(self, function: Any, arguments: Any, options: Any) -> NoReturn:
        raise Unsupported(f"it applies np.{function.__name__}")

    def __getattr__(self, name: str) -> Any:
        """Return an array's method, such as `sum`, as NumPy's function of that name."""
        if name.startswith("_") or not hasattr(np.ndarray, name):
            raise AttributeError(name)
        function: Any = getattr(np, name, None)
        if function not in _WHOLE_ARRAYS and function not in RULES:
            raise Unsupported(f"it uses .{name} of a random array")
        return functools.partial(function, self)

    @property
    def size(self) -> int:
        return self.terms.size

    def astype(self, dtype: Any, *, copy: bool = True) -> "Symbolic":
        if np.dtype(dtype) != float:
            raise Unsupported(f"it takes a random value as {np.dtype(dtype)}")
        return self.like(self.terms) if copy else self

    def __getitem__(self, key: Any) -> Any:
        return _FOLLOWED[operator.getitem](self, key)

    def __setitem__(self, key: Any, value: Any) -> None:
        _FOLLOWED[operator.setitem](self, key, value)

    def __len__(self) -> int:
        if self.ndim == -self.paths_at:
            raise Unsupported(MIXES_PATHS)
        return self.shape[0]

    def __iter__(self) -> Iterator["Symbolic"]:
        return (self[row] for row in range(len(self)))

    def _refuse(self, *_: object, **__: object) -> NoReturn:
        raise Unsupported(NEEDS_NUMBERS)

    __bool__ = __float__ = __int__ = __index__ = __array__ = _refuse


def rearrange() -> None:
    """The key of the rule for all calls that only move entries about, since NumPy has no one function for them."""


def lifted(*values: Any) -> list[Symbolic]:
    """Return the values as symbolic arrays. A plain array must be the same on all paths."""
    first = next((value for value in values if isinstance(value, Symbolic)), None)
    if first is None:
        raise Unsupported("it chooses by a random value")
    return [value if isinstance(value, Symbolic) else _constant(first, value) for value in values]


def _constant(like: Symbolic, value: Any) -> Symbolic:
    numbers = np.asarray(value, float)
    numbers = numbers.reshape((1,) * (-like.paths_at - numbers.ndim) + numbers.shape)
    if numbers.shape[like.paths_at] != 1:
        raise Unsupported(MIXES_PATHS)
    return like.like(Terms.single(numbers), numbers.shape)


def aligned(left: Any, right: Any) -> tuple[Symbolic, Symbolic]:
    """Return two values as symbolic arrays of one shape."""
    left, right = lifted(left, right)
    shape = left.shape if left.shape == right.shape else np.broadcast_shapes(left.shape, right.shape)
    if left.paths_at != right.paths_at or shape[left.paths_at] != 1:
        raise Unsupported(MIXES_PATHS)
    return _broadcast(left, shape), _broadcast(right, shape)


def _broadcast(array: Symbolic, shape: tuple[int, ...]) -> Symbolic:
    if array.shape == shape:
        return array
    places = np.broadcast_to(array.places(), shape).ravel()
    return array.like(array.terms.take(places), shape)
