"""Rights to convert all retirement wealth at a better yield (Frehen, Hoevenaars, Palm and Schotman, 2008)."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence

import attrs
import numpy as np

from contracts._retirement.option import RetirementOption
from framework import Cashflow, Scenario, parameter
from framework.building import Array, distinct_dates, field_error, locate, steps_back_from, weighted_sum
from framework.claims import Claim, HomogeneousIn, NeverNegative, RisesWith

_MONTHS = 12


@attrs.frozen(kw_only=True)
class _Conversion(RetirementOption):
    """The right to turn wealth into a life annuity priced at one flat yield, if that beats the yield at retirement.

    Wealth is rebalanced monthly. The default mix is that of Frehen et al. (2008). These options need simulation.

    Attributes:
        wealth: The account today.
        fund_weight: The share in the fund.
        bond_weights: The shares in zero-coupon bonds, with the rest in cash. By default they share the rest equally.
        bond_tenors: The tenors of those bonds.
        rate_tenor: The tenor of the continuously compounded yield at which wealth is converted.
        carried_rate: By default the yield is read from the market's curve. Given today's yield here, it is
            instead carried forward from the monthly returns on bonds of that tenor, by their (18).
    """

    wealth: float = parameter(at_least=0, typical=(10, 1000))
    fund_weight: float = parameter(at_least=0, at_most=1, typical=(0, 1), default=1 / 3)
    bond_weights: Sequence[float] | None = parameter(at_least=0, at_most=1, default=None)
    bond_tenors: Sequence[float] = parameter(at_least=1 / _MONTHS, default=(2.0, 10.0))
    rate_tenor: float = parameter(above=1 / _MONTHS, typical=(5, 20), default=10.0)
    carried_rate: float | None = parameter(at_least=-1, at_most=1, typical=(0.02, 0.06), default=None)

    def __attrs_post_init__(self) -> None:
        if self.bond_weights and np.shape(self.bond_weights) != np.shape(self.bond_tenors):
            raise field_error(self, "bond_weights", "one for each of bond_tenors, or ()", self.bond_weights)
        if self.fund_weight + sum(self.bond_weights or ()) > 1 + 1e-9:
            rule = f"at most {1 - self.fund_weight:g} in all, beside this fund_weight"
            raise field_error(self, "bond_weights", rule, self.bond_weights)

    @abstractmethod
    def _offered(self, scenario: Scenario) -> Array | float:
        """Return the yield that the holder may use."""

    def _wealth(self, scenario: Scenario) -> Array:
        dates = steps_back_from(self._term, _MONTHS)
        starts, ends = dates[:-1], dates[1:]
        equal = [(1 - self.fund_weight) / len(self.bond_tenors) for _ in self.bond_tenors]
        weights = equal if self.bond_weights is None else self.bond_weights
        growth = (1 - self.fund_weight - sum(weights)) / scenario.bond(starts, ends)
        if self.fund_weight:
            growth = growth + self.fund_weight * scenario.fund(ends) / scenario.fund(starts)
        for weight, tenor in zip(weights, self.bond_tenors, strict=False):
            growth = growth + weight * scenario.bond_growth(starts, ends, tenor)
        return np.asarray(self.wealth * np.prod(growth, axis=0))

    def _yields(self, scenario: Scenario, dates: Sequence[float] | None) -> Array:
        """Return the conversion yield on the dates, or else each month from today, and at retirement."""
        months = steps_back_from(self._term, _MONTHS)
        observed = months if dates is None else self._observed(dates)
        if self.carried_rate is None:
            return scenario.spot_rate(observed, self.rate_tenor)
        steps = distinct_dates(np.append(months, observed))
        yields = [np.full(scenario.deflator(0).shape, self.carried_rate)]
        returns = np.log(scenario.bond_growth(steps[:-1], steps[1:], self.rate_tenor))
        for length, earned in zip(np.diff(steps), returns, strict=True):
            yields.append((self.rate_tenor * yields[-1] - earned) / (self.rate_tenor - length))
        return np.asarray(np.stack(yields)[locate(steps, observed)])

    def cashflows(self, scenario: Scenario) -> Iterator[Cashflow]:
        dates, amounts = scenario.annuity_payments(self.age, self._term, self)
        current = self._yields(scenario, ())[-1]
        market, offered = (
            weighted_sum(amounts, np.exp((self._term - dates)[:, None] * rate))
            for rate in (current, np.maximum(self._offered(scenario), current))
        )
        gain = (market - offered) / np.maximum(offered, 1e-300)
        yield self._at_retirement(scenario, self._wealth(scenario) * gain)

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

    def _offered(self, scenario: Scenario) -> Array:
        highest = np.max(self._yields(scenario, self.observation_dates), axis=0)
        return np.asarray(np.maximum(highest, -np.inf if self.highest_rate is None else self.highest_rate))


@attrs.frozen(kw_only=True)
class AverageRateConversion(_Conversion):
    """Converts at the mean of the yields observed.

    Attributes:
        observation_dates: When the yield is observed, besides at retirement; monthly from today by default.
        past_rates: For an option in force, the yields observed before today.
    """

    observation_dates: Sequence[float] | None = parameter(at_least=0, default=None)
    past_rates: Sequence[float] = parameter(at_least=-1, at_most=1, default=())

    def _offered(self, scenario: Scenario) -> Array:
        yields = self._yields(scenario, self.observation_dates)
        return np.asarray((sum(self.past_rates) + yields.sum(axis=0)) / (len(self.past_rates) + len(yields)))


@attrs.frozen(kw_only=True)
class GuaranteedRateConversion(_Conversion):
    """Converts at a yield that is fixed in advance.

    Attributes:
        guaranteed_rate: That yield, continuously compounded.
    """

    guaranteed_rate: float = parameter(at_least=-1, at_most=1, typical=(0.02, 0.07))

    def _offered(self, scenario: Scenario) -> float:
        return self.guaranteed_rate

    def claims(self) -> Iterator[Claim]:
        yield from (*super().claims(), RisesWith("contract.guaranteed_rate"))
