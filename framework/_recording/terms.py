"""The terms of many contracts as a table, so that one recording can serve all that have the same form."""

import dataclasses
import functools
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any, NoReturn

import attrs
import numpy as np

from framework._core.arrays import Array
from framework._market.market import Market
from framework._payoff.basis import Basis
from framework._payoff.contract import Contract
from framework._tracing.entries import FLOAT, WHOLE
from framework._tracing.recorder import Recorder
from framework._tracing.stand_in import StandIn
from framework.mortality._model import MortalityModel

_NUMBERS = {float: FLOAT, np.float64: FLOAT, int: WHOLE, np.int64: WHOLE}
_LONGEST_SEQUENCE = 64
_MOST_TEXTS = 64
_MOST_REMEMBERED = 4096


@attrs.frozen(eq=False)
class Family:
    """Contracts that differ in numbers alone, or in text such as a policy's name.

    Attributes:
        places: Where they are among all the contracts.
        form: What they share. Equal forms can share recordings.
        varying: For each number in a contract, whether it differs between them.
        terms: Those that differ, as (terms, contracts).
        unread: For each text in a contract, whether it has so many values that a recording may not read it.
    """

    places: Array
    form: Hashable
    varying: Array
    terms: Array
    unread: tuple[bool, ...]

    def with_stand_ins(self, contract: Contract, terms: Array, recorder: Recorder) -> tuple[Contract, list[int]]:
        """Return a copy of a member's contract whose varying terms are stand-ins, and the nodes of those."""
        nodes = recorder.figures(terms)
        varying, unread, waiting = iter(self.varying), iter(self.unread), iter(nodes)

        def replaced(value: Any) -> Any:
            if type(value) is str:
                return _UnreadText(recorder) if next(unread) else value
            if not next(varying):
                return value
            return StandIn(recorder, 2 * next(waiting), _NUMBERS[type(value)], python=type(value) in (float, int))

        return _rebuilt(contract, replaced), nodes


def families_of(contracts: Sequence[Contract]) -> Iterator[Family]:
    """Sort contracts into families."""
    reader = _Reader()
    by_form: dict[Hashable, list[tuple[int, list[float], list[str]]]] = {}
    for place, contract in enumerate(contracts):
        reader.numbers, reader.texts = [], []
        by_form.setdefault(reader.form_of(contract), []).append((place, reader.numbers, reader.texts))
    for form, members in by_form.items():
        columns = zip(*(texts for _, _, texts in members), strict=True)
        unread = tuple(len(set(column)) > _MOST_TEXTS for column in columns)
        by_text: dict[tuple[str, ...], list[int]] = {}
        for member, (_, _, texts) in enumerate(members):
            read = tuple(text for text, many in zip(texts, unread, strict=True) if not many) if texts else ()
            by_text.setdefault(read, []).append(member)
        for read, some in by_text.items():
            numbers = np.array([members[member][1] for member in some], dtype=float).T
            varying = (numbers != numbers[:, :1]).any(axis=1)
            yield Family(
                places=np.array([members[member][0] for member in some]),
                form=(form, read, unread, varying.tobytes(), numbers[~varying, 0].tobytes()),
                varying=varying,
                terms=numbers[varying],
                unread=unread,
            )


class _Reader:
    """Takes contracts apart into their numbers, their texts, and a form that holds all the rest."""

    def __init__(self) -> None:
        self.numbers: list[float] = []
        self.texts: list[str] = []
        # Policies often share a part, such as their funds, which then need not be read again.
        self._read: dict[int, tuple[Any, Any, list[float], list[str]]] = {}

    def form_of(self, value: Any) -> Any:
        kind = type(value)
        if _is_number(value):
            self.numbers.append(value)
            return kind
        if kind is str:
            self.texts.append(value)
            return kind
        if value is None or kind is bool:
            return value
        if id(value) in self._read:
            _, form, numbers, texts = self._read[id(value)]
            self.numbers += numbers
            self.texts += texts
            return form

        numbers_before, texts_before = len(self.numbers), len(self.texts)
        parts = _parts_of(value)
        form = _Whole(value) if parts is None else (kind, *parts, *map(self.form_of, parts.values()))
        if len(self._read) > _MOST_REMEMBERED:
            self._read.clear()
        self._read[id(value)] = value, form, self.numbers[numbers_before:], self.texts[texts_before:]
        return form


