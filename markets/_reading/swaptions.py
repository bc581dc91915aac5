"""The reader of swaption volatilities."""

import re
from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np

from framework._files import (
    SMALL_FILE,
    Cell,
    Source,
    Table,
    Unit,
    Where,
    Worksheet,
    check_option,
    find_series,
    only_table,
    read_rates,
    read_sheets,
)
from framework.building import Array
from markets._reading.maturities import Tenors, headed_tenors, maturity_columns, named_tenors, units_per_year
from markets._swaptions import HIGHEST, Swaptions

_EXPIRY = r"(option )?(expiry|expiries|expiration)\b.*|option (tenor|term|maturity)\b.*|option"
_TENOR = r"(swap |underlying )?(tenors?|terms?|length)\b.*|swap( maturity)?|underlying"
_TYPES = {"lognormal": r"\b(log ?normal|black)\b", "normal": r"(?<!log )\b(normal|bachelier)\b"}


_Entries = list[tuple[float, float, Cell]]


def _years(table: Table, column: int) -> list[float]:
    return [cell.tenor(units_per_year(table.labels[column])) for cell in table.column(column)]


def _from_list(table: Table, tenors: int, column: str | int | None) -> tuple[_Entries, str]:
    """Return each quote's expiry, tenor and cell, and the `words` that describe the cells."""
    others = table.of_values([i for i in table.numeric() if i != tenors and i not in table.matching(_TENOR)])
    index = table.pick([i for i in others if "vol" in table.labels[i]] or others, column)
    table.check_one_series(table.key, tenors, values=[index])
    entries = zip(_years(table, table.key), _years(table, tenors), table.column(index), strict=True)
    return [entry for entry in entries if entry[2].blank or not entry[2].missing], table.labels[index]


def _from_grid(table: Table, tenors: Mapping[int, float], is_named: bool) -> tuple[_Entries, str]:
    """Return the same from a grid. Unless the user has said what its rows are, their heading may."""
    table.check_one_series(table.key, values=tenors)
    keys, label = _years(table, table.key), f"{table.labels[table.key]} {table.labels[min(tenors)]}"
    entries = [
        (key, tenor, cell)
        for index, tenor in tenors.items()
        for key, cell in zip(keys, table.column(index), strict=True)
        if not cell.missing
    ]
    if re.fullmatch(_TENOR, table.names[table.key]) and not is_named:
        if "expir" not in label:
            raise table.column(table.key)[0].error(
                f"the rows may be expiries or the tenors of swaps; give expiries={table.called(table.key)!r} or "
                f"tenors={table.called(table.key)!r}"
            )
        entries = _turned(entries)
    return entries, label


def _turned(entries: _Entries) -> _Entries:
    return [(tenor, expiry, cell) for expiry, tenor, cell in entries]


def _entries(
    sheets: Sequence[Worksheet], expiries: str | int | None, tenors: str | int | Tenors | None, column: str | int | None
) -> tuple[Table, _Entries, str]:
    """Return the table, whether it is a list or a grid, with its quotes and the `words` that describe them."""

    def find(sheet: Worksheet) -> Table | None:
        return find_series(sheet, _EXPIRY, named=expiries, argument="expiries")

    table = only_table(sheets, find, "volatilities by expiry and tenor, in columns that expiries= and tenors= can name")
    if isinstance(tenors, Mapping):
        entries, label = _from_grid(table, named_tenors(table, tenors, "tenors"), is_named=True)
    else:
        named = table.matching(_TENOR) if tenors is None else [table.named(tenors, "tenors")]
        if named and named[0] != table.key:
            return table, *_from_list(table, named[0], column)
        if not maturity_columns(table) or column is not None:
            raise ValueError(
                f"{table.sheet.title} needs columns headed expiry, tenor and volatility, which expiries=, tenors= and "
                "column= can name; or else a row for each expiry and tenors={heading: years, ...}"
            )
        entries, label = _from_grid(table, headed_tenors(table, "tenors"), is_named=bool(named) or expiries is not None)
        entries = _turned(entries) if named else entries
    return table, sorted(entries, key=lambda entry: entry[:2]), label


