"""What a payoff is given in place of arrays and numbers. It follows the protocols of NumPy and of Python."""

import functools
import math
import operator
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from framework._compiler.graph import row_at
from framework._core.arrays import Array
from framework._tracing.entries import FLOAT, PYTHON_TYPES, TRUTH, WHOLE, Entries
from framework._tracing.functions import FUNCTIONS
from framework._tracing.recorder import EVERY_TERM
from framework._tracing.spellings import truth_of

_ALSO_FUNCTIONS = {"ravel", "squeeze", "swapaxes", "repeat", "take", "clip", "dot", "round"}
_ALSO_FUNCTIONS |= {"sum", "mean", "prod", "max", "min", "any", "all", "cumsum", "cumprod", "std", "var"}


def _operators(function: np.ufunc) -> tuple[Any, Any, Any]:
    """Return the methods for `x + y`, `y + x` and `x += y`, or those of another operator."""

    def in_place(self: "StandIn", other: Any) -> Any:
        result = self.combined(function, other)
        return self.overwritten(result) if self.ndim and not hasattr(self, "_is_unchanging") else result

    return (
        lambda self, other: self.combined(function, other),
        lambda self, other: self.combined(function, other, True),
        in_place,
    )


def _of_itself(function: np.ufunc) -> Any:
    return lambda self: self.apply(function, self)


def _rounding(function: np.ufunc) -> Any:
    """Return a method such as that behind `math.ceil`. It holds the recording to its result, not to its argument."""
    return lambda self: int(self.apply(function, self).plain("as a whole number").item())


def _rounded_as_python_does(numbers: Array, digits: Array) -> Array:
    """Python rounds the exact decimal value, where NumPy first multiplies by a power of ten."""
    rounded = np.vectorize(lambda number, places: round(float(number), int(places)), otypes=[float])
    return np.asarray(rounded(numbers, digits))[()]


class _NumberAt:
    """Gives a table's number at each of some whole places."""

    def __init__(self, numbers: Array) -> None:
        self._numbers = numbers.astype(float)

    def __call__(self, places: Any) -> Any:
        return self._numbers.take(np.asarray(places).astype(np.intp), mode="clip")


