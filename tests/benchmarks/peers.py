"""The peers' side of each benchmark."""

import math
from pathlib import Path

import numpy as np
import QuantLib as ql

from tests.oracle import TODAY, black_scholes, flat_curve, jamshidian_receiver

QUICKEST = ql.Actual360()  # Simulations call the day counter at every step.


def asian_put():
    """QuantLib's Sobol engine with a bridge, on 65,535 paths."""
    dates = [TODAY + 60 * i for i in range(1, 91)]
    payoff, exercise = ql.PlainVanillaPayoff(ql.Option.Put, 100), ql.EuropeanExercise(dates[-1])
    option = ql.DiscreteAveragingAsianOption(ql.Average.Arithmetic, 0, 0, dates, payoff, exercise)
    option.setPricingEngine(
        ql.MCDiscreteArithmeticAPEngine(
            black_scholes(0.04, 0.25, QUICKEST), "ld", brownianBridge=True, requiredSamples=65_535
        )
    )
    return option.NPV()


def swaption():
    """Build and price a Jamshidian swaption, 15 years into 40."""
    return jamshidian_receiver(0.04, 0.15, 0.01, 15, 40, 0.04)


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
