"""The table of values that runs along a key, such as age or maturity, above any notes and totals."""

import contextlib
import numbers
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import attrs

from framework._files.cells import Cell
from framework._files.dates import is_date
from framework._files.folds import unfolded
from framework._files.sheets import Worksheet
from framework._files.spelling import code_in, span_in, tenor_in, words
from framework._files.tables import MOST_TITLE_ROWS, NoSuchColumn, Table, table_at

_TOTAL = re.compile(r"(grand |sub ?)?(totals?|totaal|sum|summe|average|mean)\b")
_MOST_UNIT_ROWS = 3


class _Start(NamedTuple):
    header: int | None
    first: int
    key: int


def is_value(cell: Cell) -> bool:
    """Return whether a cell holds a number, a tenor, a date or a range of ages such as 110+."""
    return cell.is_number or bool(span_in(cell.text) or tenor_in(cell.text) or is_date(cell.value))


def _is_total(sheet: Worksheet, index: int) -> bool:
    return any(_TOTAL.match(words(cell.text)) for cell in sheet.row(index) if isinstance(cell.value, str))


def _under_heading(top: list[list[Cell]], keys: Sequence[str], starts: Callable[[int, int], bool]) -> _Start | None:
    """Return the first row of data that has a heading for its key above it. The nearest such is the header."""
    names = [[words(cell.text) if isinstance(cell.value, str) else "" for cell in cells] for cells in top]
    for first in range(len(top)):
        for header in range(first - 1, -1, -1)[: _MOST_UNIT_ROWS + 1]:
            for pattern in keys:
                for column, name in enumerate(names[header]):
                    if re.fullmatch(pattern, name) and starts(first, column):
                        return _Start(header, first, column)
    return None


def _by_position(top: list[list[Cell]], key: int | None, starts: Callable[[int, int], bool]) -> _Start | None:
    """Return the first row of data, whose key is in a given column or else is its first cell."""
    for first, cells in enumerate(top):
        filled = [cell for cell in cells if not cell.blank]
        column = filled[0].column - 1 if key is None and filled else key or 0
        if len(filled) > 1 and starts(first, column):
            if key is None and first + 1 < len(top) and any(starts(first + 1, left) for left in range(column)):
                continue  # A grid's header, with an empty corner.
            has_header = first > 0 and len(top[first - 1]) > max(column + (key is None), 1)
            return _Start(first - 1 if has_header else None, first, column)
    return None


def _start(sheet: Worksheet, keys: Sequence[str], named: str | int | None) -> _Start | None:
    top = [sheet.row(index)[:500] for index in range(min(len(sheet), MOST_TITLE_ROWS))]

    def has_value(index: int, column: int) -> bool:
        return is_value(sheet.cell(index, column))

    def has_code(index: int, column: int) -> bool:
        return bool(code_in(sheet.cell(index, column).text)) and sheet.has_numbers(index)

    if named is None:
        return _under_heading(top, keys, has_value) or _by_position(top, None, has_value)
    if isinstance(named, numbers.Integral):
        if named < 1:
            raise ValueError(f"the position of a column counts from 1, got {named}")
        return _by_position(top, int(named) - 1, has_value) or _by_position(top, int(named) - 1, has_code)
    return _under_heading(top, [re.escape(words(named))], lambda *cell: has_value(*cell) or sheet.has_numbers(cell[0]))


def _is_spoiled(sheet: Worksheet, index: int, key: int) -> bool:
    """Return whether what passes for a header or a title is a row of data with its key or its value amiss."""
    start, others = sheet.cell(index, key), sheet.row(index)[key + 1 :]
    if not others:
        return bool(tenor_in(start.text)) or (start.is_number and start.number(small=True) < 200)
    fractions = any(cell.is_number and not cell.number(small=True).is_integer() for cell in others)
    return fractions and (len(others) == 1 or bool(re.search("[0-9]", start.text)))