class StandIn(Entries):
    """An array or a number that records what is done with it."""

    __slots__ = ("_is_unchanging",)
    _is_unchanging: bool

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        """What `isinstance` takes it for, so that a payoff takes the branch that it would on numbers."""
        return np.ndarray if self.ndim else PYTHON_TYPES[self.dtype] if self.python else self.dtype.type

    __add__, __radd__, __iadd__ = _operators(np.add)
    __sub__, __rsub__, __isub__ = _operators(np.subtract)
    __mul__, __rmul__, __imul__ = _operators(np.multiply)
    __truediv__, __rtruediv__, __itruediv__ = _operators(np.divide)
    __floordiv__, __rfloordiv__, __ifloordiv__ = _operators(np.floor_divide)
    __mod__, __rmod__, __imod__ = _operators(np.remainder)
    __pow__, __rpow__, __ipow__ = _operators(np.power)
    __and__, __rand__, __iand__ = _operators(np.bitwise_and)
    __or__, __ror__, __ior__ = _operators(np.bitwise_or)
    __xor__, __rxor__, __ixor__ = _operators(np.bitwise_xor)
    __lt__, __gt__ = _operators(np.less)[:2]
    __le__, __ge__ = _operators(np.less_equal)[:2]
    __eq__ = _operators(np.equal)[0]
    __ne__ = _operators(np.not_equal)[0]
    __neg__ = _of_itself(np.negative)
    __pos__ = _of_itself(np.positive)
    __abs__ = _of_itself(np.absolute)
    __invert__ = _of_itself(np.invert)

    def __matmul__(self, other: Any) -> Any:
        return np.matmul(self, other)

    def __rmatmul__(self, other: Any) -> Any:
        return np.matmul(other, self)

    def __divmod__(self, other: Any) -> tuple[Any, Any]:
        return self // other, self % other

    # NumPy's functions.

    def __array_ufunc__(self, function: np.ufunc, method: str, *operands: Any, **options: Any) -> Any:
        if self.python:  # NumPy's functions give NumPy's numbers, whatever they take.
            twin = self.with_codes(self.codes)
            return twin.__array_ufunc__(function, method, *(twin if x is self else x for x in operands), **options)
        entry_by_entry = method == "__call__" and function is not np.matmul
        if entry_by_entry and not options:
            return self.apply(function, *operands)
        if "out" in options and type(options["out"][0]) is not StandIn:
            return self.call_on_plain_values(getattr(function, method), operands, options)
        (target,) = options.pop("out", (None,))
        if entry_by_entry and set(options) <= {"where"}:
            result = self.apply(function, *operands)
            result = np.where(options["where"], result, 0 if target is None else target) if options else result
        elif method == "__call__":
            result = self.__array_function__(function, (), operands, options)
        else:
            result = self.__array_function__(getattr(np.ufunc, method), (), (function, *operands), options)
        return result if target is None else target.overwritten(result)

    own_rules = FUNCTIONS

    def not_followed(self, function: Any, arguments: Any, options: Any) -> Any:
        if function in (np.argsort, np.fliplr):
            self.runs_along(self, options.get("axis", -1))
        return self.call_on_plain_values(function, arguments, options)

    def moved(self, function: Any, array: Any, *arguments: Any, **options: Any) -> Any:
        """Those that pad, such as `np.tril`, do so with the code 0, which is that of the number 0."""
        array = self.lift(array)
        moved = self.call_on_plain_values(function, (array.codes, *arguments), options)
        return [array.with_codes(each) for each in moved] if isinstance(moved, list) else array.with_codes(moved)

    def joined(self, function: Any, arrays: Sequence[Any], *arguments: Any, **options: Any) -> Any:
        if set(options) - {"axis"}:
            return NotImplemented
        lifted = [self.lift(array) for array in arrays]
        dtype = np.result_type(*{array.dtype for array in lifted})
        return self.with_codes(function([array.codes for array in lifted], *arguments, **options), dtype)

    def filled(self, shape: Any, value: Any, dtype: Any) -> Any:
        value = self.lift(value)
        value = self.lift(value.astype(dtype or value.dtype))
        return value.with_codes(np.full(shape, value.codes))

    def weighted(self, left: Any, right: Any) -> Any:
        """A weight of 0 is left out, so a triangle of weights does not seem to read later dates."""
        graph = self.recorder.graph

        def product(x: int, y: int) -> int:
            return graph.zero if graph.zero in (x, y) else graph.apply(np.multiply, x, y)

        return self.with_codes(self.each_entry(product, left, right), np.result_type(left.dtype, right.dtype))

    def runs_along(self, array: Any, axis: Any) -> None:
        """Running along the paths of a column, such as survival under a fixed table, is a usual mistake."""
        shape = np.shape(array)
        if type(axis) is int and math.prod(shape) > 1 and shape[axis] == 1:
            self.recorder.doubtful = True

    # Copies, indexing and assignment.

    def copy(self) -> "StandIn":
        return StandIn(self.recorder, self.codes.copy(), self.dtype, self.python)

    __copy__ = copy

    def __deepcopy__(self, _: object) -> "StandIn":
        return self.copy()

    def item(self) -> "StandIn":
        return StandIn(self.recorder, self.codes.item(), self.dtype, python=True)

    def tolist(self) -> Any:
        return [row.tolist() for row in self] if self.ndim else self.item()

    def fill(self, value: Any) -> None:
        self[...] = value

    def __len__(self) -> int:
        return len(self.codes)

    def __iter__(self) -> Iterator["StandIn"]:
        return (self.with_codes(row) for row in self.codes)

    def __getitem__(self, key: Any) -> "StandIn":
        return StandIn(self.recorder, self.codes[key if type(key) is int else self._plain_index(key)], self.dtype)

    def __setitem__(self, key: Any, value: Any) -> None:
        value = self.lift(value)
        if type(key) is StandIn and key.dtype == TRUTH and key.shape == self.shape and not value.ndim:
            key, value = ..., key.chosen(value, self)
        self.recorder.doubtful |= (self.dtype, value.dtype) == (WHOLE, FLOAT)  # NumPy drops the fractions.
        self.codes[self._plain_index(key)] = self.lift(value.astype(self.dtype, copy=False)).codes

    def overwritten(self, result: Any) -> "StandIn":
        """Take on new values in place, as `x += y` does."""
        result = self.lift(result)
        if not np.can_cast(result.dtype, self.dtype, "same_kind") or result.ndim > self.ndim:
            raise TypeError("the result does not fit the array that it is to replace")
        self[...] = result
        return self

    def _plain_index(self, key: Any) -> Any:
        if type(key) is tuple:
            return tuple(map(self._plain_index, key))
        return key.plain("as an index or a mask")[()] if type(key) is StandIn else key

    # Plain numbers.

    def handed_over(self, key: Hashable) -> Any:
        """Return what the payoff is to be given: this, or plain numbers if it was seen to need them for this key."""
        recorder = self.recorder
        if key in recorder.plain or EVERY_TERM in recorder.plain:
            return self._as_given("as a plain number")
        recorder.handed_over.update(dict.fromkeys((self.codes >> 1).ravel().tolist(), key))
        return self

    def through(self, table: Callable[[Any], Any]) -> Any:
        """Record what a table gives for values that are the same on all paths."""
        found = self.of_each(table, self)
        graph = self.recorder.graph
        if any(math.isnan(graph.values[node]) for node in (found.codes >> 1).ravel().tolist()):
            self.recorder.refuse("a table lacks what it looks up")
        return found

    def as_a_place_in(self, rows: Any) -> Any:
        """Record the row of a table at a whole place, which is the same on all paths."""
        recorder = self.recorder
        if type(rows) is StandIn or self.is_random:
            return rows[int(self)]
        if not (rows.ndim == 2 and recorder.is_over_paths(rows)):
            found = self.through(_NumberAt(np.ravel(rows)))
            return found[None] if rows.ndim == 2 else found
        node = recorder.graph.apply(row_at, recorder.input_for(rows), self.codes.item() >> 1)
        return StandIn(recorder, 2 * node + np.arange(2))

    def unchanging(self) -> "StandIn":
        """Return the same values as an array that `+=` leaves alone."""
        twin = self.copy()
        twin._is_unchanging = True
        return twin

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        return np.array(self.plain("in a plain array"), dtype=dtype, copy=copy or None)

    def __float__(self) -> float:
        return float(self.plain("as a plain number").item())

    def __bool__(self) -> bool:
        if self.dtype is TRUTH and not self.ndim:
            return bool(*self.recorder.plain_values([self.codes.item() >> 1], "in an `if`"))
        if row := self.as_row():
            return bool(*self.recorder.plain_values([truth_of(self.recorder.graph, row[0])], "in an `if`"))
        return bool(self.astype(bool, copy=False).plain("in an `if`"))

    def __index__(self) -> int:
        if self.dtype == FLOAT or self.ndim:
            raise TypeError("only a whole number can be an index")
        return operator.index(self.plain("as an index").item())

    def __hash__(self) -> int:
        """A table would go on to compare its keys with a stand-in, and a cache would keep one."""
        self.recorder.needs_plain((self.codes >> 1).ravel().tolist(), "it uses a number that it works out as a key")

    def _as_given(self, use: str) -> Any:
        values = self.plain(use)
        return values.item() if self.python else values[()]

    def __format__(self, form: str) -> str:
        return format(self._as_given("in text"), form)

    def __str__(self) -> str:
        return str(self._as_given("in text"))

    def __repr__(self) -> str:
        return repr(self._as_given("in text"))

    def __round__(self, digits: int | None = None) -> Any:
        if self.ndim:
            raise TypeError("an array has no __round__")
        rounded: Any
        if digits is None:
            rounded = StandIn(self.recorder, self.apply(np.rint, self).codes, WHOLE, python=True)
        elif self.python:
            rounded = StandIn(
                self.recorder, self.of_each(_rounded_as_python_does, self, digits).codes, self.dtype, True
            )
        else:
            rounded = np.round(self, digits)
        return rounded.handed_over(round)

    __int__ = __trunc__ = _rounding(np.trunc)
    __floor__ = _rounding(np.floor)
    __ceil__ = _rounding(np.ceil)


def _other_attribute(name: str, self: StandIn) -> Any:
    if not hasattr(self.__class__, name):
        raise AttributeError(name)
    if name in _ALSO_FUNCTIONS:
        return functools.partial(getattr(np, name), self)
    return getattr(self.plain(f"through .{name}")[()], name)


# A `__getattr__` would do this too, but would slow the reading of every attribute.
for _name in {*dir(np.ndarray), *dir(float), *dir(int)} - set(dir(StandIn)):
    if not _name.startswith("_"):
        setattr(StandIn, _name, property(functools.partial(_other_attribute, _name)))
