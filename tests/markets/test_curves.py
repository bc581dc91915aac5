import numpy as np
import pytest
import QuantLib as ql

from markets import FlatCurve, ZeroCurve, bootstrap_curve


def test_negative_rates_are_not_floored():
    assert FlatCurve(rate=-0.005).discount(10) == pytest.approx(1.051271, abs=5e-7)


def test_before_the_first_pillar_and_after_the_last():
    terms = {"times": [0.5, 1, 2], "rates": [0.01, 0.02, 0.03]}
    assert ZeroCurve(**terms).discount([0.25, 100]) == pytest.approx(np.exp([-0.0025, -0.06 - 98 * 0.04]))
    assert ZeroCurve(**terms, extrapolation="flat_zero").zero_rate(100) == pytest.approx(0.03)
    strict = ZeroCurve(**terms, extrapolation="none")
    assert strict.discount([0, 0.5, 1, 2]) == pytest.approx(np.exp([0, -0.005, -0.02, -0.06]))
    for outside in (0.25, 100):
        with pytest.raises(ValueError, match="extrapolation='none'"):
            strict.discount(outside)


@pytest.mark.parametrize(
    ("compounding", "rule"),
    [
        ("continuous", (ql.Continuous, ql.Annual)),
        ("simple", (ql.Simple, ql.Annual)),
        ("annual", (ql.Compounded, ql.Annual)),
        ("semiannual", (ql.Compounded, ql.Semiannual)),
        ("monthly", (ql.Compounded, ql.Monthly)),
    ],
)
def test_compounding_agrees_with_quantlib(compounding, rule):
    curve = ZeroCurve(times=[7], rates=[0.05], compounding=compounding)
    assert curve.discount(7) == pytest.approx(ql.InterestRate(0.05, ql.Actual360(), *rule).discountFactor(7))
    assert curve.zero_rate(7, compounding) == pytest.approx(0.05)


@pytest.mark.parametrize(("day_count", "accrual"), [("30/360", 1), ("actual/360", 365 / 360)])
def test_a_bootstrapped_curve_reprices_its_swaps(day_count, accrual):
    quotes = {0.25: -0.005, 1.25: 0.0, 5: 0.02, 30: 0.03, 100: 0.025}
    curve = bootstrap_curve(
        times=list(quotes), rates=list(quotes.values()), compounding="semiannual", day_count=day_count
    )
    for maturity, rate in quotes.items():
        dates = np.append(0, np.arange(maturity, 0, -0.5)[::-1])
        coupons = rate * accrual * np.diff(dates) @ curve.discount(dates[1:])
        assert coupons + curve.discount(maturity) == pytest.approx(1, abs=1e-10)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"times": [2, 1]}, "times"),
        ({"rates": [0.01]}, "rates"),
        ({"rates": [2, 3]}, "rates"),
        ({"compounding": "continuous"}, "compounding"),
        ({"times": [30, 31], "rates": [0.01, 0.5]}, "rates must be par rates"),
    ],
)
def test_bad_par_rates(changes, message):
    with pytest.raises(ValueError, match=message):
        bootstrap_curve(**{"times": [1, 2], "rates": [0.01, 0.02], "compounding": "annual"} | changes)
