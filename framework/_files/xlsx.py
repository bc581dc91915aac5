"""xlsx and xlsm files. Calamine reads the values, after expat has checked the size and found what it would hide."""

import copy
import functools
import io
import itertools
import posixpath
import zipfile
import zlib
from xml.etree import ElementTree
from xml.parsers import expat

from framework._core.extras import need
from framework._files.cells import Rows
from framework._files.survey import Damaged, Survey, new_parser
from framework._files.workbook import is_for_codes, laid_out, readable

ZIP = b"PK\x03\x04"
_LONG_TEXT = 500
_TRUE = ("1", "true")


class Xlsx:
    """A `Workbook` in the zipped format."""

    def __init__(self, data: bytes, title: str, most_bytes: int, most_cells: int) -> None:
        self._title, self._most_cells = title, most_cells
        calamine = need("python_calamine", "files")
        of_archive = (zipfile.BadZipFile, zlib.error, KeyError, EOFError, RuntimeError, OSError, UnicodeError)
        of_xml = (ElementTree.ParseError, expat.ExpatError, LookupError, Damaged)
        self._faults = (calamine.CalamineError, *of_archive, *of_xml)
        with readable(title, *self._faults):
            self._archive = zipfile.ZipFile(io.BytesIO(data))
            self._check_size(most_bytes)
            book = ElementTree.fromstring(self._archive.read("xl/workbook.xml"))
            self._parts = self._find_parts(book)
            self._book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        # The survey finds the merged cells. From 0.12, calamine warns unless it is told whether to find them too.
        self._options = {"load_merged_cells": False} if hasattr(calamine, "MergedCellsNotLoaded") else {}
        settings = {name: value for child in book for name, value in child.items()}
        self.counts_from_1904 = settings.get("date1904") in _TRUE
        self._stale = settings.get("fullCalcOnLoad") in _TRUE or settings.get("calcCompleted", "1") not in _TRUE
        worksheet = calamine.SheetTypeEnum.WorkSheet
        self.names: list[str] = [each.name for each in self._book.sheets_metadata if each.typ == worksheet]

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

    def _find_parts(self, book: ElementTree.Element) -> dict[str, str]:
        """Return the path in the archive of each sheet."""
        links = ElementTree.fromstring(self._archive.read("xl/_rels/workbook.xml.rels"))
        targets = {link.get("Id"): link.get("Target", "") for link in links}
        parts = {}
        for sheet in book.iterfind(".//{*}sheet"):
            link = next((value for key, value in sheet.items() if key.endswith("}id")), "")
            path = posixpath.normpath(posixpath.join("xl", targets.get(link, "")))
            parts[sheet.get("name", "")] = path.lstrip("/")
        return parts

    @functools.cached_property
    def _long_texts(self) -> dict[str, int]:
        """The bytes in each long text that cells share, by its number. Each cell that shows one gets a copy."""
        parser, starts = new_parser(), []

        def start(name: str, _: object) -> None:
            if name.rpartition(":")[2] == "si":
                starts.append(parser.CurrentByteIndex)

        parser.StartElementHandler = start
        for member in self._members("xl/sharedstrings.xml"):
            with self._archive.open(member) as part:
                parser.ParseFile(part)
            starts.append(member.file_size)
        sizes = enumerate(end - start for start, end in itertools.pairwise(starts))
        return {str(number): size for number, size in sizes if size > _LONG_TEXT}

    @functools.cached_property
    def _code_styles(self) -> dict[str, str]:
        """The number formats that are for codes, by the number of each style that has one."""
        parser, formats, styles, lists = new_parser(), {}, [], [""]

        def start(name: str, attributes: dict[str, str]) -> None:
            name = name.rpartition(":")[2]
            if name in ("numFmts", "cellStyleXfs", "cellXfs", "dxfs"):
                lists.append(name)
            elif (lists[-1], name) == ("numFmts", "numFmt") and is_for_codes(attributes.get("formatCode", "")):
                formats[attributes.get("numFmtId")] = attributes["formatCode"]
            elif (lists[-1], name) == ("cellXfs", "xf"):
                styles.append(attributes.get("numFmtId"))

        parser.StartElementHandler = start
        for member in self._members("xl/styles.xml"):
            with self._archive.open(member) as part:
                parser.ParseFile(part)
        return {str(style): formats[number] for style, number in enumerate(styles) if number in formats}

    def _members(self, path: str) -> list[zipfile.ZipInfo]:
        return [member for member in self._archive.infolist() if member.filename.lower() == path]

    def rows(self, name: str) -> Rows:
        with readable(self._title, *self._faults):
            with self._archive.open(self._parts[name]) as part:
                title = f"{self._title}, sheet {name!r}"
                survey = Survey(part, title, self._most_cells, self._stale, self._long_texts, self._code_styles)
            grid = self._book.get_sheet_by_name(name, **self._options).to_python(skip_empty_area=False)
        return laid_out(grid, survey.faults, survey.merged, survey.codes)
