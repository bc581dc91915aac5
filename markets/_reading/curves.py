"""The reader of yield curves."""

import datetime
import re
from collections.abc import Sequence
from typing import Any, Literal

import attrs
import numpy as np

from framework._files import (
    SMALL_FILE,
    Source,
    Table,
    Unit,
    UnknownUnit,
    Where,
    Worksheet,
    as_date,
    check_option,
    choose,
    only_table,
    read_rates,
    read_sheets,
    words,
)
from framework.building import Array
from markets._curves import COMPOUNDINGS, PERIODS, Compounding, ZeroCurve, continuous
from markets._quantlib import bootstrap_curve
from markets._reading import eiopa
from markets._reading.layouts import Request, across, down, find_curve, of_currency, sideways
from markets._reading.maturities import Tenors
from markets._reading.quotes import KINDS, PLAIN_FORWARDS, VALUES, Quotes, in_order, warn_if_rows_count_from_0

_EIOPA = {"values": "zero_rate", "compounding": "annual", "unit": "decimal"}
_TREASURY = {"values": "par_rate", "compounding": "semiannual", "unit": "percent", "currency": "USD"}
_BANK_OF_ENGLAND = {"values": "zero_rate", "compounding": "continuous", "unit": "percent", "currency": "GBP"}
_TREASURY_HEADINGS = {"date", "3 mo", "6 mo", "1 yr", "2 yr", "3 yr", "5 yr", "7 yr", "10 yr"}
_COMPOUNDED = r"(continuous|semi ?annual|annual|quarterly|monthly)(?:ly)?"


def _settled(given: dict[str, Any], known: dict[str, str], title: str) -> dict[str, Any]:
    """Return the arguments with what the publisher states, or raise if they contradict it."""
    for name, value in known.items():
        if given[name] is not None and words(given[name]) != words(value):
            raise ValueError(f"{title} is published with {name}={value!r}, got {given[name]!r}; leave it out")
    return given | known


def _publisher(table: Table) -> dict[str, str]:
    if _TREASURY_HEADINGS.issubset(table.names):
        return _TREASURY
    if re.search(r"\buk\b.* spot curve", table.title):
        return _BANK_OF_ENGLAND
    return {}


def _values(quotes: Quotes, file: str, compounding: str | None) -> str:
    """Return what the headings say the values are: zero rates unless they hint at something else."""
    heading, title = quotes.labels
    # At uneven maturities, forward rates may be for a year each, or for all the time since the last.
    is_even = np.ptp(np.diff(quotes.times, prepend=0)) < 1e-6
    if re.fullmatch(PLAIN_FORWARDS, heading) and is_even and not re.search("instantaneous|inflation", title):
        return "forward_rate"
    for label in quotes.labels:
        named = [values for values, pattern in VALUES.items() if re.search(pattern, label)]
        if "zero_rate" in named and "par_rate" in named and label == heading:
            return "zero_rate"
        if len(named) == 1 and (label == heading or named == ["zero_rate"]):
            return named[0]
        if named and named != ["discount_factor"]:
            break
    hints = rf"{VALUES['par_rate']}|\b(quotes?|forwards?|fwds?|inflation|treasury|coupons?)\b"
    hint = re.search(hints, f"{heading} {title} {words(file.rpartition('.')[0])}")
    # A code could stand for anything, but no par rate is compounded continuously.
    is_coded = quotes.family and compounding != "continuous" and not re.search(r"\bsr\b", words(quotes.family))
    if hint or is_coded:
        raise quotes.cells[0].error(
            f"the file speaks of {hint[0] if hint else quotes.family!r}, so these may not be zero rates; give values="
            + " or ".join(map(repr, KINDS))
        )
    return "zero_rate"


def _compounding(quotes: Quotes, values: str, given: str | None) -> str:
    for label in quotes.labels if values != "par_rate" else ():
        found = re.findall(rf"\b{_COMPOUNDED} compound|\bcompound(?:ed|ing) {_COMPOUNDED}\b|\b(continuous)", label)
        if len(named := {"".join(groups).replace(" ", "") for groups in found}) == 1:
            stated = {"compounding": named.pop()}
            return str(_settled({"compounding": given}, stated, quotes.cells[0].origin.title)["compounding"])
    if given is not None:
        return given
    if values == "par_rate":
        problem, options = "how often the fixed leg pays", tuple(PERIODS)
    else:
        problem, options = "how its rates are compounded", COMPOUNDINGS
    raise ValueError(
        f"{quotes.cells[0].origin.title} does not say {problem}; give compounding="
        f"{' or '.join(map(repr, options))} (or values='discount_factor' if it holds those)"
    )


