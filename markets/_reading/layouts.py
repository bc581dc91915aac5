"""The layouts of a curve: a table with a row for each maturity, or with a column for each."""

import datetime
import re
import warnings
from collections.abc import Mapping
from typing import Any

import attrs

from framework._files import (
    Table,
    Worksheet,
    choose,
    find_records,
    find_series,
    is_date,
    is_value,
    offering_where,
    read_dates,
    tenor_in,
    words,
)
from markets._reading.maturities import (
    TERM,
    coded_column,
    coded_years,
    families,
    find_named,
    given_years,
    headed_tenors,
    maturity_columns,
    named_tenors,
    units_per_year,
)
from markets._reading.quotes import KINDS, PLAIN_FORWARDS, VALUES, Quotes, counts_rows, without_missing

_DATE = r"((maturity|end|payment|pillar) )?dates?|datum"
_AS_OF = r"((valuation|curve|reference|trade|as of|obs|observation) )?date|as ?of|datum|time period"
_OTHER_KEYS = rf"({TERM})( [1-9])?|{_DATE}|{_AS_OF}|id|index|row|no|nr"
_ANY_VALUE = "|".join([*VALUES.values(), r"\b(rates?|yields?)\b"])
_NOT_SPOT = r"\b(forwards?|fwds?|spreads?|volatility|vols?|inflation|shocks?|q ?x)\b"


@attrs.frozen(kw_only=True)
class Request:
    """The arguments of `read_curve` that say which values to take."""

    values: str | None
    currency: str | None
    column: str | int | None
    maturities: Any
    date: datetime.date | None
    day_first: bool | None

    @property
    def key(self) -> str | int | None:
        """The column of maturities, if it is named."""
        return self.maturities if isinstance(self.maturities, str | int) else None

    @property
    def gives_years(self) -> bool:
        """Whether the maturities are in the argument, and not in the file."""
        return self.maturities is not None and self.key is None


def _has_dates(table: Table, column: int) -> bool:
    return is_date(table.sheet.cell(table.body[-1], column).value)


def find_curve(sheet: Worksheet, request: Request) -> Table | None:
    """Return the table of a sheet that may hold a curve."""
    if request.gives_years:
        names_columns = isinstance(request.maturities, Mapping)
        table = find_named(sheet, list(request.maturities)) if names_columns else find_records(sheet)
        return table and attrs.evolve(table, key=-1)
    table = find_series(sheet, TERM, _DATE, named=request.key, argument="maturities", column=request.column)
    if request.key is not None:
        return table
    if table and len(maturity_columns(table)) > 1:
        return find_series(sheet, _AS_OF) if table.key and table.matching(_AS_OF) else table
    is_long = (
        table and _has_dates(table, table.key) and len({cell.value for cell in table.column(table.key)}) < len(table)
    )
    if (table is None or is_long) and (coded := coded_column(sheet)) is not None:
        return find_series(sheet, named=coded + 1)
    return table


def sideways(sheet: Worksheet) -> Quotes | None:
    """Return a curve that is a row of maturities above a row of values, if the sheet ends with one."""
    if len(sheet) < 2:
        return None
    keys, cells = ([cell for cell in sheet.row(index) if not cell.blank] for index in (-2, -1))
    labels = ["", ""]
    if re.fullmatch(TERM, words(keys[0].text)) and not is_value(cells[0]):
        labels = [words(row.pop(0).text) for row in (keys, cells)]
    if len(keys) < 2 or not all(tenor_in(key.text) or (labels[0] and key.is_number) for key in keys):
        return None
    if [key.column for key in keys] != [cell.column for cell in cells]:
        return None
    times = [key.tenor(units_per_year(labels[0])) for key in keys]
    return without_missing(Quotes(times, keys, cells, [labels[1], sheet.text(len(sheet) - 2)]))


def _on_date(table: Table, column: int, request: Request) -> tuple[Table, datetime.date]:
    """Return the rows of one date, and that date."""
    with offering_where():
        dates = read_dates(table.column(column), request.day_first)
    chosen = choose({each: each for each in sorted(dates)}, request.date, "date", table.sheet.title)
    return table.keep(each == chosen for each in dates), chosen


