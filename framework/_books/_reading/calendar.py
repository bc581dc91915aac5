"""Dates as ages and terms at a valuation date.

The day count and rounding apply to ages, and to the date that fixes a policy's `Schedule`. They never change how many
anniversaries are left. The policy's other dates are then read off that schedule.
"""

import datetime
import enum
import math
import re
from collections.abc import Callable, Iterable

import attrs

from framework._books._reading.schedule import (
    Dated,
    Schedule,
    are_level,
    is_whole,
    month_between,
    months_from,
    months_on,
    whole_part,
)
from framework._files import words
from framework._payoff.doubts import A_FEW_DAYS

OLDEST = 120
_EVENTS = r"retirement|pension|vesting|conversion|maturity|entry|issue|first|last|start|end|stop"
_TIMES = r"dates?|times?|years|periods?|deferral|deferment|horizon|start|end|until"


class Timing(enum.Enum):
    """What a date means in a field."""

    BIRTH = "the age today of one born then"
    EVENT = "the age that the holder has then"
    MATURITY = "the years until then, when the policy ends"
    ISSUE = "the years since then, when the policy began"
    OTHER = "the years until then"


_YEARS_BACK = {Timing.BIRTH: 99, Timing.ISSUE: 90}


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


def _by_anniversaries(start: datetime.date, end: datetime.date) -> float:
    whole = whole_part(months_from(start, end) / 12)
    last, coming = months_on(start, 12 * whole), months_on(start, 12 * whole + 12)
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


