"""QuantLib as an independent oracle. Months are twelfths of a year and there are no holidays, so times are exact."""

import pytest
import QuantLib as ql

TODAY = ql.Date(1, 1, ql.Date.todaysDate().year() + 1)
DAYS = ql.SimpleDayCounter()
CALENDAR = ql.NullCalendar()
YEAR = ql.Period(1, ql.Years)

needs_bond_options = pytest.mark.skipif(
    not hasattr(ql.HullWhite, "discountBondOption"), reason="this QuantLib has no bond options"
)


def after(years):
    return TODAY + ql.Period(round(12 * years), ql.Months)


def flat_curve(rate, days=DAYS):
    return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, days, ql.Continuous))


def black_scholes(rate, volatility, days=DAYS):
    surface = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(TODAY, CALENDAR, volatility, days))
    return ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(100)), flat_curve(0, days), flat_curve(rate, days), surface
    )


def receiver_swap(curve, start, years, strike):
    index = ql.IborIndex("index", YEAR, 0, ql.EURCurrency(), CALENDAR, ql.Unadjusted, False, DAYS, curve)
    rule = (ql.Unadjusted, ql.Unadjusted, ql.DateGeneration.Forward, False)
    dates = ql.Schedule(after(start), after(start + years), YEAR, CALENDAR, *rule)
    return ql.VanillaSwap(ql.Swap.Receiver, 1, dates, strike, DAYS, dates, index, 0, DAYS)


def jamshidian_receiver(rate, mean_reversion, volatility, expiry, years, strike):
    curve = flat_curve(rate)
    option = ql.Swaption(receiver_swap(curve, expiry, years, strike), ql.EuropeanExercise(after(expiry)))
    option.setPricingEngine(ql.JamshidianSwaptionEngine(ql.HullWhite(curve, mean_reversion, volatility)))
    return option.NPV()
