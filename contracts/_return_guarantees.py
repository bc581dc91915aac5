"""Guarantees of a minimum return on a savings plan (Yang, Yueh and Tang, 2008)."""

import warnings
from collections.abc import Iterator, Sequence
from typing import Any, Self

import attrs
import numpy as np

from contracts import Contributions
from framework import Cashflow, Scenario, parameter
from framework.building import (
    SAME_DATE,
    Array,
    LapseChange,
    LifeContract,
    Rolled,
    built_in,
    field_error,
    locate,
    part,
    steps_back_from,
)
from framework.claims import Claim, DominatedBy, HomogeneousIn, NeverNegative, RisesWith


@attrs.frozen(kw_only=True)
class _ReturnGuarantee(LifeContract):
    """A return guarantee, paid to a survivor at the term. Its years end on the anniversaries of the term.

    Attributes:
        contributions: What is paid into the fund.
        term: Years until retirement.
        age: The age today.
        rate_tenor: Each year guarantees the spot rate of this tenor, as it stands when the year begins. A
            first year that is broken takes today's.
        fixed_rate: A rate to guarantee in place of the spot rate.
        spread: What is added to either rate.
    """

    contributions: Contributions = part(Contributions)
    term: float = parameter(at_least=0, at_most=150, typical=(1, 30))
    age: float = parameter(at_least=0, at_most=150, typical=(25, 55))
    rate_tenor: float = parameter(above=0, typical=(1, 10), default=1.0)
    fixed_rate: float | None = parameter(at_least=-1, at_most=1, typical=(-0.01, 0.04), default=None)
    spread: float = parameter(at_least=-1, at_most=1, typical=(-0.02, 0.01), default=0.0)

    def _years(self, scenario: Scenario) -> tuple[Array, Array]:
        """Return the dates that divide the years, and the rate guaranteed in each year."""
        dates = steps_back_from(self.term, 1) if self.term else np.zeros(2)
        if self.fixed_rate is None:
            return dates, scenario.spot_rate(dates[:-1], self.rate_tenor) + self.spread
        return dates, (self.fixed_rate + self.spread) * np.ones((len(dates) - 1, 1))

    def _guarantee(self, scenario: Scenario, top_up: Array) -> Cashflow:
        return Cashflow(self.term, top_up * scenario.survival(self.age, self.term), "guarantee")

    def with_lapses(self, change: LapseChange) -> Self:
        return self

    def _claims(self, *, one_balance: bool) -> Iterator[Claim]:
        yield from (NeverNegative(), RisesWith("contract.spread"))
        if self.contributions.times is None and one_balance:
            yield HomogeneousIn("contract.contributions.amount", "contract.fund_value", "contract.guaranteed_value")


def _paid_in(guarantee: _ReturnGuarantee, until: float) -> tuple[Array, Array]:
    """Return the dates and amounts of the contributions before a date."""
    times, amounts = guarantee.contributions.schedule(guarantee.term)
    is_paid = times < until - SAME_DATE
    return times[is_paid], amounts[is_paid]


def _rolled(guarantee: _ReturnGuarantee, scenario: Scenario, years: float, **balances: Any) -> Rolled:
    """Return a survivor's guarantee in some years, given its balances then."""
    older = attrs.evolve(
        guarantee,
        contributions=built_in(guarantee.contributions, "left_after")(years, guarantee.term),
        age=guarantee.age + years,
        term=guarantee.term - years,
        **balances,
    )
    return Rolled(older, scenario.survival(guarantee.age, years))


def _warn_in_mid_year(guarantee: _ReturnGuarantee, years: float, *, locks_in: bool) -> None:
    """Say what a roll gets wrong because the terms hold nothing of a year that is under way."""
    faults = []
    if guarantee.fixed_rate is None:
        faults.append("sets that year's rate afresh")
    if locks_in:
        faults.append("locks in that year's return so far")
    is_mid_year = np.abs(steps_back_from(guarantee.term, 1) - years).min() > SAME_DATE
    if is_mid_year and faults:
        warnings.warn(
            f"rolled to a date between its anniversaries, a {type(guarantee).__name__} {' and '.join(faults)}, which "
            "changes its value. Roll it to an anniversary",
            stacklevel=3,
        )


