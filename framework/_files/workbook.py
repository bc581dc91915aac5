"""A worksheet as its owner sees it, in either of Excel's formats.

A cell with no real value must never pass for an empty one, which would take a default. So an error holds its
name as text, a formula that was never calculated holds `UNCALCULATED`, and a merged cell holds the value shown.
"""

import contextlib
import datetime
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

from framework._files.cells import Rows, Value
from framework._files.spelling import readings

UNCALCULATED = "a formula with no saved value; open and save the workbook"
_PIECE = re.compile(r'(0)|"([^"]*)"|\\(.)|([- /])')


class CellRange(NamedTuple):
    """A rectangle of cells. Rows and columns count from 1, and both ends are in it."""

    top: int
    left: int
    bottom: int
    right: int


class Workbook(Protocol):
    """Worksheets by name, each unpacked when it is asked for."""

    names: list[str]
    counts_from_1904: bool

    def rows(self, name: str) -> Rows:
        """Return the rows of a worksheet that are not empty."""


@contextlib.contextmanager
def readable(title: str, *faults: type[BaseException]) -> Iterator[None]:
    """Turn what a parser raises for a damaged file into an error that says what to do."""
    try:
        yield
    except faults as error:
        raise ValueError(
            f"{title} is not a readable Excel workbook ({error}); save it as xlsx or CSV, without a password"
        ) from None


def _plain(value: Any) -> Value:
    if type(value) is float or type(value) is bool:
        return value
    if isinstance(value, datetime.date):
        return datetime.date(value.year, value.month, value.day)
    return float(value) if isinstance(value, int) else str(value).strip()


def _is_number(value: Value) -> bool:
    return not isinstance(value, str) or bool(readings(value)[0])


def _fill(row: list[Value], block: CellRange, value: Value) -> None:
    row.extend([""] * (block.right - len(row)))
    row[block.left - 1 : block.right] = [value] * (block.right + 1 - block.left)


def is_for_codes(number_format: str) -> bool:
    """Return whether a number format pads with zeros, as `0000000` and `"A-"0000` do for policy numbers."""
    zeros = sum(bool(zero) for zero, *_ in _PIECE.findall(number_format))
    return not _PIECE.sub("", number_format) and zeros > (1 if set(number_format) == {"0"} else 2)


def _as_code(number: int, number_format: str) -> str:
    """Return a number as such a format shows it. The first zero takes any digits that the others have no room for."""
    pieces = _PIECE.findall(number_format)
    zeros = sum(bool(zero) for zero, *_ in pieces)
    text = str(number).zfill(zeros)
    digits = iter([text[: len(text) - zeros + 1], *text[len(text) - zeros + 1 :]])
    return "".join(next(digits) if zero else "".join(literal) for zero, *literal in pieces).strip()


def laid_out(
    grid: Iterable[Sequence[Any]],
    faults: Iterable[tuple[CellRange, str]],
    merged: Iterable[CellRange],
    codes: Mapping[tuple[int, int], str],
) -> Rows:
    """Return the rows that are not empty, with the faults written in and the merged cells filled.

    `codes` gives, by row and column, the number formats that are for codes.
    """
    rows = {number: list(map(_plain, row)) for number, row in enumerate(grid, 1) if row.count("") < len(row)}
    for (number, column), number_format in codes.items():
        for value in rows.get(number, [])[column - 1 : column]:
            if type(value) is float and value.is_integer() and value >= 0:
                rows[number][column - 1] = _as_code(int(value), number_format)
    for block, shown in faults:
        for number in range(block.top, block.bottom + 1):
            _fill(rows.setdefault(number, []), block, shown)
    of_data: dict[int, bool] = {}
    for block in merged:
        first = rows.get(block.top, [])[block.left - 1 : block.left]
        if not first or first[0] == "":
            continue
        for number in filter(rows.__contains__, range(block.top, block.bottom + 1)):
            if number not in of_data:
                of_data[number] = any(map(_is_number, rows[number]))
            # Titles and headings stay as they are: repeated, they would pass for a header of their own.
            if of_data[number] or _is_number(first[0]):
                _fill(rows[number], block, first[0])
    return [(number, row) for number, row in sorted(rows.items()) if row.count("") < len(row)]