def _counts_rows(table: Table) -> bool:
    """Return whether the key may only number the rows, and the next column could be a key with values after it."""
    if len(table) < 2 or len(table.headings) < table.key + 3:
        return False
    counts, rivals = ([table.sheet.cell(i, table.key + step) for i in table.body] for step in (0, 1))
    if table.key < table.sheet.unnamed_index:
        return all(map(is_value, rivals)) and not all(cell.is_number and cell.number() < 1 for cell in rivals)
    counted = any([cell.text for cell in counts] == [str(start + i) for i in range(len(table))] for start in (0, 1))
    whole = [int(cell.text) for cell in rivals if cell.text.isdecimal() and len(cell.text) < 4]
    return counted and len(whole) == len(table) and whole == sorted(set(whole))


def _other_keys(table: Table) -> list[int]:
    """Return the columns that are headed as the key is, but differ from it. pandas numbers such headings."""
    name = table.names[table.key]
    twins = table.matching(rf"{re.escape(name)}( [1-9])?") if name else []
    keys = [cell.value for cell in table.column(table.key)] if twins else []
    return [twin for twin in twins if [cell.value for cell in table.column(twin)] != keys]


def _beside(table: Table, column: str | int | None, argument: str) -> Table:
    """Return the one of several tables side by side that has a column: that of the nearest key to its left."""
    if not (others := _other_keys(table)):
        return table
    if column is None or min(table.numeric(), default=0) < table.key:
        raise table.column(others[0])[0].error(
            f"this column differs from column {table.key + 1}, so tables may stand side by side; name the values "
            f"with column= and their key with {argument}=, by heading or by position from 1. That reads "
            "one of them, so if they are parts of one table, put those one below another"
        )
    values = table.pick([], column)
    return attrs.evolve(table, key=max(key for key in (table.key, *others) if key < values))


def _whole(sheet: Worksheet, header: int | None, body: range, key: int, column: str | int | None) -> Table:
    """Return a table, unfolded if it is folded, unless `column` asks for a later block of it alone."""
    if header is not None and (long := unfolded(sheet, header, body, key)):
        with contextlib.suppress(NoSuchColumn):
            table = table_at(long, header, range(body.start, len(long)), key)
            if column is None or table.names[table.named(column, "column")]:
                return table
    return table_at(sheet, header, body, key)


def find_series(
    sheet: Worksheet, *keys: str, named: str | int | None = None, argument: str = "key", column: str | int | None = None
) -> Table | None:
    """Return the table of values that runs along a key such as age or maturity.

    Unit rows under the header, and notes and totals under the data, are left out. Any other row stays in, so
    that a mistyped key is an error and not a row lost.

    Args:
        sheet: Where to look.
        keys: Regular expressions for the key's name, the earliest for preference. Failing them it comes first.
        named: The key's heading or its position from 1, if the user gives it.
        argument: The argument with which a user does so.
        column: The column of values, if the user gives it.
    """
    found = _start(sheet, keys, named)
    if found is None:
        return None
    header, first, key = found
    while header is not None and first - 1 > header and sheet.has_numbers(first - 1):
        first -= 1
    if first and header in (None, first - 1) and _is_spoiled(sheet, first - 1, key):
        first, header = first - 1, None
    last = len(sheet) - 1
    while last > first and not is_value(sheet.cell(last, key)):
        if sheet.has_numbers(last) and not _is_total(sheet, last):
            break
        last -= 1
    table = _whole(sheet, header, range(first, last + 1), key, column)
    if named is None:
        if not any(re.fullmatch(pattern, table.names[key]) for pattern in keys) and _counts_rows(table):
            raise table.column(key)[0].error(
                f"this column may only number the rows; give {argument}={table.called(key + 1)!r} if it does, or "
                f"{argument}={key + 1} if not"
            )
        table = _beside(table, column, argument)
    if column is None or not any(cell.blank for cell in table.column(table.key)):
        return table
    # Rows that are empty here belong to a longer table beside this one.
    pairs = zip(table.column(table.key), table.column(table.pick([], column)), strict=True)
    return table.keep(not (key_cell.blank and value_cell.blank) for key_cell, value_cell in pairs)
