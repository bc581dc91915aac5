"""Lookback options on a fixed income for life (Frehen, Hoevenaars, Palm and Schotman, 2008).

At issue the straddles are worth at least the strip of bond lookbacks, and that at least the annuity lookback.
"""

import math
from collections.abc import Iterator, Sequence

import attrs
import numpy as np
from scipy.special import ndtr

from contracts._retirement.option import RetirementOption
from framework import Basis, Cashflow, GaussianMarket, Hedge, Scenario, Unsupported, parameter, register_formula
from framework.building import Array, checked_survival, field_error, steps_back_from, weighted_sum
from framework.claims import Claim, HomogeneousIn, NeverNegative


def _lowest_forward(scenario: Scenario, times: Array, maturities: Array, amounts: Array | None = None) -> Array:
    """Return the lowest forward price, observed continuously, for delivery at the last of `times`.

    It is that of each bond, which is exact, or with `amounts` that of the portfolio. A portfolio's volatility
    is held fixed over each step, so its error is of the order of the step.
    """
    market, delivery = scenario.basis.market, times[-1]
    if not isinstance(market, GaussianMarket) or not market.continuous_time:
        raise Unsupported(
            f"continuous observation needs a Gaussian market in continuous time, which "
            f"{type(market).__name__} is not; give the dates of observation"
        )
    forwards, variances = [], []
    for step, t in enumerate(times):
        bonds = scenario.bond(t, maturities)
        if not step:  # Today's price is observed, and then a stress moves it to where the first step starts.
            today = (bonds if amounts is None else weighted_sum(amounts, bonds)) / scenario.bond(t, delivery)
            bonds = bonds * np.exp(scenario.bond_jump(maturities) - scenario.bond_jump(delivery))
        loadings = market.log_price("bond", t, np.append(delivery, maturities))[1]
        exposures = (loadings[1:] - loadings[0])[..., None]
        if amounts is not None:
            rows = np.vstack([np.ones(len(bonds)), exposures[..., 0].T])
            sums = rows * amounts.T @ bonds if amounts.shape[1] == 1 else rows @ (amounts * bonds)
            bonds = np.maximum(sums[:1], 1e-300)
            exposures = (sums[1:] / bonds)[None]
        forwards.append(bonds / scenario.bond(t, delivery))
        if step:
            noise = market.transition(times[step - 1 : step], times[step : step + 1])[1][0]
            variances.append((exposures * (noise @ exposures)).sum(axis=1))
    lowest = scenario.lowest(times, forwards, variances)
    if len(times) == 1:
        return today
    return np.asarray(np.minimum(today, lowest if amounts is None else lowest[0]))


@attrs.frozen(kw_only=True)
class _Lookback(RetirementOption):
    """An option on a fixed income.

    Attributes:
        income: The yearly income.
    """

    income: float = parameter(at_least=0, typical=(1, 100))

    def claims(self) -> Iterator[Claim]:
        yield from (NeverNegative(), HomogeneousIn("contract.income"))


@attrs.frozen(kw_only=True)
class AnnuityLookback(_Lookback):
    """The right to buy a life annuity, at retirement, at the lowest forward price seen. It needs simulation.

    Attributes:
        observation_dates: When the price is observed, besides at retirement; continuously by default.
        lowest_price: For an option in force, the lowest forward price so far of an income of 1 a year.
    """

    observation_dates: Sequence[float] | None = parameter(at_least=0, default=None)
    lowest_price: float | None = parameter(above=0, typical=(6, 15), default=None)

    def cashflows(self, scenario: Scenario) -> Iterator[Cashflow]:
        maturities, amounts = scenario.annuity_payments(self.age, self._term, self)

        def forward(t: float) -> Array:
            return weighted_sum(amounts, scenario.bond(t, maturities)) / scenario.bond(t, self._term)

        price = forward(self._term)
        if self.observation_dates is None:
            lowest = _lowest_forward(scenario, steps_back_from(self._term, 12), maturities, amounts)
        else:
            lowest = np.min([forward(t) for t in self._observed(self.observation_dates)], axis=0)
        lowest = np.minimum(lowest, self.lowest_price or math.inf)
        yield self._at_retirement(scenario, self.income * np.maximum(price - lowest, 0))


