"""The peers' side of each benchmark."""

import math
from pathlib import Path

import numpy as np
import QuantLib as ql

from tests.oracle import CALENDAR, TODAY, YEAR, after, black_scholes, flat_curve

QUICKEST = ql.Actual360()  # Simulations call the day counter at every step.


def asian_put(paths, seed):
    """QuantLib's Sobol engine at its best: with a bridge, on one path fewer than a power of 2.

    The seed picks its direction numbers past the first 32. Its control variate is off by default, and does no better.
    """
    dates = [TODAY + 60 * i for i in range(1, 91)]
    payoff, exercise = ql.PlainVanillaPayoff(ql.Option.Put, 100), ql.EuropeanExercise(dates[-1])
    option = ql.DiscreteAveragingAsianOption(ql.Average.Arithmetic, 0, 0, dates, payoff, exercise)
    option.setPricingEngine(
        ql.MCDiscreteArithmeticAPEngine(
            black_scholes(0.04, 0.25, QUICKEST), "ld", brownianBridge=True, requiredSamples=paths - 1, seed=seed
        )
    )
    return option.NPV()


def swaption():
    """Return a function that builds and prices a Jamshidian swaption, 15 years into 40, in a model built once."""
    days, start, end = ql.Actual365Fixed(), after(15), after(55)
    curve = flat_curve(0.04, days)
    index = ql.IborIndex("index", YEAR, 0, ql.EURCurrency(), CALENDAR, ql.Unadjusted, False, days, curve)
    engine = ql.JamshidianSwaptionEngine(ql.HullWhite(curve, 0.15, 0.01))

    def price():
        dates = ql.Schedule(start, end, YEAR, CALENDAR, ql.Unadjusted, ql.Unadjusted, ql.DateGeneration.Forward, False)
        swap = ql.VanillaSwap(ql.Swap.Receiver, 1, dates, 0.04, days, dates, index, 0, days)
        option = ql.Swaption(swap, ql.EuropeanExercise(start))
        option.setPricingEngine(engine)
        return option.NPV()

    return price


def multi_paths(paths, steps):
    """Draw a short rate and a fund, and read the paths into NumPy, as a payoff written in Python must."""
    generator, values = _generator(steps), np.empty((paths, 2, steps + 1))
    for row in values:
        path = generator.next().value()
        row[:] = list(path[0]), list(path[1])
    return values


def multi_paths_unread(paths, steps):
    """Draw the same paths and leave them inside QuantLib."""
    generator = _generator(steps)
    for _ in range(paths):
        generator.next()


def _generator(steps):
    rate = ql.HullWhiteProcess(flat_curve(0.04, QUICKEST), 0.15, 0.01)
    process = ql.StochasticProcessArray([rate, black_scholes(0.04, 0.25, QUICKEST)], [[1, 0.3], [0.3, 1]])
    normals = ql.GaussianRandomSequenceGenerator(
        ql.UniformRandomSequenceGenerator(2 * steps, ql.UniformRandomGenerator(1))
    )
    return ql.GaussianMultiPathGenerator(process, list(ql.TimeGrid(steps / 12, steps)), normals, False)


def lifelib_savings():
    """Return a function that values the example afresh. Loading the model is left out of the time."""
    import lifelib
    import modelx

    model = modelx.read_model(Path(lifelib.__file__).parent / "libraries/savings/CashValue_ME_EX1")

    def value():
        model.clear_all()
        claims = np.asarray(model.Projection.pv_claims_over_av("MATURITY"))
        return claims.mean(), claims.std(ddof=1) / math.sqrt(len(claims))

    return value
