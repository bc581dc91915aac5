"""Arrays that follow NumPy's protocols, and record what is done with them.

A stand-in keeps a NumPy array of codes, one for each entry: twice its node, plus 1 on the second of two made-up paths.
So NumPy itself does all indexing, broadcasting and sharing of memory, just as it would for the numbers. An operation
that meets both paths has mixed them.
"""

import functools
import operator
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from framework._core.arrays import Array
from framework._recording.graph import MOST_NODES, PATH
from framework._recording.operations import choose, node_for, truth_of
from framework._recording.recorder import Recorder

FLOAT, WHOLE, TRUTH = np.dtype(float), np.dtype(np.int64), np.dtype(bool)
MIXES_PATHS = "it picks out or combines paths"

FUNCTIONS: dict[Any, Callable[..., Any]] = {}
"""NumPy's functions of whole arrays that can be recorded. functions.py fills it."""

_ARITHMETIC = frozenset({np.add, np.subtract, np.multiply, np.divide, np.maximum, np.minimum})
_PYTHON_TYPES = {FLOAT: float, WHOLE: int, TRUTH: bool}


def _operators(function: np.ufunc) -> tuple[Any, Any, Any]:
    """Return the methods for `x + y`, `y + x` and `x += y`, or those of another operator."""

    def in_place(self: "StandIn", other: Any) -> Any:
        result = self.apply(function, self, other)
        return self.overwritten(result) if self.codes.ndim else result

    return (
        lambda self, other: self.apply(function, self, other),
        lambda self, other: self.apply(function, other, self),
        in_place,
    )


def _method(function: Any) -> Any:
    return lambda self, *arguments, **options: function(self, *arguments, **options)


def _rounding(function: np.ufunc) -> Any:
    """Return a method such as that behind `math.ceil`. It holds the recording to its result, not to its argument."""
    return lambda self: int(self.apply(function, self).number("as a whole number"))


