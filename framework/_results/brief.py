"""Values described in a few lines, however many numbers they hold."""

import textwrap
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

_WIDTH = 110
_MOST_ITEMS = 8


def brief_repr(value: Any) -> str:
    """Return an attrs value as a call of its class, without defaults and with long rows of numbers counted."""
    fields = [field for field in attrs.fields(type(value)) if field.repr and not _is_default(value, field)]
    terms = [f"{field.alias}={brief(getattr(value, field.name))}" for field in fields]
    return _enclosed(f"{type(value).__name__}(", terms, ")")


def _is_default(owner: object, field: "attrs.Attribute[object]") -> bool:
    """Say whether a field plainly holds its default: the very object, an equal number or text, or nothing."""
    value = getattr(owner, field.name)
    if isinstance(field.default, attrs.Factory):  # type: ignore[arg-type]
        return isinstance(value, dict | tuple | list) and not value
    return value is field.default or (isinstance(value, int | float | str) and value == field.default)


def has_plain_repr(value: object) -> bool:
    """Say whether a value prints as a call of its class, and not in a way of its own such as by a table's name."""
    return repr(value).partition("(")[0].rpartition(".")[2] == type(value).__name__


def brief(value: object) -> str:
    """Return any value's `repr` if that is short, or else a summary."""
    if isinstance(value, np.ndarray) and value.size > _MOST_ITEMS:
        return f"<{' by '.join(map(str, value.shape))} numbers>"
    whole = repr(value)
    if len(whole) <= _WIDTH // 2:
        return whole
    if attrs.has(type(value)):
        return brief_repr(value) if has_plain_repr(value) else _brief_in_its_own_way(value, whole)
    if isinstance(value, Mapping) and len(value) <= _MOST_ITEMS:
        return _enclosed("{", [f"{key!r}: {brief(item)}" for key, item in value.items()], "}")
    if isinstance(value, tuple | list | Mapping):
        return _brief_items(list(value))
    return whole if len(whole) <= _WIDTH else whole[: _WIDTH - 3] + "..."


def _brief_in_its_own_way(value: Any, text: str) -> str:
    """Shorten the fields within a text such as `table.scaled(0.9)`, unless that is not enough."""
    for field in attrs.fields(type(value)):
        part = getattr(value, field.name)
        text = text.replace(repr(part), brief(part))
    return text if max(map(len, text.splitlines())) <= 2 * _WIDTH else brief_repr(value)


def _brief_items(items: list[object]) -> str:
    first, last = items[0], items[-1]
    if isinstance(first, float | int) and isinstance(last, float | int):
        return f"<{len(items):,} numbers, {first:.4g} ... {last:.4g}>"
    if len(items) <= _MOST_ITEMS // 2:
        return _enclosed("(", list(map(brief, items)), ")")
    return f"<{len(items):,} {'rows' if isinstance(first, tuple | list) else 'items'}>"


def _enclosed(opening: str, terms: list[str], closing: str) -> str:
    """Put terms on one line if they fit, or else on as few indented lines as will hold them."""
    line = opening + ", ".join(terms) + closing
    if len(line) <= _WIDTH and "\n" not in line:
        return line
    lines: list[str] = []
    for term in terms:
        if lines and "\n" not in lines[-1] + term and len(lines[-1] + term) < _WIDTH - 12:
            lines[-1] += f" {term},"
        else:
            lines.append(f"{term},")
    return "\n".join([opening, textwrap.indent("\n".join(lines), "    "), closing])