def _unlike_decimals(rates: Array) -> Array:
    return np.asarray((rates > 0.15) | (rates < -0.02))


def _from_discount_factors(quotes: Quotes, unit: str | None) -> ZeroCurve:
    factors = read_rates(quotes.cells, unit, quotes.labels[:1], lambda factors: factors > 2)
    for time, factor, cell in zip(quotes.times, factors, quotes.cells, strict=True):
        if not np.exp(-time) <= factor <= np.exp(0.2 * time):
            raise cell.expected(f"a discount factor for {time:g} years")
    times = np.array(quotes.times)
    return ZeroCurve(times=times[times > 0].tolist(), rates=(-np.log(factors[times > 0]) / times[times > 0]).tolist())


def _curve(quotes: Quotes, file: str, given: dict[str, Any], day_count: Any, is_named: bool) -> ZeroCurve:
    values = given["values"] or _values(quotes, file, given["compounding"])
    if day_count is not None and values != "par_rate":
        raise ValueError(f"day_count applies to par rates, and {file} is read as {values!r}; leave it out")
    if quotes.times[-1] == 0:
        raise quotes.keys[-1].expected("a maturity after the valuation date")
    if values == "discount_factor":
        return _from_discount_factors(quotes, given["unit"])
    compounding: Any = _compounding(quotes, values, given["compounding"])
    start = int(quotes.times[0] == 0)
    if start and values == "forward_rate":
        raise quotes.keys[0].error("a forward rate goes with the end of its period; give those as maturities=[...]")
    times, cells = quotes.times[start:], quotes.cells[start:]
    try:
        rates = read_rates(cells, given["unit"], quotes.labels, _unlike_decimals).tolist()
    except UnknownUnit as error:
        if given["values"] is None and not quotes.labels[0]:
            raise ValueError(f"{error}. For discount factors give values='discount_factor'") from None
        raise
    for rate, cell in zip(rates, cells, strict=True):
        if not -0.5 <= rate <= 1:
            raise cell.expected("a rate from -50% to 100% in the unit= given")
    if not is_named:
        warn_if_rows_count_from_0(quotes)
    if values == "par_rate":
        return bootstrap_curve(times=times, rates=rates, compounding=compounding, day_count=day_count or "30/360")
    if values == "forward_rate":
        periods = np.diff(times, prepend=0)
        growth = np.cumsum(periods * continuous(np.array(rates), periods, compounding))
        return ZeroCurve(times=times, rates=(growth / times).tolist())
    return ZeroCurve(times=times, rates=rates, compounding=compounding)


def _eiopa_sheet(sheets: Sequence[Worksheet], adjusted: bool) -> Worksheet | None:
    if eiopa.pick_sheet(sheets, "sw qb", adjusted=False) is not None:
        raise ValueError(
            f"{sheets[0].file} holds EIOPA's Smith-Wilson vectors, without alpha or the ultimate forward "
            "rate; give it and the workbook of term structures to read_smith_wilson"
        )
    sheet = eiopa.pick_sheet(sheets, "rfr spot", adjusted)
    return sheets[0] if len(sheets) == 1 and not adjusted and eiopa.code_row(sheets[0]) is not None else sheet


def _from_table(sheets: Sequence[Worksheet], request: Request, given: dict[str, Any]) -> tuple[Quotes, dict[str, Any]]:
    """Return the quotes, and the arguments with what their publisher states."""
    wanted = "maturities, which maturities= can name or give, and rates or discount factors beside them"
    table = only_table(sheets, lambda sheet: find_curve(sheet, request), wanted)
    table, request = of_currency(table, request)
    if (quotes := across(table, request)) is None:
        return down(table, request), given
    known = _publisher(table)
    if known is _TREASURY and request.values not in (None, "par_rate"):
        known = {}  # A user's own rates under the Treasury's headings.
    if request.currency is not None and not known and words(request.currency) not in " ".join(quotes.labels).split():
        raise ValueError(f"{table.sheet.title} has a row for each date and names no currency; leave out currency=")
    return quotes, _settled(given, known, table.sheet.title)


