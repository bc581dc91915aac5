"""The keys of a table of assumptions, as people type them: numbers, texts, ranges, policy years and months."""

import math
import re
import unicodedata
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

from framework._files import Cell, words
from framework._payoff.assuming import MOVES_ON, TIME

_TIMES = (TIME, *MOVES_ON)
_PER_YEAR = {r"months?|mths?": 12, r"quarters?|qtrs?": 4, r"weeks?": 365.25 / 7, r"days?": 365.25}
_COUNTS_FROM_1 = r"\b(pol(icy)? (years?|yrs?|months?|quarters?)|py)\b"
_FAR_BELOW = -1e15

_NUMBER = r"[0-9][0-9.,]* ?%?"
_RANGE = re.compile(
    rf"(?P<first>{_NUMBER}) ?(?:-|\u2013|to) ?(?P<last>{_NUMBER})"
    rf"|(?P<least>{_NUMBER}) ?(?:\+|and over|or more)|(?:>=|\u2265) ?(?P<at_least>{_NUMBER})"
    rf"|(?:<|under|below) ?(?P<below>{_NUMBER})|(?:<=|\u2264|up to) ?(?P<most>{_NUMBER})"
)


class Key(NamedTuple):
    """A key, and where it ends if the file gives it as a range such as 30-39."""

    start: Any
    end: float = math.inf


def keys_across(name: str, label: str, cells: Sequence[Cell]) -> list[Key]:
    """Return the keys in a header, in which each time may follow the same words, as in `Year 1`."""
    parts = [re.fullmatch(r"([A-Za-z _]*?)[ _]*([0-9].*)", cell.text) for cell in cells]
    prefixes = {part and words(part[1]) for part in parts}
    if name not in _TIMES or len(prefixes) > 1 or not (prefix := prefixes.pop()):
        return keys_in(name, label, cells)
    bare = [cell._replace(value=part[2]) for cell, part in zip(cells, parts, strict=True) if part]
    is_ordinal = name == "duration" and prefix in ("year", "yr", "y", "month")
    return keys_in(name, f"{label} {'policy ' * is_ordinal}{'year' if prefix == 'y' else prefix}", bare)


def keys_in(name: str, label: str, cells: Sequence[Cell]) -> list[Key]:
    """Return the keys in some cells. Those of a time are in years, whatever its label counts in."""
    keys = _with_ends([_key(cell, is_a_time=name in _TIMES) for cell in cells], cells)
    if name not in _TIMES:
        _warn_of_two_spellings(keys, cells)
        return [Key(tidy(max(start, _FAR_BELOW)) if isinstance(start, float) else start, end) for start, end in keys]
    spoken = words(label)
    per_year = next((count for unit, count in _PER_YEAR.items() if re.search(rf"\b({unit})\b", spoken)), 1)
    first = int(bool(re.search(_COUNTS_FROM_1, spoken)) and all(key.start != 0 for key in keys))
    if name == "duration" and not first and min(key.start for key in keys) == 1 and per_year == 1:
        problem = "durations count from 0, and these start at 1. If they are policy years, head them 'policy year'"
        warnings.warn(str(cells[0].error(problem)), stacklevel=2)
    return [Key(tidy(max(start - first, 0) / per_year), (end - first) / per_year) for start, end in keys]


def _key(cell: Cell, *, is_a_time: bool) -> Key:
    def number(text: str) -> float:
        return cell._replace(value=text.strip()).number()

    is_code = not is_a_time and re.fullmatch("0[0-9]+|[0-9]{16,}", cell.text)
    if cell.is_number and not is_code:
        return Key(cell.number())
    if found := _RANGE.fullmatch(cell.text.lower()):
        start = found["first"] or found["least"] or found["at_least"]
        end = found["last"] or found["below"] or found["most"]
        return Key(number(start) if start else -math.inf, number(end) if end else math.inf)
    if is_a_time:
        return Key(cell.tenor())
    if cell.missing:
        raise cell.expected("a key")
    return Key(cell.boolean() if cell.text.lower() in ("true", "false") else cell.text)


def _warn_of_two_spellings(keys: Sequence[Key], cells: Sequence[Cell]) -> None:
    """A row under another spelling is missing from its own key, for which the row before it then holds on."""
    firsts: dict[str, str] = {}
    for text, cell in {key.start: cell for key, cell in zip(keys, cells, strict=True)}.items():
        if isinstance(text, str):
            plain = " ".join(unicodedata.normalize("NFKC", text).casefold().rstrip(".").split())
            if (first := firsts.setdefault(plain, text)) != text:
                problem = f"{text!a} and {first!a} are taken for two keys. If they are one, spell them alike"
                warnings.warn(str(cell.error(problem)), stacklevel=2)


def _with_ends(keys: Sequence[Key], cells: Sequence[Cell]) -> list[Key]:
    """A range of whole numbers holds its last, as 30-39 does, unless ranges touch, as 0-5 and 5-10 do."""
    is_closed = [
        key.end < math.inf and not re.match("<[^=]|under|below", cell.text.lower())
        for key, cell in zip(keys, cells, strict=True)
    ]
    ends = [key.end for key, closed in zip(keys, is_closed, strict=True) if closed]
    touch = not {key.start for key in keys if key.start != key.end}.isdisjoint(ends) or any(end % 1 for end in ends)
    return [key._replace(end=key.end + (closed and not touch)) for key, closed in zip(keys, is_closed, strict=True)]


def tidy(number: float) -> float:
    """Return a whole number as one."""
    return int(number) if float(number).is_integer() else number