def _is_number(value: Any) -> bool:
    """Say whether a value is a number that a float holds exactly."""
    return type(value) is float or (type(value) in _NUMBERS and not abs(value) > 2**53)


class _Whole:
    """A term that is not taken apart. It equals another by value if it can be hashed, and else only itself."""

    def __init__(self, value: Any) -> None:
        self._value = value  # This also keeps its identity from being given to another.
        if type(value) is np.ndarray and value.dtype.kind in "fib":
            self._key: Any = (value.dtype, value.shape, value.tobytes())
        else:
            self._key = (type(value), value)
        try:
            self._hash = hash(self._key)
        except TypeError:
            self._key = self._hash = id(value)

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Whole) and self._key == other._key


def _parts_of(value: Any) -> dict[Any, Any] | None:
    """Return the items of a short sequence or mapping, or the attributes of a contract or of one of its parts."""
    kind: Any = type(value)
    if kind in (tuple, list, dict):
        return None if len(value) > _LONGEST_SEQUENCE else value if kind is dict else dict(enumerate(value))
    names, derived = _attributes_of(kind)
    if names is None:
        return None
    parts = {name: getattr(value, name) for name in names if hasattr(value, name)}
    for name, item in getattr(value, "__dict__", {}).items():
        if name not in derived:
            parts[name] = item
    return parts


@functools.lru_cache(maxsize=1024)
def _attributes_of(kind: type) -> tuple[tuple[str, ...] | None, frozenset[str]]:
    """Return the slots of a class that holds terms, or None for another, and the names of its cached properties."""
    holds_terms = issubclass(kind, Contract) or attrs.has(kind) or dataclasses.is_dataclass(kind)
    if not holds_terms or issubclass(kind, Market | MortalityModel | Basis):
        return None, frozenset()
    slots: list[str] = []
    derived: set[str] = set()
    for base in kind.__mro__:
        own = vars(base)
        derived |= {name for name, item in own.items() if isinstance(item, functools.cached_property)}
        if "__attrs_attrs__" in own:  # Its other slots hold cached properties.
            slots += [field.name for field in own["__attrs_attrs__"]]
        else:
            slots += [name for name, item in own.items() if type(item).__name__ == "member_descriptor"]
    return tuple(dict.fromkeys(slots)), frozenset(derived)


def _rebuilt(value: Any, replaced: Callable[[Any], Any]) -> Any:
    """Return a value with its numbers and texts replaced, in the order in which they were read. Nothing is checked."""
    kind = type(value)
    if _is_number(value) or kind is str:
        return replaced(value)
    if (parts := _parts_of(value)) is None:
        return value
    new = {name: _rebuilt(item, replaced) for name, item in parts.items()}
    if all(new[name] is item for name, item in parts.items()):
        return value
    if kind in (tuple, list, dict):
        return new if kind is dict else kind(new.values())
    copy = object.__new__(kind)
    for name, item in new.items():
        object.__setattr__(copy, name, item)
    return copy


class _UnreadText:
    """Stands for text that differs from policy to policy, and ends the recording if it is used."""

    def __init__(self, recorder: Recorder) -> None:
        self._recorder = recorder

    def _refuse(self, *_: object) -> NoReturn:
        self._recorder.refuse("it reads a text that differs from policy to policy")

    __getattr__ = __eq__ = __ne__ = __hash__ = __bool__ = __len__ = __iter__ = __str__ = __repr__ = __format__ = _refuse
