"""What a promised income costs, and the portfolio that pays for it.

With growth g0 + g1 inflation + g2 real rate, a payment h years away is worth P^(1 - g1) R^(g1 - g2) exp(c(h)),
where P and R are the nominal and real bonds and c gathers g0, risk premiums and convexity. That is (69) of
van Bilsen and Bovenberg (2016).
"""

import contextlib
import math
from collections.abc import Iterator

import attrs
import numpy as np
from scipy import special

from contracts._pensions.exposures import (
    INSTANT,
    STEP_WEIGHTS,
    MarketDiscount,
    Portfolio,
    by_asset,
    index_exposures,
    portfolio_of,
    priced_risks,
    weights_that_bear,
    within_steps,
)
from contracts._pensions.pension import Position
from contracts._pensions.promise import Promise
from framework import Basis, Scenario, Unsupported, simulate
from framework.building import Array, built_in


@attrs.frozen(kw_only=True, eq=False)
class Liabilities:
    """A promise of 1 a year today, to a pool of which a share is `alive` at each of the `times` of payment."""

    promise: Promise
    basis: Basis
    times: Array
    alive: Array

    @property
    def _discount(self) -> MarketDiscount:
        inflation, real_rate = self.promise.inflation_link, self.promise.real_rate_link
        return MarketDiscount(nominal=1 - inflation, real=inflation - real_rate, indexed=True)

    def _today(self) -> Scenario:
        if built_in(self.basis.market, "before_stress")() is not self.basis.market:
            raise Unsupported("the pension's own formulas are for a market before any stress; use ClosedFormPricer")
        return simulate(self.basis, (), paths=1)

    def _slope_of_c(self, horizons: Array, *, by_step: bool) -> Array:
        """Return c' at each horizon. With `by_step` a row of them is one step, over which the buffer is level."""
        promise, discount = self.promise, self._discount
        traded = (discount.nominal, discount.real) in ((1, 0), (0, 1), (0, 0))  # A bond, a real bond or cash.
        if traded and promise.exposures is None:
            return np.full(horizons.shape, promise.base_growth)
        risks = priced_risks(self.basis)
        own = promise.exposures_at(horizons, len(risks.nominal))
        if by_step:
            own = (STEP_WEIGHTS @ own)[:, None]
        premium = own @ risks.known_prices()
        variance = risks.variance(own + discount.exposures(risks, horizons))
        return np.asarray(promise.base_growth - premium + variance / 2 - discount.convexity(risks, horizons))

    def _c(self, steps: int) -> Array:
        """Return c today and after each of some steps."""
        per_year = self.promise.per_year
        slopes = self._slope_of_c(within_steps(steps, per_year), by_step=True) @ STEP_WEIGHTS
        return np.append(0.0, np.cumsum(slopes) / per_year)

    def _costs(self, scenario: Scenario, t: float, c: Array) -> Array:
        """Return the cost at `t` of each payment from then on, for an income of 1, no deaths and no past shocks."""
        horizons = np.arange(len(c)) / self.promise.per_year
        return np.asarray(np.exp(c)[:, None] * self._discount.factors(scenario, t, horizons))

    def _costs_today(self, steps: int) -> Array:
        """Return the cost of today's payment and of some later ones, for an income of 1 and no deaths."""
        past_moves = self.promise.past_moves(np.arange(steps + 1) / self.promise.per_year)
        return np.asarray(past_moves * self._costs(self._today(), 0.0, self._c(steps))[:, 0])

    def conversion_factor(self) -> float:
        """Return the capital for an income of 1."""
        return float(self.alive @ self._costs_today(len(self.times) - 1) / self.promise.per_year)

    def median_growth(self) -> float:
        """Return (34): the growth that is promised, and that which past shocks give up to the next payment."""
        promise = self.promise
        linked = MarketDiscount(nominal=promise.inflation_link, real=promise.real_rate_link - promise.inflation_link)
        backward = promise.per_year * np.log(promise.past_moves(np.array(1 / promise.per_year)))
        growth = promise.base_growth + linked.short_rate(self._today()) + backward
        if linked.real and built_in(self.basis.market, "brownian_risks")().index is not None:
            risks = priced_risks(self.basis)
            index = index_exposures(risks)
            growth -= linked.real * (index @ risks.known_prices() - risks.variance(index) / 2)
        return float(growth)

    def zero_rates(self, horizons: Array) -> Array:
        horizons = np.maximum(horizons, 1e-9)
        steps = horizons * self.promise.per_year
        logs = np.log(self._costs_today(math.ceil(steps.max())))
        return np.asarray(-np.interp(steps, np.arange(len(logs)), logs) / horizons)

    def forward_rates(self, horizons: Array) -> Array:
        """Return (15): the forward-looking and the backward-looking part together."""
        backward = np.log(self.promise.past_moves(horizons) / self.promise.past_moves(horizons + INSTANT)) / INSTANT
        return np.asarray(self._forward_looking(horizons) + backward)

    def _forward_looking(self, horizons: Array) -> Array:
        market_rates = self._discount.forward_rates(self._today(), horizons)
        return np.asarray(market_rates - self._slope_of_c(horizons, by_step=False))

    def coefficients(self, horizons: Array) -> dict[str, Array]:
        """Return d0, d1, d2, D1 and D2 of (59), (64) and (65)."""
        risks, today = built_in(self.basis.market, "brownian_risks")(), self._today()
        if risks.real is None or risks.real.tolist() != [0, risks.nominal[1], 0]:
            raise Unsupported(
                "the coefficients need a market whose factors are inflation and the real rate: BrennanXia"
            )
        inflation = MarketDiscount(nominal=1, real=-1).short_rate(today)
        real_rate = MarketDiscount(nominal=0, real=1).short_rate(today)
        unlinked = 1 - np.array([self.promise.inflation_link, self.promise.real_rate_link])
        decays = -risks.reversion[:2] * horizons[..., None]
        slopes = unlinked * np.exp(decays)
        durations = unlinked * horizons[..., None] * special.exprel(decays)
        return {
            "d0": self._forward_looking(horizons) - slopes @ (inflation, real_rate),
            "d1": slopes[..., 0],
            "d2": slopes[..., 1],
            "D1": durations[..., 0],
            "D2": durations[..., 1],
        }

    def _weights(self, values: Array) -> tuple[Array, Array]:
        """Return the speculative and hedge weights, (67) and (60), given a row of values for each later payment."""
        risks, tenors = priced_risks(self.basis), self.promise.bond_tenors
        horizons = within_steps(len(values), self.promise.per_year)
        shares = values / np.maximum(values.sum(axis=0), 1e-300)
        speculative = (STEP_WEIGHTS @ self.promise.exposures_at(horizons, len(risks.nominal))).T @ shares
        hedge = (STEP_WEIGHTS @ self._discount.exposures(risks, horizons)).T @ shares
        return weights_that_bear(speculative, risks, tenors), weights_that_bear(hedge, risks, tenors)

    def portfolio(self) -> Portfolio:
        values = self.alive * self._costs_today(len(self.times) - 1)
        speculative, hedge = self._weights(values[1:, None])
        return portfolio_of(self.promise.bond_tenors, speculative[:, 0], hedge[:, 0])

    def positions(self, scenario: Scenario, steps: Array, income_today: float) -> Iterator[Position]:
        """Yield a survivor's position before each of some payments."""
        c = self._c(len(self.times) - 1)
        buffers = self.promise.buffered_shocks(scenario, self.times)
        for step in steps:
            t, moves = self.times[step], self.promise.moves_known_after(step, self.times, buffers)[step:]
            income = income_today * self.promise.trend(scenario, t) * moves[0]
            funding_ratios = moves / moves[0]
            surviving = self.alive[step:, None] / self.alive[step]
            values = surviving * funding_ratios * self._costs(scenario, t, c[: len(moves)])
            weights = {}
            with contextlib.suppress(Unsupported):  # A market that does not name its risks gives no weights.
                speculative, hedge = self._weights(values[1:])
                weights = by_asset(self.promise.bond_tenors, speculative + hedge, " weight")
            yield Position(income, income * values.sum(axis=0) / self.promise.per_year, funding_ratios, weights)
