"""Excel workbooks, through calamine, with their true size checked before it unpacks them."""

import contextlib
import copy
import datetime
import functools
import io
import posixpath
import re
import zipfile
import zlib
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree

from framework._core.extras import need
from framework._files.cells import Rows, Value

ZIP, OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_CELL = rb"<(?:\w+:)?c\s(?=[^>]*?\br=[\"']([A-Za-z]+)([0-9]+))"
_FILLED = re.compile(_CELL + rb"[^>]*(?<!/)>")
_ERROR = re.compile(_CELL + rb"[^>]*\bt=\"e\"[^>]*(?<!/)>(?:<f[^>]*>(?:[^<]*</f>)?)?(?:<v>([^<]*))?")
_UNCALCULATED = re.compile(_CELL + rb"(?![^>]*\bt=\"str\")[^>]*><f[^>]*>[^<]*</f>(?:<v ?/>|<v></v>)?</c>()")


def _column(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters.upper())))


def _plain(value: Any) -> Value:
    if type(value) is float or type(value) is bool:
        return value
    if isinstance(value, datetime.date):
        return datetime.date(value.year, value.month, value.day)
    return float(value) if isinstance(value, int) else str(value).strip()


class Workbook:
    """The worksheets of an xlsx, xlsm or xls file, each unpacked when it is asked for."""

    def __init__(self, data: bytes, title: str, most_bytes: int, most_cells: int) -> None:
        self._title, self._most_cells = title, most_cells
        self._parts: dict[str, str] = {}
        calamine = need("python_calamine", "files")
        self._faults = (calamine.CalamineError, zipfile.BadZipFile, zlib.error, ElementTree.ParseError)
        with self._readable():
            if data.startswith(ZIP):
                self._archive = zipfile.ZipFile(io.BytesIO(data))
                self._check_size(most_bytes)
                self._find_parts()
            self._book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        worksheet = calamine.SheetTypeEnum.WorkSheet
        self.names: list[str] = [each.name for each in self._book.sheets_metadata if each.typ == worksheet]

    @contextlib.contextmanager
    def _readable(self) -> Iterator[None]:
        try:
            yield
        except (*self._faults, KeyError, EOFError, RuntimeError) as error:
            raise ValueError(
                f"{self._title} is not a readable Excel workbook ({error}); save it as xlsx or CSV, without a password"
            ) from None

    def _check_size(self, most_bytes: int) -> None:
        size = sum(member.file_size for member in self._archive.infolist())
        if size > most_bytes:
            raise ValueError(f"{self._title} unpacks to {size / 1e6:,.0f} MB; the limit is {most_bytes / 1e6:,.0f} MB")
        for member in self._archive.infolist():
            # Ask for a byte more than the archive declares, which calamine would go on to unpack.
            longer = copy.copy(member)
            longer.file_size += 1
            with self._archive.open(longer) as part:
                if sum(map(len, iter(functools.partial(part.read, 2**22), b""))) > member.file_size:
                    raise zipfile.BadZipFile(f"{member.filename} is larger than it says")

    def _find_parts(self) -> None:
        links, book = (
            ElementTree.fromstring(self._archive.read(name))
            for name in ("xl/_rels/workbook.xml.rels", "xl/workbook.xml")
        )
        targets = {link.get("Id"): link.get("Target", "") for link in links}
        for sheet in book.iterfind(".//{*}sheet"):
            link = next((value for key, value in sheet.items() if key.endswith("}id")), "")
            path = posixpath.normpath(posixpath.join("xl", targets.get(link, "")))
            self._parts[sheet.get("name", "")] = path.lstrip("/")

    def _scan(self, name: str) -> dict[tuple[int, int], str]:
        """Refuse a sheet too large to lay out. Return the cells that calamine would pass off as empty."""
        height = width = 0
        faults = {}
        with self._archive.open(self._parts[name]) as part:
            tail = b""
            while chunk := part.read(2**22):
                chunk, tail = tail + chunk, chunk[-(2**14) :]
                if filled := _FILLED.findall(chunk):
                    columns, rows = map(set, zip(*filled, strict=True))
                    width, height = max(width, *map(_column, columns)), max(height, *map(int, rows))
                if width * height > self._most_cells:
                    raise ValueError(
                        f"{self._title}, sheet {name!r} spans {height:,} rows by {width:,} columns; the "
                        f"limit is {self._most_cells:,} cells. Clear any stray cell far from the table"
                    )
                for pattern, sign in ((_ERROR, b't="e"'), (_UNCALCULATED, b"</f>")):
                    for letters, row, shown in pattern.findall(chunk) if sign in chunk else ():
                        faults[int(row), _column(letters)] = shown.decode() or "a formula with no saved value"
        return faults

    def rows(self, name: str) -> Rows:
        """Return the rows of a worksheet that are not empty."""
        with self._readable():
            faults = self._scan(name) if self._parts else {}
            grid = self._book.get_sheet_by_name(name).to_python(skip_empty_area=False)
        rows = {number: [*map(_plain, row)] for number, row in enumerate(grid, 1) if row.count("") < len(row)}
        for (number, column), shown in faults.items():
            row = rows.setdefault(number, [])
            row.extend([""] * (column - len(row)))
            row[column - 1] = shown
        return [(number, row) for number, row in sorted(rows.items()) if row.count("") < len(row)]
