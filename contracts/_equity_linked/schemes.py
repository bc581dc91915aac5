"""Schemes that invest part of each contribution, and keep the rest to pay for a guaranteed return.

With P the whole contributions as grown in the fund, A the same at the guaranteed return, and a the investment
fraction, a member who leaves or retires gets:

    InvestmentGuarantee      a max(P, A)
    ContributionGuarantee    max(a P, A)
    SurplusParticipation     A + a max(P - A, 0)
"""

import contextlib
import functools
from abc import abstractmethod
from collections.abc import Iterable, Iterator, Mapping

import attrs
import numpy as np
from numpy.typing import ArrayLike

from contracts import Contributions
from contracts._equity_linked.fairness import benefit_split, break_even_return, frontier
from contracts._equity_linked.leavers import InForce, leavers, period_ends
from framework import Basis, Cashflow, Contract, NoSolution, Pricer, Scenario, ValuationTable, parameter, simulate
from framework.building import (
    SAME_DATE,
    Array,
    LapseChange,
    LifeContract,
    Rolled,
    built_in,
    field_error,
    flag,
    later_terms,
    not_lapsed,
    part,
    with_changed_lapses,
)
from framework.claims import Claim, ConvexIn, RisesWith


@later_terms("duration", common=True)
@later_terms("paid_immediately")
@attrs.frozen(kw_only=True)
class _Scheme(LifeContract):
    """A scheme that invests part of each contribution, and keeps the rest to pay for a guarantee.

    The benefit is paid at the term, or on death or lapse before it. The value is benefits less contributions, so a
    fair scheme is worth 0. With no mortality it is a pure investment.

    Attributes:
        contributions: What the member pays. Its `per_year` also sets the periods.
        term: Years until retirement.
        age: The age today.
        guaranteed_return: The continuously compounded return that is guaranteed.
        investment_fraction: The share of each contribution that goes into the fund.
        lapse_rate: The yearly force with which members leave, besides death.
            If None, the basis's assumption `"lapse"` gives a yearly chance.
        fund_value: For a policy in force, the account in the fund today.
        guaranteed_value: For a policy in force, the guaranteed benefit today.
        paid_immediately: Whether a member who dies or lapses is paid at that moment, or else at the period's end.
            The moment is integrated over four dates a period, to a few millionths of the benefits' value.
        duration: The years since issue, for a table of lapses that goes by them.
    """

    contributions: Contributions = part(Contributions)
    term: float = parameter(at_least=0, at_most=150, typical=(1, 15))
    age: float = parameter(at_least=0, at_most=150, typical=(30, 55))
    guaranteed_return: float = parameter(at_least=-3, at_most=1, typical=(-0.02, 0.04))
    investment_fraction: float = parameter(at_least=0, at_most=1, typical=(0, 1))
    lapse_rate: float | None = parameter(at_least=0, at_most=1, typical=(0, 0.1), default=0.0)
    fund_value: float = parameter(at_least=0, typical=(0, 200), default=0.0)
    guaranteed_value: float = parameter(at_least=0, typical=(0, 200), default=0.0)
    paid_immediately: bool = flag(default=False)
    duration: float = parameter(at_least=0, at_most=150, default=0.0)

    def cashflows(self, scenario: Scenario) -> Iterator[Cashflow]:
        times, amounts = self.contributions.schedule(self.term)
        contributions = amounts[:, None] * self._in_force(scenario, times)
        yield Cashflow(times, -contributions, "contributions", in_advance=True)

        dates, leaving = self._leavers(functools.partial(self._in_force, scenario))
        account, guaranteed = self._balances(scenario, dates)
        yield Cashflow(dates, leaving * self._benefit(account, guaranteed), "benefits")

    @abstractmethod
    def _benefit(self, account: Array, guaranteed: Array) -> Array:
        """Return what a member gets."""

    def _guaranteed_share(self) -> float:
        """Return the share of each contribution on which the return is guaranteed."""
        return 1.0

    def _balances(self, scenario: Scenario, dates: Array) -> tuple[Array, Array]:
        """Return the account and the guaranteed benefit on each date, before that date's contribution."""
        times, amounts = self.contributions.schedule(self.term)
        made = times.searchsorted(dates - SAME_DATE)  # How many contributions come before each date.
        amounts = amounts[: made.max()]
        times = np.append(0.0, times[: made.max()])  # Today's balances come first.

        invested = np.append(self.fund_value, self.investment_fraction * amounts)
        units = np.cumsum(invested[:, None] / scenario.fund(times), axis=0)
        account = units[made] * scenario.fund(dates)

        promised = np.append(self.guaranteed_value, self._guaranteed_share() * amounts)
        promised_as_of_today = np.cumsum(promised * np.exp(-self.guaranteed_return * times))
        guaranteed = promised_as_of_today[made] * np.exp(self.guaranteed_return * dates)
        return account, guaranteed[:, None]

    def _in_force(self, scenario: Scenario, times: Array) -> Array:
        return scenario.survival(self.age, times) * self.__staying(scenario, times)

    def __staying(self, scenario: Scenario, times: Array) -> Array:
        return not_lapsed(self, scenario, period_ends(self.contributions, self.term), times)

    def _leavers(self, in_force: InForce) -> tuple[Array, Array]:
        return leavers(
            period_ends(self.contributions, self.term), in_force, immediately=built_in(self, "paid_immediately")
        )

    def track(self, scenario: Scenario, times: Array) -> Mapping[str, Array]:
        """Return `"survival"`, and the `"account"` and `"guaranteed benefit"` of a member who stays."""
        account, guaranteed = self._balances(scenario, times)
        return {**super().track(scenario, times), "account": account, "guaranteed benefit": guaranteed}

    def surrender_value(self, scenario: Scenario, t: ArrayLike) -> Array:
        """Return the benefit at `t`, guarantee included, for all who have not yet been paid. `t` may be many dates."""
        times = np.array(t, dtype=float, ndmin=1)
        dates, leaving = self._leavers(functools.partial(self._in_force, scenario))
        paid = np.concatenate([np.zeros_like(leaving[:1]), np.cumsum(leaving, axis=0)])
        unpaid = 1 - paid[dates.searchsorted(times + SAME_DATE)]
        before_term = times[:, None] < self.term - SAME_DATE
        values: Array = before_term * unpaid * self._benefit(*self._balances(scenario, times))
        return values if np.ndim(t) else values[0, :]

    def rolled_forward(self, scenario: Scenario, years: float) -> Rolled:
        if self.term < years + SAME_DATE:
            return Rolled(None)
        now = np.array([years])
        account, guaranteed = self._balances(scenario, now)
        older = attrs.evolve(
            self,
            contributions=built_in(self.contributions, "left_after")(years, self.term),
            fund_value=account.item(),
            guaranteed_value=guaranteed.item(),
            age=self.age + years,
            term=self.term - years,
            duration=built_in(self, "duration") + years,
        )
        in_force = self._in_force(scenario, now)
        owed_to_leavers = _Scheme.surrender_value(self, scenario, now) - in_force * self._benefit(account, guaranteed)
        return Rolled(older, in_force, accrued=[Cashflow(now, owed_to_leavers, "benefits")])

    def with_lapses(self, change: LapseChange) -> Contract:
        return with_changed_lapses(self, change)

    def claims(self) -> Iterator[Claim]:
        yield RisesWith("contract.guaranteed_return")
        yield RisesWith("contract.fund_value")
        yield ConvexIn("contract.investment_fraction")

    def frontier(self, pricer: Pricer, basis: Basis, returns: Iterable[float]) -> ValuationTable[float]:
        """Return the fair investment fraction for each guaranteed return.

        Raises:
            NoSolution: If no fraction is fair at one of them, with the reason.
        """
        return frontier(pricer, {float(g): attrs.evolve(self, guaranteed_return=g) for g in returns}, basis)

    def highest_guaranteed_return(self, basis: Basis) -> float:
        """Return g*, the highest return that can be guaranteed on the whole of the contributions to come.

        It leaves nothing for the fund. An `InvestmentGuarantee` can promise more, on a smaller part, and a
        `SurplusParticipation` can with a negative fraction. Stochastic mortality enters at its expected
        survival, which is exact here.
        """
        today = simulate(basis, 0, paths=1)

        def in_force(times: Array) -> Array:
            return np.asarray(basis.mortality.survival(self.age, times)[:, None] * self.__staying(today, times))

        times, amounts = self.contributions.schedule(self.term)
        dates, leaving = self._leavers(in_force)
        return break_even_return(basis.market, times, amounts, in_force(times)[:, 0], dates, leaving[:, 0])

    def benefit_split(self, pricer: Pricer, basis: Basis, dates: Iterable[float]) -> ValuationTable[float]:
        """Return the expected benefit of a member who leaves on each date, in money of that date.

        Its `parts` are `"guaranteed"` and `"surplus"`. The expectation is under that date's forward measure.
        """
        return benefit_split(pricer, basis, dates, self._balances, self._benefit)

    def why_unfair(self, basis: Basis) -> str:
        if self.fund_value or self.guaranteed_value:
            return " A policy in force owes its past contributions too, so give that reserve as the target."
        with contextlib.suppress(NoSolution):
            highest = self.highest_guaranteed_return(basis)
            if self.guaranteed_return > highest and self._guaranteed_share() == 1:
                return f" The guarantee alone costs more than is paid in: at most {highest:.4%} can be guaranteed."
        if self.investment_fraction == 1:
            return " With everything in the fund, nothing pays for a guarantee."
        return ""


