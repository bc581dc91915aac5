"""A file as sheets of cells, whatever it was saved as."""

import functools
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import attrs

from framework._files import text
from framework._files.cells import Cell, Origin, Rows, check_span
from framework._files.choices import check_option, choose
from framework._files.frames import frame_rows, is_frame
from framework._files.spelling import words
from framework._files.where import Where
from framework._files.workbook import Workbook
from framework._files.xls import OLD_EXCEL, Xls
from framework._files.xlsx import ZIP, Xlsx

FilePath: TypeAlias = str | os.PathLike[str]

Source: TypeAlias = str | os.PathLike[str] | Any  # A path or a data frame.
"""The path of a file, or a pandas data frame."""

LARGE_FILE = 250_000_000
"""The limit in bytes on a file of records. A workbook may unpack to 4 times a limit, and a sheet may have
a cell for each 8 bytes of it."""

SMALL_FILE = 64_000_000
"""The limit in bytes on a file of rates."""


@attrs.frozen(kw_only=True, eq=False, repr=False)
class Worksheet:
    """A worksheet, a text file or a data frame. Rows are indexed from 0 with the empty ones left out.

    Attributes:
        name: The worksheet's name, or else "".
        file: The file's name.
        separator: What separates the fields of a text file: a space if they are aligned.
        where: The filter on the rows of any table that is found in it.
        unnamed_index: How many of the first columns are a data frame's index, and have no name.
        shifts: For a row that was moved, how many columns further right it stands in the file.
    """

    name: str = ""
    file: str
    separator: str | None = None
    decimal: str | None
    where: Where
    load: Callable[[], Rows]
    counts_from_1904: bool = False
    unnamed_index: int = 0
    shifts: Mapping[int, int] = attrs.Factory(dict)

    @property
    def title(self) -> str:
        """What messages call the sheet."""
        return f"{self.file}, sheet {self.name!r}" if self.name else self.file

    @functools.cached_property
    def origin(self) -> Origin:
        in_workbook = bool(self.name)
        usual = "." if self.separator in (",", " ", None) and not in_workbook else None
        return Origin(self.title, self.load(), in_workbook, self.decimal, usual, self.counts_from_1904)

    def __len__(self) -> int:
        return len(self.origin.rows)

    def cell(self, index: int, column: int, heading: str = "") -> Cell:
        """Return a cell, which is blank if the row ends before it."""
        number, values = self.origin.rows[index]
        place = column + 1 + self.shifts.get(index, 0)
        return Cell(values[column] if column < len(values) else "", self.origin, number, place, heading)

    def row(self, index: int) -> list[Cell]:
        """Return a row's cells, up to the last that is not blank."""
        number, values = self.origin.rows[index]
        cells = [Cell(value, self.origin, number, column) for column, value in enumerate(values, 1)]
        while cells[-1].blank:
            cells.pop()
        return cells

    def has_numbers(self, index: int) -> bool:
        """Return whether any cell of a row holds a number."""
        return any(cell.is_number for cell in self.row(index))

    def text(self, stop: int) -> str:
        """Return the `words` of the rows before `stop`."""
        rows = self.origin.rows[:stop]
        return words(" ".join(str(value)[:500] for _, values in rows for value in values[:200]))


def read_bytes(path: FilePath, most_bytes: int) -> bytes:
    """Return a file's content, or raise if it is empty or over the limit."""
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"path must be the path of a file or a pandas data frame, got {type(path).__name__}")
    file = Path(path).expanduser()
    if file.is_dir():
        raise ValueError(f"path must be the path of a file, got the folder {str(file)!r}")
    with file.open("rb") as stream:
        data = None if file.stat().st_size > most_bytes else stream.read(most_bytes + 1)
    if data is None or len(data) > most_bytes:
        raise ValueError(f"{file.name} is over the limit of {most_bytes / 1e6:,.0f} MB")
    if not data.strip():
        raise ValueError(f"{file.name} is empty")
    return data


def read_sheets(
    path: Source,
    *,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    where: Where | None = None,
    most_bytes: int = LARGE_FILE,
    data: bytes | None = None,
) -> Sequence[Worksheet]:
    """Return the sheets of a file or a frame, or just the one named. Content decides the format, not the extension.

    `data` is the content, if the caller has read it already.
    """
    check_option("decimal", decimal, (".", ","))
    if not isinstance(where, Mapping | None):
        raise ValueError(f"where must give a value for each of some columns, as in {{'sex': 'M'}}, got {where!r}")
    most_cells = most_bytes // 8
    new_sheet = functools.partial(Worksheet, decimal=decimal, where=where or {})
    if is_frame(path):
        _refuse_sheet(sheet, "a data frame")
        frame: Any = path
        check_span("the data frame", len(frame), frame.size // max(len(frame), 1), most_cells)
        rows, unnamed = frame_rows(frame)
        return [new_sheet(file="the data frame", load=lambda: rows, unnamed_index=unnamed)]
    data = data or read_bytes(path, most_bytes)
    file = Path(path).name
    if data.startswith((ZIP, OLD_EXCEL)):
        is_zipped = data.startswith(ZIP)
        book: Workbook = Xlsx(data, file, 4 * most_bytes, most_cells) if is_zipped else Xls(data, file, most_cells)
        names = book.names if sheet is None else [choose({name: name for name in book.names}, sheet, "sheet", file)]
        in_book = functools.partial(new_sheet, file=file, counts_from_1904=book.counts_from_1904)
        return [in_book(name=name, load=functools.partial(book.rows, name)) for name in names]
    _refuse_sheet(sheet, f"{file} is a text file, which")
    rows, separator = text.split(text.decode(data, file, encoding), file, most_cells)
    if not rows:
        raise ValueError(f"{file} is empty")
    return [new_sheet(file=file, separator=separator, load=lambda: rows)]


def _refuse_sheet(sheet: str | None, source: str) -> None:
    if sheet is not None:
        raise ValueError(f"{source} has no sheets; leave out sheet={sheet!r}")