class StandIn:
    """An array, or a single number, whose values are not known yet.

    Attributes:
        recorder: The run that it belongs to.
        codes: The code of each entry.
        dtype: The type that NumPy would give it. All are held as floats, with truth as 1.
        python: Whether it stands for one of Python's own numbers, for which `True + True` is 2.
    """

    __slots__ = ("codes", "dtype", "python", "recorder")

    def __init__(self, recorder: Recorder, codes: Any, dtype: np.dtype[Any] = FLOAT, python: bool = False) -> None:
        self.recorder = recorder
        self.codes: Array = np.asarray(codes, dtype=np.int64)
        self.dtype = dtype
        self.python = python

    @property  # type: ignore[misc]
    def __class__(self) -> type:  # type: ignore[override]
        """What `isinstance` takes it for, so that a payoff takes the branch that it would on numbers."""
        return np.ndarray if self.codes.ndim else _PYTHON_TYPES[self.dtype] if self.python else self.dtype.type

    def with_codes(self, codes: Any) -> "StandIn":
        """Return a stand-in of the same type."""
        return StandIn(self.recorder, codes, self.dtype)

    def lift(self, value: Any) -> "StandIn":
        """Return any number, array or nested list as a stand-in of the same run."""
        return lifted(self.recorder, value)

    # Operations entry by entry.

    def apply(self, function: np.ufunc, *operands: Any) -> Any:
        """Record a function of one number or two."""
        if function in _ARITHMETIC and (result := self._on_whole_rows(function, *operands)) is not None:
            return result
        if function.nout != 1 or function.nin > 2 or function.signature:
            return call_on_plain_values(self.recorder, function, operands, {})
        arrays = [self.lift(operand) for operand in operands]
        python = all(array.python for array in arrays)
        *kinds, dtype = _types_for(function, python, *(array._kind(python) for array in arrays))
        truths = all(kind == TRUTH for kind in kinds)
        if dtype not in _PYTHON_TYPES or (function.__name__.startswith(("bitwise", "invert")) and not truths):
            return call_on_plain_values(self.recorder, function, operands, {})
        if len(arrays) == 2:
            _note_column_times_vector(*arrays)
        graph = self.recorder.graph
        codes = self.each_entry(lambda *nodes: node_for(graph, function, nodes, truths=truths), *arrays)
        return StandIn(self.recorder, codes, dtype, python)

    def _kind(self, among_python_numbers: bool) -> Any:
        weak = self.python and self.dtype != TRUTH and not among_python_numbers
        return _PYTHON_TYPES[self.dtype] if weak else self.dtype

    def _on_whole_rows(self, function: np.ufunc, left: Any, right: Any) -> "StandIn | None":
        """Take a short cut for the arithmetic of a loop over dates, where each operand is one node on all paths."""
        graph = self.recorder.graph
        nodes = []
        width = 0
        python = True
        for operand in (left, right):
            if type(operand) is StandIn:
                if operand.dtype is not FLOAT or operand.codes.ndim > 1:
                    return None
                codes = operand.codes.tolist() if operand.codes.ndim else [operand.codes.item()]
                if not codes or len(codes) > 2:
                    return None
                node = codes[0] >> 1
                if codes[-1] - 2 * node != (graph.varies[node] >= PATH) or codes[0] & 1:
                    return None
                width = max(width, len(codes) * operand.codes.ndim)
                python &= operand.python
            elif type(operand) in (float, int):
                node = graph.constant(operand)
            else:
                return None
            nodes.append(node)
        node = graph.apply(function, *nodes)
        code = 2 * node
        codes = (code, code + (graph.varies[node] >= PATH)) if width == 2 else (code,) if width else code
        return StandIn(self.recorder, codes, FLOAT, python)

    def each_entry(self, rule: Callable[..., int], *arrays: "StandIn") -> Array:
        """Return the codes of what a rule makes of the nodes in each entry of some arrays."""
        if np.broadcast(*(array.codes for array in arrays)).size > 2 * MOST_NODES:
            self.recorder.refuse("its arrays are so large that NumPy does them sooner")
        return np.asarray(np.frompyfunc(self.on_codes(rule), len(arrays), 1)(*(array.codes for array in arrays)))

    def on_codes(self, rule: Callable[..., int]) -> Callable[..., int]:
        """Turn a function of nodes into one of codes."""
        varies = self.recorder.graph.varies
        rule = functools.cache(rule)  # The second path asks for what the first did.

        def coded(*codes: int) -> int:
            paths = {code & 1 for code in codes if varies[code >> 1] >= PATH}
            if len(paths) > 1:
                self.recorder.refuse(MIXES_PATHS)
            node = rule(*[code >> 1 for code in codes])
            return 2 * node + (varies[node] >= PATH and 1 in paths)

        return coded

    def chosen(self, then: Any, otherwise: Any) -> "StandIn":
        """Record `np.where`, with this as the condition."""
        pair = [self.lift(then), self.lift(otherwise)]
        dtype = np.result_type(*(_PYTHON_TYPES[each.dtype](0) if each.python else each.dtype for each in pair))
        rule = functools.partial(choose, self.recorder.graph)
        return StandIn(self.recorder, self.each_entry(rule, self.astype(bool, copy=False), *pair), dtype)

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
    __lt__, __gt__, _ = _operators(np.less)
    __le__, __ge__, _ = _operators(np.less_equal)
    __eq__ = _operators(np.equal)[0]
    __ne__ = _operators(np.not_equal)[0]
    __neg__ = _method(np.negative)
    __pos__ = _method(np.positive)
    __abs__ = _method(np.absolute)
    __invert__ = _method(np.invert)
    __matmul__ = _method(np.matmul)

    def __rmatmul__(self, other: Any) -> Any:
        return np.matmul(other, self)

    # NumPy's protocols.

    def __array_ufunc__(self, function: np.ufunc, method: str, *operands: Any, **options: Any) -> Any:
        if method == "__call__" and not options and function is not np.matmul:
            return self.apply(function, *operands)
        (target,) = options.pop("out", (None,))
        if target is not None and type(target) is not StandIn:
            self.recorder.note_asker()
            return call_on_plain_values(self.recorder, getattr(function, method), operands, options, out=target)
        if method == "__call__" and function is not np.matmul and set(options) <= {"where"}:
            result = self.apply(function, *operands)
            result = np.where(options["where"], result, 0 if target is None else target) if options else result
        elif method == "__call__":
            result = self.__array_function__(function, (), operands, options)
        else:
            result = self.__array_function__(getattr(np.ufunc, method), (), (function, *operands), options)
        return result if target is None else target.overwritten(result)

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        result = FUNCTIONS[function](self, *arguments, **options) if function in FUNCTIONS else NotImplemented
        if result is NotImplemented:
            return call_on_plain_values(self.recorder, function, arguments, options)
        return result

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not hasattr(self.__class__, name):
            raise AttributeError(name)
        if name in ("ravel", "squeeze", "swapaxes", "repeat", "take", "clip", "dot") or name in _FOLDS:
            return functools.partial(getattr(np, name), self)
        return getattr(self.plain(f"through .{name}")[()], name)

    # Shapes, indexing and assignment.

    shape = property(lambda self: self.codes.shape)
    ndim = property(lambda self: self.codes.ndim)
    size = property(lambda self: self.codes.size)
    T = property(lambda self: self.with_codes(self.codes.T))

    def reshape(self, *shape: Any) -> "StandIn":
        return self.with_codes(self.codes.reshape(*self._plain_index(shape)))

    def transpose(self, *axes: Any) -> "StandIn":
        return self.with_codes(self.codes.transpose(*axes))

    def flatten(self) -> "StandIn":
        return self.with_codes(self.codes.flatten())

    def copy(self) -> "StandIn":
        return self.with_codes(self.codes.copy())

    def __copy__(self) -> "StandIn":
        return StandIn(self.recorder, self.codes.copy(), self.dtype, self.python)

    def __deepcopy__(self, _: object) -> "StandIn":
        return self.__copy__()

    def item(self) -> "StandIn":
        return StandIn(self.recorder, self.codes.item(), self.dtype, python=True)

    def tolist(self) -> Any:
        return [row.tolist() for row in self] if self.codes.ndim else self.item()

    def fill(self, value: Any) -> None:
        self[...] = value

    def astype(self, dtype: DTypeLike, *, copy: bool = True) -> Any:
        dtype = np.dtype(dtype)
        if dtype == self.dtype:
            return self.copy() if copy else self
        if dtype == FLOAT or (dtype, self.dtype) == (WHOLE, TRUTH):
            return StandIn(self.recorder, self.codes.copy(), FLOAT if dtype == FLOAT else WHOLE)
        if dtype == TRUTH:
            return StandIn(
                self.recorder, self.each_entry(functools.partial(truth_of, self.recorder.graph), self), TRUTH
            )
        if dtype == WHOLE and not self.is_random:
            return StandIn(self.recorder, self.apply(np.trunc, self).codes, WHOLE)
        return self.plain(f"as {dtype}").astype(dtype)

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

    # Plain numbers, which hold the recording to their values.

    @property
    def is_random(self) -> bool:
        varies = self.recorder.graph.varies
        return any(varies[code >> 1] >= PATH for code in self.codes.ravel().tolist())

    def plain(self, use: str) -> Array:
        """Return the values for the policy that is being recorded. Writing to them would be lost, so it is barred."""
        values = self.recorder.plain_values((self.codes >> 1).ravel().tolist(), use)
        array = np.array(values).astype(self.dtype).reshape(self.shape)
        array.flags.writeable = False
        return array

    def number(self, use: str) -> Any:
        return self.plain(use).item()

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        self.recorder.note_asker()
        return np.array(self.plain("in a plain array"), dtype=dtype, copy=copy or None)

    def __float__(self) -> float:
        self.recorder.note_asker()
        return float(self.number("as a plain number"))

    def __bool__(self) -> bool:
        return bool(self.astype(bool, copy=False).plain("in an `if`"))

    def __index__(self) -> int:
        if self.dtype == FLOAT or self.codes.ndim:
            raise TypeError("only a whole number can be an index")
        return operator.index(self.number("as an index"))

    def __hash__(self) -> int:
        return hash(self.number("as a key"))

    def __format__(self, form: str) -> str:
        return format(self.plain("in text")[()], form)

    def __str__(self) -> str:
        return format(self)

    def __repr__(self) -> str:
        return repr(self.number("in text") if self.python else self.plain("in text")[()])

    def __round__(self, digits: int | None = None) -> Any:
        return self._nearest() if digits is None else round(self.number("as a plain number"), digits)

    def __divmod__(self, other: Any) -> tuple[Any, Any]:
        return self // other, self % other

    __int__ = __trunc__ = _rounding(np.trunc)
    __floor__ = _rounding(np.floor)
    __ceil__ = _rounding(np.ceil)
    _nearest = _rounding(np.rint)