def of_currency(table: Table, request: Request) -> tuple[Table, Request]:
    """Return the rows of the currency asked for, if a column says which they are, and what is left to ask."""
    for column in table.matching("currency|ccy"):
        codes = [cell.text for cell in table.column(column)]
        chosen = choose({code: code for code in codes}, request.currency, "currency", table.sheet.title)
        return table.keep(code == chosen for code in codes), attrs.evolve(request, currency=None)
    return table, request


def _coded_headings(table: Table, request: Request) -> tuple[dict[int, float], str] | None:
    """Return the years in headings such as `DGS10`, and their family, unless the rows are the maturities."""
    numeric = set(table.numeric())
    found = families([heading if column in numeric else "" for column, heading in enumerate(table.headings)])
    if not found or isinstance(request.column, int) or words(request.column) in table.names:
        return None
    if request.date and request.date < min(read_dates(table.column(table.key), request.day_first)):
        return None
    family = choose({each.strip("*_ .") or each: each for each in found}, request.column, "column", table.sheet.title)
    return found[family], family


def across(table: Table, request: Request) -> Quotes | None:
    """Return one row of a table that has a column for each maturity, or None if it is not such a table."""
    family, corner = "", table.labels[table.key] if table.key >= 0 else ""
    if isinstance(request.maturities, Mapping):
        tenors = named_tenors(table, request.maturities, "maturities")
        dated = [column for column in range(len(table.headings)) if column not in tenors and _has_dates(table, column)]
    elif request.maturities is not None or not _has_dates(table, table.key):
        return None
    elif len(maturity_columns(table)) > 1:
        if request.column is not None:
            raise ValueError(f"{table.sheet.title} has a row for each date; leave out column=")
        tenors, dated = headed_tenors(table, "maturities", units_per_year(corner)), [table.key]
    elif coded := _coded_headings(table, request):
        (tenors, family), dated = coded, [table.key]
    else:
        return None
    if dated and (request.date is not None or len(table) > 1):
        if request.date is not None:  # Each row is a whole curve, so one whose date is an error takes nothing away.
            table = table.keep(not cell.is_error for cell in table.column(dated[0]))
        table, _ = _on_date(table, dated[0], request)
        table.check_one_series(dated[0], values=tenors)
    elif request.date is not None:
        raise ValueError(f"{table.sheet.title} has no column of dates; leave out date=, and choose a row with where=")
    row = table.row(len(table) - 1)
    if len(table) > 1:
        problem = "the date is repeated" if dated else "there is more than one curve"
        raise row[0].error(f"{problem}; see also row {table.row(0)[0].row}. Choose one with where=")
    keys = [(table.header or row)[column] for column in tenors]
    label = f"{corner} {table.labels[min(tenors)]} {' '.join(words(cell.text) for cell in row if not is_value(cell))}"
    return without_missing(Quotes(list(tenors.values()), keys, [row[i] for i in tenors], [label, table.title], family))


def _check_agreement(table: Table, column: int, request: Request) -> None:
    """Raise if `currency=` or `values=` points to another column than `column=` does."""
    patterns = {
        "values": KINDS.get(request.values or ""),
        "currency": request.currency and rf"\b{words(request.currency)}\b",
    }
    for argument, pattern in patterns.items():
        if pattern and not re.search(pattern, table.labels[column]):
            rivals = [other for other in table.numeric() if re.search(pattern, table.labels[other])]
            if argument == "values" and not re.search("|".join(VALUES.values()), table.labels[column]):
                continue
            if rivals:
                raise table.column(column)[0].error(
                    f"{argument}={getattr(request, argument)!r} is in column {table.called(rivals[0])!r}, not in "
                    f"this one; leave out column= or {argument}="
                )


