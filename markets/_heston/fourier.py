"""European options on a Heston fund that is independent of Gaussian rates.

With X the log of the fund at expiry over its forward, and K the strike over the forward, a call is worth

    1 - √K / π ∫ Re[exp(-i u log K) E exp((1/2 + i u) X)] / (u² + 1/4) du,   for u from 0 up.

We integrate the difference from Black's model of the same total variance, which is smooth at 0, and add Black's
price back. Rates add an independent normal to X, whose variance is that of the log deflator.
"""

import numpy as np
from numpy.polynomial import legendre
from scipy import special

from framework import GaussianMarket
from framework.building import Array
from markets._heston.model import Heston
from markets._options import implied_volatility, time_value

_NODES, _WEIGHTS = legendre.leggauss(16)
_TURN = 10.0  # A panel of those nodes integrates this many radians of exp(-i u log K) exactly, but for rounding.
_PANELS = 24  # In each stretch of the integral.
_MOST_STRETCHES = 100
_NEGLIGIBLE = 1e-12
LEAST_PRICE = 100 * _NEGLIGIBLE
"""Over the forward. The integral cannot tell a smaller price from its own error."""


def _log_moment(fund: Heston, expiry: float, u: Array) -> Array:
    """Return log E exp((1/2 + i u) X), in a form that loses no digits as the speed or the volatility nears 0."""
    variance_volatility, size = fund.variance_volatility, u**2 + 0.25
    pull = fund.mean_reversion - fund.correlation * variance_volatility * (0.5 + 1j * u)
    if variance_volatility < 1e-9:
        return np.asarray(-size * _total_variance(fund, expiry) / 2 + 0j)
    root = np.sqrt(pull**2 + variance_volatility**2 * size)
    duration = -special.expm1(-root * expiry) / root
    limit = -size / (pull + root)  # What a unit of variance today would add at an endless expiry.
    bend = variance_volatility**2 * limit * duration / 2
    of_variance = -size * duration / (2 * (1 + bend))
    of_level = limit * (expiry - duration * special.log1p(bend) / bend)
    return np.asarray(fund.variance * of_variance + fund.mean_reversion * fund.long_run_variance * of_level)


def _total_variance(fund: Heston, expiry: float) -> float:
    duration = expiry * float(special.exprel(-fund.mean_reversion * expiry))
    return fund.long_run_variance * (expiry - duration) + fund.variance * duration


def rate_variance(rates: GaussianMarket, expiries: Array) -> Array:
    """Return what random rates add to the variance of the log of a forward price: that of the log deflator."""
    loadings = np.broadcast_to(rates.log_price("deflator", expiries, expiries)[1], (len(expiries), rates.drivers))
    covariance = rates.transition(np.zeros_like(expiries), expiries)[1]
    return np.asarray(np.einsum("ti,tij,tj->t", loadings, covariance, loadings))


class _Smile:
    """The strikes of one expiry. Their terms exp(-i u log K) do not depend on the fund, so a fit finds them once."""

    def __init__(self, expiry: float, moneyness: Array, added_variance: float) -> None:
        self._expiry, self._moneyness, self._added = expiry, moneyness, added_variance
        self._widest = _TURN / (np.abs(np.log(moneyness)).max() + 0.5)
        self._stretches: dict[int, tuple[Array, Array]] = {}

    def _stretch(self, index: int) -> tuple[Array, Array]:
        """Return some nodes, and the weight of each in each price. The first panels start narrow and double."""
        if index in self._stretches:
            return self._stretches[index]
        widths = np.minimum(0.25 * 2.0 ** np.arange((index + 1) * _PANELS).clip(max=20), self._widest)
        starts = np.cumsum(widths) - widths
        widths, starts = widths[-_PANELS:, None], starts[-_PANELS:, None]
        nodes = (starts + widths * (_NODES + 1) / 2).ravel()
        weights = (widths * _WEIGHTS / 2).ravel() / (nodes**2 + 0.25) / np.pi
        strikes = self._moneyness[:, None]
        stretch = nodes, np.sqrt(strikes) * np.exp(-1j * nodes * np.log(strikes)) * weights
        if index < 8:  # Later ones are seldom reached, and would fill the memory.
            self._stretches[index] = stretch
        return stretch

    def time_values(self, fund: Heston) -> Array:
        variance = _total_variance(fund, self._expiry) + self._added
        values = time_value(self._moneyness, np.sqrt(variance + 1e-18))
        for index in range(_MOST_STRETCHES):
            u, weights = self._stretch(index)
            black = np.exp(-(u**2 + 0.25) * variance / 2)
            heston = np.exp(_log_moment(fund, self._expiry, u) - (u**2 + 0.25) * self._added / 2)
            values += (weights @ (black - heston)).real
            if (black[-1] + abs(heston[-1])) / u[-1] < _NEGLIGIBLE:
                break
        return np.asarray(np.maximum(values, _NEGLIGIBLE))


class Surface:
    """Options at some expiries and strikes, to be priced for one fund after another."""

    def __init__(self, expiries: Array, moneyness: Array, rates: GaussianMarket) -> None:
        self.expiries, self.moneyness = expiries, moneyness
        dates, self._date_of = np.unique(expiries, return_inverse=True)
        self._smiles = [
            _Smile(date, moneyness[self._date_of == index], added)
            for index, (date, added) in enumerate(zip(dates, rate_variance(rates, dates), strict=True))
        ]

    def time_values(self, fund: Heston) -> Array:
        """Return the price of each option that is out of the money, over the forward and undiscounted."""
        values = np.empty(len(self.expiries))
        for index, smile in enumerate(self._smiles):
            values[self._date_of == index] = smile.time_values(fund)
        return values

    def volatilities(self, time_values: Array) -> Array:
        """Return the implied volatilities of those prices."""
        highest = np.minimum(self.moneyness, 1) * (1 - _NEGLIGIBLE)
        return implied_volatility(self.expiries, self.moneyness, np.clip(time_values, _NEGLIGIBLE, highest))
