"""Guarantees on a single premium in a fund."""

from collections.abc import Iterator, Mapping

import attrs
import numpy as np
from numpy.typing import ArrayLike

from framework import Cashflow, Contract, Scenario, parameter
from framework.building import (
    SAME_DATE,
    Array,
    LapseChange,
    LifeContract,
    Rolled,
    as_years,
    built_in,
    later_terms,
    locate,
    not_lapsed,
    steps_back_from,
    with_changed_lapses,
)
from framework.claims import Claim, ConvexIn, HomogeneousIn, RisesWith


@later_terms("duration", common=True)
@attrs.frozen(kw_only=True)
class UnitLinkedGuarantee(LifeContract):
    """Tops a fund up at maturity and on death, for a fee. Its value is the top-ups less the fees.

    Attributes:
        fund_value: The fund today.
        maturity_guarantee: The least that a survivor gets at the term.
        death_guarantee: The least that is paid on death, at the end of the period.
        fee: The yearly rate at which a fee is taken from the fund, continuously.
        term: Years until maturity.
        age: The age today.
        per_year: The number of periods a year.
        lapse_rate: The yearly force with which policies lapse, without a top-up, at the end of a period.
            If None, the basis's assumption `"lapse"` gives a yearly chance.
        duration: The years since issue, for a table of lapses that goes by them.
    """

    fund_value: float = parameter(at_least=0, typical=(50, 150))
    maturity_guarantee: float = parameter(at_least=0, typical=(50, 150))
    death_guarantee: float = parameter(at_least=0, typical=(0, 150), default=0.0)
    fee: float = parameter(at_least=0, at_most=1, typical=(0, 0.03), default=0.0)
    term: float = parameter(at_least=0, at_most=150, typical=(1, 25))
    age: float = parameter(at_least=0, at_most=150, typical=(30, 65))
    per_year: int = parameter(at_least=1, at_most=366, typical=(1, 4), default=1)
    lapse_rate: float | None = parameter(at_least=0, at_most=1, typical=(0, 0.1), default=0.0)
    duration: float = parameter(at_least=0, at_most=150, default=0.0)

    def cashflows(self, scenario: Scenario) -> Iterator[Cashflow]:
        dates = steps_back_from(self.term, self.per_year)
        ends = dates[1:]
        alive = scenario.survival(self.age, dates)
        staying = self.__staying(scenario, dates)

        shortfall = np.maximum(self.maturity_guarantee - self._account(scenario, dates[-1]), 0)
        yield Cashflow(self.term, shortfall * (alive[-1] * staying[-1]), "maturity guarantee")
        if self.death_guarantee:
            deaths = (alive[:-1] - alive[1:]) * staying[:-1]
            shortfalls = np.maximum(self.death_guarantee - self._account(scenario, ends), 0)
            yield Cashflow(ends, shortfalls * deaths, "death guarantee")
        if self.fee:
            paying = alive[:-1] * staying[:-1]
            yield Cashflow(ends, -self.__fees(scenario, dates[:-1], ends) * paying, "fees")

    def _account(self, scenario: Scenario, t: Array) -> Array:
        """Return the fund after fees."""
        return self.fund_value * np.exp(-self.fee * t)[..., None] * scenario.fund(t)

    def __fees(self, scenario: Scenario, start: Array, end: Array) -> Array:
        """Return what the fees taken since `start` would be worth in the fund at `end`."""
        fees: Array = self._account(scenario, end) * np.expm1(self.fee * (end - start))[..., None]
        return fees

    def __staying(self, scenario: Scenario, t: Array) -> Array:
        """Return the share of policies that have not lapsed."""
        return not_lapsed(self, scenario, steps_back_from(self.term, self.per_year), t)

    def track(self, scenario: Scenario, times: Array) -> Mapping[str, Array]:
        """Return `"survival"` and `"account"`, the fund after fees."""
        return {**super().track(scenario, times), "account": self._account(scenario, times)}

    def surrender_value(self, scenario: Scenario, t: ArrayLike) -> Array:
        """Return the death top-ups less the fees since the last period ended. The holder takes the fund itself."""
        top_ups, fees = self.__accrued(scenario, as_years("t", t))
        return top_ups - fees

    def __accrued(self, scenario: Scenario, now: Array) -> tuple[Array, Array]:
        """Return the death top-ups and the fees since the last period ended."""
        dates = steps_back_from(self.term, self.per_year)
        start = dates[locate(dates, now)]
        paying = scenario.survival(self.age, start) * self.__staying(scenario, start)
        deaths = paying - scenario.survival(self.age, now) * self.__staying(scenario, start)
        shortfall = np.maximum(self.death_guarantee - self._account(scenario, now), 0)
        return shortfall * deaths, self.__fees(scenario, start, now) * paying

    def surrender_penalty_base(self, scenario: Scenario, t: ArrayLike) -> Array:
        """Return the fund of the policies in force."""
        now = as_years("t", t)
        in_force = scenario.survival(self.age, now) * self.__staying(scenario, now)
        funds: Array = self._account(scenario, now) * in_force
        return funds

    def rolled_forward(self, scenario: Scenario, years: float) -> Rolled:
        if self.term < years + SAME_DATE:
            return Rolled(None)
        now = np.asarray(years)
        older = attrs.evolve(
            self,
            fund_value=self._account(scenario, now).item(),
            age=self.age + years,
            term=self.term - years,
            duration=built_in(self, "duration") + years,
        )
        in_force = scenario.survival(self.age, now) * self.__staying(scenario, now)
        top_ups, fees = self.__accrued(scenario, now)
        owed = {"death guarantee": top_ups, "fees": -fees}
        accrued = [Cashflow(years, amount, label) for label, amount in owed.items() if amount.any()]
        return Rolled(older, in_force, accrued=accrued)

    def with_lapses(self, change: LapseChange) -> Contract:
        return with_changed_lapses(self, change)

    def claims(self) -> Iterator[Claim]:
        yield HomogeneousIn("contract.fund_value", "contract.maturity_guarantee", "contract.death_guarantee")
        yield from (RisesWith("contract.maturity_guarantee"), ConvexIn("contract.maturity_guarantee"))
        yield RisesWith("contract.death_guarantee")
