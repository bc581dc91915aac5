import pickle

import attrs
import numpy as np
import pytest

from markets import SmithWilsonCurve, read_curve, read_smith_wilson

CURVE = SmithWilsonCurve(times=[1, 2, 5, 10, 20], rates=[-0.004, 0, 0.01, 0.015, 0.014], ultimate_forward_rate=0.033)
YEARS = np.arange(1, 151)


def gap(curve, t):
    """The forward intensity less its limit, by differences."""
    return abs(np.log(curve.discount(t - 0.001) / curve.discount(t + 0.001)) / 0.002 - np.log(1.033))


def test_it_passes_through_zero_rates_and_reprices_par_rates():
    assert CURVE.zero_rate(CURVE.times, "annual") == pytest.approx(CURVE.rates, abs=1e-12)
    assert CURVE.discount(0) == 1
    par = attrs.evolve(CURVE, coupons_per_year=2)
    for maturity, rate in zip(par.times, par.rates, strict=True):
        coupons = rate / 2 * par.discount(np.arange(0.5, maturity + 0.1, 0.5)).sum()
        assert coupons + par.discount(maturity) == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize(("point", "at"), [(None, 60), (35, 35)])
def test_the_search_finds_the_lowest_speed_that_converges(point, at):
    curve = attrs.evolve(CURVE, convergence_point=point)
    slower = attrs.evolve(curve, convergence_speed=curve.fitted_convergence_speed - 1e-6)
    assert gap(curve, at) <= 1e-4 < gap(slower, at)


def test_the_speed_has_a_floor_and_the_curve_is_a_value():
    flat = attrs.evolve(CURVE, rates=[0.033] * 5)
    assert flat.fitted_convergence_speed == 0.05
    assert flat.discount([[0.5], [500]]) == pytest.approx(1.033 ** -np.array([[0.5], [500]]))
    assert pickle.loads(pickle.dumps(CURVE)) == CURVE


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"ultimate_forward_rate": 3.3}, "ultimate_forward_rate"),
        ({"convergence_point": 15}, "convergence_point"),
        ({"rates": [0.01]}, "rates"),
        ({"rates": [0.1, 0.1, 0.1, 0.15, 0.25], "convergence_speed": 0.05}, "convergence_speed.* at 23 years"),
    ],
)
def test_bad_terms(changes, message):
    with pytest.raises(ValueError, match=f"SmithWilsonCurve.{message}"):
        attrs.evolve(CURVE, **changes)


@pytest.fixture
def books(public_data):
    return [public_data / f"curves/EIOPA_RFR_20251231_{name}.xlsx" for name in ("Qb_SW", "Term_Structures")]


def test_the_liquid_euro_rates_give_eiopas_curve(books):
    euro = read_curve(books[1], currency="EUR")
    curve = SmithWilsonCurve(times=euro.times[:20], rates=euro.rates[:20], ultimate_forward_rate=0.033)
    assert curve.zero_rate(YEARS, "annual") == pytest.approx(euro.rates, abs=1e-4)


@pytest.mark.slow(but_one_in=5)
@pytest.mark.parametrize("currency", ["EUR", "GBP", "USD", "China"])
@pytest.mark.parametrize("adjusted", [False, True])
def test_eiopas_vectors_give_its_rates_and_the_search_gives_its_alpha(books, currency, adjusted):
    options = {"currency": currency, "volatility_adjustment": adjusted}
    curve = read_smith_wilson(*books, **options)
    assert curve.zero_rate(YEARS, "annual") == pytest.approx(read_curve(books[1], **options).rates, abs=5e-6)
    searched = attrs.evolve(curve, convergence_speed=None).fitted_convergence_speed
    assert searched == pytest.approx(curve.convergence_speed, abs=1e-12)


def test_the_workbooks_in_the_wrong_place(books):
    with pytest.raises(ValueError, match="read_smith_wilson"):
        read_curve(books[0], currency="EUR")
    with pytest.raises(ValueError, match="vectors must be"):
        read_smith_wilson(*books[::-1], currency="EUR")
