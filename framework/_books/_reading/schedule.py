"""A policy's own calendar, on which its dates become years from today.

A contract counts periods back from its end, in twelfths or whole years. So the policy's other dates are counted from
there too, in calendar months. One that falls on an anniversary, or on the same day of another month, meets it exactly.
"""

import calendar
import datetime
import math
from collections.abc import Iterable
from typing import NamedTuple

from framework._core.arrays import SAME_DATE


def months_on(date: datetime.date, months: int) -> datetime.date:
    """Return the same day of another month, or the last day of a month that is too short."""
    year, month = divmod(12 * date.year + date.month - 1 + months, 12)
    day = date.day if date.day <= 28 else min(date.day, calendar.monthrange(year, month + 1)[1])
    return datetime.date(year, month + 1, day)


def months_from(origin: datetime.date, date: datetime.date) -> float:
    """Return the whole months from an origin to a date, plus the share of the month that is then running."""
    whole = 12 * (date.year - origin.year) + date.month - origin.month
    if months_on(origin, whole) > date:
        whole -= 1
    last, coming = months_on(origin, whole), months_on(origin, whole + 1)
    return whole + (date - last).days / (coming - last).days


def is_whole(count: float) -> bool:
    return abs(count - round(count)) < SAME_DATE


def whole_part(count: float) -> int:
    return math.floor(count + SAME_DATE)


def are_level(first: float, second: float) -> bool:
    """Return whether two counts are the same whole number, or lie between the same two."""
    return whole_part(first) == whole_part(second) and is_whole(first) == is_whole(second)


def month_between(years: float, low: float, high: float) -> float:
    """Return the nearest whole month that is after one time and before another, or `years` if there is none."""
    first, last = whole_part(12 * low) + 1, -whole_part(-12 * high) - 1
    return min(max(math.floor(12 * years + 0.5), first), last) / 12 if first <= last else years


class Dated(NamedTuple):
    """A date, and the years from today that it is taken for."""

    date: datetime.date
    years: float


class Schedule(NamedTuple):
    """When a policy's months and anniversaries fall.

    Attributes:
        today: The valuation date.
        origin: A date from which its months are counted.
        end: The years until it ends, or until its pension starts. Anniversaries are whole years from then.
    """

    today: datetime.date
    origin: Dated
    end: float

    @classmethod
    def ending(cls, end: float, sources: Iterable[Dated], today: datetime.date) -> "Schedule":
        """Return the schedule of a policy whose end was worked out from some dates, such as that of maturity."""
        latest_first = sorted(sources, reverse=True)
        in_step = (each for per_year in (1, 12) for each in latest_first if is_whole(per_year * (end - each.years)))
        return cls(today, next(in_step, Dated(today, 0.0)), end)

    def years(self, date: datetime.date, *, rounded: bool) -> float:
        """Return the years until a date. Rounding is to a month, and never onto or past an anniversary or today."""
        if date == self.today:
            return 0.0
        years = self._unrounded(date)
        if not rounded or is_whole(years - self.end):
            return years
        last_anniversary = self.end + whole_part(years - self.end)
        if date < self.today:
            return month_between(years, last_anniversary, min(last_anniversary + 1, 1 / 12))
        return month_between(years, max(last_anniversary, 0), last_anniversary + 1)

    def _unrounded(self, date: datetime.date) -> float:
        start = self.origin.years
        years, now = (start + months_from(self.origin.date, each) / 12 for each in (date, self.today))
        if date < self.today:
            return min(years, 0.0)
        # The day count and rounding have left `now` a little off 0. The month that is running takes up the difference.
        month_end = start + (whole_part(12 * (max(now, 0) - start)) + 1) / 12
        return years if years >= month_end else month_end * (years - now) / (month_end - now)