def read_swaptions(
    path: Source,
    *,
    volatility_type: Literal["normal", "lognormal"] | None = None,
    unit: Unit | None = None,
    shift: float | None = None,
    per_year: int = 1,
    column: str | int | None = None,
    expiries: str | int | None = None,
    tenors: str | int | Tenors | None = None,
    where: Where | None = None,
    sheet: str | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
) -> Swaptions:
    """Read the volatilities of at-the-money swaptions.

    The file is a grid with a row for each expiry and a column for each tenor, in which an empty cell is not
    quoted, or a list with columns headed expiry, tenor and volatility.

    Args:
        path: The CSV, text or Excel file, or a data frame.
        volatility_type: `"normal"` or `"lognormal"`. It is not needed if the headings say which, or if all
            the quotes are below 0.03, as only normal volatilities in decimals are.
        unit: `"decimal"`, `"percent"`, `"per_mille"` or `"basis_points"`.
        shift: For shifted lognormal quotes, the shift as a decimal.
        per_year: How often the fixed legs pay.
        column: In a list, the heading of the column to read, or its position from 1.
        expiries: The same for the column of expiries.
        tenors: The same for the column of tenors; or, in a grid, the years of each column by heading.
        where: The rows to read: a value, a list of values or a test for each of some columns.
        sheet: The name of the worksheet.
        decimal: The decimal mark.
        encoding: The encoding of a text file.
    """
    check_option("volatility_type", volatility_type, HIGHEST)
    sheets = read_sheets(path, sheet=sheet, decimal=decimal, encoding=encoding, where=where, most_bytes=SMALL_FILE)
    table, entries, label = _entries(sheets, expiries, tenors, column)
    title, said = table.sheet.title, f"{label} {table.title} {table.shared_text()}"
    seen: dict[tuple[float, float], Cell] = {}
    for expiry, tenor, cell in entries:
        if not (0 < expiry <= 100 and 0 < tenor <= 100):
            raise cell.error(f"expiry and tenor must be above 0 and at most 100 years, got {expiry:g}, {tenor:g}")
        if (first := seen.setdefault((expiry, tenor), cell)) is not cell:
            raise cell.error(f"{expiry:g} into {tenor:g} years is repeated; it is also in row {first.row}")
    cells = list(seen.values())
    if not cells:
        raise ValueError(f"{title} has no volatilities")
    if shift is None and "shift" in f"{said} {' '.join(table.labels)}":
        raise ValueError(f"{title} speaks of a shift; give it as shift=")
    if volatility_type is None:
        named = [name for name, pattern in _TYPES.items() if re.search(pattern, said)]
        if len(named) != 1 and (named or max(cell.number(small=True) for cell in cells) >= 0.03):
            raise ValueError(f"{title} does not say its type; give volatility_type='normal' or 'lognormal'")
        volatility_type = "lognormal" if named == ["lognormal"] else "normal"

    def doubtful(quotes: Array) -> Array:
        return np.asarray(quotes > (0.05 if volatility_type == "normal" else 3))

    volatilities = read_rates(cells, unit, [label, table.title], doubtful)
    lowest, highest = 0.0 if volatility_type == "normal" else 0.02, HIGHEST[volatility_type]
    for volatility, cell in zip(volatilities, cells, strict=True):
        if not lowest < volatility <= highest:
            raise cell.expected(f"a {volatility_type} volatility from {lowest:g} to {highest:g} as a decimal")
    return Swaptions(
        expiries=[expiry for expiry, _ in seen],
        tenors=[tenor for _, tenor in seen],
        volatilities=volatilities.tolist(),
        volatility_type=volatility_type,
        shift=shift or 0.0,
        per_year=per_year,
    )
