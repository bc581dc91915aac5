"""Closed forms derived from payoffs, beside QuantLib's."""

import attrs
import numpy as np
import pytest
import QuantLib as ql

from contracts import UnitLinkedGuarantee
from framework import (
    Basis,
    BoundsPricer,
    Cashflow,
    ClosedFormPricer,
    Contract,
    FirstOf,
    GeometricBoundsPricer,
    Unsupported,
    parameter,
    register_formula,
    solve,
)
from framework.mortality import NoMortality
from markets import GaussianHJM, Vasicek
from tests import oracle
from tests.cases import (
    BALLOTTA,
    BLACK_SCHOLES,
    DERIVED,
    EXACT,
    OPTION,
    PLAIN,
    TWO_FACTORS,
    VASICEK,
    Pays,
    assert_agrees,
    hjm,
)
from tests.oracle import needs_bond_options

BASIS = Basis(market=hjm(correlation=-0.4), mortality=NoMortality())
YEARS = np.arange(1.0, 6)


def receiver(strike, expiry=15, years=40):
    coupons = strike + (np.arange(1, years + 1) == years)
    return Pays(expiry, lambda s: np.maximum(coupons @ s.bond(expiry, expiry + np.arange(1, years + 1)) - 1, 0))


@needs_bond_options
@pytest.mark.parametrize("strike", [0.5, 0.75, 0.9])
def test_bond_options(strike):
    call = Pays(5, lambda s: np.maximum(s.bond(5, 12) - strike, 0))
    curve = oracle.flat_curve(0.04)
    models = {
        BASIS.market: ql.HullWhite(curve, 0.15, 0.01),
        VASICEK: ql.Vasicek(0.04, 0.15, 0.05, 0.015),
        TWO_FACTORS: ql.G2(curve, 0.03, 0.008, 0.4, 0.011, -0.5),
    }
    for market, model in models.items():
        expected = model.discountBondOption(ql.Option.Call, strike, 5, 12)
        assert EXACT.price(call, Basis(market=market)).value == pytest.approx(expected, abs=1e-13)


@pytest.mark.parametrize("strike", [0.02, 0.04, 0.06])
def test_swaptions(strike):
    expected = oracle.jamshidian_receiver(0.04, 0.15, 0.01, 15, 40, strike)
    assert EXACT.price(receiver(strike), BASIS).value == pytest.approx(expected, abs=1e-8)  # QuantLib's accuracy.


@pytest.mark.parametrize("correlation", [-1, -0.4, 0, 0.7, 1])
def test_equity_options_under_hull_white(correlation):
    option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, 140), ql.EuropeanExercise(oracle.after(20)))
    model = ql.HullWhite(oracle.flat_curve(0.04), 0.15, 0.01)
    option.setPricingEngine(ql.AnalyticBSMHullWhiteEngine(correlation, oracle.black_scholes(0.04, 0.2), model))
    put = Pays(20, lambda s: np.maximum(140 - 100 * s.fund(20), 0))
    assert EXACT.price(put, Basis(market=hjm(correlation=correlation))).value == pytest.approx(option.NPV(), rel=1e-10)


@pytest.mark.parametrize("speed", [0, 1e-12, 1e-7])
def test_small_mean_reversion_loses_no_digits(speed):
    market = Vasicek(short_rate=0.05, long_run_mean=0.03, rate_volatility=0.01, mean_reversion=speed)
    assert market.discount(10) == pytest.approx(0.616724, abs=5e-7)
    assert EXACT.price(receiver(0.04), Basis(market=hjm(mean_reversion=speed))).value == pytest.approx(
        0.154318, abs=1e-6
    )


def test_the_swaption_at_the_money():
    value = EXACT.price(receiver(np.expm1(0.04)), Basis(market=hjm(mean_reversion=0.03))).value
    assert value == pytest.approx(0.09246919, abs=5e-9)


@pytest.mark.parametrize(
    ("field", "limit", "beside"),
    [
        ("rate", 0, 1e-9),
        ("rate_volatility", 0, 1e-9),
        ("fund_volatility", 0, 1e-9),
        ("correlation", 1, 1 - 1e-9),
        ("correlation", -1, 1e-9 - 1),
    ],
)
def test_limits_are_continuous(field, limit, beside):
    at, near = (attrs.evolve(BALLOTTA, market=hjm(**{field: value})) for value in (limit, beside))
    for pricer in (EXACT, DERIVED):
        assert pricer.price(OPTION, at).value == pytest.approx(pricer.price(OPTION, near).value, rel=1e-5)
    assert_agrees(PLAIN.price(OPTION, at), EXACT.price(OPTION, near))


def rolled_up(s):
    account = 0
    for t in range(5):
        account += 1
        account *= s.fund(t + 1) / s.fund(t)
    return account


