"""A table in a sheet: its header below any titles, and the rows that the caller asks for."""

import collections
import functools
import numbers
import re
from collections.abc import Callable, Collection, Iterable, Sequence

import attrs

from framework._files.cells import Cell
from framework._files.choices import choose, listed
from framework._files.sheets import Worksheet
from framework._files.spelling import words
from framework._files.where import passing

MOST_TITLE_ROWS = 100
_MOST_GROUP_ROWS = 4
_SIGN = re.compile(r"[^\w\s]")


class NoSuchColumn(ValueError):
    """An argument names a column that a sheet does not have, though another sheet may."""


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
        is_marked: Whether the first column only holds a sign that marks the rows of data.
    """

    sheet: Worksheet
    headings: Sequence[str]
    labels: Sequence[str]
    title: str
    body: Sequence[int]
    header: Sequence[Cell] = ()
    key: int = 0
    is_marked: bool = False

    def __len__(self) -> int:
        return len(self.body)

    @functools.cached_property
    def names(self) -> list[str]:
        """The `words` of each heading."""
        return [words(heading) for heading in self.headings]

    def misfit(self, index: int) -> ValueError | None:
        """Return the error for a text row, by the sheet's index, that has lost its alignment with the header."""
        values, width = self.sheet.origin.rows[index][1], len(self.headings)
        if self.sheet.separator is not None and any(values[width:]):
            return self.sheet.row(index)[-1].error(
                f"the row has more fields than the table's {width} columns. Put quotes around a value that "
                "holds the separator, such as a decimal comma"
            )
        if self.sheet.separator == " " and len(values) < width:
            return self.sheet.row(index)[-1].error(
                f"the row has {len(values)} of {width} fields, and spaces do not show which are missing"
            )
        return None

    def row(self, index: int) -> list[Cell]:
        """Return a cell for each column of a row of data, or raise if the row does not fit the header."""
        if error := self.misfit(self.body[index]):
            raise error
        return [self.sheet.cell(self.body[index], *column) for column in enumerate(self.headings)]

    def column(self, column: int) -> list[Cell]:
        """Return a column's cells, or raise if any row does not fit the header."""
        for error in filter(None, map(self.misfit, self.body)):
            raise error
        return [self.sheet.cell(index, column, self.headings[column]) for index in self.body]

    def keep(self, mask: Iterable[object]) -> "Table":
        """Return the table with only the rows for which `mask` is true."""
        return attrs.evolve(self, body=[index for index, kept in zip(self.body, mask, strict=True) if kept])

    def matching(self, pattern: str) -> list[int]:
        """Return the columns other than the key whose whole name matches a regular expression."""
        return [i for i, name in enumerate(self.names) if i != self.key and re.fullmatch(pattern, name)]

    def numeric(self) -> list[int]:
        """Return the columns that hold any number, other than the key and the row names of R or pandas."""
        first = int(self.key > 0 and not self.headings[0] and all(self.headings[1 : self.key + 1]))
        others = (column for column in range(first, len(self.headings)) if column != self.key)
        return [i for i in others if any(self.sheet.cell(index, i).is_number for index in self.body)]

    def of_values(self, columns: Sequence[int]) -> list[int]:
        """Return those of some columns that may hold the values: not what picked the rows, nor an SDMX attribute."""
        picked = [self.named(name, "where") for name, wanted in self.sheet.where.items() if not callable(wanted)]
        left = [column for column in columns if column not in picked]
        return [column for column in left if self.names[column] == "obs value"] or left

    def called(self, column: int) -> str | int:
        """Return what an argument must say to name a column: its heading if that is its own, else its position."""
        heading = self.headings[column]
        return heading if heading and self.headings.count(heading) == 1 else column + 1

    def named(self, given: object, argument: str) -> int:
        """Return the column that an argument gives by position from 1, by heading, or by group and heading."""
        if isinstance(given, numbers.Integral) and 1 <= int(given) <= len(self.headings):
            return int(given) - 1
        for names, name in ((self.headings, str(given)), (self.names, words(given)), (self.labels, words(given))):
            if name and names.count(name) == 1:
                return names.index(name)
        count = "more than one column" if words(given) and words(given) in self.names else "nothing"
        options = listed(map(self.called, range(len(self.headings))))
        raise NoSuchColumn(f"{self.sheet.title} has {count} for {argument}={given!r}; it has {options}")

    def pick(self, columns: Sequence[int], given: str | int | None) -> int:
        """Return the column of values that `column=` names, or the only candidate."""
        if given is not None:
            if (column := self.named(given, "column")) != self.key:
                return column
            columns = self.numeric()
        if not columns:
            raise ValueError(f"{self.sheet.title} has no column of numbers beside column {self.key + 1}")
        return choose({self.called(column): column for column in columns}, given, "column", self.sheet.title)

    def shared_text(self) -> str:
        """Return the `words` of the text that every row repeats, with which a long table describes its series."""
        rows = [self.sheet.origin.rows[index][1] for index in self.body]
        shared = []
        for values in zip(*rows, strict=False) if len(rows) > 1 else ():
            if values.count(values[0]) == len(values) and re.search("[A-Za-z%‰]", str(values[0])):
                shared.append(str(values[0])[:200])
        return words(" ".join(shared))

    def check_one_series(self, *keys: int, values: Collection[int] = ()) -> None:
        """Raise if `keys` repeat because the table holds several series, and name the filter that takes one."""
        seen = collections.defaultdict(list)
        for place, key in enumerate(zip(*map(self.column, keys), strict=True)):
            seen[tuple(cell.value for cell in key)].append(place)
        places = next((places for places in seen.values() if len(places) > 1), None)
        if places is None:
            return
        first, second = self.row(places[0]), self.row(places[1])
        differing = [i for i in range(len(first)) if first[i].value != second[i].value and i not in values]
        series = {i: list(dict.fromkeys(cell.text for cell in self.column(i))) for i in differing}
        # What tells series apart has few values, and is more likely text than a number.
        likeliest = sorted(differing, key=lambda i: (first[i].is_number, len(series[i])))
        for column in likeliest[:1]:
            if len(series[column]) < len(self) or not first[column].is_number:
                raise second[keys[0]].error(
                    f"{second[keys[0]].text} is repeated; it is also in row {first[0].row}. If the table holds "
                    f"several series ({listed(series[column])}), take one, as with "
                    f"where={{{self.called(column)!r}: {series[column][0]!r}}}"
                )


