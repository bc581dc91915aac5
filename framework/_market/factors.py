"""Gaussian markets in continuous time, whose short rate is a sum of mean-reverting factors.

The risks say how each price moves. Its level then follows from today's curves, since every asset, once deflated, must
keep today's price as its mean.
"""

import functools
from abc import abstractmethod

import attrs
import numpy as np
from numpy.typing import ArrayLike

from framework._core.arrays import Array
from framework._core.errors import Unsupported
from framework._market.gaussian import GaussianMarket, covariance_of, steps_of
from framework._market.market import Market, Prices, funds_of, not_quoted, risks_of
from framework._market.risks import Risks, duration
from framework._market.state import State
from framework._market.wrapper import MarketWrapper


class FactorMarket(GaussianMarket):
    """A Gaussian market given by its `Risks` and today's curves.

    A subclass supplies `discount` and `brownian_risks`, and `real_discount` if it has inflation.
    """

    @abstractmethod
    def brownian_risks(self) -> Risks:
        """Return the risks."""

    def real_discount(self, t: ArrayLike) -> Array:
        """Return the value today of the price level, paid at `t`."""
        raise not_quoted(self, "price_index")

    def further_prices(self, times: Array, prices: Prices, shocks: Array) -> Prices:
        """Return `prices` together with any that are not lognormal. It is called if the risks have `further` rows.

        `shocks` are by step, row and path: the risk-neutral move of each row's Brownian motion, over the root of
        the step's length. So the one method serves risk-neutral and real-world paths.
        """
        return prices

    @functools.cached_property
    def _described(self) -> Risks:
        return risks_of(self)

    @functools.cached_property
    def _state(self) -> State:
        return State(self._described)

    @property
    def drivers(self) -> int:
        """The size of the state."""
        return self._state.size

    def fund_names(self) -> tuple[str, ...]:
        return tuple(self._described.funds)

    def transition(self, start: Array, end: Array) -> tuple[Array, Array]:
        return self._state.decay(np.asarray(end - start)), self._state.covariance(end, start)

    def simulate(self, times: Array, normals: Array) -> Prices:
        prices = super().simulate(times, normals)
        if self._described.further is None:
            return prices
        return self.further_prices(times, prices, self._further_shocks(times, normals))

    def _further_shocks(self, times: Array, normals: Array) -> Array:
        state = self._state
        loadings = np.asarray(self._described.further)[:, state.active] @ state.brownian
        root = steps_of(self, times)[1]
        return np.asarray(loadings @ root / np.sqrt(np.diff(times))[:, None, None] @ normals)

    def log_price(self, name: str, t: Array, maturity: Array) -> tuple[Array, Array]:
        state, risks = self._state, self._described
        if name.startswith("shock"):
            return self._shock(int(name.removeprefix("shock")), t)
        covariance = state.covariance(t)
        if name == "bond":
            forward = self.discount(maturity) / self.discount(t)
            return _bond(forward, state.bond(risks.nominal, maturity - t), covariance, -state.cash)
        if name == "real_bond":
            forward = self.real_discount(maturity) / self.real_discount(t)
            return _bond(forward, state.bond(self._real_rate, maturity - t), covariance, self._deflated_index)
        cash_mean = covariance @ state.cash @ state.cash / 2 - np.log(self.discount(t))
        if name == "cash":
            return cash_mean, state.cash
        if name == "deflator":
            return -cash_mean, -state.cash
        if name == "price_index":
            today, deflated = np.log(self.real_discount(t)), self._deflated_index
        else:
            today, deflated = np.zeros(()), state.shocked(self._fund_volatilities(name))
        return cash_mean + today - covariance @ deflated @ deflated / 2, state.cash + deflated

    @property
    def _real_rate(self) -> Array:
        """Each risk's volatility in the real short rate."""
        risks = self._described
        return risks.nominal if risks.real is None else risks.real

    @functools.cached_property
    def _deflated_index(self) -> Array:
        """The loadings of the log of the deflator times the price level."""
        state, own = self._state, self._described.index
        return np.asarray((0 if own is None else state.shocked(own)) - state.accrued(self._real_rate))

    def _fund_volatilities(self, name: str) -> Array:
        risks, names = self._described, funds_of(self)
        if name == "fund" and risks.fund is not None:
            return risks.fund
        if name == "fund" and not names:
            raise Unsupported(
                f"this {type(self).__name__} has no fund; give it a fund_volatility, or give a HybridMarket funds"
            )
        fund = names[0] if name == "fund" else name.removeprefix("fund:")
        if not name.startswith("fund") or fund not in names:
            raise not_quoted(self, name)
        if fund not in risks.funds:
            raise Unsupported(f"the fund {fund!r} is not lognormal, so only SimulationPricer can value what reads it")
        return risks.funds[fund]

    def _shock(self, risk: int, t: Array) -> tuple[Array, Array]:
        """Return the law of a risk's real-world Brownian motion, whose exponential is quoted as a price."""
        prices = self._described.known_prices()
        place = np.flatnonzero(self._state.active == risk)
        if not place.size:
            raise Unsupported(f"{type(self).__name__} gives risk {risk} no volatility, so nothing can bear it")
        return -prices[risk] * t, self._state.brownian[place[0]]

    def mean_reverting_discount(
        self, t: Array, level: float, gaps: Array, *, real: bool = False, premium: bool = False
    ) -> Array:
        """Return discount factors when the expected short rate is `level` plus a gap for each risk, which decays.

        With `real` it is the real short rate. With `premium` the expectation is the real-world one, to which the
        prices of risk are added.
        """
        state, risks = self._state, self._described
        accrued = state.accrued(self._real_rate) if real else state.cash
        expected = level * t + duration(risks.reversion, t) @ gaps
        if premium:
            expected = expected - state.drift(t, risks.known_prices()[state.active]) @ accrued
        factors: Array = np.exp(state.covariance(t) @ accrued @ accrued / 2 - expected)
        return factors

    def real_world(self) -> Market:
        return RealWorld(market=self)


