"""Taking a contract apart into its terms, and putting a copy together. No constructor runs, so nothing is checked."""

import contextlib
import enum
import functools
import inspect
import sys
import types
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple, TypeAlias

import attrs
import numpy as np

from framework._market.market import Market
from framework._payoff.basis import Basis
from framework.mortality._model import MortalityModel

Route: TypeAlias = tuple[Any, ...]
"""The names, places and keys that lead from a value to something inside it."""

DEEPEST = 8
"""Parts that lie deeper are not taken apart, since an object may hold itself."""

_LIBRARIES = sys.stdlib_module_names | {
    "numpy",
    "scipy",
    "pandas",
    "attr",
    "attrs",
    "numba",
    "llvmlite",
    "QuantLib",
    "matplotlib",
}
_MADE_IN_PYTHON = 1 << 9  # The flag of such a class.
_NO_TERMS = frozenset({"__weakref__", "__dict__", "_attrs_cached_hash", "_carried_by_steps"})


def is_library(module: object) -> bool:
    """Say whether a module's name is one of Python's own, or of a large library whose code we do not read."""
    return str(module).partition(".")[0] in _LIBRARIES


class Attributes(NamedTuple):
    """Where a class keeps its terms.

    Attributes:
        fields: Those that every instance has.
        slots: The descriptors of those that it may have, by name.
        cached: The names of its cached properties.
    """

    fields: tuple[str, ...]
    slots: Mapping[str, Any]
    cached: frozenset[str]


def _attributes_in(kind: type) -> Attributes | None:
    """Return where a class keeps its terms, or None if it is not one to take apart."""
    bases = [base for base in kind.__mro__ if base not in (object, types.SimpleNamespace)]
    if kind is object or issubclass(kind, Market | MortalityModel | Basis | enum.Enum | type):
        return None
    for base in bases:
        if not base.__flags__ & _MADE_IN_PYTHON or (is_library(base.__module__) and _holds_anything(base, kind)):
            return None
    fields = tuple(field.name for field in attrs.fields(kind) if field.init) if attrs.has(kind) else ()
    declared = attrs.fields_dict(kind) if attrs.has(kind) else {}
    slots: dict[str, Any] = {}
    cached: set[str] = set()
    for base in reversed(bases):
        for name, item in vars(base).items():
            if isinstance(item, functools.cached_property):
                cached.add(name)
            elif inspect.ismemberdescriptor(item) and name not in _NO_TERMS and name not in fields:
                slots[name] = item
                if "__attrs_attrs__" in vars(base) and name not in declared:
                    cached.add(name)
    return Attributes(fields, slots, frozenset(cached))


attributes_in: Callable[[type], Attributes | None] = functools.lru_cache(maxsize=1024)(_attributes_in)


def _holds_anything(base: type, kind: type) -> bool:
    """Say whether a library's class is more than a marker, such as `ABC`, on a user's class."""
    is_made_on_the_fly = base.__module__ in ("abc", "types") and base.__name__ != "ABC"
    return not is_made_on_the_fly and (base is kind or base.__module__ not in ("abc", "typing", "collections.abc"))


def is_sequence(kind: type) -> bool:
    """Say whether a class is a list, a tuple or a named tuple."""
    return kind in (tuple, list) or (issubclass(kind, tuple) and hasattr(kind, "_fields") and not kind.__dictoffset__)


def parts_of(value: Any) -> dict[Any, Any] | None:
    """Return the items of a sequence or a dictionary, or the attributes of an object; or None for any other value."""
    kind = type(value)
    if kind is dict:
        return dict(value)
    if is_sequence(kind):
        return dict(enumerate(value))
    if (attributes := attributes_in(kind)) is None:
        return None
    parts = {name: getattr(value, name) for name in attributes.fields if hasattr(value, name)}
    for name, slot in attributes.slots.items():
        with contextlib.suppress(AttributeError):
            parts[name] = slot.__get__(value)
    parts |= vars(value) if kind.__dictoffset__ else {}
    if held := attributes.cached.intersection(parts):
        bare = put_together(kind, {name: item for name, item in parts.items() if name not in held})
        parts = {name: item for name, item in parts.items() if name not in held or not _follows(bare, name, item)}
    return parts


def _follows(bare: Any, name: str, held: Any) -> bool:
    """Say whether a cached property holds what it would work out, and not something that was set in its place."""
    try:
        fresh = getattr(bare, name)
        return bool(np.array_equal(fresh, held) if isinstance(held, np.ndarray) else np.all(fresh == held))
    except Exception:  # It is the user's code, and the user's kind of value.
        return False


def put_together(kind: type, parts: Mapping[Any, Any]) -> Any:
    """Return a value of a class that has some parts."""
    if kind is dict:
        return dict(parts)
    if kind is list:
        return list(parts.values())
    if issubclass(kind, tuple):
        return tuple.__new__(kind, parts.values())
    copy: Any = kind() if kind is types.SimpleNamespace else object.__new__(kind)
    for name, item in parts.items():
        object.__setattr__(copy, name, item)
    return copy


def _is_leaf(value: Any) -> bool:
    kind = type(value)
    return kind is float or hasattr(kind, "__array_function__") or callable(value)


def leaves_of(value: Any, route: Route = ()) -> Iterator[tuple[Route, Any]]:
    """Yield all that is inside a value and has no parts itself, with the route to each."""
    parts = None if _is_leaf(value) or len(route) >= DEEPEST else parts_of(value)
    if parts is None:
        yield route, value
    else:
        for key, item in parts.items():
            yield from leaves_of(item, (*route, key))


def with_leaves(value: Any, change: Callable[[Route, Any], Any], route: Route = ()) -> Any:
    """Return a value with each leaf changed. A part in which nothing changes is kept, and not copied."""
    parts = None if _is_leaf(value) or len(route) >= DEEPEST else parts_of(value)
    if parts is None:
        return change(route, value)
    changed = {key: with_leaves(item, change, (*route, key)) for key, item in parts.items()}
    return value if all(changed[key] is item for key, item in parts.items()) else put_together(type(value), changed)


def name_of(route: Route) -> str:
    """Return a route as it is written in Python, such as `guarantees[0].base`."""
    words = (f".{key}" if isinstance(key, str) and key.isidentifier() else f"[{key!r}]" for key in route)
    return "".join(words).removeprefix(".")