def _group_rows(sheet: Worksheet, header: int) -> list[list[Cell]]:
    """Return the rows right above a header that label groups of its columns, from the top down."""
    rows = [sheet.row(header)]
    for index in range(header - 1, -1, -1)[: 1 if sheet.separator == " " else _MOST_GROUP_ROWS]:
        above = sheet.row(index)
        if len(above) < 2 or above[0].row + 1 != rows[0][0].row or above[0].text.endswith(":"):
            break
        if len(rows) > 1 and sum(not cell.blank for cell in above) < 2:
            break
        rows.insert(0, above)
    return rows[:-1]


def _labels(rows: Sequence[Sequence[Cell]], width: int) -> list[str]:
    """Return each column's `words`. In all rows but the last, a label runs on until another or its group ends."""
    labels = [""] * width
    starts: set[int] = set()
    for cells in rows:
        group = ""
        for column in range(width):
            text = cells[column].text if column < len(cells) else ""
            if text or column in starts or cells is rows[-1]:
                group = words(text)
                starts.add(column)
            labels[column] = f"{labels[column]} {group}".strip()
    return labels


def _filtered(table: Table) -> Table:
    """Return the rows that pass the sheet's filter. Data that do not fit the header stay, to be reported."""
    tests = [(table.named(name, "where"), wanted) for name, wanted in table.sheet.where.items()]
    misfits = [index for index in table.body if table.misfit(index) and table.sheet.has_numbers(index)] if tests else []
    for column, wanted in tests:
        cells = [table.sheet.cell(index, column, table.headings[column]) for index in table.body]
        table = table.keep(passing(cells, wanted)) if cells else table
    return attrs.evolve(table, body=sorted({*table.body, *misfits})) if misfits else table