def read_curve(
    path: Source,
    *,
    compounding: Compounding | None = None,
    currency: str | None = None,
    date: datetime.date | str | None = None,
    volatility_adjustment: bool = False,
    values: Literal["zero_rate", "discount_factor", "par_rate", "forward_rate"] | None = None,
    unit: Unit | None = None,
    day_count: Literal["30/360", "actual/365", "actual/360"] | None = None,
    extrapolation: Literal["flat_forward", "flat_zero", "none"] = "flat_forward",
    column: str | int | None = None,
    maturities: str | int | Sequence[float | str] | Tenors | None = None,
    where: Where | None = None,
    sheet: str | None = None,
    decimal: Literal[".", ","] | None = None,
    day_first: bool | None = None,
    encoding: str | None = None,
) -> ZeroCurve:
    """Read a yield curve.

    The formats are EIOPA's term structures, US Treasury par yields, Bank of England spot curves, and any
    CSV, text or Excel table of zero, par or forward rates or discount factors against years, tenors or dates.
    Start with no options: where the file leaves something open, the error names the one to give.

    Args:
        path: The file, or a data frame.
        compounding: How zero rates are compounded, or how often par instruments pay. Publishers' files and
            discount factors need none.
        currency: Which curve of several: a currency such as `"EUR"` or, for EIOPA, a country.
        date: The valuation date. It picks one of several curves, and maturities that are dates count from
            it in years of 365 days.
        volatility_adjustment: Whether to take EIOPA's curve that includes it.
        values: What the file holds. Par rates go through `bootstrap_curve`. A forward rate holds from the maturity
            before to its own.
        unit: `"decimal"`, `"percent"`, `"per_mille"` or `"basis_points"`.
        day_count: For par rates, as for `bootstrap_curve`.
        extrapolation: What happens after the last maturity, as for `ZeroCurve`.
        column: The heading of the column to read, or its position from 1. Among columns headed by codes such as
            `SVENY01`, the start of those to read.
        maturities: The column of maturities; or the years of each row; or, where a row is a curve, the years of
            each column, as in `{"short": "3m", "long": 10}`.
        where: The rows to read: a value, a list of values or a test for each of some columns.
        sheet: The name of the worksheet.
        decimal: The decimal mark.
        day_first: Whether 01/02/2025 is in February.
        encoding: The encoding of a text file.

    Raises:
        ValueError: If the file is ambiguous or faulty. The message gives the place.
    """
    check_option("compounding", compounding, COMPOUNDINGS)
    check_option("values", values, KINDS)
    for name, flag in (("volatility_adjustment", volatility_adjustment), ("day_first", day_first)):
        check_option(name, flag, (True, False))
    given = {"values": values, "compounding": compounding, "unit": unit, "currency": currency}
    day = None if date is None else as_date("date", date)
    request = Request(
        values=values, currency=currency, column=column, maturities=maturities, date=day, day_first=day_first
    )
    sheets = read_sheets(path, sheet=sheet, decimal=decimal, encoding=encoding, where=where, most_bytes=SMALL_FILE)
    if maturities is None and (found := _eiopa_sheet(sheets, volatility_adjustment)) is not None:
        _settled(given, _EIOPA, found.file)
        if column is not None or where:
            raise ValueError(
                f"{found.file} is EIOPA's, in which currency= picks the curve; leave out column= and where="
            )
        published = eiopa.read_column(found, currency)
        curve = choose({published.date: published.curve}, day, "date", found.file)
        return attrs.evolve(curve, extrapolation=extrapolation)
    if volatility_adjustment:
        raise ValueError("volatility_adjustment chooses between the sheets of EIOPA's workbook; leave it out")
    sheets = [each for each in sheets if re.fullmatch(r"4 (\w+ )?spot curve", words(each.name))] or sheets
    is_plain = len(sheets) == 1 and not where and all(each is None for each in (column, currency, maturities))
    quotes = sideways(sheets[0]) if is_plain else None
    if quotes is None:
        quotes, given = _from_table(sheets, request, given)
    curve = _curve(in_order(quotes), sheets[0].file, given, day_count, is_named=maturities is not None)
    return attrs.evolve(curve, extrapolation=extrapolation)
