"""Gaussian markets in continuous time, whose short rate is a sum of mean-reverting factors.

Each risk W drives a factor dx = -a x dt + dW. The state holds every x that matters and, for those in the
short rate, the integral y of x. The level of each price follows from today's curve and no arbitrage.
"""

import functools
import math

import attrs
import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike

from framework._core.arrays import Array
from framework._core.errors import Unsupported
from framework._market.gaussian import GaussianMarket, covariance_of
from framework._market.market import BONDS, Market, not_quoted
from framework._market.risks import Risks, duration


@functools.cache
def _rule(halvings: int) -> tuple[Array, Array]:
    """Return Gauss-Legendre nodes and root weights on [0, 1], in panels that halve towards 0.

    They integrate products of exponentials to rounding if the first panel spans a decay of at most 6. The
    textbook closed forms lose every digit as mean reversion nears 0; a sum of positive terms loses none.
    """
    nodes, weights = legendre.leggauss(12)
    edges = np.append(0.0, 0.5 ** np.arange(halvings, -1, -1))
    widths = np.diff(edges)[:, None]
    return (edges[:-1, None] + widths * (nodes + 1) / 2).ravel(), np.sqrt(widths * weights / 2).ravel()


class _State:
    """The layout of the state, and the loadings that do not depend on time."""

    def __init__(self, risks: Risks) -> None:
        fund = np.zeros(len(risks.nominal)) if risks.fund is None else risks.fund
        rates = np.flatnonzero(risks.nominal)
        self.active = np.append(rates, np.flatnonzero(fund))
        self.rates, self.factors = len(rates), len(self.active)
        owner = np.append(self.active, rates)
        self.size = len(owner)
        self._recent: dict[object, Array] = {}
        self.reversion = risks.reversion[self.active]
        self.fastest = float(self.reversion.max(initial=0))
        self.correlation = risks.correlation[np.ix_(owner, owner)]
        self.cash, self.real_cash, self.fund = np.zeros((3, self.size))
        self.cash[self.factors :] = risks.nominal[rates]
        self.real_cash[self.factors :] = (risks.nominal if risks.real is None else risks.real)[rates]
        self.fund[: self.factors] = fund[self.active]
        # W = x + a y, one row for each active risk.
        self.brownian = np.eye(self.factors, self.size)
        self.brownian[np.arange(self.rates), self.factors + np.arange(self.rates)] = self.reversion[: self.rates]

    def _responses(self, t: Array) -> tuple[Array, Array]:
        """Return the state's response to past shocks at the nodes, times root weights, and those weights."""
        longest = 2 * self.fastest * float(t.max(initial=0))
        nodes, roots = _rule(math.ceil(math.log2(longest / 6)) if longest > 6 else 0)
        ago = t[..., None] * nodes
        decays = np.exp(ago[..., None] * -self.reversion)
        return np.concatenate([decays, duration(self.reversion[: self.rates], ago)], axis=-1) * roots[:, None], roots

    def covariance(self, t: Array) -> Array:
        """Return the covariance of the state after `t`."""
        key = (t.shape, t.tobytes())
        if (covariance := self._recent.get(key)) is None:
            responses, _ = self._responses(t)
            covariance = (responses.swapaxes(-1, -2) @ responses) * self.correlation * t[..., None, None]
            covariance.flags.writeable = False
            if t.size <= 2048:  # Each price on a date, and each block of paths, asks for the same times.
                self._recent = {**self._recent, key: covariance} if len(self._recent) < 16 else {key: covariance}
        return covariance

    def drift(self, t: Array, drifts: Array) -> Array:
        """Return the mean of the state after `t` if each active risk has a drift."""
        responses, roots = self._responses(t)
        return np.asarray((roots @ responses) * t[..., None] * np.append(drifts, drifts[: self.rates]))


