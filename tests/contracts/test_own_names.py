"""A subclass that uses, for its own ends, a name that its product gained later is worth what the product is."""

import attrs
import pytest

import contracts as c
from framework import Basis, Cashflow, Contract, SimulationPricer, risk_table
from markets import FlatCurve, GaussianHJM
from tests.cases import BRENNAN_XIA, MAKEHAM

pytestmark = pytest.mark.filterwarnings("ignore:.*of its own")

BASIS = Basis(market=BRENNAN_XIA, mortality=MAKEHAM)
PRICER = SimulationPricer(paths=128, replicates=4, control_variates=False)
ANNUITY = c.LifeAnnuity, {"income": 100, "age": 90, "indexed": True}
OPTION = c.GuaranteedAnnuityOption, {"fund_value": 100, "annuity_rate": 0.11, "age": 60, "retirement_age": 65}
CONVERSION = c.GuaranteedRateConversion, {"age": 64, "retirement_age": 65, "wealth": 100, "guaranteed_rate": 0.06}
UNIT_LINKED = c.UnitLinkedGuarantee, {"fund_value": 100, "maturity_guarantee": 100, "fee": 0.01, "term": 5, "age": 60}
AMBITION = c.DefinedAmbitionPension, {"income": 1, "age": 110, "per_year": 1}
INVESTMENT = c.InvestmentPension, {"capital": 100, "age": 110, "per_year": 1, "assumed_rate": 0.02, "fund_weight": 0.5}
NAMES = [
    (ANNUITY, "index_cap", 0.001),
    (ANNUITY, "index_floor", 0.1),
    (ANNUITY, "spouse_age", 85.0),
    (ANNUITY, "spouse_share", 0.5),
    (ANNUITY, "payment_schedule", "monthly"),
    (OPTION, "payment_schedule", "monthly"),
    (OPTION, "spouse_age", 57.0),
    (CONVERSION, "compounding", "annual"),
    (AMBITION, "funding_ratios", (0.9,)),
    (INVESTMENT, "nominal_rate_share", 1.0),
]
FORMS = {
    "field": lambda name, value: {"__annotations__": {name: object}, name: value},
    "property": lambda name, value: {name: property(lambda self: value)},
    "constant": lambda name, value: {name: value},
}


def subclass(product, body):
    return attrs.frozen(kw_only=True)(type("Mine", (product,), body))


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("case", "name", "value"), NAMES)
def test_an_own_name_is_kept_and_moves_no_value(case, name, value, form):
    product, terms = case
    mine = attrs.evolve(subclass(product, FORMS[form](name, value))(**terms))
    assert getattr(mine, name) == value
    assert PRICER.price(mine, BASIS).value == pytest.approx(PRICER.price(product(**terms), BASIS).value, rel=1e-12)


@pytest.mark.parametrize(("case", "name"), [(ANNUITY, "_indexation"), (OPTION, "_gain"), (UNIT_LINKED, "_fees")])
def test_an_own_helper_is_not_called(case, name):
    product, terms = case
    mine = subclass(product, {name: lambda self: 2.0})(**terms)
    assert PRICER.price(mine, BASIS).value == pytest.approx(PRICER.price(product(**terms), BASIS).value, rel=1e-12)


def test_the_user_is_told_that_the_built_in_term_is_left_out():
    class Mine(c.LifeAnnuity):
        index_cap = 0.02

    with pytest.warns(UserWarning, match="index_cap of its own"):
        PRICER.price(Mine(**ANNUITY[1]), BASIS)


def test_swapped_arguments_of_a_cash_flow_are_named():
    class Swapped(Contract):
        def cashflows(self, scenario):
            yield Cashflow(100 * scenario.survival(60, [1, 2]), [1, 2])

    with pytest.raises(ValueError, match="probably swapped"):
        PRICER.price(Swapped(), BASIS)


def test_a_market_may_keep_its_own_list_of_funds():
    class Mine(GaussianHJM):
        fund_names = ("shares", "offices")

    terms = {"curve": FlatCurve(rate=0.03), "rate_volatility": 0.01, "mean_reversion": 0.1, "fund_volatility": 0.2}
    book = [UNIT_LINKED[0](**UNIT_LINKED[1])]
    mine, plain = (
        risk_table(PRICER, book, Basis(market=kind(**terms), mortality=MAKEHAM)) for kind in (Mine, GaussianHJM)
    )
    assert str(mine) == str(plain)
