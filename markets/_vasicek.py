"""The model of Vasicek (1977), with an optional fund."""

import math
from collections.abc import Sequence
from typing import Any, Self

import attrs
import numpy as np
from numpy.typing import ArrayLike

from framework import parameter
from framework.building import Array, FactorMarket, Risks, as_years, built_in
from markets._history import regress, series_of
from markets._hjm import rate_and_fund_risks


@attrs.frozen(kw_only=True)
class Vasicek(FactorMarket):
    """A short rate that reverts to a mean, and the curve that follows from it.

    Attributes:
        short_rate: The short rate today.
        mean_reversion: The yearly speed at which it reverts.
        long_run_mean: The risk-neutral level that it reverts to.
        rate_volatility: Its yearly volatility.
        fund_volatility: The yearly volatility of the fund. Without it there is no fund.
        correlation: The correlation of the short rate with the fund.
        risk_prices: The excess return for a unit of exposure to the short rate and then the fund. Only
            real-world paths need it.
    """

    short_rate: float = parameter(at_least=-1, at_most=1, typical=(-0.01, 0.07))
    mean_reversion: float = parameter(at_least=0, at_most=1000, typical=(0.05, 0.3))
    long_run_mean: float = parameter(typical=(0.01, 0.06))
    rate_volatility: float = parameter(at_least=0, at_most=0.5, typical=(0, 0.015))
    fund_volatility: float | None = parameter(at_least=0, at_most=5, typical=(0.05, 0.25), default=None)
    correlation: float = parameter(at_least=-1, at_most=1, typical=(-1, 1), default=0.0)
    risk_prices: Sequence[float] | None = parameter(default=None)

    def __attrs_post_init__(self) -> None:
        built_in(self, "brownian_risks")()

    def brownian_risks(self) -> Risks:
        return rate_and_fund_risks(
            self,
            rate_volatilities=[self.rate_volatility],
            reversions=self.mean_reversion,
            between_factors=1.0,
            with_fund=self.correlation,
            fund_volatility=self.fund_volatility,
            risk_prices=self.risk_prices,
        )

    def discount(self, t: ArrayLike) -> Array:
        gaps = np.array([self.short_rate - self.long_run_mean, 0.0])
        return self.mean_reverting_discount(as_years("t", t), self.long_run_mean, gaps)

    @classmethod
    def fit(cls, rates: ArrayLike, *, per_year: float = 12, **others: Any) -> Self:
        """Fit to evenly spaced short rates, oldest first, by maximum likelihood given the first.

        The last rate is today's, and the estimates are taken as risk-neutral. `others` go to the constructor.
        """
        history = series_of("rates", rates)
        if not per_year > 0:
            raise ValueError(f"per_year must be above 0, got {per_year}")
        # Each rate is a constant, plus a share of the one before, plus noise.
        ((constant,), (share,)), _, residuals = regress(history[1:, None], history[:-1, None], ["the rate"])
        if not 0 < share < 1:
            raise ValueError(f"rates must revert to a mean, but each is {share:.4f} times the one before")
        reversion = -math.log(share) * per_year
        return cls(
            short_rate=history[-1],
            mean_reversion=reversion,
            long_run_mean=constant / (1 - share),
            rate_volatility=residuals.std() * math.sqrt(2 * reversion / (1 - share**2)),
            **others,
        )
