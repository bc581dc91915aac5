"""Accounts that are credited once a year with at least a guaranteed rate: cash-balance plans and with-profits."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from typing import Any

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
from framework.claims import Claim, HomogeneousIn, NeverNegative, RisesWith


@later_terms("duration", common=True)
@attrs.frozen(kw_only=True)
class _CreditedAccount(LifeContract):
    """An account that is paid at the term, or at the end of the year in which the holder dies or lapses.

    Years are counted back from the term. Each year's rate is set when it begins, and is credited in full when
    it ends. So an account in force is given as it stood on its last anniversary, with the rate declared then.

    Attributes:
        guaranteed_rate: The least rate that is credited in a year: 0.03 multiplies the account by 1.03.
        term: Years until the account is paid.
        age: The age today.
        declared_rate: The rate already set for the current year. By default it is set on today's figures.
        lapse_rate: The yearly force with which holders leave, besides death.
            If None, the basis's assumption `"lapse"` gives a yearly chance.
        duration: The years since issue, for a table of lapses that goes by them.
    """

    guaranteed_rate: float = parameter(above=-1, at_most=1, typical=(0, 0.045))
    term: float = parameter(above=0, at_most=150, typical=(1, 15))
    age: float = parameter(at_least=0, at_most=150, typical=(30, 60))
    declared_rate: float | None = parameter(above=-1, at_most=1, typical=(0.045, 0.07), default=None)
    lapse_rate: float | None = parameter(at_least=0, at_most=1, typical=(0, 0.1), default=0.0)
    duration: float = parameter(at_least=0, at_most=150, default=0.0)

    @abstractmethod
    def _accounts(self, scenario: Scenario, dates: Array) -> Array:
        """Return the account on each of `dates`, which are today and the end of each year."""

    def cashflows(self, scenario: Scenario) -> Iterator[Cashflow]:
        dates = steps_back_from(self.term, 1)
        accounts = self._accounts(scenario, dates)
        in_force = self._in_force(scenario, dates)
        leavers = in_force[:-1] - in_force[1:]
        yield Cashflow(dates[1:], accounts[1:] * leavers, "deaths and lapses")
        yield Cashflow(dates[-1], accounts[-1] * in_force[-1], "maturity")

    def _in_force(self, scenario: Scenario, times: Array) -> Array:
        staying = not_lapsed(self, scenario, steps_back_from(self.term, 1), times)
        in_force: Array = scenario.survival(self.age, times) * staying
        return in_force

    def _last_credited(self, scenario: Scenario, times: Array) -> Array:
        dates = steps_back_from(self.term, 1)
        return self._accounts(scenario, dates)[locate(dates, times)]

    def surrender_value(self, scenario: Scenario, t: ArrayLike) -> Array:
        """Return the account as last credited, for all who have not yet been paid."""
        dates, times = steps_back_from(self.term, 1), as_years("t", t)
        unpaid = self._in_force(scenario, dates[locate(dates, times)]) * (times < self.term - SAME_DATE)[..., None]
        value: Array = self._last_credited(scenario, times) * unpaid
        return value

    @abstractmethod
    def _terms_then(self, scenario: Scenario, years: float, year: int, accounts: Array) -> dict[str, float]:
        """Return the product's own terms in some years, given the accounts at the start and the end of that year."""

    def rolled_forward(self, scenario: Scenario, years: float) -> Rolled:
        if self.term < years + SAME_DATE:
            return Rolled(None)
        dates, now = steps_back_from(self.term, 1), np.asarray(years)
        year = int(locate(dates, now))
        accounts = self._accounts(scenario, dates)[year : year + 2, 0]
        terms: dict[str, Any] = self._terms_then(scenario, years, year, accounts)
        if years < dates[year] + SAME_DATE:
            terms["declared_rate"] = None
        clock = {"age": self.age + years, "term": self.term - years, "duration": built_in(self, "duration") + years}
        in_force = self._in_force(scenario, now)
        leavers = self._in_force(scenario, dates[year]) - in_force
        owed = Cashflow(years, leavers * accounts[1] * scenario.bond(years, dates[year + 1]), "deaths and lapses")
        return Rolled(attrs.evolve(self, **terms, **clock), in_force, accrued=[owed])

    def with_lapses(self, change: LapseChange) -> Contract:
        return with_changed_lapses(self, change)