@attrs.frozen(kw_only=True)
class InvestmentGuarantee(_Scheme):
    """Pays the account, and at least the invested part of the contributions with the guaranteed return."""

    def _benefit(self, account: Array, guaranteed: Array) -> Array:
        return np.maximum(account, guaranteed)

    def _guaranteed_share(self) -> float:
        return self.investment_fraction


@attrs.frozen(kw_only=True)
class ContributionGuarantee(_Scheme):
    """Pays the account, and at least the whole contributions with the guaranteed return."""

    def _benefit(self, account: Array, guaranteed: Array) -> Array:
        return np.maximum(account, guaranteed)


@attrs.frozen(kw_only=True)
class SurplusParticipation(_Scheme):
    """Pays the contributions with the guaranteed return, and a share of what the fund would have made above that.

    Attributes:
        investment_fraction: That share. Below 0 the member pays for a high guarantee, by giving up that multiple
            of the surplus.
        fund_value: For a policy in force, the fraction times what past contributions would be worth in the fund.
    """

    investment_fraction: float = parameter(at_most=1, typical=(0, 1))
    fund_value: float = parameter(typical=(0, 200), default=0.0)

    def _benefit(self, account: Array, guaranteed: Array) -> Array:
        share_of_excess = account - self.investment_fraction * guaranteed
        if self.investment_fraction < 0:
            return guaranteed + np.minimum(share_of_excess, 0)
        return guaranteed + np.maximum(share_of_excess, 0)

    def __attrs_post_init__(self) -> None:
        if self.fund_value and (self.fund_value < 0) != (self.investment_fraction < 0):
            rule = "at least 0, or at most 0 if investment_fraction is negative"
            raise field_error(self, "fund_value", rule, self.fund_value)
