"""Many instances of an attrs class at once.

A constructor converts and checks every field of every instance, which takes longer than reading the file. Here a
column is converted and checked as a whole, by the same converters and validators, and then written into the slots.
"""

import math
import operator
import types
from abc import ABCMeta
from collections import deque
from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import repeat
from typing import Any

import attrs

from framework._books._reading.export import Gap
from framework._core import parameter


def _is_ordinary(kind: Any) -> bool:
    """Return whether a class's constructor does no more than convert, store and check what it is given."""
    code = getattr(vars(kind).get("__init__"), "__code__", None)
    if code is None or not code.co_filename.startswith("<attrs generated") or kind.__new__ is not object.__new__:
        return False
    if hasattr(kind, "__attrs_pre_init__") or hasattr(kind, "_attrs_cached_hash") or type(kind) not in (type, ABCMeta):
        return False
    for field in attrs.fields(kind):
        takes_self = getattr(field.default, "takes_self", False) or getattr(field.converter, "takes_self", False)
        if takes_self or not field.init or not isinstance(getattr(kind, field.name, None), types.MemberDescriptorType):
            return False
    return True


def _filled(field: "attrs.Attribute[Any]", values: Sequence[Any] | None, count: int) -> Sequence[Any]:
    """Return a column with the field's default in its blanks."""
    if values is not None and Gap not in set(map(type, values)):
        return values
    factory = getattr(field.default, "factory", None)
    if values is None and factory is None:
        return [field.default] * count
    default = factory or (lambda: field.default)
    return [default() if value is Gap.BLANK else value for value in values or repeat(Gap.BLANK, count)]


def _is_ours(function: Any) -> bool:
    """Return whether a converter or a validator comes from `parameter`, `choice` or `part`."""
    return getattr(getattr(function, "converter", function), "__module__", "") == parameter.__name__


def _converted(field: "attrs.Attribute[Any]", values: Sequence[Any]) -> Sequence[Any]:
    converter: Any = field.converter
    if converter is None or (_is_ours(converter) and field.type is float and set(map(type, values)) == {float}):
        return values
    arguments = [field] if getattr(converter, "takes_field", False) else []
    convert = converter.converter if type(converter) is attrs.Converter else converter  # type: ignore[attr-defined]
    if _is_ours(converter) and len(set(map(id, values))) == 1:
        return [convert(values[0], *arguments)] * len(values)
    return list(map(convert, values, *map(repeat, arguments)))


def _are_finite_floats(values: Sequence[Any]) -> bool:
    return set(map(type, values)) == {float} and math.isfinite(sum(values))


def _telling(field: "attrs.Attribute[Any]", instances: Sequence[Any], values: Sequence[Any]) -> Iterable[int]:
    """Return the rows on which a field's validator speaks for all: the extremes of a range, or each distinct value."""
    if not _is_ours(field.validator):
        return range(len(values))
    limits = parameter.limits_of(field)
    names = [limit for _, limit in limits.rules if isinstance(limit, str)] if limits else []
    others = [list(map(operator.attrgetter(name), instances)) for name in names]
    if limits and all(map(_are_finite_floats, [values, *others])):
        margins = [values, *(list(map(operator.sub, values, other)) for other in others)]
        return [margin.index(extreme(margin)) for margin in margins for extreme in (min, max)]
    return range(len(values)) if others else dict(zip(map(id, values), range(len(values)), strict=True)).values()


def build_all(
    kind: Any, terms: Mapping[str, Sequence[Any]], count: int, trusted: Collection[str] = ()
) -> list[Any] | None:
    """Return an instance for each row of some columns, or None if the constructor must be called for each.

    That is so if any row has a fault. `Gap.BLANK` takes the default, and `trusted` columns are stored as they are.
    """
    if not count or not _is_ordinary(kind):
        return None
    instances = list(map(object.__new__, repeat(kind, count)))
    stored = {}
    try:
        for field in attrs.fields(kind):
            if field.alias in trusted:
                values = terms[field.alias]
            else:
                values = stored[field.name] = _converted(field, _filled(field, terms.get(field.alias), count))
            deque(map(getattr(kind, field.name).__set__, instances, values), maxlen=0)
        for field in attrs.fields(kind):
            if field.validator is not None and field.name in stored:
                for row in _telling(field, instances, stored[field.name]):
                    field.validator(instances[row], field, stored[field.name][row])
        if hasattr(kind, "__attrs_post_init__"):
            deque(map(kind.__attrs_post_init__, instances), maxlen=0)
    except (ValueError, TypeError):
        return None
    return instances
