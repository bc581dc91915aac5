"""What contracts must have in common to share a recording: all but their numbers and the fields that go unread."""

import datetime
import decimal
import functools
import operator
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from framework._core.arrays import Array, rows_of_each
from framework._payoff.parts import DEEPEST, attributes_in, is_sequence, parts_of
from framework._tracing.entries import FLOAT, LARGEST_EXACT, WHOLE

NUMBERS = {float: FLOAT, np.float64: FLOAT, int: WHOLE, np.int64: WHOLE}
_LONGEST_SEQUENCE = 128
_MOST_TEXTS = 64
_UNLIKE_THOUGH_EQUAL = (datetime.datetime, datetime.time, decimal.Decimal, range)  # As in another time zone.


@attrs.frozen(eq=False)
class Reading:
    """What recordings have shown of how payoffs read their terms.

    Attributes:
        named: The fields that their code names. It is None if they may read any.
        touched: Those that they were seen to use. Text of many values, such as an id, splits a family only then.
        known: The objects that their code can reach by itself, and so can tell from a copy, by identity.
    """

    named: frozenset[str] | None = frozenset()
    touched: frozenset[str] = frozenset()
    known: Mapping[int, object] = attrs.Factory(dict)

    def __or__(self, other: "Reading") -> "Reading":
        named = None if self.named is None or other.named is None else self.named | other.named
        return Reading(named, self.touched | other.touched, {**self.known, **other.known})

    def names(self, field: str) -> bool:
        """Say whether a payoff may read a field by its name."""
        return self.named is None or field in self.named

    def splits_by(self, kind: type, name: str, values: Sequence[Any]) -> bool:
        """Say whether contracts must agree in the form of a field."""
        if name in self.touched or name in _read_by_us(kind):
            return True
        if not self.names(name):
            return False
        return not (type(values[0]) is str and set(map(type, values)) == {str} and len(set(values)) > _MOST_TEXTS)


@functools.lru_cache(maxsize=1024)
def _read_by_us(kind: type) -> frozenset[str]:
    """Return the fields that a class has from the framework, whose code is not watched."""
    ours = [base for base in kind.__mro__ if base.__module__.startswith("framework.") and attrs.has(base)]
    return frozenset(name for base in ours for name in attrs.fields_dict(base))


def rows_by_code(codes: Array) -> list[Array]:
    """Return the rows that have each code, in the order of their first rows."""
    return sorted((rows for _, rows in rows_of_each(codes)), key=lambda rows: int(rows[0]))


def _coded(keys: Sequence[Hashable]) -> Array:
    codes = {key: code for code, key in enumerate(set(keys))}
    if len(codes) == 1:
        return np.zeros(1, dtype=np.int64)
    return np.fromiter(map(codes.__getitem__, keys), np.int64, len(keys))


def are_one_object(values: Sequence[Any]) -> bool:
    return values[0] is values[-1] and len(set(map(id, values))) == 1


def outlines_of(values: Sequence[Any], reading: Reading) -> Sequence[Hashable]:
    """Return for each value all that matters of it, but for its numbers and its parts; or just one, if all agree."""
    kinds = set(map(type, values))
    if len(kinds) > 1:
        return list(map(type, values))
    (kind,) = kinds
    if kind in NUMBERS:
        if sum(map(abs, values)) <= LARGEST_EXACT:
            return [kind]
        return [kind if abs(each) <= LARGEST_EXACT else repr(each) for each in values]
    if reading.known and not reading.known.keys().isdisjoint(map(id, values)):
        return [Whole(each, by_identity=True) if id(each) in reading.known else None for each in values]
    if kind is np.ndarray:
        return [(each.dtype, each.shape) if holds_terms(each) else Whole(each) for each in values]
    if is_sequence(kind) or kind is dict:
        outline = tuple if kind is dict else len
        return [outline(each) if len(each) <= _LONGEST_SEQUENCE else Whole(each) for each in values]
    if not has_parts(values[0]):
        return values if kind in (str, bool, type(None)) else list(map(Whole, values))
    return [kind] if _fields_alone(values[0]) else [tuple(parts_of(each) or ()) for each in values]


def holds_terms(array: Array) -> bool:
    is_exact = array.dtype.type in NUMBERS and bool((np.abs(array) <= LARGEST_EXACT).all())
    return is_exact and 0 < array.size <= _LONGEST_SEQUENCE


def has_parts(value: Any) -> bool:
    kind = type(value)
    if is_sequence(kind) or kind is dict:
        return len(value) <= _LONGEST_SEQUENCE
    return attributes_in(kind) is not None


def equals_only_itself(value: Any) -> bool:
    kind: Any = type(value)
    return kind.__eq__ is object.__eq__ and has_parts(value)


def _fields_alone(value: Any) -> bool:
    """Say whether all instances of a value's class have the same attributes."""
    attributes = attributes_in(type(value))
    return attributes is not None and not attributes.slots and not type(value).__dictoffset__


def columns_of(values: Sequence[Any]) -> Iterator[tuple[Any, Sequence[Any]]]:
    """Yield each part of values that have one outline."""
    kind = type(values[0])
    if is_sequence(kind):
        yield from enumerate(zip(*values, strict=True))
    elif (attributes := attributes_in(kind)) and _fields_alone(values[0]):
        yield from ((name, list(map(operator.attrgetter(name), values))) for name in attributes.fields)
    else:
        parts = [parts_of(each) or {} for each in values]
        yield from ((key, [each[key] for each in parts]) for key in parts[0])


def forms_of(values: Sequence[Any], reading: Reading, depth: int = 0) -> Array:
    """Return a code for each value, which is the same for those that can be in one family."""
    if are_one_object(values):
        return np.zeros(len(values), dtype=np.int64)
    if depth >= DEEPEST:
        return np.broadcast_to(_coded(list(map(Whole, values))), len(values))
    codes = _coded(outlines_of(values, reading))
    if codes.any():
        forms, count = np.empty_like(codes), 0
        for rows in rows_by_code(codes):
            forms[rows] = count + forms_of([values[row] for row in rows.tolist()], reading, depth)
            count = forms[rows].max() + 1
        return forms
    kind, codes = type(values[0]), np.zeros(len(values), dtype=np.int64)
    for key, column in columns_of(values) if has_parts(values[0]) else ():
        if attributes_in(kind) is None or reading.splits_by(kind, key, column):
            inner = forms_of(column, reading, depth + 1)
            if inner.any():
                codes = np.unique(codes * len(codes) + inner, return_inverse=True)[1]
    return codes


class Whole:
    """A term that is not taken apart. It equals another by value if it can be hashed, and else only itself."""

    def __init__(self, value: Any, *, by_identity: bool = False) -> None:
        self._value = value  # This also keeps its identity from being given to another.
        if type(value) is np.ndarray and value.dtype.kind in "fib":
            self._key: Any = (value.dtype, value.shape, value.tobytes())
        elif isinstance(value, _UNLIKE_THOUGH_EQUAL):
            self._key = (type(value), repr(value))
        else:
            self._key = (type(value), tuple(value) if type(value) is list else value)
        try:
            self._key = id(value) if by_identity else self._key
            self._hash = hash(self._key)
        except TypeError:
            self._key = self._hash = id(value)

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Whole) and self._key == other._key
