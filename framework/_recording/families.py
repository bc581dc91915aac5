"""Sorting contracts into families, whose members differ only in numbers, or in fields that their payoff never reads.

What a payoff reads is learnt by recording it. At first, a field that differs in more than its numbers is withheld. If
the payoff then names it or touches it, the family is split by that field and tried again.
"""

import datetime
import decimal
import functools
import operator
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, NoReturn, TypeAlias

import attrs
import numpy as np

from framework._core.arrays import Array, distinct_rows
from framework._payoff.parts import DEEPEST, Route, attributes_in, is_sequence, parts_of, put_together
from framework._tracing.entries import FLOAT, LARGEST_EXACT, WHOLE
from framework._tracing.recorder import Recorder
from framework._tracing.stand_in import StandIn

_NUMBERS = {float: FLOAT, np.float64: FLOAT, int: WHOLE, np.int64: WHOLE}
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


# How a family's members are copied for a recording. Whatever is the same in all of them is left as it is.


class _Term(NamedTuple):
    """A number, or an array of them, from some row of the family's terms on."""

    row: int


class _Withheld(NamedTuple):
    name: str


_Template: TypeAlias = "_Term | _Withheld | dict[Any, _Template] | None"


@attrs.frozen(kw_only=True, eq=False)
class Family:
    """Contracts that one recording may serve.

    Attributes:
        places: Where they are among all the contracts.
        form: What they share. Equal forms can share recordings.
        terms: The numbers that differ, as (terms, contracts).
        routes: Where each of those is in a contract.
        withheld: The names of the fields that a recording is not given.
        reading: What was known when the family was made.
    """

    places: Array
    form: Hashable
    terms: Array
    routes: Sequence[Route]
    withheld: frozenset[str]
    _copied: Array
    reading: Reading
    _template: _Template

    def among_the_copied(self, identities: Iterable[int]) -> list[int]:
        """Return those of some objects that a recording is given copies of."""
        wanted = np.fromiter(identities, np.int64)
        found: list[int] = wanted[
            self._copied.searchsorted(wanted) != self._copied.searchsorted(wanted, "right")
        ].tolist()
        return found

    def is_split_by(self, fuller: Reading) -> bool:
        """Say whether its members may differ in something that a fuller reading shows to matter."""
        before = self.reading
        newly_named = any(fuller.names(field) and not before.names(field) for field in self.withheld)
        newly_known = self.among_the_copied(fuller.known.keys() - before.known.keys())
        return bool(newly_named or newly_known or self.withheld & (fuller.touched - before.touched))

    def with_stand_ins(self, contract: Any, nodes: Sequence[int], recorder: Recorder) -> Any:
        """Return a copy of a member whose varying terms are the stand-ins of some nodes."""

        copies: dict[int, Any] = {}

        def copy(value: Any, template: _Template) -> Any:
            if template is None:
                return value
            if isinstance(template, _Withheld):
                return _Tripwire(recorder, template.name)
            if isinstance(template, dict):
                parts = {key: copy(item, template[key]) for key, item in (parts_of(value) or {}).items()}
                twin = put_together(type(value), parts)
                return copies.setdefault(id(value), twin) if _equals_only_itself(value) else twin
            if type(value) is np.ndarray:
                codes = 2 * np.reshape(nodes[template.row : template.row + value.size], value.shape)
                return StandIn(recorder, codes, _NUMBERS[value.dtype.type]).handed_over(self.routes[template.row])
            is_pythons = type(value) in (float, int)
            number = StandIn(recorder, 2 * nodes[template.row], _NUMBERS[type(value)], python=is_pythons)
            return number.handed_over(self.routes[template.row])

        return copy(contract, self._template)


def families_of(contracts: Sequence[Any], places: Array, reading: Reading) -> Iterator[Family]:
    """Sort the contracts at some places into families."""
    members = [contracts[place] for place in places.tolist()]
    for rows in (waiting := _rows_by_code(_forms(members, reading))):
        table = _Table(reading)
        form, template = table.take_apart([members[row] for row in rows.tolist()], ())
        repeats = table.repeats(len(rows))
        if (repeats != repeats[:, :1]).any():
            waiting += [rows[some] for some in _rows_by_code(distinct_rows(list(repeats))[1])]
            continue
        yield Family(
            places=places[rows],
            form=(form, *repeats[:, 0].tolist()),
            terms=np.reshape(table.terms, (-1, len(rows))),
            routes=table.routes,
            withheld=frozenset(table.withheld),
            copied=np.sort(np.concatenate(table.copied)),
            reading=reading,
            template=template,
        )


