"""Equity-linked pension schemes with guarantees (Nielsen, Sandmann and Schlögl, 2010)."""

import contextlib
from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Self

import attrs
import numpy as np

from contracts import Contributions
from framework import (
    Basis,
    Cashflow,
    Contract,
    NoSolution,
    Pricer,
    Scenario,
    ValuationTable,
    parameter,
    solve,
)
from framework.building import (
    SAME_DATE,
    Array,
    LapseChange,
    LifeContract,
    as_years,
    count_steps,
    distinct_dates,
    locate,
    part,
)
from framework.claims import Claim, ConvexIn, RisesWith


@attrs.frozen(kw_only=True)
class _Scheme(LifeContract):
    """A scheme that invests part of each contribution, and keeps the rest to pay for a guarantee.

    The benefit is paid at the term, or at the end of the period in which the member dies or lapses. The value
    is benefits less contributions, so a fair scheme is worth 0. With no mortality it is a pure investment.

    Attributes:
        contributions: What the member pays. Its `per_year` also sets the periods.
        term: Years until retirement.
        age: The age today.
        guaranteed_return: The continuously compounded return that is guaranteed.
        investment_fraction: The share of each contribution that goes into the fund.
        lapse_rate: The yearly force with which members leave, besides death.
        fund_value: For a policy in force, the account in the fund today.
        guaranteed_value: For a policy in force, the guaranteed benefit today.
    """

    contributions: Contributions = part(Contributions)
    term: float = parameter(at_least=0, at_most=150, typical=(1, 15))
    age: float = parameter(at_least=0, at_most=150, typical=(30, 55))
    guaranteed_return: float = parameter(at_least=-3, at_most=1, typical=(-0.02, 0.04))
    investment_fraction: float = parameter(at_least=0, at_most=1, typical=(0, 1))
    lapse_rate: float = parameter(at_least=0, at_most=1, typical=(0, 0.1), default=0.0)
    fund_value: float = parameter(at_least=0, typical=(0, 200), default=0.0)
    guaranteed_value: float = parameter(at_least=0, typical=(0, 200), default=0.0)

    def _guaranteed_share(self) -> float:
        """Return the share of each contribution on which the return is guaranteed."""
        return 1.0

    @abstractmethod
    def _benefit(self, account: Array, guaranteed: Array) -> Array:
        """Return the benefit."""

    def _balances(self, scenario: Scenario, dates: Array) -> tuple[Array, Array]:
        """Return the account and the guaranteed benefit on each date, before that date's contribution."""
        times, amounts = self.contributions.schedule(dates.max() if self.contributions.times is None else self.term)
        made = times[times < self.term - SAME_DATE].searchsorted(dates - SAME_DATE)
        times, amounts = np.append(0.0, times[: made.max()]), amounts[: made.max()]
        bought = np.append(self.fund_value, self.investment_fraction * amounts)[:, None] / scenario.fund(times)
        promised = np.append(self.guaranteed_value, self._guaranteed_share() * amounts)
        guaranteed = np.cumsum(promised * np.exp(-self.guaranteed_return * times))[made]
        account = np.cumsum(bought, axis=0)[made] * scenario.fund(dates)
        return account, (guaranteed * np.exp(self.guaranteed_return * dates))[:, None]

    def _in_force(self, scenario: Scenario, times: Array) -> Array:
        return scenario.survival(self.age, times) * np.exp(-self.lapse_rate * times)[..., None]

    def _periods(self) -> Array:
        """Return today and the end of each period."""
        per_year = self.contributions.per_year
        first = self.contributions.first % (1 / per_year)
        regular = first + np.arange(count_steps(self.term - first, per_year)) / per_year
        dates = distinct_dates(np.concatenate([regular, self.contributions.times or (), [self.term]]))
        return dates if len(dates) > 1 else np.zeros(2)

    def cashflows(self, scenario: Scenario) -> Iterator[Cashflow]:
        times, amounts = self.contributions.schedule(self.term)
        yield Cashflow(times, -amounts[:, None] * self._in_force(scenario, times), "contributions", in_advance=True)
        dates = self._periods()
        leaving = self._in_force(scenario, dates[:-1])
        leaving[:-1] -= leaving[1:].copy()
        yield Cashflow(dates[1:], leaving * self._benefit(*self._balances(scenario, dates[1:])), "benefits")

    def track(self, scenario: Scenario, times: Array) -> Mapping[str, Array]:
        """Return `"survival"`, and the `"account"` and `"guaranteed benefit"` of a member who stays."""
        account, guaranteed = self._balances(scenario, times)
        return {**super().track(scenario, times), "account": account, "guaranteed benefit": guaranteed}

    def surrender_value(self, scenario: Scenario, t: float) -> Array:
        """Return the benefit at `t`, guarantee included, for all who have not yet been paid."""
        dates, now = self._periods(), np.array([t])
        unpaid = self._in_force(scenario, dates[locate(dates, now)]) * (t < self.term - SAME_DATE)
        return np.asarray(unpaid * self._benefit(*self._balances(scenario, now)))[0, :]

    def with_lapses(self, change: LapseChange) -> Self:
        return attrs.evolve(self, lapse_rate=change(self.lapse_rate))

    def claims(self) -> Iterator[Claim]:
        yield from (RisesWith("contract.guaranteed_return"), RisesWith("contract.fund_value"))
        yield ConvexIn("contract.investment_fraction")

    def frontier(self, pricer: Pricer, basis: Basis, returns: Iterable[float]) -> ValuationTable[float]:
        """Return the fair investment fraction for each guaranteed return.

        Raises:
            NoSolution: If no fraction is fair at one of them, with the reason.
        """
        field = "contract.investment_fraction"
        rows = {float(g): solve(pricer, attrs.evolve(self, guaranteed_return=g), basis, field) for g in returns}
        return ValuationTable(rows, "guaranteed_return", "the fair investment fraction")

    def highest_guaranteed_return(self, basis: Basis) -> float:
        """Return g*, the highest return that can be guaranteed on the whole of the contributions to come.

        It leaves nothing for the fund. An `InvestmentGuarantee` can promise more, on a smaller part.
        Stochastic mortality enters at its expected survival, which is exact here.
        """
        from scipy import optimize

        times, amounts = self.contributions.schedule(self.term)
        if not amounts.any():
            raise NoSolution("there are no contributions to guarantee a return on")
        dates = self._periods()
        paying, staying = (basis.mortality.survival(self.age, t) * np.exp(-self.lapse_rate * t) for t in (times, dates))
        received = amounts * paying @ basis.market.discount(times)
        weights = -np.diff(staying[:-1], append=0) * basis.market.discount(dates[1:])
        held = dates[1:, None] - times

        def gap(rate: float) -> float:
            return float(weights @ ((np.exp(rate * held) * (held > SAME_DATE)) @ amounts) - received)

        return float(optimize.brentq(gap, -2, 2, xtol=1e-14))

    def benefit_split(self, pricer: Pricer, basis: Basis, dates: Iterable[float]) -> ValuationTable[float]:
        """Return the expected benefit of a member who leaves on each date, in money of that date.

        Its `parts` are `"guaranteed"` and `"surplus"`. The expectation is under that date's forward measure.
        """
        rows = {}
        for date in as_years("dates", list(dates)).tolist():
            benefit = _BenefitOn(self._balances, self._benefit, date)
            rows[date] = pricer.price(benefit / float(basis.market.discount(date)), basis)
        return ValuationTable(rows, "date", "the expected benefit on leaving")

    def why_unfair(self, basis: Basis) -> str:
        if self.fund_value or self.guaranteed_value:
            return " A policy in force owes its past contributions too, so give that reserve as the target."
        with contextlib.suppress(NoSolution):
            highest = self.highest_guaranteed_return(basis)
            if self.guaranteed_return > highest and self._guaranteed_share() == 1:
                return f" The guarantee alone costs more than is paid in: at most {highest:.4%} can be guaranteed."
        return " With everything in the fund, nothing pays for a guarantee." if self.investment_fraction == 1 else ""


