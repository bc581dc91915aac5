"""Trails, pinned paths and the analysis of change."""

import attrs
import matplotlib.pyplot as plt
import numpy as np
import openpyxl
import pandas as pd
import pytest

from contracts import FundHolding, GuaranteedAnnuityOption, LifeAnnuity, Surrenderable, UnitLinkedGuarantee
from framework import (
    Cashflow,
    ClosedFormPricer,
    Contract,
    FirstOf,
    Policy,
    SimulationPricer,
    Stress,
    Unsupported,
    analysis_of_change,
    cashflow_table,
    explain,
    load,
    plan_of,
    project,
    risk_table,
    roll_forward,
    save,
    sensitivity,
    simulate,
    stress_table,
    time_value,
    value_book,
    write_report,
)
from framework.mortality import LeeCarter, cmi92
from markets import HybridMarket, Lognormal
from tests.cases import hjm
from tests.payoff.savings import Savings, savings, stepping
from tests.recording.harness import BASIS, compiled_and_plain, taken_as

FEW = SimulationPricer(paths=8, replicates=4)
PINNED = SimulationPricer(paths=256, dates=np.arange(41) / 4)
EXACT = ClosedFormPricer()
PUT = UnitLinkedGuarantee(fund_value=100, maturity_guarantee=100, fee=0.01, term=4, age=60)
SAVER = Savings(account=100, base=100, age=50, term=3, per_year=2)
RANDOM_LIVES = LeeCarter(
    levels=np.linspace(-6, -1, 60),
    responses=[1 / 60] * 60,
    first_age=45,
    index=0,
    drift=-1,
    volatility=3,
    calendar_year=2020,
)


def sure_step(self, period):
    period.pay("premiums", -10, in_advance=True)
    period.pay("claims", period.assumption("claim"), to=period.leave("death"))
    period.leave("lapse")


Sure = stepping(sure_step, term=5.0)
ASSUMING = attrs.evolve(BASIS, assumptions={"claim": 1000, "lapse": 0.05})
BOOK = [
    Policy(contract=SAVER, id="step", count=3),
    Policy(contract=attrs.evolve(PUT, term=40, lapse_rate=0.01), id="weighted", count=2),
    Policy(contract=Sure(), id="sure"),
    Policy(contract=attrs.evolve(SAVER, term=2.2), id="random lives", mortality=RANDOM_LIVES),
]


@pytest.mark.slow
@pytest.mark.parametrize("policy", [each.id for each in BOOK])
def test_the_trails_of_all_paths_average_to_the_reported_value(policy):
    with taken_as(large=policy == "step"):
        trails = [explain(FEW, BOOK, ASSUMING, policy=policy, path=path) for path in range(8)]
        assert np.mean([each.value for each in trails]) == pytest.approx(value_book(FEW, BOOK, ASSUMING)[policy].value)
    assert (len({each.weight for each in trails}) > 1) == (policy != "sure")


def test_so_do_those_of_a_choice_of_a_mixed_pricer_and_of_many_blocks():
    book, pricer = [PUT, Surrenderable(contract=PUT, dates=[1, 2])], FirstOf(EXACT, FEW)
    values = [explain(pricer, book, BASIS, policy=1, path=path).value for path in range(8)]
    assert np.mean(values) == pytest.approx(value_book(pricer, book, BASIS)[1].value)
    with pytest.raises(Unsupported, match="no paths to show"):
        explain(pricer, book, BASIS, policy=0, path=0)
    many = attrs.evolve(PINNED, paths=2048, replicates=2)
    scenario = simulate(BASIS, [4], pricer=many)
    assert explain(many, PUT, BASIS, path=1999).to_frame()["fund"].iloc[-1] == pytest.approx(scenario.fund(4)[1999])


