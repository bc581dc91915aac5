"""The values of one field, from a column or a function."""

import datetime
import math
import re
from collections.abc import Callable
from typing import Any

import attrs

from framework._books._reading.calendar import Matured, Timing, timing_of
from framework._books._reading.export import Export, Gap, SomeRows
from framework._books._reading.functions import Call
from framework._books._reading.units import foreign_unit, refuse_bare_numbers
from framework._core.later_terms import is_declared_again, is_found_by_heading
from framework._core.parameter import limits_of, shape_of
from framework._core.schema import literals, options_of
from framework._files import Cell, words
from framework._payoff.periodic import PeriodicContract

_MOST_YEARS = 1000


def _holds_numbers(owner: type, field: "attrs.Attribute[Any]") -> bool:
    options = options_of(owner, field.name)
    if str in options or literals(owner, field.name):
        return False
    return bool(limits_of(field)) or float in options or int in options


def fits_a_cell(owner: type, field: "attrs.Attribute[Any]") -> bool:
    """Return whether a cell can hold a field's value."""
    return _holds_numbers(owner, field) or str in options_of(owner, field.name) or bool(literals(owner, field.name))


def is_our_duration(owner: type, name: str) -> bool:
    """Say whether a field is the years since issue. A user's own `duration` may mean anything."""
    if name != "duration" or is_declared_again(owner, name):
        return False
    return issubclass(owner, PeriodicContract) or not is_found_by_heading(owner, name)


def ends_policy(field: "attrs.Attribute[Any]") -> bool:
    """Return whether a field is an age that must lie ahead. An optional one may start a pension that is now paid."""
    limits = limits_of(field)
    rules = set(limits.rules) if limits else set()
    return field.default is attrs.NOTHING and bool({("at_least", "age"), ("above", "age")} & rules)


@attrs.frozen(kw_only=True)
class FieldReader:
    """Reads one field of a class. A blank cell, or None from a function, gives `Gap.BLANK` if it has a default."""

    export: Export
    owner: type
    field: "attrs.Attribute[Any]"
    supply: int | Call

    @property
    def is_required(self) -> bool:
        return self.field.default is attrs.NOTHING

    @property
    def timing(self) -> Timing | None:
        if is_our_duration(self.owner, self.field.name):
            return Timing.ISSUE
        return timing_of(self.field.name) if _holds_numbers(self.owner, self.field) else None

    def values(self, rows: SomeRows) -> list[Any]:
        """Return the field's value in each row."""
        values = self._computed(self.supply, rows) if isinstance(self.supply, Call) else self._read(self.supply, rows)
        if self.timing is Timing.MATURITY and self.export.calendar is not None:
            for place, term in enumerate(values):
                if isinstance(term, float | int) and term < 0:
                    values[place] = self.export.fail(rows[place], Matured())
        return values

    def _computed(self, call: Call, rows: SomeRows) -> list[Any]:
        values = self.export.in_years(rows, call.results(rows), self.timing)
        return values if self.is_required else [Gap.BLANK if value is None else value for value in values]

    def _read(self, column: int, rows: SomeRows) -> list[Any]:
        shape, holds_numbers = shape_of(self.field), _holds_numbers(self.owner, self.field)
        heading = self.export.table.headings[column]
        unit = foreign_unit(heading, self.field.name, self.timing) if holds_numbers else None
        if holds_numbers and shape.number and not shape.whole and unit is None:
            numbers = self.export.numbers(column, rows, blanks=not self.is_required)
            may_be_dates = self.timing is not None and self.export.calendar is not None
            if numbers and not (may_be_dates and any(x is not Gap.BLANK and x > _MOST_YEARS for x in numbers)):
                return numbers
        convert, optional = self._converter(), not self.is_required

        def value_in(cell: Cell) -> Any:
            if unit is not None:
                refuse_bare_numbers(cell, unit, self.field.name)
            return Gap.BLANK if optional and cell.blank else convert(cell)

        values = self.export.read(column, rows, value_in)
        years = self.export.in_years(rows, values, self.timing, column)
        if shape.whole:
            for place in (place for place, value in enumerate(values) if isinstance(value, datetime.date)):
                years[place] = self._whole_years(years[place], rows[place], column)
        return years

    def _whole_years(self, years: Any, row: int, column: int) -> Any:
        """Return the years until a date, for a field that counts whole ones."""
        if years is Gap.FAILED or years.is_integer():
            return years
        if self.export.calendar and self.export.calendar.round_to == "year":
            return type(years)(math.floor(years))
        problem = f"{self.field.alias} must be a whole number of years; give round_to='year'"
        return self.export.fail(row, self.export.cell(row, column).error(problem))

    def _converter(self) -> Callable[[Cell], Any]:
        options, values = options_of(self.owner, self.field.name), literals(self.owner, self.field.name)
        if bool in options:
            return Cell.boolean
        if values:
            return lambda cell: next((value for value in values if words(value) == words(cell.text)), cell.text)
        if str in options:
            return lambda cell: cell.text
        shape, timing = shape_of(self.field), self.timing

        def number(cell: Cell) -> float | datetime.date:
            return cell.number() if timing is None else self.export.time(cell, timing)

        def whole(cell: Cell) -> float | datetime.date:
            return time if isinstance(time := number(cell), datetime.date) else cell.whole()

        def several(cell: Cell) -> Any:
            texts = re.split("[;|]", cell.value) if isinstance(cell.value, str) else []
            items = [number(cell._replace(value=text.strip())) for text in texts] or [number(cell)]
            return items[0] if shape.number and len(items) == 1 else items

        return several if shape.sequence else whole if shape.whole else number
