"""Assumptions on the basis: what a table gives, and that every route gives the same."""

import pickle
import warnings

import attrs
import numpy as np
import openpyxl
import pytest

from contracts import (
    CashBalancePlan,
    ContributionGuarantee,
    Contributions,
    DeathBenefit,
    Fund,
    MaturityBenefit,
    Surrenderable,
    UnitLinkedGuarantee,
    VariableAnnuity,
    WithProfits,
)
from docs.examples.lifelib_books import savings_book, term_book
from framework import (
    Assumption,
    Basis,
    BoundsPricer,
    Cashflow,
    ClosedFormPricer,
    Contract,
    FirstOf,
    Policy,
    SimulationPricer,
    Stress,
    cashflow_table,
    load,
    plan_of,
    risk_table,
    save,
    sensitivity,
    simulate,
    solve,
    stress_table,
    value_book,
    write_report,
)
from framework.mortality import NoMortality
from markets import FlatCurve, GaussianHJM, Heston, HybridMarket, Lognormal
from tests.cases import hjm
from tests.payoff.savings import savings, stepping
from tests.recording.harness import BASIS, PRICER, assert_same_either_way, compiled_and_plain, taken_as

EXACT = ClosedFormPricer()
FREE_MONEY = Basis(market=hjm(0, 0, 0, 0), mortality=NoMortality())
LAPSES = Assumption(by="duration", values={0: 0.10, 1: 0.08, 5: 0.02})


def assuming(basis=FREE_MONEY, **assumptions):
    return attrs.evolve(basis, assumptions=assumptions)


def pays_x(self, period):
    period.pay("x", period.assumption("x"))


Reader = stepping(pays_x, term=1.0, sex="M", smoker=False, size=100.0)
BY_SEX = Assumption(by=("duration", "sex"), values={(0, "M"): 1, (5, "M"): 2, (0, "F"): 3, (3, "F"): 4})
RAGGED = Assumption(by=("age", "duration"), values={(40, 0): 1, (40, 1): 2, (45, 0): 3, (45, 2): None, (45, 3): 5})


@pytest.mark.parametrize(
    ("table", "terms", "expected"),
    [
        (60, {}, 60),
        (LAPSES, {"duration": 0.98}, 0.10),
        (LAPSES, {"duration": sum([1 / 12] * 12) - 2e-16}, 0.08),
        (LAPSES, {"duration": 4}, 0.08),
        (LAPSES, {"duration": 90}, 0.02),
        (LAPSES, {"duration": -2, "term": 4}, 0.18),
        (Assumption(by="time", values={0: 1, 1.5: 10}), {"term": 3, "duration": 7}, 12),
        (Assumption(by="term", values={0: 1, 2: 10}), {"term": 3}, 21),
        (Assumption(by="size", values={0: 1, 99.5: 2, 1e6: 3}), {}, 2),
        (Assumption(by="smoker", values={True: 1, False: 2}), {}, 2),
        (BY_SEX, {"duration": 4}, 1),
        (BY_SEX, {"duration": 4, "sex": "F"}, 4),
        (RAGGED, {"age": 44.9, "duration": 3}, 2),
        (RAGGED, {"age": 45, "duration": 1}, 3),
    ],
)
def test_a_numeric_key_holds_up_to_the_next(table, terms, expected):
    policy = Reader(**terms)
    for value in compiled_and_plain(lambda: value_book(PRICER, [policy], assuming(x=table)).total):
        assert value.value == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize(
    ("assumptions", "terms", "words"),
    [
        ({}, {}, "no assumption 'x'"),
        ({"x": RAGGED}, {"age": 39.5}, "no value for age=39.5, duration=0: its keys for age are numbers from 40"),
        ({"x": RAGGED}, {"age": 50, "duration": 2}, "no value for age=50, duration=2"),
        ({"x": BY_SEX}, {"sex": "m"}, "its keys for sex are 'M', 'F'"),
        ({"x": BY_SEX}, {"sex": None}, "sex=None"),
        ({"x": Assumption(by="smoker", values={False: 1})}, {"smoker": True}, "smoker=True"),
        ({"x": Assumption(by="region", values={"north": 1})}, {}, "no field of Mine and no kept column"),
    ],
)
@pytest.mark.parametrize("large", [True, False])
def test_what_is_missing_is_an_error_that_names_the_policy(assumptions, terms, words, large):
    def compares(self, period):  # A NaN would pass the test in silence.
        period.pay("x", 1.0 if period.assumption("x") > 100 else 0.0)

    kind = stepping(compares, term=1.0, sex="M", smoker=False)
    book = [Policy(contract=kind(), id="A"), Policy(contract=kind(**terms), id="B-7")]
    with taken_as(large=large), pytest.raises(ValueError, match=f"policy 'B-7': .*{words}"):
        value_book(PRICER, book, assuming(**assumptions))


