"""The table in a sheet: its header below any titles, and its rows above any notes."""

import functools
import re
from collections.abc import Callable, Collection, Iterable, Sequence

import attrs

from framework._files.cells import Cell, tenor_in, words
from framework._files.choices import choose
from framework._files.dates import is_date
from framework._files.sheets import Sheet

MOST_TITLE_ROWS = 100
_TOTAL = re.compile(r"(grand |sub ?)?(totals?|totaal|sum|summe|average|mean)\b")


@attrs.frozen(kw_only=True, eq=False, repr=False)
class Table:
    """Rows of a sheet under a header. Columns are indexed from 0, as in the sheet.

    Attributes:
        headings: The header row as typed, or empty text for each column of a table with no header.
        labels: For each column, the `words` of its heading and of the group and unit rows beside it.
        title: The `words` of the rows above the header.
        body: The sheet's index of each row of data.
        header: The cells of the header row, if there is one.
        key: The column that a series runs along.
    """

    sheet: Sheet
    headings: Sequence[str]
    labels: Sequence[str]
    title: str
    body: Sequence[int]
    header: Sequence[Cell] = ()
    key: int = 0

    def __len__(self) -> int:
        return len(self.body)

    @functools.cached_property
    def names(self) -> list[str]:
        """The `words` of each heading."""
        return [words(heading) for heading in self.headings]

    def _check_fit(self, index: int) -> None:
        """Raise if a text row has lost its alignment with the header."""
        values, width = self.sheet.origin.rows[index][1], len(self.headings)
        if self.sheet.separator is not None and any(values[width:]):
            raise self.sheet.row(index)[-1].error(
                f"the row has more fields than the table's {width} columns. Put quotes around a value that "
                "holds the separator, such as a decimal comma"
            )
        if self.sheet.separator == " " and len(values) < width:
            raise self.sheet.row(index)[-1].error(
                f"the row has {len(values)} of {width} fields, and spaces do not show which are missing"
            )

    def row(self, index: int) -> list[Cell]:
        """Return a cell for each column of a row of data, or raise if the row does not fit the header."""
        self._check_fit(self.body[index])
        return [self.sheet.cell(self.body[index], *column) for column in enumerate(self.headings)]

    def column(self, column: int) -> list[Cell]:
        """Return a column's cells, or raise if any row does not fit the header."""
        for index in self.body:
            self._check_fit(index)
        return [self.sheet.cell(index, column, self.headings[column]) for index in self.body]

    def keep(self, mask: Iterable[object]) -> "Table":
        """Return the table with only the rows for which `mask` is true."""
        return attrs.evolve(self, body=[index for index, kept in zip(self.body, mask, strict=True) if kept])

    def matching(self, pattern: str) -> list[int]:
        """Return the columns other than the key whose whole name matches a regular expression."""
        return [i for i, name in enumerate(self.names) if i != self.key and re.fullmatch(pattern, name)]

    def numeric(self) -> list[int]:
        """Return the columns other than the key that hold any number."""
        others = (column for column in range(len(self.headings)) if column != self.key)
        return [i for i in others if any(self.sheet.cell(index, i).is_number for index in self.body)]

    def pick(self, columns: Sequence[int], given: str | int | None) -> int:
        """Return the column that `column=` gives by heading or by position from 1, or the only candidate."""
        if given is not None:
            columns = self.numeric()
        if not columns:
            raise ValueError(f"{self.sheet.title} has no column of numbers beside column {self.key + 1}")
        if isinstance(given, int) and given - 1 in columns:
            return given - 1
        names = [self.headings[i] for i in columns]
        keys = names if all(names) and len(set(names)) == len(names) else [i + 1 for i in columns]
        return choose(dict(zip(keys, columns, strict=True)), given, "column", self.sheet.title)


def is_value(cell: Cell) -> bool:
    """Return whether a cell holds a number, a tenor, a date or an open age such as 110+."""
    text = cell.text
    return cell.is_number or bool(re.fullmatch(r"[0-9]+ ?\+", text) or tenor_in(text) or is_date(cell.value))


def _is_total(sheet: Sheet, index: int) -> bool:
    return any(_TOTAL.match(words(cell.text)) for cell in sheet.row(index) if isinstance(cell.value, str))


def _table(sheet: Sheet, header: int | None, body: Sequence[int], key: int = 0) -> Table:
    """Return the table, with the labels that the rows around its header give."""
    if header is None:
        width = max(len(sheet.row(index)) for index in body[:2])
        blank = [""] * width
        return Table(sheet=sheet, headings=blank, labels=blank, title=sheet.text(body[0]), body=body, key=key)
    block = [sheet.row(index) for index in range(header, body[0] if body else header + 1)]
    width = max(map(len, block))
    if sheet.separator == " ":
        width = len(block[0])
    above = sheet.row(header - 1) if header else []
    if len(above) > 1 and above[0].row + 1 == block[0][0].row and not above[0].text.endswith(":"):
        block.insert(0, above)
    labels = [""] * width
    for cells in block:
        group = ""
        for column in range(width):
            text = cells[column].text if column < len(cells) else ""
            # A merged cell holds its text in the first of its columns.
            group = text or (group if cells is not block[-1] else "")
            labels[column] = f"{labels[column]} {words(group)}".strip()
    cells = [sheet.cell(header, column) for column in range(width)]
    headings, title = [cell.text for cell in cells], sheet.text(header)
    return Table(sheet=sheet, headings=headings, labels=labels, title=title, body=body, header=cells, key=key)


