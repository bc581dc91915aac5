"""The reader of swaption volatilities."""

import re
from typing import Literal

import numpy as np

from framework._core.arrays import Array
from framework._files import (
    SMALL_FILE,
    Cell,
    FilePath,
    Table,
    Unit,
    check_option,
    find_series,
    only_table,
    read_rates,
    read_sheets,
)
from markets._reading.quotes import heading_cells, maturity_columns, per_year
from markets._swaptions import HIGHEST, Swaptions

_EXPIRY = r"(option )?(expiry|expiries|expiration)\b.*|option (tenor|term|maturity)\b.*|option"
_TENOR = r"(swap |underlying )?(tenors?|terms?|length)\b.*|swap( maturity)?|underlying"
_TYPES = {"lognormal": r"\b(log ?normal|black)\b", "normal": r"(?<!log )\b(normal|bachelier)\b"}


def _entries(table: Table, column: str | int | None) -> tuple[list[tuple[float, float, Cell]], str]:
    """Return each quote's expiry, tenor and cell, and the `words` that describe the cells."""
    keys = [cell.tenor(per_year(table.labels[table.key])) for cell in table.column(table.key)]
    columns = maturity_columns(table)
    if tenors := table.matching(_TENOR):
        others = [i for i in table.numeric() if i not in tenors]
        index = table.pick([i for i in others if "vol" in table.labels[i]] or others, column)
        lengths = [cell.tenor(per_year(table.labels[tenors[0]])) for cell in table.column(tenors[0])]
        return list(zip(keys, lengths, table.column(index), strict=True)), table.labels[index]
    if not columns or column is not None:
        raise ValueError(
            f"{table.sheet.title} needs columns headed expiry, tenor and volatility, or else a row for each "
            "expiry, a column for each tenor and no column="
        )
    headings, corner = heading_cells(table), table.labels[table.key]
    entries = [
        (key, headings[index].tenor(), cell)
        for index in columns
        for key, cell in zip(keys, table.column(index), strict=True)
        if not cell.blank
    ]
    if re.fullmatch(_TENOR, table.names[table.key]):
        if "expir" not in f"{corner} {table.labels[columns[0]]}":
            raise table.column(table.key)[0].error(
                "the rows may be expiries or the tenors of swaps; head them 'expiry' or 'tenor / expiry'"
            )
        entries = [(tenor, expiry, cell) for expiry, tenor, cell in entries]
    return sorted(entries, key=lambda entry: entry[:2]), f"{corner} {table.labels[columns[0]]}"


def read_swaptions(
    path: FilePath,
    *,
    volatility_type: Literal["normal", "lognormal"] | None = None,
    unit: Unit | None = None,
    shift: float | None = None,
    per_year: int = 1,
    column: str | int | None = None,
    sheet: str | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
) -> Swaptions:
    """Read the volatilities of at-the-money swaptions.

    The file is a grid with a row for each expiry and a column for each tenor, in which an empty cell is not
    quoted, or a list with columns headed expiry, tenor and volatility.

    Args:
        path: The CSV, text or Excel file.
        volatility_type: `"normal"` or `"lognormal"`. It is not needed if the headings say which, or if all
            the quotes are below 0.03, as only normal volatilities in decimals are.
        unit: `"decimal"`, `"percent"`, `"per_mille"` or `"basis_points"`.
        shift: For shifted lognormal quotes, the shift as a decimal.
        per_year: How often the fixed legs pay.
        column: In a list, the heading of the column to read, or its position from 1.
        sheet: The name of the worksheet.
        decimal: The decimal mark.
        encoding: The encoding of a text file.
    """
    check_option("volatility_type", volatility_type, HIGHEST)
    sheets = read_sheets(path, sheet=sheet, decimal=decimal, encoding=encoding, most_bytes=SMALL_FILE)
    table = only_table(sheets, lambda each: find_series(each, _EXPIRY), "volatilities by expiry and tenor")
    entries, label = _entries(table, column)
    title, said = table.sheet.title, f"{label} {table.title}"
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