def test_the_sheet_alone_gives_the_value(tmp_path):
    trails = {each: explain(FEW, BOOK, ASSUMING, policy=each, path=5) for each in ("step", "weighted")}
    write_report(tmp_path / "a.xlsx", trails, pricer=FEW, basis=ASSUMING)
    step, flows = (pd.read_excel(tmp_path / "a.xlsx", each, header=3, engine="openpyxl")[:-1] for each in trails)
    at_end = step["Death benefit"] + step["Surrender value"] + step["Maturity"]
    worth = step["Premiums"] * step["Deflator at start"] + at_end * step["Deflator"]
    assert (worth * step["Count"] * step["Weight"]).sum() == pytest.approx(trails["step"].value)
    accounts = (np.append(100, step["Account"][:-1]) + 5) * step["Growth"] * 0.995
    assert step["Account after fees"].tolist() == pytest.approx(accounts.tolist())
    assert step["In force"].tolist() == pytest.approx(
        (1 - (step["Leavers by death"] + step["Leavers by lapse"]).cumsum()).tolist()
    )
    worth = (flows["Maturity guarantee"] + flows["Fees"]) * flows["Deflator"] * flows["Count"] * flows["Weight"]
    assert worth.sum() == pytest.approx(trails["weighted"].value)
    assert {"Fund", "Account", "Survival"} <= set(flows)


def test_the_forward_path_is_that_of_the_intrinsic_value():
    for policy in BOOK:
        intrinsic = time_value(FEW, policy, ASSUMING)["intrinsic value"].value
        assert explain(EXACT, BOOK, ASSUMING, policy=policy.id).value == pytest.approx(intrinsic)
    assert explain(EXACT, Sure(), ASSUMING, path=3).to_frame()["assumed claim"].tolist() == [1000] * 5


@pytest.mark.parametrize(
    ("options", "words"),
    [({"policy": "Z"}, "0 have the id"), ({}, "among the 4"), ({"policy": 0, "path": 8}, "from 0 to 7")],
)
def test_a_wrong_policy_or_path_is_refused(options, words):
    with pytest.raises(ValueError, match=words):
        explain(FEW, BOOK, ASSUMING, **options)


class Low(Contract):
    def cashflows(self, scenario):
        yield Cashflow(1, scenario.lowest([0, 1], scenario.fund([0, 1]), [0.04]))


def test_on_pinned_paths_no_value_depends_on_the_neighbours():
    pricer = attrs.evolve(PINNED, paths=4096, replicates=2)
    option = GuaranteedAnnuityOption(fund_value=1, annuity_rate=0.1, age=56, retirement_age=65, per_year=12)
    book = [SAVER, PUT, option, Low(), Policy(contract=SAVER, mortality=RANDOM_LIVES), Sure()]
    alone = [value_book(pricer, [each], ASSUMING).total.value for each in book]
    for together in compiled_and_plain(lambda: value_book(pricer, book[::-1] * 2, ASSUMING)):
        assert together.values.tolist() == pytest.approx(alone[::-1] * 2, rel=1e-11)
    assert abs(alone[1] - EXACT.price(PUT, BASIS).value) < 4 * value_book(PINNED, [PUT], BASIS).total.standard_error


@pytest.mark.parametrize("large", [True, False])
def test_a_date_off_the_pinned_ones_is_refused(large):
    book = [SAVER, Policy(contract=attrs.evolve(SAVER, term=2.1), id="odd")]
    with taken_as(large=large), pytest.raises(ValueError, match=r"policy 'odd': it reads year 0\.1,"):
        value_book(PINNED, book, BASIS)
    value_book(attrs.evolve(PINNED, dates=plan_of(PINNED, book, BASIS).dates), book, BASIS)


