"""Dates in the spellings that people and spreadsheets use."""

import contextlib
import datetime
import re
from collections.abc import Sequence

from framework._files.cells import Cell, Value

_CLOCK = re.compile(r"(?i)[ T][0-9]{1,2}:[0-9]{2}(:[0-9.]+)? ?([ap]m|z|[-+][0-9:]+)?$")
_SHAPE = re.compile(r"(?i)([0-9]{1,4}|[a-z]{3,9})[-/., ]*([0-9]{1,2}|[a-z]{3,9})[-/., ]+([0-9]{1,4})")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_SERIAL_ZERO = datetime.date(1899, 12, 30)
_SERIALS = (20_000, 110_000)  # 1954 to 2201: beyond any maturity in years or months.


def _either_way(value: Value) -> dict[bool, datetime.date]:
    """Return the date that a value spells with the day before the month (True), and after it (False)."""
    if isinstance(value, datetime.date):
        return {True: value, False: value}
    text = _CLOCK.sub("", str(value)[:64]).removesuffix(".0")
    if re.fullmatch("[0-9]{5,6}", text) and _SERIALS[0] <= int(text) <= _SERIALS[1]:
        return _either_way(_SERIAL_ZERO + datetime.timedelta(days=int(text)))
    text = re.sub("^((?:19|2[01])[0-9]{2})([0-9]{2})([0-9]{2})$", r"\1-\2-\3", text)
    shape = _SHAPE.fullmatch(text)
    if not shape or (text[shape.end(1)].isdigit() and shape[1].isdigit()):
        return {}
    first, second, year = (part.lower() for part in shape.groups())
    if len(first) == 4 and first.isdigit():
        orders = [(first, second, year)] * 2
    elif first.isdigit() and second.isdigit():
        # Those who write dates with dots put the day first.
        orders = [(year, second, first), (year, second, first) if "." in text else (year, first, second)]
    else:
        orders = [(year, second, first) if first.isdigit() else (year, first, second)] * 2
    found = {}
    for day_first, (year, month, day) in zip((True, False), orders, strict=True):
        with contextlib.suppress(ValueError):
            number = int(month) if month.isdigit() else _MONTHS.index(month[:3]) + 1
            start = datetime.datetime.strptime(year, "%Y" if len(year) > 2 else "%y")
            found[day_first] = datetime.date(start.year, number, int(day))
    return found


def is_date(value: Value) -> bool:
    """Return whether a value can be read as a date. A spreadsheet's serial number can."""
    return bool(_either_way(value))


def read_dates(cells: Sequence[Cell], day_first: bool | None = None) -> list[datetime.date]:
    """Return a column's dates. One such as 31/01/2024 settles the order of day and month for them all."""
    found = [_either_way(cell.value) for cell in cells]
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
