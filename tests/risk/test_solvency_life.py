"""Mass lapse, expenses and catastrophe, each against a revaluation by hand."""

import attrs
import numpy as np
import pytest

from contracts import BondHolding, LifeAnnuity, UnitLinkedGuarantee
from framework import (
    Assumption,
    Basis,
    Cashflow,
    Contract,
    PeriodicContract,
    Policy,
    SolvencyII,
    Stress,
    Unsupported,
    register_formula,
    risk_table,
    stress_table,
    value_book,
)
from framework._engine.step_batches import Plain, step_batches
from framework.mortality import LifeTable, cmi92
from markets import GaussianHJM
from tests.cases import EXACT, LEE_CARTER, hjm
from tests.recording.harness import PRICER, taken_as

TABLE = cmi92("PMA92")
BASIS = Basis(market=hjm(), mortality=TABLE)
STRESSES = SolvencyII(whole_life_module=True).stresses(BASIS)


@attrs.frozen(kw_only=True)
class Savings(PeriodicContract):
    account: float = 100.0
    fee: float = 0.03
    cover: float = 300.0
    expense: float = 1.0
    inflation: float = 0.0

    def step(self, period):
        period.pay("expenses", self.expense * (1 + self.inflation) ** period.start * period.length, in_advance=True)
        account = self.account * period.growth() * (1 - self.fee * period.length)
        period.pay("deaths", np.maximum(account, self.cover), to=period.leave("death"))
        if period.is_last:
            period.pay("maturities", account)
        return {"account": account}

    def surrender_value(self, scenario, t):
        tracked = self.track(scenario, t)
        return tracked["account"] * tracked["in force"]


@attrs.frozen(kw_only=True)
class OwnRate(PeriodicContract):
    rate: float = 0.01

    def step(self, period):
        period.pay("deaths", 1000 * period.growth(), to=period.leave("death", self.rate))


@attrs.frozen(kw_only=True)
class Cover(Contract):
    life: str | None = None
    alive_at: float | None = None

    def cashflows(self, scenario):
        yield Cashflow(3, 1000 * (1 - scenario.survival(60, 3, life=self.life, alive_at=self.alive_at)))


@attrs.frozen(kw_only=True)
class Costs(Contract):
    label: str = "expenses"

    def cashflows(self, scenario):
        yield Cashflow([0, 2.5], [10, 20], self.label)
        yield Cashflow(1, 100, "benefits")


@pytest.fixture(params=[True, False], ids=["compiled", "plain"])
def route(request, monkeypatch):
    """Take steps by one route, and fail if one that should be compiled is not."""

    def all_compiled(*arguments):
        batches = list(step_batches(*arguments))
        assert not any(isinstance(batch, Plain) for batch in batches), batches
        return batches

    monkeypatch.setattr("framework._engine.planning.step_batches", all_compiled)
    with taken_as(large=request.param):
        yield


def change(name, book, basis=BASIS, pricer=EXACT):
    return stress_table(pricer, book, basis, {name: STRESSES[name]})[name].value


def values(book, basis=BASIS, pricer=PRICER):
    return value_book(pricer, book, basis).values


def with_catastrophe(table, age):
    rates = np.array(table.rates)
    rates[age - table.first_age] += 0.0015
    return LifeTable(rates=rates, first_age=table.first_age)


def test_mass_lapse_takes_its_share_of_each_policy_that_it_makes_dearer(route):
    cheap, dear = Savings(age=40, term=5), Savings(age=40, term=5, fee=0.0)
    contracts = [cheap, cheap, cheap, dear, 2 * cheap]
    kinds = ["single", "group", "locked", "single", "single"]
    book = [Policy(contract=each, count=3, columns={"kind": kind}) for each, kind in zip(contracts, kinds, strict=True)]
    shares = Assumption(by="kind", values={"single": 0.4, "group": 0.7, "locked": 0})
    provision = values([cheap, dear])
    assert provision[0] < 100 < provision[1]
    found = change("mass lapse", book, attrs.evolve(BASIS, assumptions={"mass lapse": shares}), PRICER)
    assert found == pytest.approx(3 * (0.4 + 0.7 + 0.8) * (100 - provision[0]))


def test_mass_lapse_loses_future_fees_and_passes_annuities_and_assets_by():
    linked = UnitLinkedGuarantee(fund_value=100, maturity_guarantee=50, fee=0.02, term=10, age=50)
    book = [linked, -LifeAnnuity(income=5, age=70), -BondHolding(face=100, term=3)]
    assert change("mass lapse", book) == pytest.approx(-0.4 * EXACT.price(linked, BASIS).value)


def test_a_surrender_value_may_be_a_field_and_is_nothing_before_a_policy_begins():
    @attrs.frozen(kw_only=True)
    class Premiums(PeriodicContract):
        surrender_value: float = 7.0

        def step(self, period):
            period.pay("premiums", -10, in_advance=True)

    book = [Premiums(age=40, term=3), Premiums(age=40, term=3, duration=-1)]
    assert change("mass lapse", book) == pytest.approx(0.4 * (7 - values(book, pricer=EXACT).sum()))


def test_mass_lapse_refuses_by_name():
    deferred = LifeAnnuity(income=5, age=50, retirement_age=65)
    with pytest.raises(Unsupported, match=r"(?s)'A-1': Costs has no surrender value.*LifeAnnuity has no surrender"):
        change("mass lapse", [Policy(contract=Costs(), id="A-1"), deferred])
    with pytest.raises(Unsupported, match="some of its legs can be surrendered"):
        change("mass lapse", Savings(age=40, term=2) + LifeAnnuity(income=5, age=70), pricer=PRICER)
    with pytest.raises(ValueError, match=r"'mass lapse' must be 0\.4"):
        change("mass lapse", Costs(), attrs.evolve(BASIS, assumptions={"mass lapse": 40}))
    assert change("mass lapse", -Costs(), attrs.evolve(BASIS, assumptions={"mass lapse": 0})) == 0