def test_simulate_and_project_take_the_very_paths():
    book, dates = [SAVER, PUT], np.arange(9) / 2
    value = value_book(PINNED, book, BASIS).total.value
    scenario, payments = simulate(BASIS, dates, pricer=PINNED), project(book, BASIS, pricer=PINNED)["payments"]
    assert (payments.values * scenario.deflator(payments.times)).sum(axis=0).mean() == pytest.approx(value)
    assert project(PUT, BASIS, pricer=PINNED).scenario(77).fund(3).item() == pytest.approx(scenario.fund(3)[77])
    with pytest.raises(ValueError, match="with dates="):
        simulate(BASIS, dates, pricer=FEW)
    with pytest.warns(UserWarning, match="Without dates="):
        value_book(
            attrs.evolve(PINNED, dates=range(41)), BOOK[1:2], attrs.evolve(BASIS, market=hjm(0.03, 0.01, 0.1, 0.3))
        )


# From one year to the next.

OPENING = [
    Policy(contract=SAVER, id="A", count=10),
    Policy(contract=PUT, id="B", count=5, mortality=cmi92("IFL92")),
    Policy(contract=attrs.evolve(SAVER, term=0.5), id="matures"),
    Policy(contract=attrs.evolve(SAVER, term=2.5), id="lapses", count=2),
]
PRICER = SimulationPricer(paths=2048)
SURPRISES = ["experience", "assumptions", "markets", "new business"]