class FactorMarket(GaussianMarket):
    """A Gaussian market given by its `Risks` and today's curves.

    A subclass supplies `discount` and `brownian_risks`, and `real_discount` if it has inflation.
    """

    def brownian_risks(self) -> Risks:
        """Return the risks."""
        return self._describe()  # type: ignore[attr-defined, no-any-return]

    def real_discount(self, t: ArrayLike) -> Array:
        """Return the value today of the price level, paid at `t`."""
        raise not_quoted(self, "price_index")

    @functools.cached_property
    def _described(self) -> Risks:
        return self.brownian_risks()

    @functools.cached_property
    def _state(self) -> _State:
        return _State(self._described)

    @property
    def drivers(self) -> int:
        """The size of the state."""
        return self._state.size

    def transition(self, start: Array, end: Array) -> tuple[Array, Array]:
        state, step = self._state, np.asarray(end - start)
        decay = np.zeros((*step.shape, state.size, state.size))
        x, y = np.arange(state.factors), np.arange(state.factors, state.size)
        decay[..., x, x] = np.exp(step[..., None] * -state.reversion)
        decay[..., y, y] = 1
        decay[..., y, x[: state.rates]] = duration(state.reversion[: state.rates], step)
        return decay, state.covariance(step)

    def log_price(self, name: str, t: Array, maturity: Array) -> tuple[Array, Array]:
        state = self._state
        if name.startswith("shock"):
            return self._shock(int(name.removeprefix("shock")), t)
        covariance = state.covariance(t)
        if name in BONDS:
            curve, cash = (self.discount, state.cash) if name == "bond" else (self.real_discount, state.real_cash)
            exposures = duration(state.reversion[: state.rates], maturity - t) * -cash[state.factors :]
            loadings = np.zeros((*exposures.shape[:-1], state.size))
            loadings[..., : state.rates] = exposures
            convexity = covariance_of(loadings, covariance, cash - loadings / 2)
            return np.log(curve(maturity) / curve(t)) + convexity, loadings
        cash_mean = covariance @ state.cash @ state.cash / 2 - np.log(self.discount(t))
        if name == "cash":
            return cash_mean, state.cash
        if name == "deflator":
            return -cash_mean, -state.cash
        if name == "fund":
            if self._described.fund is None:
                raise Unsupported(f"this {type(self).__name__} has no fund; give it a fund_volatility")
            return cash_mean - state.fund @ state.fund * t / 2, state.cash + state.fund
        if name == "price_index":
            real_mean = covariance @ state.real_cash @ state.real_cash / 2 - np.log(self.real_discount(t))
            return cash_mean - real_mean, state.cash - state.real_cash
        raise not_quoted(self, name)

    def _shock(self, risk: int, t: Array) -> tuple[Array, Array]:
        """Return the law of a risk's real-world Brownian motion, whose exponential is quoted as a price."""
        prices, place = self._described.known_prices(), np.flatnonzero(self._state.active == risk)
        if not place.size:
            raise Unsupported(f"{type(self).__name__} gives risk {risk} no volatility, so nothing can bear it")
        return -prices[risk] * t, self._state.brownian[place[0]]

    def mean_reverting_discount(
        self, t: Array, level: float, gaps: Array, *, real: bool = False, premium: bool = False
    ) -> Array:
        """Return discount factors when the expected short rate is `level` plus gaps that decay.

        With `premium` that is the real-world expectation, to which the prices of risk are added.
        """
        state = self._state
        cash = state.real_cash if real else state.cash
        expected = level * t + duration(self._described.reversion, t) @ gaps
        if premium:
            expected = expected - state.drift(t, np.asarray(self._described.prices)[state.active]) @ cash
        factors: Array = np.exp(state.covariance(t) @ cash @ cash / 2 - expected)
        return factors

    def real_world(self) -> Market:
        return RealWorld(market=self)


@attrs.frozen(kw_only=True, repr=False)
class RealWorld(GaussianMarket):
    """A factor market whose risks earn their prices."""

    market: FactorMarket

    def __attrs_post_init__(self) -> None:
        _ = self._pricing

    @functools.cached_property
    def _pricing(self) -> tuple[Array, Array]:
        """The prices of the active risks, and the deflator's exposure to them."""
        state = self.market._state
        prices = self.market._described.known_prices()[state.active]
        correlation = state.correlation[: state.factors, : state.factors]
        exposure = -np.linalg.pinv(correlation, hermitian=True, rcond=1e-10) @ prices
        if not np.allclose(correlation @ exposure, -prices, atol=1e-9):
            raise ValueError("risk_prices allow an arbitrage: perfectly correlated risks must have one price")
        return prices, exposure

    def discount(self, t: ArrayLike) -> Array:
        return self.market.discount(t)

    def transition(self, start: Array, end: Array) -> tuple[Array, Array]:
        return self.market.transition(start, end)

    def log_price(self, name: str, t: Array, maturity: Array) -> tuple[Array, Array]:
        state, (prices, exposure) = self.market._state, self._pricing
        mean, loadings = self.market.log_price(name, t, maturity)
        mean = mean + (loadings * state.drift(t, prices)).sum(axis=-1)
        if name == "deflator":
            return mean + exposure @ prices * t / 2, loadings + exposure @ state.brownian
        return mean, loadings

    def real_world(self) -> Market:
        return self

    def brownian_risks(self) -> Risks:
        return self.market.brownian_risks()

    def __repr__(self) -> str:
        return f"{self.market!r}.real_world()"
