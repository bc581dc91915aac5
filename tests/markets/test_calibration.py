import itertools
import os

import numpy as np
import pytest
import QuantLib as ql

from markets import FlatCurve, Swaptions, ZeroCurve, calibrate, read_curve, read_swaptions

CURVE = ZeroCurve(times=[1, 5, 10, 30, 60], rates=[0.02, 0.03, 0.035, 0.033, 0.03])
GRID = list(itertools.product([1, 3, 10, 20], [1, 5, 20]))
TYPES = {"normal": ql.Normal, "lognormal": ql.ShiftedLognormal}


@pytest.fixture(autouse=True)
def today():
    settings = ql.Settings.instance()
    before, settings.evaluationDate = settings.evaluationDate, ql.Date(15, 1, 2025)
    yield
    settings.evaluationDate = before


def in_quantlib(curve):
    """The same curve, under a day count that makes whole years exact."""
    dates = [ql.Settings.instance().evaluationDate + ql.Period(n, ql.Months) for n in range(0, 733, 6)]
    factors = curve.discount(np.arange(len(dates)) / 2).tolist()
    return ql.YieldTermStructureHandle(ql.DiscountCurve(dates, factors, ql.SimpleDayCounter()))


def stretch(expiry):
    """QuantLib's helpers count a volatility's time in days over 365, whatever the curve's day count."""
    today = ql.Settings.instance().evaluationDate
    return np.sqrt((today + ql.Period(int(expiry), ql.Years) - today) / 365 / expiry)


