"""xlsx and xlsm files. Calamine reads the values, after expat has checked the size and found what it would hide."""

import copy
import functools
import io
import posixpath
import re
import zipfile
import zlib
from typing import IO
from xml.etree import ElementTree
from xml.parsers import expat

from framework._core.extras import need
from framework._files.cells import Rows, check_span
from framework._files.workbook import UNCALCULATED, Block, laid_out, readable

ZIP = b"PK\x03\x04"
_TRUE = ("1", "true")
_ADDRESS = re.compile(r"\$?([A-Za-z]{1,3})\$?([0-9]{1,10})")


class _Damaged(Exception):
    """The XML breaks a rule of the format."""


@functools.cache
def _column(letters: str) -> int:
    return sum((ord(letter) - 64) * 26**place for place, letter in enumerate(reversed(letters.upper())))


def _place(address: str) -> tuple[int, int]:
    if not (found := _ADDRESS.fullmatch(address)) or not int(found[2]):
        raise _Damaged(f"{address[:20]!r} is not the address of a cell")
    return int(found[2]), _column(found[1])


def _block(span: str) -> Block:
    first, _, last = span.partition(":")
    return Block(*_place(first), *_place(last or first))


def _new_parser() -> expat.XMLParserType:
    def refuse(*_: object) -> None:
        raise _Damaged("it declares an XML entity")

    parser = expat.ParserCreate()
    parser.EntityDeclHandler = refuse
    return parser


class _Survey:
    """One pass over a worksheet's XML, in which addresses and namespace prefixes may or may not be given.

    Attributes:
        faults: The errors and the formulas that were never calculated, with the text to show for each.
        merged: The merged cells.
    """

    def __init__(self, part: IO[bytes], title: str, most_cells: int, stale: bool) -> None:
        self.faults: list[tuple[Block, str]] = []
        self.merged: list[Block] = []
        self._title, self._most_cells, self._stale = title, most_cells, stale
        self._row = self._column = self._height = self._width = self._cells = 0
        self._kind: str | None = None
        self._suspect: Block | None = None
        self._text: list[str] | None = None
        self._parser = _new_parser()
        self._parser.StartElementHandler = self._start
        self._parser.ParseFile(part)

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        name = name.rpartition(":")[2]
        if name == "c":
            address = attributes.get("r")
            self._row, self._column = _place(address) if address else (self._row, self._column + 1)
            self._kind = attributes.get("t")
            self._count(1)
            if self._kind == "e":
                self._watch(self._here)
        elif name in ("v", "is"):
            if self._row > self._height or self._column > self._width:
                self._reach(self._here)
            if self._suspect:
                self._text = []
                self._parser.CharacterDataHandler = self._text.append
        elif name == "row":
            self._row = _place("A" + attributes["r"])[0] if "r" in attributes else self._row + 1
            self._column = 0
            self._count(1)
        elif name == "f" and self._column:
            self._watch(_block(attributes["ref"]) if attributes.get("t") == "array" else self._here)
        elif name == "mergeCell":
            self.merged.append(self._within_sheet(_block(attributes["ref"])))

    @property
    def _here(self) -> Block:
        return Block(self._row, self._column, self._row, self._column)

    def _count(self, cells: int) -> None:
        self._cells += cells
        if self._cells > 2 * self._most_cells:  # Empty and merged cells cost time, though no memory.
            raise ValueError(f"{self._title} is over the limit of {self._most_cells:,} cells")

    def _reach(self, block: Block) -> None:
        self._height, self._width = max(self._height, block.bottom), max(self._width, block.right)
        check_span(self._title, self._height, self._width, self._most_cells)

    def _within_sheet(self, block: Block) -> Block:
        block = block._replace(bottom=min(block.bottom, self._height), right=min(block.right, self._width))
        self._count(max(block.bottom + 1 - block.top, 1) * max(block.right + 1 - block.left, 1))
        return block

    def _watch(self, block: Block) -> None:
        """Follow the rest of a cell that holds an error or a formula, to see what value is saved for it."""
        self._suspect, self._text = block, None
        self._parser.EndElementHandler = self._end

    def _end(self, name: str) -> None:
        self._parser.CharacterDataHandler = None
        if name.rpartition(":")[2] != "c" or not self._suspect:
            return
        saved = "".join(self._text or ()).strip()
        is_empty_text = self._text is not None and self._kind in ("str", "inlineStr")
        # A program that cannot calculate saves 0 or nothing, and asks the spreadsheet to calculate on opening.
        is_placeholder = self._stale and self._kind != "s" and saved in ("", "0", "0.0")
        if self._kind == "e":
            self._add_fault(self._here, saved or "#ERROR")
        elif is_placeholder or not (saved or is_empty_text):
            self._add_fault(self._suspect, UNCALCULATED)
        self._suspect = self._parser.EndElementHandler = None

    def _add_fault(self, block: Block, shown: str) -> None:
        self._reach(block)
        self.faults.append((self._within_sheet(block), shown))


class Xlsx:
    """A `Workbook` in the zipped format."""

    def __init__(self, data: bytes, title: str, most_bytes: int, most_cells: int) -> None:
        self._title, self._most_cells = title, most_cells
        calamine = need("python_calamine", "files")
        of_archive = (zipfile.BadZipFile, zlib.error, KeyError, EOFError, RuntimeError, OSError, UnicodeError)
        of_xml = (ElementTree.ParseError, expat.ExpatError, LookupError, _Damaged)
        self._faults = (calamine.CalamineError, *of_archive, *of_xml)
        with readable(title, *self._faults):
            self._archive = zipfile.ZipFile(io.BytesIO(data))
            self._check_size(most_bytes)
            book = ElementTree.fromstring(self._archive.read("xl/workbook.xml"))
            self._parts = self._find_parts(book)
            self._book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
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

    def rows(self, name: str) -> Rows:
        with readable(self._title, *self._faults):
            with self._archive.open(self._parts[name]) as part:
                survey = _Survey(part, f"{self._title}, sheet {name!r}", self._most_cells, self._stale)
            grid = self._book.get_sheet_by_name(name).to_python(skip_empty_area=False)
        return laid_out(grid, survey.faults, survey.merged)
