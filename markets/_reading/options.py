"""The reader of option prices and implied volatilities."""

import datetime
import re
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from framework._files import (
    SMALL_FILE,
    Cell,
    Source,
    Table,
    Unit,
    Where,
    as_date,
    find_header,
    is_date,
    listed,
    only_table,
    read_dates,
    read_rates,
    read_sheets,
)
from framework.building import Array
from markets._curves import Curve
from markets._options import HIGHEST_VOLATILITY, MOST_OPTIONS, OptionQuotes, implied_volatility

_EXPIRY = ("expiry", "expiry date", "expiration", "expiration date", "maturity", "term", "tenor")
_HEADINGS = {
    "expiry": r"(expiry|expiration|maturity|term|tenor)( date| years?| y)?",
    "strike": r"strikes?( price)?",
    "moneyness": r"(spot )?moneyness( %)?|strike %",
    "forward": r"forward( price)?",
    "call": r"calls?( price| premium)?",
    "put": r"puts?( price| premium)?",
    "type": r"(option )?type|call put|put call",
    "price": r"(option )?(price|premium)|mid",
    "volatility": r"(implied |black )?vol(atility|atilities|s)?( %| pct| percent)?|iv( %)?",
}
_NEAREST = 11  # Strikes from which parity gives the forward. Far from the money one of the two prices is stale.


class _Quote(NamedTuple):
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


def _expiries(cells: Sequence[Cell], today: object, day_first: bool | None) -> list[float]:
    if not is_date(cells[0].value):
        years = [cell.tenor() for cell in cells]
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


def _grid(table: Table, expiries: list[float], key: int) -> tuple[list[_Quote], bool]:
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
        quotes += [_Quote(expiry, strike, "volatility", cell) for expiry, cell in zip(expiries, cells, strict=True)]
    return quotes, relative


def _list(table: Table, expiries: list[float], columns: dict[str, int]) -> tuple[list[_Quote], bool]:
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
    return [_Quote(*row) for each in rows for row in each], relative


def _by_parity(quotes: Sequence[_Quote], discount: float) -> float | None:
    """Return the forward that calls and puts near the money give, if both are quoted."""
    calls, puts = ({q.strike: q.cell.number() for q in quotes if q.kind == side} for side in ("call", "put"))
    gaps = sorted((abs(calls[strike] - puts[strike]), strike) for strike in calls.keys() & puts.keys())
    forwards = [strike + (calls[strike] - puts[strike]) / discount for _, strike in gaps[:_NEAREST]]
    return float(np.median(forwards)) if forwards else None


def _from_prices(quotes: Sequence[_Quote], forward: float, discount: float) -> tuple[list[_Quote], Array]:
    """Return a quote for each strike, the one out of the money if it is there, and their implied volatilities."""
    by_strike = {}
    for quote in quotes:
        if quote.strike not in by_strike or (quote.kind == "call") == (quote.strike >= forward):
            by_strike[quote.strike] = quote
    chosen = list(by_strike.values())
    moneyness = np.array([quote.strike for quote in chosen]) / forward
    sides = np.array([1 if quote.kind == "call" else -1 for quote in chosen])
    prices = np.array([quote.cell.number() for quote in chosen]) / discount / forward
    time_values = prices - np.maximum(sides * (1 - moneyness), 0)
    volatilities = implied_volatility(np.array(chosen[0].expiry), moneyness, time_values)
    for place in np.flatnonzero(np.isnan(volatilities) | (time_values <= 0))[:1]:
        raise chosen[place].cell.error(
            f"no volatility gives this price when the forward is {forward:.6g}; correct it, or leave it out with where="
        )
    return chosen, volatilities


def _checked(quotes: Sequence[_Quote], title: str) -> list[_Quote]:
    """Return the quotes that are there: a blank is none, and nor is a price of 0."""
    seen: dict[object, _Quote] = {}
    for quote in quotes:
        if quote.cell.missing or (quote.kind != "volatility" and quote.cell.number() == 0):
            continue
        if (first := seen.setdefault(quote[:3], quote)) is not quote:
            raise quote.cell.error(f"this option is also in row {first.cell.row}; choose rows with where=")
    if not 1 <= len(seen) <= MOST_OPTIONS:
        raise ValueError(f"{title} must have 1 to {MOST_OPTIONS:,} quotes, got {len(seen):,}")
    return sorted(seen.values(), key=lambda quote: quote[:3])