@pytest.mark.parametrize(
    "terms",
    [
        {"by": (), "values": {0: 1}},
        {"by": "age", "values": {}},
        {"by": "age", "values": [1, 2]},
        {"by": "age", "values": {0: float("nan")}},
        {"by": "age", "values": {0: "5%"}},
        {"by": "age", "values": {(0, 1): 1}},
        {"by": ("age", "sex"), "values": {0: 1}},
        {"by": ("a", "b", "c"), "values": {(each,) * 3: 1 for each in range(300)}},
    ],
)
def test_a_bad_table_is_refused(terms):
    with pytest.raises(ValueError, match="Assumption"):
        Assumption(**terms)


def test_a_basis_takes_numbers_and_tables_alone():
    with pytest.raises(ValueError, match=r"assumptions\['lapse'\] must be a finite number or an Assumption"):
        assuming(lapse={0: 0.1})


def ordinary(self, period):
    account = self.account * period.growth()
    period.pay("expenses", period.assumption("expense") * period.length, in_advance=True)
    period.pay("deaths", np.maximum(account, 100), to=period.leave("death", period.assumption("q")))
    period.pay("lapses", account * (1 - period.assumption("penalty")), to=period.leave("lapse"))
    period.pay("bonus", period.assumption("bonus"))
    return {"account": account, "count": self.count + 1}


Ordinary = stepping(ordinary, account=100.0, code="0", count=0, per_year=4)
CODES = [str(each) for each in range(70)]
TABLES = assuming(
    BASIS,
    expense=Assumption(by=("region", "band"), values={("n", 0): 1, ("n", 50): 2, ("s", 0): 3}),
    q=Assumption(by=("age", "duration"), values={(a, d): a * (1 + d) / 1e4 for a in range(40, 70) for d in range(3)}),
    lapse=Assumption(by=("code", "duration"), values={(c, d): int(c) / (500 + 99 * d) for c in CODES for d in (0, 2)}),
    penalty=Assumption(by=("account", "time"), values={(0, 0): 0.1, (0, 1): 0.05, (90, 0): 0.02, (120, 0): 0}),
    bonus=Assumption(by="count", values={0: 0, 3: 1}),
)


def ordinary_book(size):
    return [
        Policy(
            contract=Ordinary(age=each.age, term=each.term, duration=each.duration, code=CODES[place % 70]),
            columns={"region": "ns"[place % 2], "band": 7.0 * place},
        )
        for place, each in enumerate(savings(size))
    ]


def test_look_ups_by_every_kind_of_key_are_compiled_and_split_no_program():
    assert_same_either_way(ordinary_book(12), TABLES)
    assert len(plan_of(PRICER, ordinary_book(140), TABLES).programs) == 1