def helper(handle, engine, expiry, tenor, volatility=0.01, kind="normal", shift=0.0, per_year=1):
    days, period = ql.SimpleDayCounter(), ql.Period(12 // per_year, ql.Months)
    index = ql.IborIndex("rate", period, 0, ql.EURCurrency(), ql.NullCalendar(), ql.Unadjusted, False, days, handle)
    terms = (ql.Period(int(expiry), ql.Years), ql.Period(int(tenor), ql.Years))
    quote, error = (
        ql.QuoteHandle(ql.SimpleQuote(volatility / stretch(expiry))),
        ql.BlackCalibrationHelper.ImpliedVolError,
    )
    made = ql.SwaptionHelper(
        *terms, quote, index, period, days, days, handle, error, ql.nullDouble(), 1.0, TYPES[kind], shift
    )
    made.setPricingEngine(engine)
    return made


def quotes_from(handle, engine, kind="normal", shift=0.0, per_year=1):
    helpers = [helper(handle, engine, *terms, kind=kind, shift=shift, per_year=per_year) for terms in GRID]
    implied = [each.impliedVolatility(each.modelValue(), 1e-13, 500, 1e-5, 3) for each in helpers]
    return Swaptions(
        expiries=[expiry for expiry, _ in GRID],
        tenors=[tenor for _, tenor in GRID],
        volatilities=[each * stretch(expiry) for each, (expiry, _) in zip(implied, GRID, strict=True)],
        volatility_type=kind,
        shift=shift,
        per_year=per_year,
    )


@pytest.mark.parametrize(
    ("curve", "terms"),
    [
        (CURVE, {}),
        (CURVE, {"kind": "lognormal", "per_year": 2}),
        (FlatCurve(rate=-0.004), {}),
        (FlatCurve(rate=-0.004), {"kind": "lognormal", "shift": 0.03}),
    ],
)
def test_one_factor_is_recovered_from_quantlibs_prices(curve, terms):
    handle = in_quantlib(curve)
    quotes = quotes_from(handle, ql.JamshidianSwaptionEngine(ql.HullWhite(handle, 0.06, 0.009)), **terms)
    fit = calibrate(curve, quotes)
    assert (fit.market.rate_volatility, fit.market.mean_reversion) == pytest.approx((0.009, 0.06), rel=1e-5)
    assert fit.volatilities == pytest.approx(quotes.volatilities, rel=1e-5)
    assert fit.at_limits == ()
    one = calibrate(curve, quotes.subset(expiries=[10], tenors=[20]), mean_reversion=0.06)
    assert one.market.rate_volatility == pytest.approx(0.009, rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("truth", [(0.008, 0.012, 0.03, 0.5, -0.7), (0.006, 0.009, 0.02, 0.25, 0.3)])
def test_two_factors_are_recovered_from_quantlibs_prices(truth):
    handle = in_quantlib(CURVE)
    # QuantLib solves for its second factor, and brackets the root only if that is the slow one.
    model = ql.G2(handle, truth[3], truth[1], truth[2], truth[0], truth[4])
    market = calibrate(CURVE, quotes_from(handle, ql.G2SwaptionEngine(model, 6, 200)), factors=2).market
    found = (*market.rate_volatility, *market.mean_reversion, market.factor_correlation)
    assert found == pytest.approx(truth, rel=1e-4)


@pytest.mark.slow
def test_on_euro_quotes_the_fit_is_as_good_as_quantlibs(public_data):
    """Set ANNUITAS_FULL=1 for all 900 quotes. QuantLib measures the error of both fits."""
    curve = read_curve(public_data / "swaptions/euribor_6m_swaps.csv", values="par_rate", compounding="annual")
    quotes = read_swaptions(public_data / "swaptions/swaption_atm_vols.csv")
    assert len(quotes.volatilities) == 900
    if not os.environ.get("ANNUITAS_FULL"):
        quotes = quotes.subset(expiries=[1, 2, 5, 10, 20, 30], tenors=[1, 2, 5, 10, 20, 30])
    handle = in_quantlib(curve)
    model = ql.HullWhite(handle, 0.03, 0.007)
    engine = ql.JamshidianSwaptionEngine(model)
    rows = zip(quotes.expiries, quotes.tenors, quotes.volatilities, strict=True)
    helpers = [helper(handle, engine, *row) for row in rows]
    model.calibrate(helpers, ql.LevenbergMarquardt(), ql.EndCriteria(1000, 100, 1e-10, 1e-10, 1e-10))

    def errors():
        return np.multiply([each.calibrationError() for each in helpers], [*map(stretch, quotes.expiries)])

    theirs = np.sqrt(np.mean(errors() ** 2))
    fit, two = calibrate(curve, quotes), calibrate(curve, quotes, factors=2)
    print(list(model.params()), theirs, fit.root_mean_square_error, two.root_mean_square_error)
    model.setParams([fit.market.mean_reversion, fit.market.rate_volatility])
    # QuantLib finds its critical rate to 1e-8.
    assert fit.errors == pytest.approx(errors(), abs=1e-7)
    assert fit.root_mean_square_error <= theirs + 1e-9
    assert two.root_mean_square_error < theirs / 2


RISING = Swaptions(expiries=[1, 10], tenors=[5, 5], volatilities=[0.005, 0.008], volatility_type="normal")


def test_a_fit_that_wants_negative_mean_reversion_says_so():
    fit = calibrate(CURVE, RISING)
    assert fit.at_limits == ("mean_reversion",)
    assert fit.errors[0] > 0 > fit.errors[1]
    assert "mean_reversion: 0 (at a limit)" in str(fit)


def test_bad_requests():
    with pytest.raises(ValueError, match="at least 5 different quotes"):
        calibrate(CURVE, RISING, factors=2)
    with pytest.raises(ValueError, match="factors must be 1 or 2"):
        calibrate(CURVE, RISING, factors=3)
    with pytest.raises(ValueError, match="expiries must be among"):
        RISING.subset(expiries=[7])
    with pytest.raises(ValueError, match=r"Swaptions\.volatilities"):
        Swaptions(expiries=[1], tenors=[1], volatilities=[60], volatility_type="normal")
    black = Swaptions(expiries=[1], tenors=[1], volatilities=[0.2], volatility_type="lognormal")
    with pytest.raises(ValueError, match="shift="):
        calibrate(FlatCurve(rate=-0.01), black, mean_reversion=0.1)
