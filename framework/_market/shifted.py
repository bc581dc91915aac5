"""Any market just after a move in its fund or its curve."""

from collections.abc import Callable

import attrs
import numpy as np
from numpy.typing import ArrayLike

from framework._core.arrays import Array, as_years
from framework._market.gaussian import GaussianMarket
from framework._market.market import BONDS, Market, Prices
from framework._market.risks import Risks


@attrs.frozen(kw_only=True)
class _Shifted(Market):
    market: Market
    fund: float
    log_discount: Callable[[Array], Array]

    def _log_shift(self, name: str, t: Array, maturity: Array) -> Array:
        here, jump = self.log_discount(t), np.log1p(self.fund)
        shift: Array | float
        if name in BONDS:
            shift = self.log_discount(maturity) - here
        elif name.startswith("bonds:"):
            shift = self.log_discount(np.asarray(float(name.removeprefix("bonds:")))) - here
        elif name.startswith("shock"):
            fund = self.brownian_risks().fund
            volatility = 0.0 if fund is None else fund[int(name.removeprefix("shock"))]
            shift = jump / volatility if volatility else 0.0
        else:
            shift = {"deflator": here, "cash": -here, "fund": jump - here}.get(name, 0.0)
        return np.asarray(shift * (t > 0))

    def discount(self, t: ArrayLike) -> Array:
        factors: Array = self.market.discount(t) * np.exp(self.log_discount(as_years("t", t)))
        return factors

    @property
    def drivers(self) -> int:
        return self.market.drivers

    def simulate(self, times: Array, normals: Array) -> Prices:
        plain = self.market.simulate(times, normals)
        return lambda name, steps, maturities: (
            plain(name, steps, maturities) * np.exp(self._log_shift(name, times[steps], maturities))[..., None]
        )

    def refine(self, times: Array) -> Array:
        return self.market.refine(times)

    def real_world(self) -> Market:
        return shifted(self.market.real_world(), fund=self.fund, log_discount=self.log_discount)

    def brownian_risks(self) -> Risks:
        return self.market.brownian_risks()

    def before_stress(self) -> Market:
        return self.market.before_stress()

    def fund_names(self) -> tuple[str, ...]:
        return self.market.fund_names()

    def stock_of_paths(self) -> int | None:
        return self.market.stock_of_paths()

    def bond_index_name(self, tenor: float) -> str | None:
        return self.market.bond_index_name(tenor)


@attrs.frozen(kw_only=True)
class _ShiftedGaussian(_Shifted, GaussianMarket):
    market: GaussianMarket

    @property
    def continuous_time(self) -> bool:  # type: ignore[override]
        return self.market.continuous_time

    def transition(self, start: Array, end: Array) -> tuple[Array, Array]:
        return self.market.transition(start, end)

    def log_price(self, name: str, t: Array, maturity: Array) -> tuple[Array, Array]:
        mean, loadings = self.market.log_price(name, t, maturity)
        return mean + self._log_shift(name, t, maturity), loadings


def shifted(market: Market, *, fund: float = 0.0, log_discount: Callable[[Array], Array] = np.zeros_like) -> Market:
    """Return the market after the fund jumps by the fraction `fund`, and log discount factors move.

    The move comes just after today's prices are read, so today's purchases and fixings stand. Real and nominal
    rates move alike.
    """
    if isinstance(market, GaussianMarket):
        return _ShiftedGaussian(market=market, fund=fund, log_discount=log_discount)
    return _Shifted(market=market, fund=fund, log_discount=log_discount)
