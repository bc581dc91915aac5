"""The Gaussian state behind a market's `Risks`, and its law.

Each risk W drives a factor dx = -a x dt + s(t) dW, where s is the risk's scale. The state holds every x that matters
and, for those in a short rate, the integral y of x. Where s is 1, W is x + a y. Where s varies, W is a component of
its own if real-world paths could need it.
"""

import functools
import math
from collections.abc import Iterator

import numpy as np
from numpy.polynomial import legendre

from framework._core.arrays import Array
from framework._market.risks import Risks, duration

_MOST_REMEMBERED = 16
_MOST_TIMES_REMEMBERED = 2048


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


class State:
    """The layout of the state: the factors with those of the rates first, their integrals, and any Brownian motions.

    Attributes:
        active: The place among the risks of each factor.
        rates, factors, size: How many factors are in a short rate, how many there are, and the size of the state.
        brownian: For each factor, the loadings that give its risk's Brownian motion.
    """

    def __init__(self, risks: Risks) -> None:
        self._risks = risks
        count = len(risks.nominal)
        in_rates = _borne(count, risks.nominal, risks.real)
        in_prices = _borne(count, risks.fund, risks.index, risks.further, *risks.funds.values())
        self.active = np.append(np.flatnonzero(in_rates), np.flatnonzero(in_prices & ~in_rates))
        self.rates, self.factors = int(in_rates.sum()), len(self.active)
        self.reversion = risks.reversion[self.active]
        self._integrals = self.factors + np.arange(self.rates)
        scaled = np.flatnonzero(np.isin(self.active, list(risks.scales)) & (risks.prices is not None))
        self._motions = self.factors + self.rates + np.arange(len(scaled))
        self._factor_of = np.concatenate([np.arange(self.factors), np.arange(self.rates), scaled])
        self.size = len(self._factor_of)
        risk_of = self.active[self._factor_of]
        self.correlation = risks.correlation[np.ix_(risk_of, risk_of)]
        self.brownian = np.eye(self.factors, self.size)
        self.brownian[np.arange(self.rates), self._integrals] = self.reversion[: self.rates]
        self.brownian[scaled] = np.eye(self.size)[self._motions]
        self.cash = self.accrued(risks.nominal)
        self._recent: dict[object, Array] = {}

    def accrued(self, volatilities: Array) -> Array:
        """Return the loadings of the integral of a short rate, given each risk's volatility in that rate."""
        loadings = np.zeros(self.size)
        loadings[self._integrals] = volatilities[self.active[: self.rates]]
        return loadings

    def shocked(self, volatilities: Array) -> Array:
        """Return the loadings of the shocks to a log price so far, given each risk's volatility in that price."""
        loadings = self.accrued(volatilities * self._risks.reversion)
        loadings[: self.factors] = volatilities[self.active]
        return loadings

    def bond(self, volatilities: Array, tenors: Array) -> Array:
        """Return the loadings of log bond prices, given each risk's volatility in their short rate."""
        loadings = np.zeros((*tenors.shape, self.size))
        durations = duration(self.reversion[: self.rates], tenors)
        loadings[..., : self.rates] = -durations * volatilities[self.active[: self.rates]]
        return loadings

    def decay(self, step: Array) -> Array:
        """Return the matrices that carry the state over steps, without its shocks."""
        decay = np.zeros((*step.shape, self.size, self.size))
        every, factors = np.arange(self.size), np.arange(self.factors)
        decay[..., every, every] = 1
        decay[..., factors, factors] = np.exp(step[..., None] * -self.reversion)
        decay[..., self._integrals, factors[: self.rates]] = duration(self.reversion[: self.rates], step)
        return decay

    def _responses(self, t: Array) -> tuple[Array, Array]:
        """Return the state's response to past shocks at the nodes, times root weights, and those weights."""
        longest = 2 * float(self.reversion.max(initial=0)) * float(t.max(initial=0))
        nodes, roots = _rule(math.ceil(math.log2(longest / 6)) if longest > 6 else 0)
        ago = t[..., None] * nodes
        factors = np.exp(ago[..., None] * -self.reversion)
        integrals = duration(self.reversion[: self.rates], ago)
        motions = np.ones((*ago.shape, len(self._motions)))
        return np.concatenate([factors, integrals, motions], axis=-1) * roots[:, None], roots

    def _periods(self, start: Array | float, end: Array) -> Iterator[tuple[Array, Array]]:
        """Split a span where scales change. Yield each part's length, and what scales it and carries it to the end."""
        scales = self._risks.scales
        changes = sorted({time for scale in scales.values() for time in scale.times})
        for opens, closes in zip([0.0, *changes], [*changes, math.inf], strict=True):
            first, last = np.clip(opens, start, end), np.clip(closes, start, end)
            by_factor = np.array([scales[risk](opens) if risk in scales else 1.0 for risk in self.active.tolist()])
            by_component = by_factor[self._factor_of]
            by_component[self._motions] = 1
            yield np.asarray(last - first), self.decay(np.asarray(end - last)) * by_component

    def _unscaled_covariance(self, step: Array) -> Array:
        responses, _ = self._responses(step)
        return np.asarray((responses.swapaxes(-1, -2) @ responses) * self.correlation * step[..., None, None])

    def covariance(self, end: Array, start: Array | float = 0.0) -> Array:
        """Return the covariance of the shocks to the state from `start` to `end`."""
        step = np.asarray(end - start)
        key = (step.shape, step.tobytes(), np.asarray(start).tobytes() if self._risks.scales else None)
        if key in (recent := self._recent):
            return recent[key]
        if self._risks.scales:
            covariance = np.zeros((*step.shape, self.size, self.size))
            for length, carried in self._periods(start, end):
                covariance += carried @ self._unscaled_covariance(length) @ carried.swapaxes(-1, -2)
        else:
            covariance = self._unscaled_covariance(step)
        covariance.flags.writeable = False
        if step.size <= _MOST_TIMES_REMEMBERED:  # Each price on a date, and each block of paths, asks for the same.
            self._recent = {**recent, key: covariance} if len(recent) < _MOST_REMEMBERED else {key: covariance}
        return covariance

    def _unscaled_drift(self, step: Array, drifts: Array) -> Array:
        responses, roots = self._responses(step)
        return np.asarray((roots @ responses) * step[..., None] * drifts[self._factor_of])

    def drift(self, t: Array, drifts: Array) -> Array:
        """Return the mean of the state at `t`, if the risk of each factor has a drift."""
        if not self._risks.scales:
            return self._unscaled_drift(t, drifts)
        mean = np.zeros((*t.shape, self.size))
        for length, carried in self._periods(0.0, t):
            mean += (carried @ self._unscaled_drift(length, drifts)[..., None])[..., 0]
        return mean


def _borne(count: int, *volatilities: Array | None) -> Array:
    """Return whether each risk enters any of these rows."""
    return np.asarray(np.vstack([np.zeros(count), *(rows for rows in volatilities if rows is not None)]).any(axis=0))