def read_options(
    path: Source,
    *,
    curve: Curve,
    valuation_date: datetime.date | str | None = None,
    spot: float | None = None,
    dividend_yield: float = 0.0,
    columns: dict[str, str | int] | None = None,
    unit: Unit | None = None,
    day_first: bool | None = None,
    where: Where | None = None,
    sheet: str | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
) -> OptionQuotes:
    """Read European options on one fund or index, as prices or as implied volatilities.

    The file is a list with an expiry, a strike or a moneyness (the strike over the spot price), and then a
    volatility, a call and a put, or a type and a price. Or it is a grid of volatilities, with a row for each expiry
    and a column for each strike or percentage of the spot price.

    Each expiry's forward comes from a column headed forward, or else from put-call parity near the money, or else
    from `spot`. Where a strike has both prices, the one out of the money counts.

    Args:
        path: The CSV, text or Excel file, or a data frame.
        curve: Today's discount curve.
        valuation_date: Today, if the expiries are dates. A year is 365 days.
        spot: The price today. It is needed only where nothing else gives the forward or the strike.
        dividend_yield: What the index pays out, yearly and continuously. It goes with `spot` or with moneyness.
        columns: The heading or position of any of expiry, strike, moneyness, forward, call, put, type, price and
            volatility that the file calls something else.
        unit: That of volatilities: `"decimal"` or `"percent"`.
        day_first: Whether a date such as 03/04/2030 has its day first.
        where: Keeps the rows that have these values in these columns.
        sheet: The name of the worksheet.
        decimal: The decimal mark.
        encoding: The encoding of a text file.
    """
    if not isinstance(curve, Curve):
        raise ValueError(f"curve must be a Curve, got {type(curve).__name__}")
    if spot is not None and not 0 < spot < np.inf:
        raise ValueError(f"spot must be above 0, got {spot!r}")
    if not -0.25 <= dividend_yield <= 0.25:
        raise ValueError(f"dividend_yield must be a decimal from -0.25 to 0.25, got {dividend_yield!r}")
    given = dict(columns or {})
    sheets = read_sheets(path, sheet=sheet, decimal=decimal, encoding=encoding, where=where, most_bytes=SMALL_FILE)
    names = {*_EXPIRY, *_HEADINGS, *map(str, given.values())}
    table = only_table(sheets, lambda each: find_header(each, names), "options by expiry and strike")
    found = _columns(table, given)
    expiries = _expiries(table.column(found["expiry"]), valuation_date, day_first)
    is_list = "strike" in found or "moneyness" in found
    quotes, relative = _list(table, expiries, found) if is_list else _grid(table, expiries, found["expiry"])
    quotes = _checked(quotes, table.sheet.title)
    has_prices = quotes[0].kind != "volatility"
    if relative and spot is None and (has_prices or "forward" in found):
        raise ValueError(f"{table.sheet.title} gives strikes as shares of the spot price; give spot=")
    if relative:
        spot = spot or 1.0
        quotes = [quote._replace(strike=quote.strike * spot) for quote in quotes]
    stated: dict[float, float] = {}
    for expiry, cell in zip(expiries, table.column(found["forward"]) if "forward" in found else (), strict=False):
        if not cell.missing and stated.setdefault(expiry, _positive(cell, "forward")) != cell.number():
            raise cell.expected(f"the same forward as in this expiry's other rows, {stated[expiry]:g}")

    kept, moneyness, volatilities = [], [], []
    for expiry in sorted({quote.expiry for quote in quotes}):
        some, discount = [quote for quote in quotes if quote.expiry == expiry], float(curve.discount(expiry))
        from_spot = spot and spot * np.exp(-dividend_yield * expiry) / discount
        if not (forward := stated.get(expiry) or _by_parity(some, discount) or from_spot):
            raise some[0].cell.error("nothing gives the forward for this expiry; give spot=, and any dividend_yield=")
        if has_prices:
            some, implied = _from_prices(some, forward, discount)
            volatilities += implied.tolist()
        kept += some
        moneyness += [quote.strike / forward for quote in some]
    if not has_prices:
        labels = [table.labels[found.get("volatility", found["expiry"])], table.title]
        volatilities = read_rates([quote.cell for quote in kept], unit, labels, lambda rates: rates > 3).tolist()
    for quote, share, volatility in zip(kept, moneyness, volatilities, strict=True):
        if not 0.001 <= share <= 20:
            raise quote.cell.error(f"the strike is {share:.3g} times the forward; are they in the same units?")
        if not 0.005 <= volatility <= HIGHEST_VOLATILITY:
            raise quote.cell.error(f"this is a volatility of {volatility:.3g}, outside 0.005 to {HIGHEST_VOLATILITY:g}")
    return OptionQuotes(expiries=[quote.expiry for quote in kept], moneyness=moneyness, volatilities=volatilities)