@attrs.frozen(kw_only=True)
class _BondStrip(_Lookback):
    """An option on each zero-coupon bond of the annuity, in the amount that is expected to be paid.

    Attributes:
        lowest_prices: For an option in force, the lowest forward price so far of each payment's bond.
    """

    lowest_prices: Sequence[float] | None = parameter(above=0, default=None)

    def _lows(self, count: int) -> Array:
        if self.lowest_prices is not None and np.shape(self.lowest_prices) != (count,):
            raise field_error(self, "lowest_prices", f"one for each of the {count} payments", self.lowest_prices)
        return np.full(count, np.inf) if self.lowest_prices is None else np.array(self.lowest_prices)

    def _bonds(self, basis: Basis) -> tuple[Array, Array, Array, Array, Array]:
        """Return each bond's maturity, expected amount, forward price, low and total volatility."""
        market, term = basis.market, np.asarray(self._term)
        stochastic = basis.mortality.best_estimate() is not basis.mortality
        if not isinstance(market, GaussianMarket) or not market.continuous_time or stochastic:
            raise Unsupported("the formula needs a Gaussian market in continuous time, and deterministic mortality")
        horizons, amounts, certain = self.payment_schedule(self.retirement_age)
        alive = checked_survival(basis.mortality, self.age, term + np.append(0.0, horizons))
        amounts = self.income * amounts * np.where(certain, 1.0, alive[1:] / (alive[0] or 1.0))
        loadings = market.log_price("bond", term, term + horizons)[1]
        variances = (loadings @ market.transition(np.zeros(1), term[None])[1][0] * loadings).sum(axis=-1)
        forwards = market.discount(term + horizons) / market.discount(term)
        lows = np.minimum(self._lows(len(horizons)), forwards)
        weight = alive[0] if self.early_death else 1.0
        return term + horizons, weight * amounts, forwards, lows, np.sqrt(np.maximum(variances, 1e-200))

    def _hedge(self, maturities: Array, own: Array, delivery: Array) -> Hedge:
        bonds = {self._term: float(delivery.sum())}
        for maturity, face in zip(maturities.tolist(), own.tolist(), strict=True):
            bonds[maturity] = bonds.get(maturity, 0.0) + face
        return Hedge(fund=0.0, bonds=bonds, cash=0.0)


@attrs.frozen(kw_only=True)
class BondLookbackStrip(_BondStrip):
    """The right to buy each bond of a life annuity at its own lowest forward price, observed continuously.

    It has an exact formula, and is an upper bound on `AnnuityLookback`.
    """

    def cashflows(self, scenario: Scenario) -> Iterator[Cashflow]:
        maturities, amounts = scenario.annuity_payments(self.age, self._term, self)
        lows = _lowest_forward(scenario, np.unique([0.0, self._term]), maturities)
        lows = np.minimum(lows, self._lows(len(maturities))[:, None])
        gains = np.maximum(scenario.bond(self._term, maturities) - lows, 0)
        yield self._at_retirement(scenario, self.income * weighted_sum(amounts, gains))

    def holdings(self, basis: Basis) -> Hedge:
        """Return the bonds that replicate the strip. They cost its exact value."""
        maturities, amounts, forwards, lows, deviations = self._bonds(basis)
        h = np.minimum(np.log(forwards / lows) / deviations + deviations / 2, 40)
        premium = deviations * (np.exp(-(h**2) / 2) / math.sqrt(2 * math.pi) - h * ndtr(-h))
        delivery = forwards * ndtr(-h) - lows * ndtr(h - deviations)
        return self._hedge(maturities, amounts * (2 * ndtr(h) - 1 + premium), amounts * delivery)


@register_formula(BondLookbackStrip, GaussianMarket, label="option")
def _strips(strips: Sequence[BondLookbackStrip], basis: Basis) -> list[float]:
    hedges = [strip.holdings(basis).bonds for strip in strips]
    return [basis.market.discount(list(bonds)) @ np.array(list(bonds.values())) for bonds in hedges]


@attrs.frozen(kw_only=True)
class BondStraddleStrip(_BondStrip):
    """A straddle on each bond of a life annuity, struck at its lowest forward price so far.

    Frehen et al. (2008) give this as their (11) for the lookback. It does not replicate one, and costs more.
    """

    def cashflows(self, scenario: Scenario) -> Iterator[Cashflow]:
        maturities, amounts = scenario.annuity_payments(self.age, self._term, self)
        market, today = scenario.basis.market, np.zeros(1)
        forwards = market.discount(maturities) / market.discount(today + self._term)
        strikes = np.minimum(self._lows(len(maturities)), forwards)[:, None]
        moves = np.abs(scenario.bond(self._term, maturities) - strikes)
        yield self._at_retirement(scenario, self.income * weighted_sum(amounts, moves))

    def holdings(self, basis: Basis) -> Hedge:
        """Return the bonds that replicate the straddles: (6) and (7) of Frehen et al. (2008)."""
        maturities, amounts, forwards, lows, deviations = self._bonds(basis)
        h = np.log(forwards / lows) / deviations + deviations / 2
        return self._hedge(maturities, amounts * (2 * ndtr(h) - 1), amounts * lows * (1 - 2 * ndtr(h - deviations)))
