import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
import QuantLib as ql

from markets import bootstrap_curve, from_quantlib

TODAY = ql.Date(15, 1, 2025)


def humped(kind=ql.ZeroCurve, today=TODAY):
    dates = [today + ql.Period(years, ql.Years) for years in (0, 1, 2, 5, 10, 30)]
    return kind(dates, [-0.004, -0.002, 0.015, 0.035, 0.03, 0.02], ql.Actual365Fixed())


@pytest.fixture
def settings():
    settings = ql.Settings.instance()
    before = settings.evaluationDate
    settings.evaluationDate = ql.Date(3, 3, 2021)
    yield settings
    settings.evaluationDate = before


@pytest.mark.parametrize("kind", [ql.ZeroCurve, ql.CubicZeroCurve, ql.ForwardCurve])
@pytest.mark.parametrize("wrap", [lambda curve: curve, ql.YieldTermStructureHandle])
def test_the_copy_follows_any_interpolation_and_extrapolation(kind, wrap):
    original = humped(kind)
    original.enableExtrapolation()
    times = np.append(np.linspace(0, 3, 211), np.linspace(3, 150, 997))
    gaps = np.log(from_quantlib(wrap(original)).discount(times) / [original.discount(t) for t in times])
    assert (abs(gaps) <= 2.5e-9 * np.maximum(times, 1)).all()


def test_years_are_calendar_years_under_actual_360():
    original = ql.FlatForward(TODAY, 0.05, ql.Actual360())
    assert from_quantlib(original).discount(10) == pytest.approx(original.discount(TODAY + 3650))


def test_the_copy_does_not_move_with_quotes_or_the_evaluation_date(settings):
    quote = ql.SimpleQuote(0.03)
    copy = from_quantlib(ql.FlatForward(0, ql.NullCalendar(), ql.QuoteHandle(quote), ql.Actual365Fixed()))
    quote.setValue(0.05)
    settings.evaluationDate += 400
    assert copy.discount(10) == pytest.approx(np.exp(-0.3))


def test_curves_of_different_dates_from_threads_leave_the_callers_date_alone(settings):
    originals = [humped(ql.ForwardCurve, TODAY + days) for days in (0, 500)]
    jobs = [lambda original=original: from_quantlib(original) for original in originals]
    jobs.append(lambda: bootstrap_curve(times=[1, 10], rates=[0.01, 0.03], compounding="annual"))
    alone, changes = [job() for job in jobs], []
    watcher = ql.Observer(lambda: changes.append(settings.evaluationDate))
    moving = ql.FlatForward(0, ql.NullCalendar(), 0.01, ql.Actual360())
    watcher.registerWith(moving)
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(lambda job: job(), jobs * 4)) == alone * 4
    assert (changes, settings.evaluationDate) == ([], ql.Date(3, 3, 2021))
    settings.evaluationDate += 1
    assert changes
    assert jobs[2]() == alone[2]


@pytest.mark.slow
def test_the_copy_works_in_a_spawned_process():
    original = humped()
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        assert pool.submit(from_quantlib(original).discount, 7).result() == pytest.approx(original.discount(7))


@pytest.mark.parametrize("thing", [0.04, ql.YieldTermStructureHandle()], ids=["number", "empty handle"])
def test_what_is_no_curve(thing):
    with pytest.raises(ValueError, match="term_structure"):
        from_quantlib(thing)
