import attrs
import numpy as np
import pytest
import QuantLib as ql

from contracts import LifeAnnuity, UnitLinkedGuarantee
from framework import (
    Basis,
    BoundsPricer,
    Cashflow,
    Contract,
    NoSolution,
    SimulationPricer,
    parameter,
    sensitivity,
    solve,
)
from tests.cases import (
    BALLOTTA,
    BLACK_SCHOLES,
    EXACT,
    MAKEHAM,
    OPTION,
    PLAIN,
    TWO_FACTORS,
    AsianPut,
    MoneyBack,
    Pays,
    assert_agrees,
    hjm,
)

PUT = UnitLinkedGuarantee(fund_value=100, maturity_guarantee=120, term=5, age=40)
BLACK = ql.BlackCalculator(ql.PlainVanillaPayoff(ql.Option.Put, 120), 100 * np.exp(0.2), 0.25 * 5**0.5, np.exp(-0.2))


@pytest.mark.parametrize(
    ("field", "greek"),
    [
        ("contract.fund_value", BLACK.delta(100)),
        ("market.fund_volatility", BLACK.vega(5)),
        ("market.curve.rate", BLACK.rho(5)),
    ],
)
def test_greeks_agree_with_quantlibs(field, greek):
    assert sensitivity(EXACT, PUT, BLACK_SCHOLES, field).value == pytest.approx(greek, rel=1e-8)
    for pricer in (PLAIN, SimulationPricer(tolerance=0.05, control_variates=False)):
        estimate = sensitivity(pricer, PUT, BLACK_SCHOLES, field)
        assert_agrees(estimate, greek)
        assert estimate.standard_error < 0.01 * abs(greek)  # Only common random numbers give that.


def test_a_field_on_its_limit_is_moved_to_one_side():
    at, near = (attrs.evolve(BALLOTTA, market=hjm(correlation=x)) for x in (1, 0.999))
    quotient = (EXACT.price(OPTION, at).value - EXACT.price(OPTION, near).value) / 0.001
    assert sensitivity(EXACT, OPTION, at, "market.correlation").value == pytest.approx(quotient, rel=1e-3)


def test_bounds_are_carried_through_to_an_item_of_a_sequence():
    basis, field = attrs.evolve(BALLOTTA, market=TWO_FACTORS), "market.rate_volatility[1]"
    bounded = sensitivity(BoundsPricer(), OPTION, basis, field, step=1e-3)
    assert bounded.lower < bounded.value < bounded.upper
    assert_agrees(sensitivity(PLAIN, OPTION, basis, field, step=1e-3), bounded)


def test_implied_volatility():
    start, field = Basis(market=hjm(0.04, 0, 0, 0.9)), "market.fund_volatility"
    assert solve(EXACT, PUT, start, field, target=BLACK.value()).value == pytest.approx(0.25, abs=1e-11)
    assert_agrees(solve(PLAIN, PUT, start, field, target=BLACK.value()), 0.25)


def test_bounds_give_an_interval_for_a_users_plain_field():
    found = solve(BoundsPricer(), AsianPut(strike=80), BLACK_SCHOLES, "contract.strike", target=6.76040)
    assert found.lower < 100 < found.upper < found.lower + 0.05


@attrs.frozen
class Curve(Contract):
    shape: object
    x: float = parameter(typical=(0, 1), default=0.5)

    def cashflows(self, scenario):
        yield Cashflow(0, self.shape(self.x))


@pytest.mark.parametrize(
    ("shape", "root"),
    [
        (lambda x: np.exp(60 * x) - np.exp(42), 0.7),
        (lambda x: np.exp(-60 * x) - np.exp(-54), 0.9),
        (lambda x: max(x - 0.95, 0) - 1e-3, 0.951),
        (lambda x: np.cbrt(x - 0.3), 0.3),
        (lambda x: x + 4321, -4321),
        (lambda x: (x - 0.6) * (x + 3), 0.6),
    ],
)
def test_awkward_shapes(shape, root):
    assert solve(EXACT, Curve(shape), BLACK_SCHOLES, "contract.x").value == pytest.approx(root, rel=1e-9)


def test_no_solution_and_bad_fields():
    with pytest.raises(NoSolution, match="above that wherever tried"):
        solve(EXACT, OPTION, BALLOTTA, "contract.annuity_rate", target=-1)
    with pytest.raises(NoSolution, match=r"from 0\.2 to 0\.3"):
        solve(EXACT, OPTION, BALLOTTA, "contract.annuity_rate", target=10, bracket=(0.2, 0.3))
    with pytest.raises(ValueError, match=r"Did you mean 'market\.rate_volatility'"):
        sensitivity(EXACT, OPTION, BALLOTTA, "rate_volatility")
    with pytest.raises(ValueError, match="whole number"):
        solve(PLAIN, MoneyBack(premium=1, age=40, term=5), BALLOTTA, "contract.term")


ANNUITY = LifeAnnuity(income=1000, age=65, guarantee_period=5)
PENSIONERS = attrs.evolve(BALLOTTA, market=hjm(0.03, 0.01, 0.1))


@pytest.mark.slow
@pytest.mark.parametrize("pricer", [EXACT, BoundsPricer(), attrs.evolve(PLAIN, paths=256)])
def test_no_root_is_found_across_a_step(pricer):
    if pricer in (EXACT, BoundsPricer()):
        with pytest.raises(NoSolution, match=r"near 10 makes the value 15290: there it jumps from 15,2\d\d.* to 15,33"):
            solve(pricer, ANNUITY, PENSIONERS, "contract.guarantee_period", target=15_290)
    for shape in (lambda x: np.sign(x - 0.123), lambda x: x - 0.3 + 0.01 * (x > 0.295), lambda x: (x > 0.7) - 0.999):
        with pytest.raises(NoSolution, match="jumps from"):
            solve(pricer, Curve(shape), BLACK_SCHOLES, "contract.x")


def test_a_name_reaches_further_lives_and_through_mappings():
    basis = attrs.evolve(BLACK_SCHOLES, lives={"spouse": MAKEHAM.shifted(1)})
    widow = Pays(10, lambda s: s.survival(60, 10, life="spouse"))
    expected = np.exp(-0.4) * (MAKEHAM.survival(61.001, 10) - MAKEHAM.survival(60.999, 10)) / 0.002
    assert sensitivity(EXACT, widow, basis, "lives.spouse.years").value == pytest.approx(expected, rel=1e-6)

    @attrs.frozen
    class Basket(Contract):
        amounts: dict

        def cashflows(self, scenario):
            yield Cashflow(0, 2 * self.amounts["S&P 5.0"] + 3 * self.amounts["a", "b"])

    basket = Basket({"S&P 5.0": 1.0, ("a", "b"): 1.0})
    for name, slope in (("contract.amounts.S&P 5.0", 2), ("contract.amounts.a.b", 3)):
        assert sensitivity(EXACT, basket, basis, name).value == pytest.approx(slope)


def test_a_solved_fee_is_called_a_fee_and_shown_in_percent():
    cheap = attrs.evolve(PUT, maturity_guarantee=80)
    fee = solve(EXACT, cheap, PENSIONERS, "contract.fee")
    name, shown = str(fee).split()[:2]
    assert (name, float(shown.removesuffix("%"))) == ("fee", pytest.approx(100 * fee.value, rel=1e-3))
    amount = solve(EXACT, cheap, PENSIONERS, "contract.maturity_guarantee", target=5)
    assert str(amount).startswith("maturity guarantee") and "%" not in str(amount)
