"""Survival from one-year death rates: the one mechanism under every table."""

import functools
import warnings
from abc import abstractmethod
from typing import Literal

import attrs
import numpy as np
from numpy.typing import ArrayLike

from framework._core.arrays import SAME_DATE, Array, as_years
from framework._core.parameter import choice
from framework.mortality._model import MortalityModel

OLDEST_HELD_AGE = 130
NATURAL_END = 0.25  # A last death rate from this up shows that a table has run its course.


def within_year(rates: Array, fraction: Array, fractional: str) -> Array:
    """Return the chance of living `fraction` of a year of age that has death rate `rates`."""
    alive: Array = 1 - fraction * rates if fractional == "uniform" else (1 - rates) ** fraction
    return alive


@attrs.frozen(kw_only=True)
class AnnualTable(MortalityModel):
    """A table that gives each whole age today a row of death rates, one for each coming year of age."""

    fractional: Literal["uniform", "constant_force"] = choice("uniform", "constant_force", default="uniform")
    beyond: Literal["close", "hold"] | None = choice("close", "hold", None, default=None)
    name: str = attrs.field(default="", eq=False)

    @property
    @abstractmethod
    def last_age(self) -> int:
        """The last age that has a rate."""

    @abstractmethod
    def _rates_at(self, ages: Array, years: Array) -> Array:
        """Return the rates at `ages`, `years` from now, and NaN where the table has none."""

    @functools.cached_property
    def _rows(self) -> tuple[Array, Array, Array]:
        """Death rates and survivors by [age today, years], and for each age the years until a rate is missing."""
        end = max(self.last_age, OLDEST_HELD_AGE) if self.beyond == "hold" else self.last_age
        years = np.arange(end + 4)
        ages = np.arange(end + 3)[:, None] + years
        given = self._rates_at(np.minimum(ages, self.last_age), np.broadcast_to(years, ages.shape))
        rates = np.where(ages > end, 1.0, given)
        missing = np.isnan(rates)
        rates[missing] = 1.0
        alive = np.ones(rates.shape)
        alive[:, 1:] = np.cumprod(1 - rates[:, :-1], axis=1)
        covered_for = np.where(missing & (alive > 0), years, np.inf).min(axis=1)
        covered_for[end + 1 + (rates[end, 0] < 1) :] = 0
        covered_for[covered_for > 0] += SAME_DATE
        return rates, alive, covered_for

    def survival(self, age: ArrayLike, t: ArrayLike) -> Array:
        age, t = as_years("age", age), as_years("t", t)
        rates, alive, covered_for = self._rows
        row = np.minimum(age + SAME_DATE, len(covered_for) - 1).astype(np.intp)
        start = np.maximum(age - row, 0)
        span = np.minimum(start + t, rates.shape[1] - 1)
        at_start = within_year(rates[row, 0], start, self.fractional)
        is_uncovered = span >= np.where(at_start > 0, covered_for[row], 0)
        if is_uncovered.any():
            raise ValueError(self._no_rate(float(np.broadcast_to(age, is_uncovered.shape)[is_uncovered][0])))
        if self._ends_early and (age + t > self.last_age + 1 + SAME_DATE).any():
            warnings.warn(
                f"{self._title} ends at age {self.last_age} with lives still left, and "
                "everyone left is taken to die within a year. Give beyond='close' to accept that, or "
                "beyond='hold' to keep the last rate",
                stacklevel=2,
            )
        # A date just past a birthday counts as the birthday, where a constant force may drop to nothing.
        whole = np.maximum(span - SAME_DATE, 0).astype(np.intp)
        cell = row * rates.shape[1] + whole
        part = within_year(rates.take(cell), np.minimum(span - whole, 1), self.fractional)
        result: Array = alive.take(cell) * part / at_start
        return result

    @functools.cached_property
    def _ends_early(self) -> bool:
        last = self._rates_at(np.array([self.last_age]), np.array([self.last_age]))
        return self.beyond is None and bool(last[0] < (1 if self.last_age < 105 else NATURAL_END))

    @property
    def _title(self) -> str:
        return f"the table {self.name!r}" if self.name else "the table"

    def _no_rate(self, age: float) -> str:
        covered = np.flatnonzero(np.isinf(self._rows[2]))
        lives = f"lives aged {covered[0]} to {covered[-1]} today" if covered.size else "no whole life"
        return f"age must be one that {self._title} covers ({lives}), got {age:g}"
