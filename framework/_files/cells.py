"""A cell that knows its place in the file."""

import datetime
import functools
import math
import re
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import attrs

from framework._files.spelling import SIGNS, readings, tenor_in

Value: TypeAlias = str | float | bool | datetime.date
Rows: TypeAlias = list[tuple[int, Sequence[Value]]]
"""The rows that are not empty, each with its number in the file."""

_MISSING = frozenset(["", ".", "..", "...", "-", "\u2013", "—", ":", "na", "n/a", "n.a.", "nan", "nd", "null", "none"])
_BOOLEANS = dict.fromkeys(["true", "yes", "y", "t", "1", "wahr", "waar", "vrai", "ja", "oui"], True)
_BOOLEANS |= dict.fromkeys(["false", "no", "n", "f", "0", "falsch", "onwaar", "faux", "nee", "nein", "non"], False)


class CellError(ValueError):
    """A fault in a cell. `problem` is the message without the place."""

    cell: "Cell"
    problem: str

    def __reduce__(self) -> tuple[type[ValueError], tuple[Any, ...]]:
        return ValueError, self.args  # The cell would take its whole sheet along.


def check_span(title: str, height: int, width: int, most_cells: int) -> None:
    """Raise if a sheet is too large to lay out."""
    if height * width > most_cells:
        raise ValueError(
            f"{title} spans {height:,} rows by {width:,} columns; the limit is {most_cells:,} cells. Clear any "
            "stray cell far from the table"
        )


@attrs.frozen(eq=False, repr=False)
class Origin:
    """What the cells of a sheet share: its name in messages, and what settles its numbers and dates."""

    title: str
    rows: Rows
    lettered: bool = False
    decimal: str | None = None
    usual_decimal: str | None = None
    counts_from_1904: bool = False

    @functools.cached_property
    def shown_decimal(self) -> str | None:
        """The decimal mark of the numbers that can be read in one way only, if they agree."""
        texts = {value for _, values in self.rows[:20_000] for value in values if isinstance(value, str)}
        marks: set[str] = set()
        for text in texts:
            # Once the point is known for a decimal mark, only a comma or a second point can say otherwise.
            telling = "," in text or text.count(".") > ("." in marks)
            if telling and len(found := readings(text)[0]) == 1:
                marks.update(found)
        return None if len(marks) > 1 else next(iter(marks), self.usual_decimal)

    def plain_numbers(self, values: Sequence[Any]) -> list[float] | None:
        """Return many values as numbers at once, or None if any needs the closer look of `Cell.number`."""
        kinds = set(map(type, values))
        if kinds == {float}:
            return list(values) if math.isfinite(sum(values)) else None
        if kinds != {str} or not re.fullmatch("[-0-9.,]*", joined := "".join(values)):
            return None
        marks = {mark for mark in ".," if mark in joined}
        if marks and marks != {self.decimal or self.shown_decimal}:
            return None
        try:
            numbers = list(map(float, (text.replace(",", ".") for text in values) if "," in marks else values))
        except ValueError:
            return None
        return numbers if math.isfinite(sum(numbers)) else None


class Cell(NamedTuple):
    """A value as the file holds it. `row` and `column` count from 1, as an editor shows them.

    The rows of a data frame count from 0, and those of its header are negative.
    """

    value: Value
    origin: Origin
    row: int
    column: int
    heading: str = ""

    @property
    def blank(self) -> bool:
        return self.value == ""

    @property
    def missing(self) -> bool:
        """Whether the cell is blank, or holds a mark for no value such as `.` or `NaN`."""
        return isinstance(self.value, str) and self.value.lower() in _MISSING

    @property
    def is_error(self) -> bool:
        """Whether the cell holds a spreadsheet's error, such as `#VALUE!`."""
        return isinstance(self.value, str) and bool(re.fullmatch(r"#(N/A|[A-Z/0]+[!?])", self.value))

    @property
    def text(self) -> str:
        """The value as text. A workbook's 1001.0 is "1001", as the spreadsheet shows it."""
        value = self.value
        return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)

    @property
    def place(self) -> str:
        column, rest = "", self.column
        while rest and self.origin.lettered:
            rest, letter = divmod(rest - 1, 26)
            column = chr(65 + letter) + column
        heading = f" ({self.heading[:40]})" if self.heading else ""
        row = f"row {self.row}" if self.row >= 0 else "the header"
        return f"{self.origin.title}, {row}, column {column or self.column}{heading}"

    @property
    def unit(self) -> str:
        """The sign of unit typed after a number, such as "%", which `number` has allowed for."""
        return readings(self.value)[1] if isinstance(self.value, str) else ""

    @property
    def is_number(self) -> bool:
        return type(self.value) is float or (isinstance(self.value, str) and bool(readings(self.value)[0]))

    def error(self, problem: str) -> ValueError:
        """Return the error for a problem with this cell."""
        error = CellError(f"{self.place}: {problem}")
        error.cell = self
        error.problem = problem
        return error

    def expected(self, kind: str) -> ValueError:
        """Return the error for a cell that holds something other than `kind`."""
        return self.error(f"expected {kind}, got {'an empty cell' if self.blank else repr(self.text[:60])}")

    def number(self, *, small: bool = False) -> float:
        """Return a finite number; "4%" is 0.04. With `small`, "1,234" is known not to be in thousands."""
        value = self.value
        if type(value) is float and math.isfinite(value):
            return value
        if not isinstance(value, str):
            raise self.expected("a number")
        if value.isascii() and len(value) < 64:
            whole, point, fraction = value.partition(".")
            plain = not point or (fraction.isdigit() and len(fraction) != 3 and self.origin.decimal != ",")
            if plain and whole.isdigit():
                return float(value)
        found, unit = readings(value)
        mark = self.origin.decimal
        if found and unit == "%":  # No percentage is in thousands, so it shows its own mark.
            mark = min(found, key=lambda each: abs(found[each]))
        if found and mark is None:
            mark = next(iter(found))
            if len(set(found.values())) > 1:
                mark = min(found, key=lambda each: abs(found[each])) if small else self.origin.shown_decimal
            if mark is None:
                raise self.error(f"{value!r} may be {found['.']:g} or {found[',']:g}; give decimal='.' or decimal=','")
        if mark not in found or not math.isfinite(found[mark]):
            raise self.expected(f"a number with decimal={mark!r}" if len(found) == 1 else "a number")
        return found[mark] / SIGNS.get(unit, 1)

    def whole(self, *, small: bool = False) -> int:
        """Return a whole number."""
        number = self.number(small=small)
        if not number.is_integer():
            raise self.expected("a whole number")
        return int(number)

    def plain(self) -> str | float:
        """Return the value as a user's function takes it: a whole number, any other number, or text."""
        if not self.is_number:
            return self.text
        number = self.number()
        return int(number) if number.is_integer() else number

    def boolean(self) -> bool:
        """Return true or false, from a workbook's own or from yes, no, true, false, 1 or 0."""
        if self.text.lower() not in _BOOLEANS:
            raise self.expected("true or false")
        return _BOOLEANS[self.text.lower()]

    def tenor(self, per_year: float = 1) -> float:
        """Return years, from a tenor such as `18m` or from a bare number of which `per_year` make a year."""
        years = tenor_in(self.text)
        if years is None and (not self.is_number or self.unit):
            raise self.expected("a number of years or a tenor such as 6m or 10y")
        return self.number(small=per_year == 1) / per_year if years is None else years
