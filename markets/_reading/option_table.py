"""The quotes in a table of options, as a list or as a grid."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from framework._files import (
    PER_YEAR,
    Cell,
    Sheet,
    Table,
    as_date,
    find_header,
    is_date,
    listed,
    only_table,
    read_dates,
)
from markets._options import MOST_OPTIONS

_EXPIRY = ("expiry", "expiry date", "expiration", "expiration date", "maturity", "term", "tenor")
_HEADINGS = {
    "expiry": r"(expiry|expiration|maturity|term|tenor)( date| (in )?(day|week|month|year)s?| y)?",
    "strike": r"strikes?( price)?",
    "moneyness": r"(spot )?moneyness( %)?|strike %",
    "forward": r"forward( price)?",
    "call": r"calls?( price| premium)?",
    "put": r"puts?( price| premium)?",
    "type": r"(option )?type|call put|put call",
    "price": r"(option )?(price|premium)|mid",
    "volatility": r"(implied |black )?vol(atility|atilities|s)?( %| pct| percent)?|iv( %)?",
}


class Quote(NamedTuple):
    """A call, a put or a volatility, and the cell that holds it."""

    expiry: float
    strike: float
    kind: str
    cell: Cell


def _columns(table: Table, given: dict[str, str | int]) -> dict[str, int]:
    if unknown := set(given) - set(_HEADINGS):
        raise ValueError(f"columns must name some of {listed(_HEADINGS)}, got {listed(unknown)}")
    columns = {role: table.named(place, f"columns[{role!r}]") for role, place in given.items()}
    for role, pattern in _HEADINGS.items():
        matches = [place for place, name in enumerate(table.names) if re.fullmatch(pattern, name)]
        matches = [place for place in matches if role not in given and place not in columns.values()]
        if len(matches) > 1:
            raise ValueError(f"{table.sheet.title} has more than one column for the {role}; choose in columns=")
        columns |= dict.fromkeys([role], matches[0]) if matches else {}
    if "expiry" not in columns:
        raise ValueError(f"{table.sheet.title} has no column of expiries; name it with columns={{'expiry': heading}}")
    return columns


def _expiries(cells: Sequence[Cell], label: str, today: object, day_first: bool | None) -> list[float]:
    if not is_date(cells[0].value):
        unit = re.search(r"\b(day|week|month)s?\b", label)
        years = [cell.tenor(PER_YEAR[unit[1][0]] if unit else 1) for cell in cells]
    elif today is None:
        raise cells[0].error("the expiries are dates; give valuation_date=")
    else:
        start = as_date("valuation_date", today)
        years = [(date - start).days / 365 for date in read_dates(cells, day_first)]
    for cell, expiry in zip(cells, years, strict=True):
        if not 1 / 366 <= expiry <= 100:
            raise cell.expected("an expiry from a day to 100 years after the valuation date")
    return years


def _positive(cell: Cell, what: str) -> float:
    if (number := cell.number()) <= 0:
        raise cell.expected(f"a {what} above 0")
    return number


def _side(cell: Cell) -> str:
    for side in ("call", "put"):
        if cell.text.lower() in (side, side[0]):
            return side
    raise cell.expected("call or put")


def _shares(cells: Sequence[Cell]) -> list[float]:
    """Return strikes as shares of the spot price, from 1.1, 110% or 110."""
    shares = np.array([_positive(cell, "moneyness") for cell in cells])
    return list(shares / 100 if np.median(shares) > 20 else shares)


def _grid(table: Table, expiries: list[float], key: int) -> tuple[list[Quote], bool]:
    """Return the volatilities of a grid with a column for each strike, and whether those are shares of the spot."""
    header = [cell for cell in table.header if cell.is_number and cell.column - 1 != key]
    if not header:
        raise ValueError(
            f"{table.sheet.title} needs a column of strikes or of moneyness, or a column for each strike; name them "
            f"in columns=. Its headings are {listed(table.headings, most=30)}"
        )
    relative = any(cell.unit for cell in header) or "moneyness" in f"{table.title} {' '.join(table.labels)}"
    strikes = _shares(header) if relative else [_positive(cell, "strike") for cell in header]
    quotes = []
    for heading, strike in zip(header, strikes, strict=True):
        cells = table.column(heading.column - 1)
        quotes += [Quote(expiry, strike, "volatility", cell) for expiry, cell in zip(expiries, cells, strict=True)]
    return quotes, relative


def _list(table: Table, expiries: list[float], columns: dict[str, int]) -> tuple[list[Quote], bool]:
    """Return the quotes of a list, and whether its strikes are shares of the spot. Volatilities go before prices."""
    relative = "strike" not in columns
    cells = table.column(columns["moneyness" if relative else "strike"])
    relative |= any(cell.unit for cell in cells)
    strikes = _shares(cells) if relative else [_positive(cell, "strike") for cell in cells]
    kinds = ["volatility"] if "volatility" in columns else [side for side in ("call", "put") if side in columns]
    quoted = [([kind] * len(cells), table.column(columns[kind])) for kind in kinds]
    if not kinds and {"type", "price"} <= columns.keys():
        quoted = [(list(map(_side, table.column(columns["type"]))), table.column(columns["price"]))]
    if not quoted:
        raise ValueError(
            f"{table.sheet.title} needs a column of volatilities, of calls or puts, or of types and prices; name "
            f"them in columns=. Its headings are {listed(table.headings, most=30)}"
        )
    rows = (zip(expiries, strikes, sides, values, strict=True) for sides, values in quoted)
    return [Quote(*row) for each in rows for row in each], relative


def _checked(quotes: Sequence[Quote], title: str) -> list[Quote]:
    """Return the quotes that are there: a blank is none, and nor is a price of 0."""
    seen: dict[object, Quote] = {}
    for quote in quotes:
        if quote.cell.missing or (quote.kind != "volatility" and quote.cell.number() == 0):
            continue
        if (first := seen.setdefault(quote[:3], quote)) is not quote:
            raise quote.cell.error(f"this option is also in row {first.cell.row}; choose rows with where=")
    if not 1 <= len(seen) <= MOST_OPTIONS:
        raise ValueError(f"{title} must have 1 to {MOST_OPTIONS:,} quotes, got {len(seen):,}")
    return sorted(seen.values(), key=lambda quote: quote[:3])


class Quoted(NamedTuple):
    """What a table of options holds.

    Attributes:
        relative: Whether the strikes are shares of the spot price.
        forwards: By expiry, those that the table states.
        labels: The words that may name the unit of volatilities.
    """

    title: str
    quotes: list[Quote]
    relative: bool
    forwards: dict[float, float]
    labels: list[str]


def quoted_in(sheets: Sequence[Sheet], given: dict[str, str | int], today: object, day_first: bool | None) -> Quoted:
    """Return the quotes of the one table of options in some sheets."""
    names = {*_EXPIRY, *_HEADINGS, *map(str, given.values())}
    table = only_table(sheets, lambda sheet: find_header(sheet, names), "options by expiry and strike")
    columns = _columns(table, given)
    expiries = _expiries(table.column(columns["expiry"]), table.labels[columns["expiry"]], today, day_first)
    is_list = "strike" in columns or "moneyness" in columns
    quotes, relative = _list(table, expiries, columns) if is_list else _grid(table, expiries, columns["expiry"])
    forwards: dict[float, float] = {}
    if "forward" in columns:
        for expiry, cell in zip(expiries, table.column(columns["forward"]), strict=True):
            if not cell.missing and forwards.setdefault(expiry, _positive(cell, "forward")) != cell.number():
                raise cell.expected(f"the same forward as in this expiry's other rows, {forwards[expiry]:g}")
    labels = [table.labels[columns.get("volatility", columns["expiry"])], table.title]
    return Quoted(table.sheet.title, _checked(quotes, table.sheet.title), relative, forwards, labels)
