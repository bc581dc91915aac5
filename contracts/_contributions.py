"""Schedules of contributions."""

from collections.abc import Sequence
from typing import Self

import attrs
import numpy as np

from framework import parameter
from framework.building import SAME_DATE, Array, count_steps, field_error


@attrs.frozen(kw_only=True)
class Contributions:
    """The contributions still to come, each at the start of its period.

    Attributes:
        amount: Each single contribution (not the total for a year), or with `times` one for each date.
        per_year: The number of contributions a year.
        growth: The rise after each year: 0.02 multiplies the amount by 1.02.
        first: Years until the next contribution.
        times: An explicit schedule of dates, in place of the regular one.
    """

    amount: float | Sequence[float] = parameter(at_least=0, typical=(1, 100))
    per_year: int = parameter(at_least=1, at_most=366, typical=(1, 2), default=1)
    growth: float = parameter(above=-1, at_most=1, typical=(0, 0.04), default=0.0)
    first: float = parameter(at_least=0, default=0.0)
    times: Sequence[float] | None = parameter(at_least=0, default=None)

    def __attrs_post_init__(self) -> None:
        if self.times is not None and (np.ndim(self.times) != 1 or (np.diff(self.times) <= 0).any()):
            raise field_error(self, "times", "increasing dates", self.times)
        if self.times is not None and self.first:
            raise field_error(self, "first", "0 when times is given", self.first)
        if isinstance(self.amount, tuple) and (self.times is None or np.shape(self.amount) != (len(self.times),)):
            raise field_error(self, "amount", "one number, or one for each of times", self.amount)

    def left_after(self, years: float, term: float) -> Self:
        """Return the contributions that are still to come in some years, with their dates counted from then."""
        times, amounts = self.schedule(term)
        is_left = times > years - SAME_DATE
        times, amounts = np.maximum(times[is_left] - years, 0), amounts[is_left]
        if self.times is None:
            next_due = self.first + count_steps(years - self.first, self.per_year) / self.per_year - years
            regular = attrs.evolve(self, first=max(next_due, 0), amount=amounts[0] if len(amounts) else self.amount)
            rises_on_the_same_dates = np.allclose(regular.schedule(term - years)[1], amounts, rtol=1e-12, atol=0)
            if rises_on_the_same_dates:
                return regular
        return attrs.evolve(self, times=times.tolist(), amount=amounts.tolist(), first=0, growth=0)

    def schedule(self, term: float) -> tuple[Array, Array]:
        """Return the dates and amounts of the contributions to a contract that ends in `term` years."""
        if self.times is None:
            times = self.first + np.arange(count_steps(term - self.first, self.per_year)) / self.per_year
        else:
            times = np.array(self.times)
            if times.size and times[-1] > term - SAME_DATE:
                raise field_error(self, "times", f"before the term of {term:g} years", self.times)
        amounts = np.array(self.amount) if isinstance(self.amount, tuple) else self.amount
        whole_years = np.floor(times - self.first + SAME_DATE)
        return times, amounts * (1 + self.growth) ** whole_years
