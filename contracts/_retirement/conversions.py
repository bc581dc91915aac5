"""Rights to convert all retirement wealth at a better yield (Frehen, Hoevenaars, Palm and Schotman, 2008)."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Literal, TypeAlias

import attrs
import numpy as np

from contracts._retirement.option import RetirementOption
from framework import Cashflow, Scenario, parameter
from framework.building import (
    Array,
    built_in,
    choice,
    distinct_dates,
    field_error,
    later_terms,
    locate,
    steps_back_from,
    weighted_sum,
)
from framework.claims import Claim, HomogeneousIn, NeverNegative, RisesWith

_MONTHS = 12
_PriceAt: TypeAlias = Callable[[Array | float], Array]


@later_terms("compounding")
@attrs.frozen(kw_only=True)
class _Conversion(RetirementOption):
    """The right to turn wealth into a life annuity priced at one flat yield, if that beats the yield at retirement.

    It pays the wealth at retirement times max(annuity's price at the market's yield / price offered - 1, 0).
    Wealth is rebalanced monthly. The default mix is that of Frehen et al. (2008). These options need simulation.

    Attributes:
        wealth: The account today.
        fund_weight: The share in the fund.
        bond_weights: The shares in zero-coupon bonds, with the rest in cash. By default they share the rest equally.
        bond_tenors: The tenors of those bonds.
        rate_tenor: The tenor of the continuously compounded yield at which wealth is converted.
        carried_rate: By default the yield is read from the market's curve. Given today's yield here, it is
            instead carried forward from the monthly returns on bonds of that tenor, by their (18).
        compounding: How the annuity's price compounds every yield, whose number stays as it is observed or given.
            Their (14) to (16) are `"annual"`, or `"monthly"` if their rate is read as a month's.
    """

    wealth: float = parameter(at_least=0, typical=(10, 1000))
    fund_weight: float = parameter(at_least=0, at_most=1, typical=(0, 1), default=1 / 3)
    bond_weights: Sequence[float] | None = parameter(at_least=0, at_most=1, default=None)
    bond_tenors: Sequence[float] = parameter(at_least=1 / _MONTHS, default=(2.0, 10.0))
    rate_tenor: float = parameter(above=1 / _MONTHS, typical=(5, 20), default=10.0)
    carried_rate: float | None = parameter(at_least=-1, at_most=1, typical=(0.02, 0.06), default=None)
    compounding: Literal["continuous", "annual", "monthly"] = choice(
        "continuous", "annual", "monthly", default="continuous"
    )

    def cashflows(self, scenario: Scenario) -> Iterator[Cashflow]:
        dates, amounts = scenario.annuity_payments(self.age, self._term, self)

        def price_at(rate: Array | float) -> Array:
            return weighted_sum(amounts, np.exp((self._term - dates)[:, None] * self.__force(rate)))

        market_price = price_at(self._yields(scenario, ())[-1])
        offered_price = self._offered_price(scenario, price_at)
        gain = np.maximum(market_price - offered_price, 0) / np.maximum(offered_price, 1e-300)
        yield self._at_retirement(scenario, self._wealth(scenario) * gain)

    @abstractmethod
    def _offered_price(self, scenario: Scenario, price_at: _PriceAt) -> Array:
        """Return the price at which the holder may buy an income of 1, given its price at any yield."""

    def __force(self, rate: Array | float) -> Array | float:
        """Return the force of interest at which a yield discounts."""
        compounding = built_in(self, "compounding")
        if compounding == "continuous":
            return rate
        per_year = _MONTHS if compounding == "monthly" else 1
        force: Array = per_year * np.log1p(rate / per_year)
        return force

    def _wealth(self, scenario: Scenario) -> Array:
        """Return the wealth at retirement."""
        months = steps_back_from(self._term, _MONTHS)
        starts, ends = months[:-1], months[1:]
        bond_weights = self.bond_weights
        if bond_weights is None:
            bond_weights = [(1 - self.fund_weight) / len(self.bond_tenors) for _ in self.bond_tenors]
        growth = (1 - self.fund_weight - sum(bond_weights)) / scenario.bond(starts, ends)
        if self.fund_weight:
            growth = growth + self.fund_weight * scenario.fund(ends) / scenario.fund(starts)
        for weight, tenor in zip(bond_weights, self.bond_tenors, strict=False):
            growth = growth + weight * scenario.bond_growth(starts, ends, tenor)
        wealth: Array = self.wealth * np.prod(growth, axis=0)
        return wealth

    def _yields(self, scenario: Scenario, dates: Sequence[float] | None) -> Array:
        """Return the conversion yield on the dates, or else each month from today, and at retirement."""
        observed = self._observed(dates)
        if self.carried_rate is None:
            return scenario.spot_rate(observed, self.rate_tenor)
        steps = distinct_dates(np.append(steps_back_from(self._term, _MONTHS), observed))
        returns = np.log(scenario.bond_growth(steps[:-1], steps[1:], self.rate_tenor))
        yields = [self.carried_rate * np.ones_like(scenario.deflator(0))]
        for length, earned in zip(np.diff(steps), returns, strict=True):
            yields.append((self.rate_tenor * yields[-1] - earned) / (self.rate_tenor - length))
        carried: Array = np.stack(yields)[locate(steps, observed)]
        return carried

    def __attrs_post_init__(self) -> None:
        if self.bond_weights and np.shape(self.bond_weights) != np.shape(self.bond_tenors):
            raise field_error(self, "bond_weights", "one for each of bond_tenors, or ()", self.bond_weights)
        if self.fund_weight + sum(self.bond_weights or ()) > 1 + 1e-9:
            rule = f"at most {1 - self.fund_weight:g} in all, beside this fund_weight"
            raise field_error(self, "bond_weights", rule, self.bond_weights)

    def claims(self) -> Iterator[Claim]:
        yield from (NeverNegative(), HomogeneousIn("contract.wealth"))


@attrs.frozen(kw_only=True)
class LookbackConversion(_Conversion):
    """Converts at the highest yield observed.

    Attributes:
        observation_dates: When the yield is observed, besides at retirement; monthly from today by default.
        highest_rate: For an option in force, the highest yield so far.
    """

    observation_dates: Sequence[float] | None = parameter(at_least=0, default=None)
    highest_rate: float | None = parameter(at_least=-1, at_most=1, typical=(0.02, 0.07), default=None)

    def _offered_price(self, scenario: Scenario, price_at: _PriceAt) -> Array:
        highest = self._yields(scenario, self.observation_dates).max(axis=0)
        if self.highest_rate is not None:
            highest = np.maximum(highest, self.highest_rate)
        return price_at(highest)


@later_terms("averaged")
@attrs.frozen(kw_only=True)
class AverageRateConversion(_Conversion):
    """Converts at the mean of the yields observed, or at the mean of the prices that they give.

    Attributes:
        observation_dates: When the yield is observed, besides at retirement; monthly from today by default.
        past_rates: For an option in force, the yields observed before today.
        averaged: Whether the `"rates"` are averaged, or the annuity's `"prices"` at each of them.
    """

    observation_dates: Sequence[float] | None = parameter(at_least=0, default=None)
    past_rates: Sequence[float] = parameter(at_least=-1, at_most=1, default=())
    averaged: Literal["rates", "prices"] = choice("rates", "prices", default="rates")

    def _offered_price(self, scenario: Scenario, price_at: _PriceAt) -> Array:
        yields = self._yields(scenario, self.observation_dates)
        count = len(self.past_rates) + len(yields)
        if built_in(self, "averaged") == "rates":
            return price_at((sum(self.past_rates) + yields.sum(axis=0)) / count)
        prices = [price_at(rate) for rate in (*self.past_rates, *yields)]
        return sum(prices[1:], start=prices[0]) / count


@attrs.frozen(kw_only=True)
class GuaranteedRateConversion(_Conversion):
    """Converts at a yield that is fixed in advance.

    Attributes:
        guaranteed_rate: That yield.
    """

    guaranteed_rate: float = parameter(at_least=-1, at_most=1, typical=(0.02, 0.07))

    def _offered_price(self, scenario: Scenario, price_at: _PriceAt) -> Array:
        return price_at(self.guaranteed_rate)

    def claims(self) -> Iterator[Claim]:
        yield from (*super().claims(), RisesWith("contract.guaranteed_rate"))
