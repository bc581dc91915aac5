"""QuantLib as an independent oracle. Years have 360 days and there are no holidays, so times are exact."""

import QuantLib as ql

TODAY = ql.Settings.instance().evaluationDate
DAYS = ql.Actual360()


def after(years):
    return TODAY + round(360 * years)


def flat_curve(rate):
    return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, DAYS, ql.Continuous))


def receiver_swap(curve, start, years, strike):
    index = ql.IborIndex("index", ql.Period(360, ql.Days), 0, ql.EURCurrency(), ql.NullCalendar(), ql.Unadjusted, False, DAYS, curve)
    dates = ql.MakeSchedule(after(start), after(start + years), ql.Period(360, ql.Days), calendar=ql.NullCalendar())
    return ql.VanillaSwap(ql.Swap.Receiver, 1, dates, strike, DAYS, dates, index, 0, DAYS)


def jamshidian_receiver(rate, mean_reversion, volatility, expiry, years, strike):
    curve = flat_curve(rate)
    option = ql.Swaption(receiver_swap(curve, expiry, years, strike), ql.EuropeanExercise(after(expiry)))
    option.setPricingEngine(ql.JamshidianSwaptionEngine(ql.HullWhite(curve, mean_reversion, volatility)))
    return option.NPV()