@attrs.frozen(kw_only=True)
class CashBalancePlan(_CreditedAccount):
    """A notional account that earns, each year, the better of a bond yield and the guaranteed rate.

    Its value is that of the benefits: the member pays nothing in.

    Attributes:
        balance: The account.
        rate_tenor: The tenor of the zero-coupon yield, which is annually compounded.
        spread: What is added to that yield.
        pay_credit: What the employer adds at the end of the current year, after interest.
        pay_growth: The yearly rise in later pay credits.
    """

    balance: float = parameter(at_least=0, typical=(10, 1000))
    rate_tenor: float = parameter(above=0, at_most=100, typical=(1, 30))
    spread: float = parameter(at_least=-1, at_most=1, typical=(-0.01, 0.01), default=0.0)
    pay_credit: float = parameter(at_least=0, typical=(0, 50), default=0.0)
    pay_growth: float = parameter(above=-1, at_most=1, typical=(0, 0.04), default=0.0)

    def _accounts(self, scenario: Scenario, dates: Array) -> Array:
        yields = np.exp(scenario.spot_rate(dates[:-1], self.rate_tenor)) - 1
        rates = np.maximum(yields + self.spread, self.guaranteed_rate)
        balance: Any = self.balance * scenario.deflator(0)  # That is 1 on each path.
        balances = [balance]
        for year in range(len(dates) - 1):
            rate = rates[year] if year or self.declared_rate is None else self.declared_rate
            balance = balance * (1 + rate) + self.pay_credit * (1 + self.pay_growth) ** year
            balances.append(balance)
        return np.stack(balances)

    def _terms_then(self, scenario: Scenario, years: float, year: int, accounts: Array) -> dict[str, float]:
        pay_credit = self.pay_credit * (1 + self.pay_growth) ** year
        declared_rate = (accounts[1] - pay_credit) / accounts[0] - 1 if accounts[0] else 0.0
        return {"balance": accounts[0], "pay_credit": pay_credit, "declared_rate": declared_rate}

    def track(self, scenario: Scenario, times: Array) -> Mapping[str, Array]:
        """Return `"survival"`, and the `"balance"` as last credited."""
        return {**super().track(scenario, times), "balance": self._last_credited(scenario, times)}

    def claims(self) -> Iterator[Claim]:
        yield from (NeverNegative(), HomogeneousIn("contract.balance", "contract.pay_credit"))
        yield from (RisesWith("contract.guaranteed_rate"), RisesWith("contract.spread"))


@attrs.frozen(kw_only=True)
class WithProfits(_CreditedAccount):
    """A policy reserve that is credited from a bonus buffer, after Grosen and Jørgensen (2000).

    The buffer is the assets, which are held in the fund, less the reserve. Each year's rate is the better of the
    guaranteed rate and `distribution_ratio * (buffer / reserve - target_buffer)`. The holder gets the reserve
    alone, whatever the assets are. `Surrenderable` adds the right to take it early.

    Attributes:
        reserve: The policy's reserve.
        assets: The assets behind it today.
        distribution_ratio: The share of the excess buffer that is credited.
        target_buffer: The buffer that is kept back, as a share of the reserve.
    """

    reserve: float = parameter(at_least=0, typical=(80, 100))
    assets: float = parameter(at_least=0, typical=(90, 130))
    distribution_ratio: float = parameter(at_least=0, at_most=1, typical=(0, 1))
    target_buffer: float = parameter(at_least=0, at_most=10, typical=(0, 0.25), default=0.0)

    def _accounts(self, scenario: Scenario, dates: Array) -> Array:
        assets = self.assets * scenario.fund(dates[:-1])
        reserve: Any = self.reserve * scenario.fund(0)
        reserves = [reserve]
        for year in range(len(dates) - 1):
            excess_buffer = assets[year] - reserve * (1 + self.target_buffer)
            credit = np.maximum(reserve * self.guaranteed_rate, self.distribution_ratio * excess_buffer)
            reserve = reserve + (credit if year or self.declared_rate is None else reserve * self.declared_rate)
            reserves.append(reserve)
        return np.stack(reserves)

    def _terms_then(self, scenario: Scenario, years: float, year: int, accounts: Array) -> dict[str, float]:
        declared_rate = accounts[1] / accounts[0] - 1 if accounts[0] else 0.0
        assets = self.assets * scenario.fund(years).item()
        return {"reserve": accounts[0], "assets": assets, "declared_rate": declared_rate}

    def track(self, scenario: Scenario, times: Array) -> Mapping[str, Array]:
        """Return `"survival"`, the `"assets"`, and the `"reserve"` as last credited."""
        position = {"assets": self.assets * scenario.fund(times), "reserve": self._last_credited(scenario, times)}
        return {**super().track(scenario, times), **position}

    def claims(self) -> Iterator[Claim]:
        yield from (NeverNegative(), HomogeneousIn("contract.reserve", "contract.assets"))
        yield RisesWith("contract.guaranteed_rate")
