"""Any value as rows of names and contents, whole enough to build it again."""

import datetime
import functools
import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, TypeAlias

import attrs
import numpy as np

from framework._core.schema import has_fields, terms_of
from framework._results.brief import brief, has_plain_repr
from framework._results.figures import Rate

Row: TypeAlias = tuple[str, object]

INDENT = "    "
_IS_A_RATE = re.compile(r"(^|_)(rates?|volatility)$")
_MOST_IN_A_ROW = 10
_MOST_IN_AN_ARRAY = 10**5
_LONGEST_TITLE = 110
_DEEPEST_IN_PLAIN_OBJECTS = 3  # One such as a logger leads on to much of the program.


class Numbers(NamedTuple):
    """More numbers than one row holds: a list of them, or several."""

    lists: tuple[tuple[float, ...], ...]

    def rows(self) -> Iterator[Row]:
        """Yield a few numbers at a time, under their places from 1."""
        for row, numbers in enumerate(self.lists, start=1):
            for first in range(0, len(numbers), _MOST_IN_A_ROW):
                some = numbers[first : first + _MOST_IN_A_ROW]
                places = f"{first + 1} to {first + len(some)}"
                yield INDENT + (f"row {row}, {places}" if len(self.lists) > 1 else places), ", ".join(map(repr, some))


def described(name: str, value: Any, owners: tuple[object, ...] = ()) -> Iterator[Row]:
    """Yield a row for a value, and under it the rows of each of its parts. Rows hold text, numbers and dates alone."""
    shown, parts = _opened(name, value)
    yield INDENT * len(owners) + name.replace("_", " "), shown
    holds_itself = any(value is owner for owner in owners)
    plain_objects = sum(hasattr(each, "__dict__") and not attrs.has(type(each)) for each in (*owners, value))
    if not holds_itself and plain_objects <= _DEEPEST_IN_PLAIN_OBJECTS:
        for key, part in parts:
            if part is not None and not (isinstance(part, tuple | dict) and not part):
                yield from described(key, part, (*owners, value))


def _opened(name: str, value: Any) -> tuple[object, list[Row]]:
    """Return what stands in a value's own row, and its parts."""
    if isinstance(value, np.ndarray | np.generic):
        if value.size > _MOST_IN_AN_ARRAY:
            return f"{value.size:,} numbers, which are too many to list", []
        value = value.tolist()
    if isinstance(value, bool):
        return "yes" if value else "no", []
    if isinstance(value, float) and _IS_A_RATE.search(name):
        return Rate(value), []
    if isinstance(value, int | float | str | datetime.date):
        return value, []
    if fields := fields_of(value):
        return _title(value), fields
    if isinstance(value, Mapping):
        return None, [(", ".join(map(str, key)) if isinstance(key, tuple) else str(key), value[key]) for key in value]
    if _is_list_of_numbers(value):
        return _in_a_row(name, value) if len(value) <= _MOST_IN_A_ROW else Numbers((tuple(value),)), []
    if isinstance(value, tuple | list):
        if len(value) > _MOST_IN_A_ROW and all(map(_is_list_of_numbers, value)):
            return Numbers(tuple(map(tuple, value))), []
        return None, [(f"{name.removesuffix('s')} {place}", each) for place, each in enumerate(value, start=1)]
    if isinstance(value, functools.partial):
        return None, [("function", value.func), ("arguments", value.args), *value.keywords.items()]
    if hasattr(value, "__qualname__"):
        return f"the function {value.__qualname__}", []
    return brief(value) if _has_repr(value) else type(value).__name__, []


def fields_of(value: Any) -> list[Row]:
    """Return the fields that build a value, and any other public attributes."""
    fields = terms_of(value) if has_fields(type(value)) else {}
    if not (isinstance(value, Mapping | type | functools.partial) or hasattr(value, "__qualname__")):
        declared = {*dir(type(value)), *getattr(value, "__dataclass_fields__", ())}  # Cached properties among them.
        fields |= {key: each for key, each in getattr(value, "__dict__", {}).items() if key not in declared}
    return [(key, each) for key, each in fields.items() if not key.startswith("_")]


def _title(value: object) -> str:
    """Return a value's class, or else any short way of its own in which it prints, such as by a table's name."""
    text = repr(value)
    is_telling = _has_repr(value) and not has_plain_repr(value) and len(text) <= _LONGEST_TITLE
    return text if is_telling else type(value).__name__


def _has_repr(value: object) -> bool:
    return repr(value) != object.__repr__(value)


def _is_list_of_numbers(value: object) -> bool:
    return isinstance(value, tuple | list) and all(type(each) in (int, float) for each in value)


def _in_a_row(name: str, numbers: Any) -> str:
    return ", ".join(f"{100 * each:.15g}%" if _IS_A_RATE.search(name) else f"{each:.15g}" for each in numbers)