def test_a_year_that_goes_as_expected_leaves_nothing_unexplained():
    rows = analysis_of_change(PRICER, opening=(OPENING, BASIS), closing=roll_forward(OPENING, BASIS))
    assert [rows[name].value for name in SURPRISES] == pytest.approx([0] * 4, abs=1e-9)
    assert rows["passing of time"].value < -4 * rows["passing of time"].standard_error  # Options lose time value.

    sure = [Policy(contract=Sure(), id="A", count=7), Policy(contract=LifeAnnuity(income=1, age=70), id="B")]
    rows = analysis_of_change(EXACT, opening=(sure, ASSUMING), closing=roll_forward(sure, ASSUMING, 2), years=2)
    assert [rows[name].value for name in [*SURPRISES, "passing of time"]] == pytest.approx([0] * 5, abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("pricer", [PRICER, PINNED])
def test_each_step_equals_a_revaluation_by_hand(pricer):
    def value(policies, basis):
        return value_book(pricer, policies, basis).total

    rolled = expected, later = roll_forward(OPENING, BASIS)
    as_earned = earned, _ = roll_forward(OPENING, BASIS, returns=-0.1)
    paid_more = sum(as_earned.with_interest.values()) - sum(rolled.with_interest.values())
    actual = [attrs.evolve(earned[0], count=8), earned[1]]
    new_tables = [actual[0], attrs.evolve(actual[1], mortality=cmi92("IML92"))]
    closing = [Policy(contract=attrs.evolve(SAVER, term=1.5), id="new"), *new_tables[::-1]]
    closing_basis = attrs.evolve(BASIS, mortality=BASIS.mortality.scaled(3), market=hjm(0.02, 0.012, 0.1, 0.25))
    reassumed = attrs.evolve(closing_basis, market=later.market)
    rows = analysis_of_change(pricer, opening=(OPENING, BASIS), closing=(closing, closing_basis), returns=-0.1)

    opening = value(OPENING, BASIS)
    by_hand = {
        "opening": opening,
        "fund returns": value(earned, later) - value(expected, later),
        "experience": value(actual, later) - value(earned, later),
        "assumptions": value(new_tables, reassumed) - value(actual, later),
        "markets": value(new_tables, closing_basis) - value(new_tables, reassumed),
        "new business": value_book(pricer, closing, closing_basis)["new"],
        "closing": value(closing, closing_basis),
    }
    for name, row in by_hand.items():
        amount = row.value + paid_more * (name == "fund returns")
        assert (rows[name].value, rows[name].standard_error) == pytest.approx((amount, row.standard_error)), name
    assert rows["payments"].value == pytest.approx(-sum(as_earned.paid.values()))
    rolled_up = opening.value * np.exp(0.03) - sum(rolled.with_interest.values())
    assert rows["passing of time"].value == pytest.approx(value(expected, later).value - rolled_up)
    assert sum(row.value for row in rows.values()) == pytest.approx(2 * rows["closing"].value)
    bars = rows.plot().patches
    assert bars[-2].get_y() + bars[-2].get_height() == pytest.approx(rows["closing"].value)
    plt.close("all")


def test_claims_that_returns_cause_are_in_the_payments_and_the_fund_returns():
    maturing = [Policy(contract=attrs.evolve(PUT, term=1, fee=0), id="A")]
    rows = analysis_of_change(EXACT, opening=(maturing, BASIS), closing=([], BASIS), returns=-0.3)
    claim = 30 * BASIS.mortality.survival(60, 1)
    assert (rows["payments"].value, rows["fund returns"].value) == pytest.approx((-claim, claim))


def test_a_table_that_a_life_is_given_is_a_change_of_assumptions():
    basis = attrs.evolve(BASIS, lives={"spouse": cmi92("IFL92")})
    couple = [LifeAnnuity(income=100, age=70, spouse_age=68, spouse_share=0.6)]
    (policy,), later = roll_forward(couple, basis)
    closing = [attrs.evolve(policy, lives={"spouse": cmi92("IFL92").scaled(0.7)})]
    rows = analysis_of_change(EXACT, opening=(couple, basis), closing=(closing, later))
    effect = value_book(EXACT, closing, later).total - value_book(EXACT, [policy], later).total
    assert (rows["experience"].value, rows["assumptions"].value) == pytest.approx((0, effect.value))


def test_new_business_needs_only_the_closing_market():
    def with_funds(*names):
        funds = dict.fromkeys(names, Lognormal(volatility=0.2))
        return attrs.evolve(BASIS, market=HybridMarket(rates=hjm(0.03, 0.01, 0.1, 0.2), funds=funds))

    new = Policy(contract=FundHolding(value=7, fund="property"), id="new")
    closing = [new, *roll_forward(PUT, with_funds("equity")).policies]
    rows = analysis_of_change(
        EXACT, opening=([PUT], with_funds("equity")), closing=(closing, with_funds("equity", "property"))
    )
    assert (rows["new business"].value, rows["markets"].value) == pytest.approx((7, 0), abs=1e-9)


def test_results_of_two_years_subtract_though_the_first_has_no_ids():
    book = [PUT, attrs.evolve(PUT, term=1)]
    rolled = roll_forward(book, BASIS)
    before, after = value_book(EXACT, book, BASIS), value_book(EXACT, *rolled)
    differences = {"0": after[0].value - before[0].value, "1": -before[1].value}
    assert {name: row.value for name, row in (after - before).items()} == pytest.approx(differences)

    before, after = (risk_table(EXACT, *each, by="id", key_rates=[]) for each in ((book, BASIS), rolled))
    change, vega = after - before, "market.fund_volatility"
    assert {name: table["value"].value for name, table in change.items()} == pytest.approx(differences)
    assert change.to_frame()["value"].tolist() == pytest.approx(list(differences.values()))
    assert change.total[vega].value == pytest.approx(after.total[vega].value - before.total[vega].value)
    slope = sensitivity(EXACT, rolled.policies[0].contract, rolled.basis, vega)
    assert slope.value * rolled.policies[0].count == pytest.approx(after.total[vega].value, rel=1e-5)
    with pytest.raises(ValueError, match="by the same columns"):
        after - risk_table(EXACT, book, BASIS, by="product", key_rates=[])


def test_a_movement_is_saved_and_results_with_workings_are_refused(tmp_path):
    rows = analysis_of_change(EXACT, opening=([PUT], BASIS), closing=roll_forward(PUT, BASIS))
    save(rows, tmp_path / "a.json")
    assert str(load(tmp_path / "a.json")) == str(rows)
    for result in (risk_table(EXACT, [PUT], BASIS, by="id", key_rates=[]), value_book(EXACT, [PUT], BASIS)):
        with pytest.raises(ValueError, match=r"keeps its workings.*write\(\)"):
            save(result, tmp_path / "a.json")


def test_books_that_are_not_a_year_apart_are_pointed_out():
    book = [Policy(contract=LifeAnnuity(income=1, age=70), id="A")]
    older, _ = roll_forward(book, BASIS)
    for opening, closing, years in [(book, book, "0.00"), (older, book, "-1.00")]:
        with pytest.warns(UserWarning, match=f"ages have moved by {years} years on average, and not by years=1"):
            analysis_of_change(EXACT, opening=(opening, BASIS), closing=(closing, BASIS))


@pytest.mark.parametrize("returns", [1.06, 0.94, 6, {"fund": 1.06}])
def test_a_return_that_looks_like_a_factor_or_a_percentage_is_pointed_out(returns):
    with pytest.warns(UserWarning, match=r"returns are decimals \(0.05 is 5%\), so .* is a gain of"):
        roll_forward(PUT, BASIS, returns=returns)


def test_ids_must_tell_the_policies_apart():
    with pytest.raises(ValueError, match="position 0 has none"):
        analysis_of_change(PRICER, opening=(OPENING, BASIS), closing=(savings(2), BASIS))
    with pytest.raises(ValueError, match="2 of the opening ones have the id 'A'"):
        analysis_of_change(PRICER, opening=(OPENING * 2, BASIS), closing=(OPENING, BASIS))
    with pytest.warns(UserWarning, match="all are new business"):
        analysis_of_change(EXACT, opening=([PUT], BASIS), closing=(OPENING[1:2], BASIS))


def test_results_subtract_with_the_error_of_the_difference():
    stress = Stress(fund=0.01)
    before, after = (value_book(PRICER, OPENING, basis) for basis in (BASIS, stress(BASIS)))
    changes = stress_table(PRICER, OPENING, BASIS, {"up": stress})
    difference = after.total - before.total
    assert (difference.value, difference.standard_error) == pytest.approx(
        (changes["up"].value, changes["up"].standard_error)
    )
    assert sum((after - before).values()).value == pytest.approx(difference.value)
    assert (after.by("product") - before.by("product"))["UnitLinkedGuarantee"].value == after["B"].value - before[
        "B"
    ].value
    flows = cashflow_table(PINNED, OPENING, BASIS) - cashflow_table(PINNED, OPENING[2:], BASIS)
    assert flows.amounts["maturity"] == pytest.approx(cashflow_table(PINNED, OPENING[:2], BASIS).amounts["maturity"])
    assert str(changes).split()[:2] == ["stress", "change"]
    assert changes.to_frame()["value"]["up"] == changes["up"].value  # As programs have always read it.


def test_money_is_drawn_as_money_and_a_report_takes_a_data_frame(tmp_path):
    big = Policy(contract=PUT, count=1e6)
    for result in (cashflow_table(EXACT, big, BASIS), stress_table(EXACT, big, BASIS, {"down": Stress(fund=-0.3)})):
        assert result.plot().yaxis.get_major_formatter()(2.5e6) == "2,500,000"
    plt.close("all")
    frame = pd.DataFrame({"note": ["=1+1", None], "amount": [1.5, np.nan]}, index=pd.Index(["a", "b"], name="key"))
    write_report(tmp_path / "a.xlsx", {"Mine": frame}, pricer=EXACT, basis=BASIS)
    sheet = openpyxl.load_workbook(tmp_path / "a.xlsx")["Mine"]
    assert list(sheet.values)[3:] == [("Key", "Note", "Amount"), ("a", "=1+1", 1.5), ("b", None, None)]
    assert sheet["B5"].data_type == "s"


def test_the_trail_of_a_step_whose_lapses_are_changed():
    policy = Savings(age=60, term=3, account=100, base=100, lapse=0.1)
    doubled = explain(FEW, policy.with_lapses(lambda rate: 2 * rate), BASIS, path=3)
    by_hand = explain(FEW, attrs.evolve(policy, lapse=0.2), BASIS, path=3)
    pd.testing.assert_frame_equal(doubled.to_frame(), by_hand.to_frame())