@attrs.frozen(kw_only=True)
class MaturityGuarantee(_ReturnGuarantee):
    """Type I: over the whole term, each contribution earns at least the guaranteed rates.

    Attributes:
        fund_value: For a member in force, what each past contribution is worth in the fund today.
        guaranteed_value: What each has grown to at the guaranteed rates.
    """

    fund_value: float | Sequence[float] = parameter(at_least=0, typical=(0, 100), default=0.0)
    guaranteed_value: float | Sequence[float] = parameter(at_least=0, typical=(0, 100), default=0.0)

    def cashflows(self, scenario: Scenario) -> Iterator[Cashflow]:
        funds, floors = self.__balances(scenario, self.term)
        yield self._guarantee(scenario, np.maximum(floors - funds, 0).sum(axis=0))

    def __balances(self, scenario: Scenario, until: float) -> tuple[Array, Array]:
        """Return what each contribution before a date is then worth: in the fund, and at the guaranteed rates."""
        times, amounts = _paid_in(self, until)
        times = np.append(np.zeros(np.size(self.fund_value)), times)  # Past contributions come first, as of today.
        dates, rates = self._years(scenario)
        held_from = np.maximum(dates[:-1], times[:, None])
        share_of_each_year = np.maximum(np.minimum(dates[1:], until) - held_from, 0)

        floors = np.append(self.guaranteed_value, amounts)[:, None] * np.exp(share_of_each_year @ rates)
        funds = np.append(self.fund_value, amounts)[:, None] * scenario.fund(until) / scenario.fund(times)
        return funds, floors

    def rolled_forward(self, scenario: Scenario, years: float) -> Rolled:
        if self.term < years + SAME_DATE:
            return Rolled(None)
        funds, floors = self.__balances(scenario, years)
        _warn_in_mid_year(self, years, locks_in=False)
        return _rolled(self, scenario, years, fund_value=funds[:, 0], guaranteed_value=floors[:, 0])

    def claims(self) -> Iterator[Claim]:
        yield from self._claims(one_balance=isinstance(self.fund_value, float))
        if isinstance(self.fund_value, float) and isinstance(self.guaranteed_value, float):
            terms = {field.name: getattr(self, field.name) for field in attrs.fields(MultiPeriodGuarantee)}
            terms["guaranteed_value"] = max(self.fund_value, self.guaranteed_value)
            yield DominatedBy(MultiPeriodGuarantee(**terms))

    def __attrs_post_init__(self) -> None:
        if np.size(self.guaranteed_value) != np.size(self.fund_value):
            raise field_error(self, "guaranteed_value", "one number for each of fund_value", self.guaranteed_value)


@attrs.frozen(kw_only=True)
class MultiPeriodGuarantee(_ReturnGuarantee):
    """Type II: in every year, the account earns the better of the fund's return and the guaranteed rate.

    On the one-year spot rate it has a closed form. With random rates, any other tenor or a fixed rate links
    the years to each other: there is no closed form, and it needs `SimulationPricer`.

    Attributes:
        fund_value: For a member in force, what past contributions are worth in the fund today.
        guaranteed_value: The account as credited so far, with the guarantee.
    """

    fund_value: float = parameter(at_least=0, typical=(0, 100), default=0.0)
    guaranteed_value: float = parameter(at_least="fund_value", typical=(0, 150), default=0.0)

    def cashflows(self, scenario: Scenario) -> Iterator[Cashflow]:
        in_the_fund, account = self.__balances(scenario, self.term)
        yield self._guarantee(scenario, account - in_the_fund)

    def __balances(self, scenario: Scenario, until: float) -> tuple[Array, Array]:
        """Return what all the contributions before a date are then worth: in the fund, and as credited."""
        times, amounts = _paid_in(self, until)
        times = np.append(0.0, times)  # Today's balances come first.
        dates, rates = self._years(scenario)
        dates = np.minimum(dates, until)

        def credited(starts: Array, years: Array) -> Array:
            """Return the growth that is credited from each start to the end of its year."""
            ends = dates[years + 1]
            floor = np.exp((ends - starts)[:, None] * rates[years])
            growth: Array = np.maximum(floor, scenario.fund(ends) / scenario.fund(starts))
            return growth

        year_paid = np.minimum(locate(dates, times), len(dates) - 2)
        at_end_of_year_paid = np.append(self.guaranteed_value, amounts)[:, None] * credited(times, year_paid)
        account: Array = np.zeros(1)
        for year, growth in enumerate(credited(dates[:-1], np.arange(len(dates) - 1))):
            account = account * growth + at_end_of_year_paid[year_paid == year].sum(axis=0)

        in_the_fund = np.append(self.fund_value, amounts) @ (scenario.fund(until) / scenario.fund(times))
        return in_the_fund, account

    def rolled_forward(self, scenario: Scenario, years: float) -> Rolled:
        if self.term < years + SAME_DATE:
            return Rolled(None)
        in_the_fund, account = (each[0] for each in self.__balances(scenario, years))
        _warn_in_mid_year(self, years, locks_in=account > 0)
        account = max(account, in_the_fund)  # Only rounding can put it below the fund.
        return _rolled(self, scenario, years, fund_value=in_the_fund, guaranteed_value=account)

    def claims(self) -> Iterator[Claim]:
        return self._claims(one_balance=True)
