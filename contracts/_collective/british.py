"""A collective money purchase scheme, of the kind that is set up in Britain."""

from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from contracts._collective.scheme import PensionPool, ratio, whole_age
from framework import Basis, Period, PeriodicContract, PoolPeriod, parameter
from framework.building import Array, interpolated


@attrs.frozen(kw_only=True)
class CollectiveMember(PeriodicContract):
    """A member of a `CollectiveScheme`.

    Attributes:
        pension: The yearly pension earned so far, or in payment, before this year's increase.
        salary: This year's, or for one who joins later, that on joining.
        term: The years until the member leaves with nothing. By default it is for life.
    """

    pension: float = parameter(at_least=0, typical=(0, 100), default=0.0)
    salary: float = parameter(at_least=0, typical=(0, 100), default=0.0)
    term: float | None = parameter(at_least=0, at_most=150, default=None)

    def step(self, period: Period) -> Mapping[str, Any]:
        """Take the year's increase. Then contribute and earn more pension, or be paid it."""
        age = whole_age(self.age)
        pension = self.pension * (1 + period.declared("increase"))
        if age < period.declared("retirement_age"):
            period.pay("contributions", -self.salary * period.declared("contribution_rate"), in_advance=True)
            pension = pension + self.salary * interpolated(period.declared("accrual"), age)
        else:
            period.pay("pensions", pension, in_advance=True)
        period.leave("death")
        return {"pension": pension, "salary": self.salary * (1 + period.declared("salary_growth"))}


@attrs.frozen(kw_only=True)
class CollectiveScheme(PensionPool):
    """A fund of `CollectiveMember`s, whose pensions all rise or fall each year by what its funding allows.

    It never runs out of money, since pensions are cut to fit. Whatever outlasts the members is paid as `"left over"`.

    Attributes:
        assets: The fund today.
        fund_weight: The share of it in the market's first fund. The rest is in one-year bonds.
        valuation_rate: The yearly rate at which it values pensions: 0.03 discounts a year by 1.03. Give the return that
            is expected less the increase that is aimed at.
        smoothing_years: Each year, pensions are multiplied by `(assets / their value) ** (1 / smoothing_years)`. At 1,
            the scheme is always in balance.
        contribution_rate: The share of salary that is paid in.
        accrual_rate: The share of salary that is earned as pension at every age. If None, accrual is by age: each
            contribution buys the pension that it is worth at the valuation rate.
        salary_growth: The yearly rise in salaries.
    """

    _member_class = CollectiveMember

    assets: float = parameter(at_least=0, typical=(100, 1000))
    fund_weight: float = parameter(at_least=0, at_most=1, typical=(0, 1))
    valuation_rate: float = parameter(above=-1, at_most=1, typical=(0, 0.05))
    smoothing_years: float = parameter(at_least=1, typical=(1, 10), default=1.0)
    contribution_rate: float = parameter(at_least=0, at_most=1, typical=(0.1, 0.25), default=0.0)
    accrual_rate: float | None = parameter(at_least=0, at_most=1, typical=(0.01, 0.02), default=None)
    salary_growth: float = parameter(above=-1, at_most=1, typical=(0, 0.04), default=0.0)

    def step(self, period: PoolPeriod) -> Mapping[str, Any]:
        """Set the increase, take contributions and pay pensions, and invest the rest for the year."""
        prices = self._prices(period.scenario.basis, period.start)

        def value_and_pension_due(member: Any) -> tuple[Any, Any]:
            age = whole_age(member.age)
            return member.pension * interpolated(prices, age), member.pension * (age >= self.retirement_age)

        liabilities, pensions_due = period.total(value_and_pension_due)
        assets = np.maximum(self.assets, 0)
        funding = ratio(assets, liabilities, otherwise=1.0)
        affordable = ratio(assets, pensions_due, otherwise=np.inf)
        increase = np.minimum(funding ** (1 / self.smoothing_years), affordable) - 1
        period.note("funding", funding)
        period.note("increase", increase)

        by_age = ratio(self.contribution_rate, prices)
        period.step_members(
            increase=increase,
            accrual=by_age if self.accrual_rate is None else np.full(len(prices), self.accrual_rate),
            retirement_age=self.retirement_age,
            contribution_rate=self.contribution_rate,
            salary_growth=self.salary_growth,
        )
        bonds = 1 / period.scenario.bond(period.start, period.end)
        growth = self.fund_weight * period.growth() + (1 - self.fund_weight) * bonds
        assets = (self.assets - period.paid_at_start) * growth
        if period.is_last:
            period.pay("left over", assets)
        return {"assets": assets}

    def _prices(self, basis: Basis, year: float) -> Array:
        """Return by age the value of a pension of 1, at the valuation rate."""
        expected = self._expected_pensions(basis, year)
        return np.asarray(expected @ (1 + self.valuation_rate) ** -np.arange(expected.shape[1], dtype=float))

    def stakes(self, basis: Basis) -> Sequence[float]:
        """Share the assets among today's members, by the value of their pensions at the valuation rate."""
        prices = self._prices(basis, 0)
        values = np.array([each.pension * interpolated(prices, whole_age(each.age)) for each in self._contracts])
        values *= [each.duration >= 0 for each in self._contracts]
        return list(values * ratio(self.assets, values @ [member.count for member in self.members]))