def find_header(sheet: Sheet, names: Collection[str]) -> Table | None:
    """Return the table under the first of the top rows that has the most of `names`, as `words`.

    Every row below the header is in the table: what to do with notes and totals is left to the caller.
    """
    wanted = {words(name) for name in names}
    top = range(min(len(sheet), MOST_TITLE_ROWS))
    counts = [len(wanted & {words(cell.text) for cell in sheet.row(index)}) for index in top]
    if not any(counts):
        return None
    header = counts.index(max(counts))
    return _table(sheet, header, range(header + 1, len(sheet)))


def _start(sheet: Sheet, keys: Sequence[str]) -> tuple[int | None, int, int] | None:
    """Return the header, the first row of data and the key column."""
    top = [sheet.row(index)[:500] for index in range(min(len(sheet), MOST_TITLE_ROWS))]

    def starts(index: int, column: int) -> bool:
        return index < len(sheet) and is_value(sheet.cell(index, column))

    for first in range(len(top)):
        # The header is the nearest row above the data that names a key.
        for header in range(first - 1, max(first - 5, -1), -1):
            names = [words(cell.text) if isinstance(cell.value, str) else "" for cell in top[header]]
            for pattern in keys:
                for column, name in enumerate(names):
                    if re.fullmatch(pattern, name) and starts(first, column):
                        return header, first, column
    for first, cells in enumerate(top):
        filled = [cell for cell in cells if not cell.blank]
        column = filled[0].column - 1 if filled else 0
        if len(filled) > 1 and starts(first, column):
            if first + 1 < len(top) and any(starts(first + 1, left) for left in range(column)):
                continue  # A grid's header, with an empty corner.
            header = first - 1
            return header if first and len(top[header]) > column + 1 else None, first, column
    return None


def _is_spoiled(sheet: Sheet, index: int, key: int) -> bool:
    """Return whether what passes for a header or a title is a row of data with its key or its value amiss."""
    start, others = sheet.cell(index, key), sheet.row(index)[key + 1 :]
    if not others:
        return bool(tenor_in(start.text)) or (start.is_number and start.number(small=True) < 200)
    fractions = any(cell.is_number and not cell.number(small=True).is_integer() for cell in others)
    return fractions and (len(others) == 1 or bool(re.search("[0-9]", start.text)))


def _counts_rows(table: Table) -> bool:
    """Return whether the key counts from 0 or 1, and the next column could be a key with values after it."""
    if len(table) < 2 or len(table.headings) < table.key + 3:
        return False
    counts, rivals = ([table.sheet.cell(i, table.key + step).text for i in table.body] for step in (0, 1))
    counted = any(counts == [str(start + i) for i in range(len(table))] for start in (0, 1))
    whole = [int(text) for text in rivals if text.isdecimal() and len(text) < 4]
    return counted and len(whole) == len(table) and whole == sorted(set(whole))


def find_series(sheet: Sheet, *keys: str) -> Table | None:
    """Return the table of values that runs along a key such as age or maturity.

    The key column is one whose name matches one of the regular expressions `keys`, the earliest for
    preference, or else the first. Unit rows under the header, and notes and totals under the data, are
    left out. Any other row stays in, so that a mistyped key is an error and not a row lost.
    """
    found = _start(sheet, keys)
    if found is None:
        return None
    header: int | None = found[0]
    first, key = found[1:]

    def has_numbers(index: int) -> bool:
        return any(cell.is_number for cell in sheet.row(index))

    while header is not None and first - 1 > header and has_numbers(first - 1):
        first -= 1
    if first and header in (None, first - 1) and _is_spoiled(sheet, first - 1, key):
        first, header = first - 1, None
    last = len(sheet) - 1
    while not is_value(sheet.cell(last, key)) and (_is_total(sheet, last) or not has_numbers(last)):
        last -= 1
    table = _table(sheet, header, range(first, last + 1), key)
    if not any(re.fullmatch(pattern, table.names[key]) for pattern in keys) and _counts_rows(table):
        raise table.column(key)[0].error(
            "this column may only number the rows; head the one of ages or maturities 'age', 'maturity' or 'expiry'"
        )
    for twin in table.matching(re.escape(table.names[key])) if table.names[key] else ():
        for one, other in zip(table.column(key), table.column(twin), strict=True):
            if one.value != other.value:
                raise other.error(f"this differs from column {key + 1}; put each table in a sheet of its own")
    return table


def only_table(sheets: Sequence[Sheet], find: Callable[[Sheet], Table | None], wanted: str) -> Table:
    """Return the table that `find` finds, or raise if no sheet or more than one has rows of `wanted`."""
    tables = {sheet.name: table for sheet in sheets if (table := find(sheet))}
    if not tables:
        title = sheets[0].title if len(sheets) == 1 else sheets[0].file if sheets else "the workbook"
        raise ValueError(f"{title} has no rows of data: expected {wanted}")
    return choose(tables, None, "sheet", sheets[0].file)
