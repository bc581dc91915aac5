"""Arrays of nodes, and operations on them entry by entry.

An array keeps a NumPy array of codes, one for each entry: twice its node, plus 1 on the second of two made-up paths. So
NumPy itself does all indexing, broadcasting and sharing of memory, just as it would for the numbers. An operation that
meets both paths has mixed them.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, Self

import numpy as np
from numpy.typing import DTypeLike

from framework._compiler.graph import MOST_NODES, PATH
from framework._core.arrays import Array
from framework._tracing.front_end import Followed, holds_followed
from framework._tracing.recorder import Recorder
from framework._tracing.spellings import choose, is_basic, rule_for, truth_of

FLOAT, WHOLE, TRUTH = np.dtype(float), np.dtype(np.int64), np.dtype(bool)
PYTHON_TYPES = {FLOAT: float, WHOLE: int, TRUTH: bool}
_OF_PYTHON_TYPE = {kind: dtype for dtype, kind in PYTHON_TYPES.items()}
LARGEST_EXACT = 2.0**53
MIXES_PATHS = "it picks out or combines paths"

ARITHMETIC = frozenset({np.add, np.subtract, np.multiply, np.divide, np.maximum, np.minimum})
_MANY = 64  # From so many entries on, NumPy makes their nodes sooner than a loop does.
_OF_ONE_FLOAT = frozenset({np.negative, np.exp, np.expm1, np.log, np.log1p, np.sqrt})


class Entries(Followed):
    """An array, or a single number, whose values are not known yet.

    A loop over dates makes most of a long payoff, and each of its values is one node on all paths. Such a row is kept
    as that node and a width, until something needs its codes. The width is 0 for a single number.

    Attributes:
        recorder: The run that it belongs to.
        dtype: The type that NumPy would give it. All are held as floats, with truth as 1.
        python: Whether it stands for one of Python's own numbers, for which `True + True` is 2.
    """

    __slots__ = ("_codes", "_row", "dtype", "python", "recorder")

    def __init__(self, recorder: Recorder, codes: Any, dtype: np.dtype[Any] = FLOAT, python: bool = False) -> None:
        self.recorder = recorder
        self._codes: Array = np.asarray(codes, dtype=np.int64)
        self._row: tuple[int, int] | None = None
        self.dtype = dtype
        self.python = python

    @property
    def codes(self) -> Array:
        """The code of each entry. Other arrays may share them, and change them."""
        if self._row is not None:
            node, width = self._row
            second = 2 * node + (self.recorder.graph.varies[node] >= PATH)
            self._codes = np.array((2 * node, second)[:width] if width else 2 * node, dtype=np.int64)
            self._row = None
        return self._codes

    @property
    def shape(self) -> tuple[int, ...]:
        if self._row is None:
            return self._codes.shape
        _, width = self._row
        return (width,) if width else ()

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return self.codes.size

    def with_codes(self, codes: Any, dtype: np.dtype[Any] | None = None) -> Self:
        """Return an array of the same run, and by default of the same type."""
        return type(self)(self.recorder, codes, self.dtype if dtype is None else dtype)

    def lift(self, value: Any) -> Self:
        """Return any number, array or nested list as an array of the same run."""
        if isinstance(value, Entries):
            if value.recorder is not self.recorder:
                self.recorder.refuse("it keeps values from one run to the next")
            return value  # type: ignore[return-value]
        if type(value) in _OF_PYTHON_TYPE:
            code = 2 * self.recorder.graph.constant(float(value))
            return type(self)(self.recorder, code, _OF_PYTHON_TYPE[type(value)], True)
        if holds_followed(value):
            items = [self.lift(item) for item in value]
            return self.with_codes([item.codes for item in items], np.result_type(*{item.dtype for item in items}))
        array = np.asarray(value)
        dtype = {"f": FLOAT, "i": WHOLE, "b": TRUTH}.get(array.dtype.kind)
        if dtype is not None and array.ndim == 1 and self.recorder.is_over_paths(array):
            return self.with_codes(
                2 * self.recorder.input_for(array) + np.arange(2), TRUTH if dtype == TRUTH else FLOAT
            )
        if (
            dtype is None
            or self.recorder.is_over_paths(array)
            or type(value) is np.ma.MaskedArray
            or array.size > 2 * MOST_NODES
        ):
            self.recorder.refuse(f"it computes with {array.size:,} entries of type {array.dtype}")
        return self.with_codes(self._codes_of(array.astype(float)), dtype)

    def _codes_of(self, numbers: Array) -> Array:
        graph, flat = self.recorder.graph, numbers.ravel()
        nodes = graph.constants(flat) if flat.size >= _MANY else list(map(graph.constant, flat.tolist()))
        return 2 * np.array(nodes, dtype=np.int64).reshape(numbers.shape)

    # Rows.

    def as_row(self) -> tuple[int, int] | None:
        """Return the node and the width, if this is one float that is the same node on all paths."""
        if self._row is not None:
            return self._row
        codes = self._codes
        if self.dtype is not FLOAT or codes.ndim > 1 or not 0 < codes.size <= 2:
            return None
        first, last = codes.item(0), codes.item(-1)
        if first & 1 or last - first != (self.recorder.graph.varies[first >> 1] >= PATH):
            return None
        return first >> 1, codes.size * codes.ndim

    @property
    def holds_rows(self) -> bool:
        """Whether this has a row for each of some dates, and each of those is one node on both paths."""
        return self.shape[1:] == (2,) and bool((self.codes == self.of_rows(self.codes[:, 0] >> 1).codes).all())

    def of_rows(self, nodes: Any) -> Self:
        """Return floats with a row for each of some nodes."""
        nodes = np.array(nodes, dtype=np.int64)
        second_path = 2 * nodes + (self.recorder.graph.varies_of(nodes) >= PATH)
        return self.with_codes(np.column_stack([2 * nodes, second_path]), FLOAT)

    def _of_row(self, node: int, width: int, python: bool) -> Self:
        row = object.__new__(type(self))
        row.recorder = self.recorder
        row._row = (node, width)
        row.dtype = FLOAT
        row.python = python
        return row

    def combined(self, function: np.ufunc, other: Any, swapped: bool = False) -> Any:
        """Record a function of this and another, or of the other and this."""
        if function in ARITHMETIC and (own := self._row or self.as_row()):
            graph = self.recorder.graph
            kind = type(other)
            if kind is type(self):
                theirs, python = other._row or other.as_row(), self.python and other.python
            elif kind is float or kind is int or kind is np.float64:
                theirs, python = (graph.constant(other), 0), self.python and kind is not np.float64
            else:
                theirs, python = None, False
            if theirs:
                node = graph.apply(function, theirs[0], own[0]) if swapped else graph.apply(function, own[0], theirs[0])
                return self._of_row(node, own[1] if own[1] > theirs[1] else theirs[1], python)
        return self._applied(function, (other, self) if swapped else (self, other))

    # Operations entry by entry.

    def apply(self, function: np.ufunc, *operands: Any) -> Any:
        """Record a function of one number or two."""
        if len(operands) == 2 and operands[0] is self:
            return self.combined(function, operands[1])
        if len(operands) == 2 and operands[1] is self:
            return self.combined(function, operands[0], swapped=True)
        if function in _OF_ONE_FLOAT and operands[0] is self and (row := self.as_row()):
            node = rule_for(self.recorder.graph, function, truths=False)(row[0])
            return self._of_row(node, row[1], self.python and function is np.negative)
        return self._applied(function, operands)

    def _applied(self, function: np.ufunc, operands: tuple[Any, ...]) -> Any:
        if function.nout != 1 or function.nin > 2 or function.signature:
            return self.call_on_plain_values(function, operands, {})
        arrays = [self.lift(operand) for operand in operands]
        python = all(array.python for array in arrays)
        *kinds, dtype = _types_for(function, python, *(array._kind(python) for array in arrays))
        truths = all(kind == TRUTH for kind in kinds)
        if dtype not in PYTHON_TYPES or (function.__name__.startswith(("bitwise", "invert")) and not truths):
            return self.call_on_plain_values(function, operands, {})
        if len(arrays) == 2 and _make_a_square(arrays[0].shape, arrays[1].shape):
            self.recorder.doubtful = True
        rule = rule_for(self.recorder.graph, function, truths=truths)
        codes = self.each_entry(rule, *arrays, basic=function if is_basic(function) and not truths else None)
        result = type(self)(self.recorder, codes, dtype, python)
        if dtype == WHOLE and function in (np.multiply, np.power) and not result.is_random:
            result._require_exact()
        return result

    def _require_exact(self) -> None:
        """Whole numbers are held as floats, which lose the last digits of a large one."""
        fits = np.less(np.abs(self.astype(FLOAT)), LARGEST_EXACT)
        if not self.lift(fits).plain("").all():
            self.recorder.refuse("it works out a whole number that is too large for a float to hold")

    def _kind(self, among_python_numbers: bool) -> Any:
        yields_to_arrays = self.python and self.dtype != TRUTH and not among_python_numbers
        return PYTHON_TYPES[self.dtype] if yields_to_arrays else self.dtype

    def each_entry(self, rule: Callable[..., int], *arrays: "Entries", basic: np.ufunc | None = None) -> Array:
        """Return the codes of what a rule makes of the nodes in each entry. `basic` is all that it applies, if so."""
        graph = self.recorder.graph
        shape = np.broadcast(*(array.codes for array in arrays)).shape
        if not shape and not any(graph.varies[array.codes.item() >> 1] & PATH for array in arrays):
            return np.array(2 * rule(*(array.codes.item() >> 1 for array in arrays)))
        if math.prod(shape) > 2 * MOST_NODES:
            self.recorder.refuse("its arrays are so large that NumPy does them sooner")
        codes = np.empty((len(arrays), *shape), dtype=np.int64)
        for row, array in enumerate(arrays):
            codes[row] = array.codes
        nodes = codes >> 1
        twins = shape[-1:] == (2,) and (nodes[..., 0] == nodes[..., 1]).all()
        if twins:  # The second path asks for just what the first did.
            nodes = nodes[..., :1]
        on_second_path = (codes & 1).any(axis=0)
        on_first_path = ((graph.varies_of(nodes) >= PATH) > codes & 1).any(axis=0)
        if (on_first_path & on_second_path).any():
            self.recorder.refuse(MIXES_PATHS)
        operands = nodes.reshape(len(arrays), -1)
        if basic is not None and operands.shape[1] >= _MANY:
            made = graph.apply_to_each(basic, operands)
        else:
            made = np.array(list(map(rule, *operands.tolist())), dtype=np.int64)
        made = made.reshape(nodes.shape[1:])
        return np.asarray(2 * made + ((graph.varies_of(made) >= PATH) & on_second_path))

    def of_each(self, operation: Callable[..., Any], *operands: Any) -> Self:
        """Record an operation that is none of NumPy's, on values that are the same on all paths."""
        arrays = [self.lift(operand) for operand in operands]
        if any(array.is_random for array in arrays):
            self.recorder.refuse(f"it applies {operation.__name__} to a random value")
        return self.with_codes(self.each_entry(functools.partial(self.recorder.graph.apply, operation), *arrays), FLOAT)

    def chosen(self, then: Any, otherwise: Any) -> Self:
        """Record `np.where`, with this as the condition."""
        pair = [self.lift(then), self.lift(otherwise)]
        self.recorder.doubtful |= any(_make_a_square(self.shape, each.shape) for each in pair)
        dtype = np.result_type(*(PYTHON_TYPES[each.dtype](0) if each.python else each.dtype for each in pair))
        rule = functools.partial(choose, self.recorder.graph)
        return self.with_codes(self.each_entry(rule, self.astype(bool, copy=False), *pair), dtype)

    def astype(self, dtype: DTypeLike, *, copy: bool = True) -> Any:
        dtype = np.dtype(dtype)
        if dtype == self.dtype:
            return self.with_codes(self.codes.copy()) if copy else self
        if dtype == FLOAT or (dtype, self.dtype) == (WHOLE, TRUTH):
            return self.with_codes(self.codes.copy(), FLOAT if dtype == FLOAT else WHOLE)
        if dtype == TRUTH:
            return self.with_codes(self.each_entry(functools.partial(truth_of, self.recorder.graph), self), TRUTH)
        if dtype == WHOLE and not self.is_random:
            return self.with_codes(self.apply(np.trunc, self).codes, WHOLE)
        return self.plain(f"as {dtype}").astype(dtype)

    # Plain numbers, which hold the recording to their values.

    @property
    def is_random(self) -> bool:
        return bool((self.recorder.graph.varies_of(self.codes >> 1) >= PATH).any())

    def plain(self, use: str) -> Array:
        """Return the values for the policy that is being recorded. Writing to them would be lost, so it is barred."""
        values = self.recorder.plain_values((self.codes >> 1).ravel().tolist(), use)
        numbers = np.array(values).reshape(self.shape)
        if self.codes.flags.writeable:  # From here on they are constants, and what is made of them is too.
            self.codes[...] = self._codes_of(numbers)
        array = numbers.astype(self.dtype)
        array.flags.writeable = False
        return array

    def call_on_plain_values(self, function: Any, arguments: Any, options: dict[str, Any]) -> Any:
        """Call a function that cannot be recorded. That will do if its arguments are the same on all paths."""

        def plain(value: Any) -> Any:
            if type(value) in (list, tuple):
                return type(value)(map(plain, value))
            return value.plain(f"in {function.__name__}")[()] if isinstance(value, Entries) else value

        return function(*plain(tuple(arguments)), **{name: plain(value) for name, value in options.items()})


@functools.cache
def _types_for(function: np.ufunc, python: bool, *kinds: Any) -> tuple[np.dtype[Any], ...]:
    """Return the types in which NumPy takes the operands and gives the result."""
    if python and not function.__name__.startswith("bitwise"):
        kinds = tuple(WHOLE if kind == TRUTH else kind for kind in kinds)
    found = function.resolve_dtypes((*kinds, None))
    return tuple(next((own for own in PYTHON_TYPES if own == each), each) for each in found)


def _make_a_square(left: tuple[int, ...], right: tuple[int, ...]) -> bool:
    """Say whether two shapes are those of a column and a flat vector, which are a usual mistake together."""
    flat, column = sorted((left, right), key=len)
    return len(flat) == 1 and flat[0] > 1 and column == (*flat, 1)