def _rows_by_code(codes: Array) -> list[Array]:
    """Return the rows that have each code, in the order of their first rows."""
    order = codes.argsort(kind="stable")
    return sorted(np.split(order, np.flatnonzero(np.diff(codes[order])) + 1), key=lambda rows: int(rows[0]))


def _coded(keys: Sequence[Hashable]) -> Array:
    codes = {key: code for code, key in enumerate(set(keys))}
    if len(codes) == 1:
        return np.zeros(1, dtype=np.int64)
    return np.fromiter(map(codes.__getitem__, keys), np.int64, len(keys))


def _are_one_object(values: Sequence[Any]) -> bool:
    return values[0] is values[-1] and len(set(map(id, values))) == 1


def _outlines(values: Sequence[Any], reading: Reading) -> Sequence[Hashable]:
    """Return for each value all that matters of it, but for its numbers and its parts; or just one, if all agree."""
    kinds = set(map(type, values))
    if len(kinds) > 1:
        return list(map(type, values))
    (kind,) = kinds
    if kind in _NUMBERS:
        if sum(map(abs, values)) <= LARGEST_EXACT:
            return [kind]
        return [kind if abs(each) <= LARGEST_EXACT else repr(each) for each in values]
    if reading.known and not reading.known.keys().isdisjoint(map(id, values)):
        return [_Whole(each, by_identity=True) if id(each) in reading.known else None for each in values]
    if kind is np.ndarray:
        return [(each.dtype, each.shape) if _holds_terms(each) else _Whole(each) for each in values]
    if is_sequence(kind) or kind is dict:
        outline = tuple if kind is dict else len
        return [outline(each) if len(each) <= _LONGEST_SEQUENCE else _Whole(each) for each in values]
    if not _has_parts(values[0]):
        return values if kind in (str, bool, type(None)) else list(map(_Whole, values))
    return [kind] if _fields_alone(values[0]) else [tuple(parts_of(each) or ()) for each in values]


def _holds_terms(array: Array) -> bool:
    is_exact = array.dtype.type in _NUMBERS and bool((np.abs(array) <= LARGEST_EXACT).all())
    return is_exact and 0 < array.size <= _LONGEST_SEQUENCE


def _has_parts(value: Any) -> bool:
    kind = type(value)
    if is_sequence(kind) or kind is dict:
        return len(value) <= _LONGEST_SEQUENCE
    return attributes_in(kind) is not None


def _equals_only_itself(value: Any) -> bool:
    kind: Any = type(value)
    return kind.__eq__ is object.__eq__ and _has_parts(value)


def _fields_alone(value: Any) -> bool:
    """Say whether all instances of a value's class have the same attributes."""
    attributes = attributes_in(type(value))
    return attributes is not None and not attributes.slots and not type(value).__dictoffset__


def _columns(values: Sequence[Any]) -> Iterator[tuple[Any, Sequence[Any]]]:
    """Yield each part of values that have one outline."""
    kind = type(values[0])
    if is_sequence(kind):
        yield from enumerate(zip(*values, strict=True))
    elif (attributes := attributes_in(kind)) and _fields_alone(values[0]):
        yield from ((name, list(map(operator.attrgetter(name), values))) for name in attributes.fields)
    else:
        parts = [parts_of(each) or {} for each in values]
        yield from ((key, [each[key] for each in parts]) for key in parts[0])


