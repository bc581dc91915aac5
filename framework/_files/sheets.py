"""A file as sheets of cells, whatever it was saved as."""

import functools
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TypeAlias

import attrs

from framework._files import text
from framework._files.cells import Cell, Origin, Rows, words
from framework._files.choices import check_option, choose
from framework._files.workbook import OLD_EXCEL, ZIP, Workbook

FilePath: TypeAlias = str | os.PathLike[str]

LARGE_FILE = 250_000_000
"""The limit in bytes on a file of records. A workbook may unpack to 4 times a limit, and a sheet may have
a cell for each 8 bytes of it."""

SMALL_FILE = 64_000_000
"""The limit in bytes on a file of rates."""


@attrs.frozen(kw_only=True, eq=False, repr=False)
class Sheet:
    """A worksheet or a text file. Rows are indexed from 0 with the empty ones left out.

    Attributes:
        name: The worksheet's name, or "" for a text file.
        file: The file's name.
        separator: What separates the fields of a text file: a space if they are aligned.
    """

    name: str
    file: str
    separator: str | None
    decimal: str | None
    load: Callable[[], Rows]

    @property
    def title(self) -> str:
        """What messages call the sheet."""
        return f"{self.file}, sheet {self.name!r}" if self.name else self.file

    @functools.cached_property
    def origin(self) -> Origin:
        usual = "." if self.separator in (",", " ") else None
        return Origin(self.title, self.load(), self.separator is None, self.decimal, usual)

    def __len__(self) -> int:
        return len(self.origin.rows)

    def cell(self, index: int, column: int, heading: str = "") -> Cell:
        """Return a cell, which is blank if the row ends before it."""
        number, values = self.origin.rows[index]
        return Cell(values[column] if column < len(values) else "", self.origin, number, column + 1, heading)

    def row(self, index: int) -> list[Cell]:
        """Return a row's cells, up to the last that is not blank."""
        number, values = self.origin.rows[index]
        cells = [Cell(value, self.origin, number, column) for column, value in enumerate(values, 1)]
        while cells[-1].blank:
            cells.pop()
        return cells

    def text(self, stop: int) -> str:
        """Return the `words` of the rows before `stop`."""
        rows = self.origin.rows[:stop]
        return words(" ".join(str(value)[:500] for _, values in rows for value in values[:200]))


def read_bytes(path: FilePath, most_bytes: int) -> bytes:
    """Return a file's content, or raise if it is empty or over the limit."""
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"path must be the path of a file, got {type(path).__name__}")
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
    path: FilePath,
    *,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    most_bytes: int = LARGE_FILE,
    data: bytes | None = None,
) -> Sequence[Sheet]:
    """Return a file's sheets, or just the one named. The content decides the format, not the extension.

    `data` is the content, if the caller has read it already.
    """
    check_option("decimal", decimal, (".", ","))
    data, file = data or read_bytes(path, most_bytes), Path(path).name
    if data.startswith((ZIP, OLD_EXCEL)):
        book = Workbook(data, file, 4 * most_bytes, most_bytes // 8)
        names = book.names
        if sheet is not None:
            names = [choose({name: name for name in names}, sheet, "sheet", file)]
        loads = {name: functools.partial(book.rows, name) for name in names}
        return [Sheet(name=name, file=file, separator=None, decimal=decimal, load=loads[name]) for name in names]
    if sheet is not None:
        raise ValueError(f"{file} is a text file and has no sheets; leave out sheet={sheet!r}")
    rows, separator = text.split(text.decode(data, file, encoding), file, most_bytes // 8)
    if not rows:
        raise ValueError(f"{file} is empty")
    return [Sheet(name="", file=file, separator=separator, decimal=decimal, load=lambda: rows)]
