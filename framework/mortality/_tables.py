"""Life tables: aggregate, select and generational."""

import warnings
import weakref
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from framework._core.arrays import Array
from framework._core.parameter import field_error, parameter
from framework.mortality._annual import AnnualTable

_MOST_AGES = 200


def _grid(owner: object, name: str, dimensions: tuple[int, ...], words: str) -> Array:
    """Return a field as an array, or raise if it is empty, ragged or of another number of dimensions."""
    values = getattr(owner, name)
    try:
        grid = np.array(values, dtype=float)
    except ValueError:
        grid = np.empty(0)
    if grid.ndim not in dimensions or not grid.size or len(grid) > _MOST_AGES:
        raise field_error(owner, name, f"{words}, for 1 to {_MOST_AGES} ages", values)
    return grid


def _shared(table: AnnualTable) -> dict[str, Any]:
    return {field.name: getattr(table, field.name) for field in attrs.fields(AnnualTable)}


@attrs.frozen(kw_only=True)
class ImprovementScale:
    """Yearly rates of improvement: 0.01 takes 1% off the death rate each year.

    Attributes:
        rates: One rate for each age, or for each age a row with one rate for each calendar year. The rate
            for a year takes the year before to that year. The nearest age and year stand in for those
            outside the scale.
        first_age: The age of `rates[0]`.
        first_year: The calendar year of the first column, if rates vary by year.
        name: What to call the scale.
    """

    rates: Sequence[float] | Sequence[Sequence[float]] = parameter(above=-1, below=1)
    first_age: int = parameter(at_least=0, at_most=_MOST_AGES, default=0)
    first_year: int | None = parameter(default=None)
    name: str = attrs.field(default="", eq=False)

    def __attrs_post_init__(self) -> None:
        by_year = _grid(self, "rates", (1, 2), "a rate, or a row of equal length, an age").ndim == 2
        if by_year != (self.first_year is not None):
            raise field_error(self, "first_year", "given if and only if rates vary by year", self.first_year)

    def _factors(self, ages: Array, years: Array) -> Array:
        """Return the improvement up to each of consecutive years, by [age, year], on an arbitrary base."""
        rates = np.array(self.rates).reshape(len(self.rates), -1)
        rows = np.clip(ages - self.first_age, 0, rates.shape[0] - 1)
        columns = np.clip(years - (self.first_year or 0), 0, rates.shape[1] - 1)
        return np.cumprod(1 - rates[rows][:, columns], axis=1)


CALLS: "weakref.WeakKeyDictionary[LifeTable, str]" = weakref.WeakKeyDictionary()
"""A short call that builds a table, to print in place of its rates."""


@attrs.frozen(kw_only=True, repr=False)
class LifeTable(AnnualTable):
    """One-year death rates by age, with an optional select period.

    Attributes:
        rates: The ultimate death rates q, one for each whole age.
        first_age: The age of `rates[0]`.
        select_rates: For each age at selection, the rates of the first years after it.
        first_select_age: The age at selection of `select_rates[0]`; `first_age` by default.
        duration: Whole years since the lives were selected. With 0 they are selected today.
        fractional: Within a year of age, `"uniform"` deaths or a `"constant_force"`.
        beyond: Past the last age, `"close"` has everyone left die within a year, and `"hold"` keeps the
            last rate to age 130. The default closes, and warns if the table ends early.
        name: What to call the table.
    """

    rates: Sequence[float] = parameter(at_least=0, at_most=1)
    first_age: int = parameter(at_least=0, at_most=_MOST_AGES)
    select_rates: Sequence[Sequence[float]] = parameter(at_least=0, at_most=1, default=())
    first_select_age: int | None = parameter(at_least=0, at_most=_MOST_AGES, default=None)
    duration: int = parameter(at_least=0, default=0)

    def __attrs_post_init__(self) -> None:
        _grid(self, "rates", (1,), "one rate an age")
        if not all(isinstance(row, tuple) for row in self.select_rates):
            raise field_error(self, "select_rates", "a row of rates an age at selection", self.select_rates)

    @property
    def last_age(self) -> int:
        """The last age that has an ultimate rate."""
        return self.first_age + len(self.rates) - 1

    def _rates_at(self, ages: Array, years: Array) -> Array:
        ultimate = np.append(np.full(self.first_age, np.nan), self.rates)[ages]
        if not self.select_rates:
            return np.asarray(ultimate)
        period = max(map(len, self.select_rates))
        since = years + self.duration
        first = self.first_age if self.first_select_age is None else self.first_select_age
        row = ages - since - first
        known = (row >= 0) & (row < len(self.select_rates))
        select = np.array([[*rates, *[np.nan] * (period + 1 - len(rates))] for rates in self.select_rates])
        rates = select[np.where(known, row, 0), np.minimum(since, period)]
        return np.where(known | (since >= period), np.where(np.isnan(rates), ultimate, rates), np.nan)

    def __repr__(self) -> str:
        terms = (f"{name}={value!r}" for name, value in attrs.asdict(self, recurse=False).items())
        return CALLS.get(self) or f"{type(self).__name__}({', '.join(terms)})"

    def later(self, years: int) -> "LifeTable":
        return attrs.evolve(self, duration=self.duration + years) if self.select_rates else self

    def ultimate(self) -> "LifeTable":
        """Return the table without its select period."""
        return attrs.evolve(self, select_rates=(), first_select_age=None, duration=0)

    def improved(self, scale: ImprovementScale | float, *, base_year: int, calendar_year: int) -> "GenerationalTable":
        """Return the table, which holds in `base_year`, with improvement from then on.

        `calendar_year` is the year of the valuation date. In the result each life follows its own cohort;
        its `period` and `cohort` methods give plain tables. A number stands for one rate at all ages.
        """
        if self.select_rates:
            raise ValueError("improvement applies to a table without a select period; use ultimate() first")
        if not abs(calendar_year - base_year) <= _MOST_AGES:
            raise ValueError(f"calendar_year must be within {_MOST_AGES} years of base_year, got {calendar_year}")
        scale = scale if isinstance(scale, ImprovementScale) else ImprovementScale(rates=[scale])
        years = np.arange(min(base_year, calendar_year), max(base_year, calendar_year) + _MOST_AGES)
        factors = scale._factors(np.arange(self.first_age, self.last_age + 1), years)
        rates = np.array(self.rates)[:, None]
        improved = np.minimum(rates * factors / factors[:, [base_year - years[0]]], 1)
        return GenerationalTable(
            rates=np.where(rates == 1, 1, improved).tolist(),
            first_age=self.first_age,
            first_year=years[0],
            calendar_year=calendar_year,
            **_shared(self),
        )