def test_a_kept_column_picks_its_row_even_after_a_stress_brings_the_table():
    book = [Policy(contract=Reader(), columns={"band": band}) for band in (10, 60, 99.5)]
    table = Assumption(by="band", values={0: 1, 50: 10, 99: 100})
    assert value_book(EXACT, book, assuming(x=table)).values.tolist() == [1, 10, 100]
    stresses = {"new": lambda basis: assuming(basis, x=table), "up": Stress(assumptions={"x": 0.5})}
    changes = stress_table(EXACT, book, assuming(x=Assumption(by="band", values={0: 2})), stresses)
    assert (changes["new"].value, changes["up"].value) == pytest.approx((105, 3))


def test_a_column_may_not_contradict_the_field_of_its_name():
    with pytest.raises(ValueError, match="both a field and a kept column"):
        value_book(EXACT, [Policy(contract=Reader(), columns={"duration": 7})], assuming(x=LAPSES))


@attrs.frozen(kw_only=True)
class Expenses(Contract):
    age: float
    sex: str

    def cashflows(self, scenario):
        years = np.arange(1.0, 4)
        yield Cashflow(years, scenario.assumption("x", years, self) * scenario.fund(years))


def test_cashflows_read_assumptions_too():
    table = Assumption(by=("sex", "age"), values={("M", 40): 1, ("M", 42): 10, ("F", 40): 100})
    book = [Expenses(age=40 + place / 4, sex="MF"[place % 2]) for place in range(6)]
    assert value_book(EXACT, book, assuming(BASIS, x=table)).values == pytest.approx([21, 300, 21, 300, 30, 300])
    assert_same_either_way(book, assuming(BASIS, x=table))
    with taken_as(large=True):
        doubled = stress_table(PRICER, book, assuming(BASIS, x=table), {"up": Stress(assumptions={"x": 1})})["up"]
        assert doubled.value == pytest.approx(value_book(PRICER, book, assuming(BASIS, x=table)).total.value)
        with pytest.raises(ValueError, match=r"policy 6: .*no value for sex='M', age=31"):
            value_book(PRICER, [*book, Expenses(age=30, sex="M")], assuming(BASIS, x=table))
    assert simulate(assuming(x=5), [1], paths=3).assumption("x", [0, 1]).tolist() == [[5], [5]]


def test_stresses_slopes_and_solutions_equal_changes_by_hand():
    policy, basis = Reader(term=7), assuming(x=LAPSES, y=1)  # It pays 0.10 + 4 * 0.08 + 2 * 0.02.
    both = Stress(assumptions={"x": 0.5}) + Stress(assumptions={"x": lambda rates: rates + 0.01, "y": -1})
    assert both(basis).assumptions["x"].values == pytest.approx({0: 0.16, 1: 0.13, 5: 0.04})
    assert both(basis).assumptions["y"] == 0
    for field, slope, root in [("x", 7, 0.54 / 7), ("x.factor", 0.46, 1 / 0.46), ("x[1]", 4, 0.86 / 4)]:
        assert sensitivity(EXACT, policy, basis, f"assumptions.{field}").value == pytest.approx(slope)
        assert solve(EXACT, policy, basis, f"assumptions.{field}", target=1).value == pytest.approx(root)
    book = [Policy(contract=policy, count=3), Reader(term=2)]
    assert sensitivity(PRICER, book, assuming(x=0), "assumptions.x").value == pytest.approx(23)
    assert solve(PRICER, book, assuming(x=0), "assumptions.x", target=46).value == pytest.approx(2)
    with pytest.raises(ValueError, match="no assumption 'z'"):
        Stress(assumptions={"z": 0.1})(basis)


def test_assumptions_are_saved_and_reported(tmp_path):
    basis = assuming(x=BY_SEX, gap=RAGGED, expense=60)
    save([basis, Stress(assumptions={"x": 0.1})], tmp_path / "basis.json")
    assert load(tmp_path / "basis.json") == [basis, Stress(assumptions={"x": 0.1})]
    assert pickle.loads(pickle.dumps(basis)) == basis
    write_report(tmp_path / "a.xlsx", {"Book": value_book(EXACT, [Reader()], basis)}, pricer=EXACT, basis=basis)
    rows = set(openpyxl.load_workbook(tmp_path / "a.xlsx")["Assumptions"].values)
    assert {("expense", 60), ("x", "by duration, sex"), ("    3, F", 4), ("    45, 2", "none")} <= rows


