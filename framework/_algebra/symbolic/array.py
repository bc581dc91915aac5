"""The symbolic array, and how NumPy's calls reach the operations that follow them."""

import functools
import operator
from collections.abc import Callable, Iterator
from typing import Any, NoReturn, TypeVar

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from framework._algebra.tape import Tape
from framework._algebra.terms import Terms
from framework._core.arrays import Array
from framework._core.errors import Unsupported
from framework._payoff.contract import PATHS_LAST

F = TypeVar("F", bound=Callable[..., Any])

MIXES_PATHS = f"it picks out or mixes paths. {PATHS_LAST}"
IN_PLACE = "it changes an array in place that shares its entries with another (write `x = x + y`, not `x += y`)"

_COMPARISONS = (np.less, np.less_equal, np.greater, np.greater_equal, np.equal, np.not_equal)
_FOLLOWED: dict[object, Callable[..., Any]] = {}


def follows(*calls: object) -> Callable[[F], F]:
    """Make a function stand in for NumPy's functions, ufuncs, or methods of ufuncs such as `np.add.reduce`."""

    def register(operation: F) -> F:
        _FOLLOWED.update(dict.fromkeys(calls, operation))
        return operation

    return register


class Symbolic(NDArrayOperatorsMixin):
    """A random array. Its last axis, of length 1, stands for all the paths.

    Attributes:
        terms: A sum for each entry, in NumPy's order.
        shared: The places of the entries that NumPy would keep in memory shared with another array. We copy where
            NumPy makes a view, so these must not change.
    """

    def __init__(self, tape: Tape, terms: Terms, shape: tuple[int, ...]) -> None:
        tape.require_room(len(terms.weights))
        self.tape = tape
        self.terms = terms
        self.shape = shape
        self.ndim = len(shape)
        self.shared: list[Array] = []
        self.is_unchanging = False

    def unchanging(self) -> "Symbolic":
        """Return the same values as an array that `+=` leaves alone."""
        twin = self.like(self.terms)
        twin.is_unchanging = True
        return twin

    def like(self, terms: Terms, shape: tuple[int, ...] | None = None) -> "Symbolic":
        """Return an array of other sums, by default in the same shape."""
        return Symbolic(self.tape, terms, self.shape if shape is None else shape)

    def places(self) -> Array:
        """Return the place of each entry among the sums."""
        return np.arange(self.terms.size).reshape(self.shape)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> "Symbolic":
        (target,) = options.pop("out", (None,))
        if method == "__call__" and ufunc in _FOLLOWED and not options:
            result: Symbolic = _FOLLOWED[ufunc](*inputs)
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
        if not isinstance(target, Symbolic) or target.shared or target.shape != result.shape:
            raise Unsupported(IN_PLACE)
        target.terms = result.terms
        return target

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if function not in _FOLLOWED:
            raise Unsupported(f"it applies np.{function.__name__}")
        return _FOLLOWED[function](*args, **options)

    def __getattr__(self, name: str) -> Any:
        """Return an array's method, such as `sum`, as NumPy's function of that name."""
        if name.startswith("_") or not hasattr(np.ndarray, name):
            raise AttributeError(name)
        if getattr(np, name, None) not in _FOLLOWED:
            raise Unsupported(f"it uses .{name} of a random array")
        return functools.partial(_FOLLOWED[getattr(np, name)], self)

    def reshape(self, *shape: Any) -> Any:
        return _FOLLOWED[np.reshape](self, shape[0] if len(shape) == 1 else shape)

    def __getitem__(self, key: Any) -> Any:
        return _FOLLOWED[operator.getitem](self, key)

    def __setitem__(self, key: Any, value: Any) -> None:
        _FOLLOWED[operator.setitem](self, key, value)

    def __len__(self) -> int:
        if self.ndim == 1:
            raise Unsupported(MIXES_PATHS)
        return self.shape[0]

    def __iter__(self) -> Iterator["Symbolic"]:
        return (self[row] for row in range(len(self)))

    def _refuse(self, *_: object, **__: object) -> NoReturn:
        raise Unsupported("it needs a random value as a plain number or array (in an `if`, `float` or np.array)")

    __bool__ = __float__ = __int__ = __index__ = __array__ = _refuse


def lifted(*values: Any) -> list[Symbolic]:
    """Return the values as symbolic arrays. A plain array must be the same on all paths."""
    tape = next((value.tape for value in values if isinstance(value, Symbolic)), None)
    if tape is None:
        raise Unsupported("it chooses by a random value")
    return [value if isinstance(value, Symbolic) else _constant(tape, value) for value in values]


def _constant(tape: Tape, value: Any) -> Symbolic:
    numbers = np.atleast_1d(np.asarray(value, float))
    if numbers.shape[-1] != 1:
        raise Unsupported(MIXES_PATHS)
    return Symbolic(tape, Terms.single(numbers), numbers.shape)


def aligned(left: Any, right: Any) -> tuple[Symbolic, Symbolic]:
    """Return two values as symbolic arrays of one shape."""
    left, right = lifted(left, right)
    if left.shape == right.shape:
        return left, right
    shape = np.broadcast_shapes(left.shape, right.shape)
    return _broadcast(left, shape), _broadcast(right, shape)


def _broadcast(array: Symbolic, shape: tuple[int, ...]) -> Symbolic:
    if array.shape == shape:
        return array
    places = np.broadcast_to(array.places(), shape).ravel()
    return array.like(array.terms.take(places), shape)
