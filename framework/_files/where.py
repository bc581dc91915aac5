"""The filter on rows that every reader takes."""

import contextlib
import datetime
import fnmatch
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import Any, TypeAlias

from framework._files.cells import Cell, CellError
from framework._files.choices import listed
from framework._files.dates import date_readings

Where: TypeAlias = Mapping[Any, Any]
"""For a column, by heading or by position from 1: a value, a list of values, or a function that tests one."""


@contextlib.contextmanager
def offering_where() -> Iterator[None]:
    """Offer the filter in the error for a cell that may belong to no row of data, unless the error has other advice."""
    try:
        yield
    except CellError as error:
        if "=" in error.problem:
            raise
        raise error.cell.error(f"{error.problem}; correct it, or leave the row out with where=") from None


def _test_for(wanted: object, cells: Sequence[Cell]) -> Callable[[Cell], bool]:
    """Return the test of whether a cell holds a value: by its text, else by a pattern, a number or a date."""
    text = str(wanted).strip()
    for same in (str, str.casefold):
        if any(same(cell.text) == same(text) for cell in cells):
            return lambda cell, same=same: same(cell.text) == same(text)  # type: ignore[misc]
    if "*" in text:
        return lambda cell: fnmatch.fnmatchcase(cell.text, text)
    given = cells[0]._replace(value=wanted if type(wanted) is datetime.date else text)
    if given.is_number:
        return lambda cell: cell.is_number and cell.number() == given.number()
    dates = set(date_readings(given).values())
    orders = {True, False}.intersection(*filter(None, map(date_readings, cells)))

    def is_that_day(cell: Cell) -> bool:
        readings = {date for order, date in date_readings(cell).items() if order in orders}
        if readings & dates and len(readings | dates) > 1:
            raise cell.error(f"{cell.text!r} may or may not be {text}; in where=, spell the date as the file does")
        return bool(readings & dates)

    return is_that_day


def passing(cells: Sequence[Cell], wanted: Any) -> list[bool]:
    """Return which of a column's cells pass one test of a `Where`, or raise if something asked for is not there."""
    distinct = list({cell.value: cell for cell in reversed(cells)}.values())[::-1]
    is_list = isinstance(wanted, Collection) and not isinstance(wanted, str)
    passed = set()
    for each in wanted if is_list else [wanted]:
        test = _called(each) if callable(each) else _test_for(each, distinct)
        found = {cell.value for cell in distinct if test(cell)}
        if not found:
            asked = "that test" if callable(each) else repr(each)
            raise ValueError(
                f"{cells[0].origin.title} has no row with {asked} in column {cells[0].heading or cells[0].column!r}; "
                f"where= can ask for {listed(cell.text for cell in distinct)}"
            )
        passed |= found
    return [cell.value in passed for cell in cells]


def _called(function: Callable[[Any], object]) -> Callable[[Cell], bool]:
    def test(cell: Cell) -> bool:
        value = cell.plain()
        try:
            return bool(function(value))
        except (TypeError, ValueError, AttributeError) as error:
            raise cell.error(f"the test in where= fails on {value!r} ({error})") from error

    return test
