"""What the lookbacks and the conversion options share."""

from collections.abc import Sequence
from typing import Self

import attrs
import numpy as np

from framework import Cashflow, Scenario, parameter
from framework.building import (
    SAME_DATE,
    AnnuityTerms,
    Array,
    LapseChange,
    LifeContract,
    field_error,
    flag,
    steps_back_from,
)


@attrs.frozen(kw_only=True)
class RetirementOption(AnnuityTerms, LifeContract):
    """An option on the price of a life annuity at retirement. By default that pays monthly, in arrears.

    Attributes:
        age: The age today.
        retirement_age: The age at which the option is used.
        early_death: Whether death before retirement is counted. Frehen et al. (2008) leave it out.
    """

    age: float = parameter(at_least=0, at_most=150, typical=(61, 65))
    retirement_age: float = parameter(at_least="age", at_most=150, typical=(64, 66))
    early_death: bool = flag(default=True)
    per_year: int = parameter(at_least=1, at_most=366, typical=(1, 2), default=12)
    in_advance: bool = flag(default=False)

    @property
    def _term(self) -> float:
        return self.retirement_age - self.age

    def _observed(self, dates: Sequence[float] | None) -> Array:
        """Return the dates of observation, which end with retirement. By default they are monthly from today."""
        if dates is None:
            return steps_back_from(self._term, 12)
        given = np.unique(dates)
        if (given > self._term + SAME_DATE).any():
            raise field_error(self, "observation_dates", f"within the {self._term:g} years to retirement", dates)
        return np.append(given[given < self._term - SAME_DATE], self._term)

    def with_lapses(self, change: LapseChange) -> Self:
        return self

    def _at_retirement(self, scenario: Scenario, gain: Array) -> Cashflow:
        alive = scenario.survival(self.age, self._term) if self.early_death else 1.0
        return Cashflow(self._term, gain * alive, "option")