@attrs.frozen(kw_only=True)
class GenerationalTable(AnnualTable):
    """Death rates by age and calendar year. Each life moves a year on at each birthday.

    Attributes:
        rates: For each age, a row with the death rate of each calendar year. The last year's rates hold
            for all later years.
        first_age: The age of the first row.
        first_year: The calendar year of the first column.
        calendar_year: The year of the valuation date.
        fractional: As for `LifeTable`, and so are `beyond` and `name`.
    """

    rates: Sequence[Sequence[float]] = parameter(at_least=0, at_most=1)
    first_age: int = parameter(at_least=0, at_most=_MOST_AGES)
    first_year: int = parameter()
    calendar_year: int = parameter(at_least="first_year")

    def __attrs_post_init__(self) -> None:
        _grid(self, "rates", (2,), "a row of equal length an age")

    @property
    def last_age(self) -> int:
        """The last age that has a rate."""
        return self.first_age + len(self.rates) - 1

    def _rates_at(self, ages: Array, years: Array) -> Array:
        rates = np.array(self.rates)
        column = np.minimum(years + self.calendar_year - self.first_year, rates.shape[1] - 1)
        return np.where(ages >= self.first_age, rates[np.maximum(ages - self.first_age, 0), column], np.nan)

    def _warn_if_ended(self, stacklevel: int) -> None:
        last_year = self.first_year + len(self.rates[0]) - 1
        if self.calendar_year > last_year:
            warnings.warn(
                f"{self._title} ends in {last_year}, before the valuation in {self.calendar_year}, so all lives have "
                f"the rates of {last_year}. Take its period({last_year}) to accept that. If its years are years of "
                "birth, read one of them with column=",
                stacklevel=stacklevel,
            )

    def survival(self, age: ArrayLike, t: ArrayLike) -> Array:
        self._warn_if_ended(stacklevel=3)
        return super().survival(age, t)

    def later(self, years: int) -> "GenerationalTable":
        return attrs.evolve(self, calendar_year=self.calendar_year + years)

    def period(self, calendar_year: int) -> LifeTable:
        """Return the rates of one calendar year, with no improvement after it."""
        if calendar_year < self.first_year:
            raise ValueError(f"calendar_year must be at least {self.first_year}, got {calendar_year}")
        ages = np.arange(self.first_age, self.last_age + 1)
        rates = self._rates_at(ages, np.full(len(ages), calendar_year - self.calendar_year))
        return LifeTable(rates=rates.tolist(), first_age=self.first_age, **_shared(self))

    def cohort(self, birth_year: int) -> LifeTable:
        """Return the rates of those born in one year, from the first age at which the table has them."""
        ages = np.arange(max(self.first_age, self.first_year - birth_year), self.last_age + 1)
        if not ages.size:
            raise ValueError(f"birth_year must be at least {self.first_year - self.last_age}, got {birth_year}")
        rates = self._rates_at(ages, birth_year + ages - self.calendar_year)
        return LifeTable(rates=rates.tolist(), first_age=ages[0], **_shared(self))
