"""Life annuities, and the option to buy one at a guaranteed rate (Ballotta and Haberman, 2003)."""

from collections.abc import Iterator
from typing import Any, Self

import attrs
import numpy as np
from numpy.typing import ArrayLike

from contracts._annuities.indexation import limited_index, limits_of, rise_in_deferment
from contracts._annuities.under_way import AnnuityUnderWay
from framework import Cashflow, Contract, Scenario, parameter
from framework.building import (
    SAME_DATE,
    AnnuityTerms,
    Array,
    LapseChange,
    LifeContract,
    NoRightToSurrender,
    Rolled,
    built_in,
    field_error,
    flag,
    later_terms,
    locate,
    payment_schedule,
    steps_back_from,
)
from framework.claims import Claim, ConvexIn, HomogeneousIn, NeverNegative, RisesWith


@later_terms("spouse_age", "spouse_share")
@attrs.frozen(kw_only=True)
class _OnAnAnnuity(AnnuityTerms, LifeContract):
    """A contract on an annuity, which may go on to a spouse.

    Attributes:
        spouse_age: The age today of a spouse, whose mortality is the basis's `lives["spouse"]`.
        spouse_share: The share of the income that the spouse gets for life, once the holder has died in retirement
            and any guarantee period is over.
    """

    spouse_age: float | None = parameter(at_least=0, at_most=150, default=None)
    spouse_share: float = parameter(at_least=0, at_most=1, default=0.0)

    @spouse_share.validator
    def _needs_a_spouse(self, _: object, share: float) -> None:
        if share and self.spouse_age is None and built_in(self, "spouse_share"):
            raise field_error(self, "spouse_age", "given along with spouse_share", self.spouse_age)

    def with_lapses(self, change: LapseChange) -> Self:
        return self


def _married_or_not(older: _OnAnAnnuity, today: _OnAnAnnuity, scenario: Scenario, years: float) -> Contract:
    """Return a survivor's contract in some years, by when the spouse may have died."""
    if (spouse_age := built_in(today, "spouse_age")) is None:
        return older
    married = scenario.survival(spouse_age, years, life="spouse").item()
    either: Contract = married * older + (1 - married) * attrs.evolve(older, spouse_age=None, spouse_share=0)
    return either


@later_terms("index_floor", "index_cap")
@attrs.frozen(kw_only=True)
class LifeAnnuity(_OnAnAnnuity):
    """Pays an income for life.

    Attributes:
        income: The yearly income at first.
        age: The age today.
        retirement_age: The age at which it begins, for one who is alive then. By default it begins today.
        indexed: Whether payments follow the price index from today.
        index_floor: The least yearly rise of an indexed annuity: 0 keeps it from falling.
        index_cap: The most. With either limit it rises once a year, on the anniversaries of its start, by the past
            year's inflation, and a payment on an anniversary has that day's rise. That holds before it begins too; a
            broken first year has its share of the limits.
    """

    income: float = parameter(at_least=0, typical=(1, 100))
    age: float = parameter(at_least=0, at_most=150, typical=(50, 70))
    retirement_age: float | None = parameter(at_least="age", at_most=150, typical=(60, 70), default=None)
    indexed: bool = flag(default=False)
    index_floor: float | None = parameter(above=-1, at_most=1, default=None)
    index_cap: float | None = parameter(above=-1, at_least="index_floor", at_most=1, default=None)

    @index_floor.validator
    @index_cap.validator
    def _needs_indexing(self, field: Any, limit: float | None) -> None:
        if limit is not None and not self.indexed and built_in(self, field.name) is not None:
            raise field_error(self, "indexed", "True when index_floor or index_cap is given", self.indexed)

    def cashflows(self, scenario: Scenario) -> Iterator[Cashflow]:
        start = 0.0 if self.retirement_age is None else self.retirement_age - self.age
        horizons, amounts, certain = payment_schedule(self, self.age + start)
        holders = scenario.survival(self.age, start + np.where(certain, 0.0, horizons))
        incomes = self.income * amounts[:, None] * self.__indexation(scenario, start, horizons)
        yield Cashflow(start + horizons, incomes * holders, "annuity", in_advance=self.in_advance)
        spouse_age = built_in(self, "spouse_age")
        if spouse_age is not None and spouse_age + start <= self.last_age:
            horizons, amounts, certain = payment_schedule(self, spouse_age + start)
            share = built_in(self, "spouse_share")
            # A holder who outlives `last_age` is paid no more, but leaves no spouse's pension until death.
            holders = scenario.survival(self.age, start + np.where(certain, 0.0, horizons))
            bereaved = scenario.survival(self.age, start) - holders
            spouses = bereaved * scenario.survival(spouse_age, start + horizons, life="spouse")
            incomes = self.income * share * amounts[:, None] * self.__indexation(scenario, start, horizons)
            yield Cashflow(start + horizons, incomes * spouses, "spouse's pension", in_advance=self.in_advance)

    def __indexation(self, scenario: Scenario, start: float, horizons: Array) -> Array | float:
        """Return the rise from today to each payment."""
        if not self.indexed:
            return 1.0
        floor, cap = limits_of(self)
        if floor is None and cap is None:
            return scenario.price_index(start + horizons)
        years_in_payment = (np.arange(len(horizons)) + (0 if self.in_advance else 1)) // self.per_year
        reviews = np.append(steps_back_from(start, 1), start + np.arange(1, years_in_payment[-1] + 1))
        levels: Array = limited_index(scenario, reviews, floor, cap)[locate(reviews, start + years_in_payment)]
        return levels

    def surrender_value(self, scenario: Scenario, t: float) -> ArrayLike:
        """One that is in payment cannot be surrendered. For a deferred one, a subclass may say what surrender pays."""
        if self.retirement_age is None or self.retirement_age <= self.age:
            raise NoRightToSurrender(f"{type(self).__name__} has no surrender value, since it is in payment")
        return super().surrender_value(scenario, t)

    def rolled_forward(self, scenario: Scenario, years: float) -> Rolled:
        """One that has begun keeps paying those whom a guarantee period or a spouse's pension has left with a right."""
        start = 0.0 if self.retirement_age is None else self.retirement_age - self.age
        spouse_age = built_in(self, "spouse_age")
        deferred_for = min(start, years)
        older = attrs.evolve(
            self,
            income=self.income * rise_in_deferment(self, scenario, steps_back_from(start, 1), deferred_for),
            age=self.age + deferred_for,
            retirement_age=None if start <= years else self.retirement_age,
            spouse_age=None if spouse_age is None else spouse_age + deferred_for,
        )
        alive = scenario.survival(self.age, deferred_for).item()
        if start > years - SAME_DATE:
            return Rolled(_married_or_not(older, self, scenario, years), alive)
        married = 0.0 if spouse_age is None else scenario.survival(spouse_age, start, life="spouse").item()
        begun = AnnuityUnderWay(annuity=older, years=0.0, holders=1.0, spouses=married, couples=married)
        later = begun.moved_on(scenario, start, years)
        return Rolled(later.contract, alive * later.share)

    def claims(self) -> Iterator[Claim]:
        yield from (NeverNegative(), HomogeneousIn("contract.income"), RisesWith("contract.guarantee_period"))