@attrs.frozen
class _BenefitOn(Contract):
    balances: Callable[[Scenario, Array], tuple[Array, Array]]
    benefit: Callable[[Array, Array], Array]
    date: float

    def cashflows(self, scenario: Scenario) -> Iterator[Cashflow]:
        account, guaranteed = self.balances(scenario, np.array([self.date]))
        yield Cashflow(self.date, guaranteed[0], "guaranteed")
        yield Cashflow(self.date, (self.benefit(account, guaranteed) - guaranteed)[0], "surplus")


@attrs.frozen(kw_only=True)
class InvestmentGuarantee(_Scheme):
    """Pays the account, and at least the invested part of the contributions with the guaranteed return."""

    def _guaranteed_share(self) -> float:
        return self.investment_fraction

    def _benefit(self, account: Array, guaranteed: Array) -> Array:
        return np.maximum(account, guaranteed)


@attrs.frozen(kw_only=True)
class ContributionGuarantee(_Scheme):
    """Pays the account, and at least the whole contributions with the guaranteed return."""

    def _benefit(self, account: Array, guaranteed: Array) -> Array:
        return np.maximum(account, guaranteed)


@attrs.frozen(kw_only=True)
class SurplusParticipation(_Scheme):
    """Pays the contributions with the guaranteed return, and a share of what the fund would have made above that."""

    def _benefit(self, account: Array, guaranteed: Array) -> Array:
        return guaranteed + np.maximum(account - self.investment_fraction * guaranteed, 0)