def _value_column(table: Table, request: Request) -> int:
    values, currency = request.values, request.currency
    if request.column is not None:
        column = table.pick([], request.column)
        _check_agreement(table, column, request)
        return column
    columns = table.of_values([i for i in table.numeric() if i not in table.matching(_OTHER_KEYS)])
    if request.gives_years and len(columns) > 1 and counts_rows(table.column(columns[0])):
        columns = columns[1:]
    if currency is not None:
        options = {table.headings[i] or i + 1: i for i in columns}
        named = [i for i in columns if currency.lower() in table.labels[i].split()]
        titled = currency.lower() in f"{table.title} {table.shared_text()}".split()
        columns = named or (columns if titled else [choose(options, currency, "currency", table.sheet.title)])
    if values is None:
        spot = [i for i in columns if not re.search(_NOT_SPOT, table.labels[i])]
        spot = spot or [i for i in columns if re.fullmatch(PLAIN_FORWARDS, table.labels[i])]
        if columns and not spot:
            raise table.column(columns[0])[0].error(
                "the heading is not of zero rates, par rates, forward rates or discount factors; if the values are, "
                "say which with values="
            )
        columns = spot
    for pattern in [KINDS[values], _ANY_VALUE] if values else [_ANY_VALUE]:
        if named := [i for i in columns if re.search(pattern, table.labels[i])]:
            return table.pick(named, None)
    return table.pick(columns, None)


def _years_to(table: Table, request: Request, date: datetime.date | None) -> list[float]:
    """Return years of 365 days to each date, from `date` or from a first date whose value is 1."""
    dates = read_dates(table.column(table.key), request.day_first)
    first = table.row(dates.index(min(dates)))
    if date is None:
        has_one = any(cell.is_number and cell.number(small=True) == 1 for cell in first)
        if not (has_one and first[_value_column(table, request)].number(small=True) == 1):
            raise first[table.key].error(
                "the maturities are dates; give the valuation date as date=. If instead each row is a curve, give "
                "the columns to read as maturities={heading: years, ...}"
            )
    return [(each - (date or min(dates))).days / 365 for each in dates]


def _years(table: Table, request: Request, date: datetime.date | None) -> tuple[list[float], str]:
    """Return the maturity of each row, and the family of the codes that they are inside, if they are."""
    if request.gives_years:
        times = [given_years(each, "maturities") for each in request.maturities]
        if len(times) != len(table):
            raise ValueError(f"maturities must give one for each of the {len(table)} rows, got {len(times)}")
        return times, ""
    keys, steps = table.column(table.key), units_per_year(table.labels[table.key])
    if is_date(keys[-1].value) and is_date(keys[0].value) and (steps == 1 or not keys[0].is_number):
        return _years_to(table, request, date), ""
    if any(key.is_number for key in keys) or all(tenor_in(key.text) for key in keys):
        return [key.tenor(steps) for key in keys], ""
    return coded_years(keys)


def down(table: Table, request: Request) -> Quotes:
    """Return a column of a table with a row for each maturity."""
    date = request.date
    for dated in table.matching(_AS_OF)[:1]:
        # A different date in each row is the maturity over again; the same date in several is a curve's.
        if len({cell.value for cell in table.column(dated)}) < len(table):
            table, date = _on_date(table, dated, request)
    with offering_where():
        times, family = _years(table, request, date)
    index = _value_column(table, request)
    keys = cells = table.column(index)
    if not request.gives_years:
        table.check_one_series(table.key, values=[index])
        keys = table.column(table.key)
    labels = [f"{table.labels[index]} {words(family)}".strip(), f"{table.title} {table.shared_text()}"]
    is_shared = len(table.numeric()) > 1 or bool(family)
    quotes = without_missing(Quotes(times, keys, cells, labels, family))
    gaps = [cell for cell in cells if cell.missing and cell not in quotes.cells]
    if is_shared:  # Beside other curves, one may start late or end early.
        gaps = [gap for gap in gaps if quotes.cells[0].row < gap.row < quotes.cells[-1].row]
    for gap in gaps[:1]:
        warnings.warn(f"{gap.place} has no value, so the curve leaves that maturity out", stacklevel=4)
    return quotes