def _bond(forward: Array, loadings: Array, covariance: Array, deflator: Array) -> tuple[Array, Array]:
    """Return the law of a log bond price whose mean, weighted by a deflator with these loadings, is `forward`."""
    return np.log(forward) - covariance_of(loadings, covariance, deflator + loadings / 2), loadings


@attrs.frozen(kw_only=True, repr=False)
class RealWorld(MarketWrapper, GaussianMarket):
    """A factor market whose risks earn their prices."""

    market: FactorMarket

    def __attrs_post_init__(self) -> None:
        _ = self._exposures

    @functools.cached_property
    def _prices(self) -> Array:
        """The price of each factor's risk."""
        return np.asarray(self.market._described.known_prices()[self.market._state.active])

    @functools.cached_property
    def _exposures(self) -> Array:
        """The deflator's exposure to each factor's risk."""
        state = self.market._state
        correlation = state.correlation[: state.factors, : state.factors]
        exposures = -np.linalg.pinv(correlation, hermitian=True, rcond=1e-10) @ self._prices
        if not np.allclose(correlation @ exposures, -self._prices, atol=1e-9):
            raise ValueError("risk_prices allow an arbitrage: perfectly correlated risks must have one price")
        return np.asarray(exposures)

    def transition(self, start: Array, end: Array) -> tuple[Array, Array]:
        return self.market.transition(start, end)

    def log_price(self, name: str, t: Array, maturity: Array) -> tuple[Array, Array]:
        state = self.market._state
        mean, loadings = self.market.log_price(name, t, maturity)
        mean = mean + (loadings * state.drift(t, self._prices)).sum(axis=-1)
        if name == "deflator":
            return mean + self._exposures @ self._prices * t / 2, loadings + self._exposures @ state.brownian
        return mean, loadings

    def simulate(self, times: Array, normals: Array) -> Prices:
        prices = GaussianMarket.simulate(self, times, normals)
        risks = self.market._described
        if risks.further is None:
            return prices
        premiums = np.outer(np.sqrt(np.diff(times)), risks.further @ risks.known_prices())
        shocks = self.market._further_shocks(times, normals) + premiums[:, :, None]
        return self.market.further_prices(times, prices, shocks)

    def real_world(self) -> Market:
        return self

    def before_stress(self) -> Market:
        return self

    def __repr__(self) -> str:
        return f"{self.market!r}.real_world()"