def test_a_subclass_of_basis_keeps_assumptions_of_its_own():
    @attrs.frozen(kw_only=True)
    class Mine(Basis):
        assumptions: tuple = (1, 2)

    basis = Mine(market=BASIS.market, mortality=BASIS.mortality)
    with pytest.warns(UserWarning, match="assumptions of its own"):
        assert Stress(fund=0.1)(basis).assumptions == (1, 2)
        assert value_book(PRICER, savings(2), basis).total == value_book(PRICER, savings(2), BASIS).total


BUILT_INS = [
    UnitLinkedGuarantee(
        fund_value=100, maturity_guarantee=100, death_guarantee=90, fee=0.01, term=4, age=60, per_year=2
    ),
    VariableAnnuity(fund_value=100, guarantees=[MaturityBenefit(base=100)], fee=0.01, term=4, age=60),
    VariableAnnuity(
        fund_value=100, guarantees=[DeathBenefit(base=100)], term=4, age=60, lapse_function=lambda x: x / 9
    ),
    CashBalancePlan(balance=100, guaranteed_rate=0.03, rate_tenor=10, term=3.5, age=50),
    WithProfits(reserve=100, assets=110, guaranteed_rate=0.03, distribution_ratio=0.3, term=4, age=50),
    ContributionGuarantee(
        contributions=Contributions(amount=10), term=4, age=50, guaranteed_return=0.01, investment_fraction=0.9
    ),
]


@pytest.mark.parametrize("contract", BUILT_INS, ids=lambda each: type(each).__name__)
def test_built_ins_lapse_by_the_basis(contract):
    def value(contract, **assumptions):
        return value_book(PRICER, [contract], assuming(BASIS, **assumptions)).total.value

    by_the_basis = attrs.evolve(contract, lapse_rate=None, duration=5)
    steady = attrs.evolve(contract, lapse_rate=-np.log(0.98))
    assert value(by_the_basis, lapse=LAPSES) == pytest.approx(value(steady), rel=1e-12)
    if type(contract) is not VariableAnnuity or not contract.lapse_function:
        change = stress_table(PRICER, [by_the_basis], assuming(BASIS, lapse=LAPSES), {"up": Stress(lapses=0.5)})["up"]
        assert change.value == pytest.approx(value(by_the_basis, lapse=0.03) - value(steady), rel=1e-9)
        with pytest.warns(UserWarning, match="lapse_rate=None"):
            value(2 * Surrenderable(contract=contract, dates=[1]), lapse=LAPSES)
    book = [attrs.evolve(by_the_basis, duration=each, age=50 + each) for each in (0, 0.7, 3)]
    assert_same_either_way(book, assuming(BASIS, lapse=LAPSES))


def test_two_built_ins_agree_on_a_table_of_lapses():
    terms = {"fund_value": 100, "fee": 0.01, "term": 6, "age": 60, "per_year": 2, "duration": 0.5, "lapse_rate": None}
    as_cashflows = UnitLinkedGuarantee(maturity_guarantee=100, **terms)
    as_a_step = VariableAnnuity(guarantees=[MaturityBenefit(base=100)], **terms)
    basis = assuming(BASIS, lapse=LAPSES)
    assert EXACT.price(as_cashflows, basis).value == pytest.approx(EXACT.price(as_a_step, basis).value, rel=1e-12)
    with pytest.raises(ValueError, match="from 0 to 1"):
        EXACT.price(as_cashflows, assuming(BASIS, lapse=5))