@attrs.frozen(kw_only=True, eq=False)
class Calendar:
    """A valuation date, how years are counted from it, and the schedule of each row.

    Attributes:
        put_off: The dates so far whose next anniversary would have been rounded to today, and is a step away instead.
        sources: For each row, the dates that were read before it had a schedule.
        ends: For each row that has a schedule, the time that its anniversaries are counted from.
        monthly: The rows whose periods are shorter than a year.
    """

    today: datetime.date
    day_count: str
    round_to: str | None
    put_off: set[datetime.date] = attrs.Factory(set)
    sources: dict[int, tuple[Dated, ...]] = attrs.Factory(dict)
    monthly: set[int] = attrs.Factory(set)
    ends: dict[int, float] = attrs.Factory(dict)
    _origins: dict[object, Dated] = attrs.Factory(dict)
    _known: dict[object, float] = attrs.Factory(dict)

    def years(self, row: int, date: datetime.date, timing: Timing) -> float:
        """Return what a date means in a field of a row."""
        if date.year > self.today.year + 1000:
            raise ValueError(f"{date} stands for no date; compute this field by a function in columns=")
        if timing is Timing.BIRTH and date > self.today:
            raise ValueError(f"the date of birth {date} is after the valuation date, {self.today}")
        if timing is Timing.MATURITY and date < self.today:
            raise Matured
        if row not in self.ends:
            years = self._as_source(row, date)
        elif timing is Timing.BIRTH:
            years = self._as_birth(date)
        elif timing is Timing.ISSUE:
            years = self._as_issue(row, date)
        else:
            years = self._on_schedule(row, date)
        if timing is Timing.BIRTH:
            return abs(years)
        if timing is Timing.ISSUE:
            return 0.0 - years
        return YearsAhead(years) if timing is Timing.EVENT else years

    def _counted(self, date: datetime.date) -> float:
        """Return the years until a date by the day count alone. They are below 0 for one that is past."""
        count = DAY_COUNTS[self.day_count]
        return count(self.today, date) if date >= self.today else -count(date, self.today)

    def _nearest(self, years: float) -> float:
        if self.round_to is None:
            return years
        steps = STEPS_A_YEAR[self.round_to]
        return int(years * steps + math.copysign(0.5, years)) / steps

    def _as_birth(self, date: datetime.date) -> float:
        """Return the years until a birth. The day count gives way if it would move a birthday across today."""
        if date not in self._known:
            years, exact = self._counted(date), -_by_anniversaries(date, self.today)
            self._known[date] = self._nearest(years if are_level(years, exact) else exact)
        return self._known[date]

    def _as_source(self, row: int, date: datetime.date) -> float:
        """Return the years until a date that a row's schedule may be counted from."""
        per_year = 12 if row in self.monthly else 1
        if (source := self._origins.get((date, per_year))) is None:
            source = self._origins[date, per_year] = Dated(date, self._keeping_periods(date, per_year))
        self.sources[row] = (*self.sources.get(row, ()), source)
        return source.years

    def _keeping_periods(self, date: datetime.date, per_year: int) -> float:
        """Return the years until a date. The day count keeps its number of periods, and rounding its anniversaries."""
        years, exact = self._counted(date), 0.0 - months_from(date, self.today) / 12
        if is_whole(per_year * exact) or whole_part(-per_year * years) != whole_part(-per_year * exact):
            years = exact
        if self.round_to is None:
            return years
        steps, anniversaries = STEPS_A_YEAR[self.round_to], math.ceil(exact)
        soonest = ((anniversaries - 1) * steps + 1) / steps
        if self._nearest(years) < soonest:
            self.put_off.add(date)
        return max(self._nearest(years), soonest)

    def _on_schedule(self, row: int, date: datetime.date) -> float:
        end, sources = self.ends[row], self.sources.get(row, ())
        if (key := (date, end, sources)) not in self._known:
            self._known[key] = Schedule.ending(end, sources, self.today).years(date, rounded=bool(self.round_to))
        return self._known[key]

    def _as_issue(self, row: int, date: datetime.date) -> float:
        """A policy often ends on the eve of an anniversary. Its periods must start on whole durations all the same."""
        end = self.ends[row]
        whole_term = end - Schedule.ending(end, self.sources.get(row, ()), self.today).years(date, rounded=False)
        is_just_short = 0 < math.ceil(whole_term) - whole_term < A_FEW_DAYS
        return end - math.ceil(whole_term) if is_just_short else self._on_schedule(row, date)

    def has_ended(self, row: int) -> bool:
        """Return whether a row whose end is taken for today is in fact past it, as rounding may hide."""
        origin = Schedule.ending(0.0, self.sources.get(row, ()), self.today).origin
        return months_on(origin.date, round(-12 * origin.years)) < self.today

    def forget_sources(self, rows: Iterable[int]) -> None:
        for row in self.sources.keys() & rows:
            del self.sources[row]

    def ages_around(self, row: int, age: float, wait: float) -> tuple[float, float]:
        """Return the ages today and at a row's retirement, which must fall where it does among the birthdays.

        Where `age + wait` does not, it is the age today that moves, since `wait` holds the policy's anniversaries.
        """
        dates = {each.years: each.date for each in self.sources.get(row, ())}
        if not age or -age not in dates or wait not in dates:
            return age, age + wait
        reached = months_from(dates[-age], dates[wait]) / 12
        per_year = 12 if row in self.monthly and not self.round_to else 1
        if not is_whole(reached) and are_level(per_year * (age + wait), per_year * reached):
            return age, age + wait
        if not is_whole(reached) and self.round_to:
            reached = month_between(reached, math.floor(reached), math.ceil(reached))
        return max(reached - wait, 0.0), reached

    def in_its_century(self, date: datetime.date, timing: Timing) -> datetime.date:
        """Return a date that was given with two digits for its year: a birth is past, and most issues are."""
        earliest = self.today.year - _YEARS_BACK.get(timing, 30)
        placed = months_on(date, 12 * (earliest + (date.year - earliest) % 100 - date.year))
        if timing is Timing.BIRTH and self.today.year - placed.year + 100 <= OLDEST:
            raise ValueError(f"the year of birth may be {placed.year} or {placed.year - 100}; write it in full")
        return placed
