"""Life annuities, and the option to buy one at a guaranteed rate (Ballotta and Haberman, 2003)."""

from collections.abc import Iterator
from typing import Self

import attrs
import numpy as np

from framework import Cashflow, Scenario, parameter
from framework.building import AnnuityTerms, LapseChange, LifeContract, flag
from framework.claims import Claim, ConvexIn, HomogeneousIn, NeverNegative, RisesWith


@attrs.frozen(kw_only=True)
class LifeAnnuity(AnnuityTerms, LifeContract):
    """Pays an income for life.

    Attributes:
        income: The yearly income at first.
        age: The age today.
        retirement_age: The age at which it begins, for one who is alive then. By default it begins today.
        indexed: Whether payments follow the price index from today.
    """

    income: float = parameter(at_least=0, typical=(1, 100))
    age: float = parameter(at_least=0, at_most=150, typical=(50, 70))
    retirement_age: float | None = parameter(at_least="age", at_most=150, typical=(60, 70), default=None)
    indexed: bool = flag(default=False)

    def cashflows(self, scenario: Scenario) -> Iterator[Cashflow]:
        start = 0.0 if self.retirement_age is None else self.retirement_age - self.age
        horizons, amounts, certain = self.payment_schedule(self.age + start)
        times = start + horizons
        paid = self.income * amounts[:, None] * scenario.survival(self.age, np.where(certain, start, times))
        paid = paid * scenario.price_index(times) if self.indexed else paid
        yield Cashflow(times, paid, "annuity", in_advance=self.in_advance)

    def with_lapses(self, change: LapseChange) -> Self:
        return self

    def claims(self) -> Iterator[Claim]:
        yield from (NeverNegative(), HomogeneousIn("contract.income"), RisesWith("contract.guarantee_period"))


@attrs.frozen(kw_only=True)
class GuaranteedAnnuityOption(AnnuityTerms, LifeContract):
    """A survivor's right to turn a fund into a life annuity at a guaranteed rate, at retirement.

    For other mortality after retirement, use `mortality.switched(at_age=..., to=...)` in the basis.

    Attributes:
        fund_value: The fund today.
        annuity_rate: The yearly income guaranteed for each unit of fund: 0.111 is 1 for 9.
        age: The age today.
        retirement_age: The age at which the right can be used.
        indexed: Whether the annuity follows the price index from retirement.
    """

    fund_value: float = parameter(at_least=0, typical=(10, 1000))
    annuity_rate: float = parameter(at_least=0, at_most=1, typical=(0.04, 0.12))
    age: float = parameter(at_least=0, at_most=150, typical=(30, 64))
    retirement_age: float = parameter(at_least="age", at_most=150, typical=(60, 70))
    indexed: bool = flag(default=False)

    def cashflows(self, scenario: Scenario) -> Iterator[Cashflow]:
        term = self.retirement_age - self.age
        annuity = scenario.annuity(self.age, term, terms=self, indexed=self.indexed)
        gain = self.fund_value * scenario.fund(term) * np.maximum(self.annuity_rate * annuity - 1, 0)
        yield Cashflow(term, gain * scenario.survival(self.age, term), "option")

    def with_lapses(self, change: LapseChange) -> Self:
        return self

    def claims(self) -> Iterator[Claim]:
        yield from (NeverNegative(), HomogeneousIn("contract.fund_value"), RisesWith("contract.guarantee_period"))
        yield from (RisesWith("contract.annuity_rate"), ConvexIn("contract.annuity_rate"))
