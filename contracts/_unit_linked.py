"""Guarantees on a single premium in a fund."""

from collections.abc import Iterator, Mapping
from typing import Self

import attrs
import numpy as np

from framework import Cashflow, Scenario, parameter
from framework.building import Array, LapseChange, LifeContract, locate, steps_back_from
from framework.claims import Claim, ConvexIn, HomogeneousIn, RisesWith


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
    """

    fund_value: float = parameter(at_least=0, typical=(50, 150))
    maturity_guarantee: float = parameter(at_least=0, typical=(50, 150))
    death_guarantee: float = parameter(at_least=0, typical=(0, 150), default=0.0)
    fee: float = parameter(at_least=0, at_most=1, typical=(0, 0.03), default=0.0)
    term: float = parameter(at_least=0, at_most=150, typical=(1, 25))
    age: float = parameter(at_least=0, at_most=150, typical=(30, 65))
    per_year: int = parameter(at_least=1, at_most=366, typical=(1, 4), default=1)
    lapse_rate: float = parameter(at_least=0, at_most=1, typical=(0, 0.1), default=0.0)

    def _account(self, scenario: Scenario, t: Array) -> Array:
        return self.fund_value * np.exp(-self.fee * t)[..., None] * scenario.fund(t)

    def cashflows(self, scenario: Scenario) -> Iterator[Cashflow]:
        dates = steps_back_from(self.term, self.per_year)
        alive, staying = scenario.survival(self.age, dates), np.exp(-self.lapse_rate * dates)[:, None]
        shortfall = np.maximum(self.maturity_guarantee - self._account(scenario, dates[-1]), 0)
        yield Cashflow(self.term, shortfall * alive[-1] * staying[-1], "maturity guarantee")
        if self.death_guarantee:
            shortfalls = np.maximum(self.death_guarantee - self._account(scenario, dates[1:]), 0)
            yield Cashflow(dates[1:], shortfalls * (alive[:-1] - alive[1:]) * staying[:-1], "death guarantee")
        if self.fee:
            fees = self._account(scenario, dates[1:]) * np.expm1(self.fee * np.diff(dates))[:, None]
            yield Cashflow(dates[1:], -fees * alive[:-1] * staying[:-1], "fees")

    def track(self, scenario: Scenario, times: Array) -> Mapping[str, Array]:
        """Return `"survival"` and `"account"`, the fund after fees."""
        return {**super().track(scenario, times), "account": self._account(scenario, times)}

    def surrender_value(self, scenario: Scenario, t: float) -> Array:
        """Return the death top-ups less the fees since the last period ended. The holder takes the fund itself."""
        dates, account = steps_back_from(self.term, self.per_year), self._account(scenario, np.asarray(t))
        start = dates[locate(dates, np.asarray(t))]
        before, alive = scenario.survival(self.age, np.array([start, t])) * np.exp(-self.lapse_rate * start)
        top_ups = np.maximum(self.death_guarantee - account, 0) * (before - alive)
        return np.asarray(top_ups - account * np.expm1(self.fee * (t - start)) * before)

    def surrender_penalty_base(self, scenario: Scenario, t: float) -> Array:
        """Return the fund of the policies in force."""
        in_force = scenario.survival(self.age, t) * np.exp(-self.lapse_rate * t)
        return np.asarray(self._account(scenario, np.asarray(t)) * in_force)

    def with_lapses(self, change: LapseChange) -> Self:
        return attrs.evolve(self, lapse_rate=change(self.lapse_rate))

    def claims(self) -> Iterator[Claim]:
        yield HomogeneousIn("contract.fund_value", "contract.maturity_guarantee", "contract.death_guarantee")
        yield from (RisesWith("contract.maturity_guarantee"), ConvexIn("contract.maturity_guarantee"))
        yield RisesWith("contract.death_guarantee")