@attrs.frozen(kw_only=True)
class GuaranteedAnnuityOption(_OnAnAnnuity):
    """A survivor's right to turn a fund into a life annuity at a guaranteed rate, at retirement.

    One whose spouse has died by then gets the same rate on one life. For other mortality after retirement, use
    `mortality.switched(at_age=..., to=...)` in the basis.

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
        if self.retirement_age > self.last_age and not self.guarantee_period:
            raise field_error(self, "last_age", f"at least retirement_age ({self.retirement_age:g})", self.last_age)
        term = self.retirement_age - self.age
        gain = self.__gain(scenario, term)
        spouse_age = built_in(self, "spouse_age")
        if spouse_age is not None:
            married = scenario.survival(spouse_age, term, life="spouse")
            share = built_in(self, "spouse_share")
            gain_if_married = self.__gain(scenario, term, spouse_age=spouse_age, spouse_share=share)
            gain = married * gain_if_married + (1 - married) * gain
        yield Cashflow(term, self.fund_value * scenario.fund(term) * gain * scenario.survival(self.age, term), "option")

    def __gain(self, scenario: Scenario, term: float, **spouse: Any) -> Array:
        """Return what the guaranteed annuity is worth above the fund that buys it, for a fund of 1."""
        annuity = scenario.annuity(self.age, term, form=self, indexed=self.indexed, **spouse)
        gain: Array = np.maximum(self.annuity_rate * annuity - 1, 0)
        return gain

    def rolled_forward(self, scenario: Scenario, years: float) -> Rolled:
        if self.retirement_age < self.age + years + SAME_DATE:
            return Rolled(None)
        spouse_age = built_in(self, "spouse_age")
        older = attrs.evolve(
            self,
            fund_value=self.fund_value * scenario.fund(years).item(),
            age=self.age + years,
            spouse_age=None if spouse_age is None else spouse_age + years,
        )
        return Rolled(_married_or_not(older, self, scenario, years), scenario.survival(self.age, years))

    def claims(self) -> Iterator[Claim]:
        yield from (NeverNegative(), HomogeneousIn("contract.fund_value"), RisesWith("contract.guarantee_period"))
        yield from (RisesWith("contract.annuity_rate"), ConvexIn("contract.annuity_rate"))