FOLLOWED = {
    "a loop": rolled_up,
    "a geometric mean": lambda s: np.maximum(s.fund(YEARS).prod(axis=0) ** 0.2 - 1, 0),
    "logs": lambda s: np.minimum(np.exp(np.log(s.fund(YEARS)).mean(axis=0)), 1.2),
    "a collar": lambda s: np.clip(s.fund(5), 0.9, 1.4),
    "an exchange": lambda s: np.maximum(s.fund(5), s.cash(5)),
    "a straddle": lambda s: abs(s.fund(5) - 1.2),
    "two roots": lambda s: np.maximum(3 * s.fund(5) - s.fund(5) ** 2 - 2, 0),
    "three roots": lambda s: np.maximum((s.fund(5) - 0.7) * (s.fund(5) - 1.2) * (s.fund(5) - 2), 0),
    "a caplet": lambda s: np.maximum(np.exp(s.spot_rate(4, 1)) - 1.04, 0),
    "a square": lambda s: (s.fund(2) - s.fund(5)) ** 2,
    "differences": lambda s: np.diff(np.cumsum(s.fund(YEARS), axis=0)[::-1], axis=0)[[0, 2]].sum(axis=0),
    "a fixed choice": lambda s: np.where(YEARS[:, None] > 2, s.fund(YEARS), 2.0).sum(axis=0),
    "np.array": lambda s: np.array([s.fund(1), s.fund(5)]).sum(axis=0),
}


@pytest.mark.parametrize("name", FOLLOWED)
def test_a_users_payoff_gets_its_closed_form(name):
    contract = Pays(5, FOLLOWED[name])
    exact = EXACT.price(contract, BASIS)
    assert exact.lower == exact.value == exact.upper
    assert_agrees(PLAIN.price(contract, BASIS), exact)


NOT_FOLLOWED = {
    "np.where": lambda s: np.where(s.fund(5) > 1, 1.0, 0.0),
    "if": lambda s: s.fund(5) if s.fund(5) > 1 else 0,
    "truth": lambda s: 1 if s.fund(5) else 0,
    "max": lambda s: max(s.fund(5), 1),
    "float": lambda s: float(s.fund(5)[0]),
    "a mean over paths": lambda s: s.fund(5).mean(),
    "np.sin": lambda s: np.sin(s.fund(5)),
    "a root of a sum": lambda s: np.sqrt(s.fund(1) + s.fund(5)),
    "a running maximum": lambda s: s.fund(YEARS).max(axis=0),
    "a rate": lambda s: s.spot_rate(5, 1),
}


@pytest.mark.parametrize("name", NOT_FOLLOWED)
@pytest.mark.parametrize("pricer", [EXACT, BoundsPricer(), GeometricBoundsPricer()])
def test_what_the_algebra_cannot_follow_is_unsupported(name, pricer):
    with pytest.raises(Unsupported, match=r"cannot value Pays: it .* Use SimulationPricer"):
        pricer.price(Pays(5, NOT_FOLLOWED[name]), BASIS)


def test_first_of_falls_back_and_says_so():
    digital = FirstOf(EXACT, PLAIN).price(Pays(5, NOT_FOLLOWED["np.where"]), BLACK_SCHOLES)
    assert "simulation" in digital.method
    assert_agrees(
        digital, np.exp(-0.2) * ql.blackFormulaCashItmProbability(ql.Option.Call, 1, np.exp(0.2), 0.25 * 5**0.5)
    )
    assert "closed form" in FirstOf(EXACT, PLAIN).price(OPTION, BALLOTTA).method


def test_contracts_add_and_scale():
    bond, one = Pays(10, lambda s: 1.0), EXACT.price(OPTION, BALLOTTA).value
    combined = EXACT.price(sum([np.float64(2) * OPTION, -bond]) / 4, BALLOTTA)
    assert combined.parts == pytest.approx({"option": one / 2, "payment": -np.exp(-0.4) / 4})


def test_a_class_without_attrs_and_a_pricer_without_brackets():
    class Bare(Contract):
        amount: float = parameter(at_least=0)

        def cashflows(self, scenario):
            yield Cashflow(0, self.amount)

    for call in (lambda: Bare(amount=1), lambda: EXACT.price(Bare(), BASIS)):
        with pytest.raises(TypeError, match=r"@attrs\.frozen"):
            call()
    with pytest.raises(TypeError, match=r"such as ClosedFormPricer\(\)"):
        solve(ClosedFormPricer, OPTION, BALLOTTA, "contract.annuity_rate")


@pytest.mark.parametrize("pricer", [EXACT, BoundsPricer(), PLAIN])
def test_no_term_left_and_nothing_to_pay(pricer):
    due = UnitLinkedGuarantee(fund_value=90, maturity_guarantee=100, death_guarantee=100, fee=0.01, term=0, age=50)
    assert pricer.price(due, BASIS).value == pytest.approx(10)
    assert pricer.price(Pays([], lambda s: s.fund([])), BASIS).value == 0


def test_a_formula_does_not_serve_a_subclass_that_changes_the_payoff():
    class Coin(Contract):
        def amount(self):
            return 1.0

        def cashflows(self, scenario):
            yield Cashflow(0, self.amount())

    class Renamed(Coin):
        pass

    class Doubled(Coin):
        def amount(self):
            return 2.0

    register_formula(Coin, GaussianHJM)(lambda coins, basis: [7.0] * len(coins))
    assert [EXACT.price(kind(), BASIS).value for kind in (Coin, Renamed, Doubled)] == [7, 7, 2]
    assert (
        ClosedFormPricer(formulas=False).price(Coin(), BASIS).value
        == EXACT.price(Coin(), Basis(market=VASICEK)).value
        == 1
    )


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("pricer", [EXACT, PLAIN])
@pytest.mark.parametrize("amount", [lambda s: np.nan, lambda s: s.fund(1) / 0, lambda s: s.fund(1) * np.inf])
def test_no_nan_is_returned(pricer, amount):
    with pytest.raises(ValueError, match="not finite"):
        pricer.price(Pays(1, amount), BASIS)
