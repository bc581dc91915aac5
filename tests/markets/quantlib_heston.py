"""QuantLib's engines for a Heston fund that starts at 100, on a flat curve."""

import numpy as np
import QuantLib as ql

DAYS = ql.Actual365Fixed()


def _today():
    return ql.Settings.instance().evaluationDate


def flat(rate):
    return ql.YieldTermStructureHandle(ql.FlatForward(_today(), rate, DAYS))


def process(fund, rate):
    terms = fund.variance, fund.mean_reversion, fund.long_run_variance, fund.variance_volatility, fund.correlation
    return ql.HestonProcess(flat(rate), flat(0.0), ql.QuoteHandle(ql.SimpleQuote(100)), *terms)


def call(engine, years, strike):
    expiry = ql.EuropeanExercise(_today() + round(365 * years))
    option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Call, float(strike)), expiry)
    option.setPricingEngine(engine)
    return option.NPV()


def fourier(fund, rates):
    """Exact for Hull-White rates that are independent of the fund."""
    model = ql.HestonModel(process(fund, rates.curve.rate))
    if not rates.rate_volatility:
        return ql.AnalyticHestonEngine(model, 1e-12, 100_000)
    hull_white = ql.HullWhite(flat(rates.curve.rate), rates.mean_reversion, rates.rate_volatility)
    return ql.AnalyticHestonHullWhiteEngine(model, hull_white, 1e-12, 100_000)


def finite_differences(fund, rates, correlation, grid):
    """With the fund's Fourier price as a control variate."""
    hull_white = ql.HullWhiteProcess(flat(rates.curve.rate), rates.mean_reversion, rates.rate_volatility)
    return ql.FdHestonHullWhiteVanillaEngine(
        ql.HestonModel(process(fund, rates.curve.rate)), hull_white, correlation, *grid
    )


def fitted(options):
    """Return the errors of QuantLib's own fit of implied volatilities, with no interest or dividends."""
    curve = flat(0.0)
    model = ql.HestonModel(ql.HestonProcess(curve, curve, ql.QuoteHandle(ql.SimpleQuote(1)), 0.03, 1, 0.04, 0.5, -0.6))
    engine, helpers = ql.AnalyticHestonEngine(model), []
    for expiry, strike, volatility in zip(options.expiries, options.moneyness, options.volatilities, strict=True):
        period, quote = ql.Period(round(365 * expiry), ql.Days), ql.QuoteHandle(ql.SimpleQuote(volatility))
        in_volatility = ql.BlackCalibrationHelper.ImpliedVolError
        helpers.append(ql.HestonModelHelper(period, ql.NullCalendar(), 1, strike, quote, curve, curve, in_volatility))
        helpers[-1].setPricingEngine(engine)
    model.calibrate(helpers, ql.LevenbergMarquardt(), ql.EndCriteria(500, 50, 1e-10, 1e-10, 1e-10))
    return np.array([helper.calibrationError() for helper in helpers])
