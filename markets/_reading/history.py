"""The reader of monthly histories."""

import re

import numpy as np

from framework._files import (
    Cell,
    Source,
    Table,
    Unit,
    Where,
    Worksheet,
    code_in,
    find_header,
    listed,
    only_table,
    read_dates,
    read_rates,
    read_sheets,
)
from framework.building import Array
from markets._history import History
from markets._reading.maturities import Tenors, find_named, named_tenors

_DATES = ("month", "date", "observation date", "time period")


def _first_day(cell: Cell) -> Cell:
    month = re.fullmatch(r"(\d{4})[-/.M]?(\d\d)", cell.text)
    return cell._replace(value=f"{month[1]}-{month[2]}-01") if month else cell


def _in_order(table: Table, dates: str | int | None, day_first: bool | None) -> Array:
    """Return the places of the rows, oldest first, or raise unless there is one for each month."""
    headed = [column for column, name in enumerate(table.names) if name in _DATES]
    if dates is None and not headed:
        raise ValueError(f"{table.sheet.title} has no column 'month' or 'date'; name one with dates=")
    column = headed[0] if dates is None else table.named(dates, "dates")
    table.check_one_series(column)
    cells = table.column(column)
    days = read_dates([_first_day(cell) for cell in cells], day_first)
    months = np.array([12 * day.year + day.month for day in days])
    order = months.argsort(kind="stable")
    for place in np.flatnonzero(np.diff(months[order]) != 1)[:1]:
        before, after = days[order[place]], days[order[place + 1]]
        raise cells[order[place + 1]].error(f"the history has a gap or a repeat: {after:%Y-%m} follows {before:%Y-%m}")
    return order


def _series(table: Table, stock: str | int | None, yields: Tenors | None) -> tuple[int, dict[int, float]]:
    """Return the column of stock returns, and the tenor of each column of yields."""
    names = dict(enumerate(table.names))
    stocks = [column for column, name in names.items() if re.search(r"\b(stocks?|equity|equities|fund)\b", name)]
    codes = {column: code_in(name) for column, name in names.items() if re.search("yield|rate", name)}
    tenors = {column: code.years for column, code in codes.items() if code and code.has_unit}
    if stock is not None:
        stocks = [table.named(stock, "stock")]
    if yields is not None:
        tenors = named_tenors(table, yields, "yields")
    if len(stocks) != 1 or len(tenors) < 2:
        raise ValueError(
            f"{table.sheet.title} must have one column of stock returns and two or more of yields, with headings "
            f"such as 'stock return', 'yield 3m' and 'yield 10y', got {listed(table.headings, most=60)}; name them "
            "with stock= and yields={heading: years, ...}"
        )
    return stocks[0], tenors


def read_history(
    path: Source,
    *,
    dates: str | int | None = None,
    stock: str | int | None = None,
    yields: Tenors | None = None,
    unit: Unit | None = None,
    where: Where | None = None,
    day_first: bool | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> History:
    """Read a table with a row a month: its date, a column of stock returns, and columns of yields.

    Headings say which is which, as `month`, `stock_return_pct`, `yield_3m_pct` and `yield_10y_pct` do. The
    shortest yield is the short rate. The arguments not listed are those of `read_curve`.

    Args:
        dates: The column of months, by heading or by position from 1.
        stock: The column of stock returns.
        yields: The tenor of each column of yields, as in `{"TB3MS": "3m", "GS10": 10}`.
    """
    sheets = read_sheets(path, sheet=sheet, decimal=decimal, encoding=encoding, where=where)
    given = [name for name in (dates, stock, *(yields or ())) if name is not None]

    def find(each: Worksheet) -> Table | None:
        if len(sheets) > 1 and not any(isinstance(name, int) for name in given):
            return find_header(each, [*_DATES, *map(str, given)])  # Not any sheet with a number in it.
        return find_named(each, [*_DATES, *given])

    table = only_table(sheets, find, "months, in a column that dates= can name")
    stock_column, tenors = _series(table, stock, yields)
    order = _in_order(table, dates, day_first)

    def read(column: int) -> Array:
        labels = [table.labels[column], table.title]
        return read_rates(table.column(column), unit, labels, lambda rates: np.abs(rates) > 0.6)[order]

    short, *bonds = sorted(tenors, key=tenors.__getitem__)
    return History(
        stock_returns=read(stock_column).tolist(),
        short_yields=read(short).tolist(),
        bond_yields=np.transpose([read(column) for column in bonds]).tolist(),
        bond_tenors=[tenors[column] for column in bonds],
    )
