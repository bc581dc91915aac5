"""The periods of policies, counted back from their terms. Plain Python and compiled code both take them from here."""

import math
from typing import Any

import numpy as np

from framework._core.arrays import SAME_DATE, Array, count_steps
from framework._core.leaving import is_followed

LAST_AGE = 120


def on_the_calendar(years: Any, per_year: int) -> Any:
    """Return a time as it is, or if it is a whole number of months or periods but for rounding, as exactly that."""
    units = math.lcm(12, per_year)
    return years.of_each(_on_a_grid, years, units) if is_followed(years) else _on_a_grid(years, units)


def _on_a_grid(years: Any, units: Any) -> Any:
    nearest = np.rint(years * units) / units
    return np.where(np.abs(years - nearest) < SAME_DATE, nearest, years)


def term_for_life(age: Any) -> Any:
    """Return the whole years until the last age is reached."""
    return np.maximum(np.ceil(LAST_AGE - age), 1.0)


def first_ends(terms: Array, per_year: int) -> Array:
    """Return the first date after today that is a whole number of periods before each term."""
    return np.asarray(np.round(terms - (_periods_in(terms, per_year) - 1) / per_year, 12))


def _periods_in(years: Array, per_year: int) -> Array:
    """A policy at its term has one period, of no length."""
    return np.maximum(np.ceil((years - SAME_DATE) * per_year), 1).astype(np.int64)


class Timetable:
    """The periods of some policies. Those whose terms differ by whole periods share their spans of time.

    Args:
        terms: The years from today to the end of each policy.
        waits: Those until it begins, or 0.

    Attributes:
        counts: The number of periods of each policy.
        starts, ends, lengths: Those of each span.
        is_whole: Marks the spans that are a whole period long.
    """

    def __init__(self, terms: Array, waits: Array, per_year: int) -> None:
        count_steps(float(terms.max()), per_year)  # It refuses too many dates.
        if ((waits > 0) & (terms - waits < SAME_DATE)).any():
            raise ValueError("term is counted from today, and must be beyond the start that a duration below 0 sets")
        from_today = _periods_in(terms, per_year)
        self.counts = _periods_in(terms - waits, per_year)

        # Policies with one first end are on one cycle, whose spans run on to the last of their terms.
        firsts, cycle_of = np.unique(first_ends(terms, per_year), return_inverse=True)
        sizes = np.zeros(len(firsts), dtype=np.int64)
        np.maximum.at(sizes, cycle_of, from_today)
        offsets = np.cumsum(sizes) - sizes
        places = np.arange(sizes.sum()) - np.repeat(offsets, sizes)
        ends = on_the_calendar(np.repeat(firsts, sizes) + places / per_year, per_year)
        starts = np.where(places == 0, 0.0, np.roll(ends, 1))
        self._last = offsets[cycle_of] + from_today - 1
        self._first = self._last - (self.counts - 1)

        # One that begins part-way through a span has a first span of its own.
        late = np.flatnonzero(waits - starts[self._first] > SAME_DATE)
        self.starts = np.append(starts, on_the_calendar(waits[late], per_year))
        self.ends = np.append(ends, ends[self._first[late]])
        self._first[late] = len(ends) + np.arange(len(late))

        self.is_whole = np.abs(self.ends - self.starts - 1 / per_year) < SAME_DATE
        self.lengths = np.where(self.is_whole, 1 / per_year, self.ends - self.starts)

    def spans(self, policies: Array | int, periods_left: Array) -> Array:
        """Return the span of each period, which is named by its policy and by the number that follow it."""
        is_first = periods_left == self.counts[policies] - 1
        return np.asarray(np.where(is_first, self._first[policies], self._last[policies] - periods_left))

    def all_spans(self, policies: Array) -> Array:
        """Return the span of every period of some policies, in order."""
        counts = self.counts[policies]
        ends = np.cumsum(counts)
        spans = np.repeat(self._last[policies] + 1 - ends, counts) + np.arange(ends[-1])
        spans[ends - counts] = self._first[policies]
        return np.asarray(spans)

    def dates(self) -> Array:
        """Return every date on which a period starts or ends."""
        opened = np.bincount(self._last - (self.counts - 1), minlength=len(self.ends) + 1)
        closed = np.bincount(self._last + 1, minlength=len(self.ends) + 1)
        is_used = np.cumsum(opened - closed)[:-1] > 0
        return np.unique(np.append(self.starts[self._first], self.ends[is_used]))
