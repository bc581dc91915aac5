"""Options on the forward price of a fixed income for life.

At issue the straddles are worth at least the strip of bond lookbacks, and that at least the annuity lookback.
"""

from collections.abc import Iterator, Sequence

import attrs
import numpy as np

from contracts._retirement.forwards import forward_annuity, lowest_annuity, lowest_bonds
from contracts._retirement.option import RetirementOption
from contracts._retirement.strips import Strip, strip_of
from framework import Basis, Cashflow, GaussianMarket, Hedge, Scenario, parameter, register_formula
from framework.building import Array, field_error, payment_schedule, weighted_sum
from framework.claims import Claim, HomogeneousIn, NeverNegative


@attrs.frozen(kw_only=True)
class _OnIncome(RetirementOption):
    """An option on a fixed income.

    Attributes:
        income: The yearly income.
    """

    income: float = parameter(at_least=0, typical=(1, 100))

    def claims(self) -> Iterator[Claim]:
        yield from (NeverNegative(), HomogeneousIn("contract.income"))


@attrs.frozen(kw_only=True)
class AnnuityLookback(_OnIncome):
    """The right to buy a life annuity, at retirement, at the lowest forward price seen. It needs simulation.

    Attributes:
        observation_dates: When the price is observed, besides at retirement; continuously by default.
        lowest_price: For an option in force, the lowest forward price so far of an income of 1 a year.
    """

    observation_dates: Sequence[float] | None = parameter(at_least=0, default=None)
    lowest_price: float | None = parameter(above=0, typical=(6, 15), default=None)

    def cashflows(self, scenario: Scenario) -> Iterator[Cashflow]:
        maturities, amounts = scenario.annuity_payments(self.age, self._term, self)
        price = weighted_sum(amounts, scenario.bond(self._term, maturities))
        if self.observation_dates is None:
            lowest = lowest_annuity(scenario, self._term, maturities, amounts)
        else:
            dates = self._observed(self.observation_dates)
            lowest = forward_annuity(scenario, dates, maturities, amounts).min(axis=0)
        if self.lowest_price is not None:
            lowest = np.minimum(lowest, self.lowest_price)
        yield self._at_retirement(scenario, self.income * np.maximum(price - lowest, 0))


@attrs.frozen(kw_only=True)
class AnnuityAverageOption(_OnIncome):
    """The right to buy a life annuity, at retirement, at the mean of the forward prices seen.

    Attributes:
        observation_dates: When the price is observed, besides at retirement; monthly from today by default.
        past_prices: For an option in force, the forward prices of an income of 1 a year seen before today.
    """

    observation_dates: Sequence[float] | None = parameter(at_least=0, default=None)
    past_prices: Sequence[float] = parameter(above=0, default=())

    def cashflows(self, scenario: Scenario) -> Iterator[Cashflow]:
        maturities, amounts = scenario.annuity_payments(self.age, self._term, self)
        prices = forward_annuity(scenario, self._observed(self.observation_dates), maturities, amounts)
        average = (sum(self.past_prices) + prices.sum(axis=0)) / (len(self.past_prices) + len(prices))
        yield self._at_retirement(scenario, self.income * np.maximum(prices[-1] - average, 0))


@attrs.frozen(kw_only=True)
class _BondStrip(_OnIncome):
    """An option on each zero-coupon bond of the annuity, in the amount that is expected to be paid.

    Attributes:
        lowest_prices: For an option in force, the lowest forward price so far of each payment's bond.
    """

    lowest_prices: Sequence[float] | None = parameter(above=0, default=None)

    def _or_earlier_lows(self, prices: Array) -> Array:
        """Return the lower of each bond's row of prices and its lowest so far."""
        if self.lowest_prices is None:
            return prices
        if np.shape(self.lowest_prices) != (len(prices),):
            rule = f"one for each of the {len(prices)} payments"
            raise field_error(self, "lowest_prices", rule, self.lowest_prices)
        lows: Array = np.minimum(prices, np.array(self.lowest_prices)[:, None])
        return lows

    def _strip(self, basis: Basis) -> Strip:
        payments = payment_schedule(self, self.retirement_age)
        return strip_of(basis, self.age, self._term, payments, self._or_earlier_lows, self.income, self.early_death)


@attrs.frozen(kw_only=True)
class BondLookbackStrip(_BondStrip):
    """The right to buy each bond of a life annuity at its own lowest forward price, observed continuously.

    It has an exact formula, and is an upper bound on `AnnuityLookback`.
    """

    def cashflows(self, scenario: Scenario) -> Iterator[Cashflow]:
        maturities, amounts = scenario.annuity_payments(self.age, self._term, self)
        lows = self._or_earlier_lows(lowest_bonds(scenario, self._term, maturities))
        gains = np.maximum(scenario.bond(self._term, maturities) - lows, 0)
        yield self._at_retirement(scenario, self.income * weighted_sum(amounts, gains))

    def holdings(self, basis: Basis) -> Hedge:
        """Return the bonds that replicate the strip. They cost its exact value."""
        return self._strip(basis).lookbacks()


@attrs.frozen(kw_only=True)
class BondStraddleStrip(_BondStrip):
    """A straddle on each bond of a life annuity, struck at its lowest forward price so far.

    Frehen et al. (2008) give this as their (11) for the lookback. It does not replicate one, and costs more.
    """

    def cashflows(self, scenario: Scenario) -> Iterator[Cashflow]:
        maturities, amounts = scenario.annuity_payments(self.age, self._term, self)
        today = scenario.basis.market
        strikes = self._or_earlier_lows(today.discount(maturities)[:, None] / today.discount(self._term))
        moves = np.abs(scenario.bond(self._term, maturities) - strikes)
        yield self._at_retirement(scenario, self.income * weighted_sum(amounts, moves))

    def holdings(self, basis: Basis) -> Hedge:
        """Return the bonds that replicate the straddles: (6) and (7) of Frehen et al. (2008)."""
        return self._strip(basis).straddles()


@register_formula(BondLookbackStrip, GaussianMarket, label="option")
def _cost_of_holdings(strips: Sequence[BondLookbackStrip], basis: Basis) -> list[float]:
    hedges = [strip.holdings(basis).bonds for strip in strips]
    return [basis.market.discount(list(bonds)) @ np.array(list(bonds.values())) for bonds in hedges]