def test_a_misspelt_share_of_mass_lapse_gets_a_warning():
    with pytest.warns(UserWarning, match=r"and not from \['mass_lapse'\]"):
        change("mass lapse", LifeAnnuity(income=5, age=70), attrs.evolve(BASIS, assumptions={"mass_lapse": 0.7}))


def test_the_expenses_of_a_step_rise(route):
    book = [Savings(age=40, term=term, per_year=4) for term in (5, 2.6)]
    dearer = [attrs.evolve(each, expense=1.1, inflation=0.01) for each in book]
    assert change("expenses", book, pricer=PRICER) == pytest.approx(sum(values(dearer) - values(book)))


def test_the_expenses_of_cash_flows_rise_even_behind_a_formula():
    class ByFormula(Costs):
        pass

    register_formula(ByFormula, GaussianHJM)(lambda contracts, basis: values([Costs()] * len(contracts), basis, EXACT))
    by_hand = 1 + 20 * (1.1 * 1.01**2.5 - 1) * np.exp(-0.1)
    assert change("expenses", Costs()) == pytest.approx(by_hand)
    assert change("expenses", [ByFormula(), 2 * Costs(), LifeAnnuity(income=5, age=70)]) == pytest.approx(3 * by_hand)


@pytest.mark.parametrize("label", ["expense", "Expenses", "claim expenses"])
def test_a_label_that_nearly_says_expenses_gets_a_warning(label):
    with pytest.warns(UserWarning, match=f"misses \\['{label}'\\]"):
        assert change("expenses", Costs(label=label)) == 0


def test_the_stresses_can_be_split_by_policy():
    book = [Policy(contract=Savings(age=40, term=3, fee=fee), id=str(fee), count=2) for fee in (0.03, 0.06)]
    stresses = {name: STRESSES[name] for name in ("mass lapse", "expenses", "catastrophe")}
    tables = risk_table(PRICER, book, BASIS, key_rates=[], stresses=stresses, by="id")
    for policy in book:
        for name, alone in stress_table(PRICER, [policy], BASIS, stresses).items():
            assert tables[policy.id][name].value == pytest.approx(alone.value)
            assert tables[policy.id][name].standard_error == pytest.approx(alone.standard_error, abs=1e-8)


def test_a_stress_on_payments_stands_alone():
    with pytest.raises(ValueError, match="cannot be added"):
        Stress(fund=-0.1) + STRESSES["expenses"]
    with pytest.raises(ValueError, match="give it to stress_table"):
        STRESSES["expenses"](BASIS)


def test_catastrophe_reaches_the_deaths_of_a_step(route):
    book, by_hand = [Savings(age=60, term=3, per_year=4)], attrs.evolve(BASIS, mortality=with_catastrophe(TABLE, 60))
    assert change("catastrophe", book, pricer=PRICER) == pytest.approx(sum(values(book, by_hand) - values(book)))


@pytest.mark.parametrize(("term", "per_year"), [(3, 1), (2.5, 1), (1.1, 4), (0.5, 12)])
def test_catastrophe_reaches_a_steps_own_rate_for_twelve_months(route, term, per_year):
    @attrs.frozen(kw_only=True)
    class ByHand(Contract):
        def cashflows(self, scenario):
            dates = np.append(0, term - np.arange(np.ceil(term * per_year))[::-1] / per_year)
            alive = (1 - 0.0115) ** np.minimum(dates, 1) * 0.99 ** np.maximum(dates - 1, 0)
            further = np.diff(0.99**dates - alive)[:, None]
            yield Cashflow(dates[1:], 1000 * further * scenario.fund(dates[1:]) / scenario.fund(dates[:-1]))

    found = change("catastrophe", [OwnRate(age=60, term=term, per_year=per_year)], pricer=PRICER)
    assert found == pytest.approx(values([ByHand()])[0])


def test_catastrophe_reaches_every_table_but_only_where_it_costs():
    own = cmi92("IFL92")
    book = [Cover(), Cover(life="spouse"), Policy(contract=Cover(), mortality=own), LifeAnnuity(income=5, age=60)]

    def cost(table):
        return 1000 * np.exp(-0.12) * (table.survival(60, 3) - with_catastrophe(table, 60).survival(60, 3))

    basis = attrs.evolve(BASIS, lives={"spouse": own})
    assert change("catastrophe", book, basis) == pytest.approx(cost(TABLE) + 2 * cost(own))


def test_catastrophe_reaches_each_path_of_stochastic_mortality(route):
    basis = Basis(market=hjm(rate_volatility=0), mortality=LEE_CARTER)
    for cover in (Cover(), Cover(alive_at=0)):
        survivors = 1000 * np.exp(-0.12) - values([cover], basis)[0]
        expected = survivors * 0.0015 / LEE_CARTER.survival(60, 1)
        assert change("catastrophe", [cover], basis, PRICER) == pytest.approx(expected)
    assert change("catastrophe", [Cover(alive_at=1)], basis, PRICER) == 0

    @attrs.frozen(kw_only=True)
    class Stepped(PeriodicContract):
        def step(self, period):
            period.leave("death")
            if period.is_last:
                period.pay("premiums", -1000)

    book = [Stepped(age=60, term=3)]
    expected = -values(book, basis)[0] * 0.0015 / LEE_CARTER.survival(60, 1)
    assert change("catastrophe", book, basis, PRICER) == pytest.approx(expected)