def test_a_property_moves_on_with_the_clock():
    class ByPolicyYear(UnitLinkedGuarantee):
        policy_year = property(lambda self: self.duration // 1 + 1)
        stage = property(lambda self: "early" if self.duration < 1 else "later")

    book = [
        ByPolicyYear(fund_value=9, maturity_guarantee=9, term=4, age=60, duration=each, lapse_rate=None)
        for each in (0, 1)
    ]
    tables = [
        ("duration", {0: 0.2, 1: 0.1}),
        ("policy_year", {1: 0.2, 2: 0.1}),
        ("stage", {"early": 0.2, "later": 0.1}),
    ]
    bases = [assuming(BASIS, lapse=Assumption(by=by, values=values)) for by, values in tables]
    assert len({tuple(value_book(EXACT, book, basis).values) for basis in bases}) == 1
    assert_same_either_way(book, bases[1])


def test_slips_in_lapses_are_not_silent():
    with pytest.warns(UserWarning, match=r"add up to 4\.99932"):
        EXACT.price(Reader(term=1644 / 365.25, duration=182 / 365.25), assuming(x=LAPSES))
    with pytest.raises(ValueError, match="from 0 to 1"):
        PRICER.price(attrs.evolve(BUILT_INS[2], lapse_rate=None), assuming(BASIS, lapse=-0.1))


@pytest.mark.parametrize("pricer", [EXACT, PRICER])
def test_a_solution_is_found_near_a_limit_that_no_field_declares(pricer):
    policy = stepping(lambda self, period: period.pay("x", period.growth(), to=period.leave("lapse")), term=1.0)()
    assert solve(pricer, policy, assuming(lapse=0.1), "assumptions.lapse", target=0.01).value == pytest.approx(0.01)


def test_regular_premiums_buy_units_and_raise_the_base():
    class MoneyBack(Contract):
        def cashflows(self, scenario):
            units = 100 + (6 / scenario.fund(np.arange(4) / 2 + 0.25)).sum(axis=0)
            yield Cashflow(3.25, np.maximum(124 - units * scenario.fund(3.25), 0))
            yield Cashflow(np.arange(7) / 2 + 0.25, 0)

    terms = {"guarantees": [MaturityBenefit(base=100)], "term": 3.25, "age": 50, "per_year": 2}
    policy = VariableAnnuity(fund_value=100, premium=12, premium_years=2, **terms)
    basis = attrs.evolve(BASIS, mortality=NoMortality())
    values = value_book(PRICER, [policy, MoneyBack()], basis).values
    assert values[0] == pytest.approx(values[1], rel=1e-12)
    assert_same_either_way([attrs.evolve(policy, premium=each, term=2 + each / 7) for each in (0, 3, 5)])
    scenario = simulate(basis, [0.25, 0.5], paths=3)
    account = (100 + 6 / scenario.fund(0.25)) * scenario.fund(0.5)
    assert policy.track(scenario, np.array([0.5]))["account"][0] == pytest.approx(account)

    funds = {"a": Lognormal(volatility=0.1), "b": Lognormal(volatility=0.2)}
    market = HybridMarket(rates=GaussianHJM(curve=FlatCurve(rate=0.03), rate_volatility=0), funds=funds)
    scenario = simulate(attrs.evolve(basis, market=market), [1], paths=3)
    empty = VariableAnnuity(fund_value=(0, 0), funds=[Fund(mix="a"), Fund(mix="b")], premium=10, term=1, age=50)
    account = 5 * (scenario.fund(1, "a") + scenario.fund(1, "b"))
    assert empty.track(scenario, np.array([1.0]))["account"][0] == pytest.approx(account)


# Nothing random.


def term_assurance(self, period):
    period.pay("claims", 1000, to=period.leave("death"))
    if self.is_linked:
        period.pay("bonus", period.growth())


Term = stepping(term_assurance, is_linked=False)
HESTON = HybridMarket(
    rates=GaussianHJM(curve=FlatCurve(rate=0.03), rate_volatility=0.01),
    funds={
        "a": Heston(variance=0.04, long_run_variance=0.04, mean_reversion=1, variance_volatility=0.5, correlation=-0.5)
    },
)


@pytest.mark.parametrize("pricer", [EXACT, BoundsPricer(), PRICER, SimulationPricer(tolerance=1e-9), FirstOf(EXACT)])
@pytest.mark.parametrize(("size", "market"), [(1, BASIS.market), (130, BASIS.market), (2, HESTON)])
def test_sure_payments_take_one_path_whichever_pricer_is_asked(pricer, size, market):
    basis = attrs.evolve(BASIS, market=market)
    deaths = -np.diff(basis.mortality.survival(50, [0, 1, 2]))
    for value in value_book(pricer, [Term()] * size, basis).total, pricer.price(Term(), basis):
        assert "one path" in value.method
        assert value.confidence_interval() == (value.value, value.value)
    assert value.value == pytest.approx(1000 * deaths @ market.discount([1, 2]), rel=1e-14)


def test_a_sure_policy_is_exact_beside_random_ones_on_either_route():
    book = [Term(term=1 + place / 3, is_linked=bool(place % 2)) for place in range(6)]
    compiled, plain = compiled_and_plain(lambda: value_book(PRICER, book, BASIS))
    assert compiled.values == pytest.approx(plain.values, rel=1e-12)
    assert (compiled[0].standard_error, compiled[0].value) == (0, pytest.approx(EXACT.price(book[0], BASIS).value))
    assert compiled[1].standard_error > 0
    assert cashflow_table(PRICER, book, BASIS).total.value == pytest.approx(plain.total.value)
    for risks in compiled_and_plain(lambda: risk_table(PRICER, book[:1], BASIS, key_rates=[1])):
        assert risks.relative("duration") == pytest.approx(1, rel=1e-5)
        assert risks["duration"].standard_error == 0


def test_a_step_that_reads_the_deflator_is_random():
    kind = stepping(lambda self, period: period.pay("x", np.maximum(period.scenario.deflator(period.end), 0.95)))
    assert all(each.standard_error for each in compiled_and_plain(lambda: value_book(PRICER, [kind()], BASIS).total))


class Digital(Contract):
    def cashflows(self, scenario):
        yield Cashflow(2, np.where(scenario.fund(2) > 1, 1.0, 0.0))


def test_certain_prices_take_one_path_but_a_rare_jump_does_not():
    certain = Basis(market=hjm(0.03, 0, 0, 0))
    for pricer in (EXACT, PRICER):
        value = pricer.price(Digital(), certain)
        assert (value.value, value.standard_error or 0) == (pytest.approx(np.exp(-0.06)), 0)

    class Jumpy(GaussianHJM):
        drivers = 1

        def simulate(self, times, normals):
            prices = GaussianHJM(curve=self.curve, rate_volatility=0, fund_volatility=0).simulate(times, normals[:, :0])
            return lambda name, *dates: prices(name, *dates) * np.where(normals[0, 0] > 2, name != "fund", 1)

    with warnings.catch_warnings(action="ignore"):
        jumpy = Basis(market=Jumpy(curve=FlatCurve(rate=0.03), rate_volatility=0, fund_volatility=0))
        assert PRICER.price(Digital(), jumpy).value < 0.99 * np.exp(-0.06)


@pytest.mark.slow
def test_lifelibs_books():
    pytest.importorskip("lifelib")
    parts = value_book(SimulationPricer(), *term_book()).total.parts
    expected = {
        "premiums": -3444084588.30,
        "claims": 2896704750.30,
        "expenses": 241121193.05,
        "commission": 91112512.89,
    }
    assert parts == pytest.approx(expected, abs=0.005, rel=0)
    total = value_book(EXACT, *savings_book()).total
    assert (total.value, total.parts["premiums"]) == pytest.approx((-51184096016.25, -308153080514.34), abs=0.01, rel=0)
