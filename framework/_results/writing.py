"""Writing files so that a failure loses nothing, and a spreadsheet treats text as text."""

import contextlib
import csv
import datetime
import itertools
import math
import numbers
import os
import re
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from framework._core.extras import need

_MOST_SHEET_ROWS = 1_048_576
_MOST_SHEET_COLUMNS = 16_384
_MOST_CELL_CHARACTERS = 32_767
_MOST_CELL_DIGITS = 15
_STARTS_A_FORMULA = re.compile(r"\s*[-=+@]|[\t\r]")
# A workbook spells what XML cannot hold as _xHHHH_, and so must escape that spelling too.
_NOT_FOR_XML = re.compile(r"[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a draft to write, which takes the place of `path` only once it is whole.

    A file that was there keeps its permissions and, where we may set it, its owner. A link still leads to it.
    """
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir():
        raise ValueError(f"path must be in a folder that exists, got {os.fspath(path)!r}")
    if target.exists() and not target.is_file():
        raise ValueError(f"path must name a file, not a folder or a device, got {os.fspath(path)!r}")
    with tempfile.TemporaryDirectory(dir=target.parent) as folder:
        draft = Path(folder, target.name)
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            _copy_permissions(target, draft)
        draft.replace(target)


def _copy_permissions(old: Path, new: Path) -> None:
    if hasattr(os, "chown"):
        for owner, group in ((-1, old.stat().st_gid), (old.stat().st_uid, -1)):
            with contextlib.suppress(OSError):
                os.chown(new, owner, group)
    shutil.copystat(old, new)  # On Linux this takes access lists too.
    os.utime(new)


def write_table(path: str | os.PathLike[str], columns: Mapping[str, Sequence[Any]]) -> None:
    """Write columns as CSV or xlsx."""
    suffix = Path(path).suffix.lower()
    if suffix not in (".csv", ".xlsx"):
        raise ValueError(f"path must end in .csv or .xlsx, got {Path(path).name!r}")
    if suffix == ".xlsx":
        require_room(len(next(iter(columns.values()))) + 1, len(columns))
    rows = itertools.chain([tuple(columns)], zip(*columns.values(), strict=True))
    with replacing(path) as draft:
        (_write_csv if suffix == ".csv" else _write_xlsx)(draft, rows)


def require_room(rows: int, columns: int) -> None:
    """Refuse a table that a worksheet cannot hold."""
    if rows > _MOST_SHEET_ROWS:
        raise ValueError(f"a worksheet holds {_MOST_SHEET_ROWS:,} rows, not {rows:,}; write a .csv file")
    if columns > _MOST_SHEET_COLUMNS:
        raise ValueError(f"a worksheet holds {_MOST_SHEET_COLUMNS:,} columns, not {columns:,}; write a .csv file")


def _plain(cell: object) -> str | float | datetime.date | None:
    """Return a cell as a number, a date, text or nothing. What a spreadsheet would spoil becomes text."""
    if cell is None or isinstance(cell, bool | str):
        return cell
    if isinstance(cell, numbers.Integral):
        return int(cell) if abs(int(cell)) < 10**_MOST_CELL_DIGITS else str(cell)
    if isinstance(cell, numbers.Real):
        return None if math.isnan(cell) else float(cell)
    if isinstance(cell, datetime.date) and cell.year >= 1900 and getattr(cell, "tzinfo", None) is None:
        return cell
    return str(cell)


def _write_csv(path: Path, rows: Iterable[Sequence[object]]) -> None:
    """An apostrophe goes before text that would start a formula."""
    with path.open("w", newline="", encoding="utf-8-sig") as file:
        writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
        for row in rows:
            cells = [f"'{x}" if isinstance(x, str) and _STARTS_A_FORMULA.match(x) else x for x in map(_plain, row)]
            try:
                writer.writerow(cells)
            except UnicodeEncodeError as error:
                raise ValueError(
                    f"the row {cells!r} holds half of a character, which a CSV file cannot; "
                    "it may have been read in the wrong encoding"
                ) from error


def _write_xlsx(path: Path, rows: Iterable[Sequence[object]]) -> None:
    with new_workbook(path) as book:
        sheet = book.create_sheet("values")
        for row in rows:
            sheet.append(
                [cell if type(cell) is float and math.isfinite(cell) else new_cell(sheet, cell) for cell in row]
            )


@contextlib.contextmanager
def new_workbook(path: Path) -> Iterator[Any]:
    """Yield a workbook whose sheets take a row at a time, and save it."""
    book = need("openpyxl", "files").Workbook(write_only=True)
    try:
        yield book
    finally:
        book.save(path)  # After a failure too: it is what removes the sheets' temporary files.


def new_cell(sheet: Any, content: object) -> Any:
    """Return a worksheet's cell. Text is never taken for a formula, a number or an error."""
    from openpyxl.cell import WriteOnlyCell

    value = _plain(content)
    if isinstance(value, float) and math.isinf(value):
        value = str(value)
    if not isinstance(value, str):
        return WriteOnlyCell(sheet, value)
    text = _NOT_FOR_XML.sub(lambda odd: f"_x{ord(odd[0]):04X}_", value)
    if len(text.encode("utf-16-le")) // 2 > _MOST_CELL_CHARACTERS:
        raise ValueError(
            f"a worksheet's cell holds {_MOST_CELL_CHARACTERS:,} characters, and {value[:30]!r}... has more; "
            "write a .csv file"
        )
    cell = WriteOnlyCell(sheet, text)
    cell.data_type = "s"
    return cell
