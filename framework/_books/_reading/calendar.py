"""Dates as ages and terms at a valuation date."""

import calendar
import datetime
import enum
import re
from collections.abc import Callable

import attrs

from framework._files import words

OLDEST = 120
_EVENTS = r"retirement|pension|vesting|conversion|maturity|entry|issue|first|last|start|end|stop"
_TIMES = r"dates?|times?|years|periods?|deferral|deferment|horizon|start|end|until"


class Timing(enum.Enum):
    """What a date means in a field."""

    BIRTH = "the age today of one born then"
    EVENT = "the age that the holder has then"
    MATURITY = "the years until then, when the policy ends"
    OTHER = "the years until then"


def timing_of(field: str) -> Timing | None:
    """Return what a date would mean in a field, by the last word of its name, or None if it takes no date."""
    *before, last = words(field.rpartition(".")[2]).split() or [""]
    if "age" in (*before, last):
        return Timing.EVENT if re.search(rf"\b({_EVENTS})\b", " ".join([*before, last])) else Timing.BIRTH
    if last in ("term", "maturity", "expiry"):
        return Timing.MATURITY
    return Timing.OTHER if re.fullmatch(_TIMES, last) else None


class Matured(ValueError):
    """A policy ended before the valuation date."""


class YearsAhead(float):
    """The years until an event, which become an age once the holder's age today is added."""


def years_on(date: datetime.date, years: int) -> datetime.date:
    """Return an anniversary. That of 29 February falls on the 28th in other years."""
    is_lost = (date.month, date.day) == (2, 29) and not calendar.isleap(date.year + years)
    return date.replace(year=date.year + years, day=date.day - is_lost)


def _by_anniversaries(start: datetime.date, end: datetime.date) -> float:
    whole = end.year - start.year
    if years_on(start, whole) > end:
        whole -= 1
    last, coming = years_on(start, whole), years_on(start, whole + 1)
    return whole + (end - last).days / (coming - last).days


def _in_even_months(start: datetime.date, end: datetime.date) -> float:
    days = min(end.day, 30) - min(start.day, 30)
    return (360 * (end.year - start.year) + 30 * (end.month - start.month) + days) / 360


DAY_COUNTS: dict[str, Callable[[datetime.date, datetime.date], float]] = {
    "actual/actual": _by_anniversaries,
    "actual/365.25": lambda start, end: (end - start).days / 365.25,
    "actual/365": lambda start, end: (end - start).days / 365,
    "30/360": _in_even_months,
}
STEPS_A_YEAR = {"month": 12, "year": 1}


@attrs.frozen(kw_only=True)
class Calendar:
    """A valuation date, and how years are counted from it.

    Attributes:
        put_off: The dates so far that were nearer to today than to the first step, and were rounded to that step.
    """

    today: datetime.date
    day_count: str
    round_to: str | None
    put_off: set[datetime.date] = attrs.field(factory=set, eq=False)

    def _between(self, start: datetime.date, end: datetime.date) -> float:
        years = DAY_COUNTS[self.day_count](start, end)
        if self.round_to is None:
            return years
        steps = STEPS_A_YEAR[self.round_to]
        return int(years * steps + 0.5) / steps

    def years(self, date: datetime.date, timing: Timing) -> float:
        """Return what a date means in a field. Rounding never brings a future date forward to today."""
        if date.year > self.today.year + 1000:
            raise ValueError(f"{date} stands for no date; compute this field by a function in columns=")
        if timing is Timing.BIRTH:
            if date > self.today:
                raise ValueError(f"the date of birth {date} is after the valuation date, {self.today}")
            return self._between(date, self.today)
        if date >= self.today:
            years = self._between(self.today, date)
            if self.round_to and date > self.today and not years:
                self.put_off.add(date)
                years = 1 / STEPS_A_YEAR[self.round_to]
        elif timing is Timing.MATURITY:
            raise Matured
        else:
            years = -self._between(date, self.today)
        return YearsAhead(years) if timing is Timing.EVENT else years

    def in_its_century(self, date: datetime.date, timing: Timing) -> datetime.date:
        """Return a date that was given with two digits for its year: a birth is past, and the rest are near."""
        earliest = self.today.year - (99 if timing is Timing.BIRTH else 30)
        placed = years_on(date, earliest + (date.year - earliest) % 100 - date.year)
        if timing is Timing.BIRTH and self.today.year - placed.year + 100 <= OLDEST:
            raise ValueError(f"the year of birth may be {placed.year} or {placed.year - 100}; write it in full")
        return placed
