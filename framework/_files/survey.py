"""A pass over the XML of a worksheet, to check its size and find the cells that have no real value."""

import re
from collections.abc import Mapping
from string import ascii_uppercase
from typing import IO
from xml.parsers import expat

from framework._files.cells import check_span
from framework._files.workbook import UNCALCULATED, CellRange

_BYTES_A_CELL = 32
_ADDRESS = re.compile(r"\$?([A-Za-z]{1,3})\$?([0-9]{1,10})")


class Damaged(Exception):
    """The XML breaks a rule of the format."""


def _column(letters: str) -> int:
    return sum((ord(letter) - 64) * 26**place for place, letter in enumerate(reversed(letters.upper())))


_COLUMNS = {first + second: _column(first + second) for first in ["", *ascii_uppercase] for second in ascii_uppercase}


def _place(address: str) -> tuple[int, int]:
    if not (found := _ADDRESS.fullmatch(address)) or not int(found[2]):
        raise Damaged(f"{address[:20]!r} is not the address of a cell")
    return int(found[2]), _column(found[1])


def _block(span: str) -> CellRange:
    first, _, last = span.partition(":")
    return CellRange(*_place(first), *_place(last or first))


def new_parser() -> expat.XMLParserType:
    def refuse(*_: object) -> None:
        raise Damaged("it declares an XML entity")

    parser = expat.ParserCreate()
    parser.EntityDeclHandler = refuse
    return parser


class Survey:
    """One pass over a worksheet's XML, in which addresses and namespace prefixes may or may not be given.

    Attributes:
        faults: The errors and the formulas that were never calculated, with the text to show for each.
        merged: The merged cells.
        codes: By row and column, the number format of each value that has one of `code_styles`.
    """

    def __init__(
        self,
        part: IO[bytes],
        title: str,
        most_cells: int,
        stale: bool,
        long_texts: Mapping[str, int],
        code_styles: Mapping[str, str],
    ) -> None:
        self.faults: list[tuple[CellRange, str]] = []
        self.merged: list[CellRange] = []
        self.codes: dict[tuple[int, int], str] = {}
        self._code_styles, self._style = code_styles, ""
        self._title, self._most_cells, self._stale = title, most_cells, stale
        self._row = self._column = self._height = self._width = self._cells = 0
        self._row_text, self._long_texts = "0", long_texts
        self._kind: str | None = None
        self._suspect: CellRange | None = None
        self._text: list[str] | None = None
        self._parser = new_parser()
        self._parser.StartElementHandler = self._start
        self._parser.ParseFile(part)

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        if ":" in name:
            name = name.rpartition(":")[2]
        if name == "c":
            address = attributes.get("r")
            if not address:
                self._column += 1
            elif column := _COLUMNS.get(address.removesuffix(self._row_text)):
                self._column = column
            else:
                self._move_to(*_place(address))
            self._kind, self._style = attributes.get("t"), attributes.get("s", "")
            self._count(1)
            if self._kind == "e" or (self._kind == "s" and self._long_texts):
                self._watch(self._here)
        elif name in ("v", "is"):
            if self._row > self._height or self._column > self._width:
                self._reach(self._here)
            if self._style in self._code_styles:
                self.codes[self._row, self._column] = self._code_styles[self._style]
            if self._suspect:
                self._text = []
                self._parser.CharacterDataHandler = self._text.append
        elif name == "row":
            self._move_to(_place("A" + attributes["r"])[0] if "r" in attributes else self._row + 1, 0)
            self._count(1)
        elif name == "f" and self._column:
            self._watch(_block(attributes["ref"]) if attributes.get("t") == "array" else self._here)
        elif name == "mergeCell":
            self.merged.append(self._within_sheet(_block(attributes["ref"])))

    def _move_to(self, row: int, column: int) -> None:
        self._row, self._row_text, self._column = row, str(row), column

    @property
    def _here(self) -> CellRange:
        return CellRange(self._row, self._column, self._row, self._column)

    def _count(self, cells: int) -> None:
        self._cells += cells
        if self._cells > 2 * self._most_cells:  # Empty cells, merged ones and copies of long text count too.
            raise ValueError(f"{self._title} is over the limit of {self._most_cells:,} cells")

    def _reach(self, block: CellRange) -> None:
        self._height, self._width = max(self._height, block.bottom), max(self._width, block.right)
        check_span(self._title, self._height, self._width, self._most_cells)

    def _within_sheet(self, block: CellRange) -> CellRange:
        block = block._replace(bottom=min(block.bottom, self._height), right=min(block.right, self._width))
        self._count(max(block.bottom + 1 - block.top, 1) * max(block.right + 1 - block.left, 1))
        return block

    def _watch(self, block: CellRange) -> None:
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
        is_placeholder = self._stale and saved in ("", "0", "0.0")
        if self._kind == "e":
            self._add_fault(self._here, saved or "#ERROR")
        elif self._kind == "s" and saved:
            self._count(self._long_texts.get(saved.lstrip("0") or "0", 0) // _BYTES_A_CELL)
        elif is_placeholder or not (saved or is_empty_text):
            self._add_fault(self._suspect, UNCALCULATED)
        self._suspect = self._parser.EndElementHandler = None

    def _add_fault(self, block: CellRange, shown: str) -> None:
        self._reach(block)
        self.faults.append((self._within_sheet(block), shown))
