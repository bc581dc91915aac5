"""Dates in the spellings that people and spreadsheets use."""

import datetime
import re
from collections.abc import Sequence

from framework._files.cells import Cell, Value

_CLOCK = re.compile(r"(?i)[ T:][0-9]{1,2}:[0-9]{2}(:[0-9.]+)? ?([ap]m|z|[-+][0-9:]+)?$")
_DAY_NAME = r"(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?\.?"
_WEEKDAY = re.compile(rf"(?i)^{_DAY_NAME},? +|,? +\(?{_DAY_NAME}\)?$")
_SHAPE = re.compile(r"(?i)([0-9]{1,4}|[a-z]{3,9})[-/., ]*([0-9]{1,2}|[a-z]{3,9})[-/., ]*([0-9]{1,4})")
_COMPACT = re.compile("((?:19|2[01])[0-9]{2})([0-9]{2})([0-9]{2})")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_SERIAL_ZERO = {False: datetime.date(1899, 12, 30), True: datetime.date(1904, 1, 1)}
FIRST_SERIAL, _LAST_SERIAL = 20_000, 110_000  # 1954 to 2201: beyond any maturity in years or months.


def _from_parts(year: str, month: str, day: str) -> datetime.date | None:
    """Return a date, if there is such a day. A year of two digits is from 1969 to 2068."""
    if len(year) not in (2, 4):
        return None
    century = 0 if len(year) == 4 else 1900 if int(year) > 68 else 2000
    try:
        number = int(month) if month.isdigit() else _MONTHS.index(month[:3].lower()) + 1
        return datetime.date(century + int(year), number, int(day))
    except ValueError:
        return None


def _either_way(value: Value, from_1904: bool = False, first_serial: int = FIRST_SERIAL) -> dict[bool, datetime.date]:
    """Return the date that a value spells with the day before the month (True), and after it (False)."""
    if isinstance(value, datetime.date):
        return {True: value, False: value}
    text = str(value)[:64]
    text = _WEEKDAY.sub("", text) if " " in text else text
    text = (_CLOCK.sub("", text) if ":" in text else text).removesuffix(".0")
    if text.isdecimal() and first_serial <= int(text) <= _LAST_SERIAL:
        return _either_way(_SERIAL_ZERO[from_1904] + datetime.timedelta(days=int(text)))
    shape = _COMPACT.fullmatch(text) or _SHAPE.fullmatch(text)
    if not shape:
        return {}
    first, second, last = shape.groups()
    if shape.re is _SHAPE and any(text[end - 1 : end + 1].isdigit() for end in (shape.end(1), shape.end(2))):
        return {}  # One number, cut in two.
    if len(first) == 4 and first.isdigit():
        orders = [(first, second, last)]
    elif not first.isdigit():
        orders = [(last, first, second)]
    elif not second.isdigit() or "." in text:  # Those who write dates with dots put the day first.
        orders = [(last, second, first)]
    else:
        orders = [(last, second, first), (last, first, second)]
    dates = [_from_parts(*order) for order in orders]
    return {day_first: date for day_first, date in ((True, dates[0]), (False, dates[-1])) if date}


def date_readings(cell: Cell, first_serial: int = FIRST_SERIAL) -> dict[bool, datetime.date]:
    """Return the dates that a cell may hold, by whether the day comes first. It is empty if there is none."""
    return _either_way(cell.value, cell.origin.counts_from_1904, first_serial)


def has_century(cell: Cell) -> bool:
    """Return whether a date is given with more than the last two digits of its year."""
    return bool(re.search("[0-9]{4}", cell.text))


def is_date(value: Value) -> bool:
    """Return whether a value can be read as a date. A spreadsheet's serial number can."""
    return bool(_either_way(value))


def read_dates(cells: Sequence[Cell], day_first: bool | None = None) -> list[datetime.date]:
    """Return a column's dates. One such as 31/01/2024 settles the order of day and month for them all."""
    found = [date_readings(cell) for cell in cells]
    orders = {True, False} if day_first is None else {day_first}
    for cell, dates in zip(cells, found, strict=True):
        orders &= set(dates)
        if not orders:
            rule = "as the dates above it" if day_first is None else f"that day_first={day_first} gives"
            raise cell.expected(f"a date with day and month in the same order {rule}" if dates else "a date")
    for cell, dates in zip(cells, found, strict=True):
        if len(orders) > 1 and dates[True] != dates[False]:
            raise cell.error(f"{cell.text!r} may be {dates[True]} or {dates[False]}; give day_first=True or False")
    return [dates[max(orders)] for dates in found]


def as_date(name: str, value: object) -> datetime.date:
    """Return an argument that is a date, or text that spells one in one way only."""
    if isinstance(value, datetime.date):
        return datetime.date(value.year, value.month, value.day)
    dates = set(_either_way(value.strip()).values()) if isinstance(value, str) else set()
    if len(dates) != 1:
        raise ValueError(f"{name} must be a date, or text such as '2025-12-31', got {value!r}")
    return dates.pop()