_FOLDS = ("sum", "mean", "prod", "max", "min", "any", "all", "cumsum", "cumprod", "std", "var")


def lifted(recorder: Recorder, value: Any) -> StandIn:
    """Return any number, array or nested list as a stand-in."""
    if type(value) is StandIn:
        if value.recorder is not recorder:
            recorder.refuse("it keeps values from one run to the next")
        return value
    if type(value) in (list, tuple) and holds_stand_ins(value):
        items = [lifted(recorder, item) for item in value]
        return StandIn(recorder, [item.codes for item in items], np.result_type(*(item.dtype for item in items)))
    array = np.asarray(value)
    dtype = {"f": FLOAT, "i": WHOLE, "b": TRUTH}.get(array.dtype.kind)
    if dtype is None or type(value) is np.ma.MaskedArray or array.size > 2 * MOST_NODES:
        recorder.refuse(f"it computes with a {type(value).__name__} of {array.size:,} entries of type {array.dtype}")
    codes = [2 * recorder.graph.constant(number) for number in array.astype(float).ravel().tolist()]
    return StandIn(recorder, np.reshape(codes, array.shape), dtype, python=type(value) in (float, int, bool))


def holds_stand_ins(value: Any) -> bool:
    """Say whether a value is a stand-in, or a list or tuple with one inside."""
    return any(map(holds_stand_ins, value)) if type(value) in (list, tuple) else type(value) is StandIn


def call_on_plain_values(recorder: Recorder, function: Any, arguments: Any, options: Any, **others: Any) -> Any:
    """Call a function that cannot be recorded. That will do if its arguments are the same on all paths."""

    def plain(value: Any) -> Any:
        if type(value) in (list, tuple):
            return type(value)(map(plain, value))
        return value.plain(f"in {function.__name__}")[()] if type(value) is StandIn else value

    return function(*plain(tuple(arguments)), **{name: plain(value) for name, value in options.items()}, **others)


@functools.cache
def _types_for(function: np.ufunc, python: bool, *kinds: Any) -> tuple[np.dtype[Any], ...]:
    """Return the types in which NumPy takes the operands and gives the result."""
    if python and not function.__name__.startswith("bitwise"):
        kinds = tuple(WHOLE if kind == TRUTH else kind for kind in kinds)
    found = function.resolve_dtypes((*kinds, None))
    return tuple(next((own for own in _PYTHON_TYPES if own == each), each) for each in found)


def _note_column_times_vector(left: StandIn, right: StandIn) -> None:
    if {left.shape, right.shape} == {(left.size, 1), (left.size,)} and left.size > 1:
        left.recorder.doubtful = True
