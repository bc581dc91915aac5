"""Sorting contracts into families, whose members differ only in numbers, or in fields that their payoff never reads.

What a payoff reads is learnt by recording it. At first, a field that differs in more than its numbers is withheld. If
the payoff then names it or touches it, the family is split by that field and tried again.
"""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple, NoReturn, TypeAlias

import attrs
import numpy as np

from framework._core.arrays import Array, distinct_rows
from framework._payoff.parts import DEEPEST, Route, attributes_in, parts_of, put_together
from framework._recording.forms import (
    NUMBERS,
    Reading,
    Whole,
    are_one_object,
    columns_of,
    equals_only_itself,
    forms_of,
    has_parts,
    holds_terms,
    outlines_of,
    rows_by_code,
)
from framework._tracing.recorder import Recorder
from framework._tracing.stand_in import StandIn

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
        is_copied = self._copied.searchsorted(wanted) != self._copied.searchsorted(wanted, "right")
        return list(wanted[is_copied].tolist())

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
                return copies.setdefault(id(value), twin) if equals_only_itself(value) else twin
            if type(value) is np.ndarray:
                codes = 2 * np.reshape(nodes[template.row : template.row + value.size], value.shape)
                return StandIn(recorder, codes, NUMBERS[value.dtype.type]).handed_over(self.routes[template.row])
            is_pythons = type(value) in (float, int)
            number = StandIn(recorder, 2 * nodes[template.row], NUMBERS[type(value)], python=is_pythons)
            return number.handed_over(self.routes[template.row])

        return copy(contract, self._template)


def families_of(contracts: Sequence[Any], places: Array, reading: Reading) -> Iterator[Family]:
    """Sort the contracts at some places into families."""
    members = [contracts[place] for place in places.tolist()]
    for rows in (waiting := rows_by_code(forms_of(members, reading))):
        table = _FamilyTerms(reading)
        form, template = table.take_apart([members[row] for row in rows.tolist()], ())
        repeats = table.repeats(len(rows))
        if (repeats != repeats[:, :1]).any():
            waiting += [rows[some] for some in rows_by_code(distinct_rows(list(repeats))[1])]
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


class _Differ(Exception):
    """Some values differ in more than their numbers."""


class _FamilyTerms:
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
        if route and equals_only_itself(first):
            self._identities.append(np.fromiter(map(id, values), np.int64, len(values)))
        if are_one_object(values):
            return Whole(first, by_identity=has_parts(first)), None
        outline, *others = set(outlines_of(values, self._reading) if len(route) < DEEPEST else map(Whole, values))
        if others:
            raise _Differ
        if type(first) in NUMBERS or (type(first) is np.ndarray and holds_terms(first)):
            return self._numbers(values, route, outline)
        if not has_parts(first) or len(route) >= DEEPEST:
            return Whole(first), None
        self.copied.append(np.fromiter(map(id, values), np.int64, len(values)))
        is_object = attributes_in(type(first)) is not None
        parts = {key: self._part(column, (*route, key), is_field=is_object) for key, column in columns_of(values)}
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
            return Whole(values[0]), None
        self.terms += list(rows)
        self.routes += [route] * len(rows)
        return (_Term, outline), _Term(len(self.terms) - len(rows))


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
