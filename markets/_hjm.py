"""The Gaussian model of Heath, Jarrow and Morton, with a fund."""

from collections.abc import Sequence

import attrs
import numpy as np
from numpy.typing import ArrayLike

from framework import parameter
from framework.building import Array, FactorMarket, Risks, field_error, is_correlation, part
from markets._curves import Curve


def rate_and_fund_risks(
    market: object,
    volatility: Array,
    reversion: Array,
    factor_correlation: Array,
    fund_correlation: Array,
    fund_volatility: float | None,
    risk_prices: Sequence[float] | None,
) -> Risks:
    """Return the risks of a market of rate factors and, last, a fund."""
    count = len(volatility)
    correlation = np.eye(count + 1)
    correlation[:count, :count] = factor_correlation
    correlation[count, :count] = correlation[:count, count] = fund_correlation
    if count > 1 and not is_correlation(correlation):
        rule = "correlations that can hold together, given those between the factors (0 always can)"
        raise field_error(market, "correlation", rule, tuple(fund_correlation.tolist()))
    if risk_prices is not None and np.shape(risk_prices) != (count + (fund_volatility is not None),):
        raise field_error(market, "risk_prices", "one for each rate factor and then any fund", risk_prices)
    return Risks(
        reversion=np.append(reversion, 0.0),
        nominal=np.append(volatility, 0.0),
        real=None,
        fund=None if fund_volatility is None else np.append(np.zeros(count), fund_volatility),
        correlation=correlation,
        prices=None if risk_prices is None else np.append(risk_prices, 0.0)[: count + 1],
    )


@attrs.frozen(kw_only=True)
class GaussianHJM(FactorMarket):
    """Normal interest rates that start on a given curve, and a lognormal fund.

    A factor moves the forward rate at horizon h with volatility `rate_volatility * exp(-mean_reversion * h)`.
    One factor is the Hull-White model, no mean reversion is Ho-Lee, and no rate volatility is Black-Scholes.
    For several factors, give sequences.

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
    rate_volatility: float | Sequence[float] = parameter(at_least=0, at_most=0.5, typical=(0, 0.015))
    mean_reversion: float | Sequence[float] = parameter(at_least=0, at_most=1000, typical=(0, 0.3), default=0.0)
    fund_volatility: float | None = parameter(at_least=0, at_most=5, typical=(0.05, 0.25), default=None)
    correlation: float | Sequence[float] = parameter(at_least=-1, at_most=1, typical=(-1, 1), default=0.0)
    factor_correlation: float | Sequence[Sequence[float]] | None = parameter(at_least=-1, at_most=1, default=None)
    risk_prices: Sequence[float] | None = parameter(default=None)

    def __attrs_post_init__(self) -> None:
        self.brownian_risks()

    def discount(self, t: ArrayLike) -> Array:
        return self.curve.discount(t)

    def brownian_risks(self) -> Risks:
        count = np.size(self.rate_volatility)
        if not count or np.ndim(self.rate_volatility) > 1:
            raise field_error(self, "rate_volatility", "one number for each factor", self.rate_volatility)
        for name in ("mean_reversion", "correlation"):
            if np.shape(getattr(self, name)) not in ((), (count,)):
                raise field_error(self, name, f"one number, or {count} as rate_volatility has", getattr(self, name))
        between = np.array(self.factor_correlation or 0.0)
        between = np.where(np.eye(count), 1.0, between) if between.ndim == 0 else between
        if self.factor_correlation is not None and (
            count == 1 or between.shape != (count, count) or not is_correlation(between)
        ):
            rule = f"correlations that can hold between {count} factors" if count > 1 else "None for one factor"
            raise field_error(self, "factor_correlation", rule, self.factor_correlation)
        volatility, reversion, correlation = (
            np.full(count, each) for each in (self.rate_volatility, self.mean_reversion, self.correlation)
        )
        return rate_and_fund_risks(
            self, volatility, reversion, between, correlation, self.fund_volatility, self.risk_prices
        )
