"""Where a table has its maturities: in a column or a header, as numbers, as tenors or inside series codes."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

from framework._files import (
    PER_YEAR,
    TIME_UNITS,
    Cell,
    SeriesCode,
    Table,
    Worksheet,
    code_in,
    find_header,
    find_records,
    is_date,
    is_value,
    tenor_in,
)

Tenors: TypeAlias = Mapping[Any, float | str]
"""For each of some columns, by heading or by position from 1, its years or a tenor such as `"6m"`."""

_UNIT = rf"(in )?({'|'.join(TIME_UNITS.values())})"
_MATURITY = "maturit(y|ies|e)|tenors?|terms?|time|t|laufzeit|looptijd"
TERM = rf"(time to )?({_MATURITY})( to maturity)?( {_UNIT})?|{_UNIT}"
_ROWS_LOOKED_AT = 200


def units_per_year(label: str) -> float:
    """Return how many of the units that some `words` name make a year."""
    return next((PER_YEAR[unit] for unit, names in TIME_UNITS.items() if re.search(rf"\b({names})\b", label)), 1)


def given_years(tenor: Any, argument: str) -> float:
    """Return a number of years, or a tenor, from an argument."""
    try:
        return (tenor_in(tenor) if isinstance(tenor, str) else None) or float(tenor)
    except (TypeError, ValueError):
        raise ValueError(f"{argument} must give years, or tenors such as '6m', got {tenor!r}") from None


def find_named(sheet: Worksheet, names: Sequence[Any]) -> Table | None:
    """Return the table that has some columns, which the user names by heading or by position."""
    headings = [name for name in names if not isinstance(name, int)]
    return find_header(sheet, list(map(str, headings))) or find_records(sheet)


def named_tenors(table: Table, tenors: Tenors, argument: str) -> dict[int, float]:
    """Return the years that the user gives for each of some columns."""
    return {table.named(name, argument): given_years(tenor, argument) for name, tenor in tenors.items()}


def maturity_columns(table: Table) -> list[int]:
    """Return the columns that are headed by a maturity."""

    def is_maturity(cell: Cell) -> bool:
        return bool(cell.is_number or tenor_in(cell.text)) and not is_date(cell.value)

    return [column for column, cell in enumerate(table.header) if column != table.key and is_maturity(cell)]


def headed_tenors(table: Table, argument: str, bare_per_year: float = 1) -> dict[int, float]:
    """Return the years in the headings of a table with a column for each maturity, or raise if one is mistyped."""
    columns = maturity_columns(table)
    for column in sorted(set(table.of_values(table.numeric())) - set(columns)):
        raise table.header[column].error(
            f"expected a maturity, got {table.headings[column]!r}; correct it, or give the columns to read as "
            f"{argument}={{heading: years, ...}}"
        )
    return {column: table.header[column].tenor(bare_per_year) for column in columns}


def families(names: Sequence[str]) -> dict[str, dict[int, float]]:
    """Return the years of the names, by place, that are alike but for a tenor, as `DGS3MO` and `DGS10` are."""
    found: dict[str, dict[int, SeriesCode]] = {}
    for place, name in enumerate(names):
        if code := code_in(name):
            found.setdefault(code.family, {})[place] = code
    kept = {}
    for family, codes in found.items():
        spelt = {names[place] for place in codes}
        numbered = [{family.replace("*", str(start + each)) for each in range(len(spelt))} for start in (0, 1)]
        if len(spelt) > 1 and spelt not in numbered:  # beta0, beta1 and beta2 are only numbered.
            kept[family] = {place: code.years for place, code in codes.items()}
    return kept


def coded_column(sheet: Worksheet) -> int | None:
    """Return the column of a long table that holds series codes with tenors in them: the shortest, if several do."""
    rows = [sheet.row(index)[:100] for index in range(0, len(sheet), len(sheet) // _ROWS_LOOKED_AT + 1)]
    columns: dict[int, list[str]] = {}
    for row in rows:
        if any(cell.is_number for cell in row):
            for column, cell in enumerate(row):
                if tenor_in(cell.text) or not is_value(cell) or cell.text[:1].isalpha():
                    columns.setdefault(column, []).append(cell.text)
    coded = [column for column, texts in columns.items() if families(texts)]
    return min(coded, key=lambda column: max(map(len, columns[column])), default=None)


def coded_years(cells: Sequence[Cell]) -> tuple[list[float], str]:
    """Return the years in a column of series codes, and their family, or raise unless they are of one."""
    codes = [code_in(cell.text) for cell in cells]
    for cell, code in zip(cells, codes, strict=True):
        if code is None:
            raise cell.error(
                f"expected a number of years or a tenor such as 6m or 10y, got {cell.text[:60]!r}. Name another "
                "column with maturities=, or leave the row out with where="
            )
    kinds = list(dict.fromkeys(code.family for code in codes if code))
    if len(kinds) > 1:
        likeliest = max(kinds, key=lambda kind: sum(code.family == kind for code in codes if code))
        raise cells[0].error(
            f"the codes are of several series ({', '.join(kinds[:12])}); take one, as with "
            f"where={{{cells[0].heading or cells[0].column!r}: {likeliest!r}}}"
        )
    return [code.years for code in codes if code], kinds[0]
