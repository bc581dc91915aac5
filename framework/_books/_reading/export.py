"""The columns of a policy file, each read for many rows at once."""

import datetime
import enum
import functools
import itertools
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, TypeAlias

from framework._books._reading.calendar import Calendar, Matured, Timing
from framework._books._reading.findings import Findings
from framework._files import FIRST_SERIAL, Cell, CellError, Table, Value, date_readings, has_century, tenor_in, words

SomeRows: TypeAlias = Sequence[int]
"""Rows, by their place in the table."""

Supply: TypeAlias = int | Callable[..., Any]
"""Where values come from: a column, or a function whose arguments name columns."""

FIRST_BIRTH_SERIAL = 2_500  # 1906: beyond any age, and any year of birth.


class Gap(enum.Enum):
    """In place of a value."""

    BLANK = enum.auto()
    FAILED = enum.auto()


def key_of(name: object) -> str:
    """Return a dotted name from an argument in a form to compare."""
    return ".".join(map(words, str(name).split(".")))


class Export:
    """A table of policies. A fault in a cell goes to `findings`, and leaves `Gap.FAILED` in place of its value.

    Attributes:
        mapped: What `columns=` gives for each `key_of` a name.
        taken: The columns that serve every product, or a function.
        ignored: The columns that fill no field of their own name.
        numeric: The columns that were read as numbers.
        unfit: The rows that give no policy.
        matured: Those of them whose policies ended before the valuation date.
    """

    def __init__(
        self,
        table: Table,
        columns: Mapping[str, Any],
        ignore: Collection[str],
        calendar: Calendar | None,
        day_first: bool | None,
    ) -> None:
        self.table, self.calendar, self._day_first = table, calendar, day_first
        self._origin = table.sheet.origin
        rows = [self._origin.rows[index] for index in table.body]
        self._row_numbers = [number for number, _ in rows]
        self.findings = Findings(table.sheet.title, self._row_numbers)
        self.values: list[Sequence[Value]] = list(itertools.zip_longest(*(row for _, row in rows), fillvalue=""))
        self.values += [[""] * len(rows)] * (len(table.headings) - len(self.values))
        self.taken: set[int] = set()
        self.ignored = {column for column, name in enumerate(table.names) if name in map(words, ignore)}
        self.numeric: set[int] = set()
        self.unfit: set[int] = set()
        self.matured: set[int] = set()
        self._dates: dict[str, dict[bool, datetime.date]] = {}
        self._orders: dict[int, set[bool]] = {}
        self.mapped: dict[str, Supply | None] = {}
        for name, given in columns.items():
            self.mapped[key_of(name)] = given if callable(given) else self.named(given, f"columns[{name!r}]")

    def named(self, given: object, argument: str) -> int | None:
        """Return the column that an argument names, or record that there is none."""
        try:
            return self.table.named(given, argument)
        except ValueError as error:
            self.findings.faults.append(str(error))
            return None

    def headed(self, name: str, *, even_ignored: bool = False) -> int | None:
        """Return the column that has a name for its heading, if any has."""
        names, wanted = self.table.names, words(name)
        if wanted not in names:  # Spacing may differ too, as in rollUpRate or FUNDVALUE.
            names, wanted = [each.replace(" ", "") for each in names], wanted.replace(" ", "")
        found = [column for column, heading in enumerate(names) if heading == wanted]
        found = [column for column in found if even_ignored or column not in self.ignored]
        if len(found) > 1:
            self.findings.faults.append(f"{self._origin.title} has more than one column {name!r}")
            self.taken.update(found)
        return found[0] if found else None

    def cell(self, row: int, column: int) -> Cell:
        value = self.values[column][row]
        heading = self.table.headings[column] if column < len(self.table.headings) else ""
        return Cell(value, self._origin, self._row_numbers[row], column + 1, heading)

    def raw(self, column: int, rows: SomeRows) -> Sequence[Value]:
        """Return the values of some rows as the file holds them."""
        values = self.values[column]
        return values if len(rows) == len(values) else [values[row] for row in rows]

    def numbers(self, column: int, rows: SomeRows, *, blanks: bool) -> list[Any] | None:
        """Return numbers quickly, if all the cells are plain numbers, or blank where that is allowed."""
        self.numeric.add(column)
        values = self.raw(column, rows)
        if not (blanks and "" in values):
            return self._origin.plain_numbers(values)
        found = self._origin.plain_numbers([value for value in values if value != ""])
        numbers = iter(found or ())
        return found and [Gap.BLANK if value == "" else next(numbers) for value in values]

    def read(self, column: int, rows: SomeRows, convert: Callable[[Cell], Any]) -> list[Any]:
        """Return what `convert` makes of each cell. It is called once for each distinct value that it accepts."""
        known: dict[Value, Any] = {}
        results = []
        for row, value in zip(rows, self.raw(column, rows), strict=True):
            key = str(value) if type(value) is bool else value  # True is not the number 1.
            if key not in known:
                cell = self.cell(row, column)
                try:
                    known[key] = convert(cell)
                except ValueError as error:
                    results.append(self.fail(row, error, cell))
                    continue
            results.append(known[key])
        return results

    def fail(self, row: int, error: ValueError, cell: Cell | None = None) -> Gap:
        """Record why a row has no value."""
        self.unfit.add(row)
        if isinstance(error, Matured):
            self.matured.add(row)
        elif isinstance(error, CellError):
            self.findings.add(row, error.problem, error.cell)
        else:
            self.findings.add(row, str(error), cell)
        return Gap.FAILED

    def _readings(self, cell: Cell, first_serial: int = FIRST_SERIAL) -> dict[bool, datetime.date]:
        value = cell.value
        if not isinstance(value, str) or value.removesuffix(".0").isdecimal():
            return date_readings(cell, first_serial)
        if value not in self._dates:
            self._dates[value] = date_readings(cell)
        return self._dates[value]

    def _orders_in(self, column: int) -> set[bool]:
        """Return the orders of day and month that suit all the dates in a column."""
        if column not in self._orders:
            texts = {value for value in self.values[column] if isinstance(value, str) and len(value) > 5}
            like = self.cell(0, column)
            spelt = (self._readings(Cell(text, *like[1:])) for text in texts if not text.isdecimal())
            self._orders[column] = {True, False}.intersection(*filter(None, spelt))
        return self._orders[column]

    @functools.cached_property
    def _orders_in_file(self) -> set[bool]:
        firsts = (next(filter(None, values), "") for values in self.values[: len(self.table.headings)])
        dated = [column for column, first in enumerate(firsts) if re.match(r"[0-9]+[-/][0-9]+[-/]", str(first))]
        return {True, False}.intersection(*map(self._orders_in, dated))

    def _date(self, cell: Cell, first_serial: int = FIRST_SERIAL) -> datetime.date | None:
        """Return the date in a cell, if it holds one. Its column settles day and month, or else the file does."""
        dates = self._readings(cell, first_serial)
        if not dates:
            return None
        if self._day_first is not None:
            if self._day_first not in dates:
                raise cell.expected(f"a date with day and month in the order that day_first={self._day_first} gives")
            return dates[self._day_first]
        if len(set(dates.values())) == 1:
            return next(iter(dates.values()))
        orders = self._orders_in(cell.column - 1)
        if len(orders) == 2:
            orders = self._orders_in_file
        if len(orders) != 1:
            raise cell.error("the day or the month may come first; give day_first=True or day_first=False")
        return dates[max(orders)]

    def time(self, cell: Cell, timing: Timing) -> float | datetime.date:
        """Return the number of years, or the date, in a cell that holds an age or a time."""
        if isinstance(cell.value, str) and cell.value[-1:].isalpha() and (years := tenor_in(cell.value)) is not None:
            return years
        if self.calendar is None:
            if not cell.is_number and self._readings(cell):
                raise cell.error("this is a date; give valuation_date= to count years from")
            return cell.number()
        date = self._date(cell, FIRST_BIRTH_SERIAL if timing is Timing.BIRTH else FIRST_SERIAL)
        if date is None:
            if not cell.is_number:
                raise cell.expected("a number of years or a date")
            return cell.number()
        return date if has_century(cell) else self.calendar.in_its_century(date, timing)

    def in_years(
        self, rows: SomeRows, values: list[Any], timing: Timing | None, column: int | None = None
    ) -> list[Any]:
        """Return the values of some rows with any dates in them as years, each on its own policy's calendar."""
        if timing is None or (calendar := self.calendar) is None:
            return values

        def years(row: int, value: Any) -> Any:
            if type(value) is not datetime.date:
                if isinstance(value, list | tuple):
                    items = [years(row, item) for item in value]
                    return Gap.FAILED if any(item is Gap.FAILED for item in items) else items
                if not isinstance(value, datetime.date):
                    return value
                value = datetime.date(value.year, value.month, value.day)
            try:
                return calendar.years(row, value, timing)
            except ValueError as error:
                return self.fail(row, error, None if column is None else self.cell(row, column))

        return list(map(years, rows, values))

    def plain(self, cell: Cell) -> Any:
        """Return a cell as a function takes it: a number, text or, given a valuation date, a date."""
        if self.calendar and not cell.is_number and has_century(cell) and (date := self._date(cell)):
            return date
        return cell.plain()

    def plain_column(self, column: int, rows: SomeRows) -> list[Any]:
        self.numeric.add(column)
        if (numbers := self._origin.plain_numbers(self.raw(column, rows))) is None:
            return self.read(column, rows, self.plain)
        return [int(number) if number.is_integer() else number for number in numbers]
