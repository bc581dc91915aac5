"""Contracts whose value on a later date is known independently."""

import attrs
import numpy as np

from framework import Basis, Cashflow, Contract, MortalityModel
from markets import Vasicek
from tests.cases import Pays, hjm

PUT = Pays(0.25, lambda s: np.maximum(95 - 100 * s.fund(0.25), 0))
PUT_BASIS = Basis(market=hjm(0.03, 0, 0, 0.2, risk_prices=(0, 0.25)))
PUT_LOSSES = {0.1: 0.8594, 0.01: 1.2205, 0.001: 1.3902}  # The holder's in a week, by the chance of a greater one.


class UniformDeaths(MortalityModel):
    def survival(self, age, t):
        return np.clip(1 - np.asarray(t) / (110 - np.asarray(age)), 0, 1)


ANNUITY_OPTION = Pays(10, lambda s: 100 * s.survival(55, 10) * np.maximum(1, s.annuity(55, 10, in_advance=False) / 9))
OPTION_BASIS = Basis(
    market=Vasicek(
        short_rate=0.05, mean_reversion=0.15, long_run_mean=0.048, rate_volatility=0.01, risk_prices=(0.03,)
    ),
    mortality=UniformDeaths(),
)
OPTION_QUANTILES = {0.75: 74.654, 0.995: 83.138}  # In a year, for a survivor.


@attrs.frozen
class Ratchet(Contract):
    """Tops a fund of 100 up after five years to its highest value at any quarter's end. It tracks nothing."""

    def cashflows(self, scenario):
        fund = 100 * scenario.fund(np.arange(21) / 4)
        yield Cashflow(5, fund.max(axis=0) - fund[-1])


RATCHET_BASIS = Basis(market=hjm(0.04, 0, 0, 0.2, risk_prices=(0, 0.25)))


def quarterly_funds(generator, drift, quarters, shape):
    """Return paths of that market's fund, in plain NumPy, from the end of the first quarter."""
    steps = (drift - 0.2**2 / 2) / 4 + 0.1 * generator.standard_normal((quarters, *shape))
    return np.exp(np.cumsum(steps, axis=0))
