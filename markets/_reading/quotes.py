"""Values by maturity, from a table that runs down the rows or has a row for each date."""

import datetime
import re
from collections.abc import Sequence
from typing import NamedTuple

from framework._files import (
    PER_YEAR,
    Cell,
    Sheet,
    Table,
    choose,
    find_series,
    is_date,
    is_value,
    read_dates,
    tenor_in,
    words,
)

LONGEST = 200
_SPANS = {
    "y": "years?|yrs?|y|jahre|jaren|annees|ans",
    "m": "months?|mths?|mos?|m|monate|maanden|mois",
    "w": "weeks?|wks?",
    "d": "days?|d|tage|dagen|jours",
}
_UNIT = rf"(in )?({'|'.join(_SPANS.values())})"
_MATURITY = "maturit(y|ies|e)|tenors?|terms?|time|t|laufzeit|looptijd"
_TERM = rf"(time to )?({_MATURITY})( to maturity)?( {_UNIT})?|{_UNIT}"
_DATE = r"((maturity|end|payment|pillar) )?dates?|datum"
_AS_OF = r"((valuation|curve|reference|trade|as of) )?date|as ?of|datum"
_OTHER_KEYS = rf"{_TERM}|{_DATE}|{_AS_OF}|id|index|row|no|nr"
_NOT_SPOT = r"\b(forwards?|fwds?|spreads?|volatility|vols?|inflation|shocks?|q ?x)\b"
VALUES = {
    "zero_rate": r"\b(zeros?|spot|zc)\b",
    "par_rate": r"\b(par|swaps?|ois|irs)\b",
    "discount_factor": r"\b(discount(?! (rates?|curve))|dfs?|factors?|prices?)\b",
}


class Quotes(NamedTuple):
    """A curve as a file gives it. `labels` are the `words` that describe the values, the nearest first."""

    times: list[float]
    keys: list[Cell]
    cells: list[Cell]
    labels: list[str]


def find_curve(sheet: Sheet) -> Table | None:
    """Return the table of a sheet that may hold a curve."""
    table = find_series(sheet, _TERM, _DATE)
    if table and table.key and len(maturity_columns(table)) > 1 and table.matching(_AS_OF):
        return find_series(sheet, _AS_OF)
    return table


def maturity_columns(table: Table) -> list[int]:
    """Return the columns that are headed by a maturity."""
    cells = enumerate(table.header)
    return [i for i, cell in cells if i != table.key and is_value(cell) and not is_date(cell.value)]


def heading_cells(table: Table) -> Sequence[Cell]:
    """Return the header of a table with a column for each maturity, or raise if one is mistyped."""
    for column in sorted(set(table.numeric()) - set(maturity_columns(table))):
        raise table.header[column].expected("a maturity")
    return table.header


def per_year(label: str) -> float:
    """Return how many of the units that some `words` name make a year."""
    return next((PER_YEAR[unit] for unit, names in _SPANS.items() if re.search(rf"\b({names})\b", label)), 1)


def sideways(sheet: Sheet) -> Quotes | None:
    """Return a curve that is a row of maturities above a row of values, if the sheet ends with one."""
    if len(sheet) < 2:
        return None
    keys, cells = ([cell for cell in sheet.row(index) if not cell.blank] for index in (-2, -1))
    labels = ["", ""]
    if re.fullmatch(_TERM, words(keys[0].text)) and not is_value(cells[0]):
        labels = [words(row.pop(0).text) for row in (keys, cells)]
    if len(keys) < 2 or not all(tenor_in(key.text) or (labels[0] and key.is_number) for key in keys):
        return None
    if [key.column for key in keys] != [cell.column for cell in cells]:
        return None
    times = [key.tenor(per_year(labels[0])) for key in keys]
    return Quotes(times, keys, cells, [labels[1], sheet.text(len(sheet) - 2)])


def _on_date(table: Table, column: int, date: datetime.date | None, day_first: bool | None) -> Table:
    """Return the rows of one date."""
    dates = read_dates(table.column(column), day_first)
    chosen = choose({each: each for each in sorted(dates)}, date, "date", table.sheet.title)
    return table.keep(each == chosen for each in dates)


