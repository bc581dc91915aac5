"""The market of Brennan and Xia (2002): inflation, a real rate and a stock."""

from collections.abc import Sequence

import attrs
import numpy as np
from numpy.typing import ArrayLike

from framework import parameter
from framework.building import Array, FactorMarket, Risks, as_years, built_in, field_error, is_correlation


@attrs.frozen(kw_only=True)
class BrennanXia(FactorMarket):
    """Inflation and the real short rate each revert to a mean, and add up to the nominal short rate.

    Attributes:
        inflation: The rate of inflation today.
        inflation_reversion: The yearly speed at which it reverts.
        inflation_mean: The real-world level that it reverts to.
        inflation_volatility: Its yearly volatility.
        real_rate: The real short rate today.
        rate_reversion: The yearly speed at which it reverts.
        rate_mean: The real-world level that it reverts to.
        rate_volatility: Its yearly volatility.
        fund_volatility: The yearly volatility of the stock, which is the fund.
        risk_prices: The excess return for a unit of exposure to inflation, the real rate and the stock.
        correlation: Of inflation with the real rate, inflation with the stock, and the real rate with the
            stock; or their 3 by 3 matrix.
    """

    inflation: float = parameter(at_least=-1, at_most=1, typical=(0, 0.05))
    inflation_reversion: float = parameter(at_least=0, at_most=1000, typical=(0.15, 0.5))
    inflation_mean: float = parameter(at_least=-1, at_most=1, typical=(0.01, 0.03))
    inflation_volatility: float = parameter(at_least=0, at_most=0.5, typical=(0.002, 0.012))
    real_rate: float = parameter(at_least=-1, at_most=1, typical=(-0.02, 0.03))
    rate_reversion: float = parameter(at_least=0, at_most=1000, typical=(0.06, 0.14))
    rate_mean: float = parameter(at_least=-1, at_most=1, typical=(0, 0.02))
    rate_volatility: float = parameter(at_least=0, at_most=0.5, typical=(0.002, 0.012))
    fund_volatility: float = parameter(at_least=0, at_most=5, typical=(0.1, 0.25))
    risk_prices: Sequence[float] = parameter()
    correlation: Sequence[float] | Sequence[Sequence[float]] = parameter(
        at_least=-1, at_most=1, default=(0.0, 0.0, 0.0)
    )

    def __attrs_post_init__(self) -> None:
        built_in(self, "brownian_risks")()

    def brownian_risks(self) -> Risks:
        if np.shape(self.risk_prices) != (3,):
            raise field_error(self, "risk_prices", "three numbers: inflation, real rate, stock", self.risk_prices)
        correlation = np.array(self.correlation)
        if correlation.shape == (3,):
            inflation_rate, inflation_stock, rate_stock = correlation
            correlation = np.array(
                [
                    [1, inflation_rate, inflation_stock],
                    [inflation_rate, 1, rate_stock],
                    [inflation_stock, rate_stock, 1],
                ]
            )
        if correlation.shape != (3, 3) or not is_correlation(correlation):
            raise field_error(self, "correlation", "three correlations that can hold together", self.correlation)
        return Risks(
            reversion=np.array([self.inflation_reversion, self.rate_reversion, 0]),
            nominal=np.array([self.inflation_volatility, self.rate_volatility, 0]),
            real=np.array([0, self.rate_volatility, 0]),
            fund=np.array([0, 0, self.fund_volatility]),
            correlation=correlation,
            prices=np.array(self.risk_prices),
        )

    def discount(self, t: ArrayLike) -> Array:
        gaps = np.array([self.inflation - self.inflation_mean, self.real_rate - self.rate_mean, 0])
        return self.mean_reverting_discount(as_years("t", t), self.inflation_mean + self.rate_mean, gaps, premium=True)

    def real_discount(self, t: ArrayLike) -> Array:
        """Return the value today of the price level, paid in `t` years."""
        gaps = np.array([0, self.real_rate - self.rate_mean, 0])
        return self.mean_reverting_discount(as_years("t", t), self.rate_mean, gaps, real=True, premium=True)
