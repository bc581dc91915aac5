"""Rights of early exercise whose value is known independently. Each case is a right, a basis and that value."""

import functools

import attrs
import numpy as np
import QuantLib as ql

from contracts import Surrenderable
from framework import Basis, Cashflow, Contract
from tests import oracle
from tests.cases import hjm


class Nothing(Contract):
    def cashflows(self, scenario):
        yield Cashflow(0, 0.0)


@functools.cache
def put(strike, volatility, years, per_year):
    dates = np.arange(1, years * per_year + 1) / per_year
    exercise = ql.BermudanExercise(list(map(oracle.after, dates)))
    option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, strike), exercise)
    option.setPricingEngine(ql.FdBlackScholesVanillaEngine(oracle.black_scholes(0.05, volatility), 800, 800))
    right = Surrenderable(contract=Nothing(), dates=dates, value=lambda s, t: strike - 100 * s.fund(t))
    return right, Basis(market=hjm(0.05, 0, 0, volatility)), option.NPV()


@functools.cache
def swaption(strike):
    curve, dates = oracle.flat_curve(0.04), range(1, 10)
    option = ql.Swaption(oracle.receiver_swap(curve, 1, 9, strike), ql.BermudanExercise(list(map(oracle.after, dates))))
    option.setPricingEngine(ql.FdHullWhiteSwaptionEngine(ql.HullWhite(curve, 0.05, 0.01), 400, 400))

    def swap(scenario, t):
        return strike * scenario.bond(t, np.arange(t + 1, 11)).sum(axis=0) + scenario.bond(t, 10) - 1

    right = Surrenderable(contract=Nothing(), dates=dates, value=swap)
    return right, Basis(market=hjm(0.04, 0.01, 0.05, None)), option.NPV()


BERMUDANS = {
    "put at 110": functools.partial(put, 110, 0.2, 1, 12),
    "put at 100": functools.partial(put, 100, 0.3, 10, 1),
    "put at 90": functools.partial(put, 90, 0.2, 5, 4),
    "swaption at 3%": functools.partial(swaption, 0.03),
    "swaption at 4%": functools.partial(swaption, 0.04),
}


@attrs.frozen
class Credited(Contract):
    """A with-profits policy, as a user would write it, with no `track`."""

    distribution: float
    buffer: float

    def reserves(self, scenario):
        assets = 100 * scenario.fund(np.arange(20))
        reserves = [assets[0]]
        for each in assets:
            rate = np.maximum(0.045, self.distribution * (each / reserves[-1] - 1 - self.buffer))
            reserves.append(reserves[-1] * (1 + rate))
        return np.stack(reserves)

    def cashflows(self, scenario):
        yield Cashflow(20, self.reserves(scenario)[-1])

    def surrender_value(self, scenario, t):
        return self.reserves(scenario)[np.asarray(t, dtype=int)]


def with_profits(distribution, buffer, value):
    right = Surrenderable(contract=Credited(distribution, buffer), dates=range(1, 20))
    return right, Basis(market=hjm(0.08, 0, 0, 0.15)), value


GRID_ERROR = 0.02  # These values are from a grid.
WITH_PROFITS = {
    "with-profits, no bonus": functools.partial(with_profits, 0, 0, 96.47),
    "with-profits, some bonus": functools.partial(with_profits, 0.25, 0.15, 98.77),
    "with-profits, all bonus": functools.partial(with_profits, 1, 0, 124.94),
}
