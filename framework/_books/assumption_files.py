"""A table of assumptions from a file or a data frame, long or wide."""

import math
import re
import warnings
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from framework._books.assumption_keys import Key, keys_across, keys_in, tidy
from framework._files import (
    SMALL_FILE,
    Cell,
    Source,
    Table,
    Unit,
    Where,
    Worksheet,
    find_header,
    listed,
    only_table,
    read_rates,
    read_sheets,
    words,
)
from framework._files.tables import MOST_TITLE_ROWS, table_at
from framework._payoff.assumption import Assumption

_CORNER = re.compile(r"[/\\]")  # It parts the names of the two keys, as in Age/Duration.
_POLICY_YEARS = ("policy year", "policy years", "policy yr", "pol year", "pol yr")
_LEAVING = "(lapses?|surrenders?|deaths?|mortality)"
_LEAVING_BY_THE_MONTH = re.compile(rf"\bmonthly {_LEAVING}( rates?\b|$)|\b{_LEAVING} rates? (per month|monthly)$")


def read_assumption(
    source: Source,
    *,
    by: str | Sequence[str] | Mapping[str, str | int],
    column: str | int | None = None,
    unit: Unit | None = None,
    where: Where | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Assumption:
    """Return the table in a CSV file, a workbook or a pandas data frame.

    A long table has a column for each name in `by`, and one of values. A wide table has none for one of the names,
    whose keys are the headings of the other columns. A blank value is a gap in the table.

    A column headed `policy year` gives `"duration"`, which is 0 in policy year 1. Times under a heading that speaks of
    months, quarters or days are turned into years. A key may be a range, such as `30-39` or `5+`.

    Args:
        source: A path or a data frame.
        by: What the table goes by, as in `Assumption`; or for each such name, its column's heading or position from 1.
        column: The column of values, if a long table has several.
        unit: That of the values, such as `"percent"`, if they do not show it.
        where: The rows to read: a value, a list of values or a test for each of some columns.
        sheet: The worksheet, if several hold such a table.
        decimal: `"."` or `","`, if the numbers leave it open.
        encoding: The text's encoding, if it cannot be told.
    """
    headings = _headings_of(by)
    sheets = read_sheets(source, sheet=sheet, decimal=decimal, encoding=encoding, where=where, most_bytes=SMALL_FILE)
    table = only_table(sheets, lambda each: _table_in(each, headings), f"a table by {listed(headings)}")
    down = {name: found for name in headings if (found := _column_of(table, name, headings[name])) is not None}
    across = [name for name in headings if name not in down]
    others = _other_columns(table, list(down.values()))
    if len(across) > 1 or (across and (column is not None or len(others) < 2 or not (down or len(table) == 1))):
        raise ValueError(
            f"{table.sheet.title} has no column {across[0]!r}; it has {listed(table.headings)}. Say which it is, as in "
            f"by={{{across[0]!r}: {table.called(0)!r}}}"
        )
    if not across:
        others = [table.pick([each for each in others if _has_numbers(table, each)], column)]

    keys = {
        name: keys_in(name, _CORNER.split(table.headings[place])[0], _down(table, place, down))
        for name, place in down.items()
    }
    keys |= {
        name: keys_across(name, _label_across(source, table, others), [table.header[place] for place in others])
        for name in across
    }
    cells: dict[tuple[Key, ...], Cell] = {}
    for row in range(len(table)):
        for place, cell in enumerate(map(table.row(row).__getitem__, others)):
            key = tuple(keys[name][place if name in across else row] for name in headings)
            _require_new(cell, cells.setdefault(key, cell), dict(zip(headings, key, strict=True)))
    values = dict(zip(cells, _numbers(list(cells.values()), unit, table, others), strict=True))
    found_values = dict(_gaps_after_ranges(list(values))) | {_starts(key): value for key, value in values.items()}
    if len(headings) == 1:
        return Assumption(by=next(iter(headings)), values={key: value for (key,), value in found_values.items()})
    return Assumption(by=tuple(headings), values=found_values)


def _headings_of(by: Any) -> dict[str, str | int | None]:
    """Return the heading that the user gives for each name, if any."""
    names = [by] if isinstance(by, str) else list(by) if isinstance(by, Mapping | Sequence) else []
    if not names or not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
        raise ValueError(f"by must be a name such as 'duration', or several different names, got {by!r}")
    return {name: by[name] if isinstance(by, Mapping) and by[name] != name else None for name in names}


def _table_in(sheet: Worksheet, headings: Mapping[str, str | int | None]) -> Table | None:
    """Return the table without any notes under it. If no heading is known, its header is its first full row."""
    names = [heading if isinstance(heading, str) else name for name, heading in headings.items()]
    table = find_header(sheet, names) or find_header(sheet, _POLICY_YEARS if "duration" in headings else ())
    widths = [len(sheet.row(index)) for index in range(min(len(sheet), MOST_TITLE_ROWS))]
    if table is None or len(table.sheet.row(table.body[0] - 1 if table.body else 0)) < 2:
        if max(widths, default=0) < 2 or (len(sheet.name) and table is None and _needs_a_heading(headings, sheet)):
            return None
        header = widths.index(max(widths))
        table = table_at(sheet, header, range(header + 1, len(sheet)))
    with_data = [index for index in table.body if len(sheet.row(index)) > 1 or sheet.has_numbers(index)]
    return table.keep(index <= max(with_data[-1:], default=-1) for index in table.body)


def _needs_a_heading(headings: Mapping[str, str | int | None], sheet: Worksheet) -> bool:
    """Say whether a sheet without any of the headings cannot be the one. It can if it is one row, under its keys."""
    return not any(isinstance(each, int) for each in headings.values()) and not (len(headings) == 1 and len(sheet) == 2)


def _column_of(table: Table, name: str, heading: str | int | None) -> int | None:
    if heading is not None:
        return table.named(heading, f"by[{name!r}]")
    for known in (name, *_POLICY_YEARS) if name == "duration" else (name,):
        if words(known) in table.names:
            return table.named(known, "by")
    return None


def _other_columns(table: Table, keys: Sequence[int]) -> list[int]:
    """Return the columns that may hold values: not keys, filters, row numbers or empty ones."""
    columns = [each for each in range(len(table.headings)) if each not in keys]
    filled = [each for each in columns if table.headings[each] or not all(cell.blank for cell in table.column(each))]
    return table.of_values([each for each in filled if table.headings[each] or each > min(keys, default=0)])


def _has_numbers(table: Table, column: int) -> bool:
    return any(cell.is_number for cell in table.column(column))


def _down(table: Table, column: int, keys: Mapping[str, int]) -> list[Cell]:
    """Return a column of keys. One that is left of another runs on through blanks, as merged cells do."""
    cells = table.column(column)
    for row in range(1, len(cells)) if column < max(keys.values()) else ():
        cells[row] = cells[row - 1] if cells[row].blank else cells[row]
    return cells


def _label_across(source: Any, table: Table, columns: Sequence[int]) -> str:
    """Return what a wide table calls the keys along its top: over them, in its corner, or as a frame's columns."""
    above = table.labels[columns[0]].removesuffix(table.names[columns[0]])
    corner = _CORNER.split(table.headings[max(columns[0] - 1, 0)])[1:]
    return " ".join([above, *corner, str(getattr(getattr(source, "columns", None), "name", None) or "")])


def _starts(key: Sequence[Key]) -> tuple[Hashable, ...]:
    return tuple(each.start for each in key)


def _require_new(cell: Cell, first: Cell, key: Mapping[str, Key]) -> None:
    if first is not cell:
        place = ", ".join(f"{name}={each.start!r}" for name, each in key.items())
        raise cell.error(
            f"{place} is repeated; it is also in row {first.row}. If the table goes by more than that, add the name to "
            "by=, or take some rows with where="
        )


def _numbers(cells: Sequence[Cell], unit: Unit | None, table: Table, columns: Sequence[int]) -> list[float | None]:
    given = [cell for cell in cells if not cell.missing]
    labels = [" ".join(table.labels[column] for column in columns), table.title]
    if _LEAVING_BY_THE_MONTH.search(words(labels[0])):
        warnings.warn(
            f"{table.sheet.title} has monthly rates of leaving, and period.leave takes a yearly chance. Give it "
            "1 - (1 - rate) ** 12",
            stacklevel=3,
        )
    rates = read_rates(given, unit, labels, np.zeros_like).tolist()
    are_rates = unit not in (None, "decimal") or any(cell.unit for cell in given)
    numbers = iter(rates if are_rates else [cell.number() for cell in given])
    return [None if cell.missing else next(numbers) for cell in cells]


def _gaps_after_ranges(keys: Sequence[tuple[Key, ...]]) -> Iterator[tuple[tuple[Hashable, ...], None]]:
    """Yield a gap wherever a range ends and no other key has begun."""
    for place in range(len(keys[0])):
        for key in (each for each in keys if each[place].end < math.inf):
            before, own, after = _starts(key[:place]), key[place], _starts(key[place + 1 :])
            rivals: list[Any] = [each[place].start for each in keys if _starts(each[:place]) == before]
            if not any(isinstance(start, int | float) and own.start < start <= own.end for start in rivals):
                yield (*before, tidy(own.end), *after), None
