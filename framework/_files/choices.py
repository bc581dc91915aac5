"""What a file leaves open, and the arguments that settle it."""

import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any, Literal, TypeAlias, TypeVar

import numpy as np

from framework._core.arrays import Array
from framework._files.cells import Cell
from framework._files.spelling import words

T = TypeVar("T")

Unit: TypeAlias = Literal["decimal", "percent", "per_mille", "basis_points", "per_100000"]
UNITS = {"decimal": 1, "percent": 100, "per_mille": 1000, "basis_points": 10_000, "per_100000": 100_000}
_UNIT_WORDS = {
    "decimal": r"\bdecimals?\b",
    "percent": r"%|\b(per ?cent(age)?|pct|pro[cz]ent|per 100)\b(?! 000)",
    "per_mille": r"‰|\b(per (mille?|thousand|1 ?000)|pro ?mille|permille|1 ?000 ?[qm]x?|x ?1 ?000)\b",
    "basis_points": r"\b(bps?|basis points?|per 10 ?000)\b",
    "per_100000": r"\bper 100 ?000\b",
}
_AMOUNT = r"\b[0-9]{1,3} (%|per ?cent|bps?|basis points?)"


class UnknownUnit(ValueError):
    """Rates cannot be decimals, and nothing says what they are."""


def check_option(name: str, value: object, options: Collection[object]) -> None:
    """Raise unless an argument is None or one of `options`."""
    if value is not None and value not in tuple(options):
        raise ValueError(f"{name} must be {' or '.join(map(repr, options))}, got {value!r}")


def listed(options: Iterable[object], most: int = 12) -> str:
    """Return some options as they are typed in an argument, without the middle of a long list."""
    names = [repr(each if isinstance(each, int) else str(each)) for each in options]
    return ", ".join(names if len(names) <= most else [*names[: most - 6], "...", *names[-4:]])


def choose(options: Mapping[Any, T], given: object, argument: str, title: str) -> T:
    """Return the option that an argument names, in any letter case, or the only one if it is None."""
    if given is None and len(options) == 1:
        return next(iter(options.values()))
    for same in (str, words):
        matches = [value for key, value in options.items() if given is not None and same(key) == same(given)]
        if len(matches) == 1:
            return matches[0]
    if given is None:
        raise ValueError(f"{title} holds more than one {argument} ({listed(options)}); choose one with {argument}=")
    shown = given if isinstance(given, int) else str(given)
    raise ValueError(f"{title} has nothing for {argument}={shown!r}; it has {listed(options) or 'no such choice'}")


def read_rates(
    cells: Sequence[Cell], unit: str | None, labels: Sequence[str], doubtful: Callable[[Array], Array]
) -> Array:
    """Return rates as decimals.

    The unit is a sign in the cell, else the argument `unit`, else the one that the first of `labels` to
    name any names. With none of these the rates are decimals, unless `doubtful` marks any as unlike one.
    """
    check_option("unit", unit, UNITS)
    rates: Array = np.array([cell.number(small=True) for cell in cells])
    signed = np.array([bool(cell.unit) for cell in cells], dtype=bool)
    if unit is not None:
        return np.where(signed, rates, rates / UNITS[unit])
    if signed.any():
        for index in np.flatnonzero(~signed & (rates != 0)).tolist():
            raise cells[index].error("this rate has no sign of unit, and others have; give unit= for it")
        return rates
    # In a title, "at 2.3 percent interest" is an amount and names no unit.
    labels = [*labels[:1], *(re.sub(_AMOUNT, "", label) for label in labels[1:])]
    named = ([name for name, sign in _UNIT_WORDS.items() if re.search(sign, label)] for label in labels)
    stated = next(filter(None, named), [])
    doubts = np.flatnonzero(doubtful(rates))
    if stated == ["decimal"] or not (stated or doubts.size):
        return rates
    if len(stated) == 1 and doubts.size:
        return np.asarray(rates / UNITS[stated[0]])
    if stated:
        # A spreadsheet that shows 3% under "rate (%)" holds 0.03.
        raise cells[0].error(
            f"the headings speak of {' and '.join(stated).replace('_', ' ')}, and the rates may also be "
            f"decimals; give unit={stated[-1]!r} or unit='decimal'"
        )
    first = cells[doubts[0]]
    raise UnknownUnit(
        f"{first.place}: {first.text} is out of range for a decimal, and the file names no unit; correct it, or "
        f"give unit={' or '.join(map(repr, [*list(UNITS)[1:], 'decimal']))}"
    )