def _forms(values: Sequence[Any], reading: Reading, depth: int = 0) -> Array:
    """Return a code for each value, which is the same for those that can be in one family."""
    if _are_one_object(values):
        return np.zeros(len(values), dtype=np.int64)
    if depth >= DEEPEST:
        return np.broadcast_to(_coded(list(map(_Whole, values))), len(values))
    codes = _coded(_outlines(values, reading))
    if codes.any():
        forms, count = np.empty_like(codes), 0
        for rows in _rows_by_code(codes):
            forms[rows] = count + _forms([values[row] for row in rows.tolist()], reading, depth)
            count = forms[rows].max() + 1
        return forms
    kind, codes = type(values[0]), np.zeros(len(values), dtype=np.int64)
    for key, column in _columns(values) if _has_parts(values[0]) else ():
        if attributes_in(kind) is None or reading.splits_by(kind, key, column):
            inner = _forms(column, reading, depth + 1)
            if inner.any():
                codes = np.unique(codes * len(codes) + inner, return_inverse=True)[1]
    return codes


class _Differ(Exception):
    """Some values differ in more than their numbers."""


class _Table:
    """Gathers the terms of one family."""

    def __init__(self, reading: Reading) -> None:
        self._reading = reading
        self.terms: list[Array] = []
        self.routes: list[Route] = []
        self.withheld: list[str] = []
        self.copied = [np.zeros(0, dtype=np.int64)]
        self._identities: list[Array] = []

    def repeats(self, members: int) -> Array:
        """Return where each object that equals only itself first came in its contract, as (objects, contracts)."""
        identities = np.reshape(self._identities, (-1, members))
        return np.reshape([(identities == each).argmax(axis=0) for each in identities], (-1, members))

    def take_apart(self, values: Sequence[Any], route: Route) -> tuple[Hashable, _Template]:
        """Return the form that some values share, and how to copy one of them."""
        first = values[0]
        if route and _equals_only_itself(first):
            self._identities.append(np.fromiter(map(id, values), np.int64, len(values)))
        if _are_one_object(values):
            return _Whole(first, by_identity=_has_parts(first)), None
        outline, *others = set(_outlines(values, self._reading) if len(route) < DEEPEST else map(_Whole, values))
        if others:
            raise _Differ
        if type(first) in _NUMBERS or (type(first) is np.ndarray and _holds_terms(first)):
            return self._numbers(values, route, outline)
        if not _has_parts(first) or len(route) >= DEEPEST:
            return _Whole(first), None
        self.copied.append(np.fromiter(map(id, values), np.int64, len(values)))
        is_object = attributes_in(type(first)) is not None
        parts = {key: self._part(column, (*route, key), is_field=is_object) for key, column in _columns(values)}
        form = type(first), *((key, form) for key, (form, _) in parts.items())
        return form, {key: template for key, (_, template) in parts.items()}

    def _part(self, values: Sequence[Any], route: Route, *, is_field: bool) -> tuple[Hashable, _Template]:
        terms_before = len(self.terms)
        try:
            return self.take_apart(values, route)
        except _Differ:
            if not is_field:
                raise
        del self.terms[terms_before:], self.routes[terms_before:]
        self.withheld.append(route[-1])
        return _Withheld, _Withheld(route[-1])

    def _numbers(self, values: Sequence[Any], route: Route, outline: Hashable) -> tuple[Hashable, _Template]:
        if isinstance(outline, str):  # It is too large for a float to hold, or is not finite.
            return outline, None
        rows = np.array(values, dtype=float).reshape(len(values), -1).T
        if (rows == rows[:, :1]).all():
            return _Whole(values[0]), None
        self.terms += list(rows)
        self.routes += [route] * len(rows)
        return (_Term, outline), _Term(len(self.terms) - len(rows))


class _Whole:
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
        return isinstance(other, _Whole) and self._key == other._key


class _Tripwire:
    """Stands for a field that is withheld, and ends the recording if it is used in any way."""

    __slots__ = ("_name", "_recorder")

    def __init__(self, recorder: Recorder, name: str) -> None:
        self._recorder = recorder
        self._name = name

    def _trip(self, *_: object, **__: object) -> NoReturn:
        self._recorder.touched.add(self._name)
        self._recorder.refuse(f"it reads {self._name}")

    __getattr__ = _trip
    __class__ = property(_trip)


_USES = "eq ne lt le gt ge hash bool len iter contains getitem call str repr format int float index neg abs array"
_OPERATORS = "add sub mul truediv floordiv mod pow and or matmul"
for _use in (*_USES.split(), *_OPERATORS.split(), *(f"r{each}" for each in _OPERATORS.split())):
    setattr(_Tripwire, f"__{_use}__", _Tripwire._trip)
