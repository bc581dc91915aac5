"""The Society of Actuaries' two formats, XTbML and CSV, read into one description."""

import re
from collections.abc import Sequence
from xml.parsers import expat

import attrs

from framework._files import Cell, Origin, Worksheet, words
from framework.mortality._reading.rates import Grid, Series, series

MOST_ELEMENTS = 500_000
MOST_DEPTH = 20
LAST_ROW = "max scale value"


@attrs.define
class Part:
    """One of a file's tables. Each entry has a row, a column (0 if there are none) and a cell."""

    facts: dict[str, str] = attrs.Factory(dict)
    axes: list[str] = attrs.Factory(list)
    entries: list[tuple[int, int, Cell]] = attrs.Factory(list)

    @property
    def description(self) -> str:
        return self.facts.get("table description", "")

    @property
    def is_grid(self) -> bool:
        return len({column for _, column, _ in self.entries}) > 1

    def series(self) -> Series:
        """Return the cells by row."""
        return series((row, cell) for row, _, cell in self.entries)

    def grid(self) -> Grid:
        """Return the cells by row and column."""
        rows: dict[int, list[tuple[int, Cell]]] = {}
        for row, column, cell in self.entries:
            rows.setdefault(row, []).append((column, cell))
        return {row: series(cells, f"in age {row}, column") for row, cells in sorted(rows.items())}


@attrs.define
class Entry:
    """A file of the catalogue: what it says of itself, by the `words` of each fact's name, and its tables."""

    title: str
    facts: dict[str, str] = attrs.Factory(dict)
    parts: list[Part] = attrs.Factory(list)

    def note(self, name: str, text: str) -> None:
        """Record a fact about the file or, once a table has begun, about that."""
        if self.parts and name.endswith("axis name"):
            self.parts[-1].axes.append(words(text))
        elif self.parts and name.endswith(LAST_ROW):
            self.parts[-1].facts.setdefault(LAST_ROW, text)  # The first axis is that of the rows.
        else:
            (self.parts[-1] if self.parts else self).facts[name] = text


def parse_xtbml(text: str, title: str) -> Entry:
    """Read XTbML, keeping the line of each value."""
    entry, origin = Entry(title), Origin(title, [], decimal=".")
    parser = expat.ParserCreate()
    path: list[tuple[str, str | None]] = []
    pieces: list[str] = []
    count = 0

    def here(value: str = "", heading: str = "") -> Cell:
        return Cell(value, origin, parser.CurrentLineNumber, parser.CurrentColumnNumber + 1, heading)

    def start(name: str, attributes: dict[str, str]) -> None:
        nonlocal count
        count += 1
        path.append((name.rpartition(":")[2].lower(), attributes.get("t")))
        pieces.clear()
        if count > MOST_ELEMENTS or len(path) > MOST_DEPTH:
            raise here().error(f"the XML is over the limit of {MOST_ELEMENTS:,} elements, {MOST_DEPTH} deep")
        if path[0][0] != "xtbml":
            raise ValueError(f"{title} is XML but not XTbML: it begins with <{name}>")
        if path[-1][0] == "table":
            entry.parts.append(Part())

    def end(name: str) -> None:
        value = "".join(pieces).strip()
        pieces.clear()
        if value and path[-1][0] == "y" and entry.parts:
            keys = [key.strip() for _, key in path if key is not None]
            if not 1 <= len(keys) <= 2 or not all(re.fullmatch("[0-9]{1,4}", key) for key in keys):
                raise here().error(f"a value needs one or two whole numbers t to place it, got {keys}")
            cell = here(value, "age " + ", column ".join(keys))
            entry.parts[-1].entries.append((int(keys[0]), int(keys[1]) if keys[1:] else 0, cell))
        elif value:
            entry.note(words(name.rpartition(":")[2]), value)
        path.pop()

    def refuse_entities(*_: object) -> None:
        raise here().error("the XML declares or calls on an entity of its own; the limit is none")

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler = pieces.append
    parser.EntityDeclHandler = parser.SkippedEntityHandler = refuse_entities
    try:
        parser.Parse(text.lstrip(), True)
    except expat.ExpatError as error:
        raise ValueError(f"{title} is not well-formed XML: {error}") from None
    return entry


def is_export(sheet: Worksheet) -> bool:
    """Return whether a sheet is a table as the catalogue exports it for spreadsheets."""
    top = sheet.text(30)
    return "table identity" in top and "content type" in top


def parse_export(sheet: Worksheet) -> Entry:
    """Read an export: rows of facts, and for each table a row of columns above its rows of values."""
    entry = Entry(sheet.title)
    columns: Sequence[int] = ()
    for index in range(len(sheet)):
        cells = sheet.row(index)
        first, *rest = cells[next(i for i, cell in enumerate(cells) if not cell.blank) :]
        name = words(first.text)
        if name == "table":
            entry.parts.append(Part())
            columns = ()
        elif name == "row column" and entry.parts:
            columns = [cell.whole() for cell in rest]
        elif columns:
            age = first.whole()
            if len(rest) > len(columns):
                raise rest[-1].error("this value has no column heading")
            for column, cell in zip(columns, rest, strict=False):
                if not cell.blank:
                    entry.parts[-1].entries.append((age, column, cell._replace(heading=f"age {age}")))
        else:
            for cell in rest if name.endswith("axis name") else rest[:1]:
                entry.note(name, cell.text)
    return entry