def across(table: Table, date: datetime.date | None, day_first: bool | None) -> Quotes:
    """Return one date's row of a table with a column for each maturity. Empty cells are not quoted."""
    columns, headings = maturity_columns(table), heading_cells(table)
    table = _on_date(table, table.key, date, day_first)
    row = table.row(len(table) - 1)
    if len(table) > 1:
        raise row[table.key].error(f"the date is repeated; it is also in row {table.row(0)[0].row}")
    quoted = [column for column in columns if row[column].text.lower() not in ("", "n/a", "na", "nd")]
    if not quoted:
        raise row[table.key].error("there are no rates for this date, perhaps a holiday; give another date=")
    keys = [headings[column] for column in quoted]
    corner = table.labels[table.key]
    labels = [f"{corner} {table.labels[quoted[0]]}", table.title]
    return Quotes([key.tenor(per_year(corner)) for key in keys], keys, [row[i] for i in quoted], labels)


def _value_column(table: Table, values: str | None, currency: str | None, column: str | int | None) -> int:
    if column is not None:
        return table.pick([], column)
    columns = [i for i in table.numeric() if i not in table.matching(_OTHER_KEYS)]
    if currency is not None:
        options = {table.headings[i] or i + 1: i for i in columns}
        named = [i for i in columns if currency.lower() in table.labels[i].split()]
        titled = currency.lower() in table.title.split()
        columns = named or (columns if titled else [choose(options, currency, "currency", table.sheet.title)])
    if values is None:
        spot = [i for i in columns if not re.search(_NOT_SPOT, table.labels[i])]
        if columns and not spot:
            raise table.column(columns[0])[0].error(
                "the heading is not of zero rates, par rates or discount factors; if the values are, say "
                "which with values="
            )
        columns = spot
    kinds = [values] if values else []
    for pattern in [*(VALUES[kind] for kind in kinds), "|".join([*VALUES.values(), r"\b(rates?|yields?)\b"])]:
        if named := [i for i in columns if re.search(pattern, table.labels[i])]:
            return table.pick(named, None)
    return table.pick(columns, None)


def _years_to(
    keys: Sequence[Cell], cells: Sequence[Cell], date: datetime.date | None, day_first: bool | None
) -> list[float]:
    """Return years of 365 days to each date, from `date` or from a first date whose value is 1."""
    dates = read_dates(keys, day_first)
    first = cells[dates.index(min(dates))]
    if date is None and first.number(small=True) != 1:
        raise keys[0].error("the maturities are dates; give the valuation date as date=")
    return [(each - (date or min(dates))).days / 365 for each in dates]


def down(
    table: Table,
    *,
    values: str | None,
    currency: str | None,
    column: str | int | None,
    date: datetime.date | None,
    day_first: bool | None,
) -> Quotes:
    """Return a column of a table with a row for each maturity."""
    if coded := table.matching("currency|ccy"):
        codes = [cell.text for cell in table.column(coded[0])]
        chosen = choose({code: code for code in codes}, currency, "currency", table.sheet.title)
        table, currency = table.keep(code == chosen for code in codes), None
    for dated in table.matching(_AS_OF)[:1]:
        # A different date in each row is the maturity over again; the same date in several is a curve's.
        if len({cell.value for cell in table.column(dated)}) < len(table):
            table = _on_date(table, dated, date, day_first)
            date = read_dates(table.column(dated)[:1], day_first)[0] if date is None else date
    index = _value_column(table, values, currency, column)
    keys, cells = table.column(table.key), table.column(index)
    steps = per_year(table.labels[table.key])
    if is_date(keys[-1].value) and is_date(keys[0].value) and (steps == 1 or not keys[0].is_number):
        times = _years_to(keys, cells, date, day_first)
    else:
        times = [key.tenor(steps) for key in keys]
    return Quotes(times, keys, cells, [table.labels[index], table.title])


def in_order(quotes: Quotes) -> Quotes:
    """Return the quotes by maturity, or raise at one that is out of range or repeated."""
    order = sorted(range(len(quotes.times)), key=quotes.times.__getitem__)
    for before, index in zip([None, *order], order, strict=False):
        key, time = quotes.keys[index], quotes.times[index]
        if not 0 <= time <= LONGEST:
            raise key.error(
                f"{key.text} is {time:g} years from the valuation date, and must be 0 to {LONGEST}. For "
                "months or days, put that word in the heading"
            )
        if before is not None and time - quotes.times[before] < 1e-6:
            raise key.error(f"the maturity {key.text} is repeated; it is also in row {quotes.keys[before].row}")
    times, keys, cells, labels = quotes
    return Quotes([times[i] for i in order], [keys[i] for i in order], [cells[i] for i in order], labels)
