"""The investment approach: choose the portfolio, and the income follows."""

from collections.abc import Iterator, Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from contracts._pensions.buffers import Buffers, buffer_field, check_funding, funding_ratios_at, funding_terms
from contracts._pensions.exposures import (
    MarketDiscount,
    Portfolio,
    by_asset,
    portfolio_of,
    priced_risks,
    weights_that_bear,
)
from contracts._pensions.pension import Pension, Position
from contracts._pensions.returns import portfolio_exposures, portfolio_returns
from contracts._pensions.spending import Spending
from framework import Basis, Scenario, parameter
from framework.building import SAME_DATE, Array, as_years, built_in, field_error, later_terms
from framework.claims import Claim, HomogeneousIn, NeverNegative


@later_terms("nominal_rate_share", "real_rate_share", "funding_horizons")
@attrs.frozen(kw_only=True)
class InvestmentPension(Pension):
    """Spends a capital that is invested as the member chooses. With no buffer it is a variable annuity.

    The income is wealth over a conversion factor: the cost, at the assumed rates, of the payments then planned.
    Whatever is not in the fund or bonds is in cash. The portfolio is rebalanced continuously. In a market whose
    volatilities are not constant it is rebalanced at each payment, and its whole return over cash counts as a shock.

    Attributes:
        capital: The wealth today.
        assumed_rate: The assumed interest rate at which wealth is spread over the payments, or a forward rate
            for each year of the horizon. The last holds from then on.
        nominal_rate_share: The share of the market's forward rates, as they stand on each date, that is added to it.
        real_rate_share: The share of the market's real forward rates that is added.
        fund_weight: The share in the fund, or a glide path with one for each year. The last holds from then on.
        bond_weights: The share in each bond, or a glide path with a row of them for each year.
        bond_tenors: The constant tenors of those zero-coupon bonds.
        buffer: How much of a speculative shock reaches each horizon, as an increasing function; or one, or None,
            for each rate factor and then the fund. It is scaled on every path so that wealth absorbs the whole
            shock. By default shocks are absorbed at once.
        funding_ratios: For a pension in force, how the shocks still in the buffer will move income in 1,
            2, ... years, as factors. They are linear between, and the last holds from then on.
        funding_horizons: The horizons of those ratios, if they are not whole years.
    """

    capital: float = parameter(at_least=0, typical=(100, 1000))
    assumed_rate: float | Sequence[float] = parameter(at_least=-1, at_most=1, typical=(0, 0.05))
    nominal_rate_share: float = parameter(at_least=-2, at_most=2, default=0.0)
    real_rate_share: float = parameter(at_least=-2, at_most=2, default=0.0)
    fund_weight: float | Sequence[float] = parameter(at_least=-5, at_most=5, typical=(0, 0.6))
    bond_weights: Sequence[float] | Sequence[Sequence[float]] = parameter(at_least=-10, at_most=10, default=())
    bond_tenors: Sequence[float] = parameter(above=0, default=())
    buffer: Buffers = buffer_field()
    funding_ratios: Sequence[float] = parameter(above=0, default=())
    funding_horizons: Sequence[float] | None = parameter(above=0, default=None)

    def _incomes(self, scenario: Scenario, times: Array) -> Array:
        returns = portfolio_returns(scenario, times, self._weights(times), self.bond_tenors)
        spending = self.__spending(scenario.basis)
        later = spending.cost_of_later_payments(scenario, returns)
        conversion_factors = 1 / self.per_year + later

        kept = later / conversion_factors  # The share of wealth that a payment leaves.
        inherited = spending.alive[:-1, None] / spending.alive[1:, None]  # Those who die leave theirs to the pool.
        unspent = np.cumprod(np.concatenate([np.ones_like(kept[:1]), kept[:-1] * inherited]), axis=0)
        wealth = self.capital * unspent * returns.growth
        incomes: Array = wealth / conversion_factors
        return incomes

    def _weights(self, times: Array) -> Array:
        """Return a row for each time: the weight in each bond, and last that in the fund."""
        years = (times + SAME_DATE).astype(int)
        bonds, fund = np.atleast_2d(self.bond_weights), np.atleast_1d(self.fund_weight)
        return np.column_stack([bonds[np.minimum(years, len(bonds) - 1)], fund[np.minimum(years, len(fund) - 1)]])

    def __exposures_today(self, basis: Basis) -> Array:
        return portfolio_exposures(basis, self._weights(np.zeros(1))[0], self.bond_tenors)

    def __spending(self, basis: Basis) -> Spending:
        times, alive = self._pool(basis)
        return Spending(
            basis=basis,
            per_year=self.per_year,
            times=times,
            alive=alive,
            past_moves=funding_ratios_at(times, self.funding_ratios, built_in(self, "funding_horizons")),
            assumed_rates=np.atleast_1d(self.assumed_rate),
            discount=MarketDiscount(
                nominal=built_in(self, "nominal_rate_share"), real=built_in(self, "real_rate_share")
            ),
            buffer=self.buffer,
        )

    def claims(self) -> Iterator[Claim]:
        yield from (NeverNegative(), HomogeneousIn("contract.capital"))

    def first_payment(self, basis: Basis) -> float:
        """Return today's payment. The yearly income is `per_year` times it."""
        return self.capital / self.__spending(basis).conversion_factor() / self.per_year

    def median_growth(self, basis: Basis) -> float:
        """Return today's median growth of income.

        It is the median return, less the assumed rate and a buffer's cost, plus what past shocks add up to the
        next payment.
        """
        return self.__spending(basis).median_growth(self.__exposures_today(basis))

    def volatility(self, basis: Basis, horizons: ArrayLike) -> Array:
        """Return the yearly volatility that today's shocks give the payment at each horizon."""
        exposures = self.__exposures_today(basis)
        return self.__spending(basis).volatility(exposures, as_years("horizons", horizons))

    def portfolio(self, basis: Basis) -> Portfolio:
        """Return today's portfolio, split into what hedges the market's part of the assumed rates, and the rest.

        A hedge needs `bond_tenors` that span the rate factors. They may have weights of 0.
        """
        hedge = weights_that_bear(self.__spending(basis).hedge(), priced_risks(basis), self.bond_tenors)
        held = np.zeros(len(hedge))
        held[: len(self.bond_tenors) + 1] = self._weights(np.zeros(1))[0]
        return portfolio_of(self.bond_tenors, held - hedge, hedge)

    def _positions(self, scenario: Scenario, steps: Array) -> Iterator[Position]:
        spending = self.__spending(scenario.basis)
        weights = self._weights(spending.times)
        returns = portfolio_returns(scenario, spending.times, weights, self.bond_tenors)
        wanted = set(steps.tolist())
        unspent: Array = np.ones(1)
        for step, plan in enumerate(spending.plans(scenario, returns)):
            conversion_factor = 1 / self.per_year + plan.cost_of_later
            if step in wanted:
                wealth = self.capital * unspent * returns.growth[step]
                held = by_asset(self.bond_tenors, weights[step], " weight")
                yield Position(wealth / conversion_factor, wealth, spending.funding_ratios(plan, step), held)
            if step == steps[-1]:
                return
            inherited = spending.alive[step] / spending.alive[step + 1]
            unspent = unspent * (plan.cost_of_later / conversion_factor * inherited)

    def _terms_in_force(self, position: Position, t: float) -> dict[str, Any]:
        terms = {"capital": position.wealth[0], **funding_terms(position.funding_ratios[:, 0], self.per_year)}
        years = int(t + SAME_DATE)
        for name, rank in (("fund_weight", 1), ("bond_weights", 2)):
            path = getattr(self, name)
            if np.ndim(path) == rank:
                terms[name] = path[min(years, len(path) - 1) :]
                if len(terms[name]) > 1 and t - years > SAME_DATE:
                    raise ValueError(f"t must be a whole number of years while {name} is still gliding, got {t!r}")
        return terms

    def __attrs_post_init__(self) -> None:
        for name in ("assumed_rate", "fund_weight"):
            value = getattr(self, name)
            if not np.size(value) or np.ndim(value) > 1:
                raise field_error(self, name, "one number, or one for each year", value)
        gliding = self.bond_weights and isinstance(self.bond_weights[0], tuple)
        for row in self.bond_weights if gliding else [self.bond_weights]:
            if np.shape(row) != (len(self.bond_tenors),):
                raise field_error(self, "bond_weights", "one for each of bond_tenors", self.bond_weights)
        check_funding(self, self.funding_ratios, built_in(self, "funding_horizons"))
