"""The Gaussian model of Heath, Jarrow and Morton, with a fund."""

from collections.abc import Sequence

import attrs
import numpy as np
from numpy.typing import ArrayLike

from framework import parameter
from framework.building import (
    Array,
    FactorMarket,
    Piecewise,
    Risks,
    built_in,
    field_error,
    is_correlation,
    part,
    volatility_field,
)
from markets._curves import Curve


def levels_and_scales(volatilities: Sequence[float | Piecewise]) -> tuple[Array, dict[int, Piecewise]]:
    """Return volatilities as `Risks` takes them: one that varies has a level of 1, and is its own scale."""
    scales = {place: each for place, each in enumerate(volatilities) if isinstance(each, Piecewise)}
    return np.array([1.0 if isinstance(each, Piecewise) else each for each in volatilities]), scales


def rate_and_fund_risks(
    market: object,
    *,
    rate_volatilities: Sequence[float | Piecewise],
    reversions: ArrayLike,
    between_factors: ArrayLike,
    with_fund: ArrayLike,
    fund_volatility: float | Piecewise | None,
    risk_prices: Sequence[float] | None,
) -> Risks:
    """Return the risks of a market of rate factors and, last, a fund."""
    factors, has_fund = len(rate_volatilities), fund_volatility is not None
    correlation = np.eye(factors + 1)
    correlation[:-1, :-1] = between_factors
    correlation[-1, :-1] = correlation[:-1, -1] = with_fund
    if factors > 1 and not is_correlation(correlation):
        rule = "correlations that can hold together, given those between the factors (0 always can)"
        raise field_error(market, "correlation", rule, tuple(correlation[-1, :-1].tolist()))
    if risk_prices is not None and np.shape(risk_prices) != (factors + has_fund,):
        raise field_error(market, "risk_prices", "one for each rate factor and then any fund", risk_prices)
    levels, scales = levels_and_scales([*rate_volatilities, fund_volatility or 0.0])
    is_fund = np.arange(factors + 1) == factors
    return Risks(
        reversion=np.append(np.full(factors, reversions), 0.0),
        nominal=levels * ~is_fund,
        real=None,
        fund=levels * is_fund if has_fund else None,
        correlation=correlation,
        prices=None if risk_prices is None else np.append(risk_prices, 0.0)[: factors + 1],
        scales=scales,
    )


@attrs.frozen(kw_only=True)
class GaussianHJM(FactorMarket):
    """Normal interest rates that start on a given curve, and a lognormal fund.

    A factor moves the forward rate at horizon h with volatility `rate_volatility * exp(-mean_reversion * h)`.
    One factor is the Hull-White model, no mean reversion is Ho-Lee, and no rate volatility is Black-Scholes.
    For several factors, give sequences. Any volatility may be a `Piecewise`, which varies with the date.

    Attributes:
        curve: Today's discount curve.
        rate_volatility: The yearly volatility of the short rate from each factor: 0.01 is 100 basis points.
        mean_reversion: The yearly speed at which each factor decays.
        fund_volatility: The yearly volatility of the fund. Without it there is no fund.
        correlation: The correlation of each factor with the fund.
        factor_correlation: The correlation between factors, as one number or a matrix. They are independent
            by default.
        risk_prices: The excess return for a unit of exposure to each factor and then the fund. Only
            real-world paths need it. A negative price of rate risk gives bonds a premium.
    """

    curve: Curve = part(Curve)
    rate_volatility: float | Piecewise | Sequence[float | Piecewise] = volatility_field(at_most=0.5, typical=(0, 0.015))
    mean_reversion: float | Sequence[float] = parameter(at_least=0, at_most=1000, typical=(0, 0.3), default=0.0)
    fund_volatility: float | Piecewise | None = volatility_field(at_most=5, typical=(0.05, 0.25), default=None)
    correlation: float | Sequence[float] = parameter(at_least=-1, at_most=1, typical=(-1, 1), default=0.0)
    factor_correlation: float | Sequence[Sequence[float]] | None = parameter(at_least=-1, at_most=1, default=None)
    risk_prices: Sequence[float] | None = parameter(default=None)

    def __attrs_post_init__(self) -> None:
        built_in(self, "brownian_risks")()

    def discount(self, t: ArrayLike) -> Array:
        return self.curve.discount(t)

    def brownian_risks(self) -> Risks:
        volatilities = self.rate_volatility if isinstance(self.rate_volatility, Sequence) else [self.rate_volatility]
        factors = len(volatilities)
        if not factors or any(isinstance(each, Sequence) for each in volatilities):
            raise field_error(self, "rate_volatility", "one number for each factor", self.rate_volatility)
        for name in ("mean_reversion", "correlation"):
            if np.shape(getattr(self, name)) not in ((), (factors,)):
                raise field_error(self, name, f"one number, or {factors} as rate_volatility has", getattr(self, name))
        return rate_and_fund_risks(
            self,
            rate_volatilities=volatilities,
            reversions=self.mean_reversion,
            between_factors=self._between(factors),
            with_fund=self.correlation,
            fund_volatility=self.fund_volatility,
            risk_prices=self.risk_prices,
        )

    def _between(self, factors: int) -> Array:
        """Return the correlation matrix of the factors."""
        given = self.factor_correlation
        if given is None:
            return np.eye(factors)
        if factors == 1:
            raise field_error(self, "factor_correlation", "None for one factor", given)
        matrix = np.where(np.eye(factors), 1.0, given) if np.ndim(given) == 0 else np.array(given)
        if matrix.shape != (factors, factors) or not is_correlation(matrix):
            raise field_error(
                self, "factor_correlation", f"correlations that can hold between {factors} factors", given
            )
        return matrix
