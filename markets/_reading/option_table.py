"""The quotes in a table of options, as a list or as a grid."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from framework._files import (
    PER_YEAR,
    Cell,
    Table,
    Worksheet,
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
_SIDES = {"call": "call", "calls": "call", "c": "call", "put": "put", "puts": "put", "p": "put"}
_ANY_PRICE = r"(bid|ask|offer|mid|last|settle\w*|price|premium)\b"


class Quote(NamedTuple):
    """The cell that holds a price or a volatility. The side is "call", "put", or empty if the file does not say."""

    expiry: float
    strike: float
    side: str
    cell: Cell


def _has_role(name: str, role: str) -> bool:
    """Return whether a heading is that of a role, as "call price" is, and "price.1" when pandas numbers a repeat."""
    if role in ("price", "volatility"):
        name = " ".join(word for word in name.removesuffix(" 1").split() if word not in _SIDES)
    return bool(re.fullmatch(_HEADINGS[role], name))


def _sides_of(table: Table, pair: Sequence[int], strike: int | None) -> list[str] | None:
    """Return the side of each of two columns, from their labels or else from their standing around the strikes."""
    named = [{_SIDES[word] for word in table.labels[column].split() if word in _SIDES} for column in pair]
    if named in ([{"call"}, {"put"}], [{"put"}, {"call"}]):
        return [each.pop() for each in named]
    if strike is None or len(pair) != 2 or not pair[0] < strike < pair[1]:
        return None
    # Calls are on the left by custom, unless the prices there rise with the strike.
    for column in (column for column in range(strike) if re.match(_ANY_PRICE, table.names[column])):
        rows = zip(table.column(strike), table.column(column), strict=True)
        numbers = np.array([[cell.number() for cell in row] for row in rows if all(cell.is_number for cell in row)])
        if len(numbers) > 1 and np.sign(np.diff(numbers, axis=0)).prod(axis=1).sum() > 0:
            return ["put", "call"]
    return ["call", "put"]


def _columns(table: Table, given: dict[str, str | int]) -> dict[str, int]:
    """Return the column for each role. Where each side has its own, the roles are such as "call volatility"."""
    if unknown := set(given) - set(_HEADINGS):
        raise ValueError(f"columns must name some of {listed(_HEADINGS)}, got {listed(unknown)}")
    columns = {role: table.named(place, f"columns[{role!r}]") for role, place in given.items()}
    for role in (role for role in _HEADINGS if role not in given):
        matches = [i for i, name in enumerate(table.names) if _has_role(name, role) and i not in columns.values()]
        exact = [i for i in matches if re.fullmatch(_HEADINGS[role], table.names[i])]
        if role in ("price", "volatility") and (sides := _sides_of(table, matches, columns.get("strike"))):
            for side, column in zip(sides, matches, strict=True):
                columns.setdefault(side if role == "price" else f"{side} volatility", column)
        elif len(exact) > 1:
            raise ValueError(f"{table.sheet.title} has more than one column for the {role}; choose in columns=")
        elif exact:
            columns[role] = exact[0]
    if "expiry" not in columns:
        raise ValueError(f"{table.sheet.title} has no column of expiries; name it with columns={{'expiry': heading}}")
    if given.keys() & {"call", "put", "price"}:
        return {role: column for role, column in columns.items() if not role.endswith(" volatility")}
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
    if cell.text.lower() not in _SIDES:
        raise cell.expected("call or put")
    return _SIDES[cell.text.lower()]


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
        quotes += [Quote(expiry, strike, "", cell) for expiry, cell in zip(expiries, cells, strict=True)]
    return quotes, relative


def _list(table: Table, expiries: list[float], columns: dict[str, int]) -> tuple[list[Quote], bool]:
    """Return the quotes of a list, and whether its strikes are shares of the spot. Volatilities go before prices."""
    relative = "strike" not in columns
    cells = table.column(columns["moneyness" if relative else "strike"])
    relative |= any(cell.unit for cell in cells)
    strikes = _shares(cells) if relative else [_positive(cell, "strike") for cell in cells]
    types = table.column(columns["type"]) if "type" in columns else []
    if "volatility" in columns:
        sides = [_SIDES.get(cell.text.lower(), "") for cell in types] or [""] * len(cells)
        quoted = [(sides, table.column(columns["volatility"]))]
    else:
        roles = {side: f"{side} volatility" if "call volatility" in columns else side for side in ("call", "put")}
        quoted = [([side] * len(cells), table.column(columns[role])) for side, role in roles.items() if role in columns]
    if not quoted and types and "price" in columns:
        quoted = [(list(map(_side, types)), table.column(columns["price"]))]
    if not quoted:
        raise ValueError(
            f"{table.sheet.title} needs a column of volatilities, of calls or puts, or of types and prices; name "
            f"them in columns=. Its headings are {listed(table.headings, most=30)}"
        )
    rows = (zip(expiries, strikes, sides, values, strict=True) for sides, values in quoted)
    return [Quote(*row) for each in rows for row in each], relative


def _is_missing(quote: Quote) -> bool:
    """Return whether a cell has no quote: a blank is none, and nor is 0."""
    return quote.cell.missing or quote.cell.is_error or quote.cell.number(small=True) == 0


def _checked(quotes: Sequence[Quote], title: str) -> list[Quote]:
    """Return the quotes in order, unless any is repeated."""
    seen: dict[object, Quote] = {}
    for quote in quotes:
        if (first := seen.setdefault(quote[:3], quote)) is not quote:
            raise quote.cell.error(f"this option is also in row {first.cell.row}; choose rows with where=")
    if not 1 <= len(seen) <= MOST_OPTIONS:
        raise ValueError(f"{title} must have 1 to {MOST_OPTIONS:,} quotes, got {len(seen):,}")
    return sorted(seen.values(), key=lambda quote: quote[:3])


class Quoted(NamedTuple):
    """What a table of options holds.

    Attributes:
        left_out: The cells that give no quote, each with the reason.
        has_prices: Whether the quotes are prices, and not volatilities.
        relative: Whether the strikes are shares of the spot price.
        forwards: By expiry, those that the table states.
        labels: The words that may name the unit of volatilities.
    """

    title: str
    quotes: list[Quote]
    left_out: list[tuple[Cell, str]]
    has_prices: bool
    relative: bool
    forwards: dict[float, float]
    labels: list[str]


def quoted_in(
    sheets: Sequence[Worksheet], given: dict[str, str | int], today: object, day_first: bool | None
) -> Quoted:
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
    left_out = [(quote.cell, "there is no quote") for quote in quotes if _is_missing(quote)]
    for column in () if is_list else table.numeric():
        if column not in columns.values() and not table.header[column].is_number:
            left_out.append((table.header[column], "this column is not headed by a strike"))
    volatility = columns.get("volatility", columns.get("call volatility"))
    return Quoted(
        title=table.sheet.title,
        quotes=_checked([quote for quote in quotes if not _is_missing(quote)], table.sheet.title),
        left_out=left_out,
        has_prices=is_list and volatility is None,
        relative=relative,
        forwards=forwards,
        labels=[table.labels[columns["expiry"] if volatility is None else volatility], table.title],
    )