def table_at(sheet: Worksheet, header: int | None, body: Sequence[int], key: int = 0) -> Table:
    """Return the table with a given header and rows, with the labels that the rows around its header give."""
    if header is None:
        blank = [""] * max(key + 1, *(len(sheet.row(index)) for index in body[:2]))
        table = Table(sheet=sheet, headings=blank, labels=blank, title=sheet.text(body[0]), body=body, key=key)
        return _filtered(table)
    block = [sheet.row(index) for index in range(header, body[0] if body else header + 1)]
    width = max(key + 1, len(block[0]) if sheet.separator == " " else max(map(len, block)))
    cells = [sheet.cell(header, column) for column in range(width)]
    table = Table(
        sheet=sheet,
        headings=[cell.text for cell in cells],
        labels=_labels([*_group_rows(sheet, header), *block], width),
        title=sheet.text(header),
        body=body,
        header=cells,
        key=key,
    )
    return _filtered(table)


def _marked(sheet: Worksheet, header: int, body: Sequence[int]) -> list[int]:
    """Return the rows of data, if a sign starts the header and one other sign starts every row that has a number."""
    if not _SIGN.fullmatch(sheet.cell(header, 0).text):
        return []
    marks = {sheet.cell(index, 0).text for index in body if sheet.has_numbers(index)}
    if len(marks) != 1 or not _SIGN.fullmatch(mark := marks.pop()):
        return []
    return [index for index in body if sheet.cell(index, 0).text == mark]


def find_header(sheet: Worksheet, names: Collection[str]) -> Table | None:
    """Return the table under the first of the top rows that has the most of `names`, as `words`.

    Unless signs mark the rows of data, every row below the header is in it: notes and totals are left to the caller.
    """
    wanted = {words(name) for name in names}
    top = range(min(len(sheet), MOST_TITLE_ROWS))
    counts = [len(wanted & {words(cell.text) for cell in sheet.row(index)[:1000]}) for index in top]
    if not any(counts):
        return None
    header = counts.index(max(counts))
    body = range(header + 1, len(sheet))
    if marked := _marked(sheet, header, body):
        return attrs.evolve(table_at(sheet, header, marked), is_marked=True)
    return table_at(sheet, header, body)


def find_records(sheet: Worksheet) -> Table | None:
    """Return the table that starts at the first row with a number, under the row before it if that is as wide."""
    for first in range(min(len(sheet), MOST_TITLE_ROWS)):
        cells = sheet.row(first)
        if sheet.has_numbers(first):
            has_header = first > 0 and len(sheet.row(first - 1)) >= len(cells)
            return table_at(sheet, first - 1 if has_header else None, range(first, len(sheet)))
    return None


def _likely_header(sheet: Worksheet) -> list[str]:
    """Return the fullest of the top rows that have another below them."""
    top = [sheet.row(index) for index in range(min(len(sheet) - 1, 20))]
    return max(([cell.text[:40] for cell in row if not cell.blank] for row in top), key=len, default=[])


def only_table(sheets: Sequence[Worksheet], find: Callable[[Worksheet], Table | None], wanted: str) -> Table:
    """Return the table that `find` finds, or raise if no sheet or more than one has rows of `wanted`."""
    tables, absent = {}, []
    for sheet in sheets:
        try:
            if table := find(sheet):
                tables[sheet.name] = table
        except NoSuchColumn as error:
            absent.append(error)
    if tables:
        return choose(tables, None, "sheet", sheets[0].file)
    if absent:
        raise absent[0]
    title = sheets[0].title if len(sheets) == 1 else sheets[0].file if sheets else "the workbook"
    headings = max(map(_likely_header, sheets), key=len, default=[])
    found = f"the headings {listed(headings, most=60)}" if headings else "no rows of data"
    raise ValueError(f"{title} has {found}: expected {wanted}")
