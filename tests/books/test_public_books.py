import csv
import os
from collections import Counter

import attrs
import pytest

from contracts import DeathBenefit, MaturityBenefit, UnitLinkedGuarantee, WithdrawalBenefit
from docs.examples import public_books
from framework import BadRows, ClosedFormPricer, SimulationPricer, value_book

FULL = os.environ.get("ANNUITAS_FULL")


@pytest.mark.slow
def test_gan_and_valdezs_policies_load_and_value(public_data, tmp_path):
    path, fund_map = public_data / "policies/gan_valdez_3800.csv", public_data / "policies/gan_valdez_fund_map.csv"
    policies = public_books.gan_valdez(path, fund_map)
    assert list(Counter(policy.columns["product"] for policy in policies).values()) == [200] * 19
    for policy, row in zip(policies, csv.DictReader(path.read_text().splitlines()), strict=True):
        contract, code = policy.contract, row["productType"]
        _, month, year = map(int, row["birthDate"].split("/"))
        assert (policy.id, policy.mortality) == (row["recordID"], public_books.TABLES[row["gender"]])
        assert contract.age == pytest.approx(2014 - year + (6 - month) / 12, abs=1e-12)
        assert contract.fund_value == tuple(float(row[f"FundValue{each}"]) for each in range(1, 11))
        assert contract.guarantees[0].base == float(row["gbAmt"])
        assert contract.guarantees[0].ratchet == (code[2:] not in ("RP", "RU"))
        assert any(isinstance(each, WithdrawalBenefit) for each in contract.guarantees) == ("WB" in code)
    shortest = [
        min(policies[start : start + 200], key=lambda each: each.contract.term) for start in range(0, 3800, 200)
    ]
    book = value_book(SimulationPricer(paths=64), policies if FULL else shortest, public_books.BASIS)
    kinds = {"fees", *(f"{kind} guarantee" for kind in ("death", "maturity", "income", "withdrawal"))}
    assert set(book.total.parts) == kinds
    assert book.total.parts["fees"] < 0 < book.total.parts["maturity guarantee"]

    (tmp_path / "other.csv").write_text("\n".join(path.read_text().splitlines()[:2]).replace("ABRP", "XBRP"))
    with pytest.raises(BadRows, match="benefit XB is not modelled"):
        public_books.gan_valdez(tmp_path / "other.csv", fund_map)


def test_lifelibs_policies_in_force_are_worth_the_closed_form(public_data):
    policies = public_books.lifelib_in_force(public_data / "policies/model_point_2023Q4IF_GMXB.csv")
    assert [len(policy.contract.guarantees) for policy in policies] == [1] * 4 + [2] * 4
    policy = policies[4]  # It entered in the middle of October 2020, at 70, for ten years, in the first fund.
    assert (policy.count, policy.contract.age, policy.contract.term) == (100, 73.25, 6.75)
    assert policy.contract.guarantees == (DeathBenefit(base=500_000), MaturityBenefit(base=500_000))
    terms = {"fund_value": 440_000, "maturity_guarantee": 500_000, "death_guarantee": 500_000}
    plain = UnitLinkedGuarantee(**terms, fee=0.01, age=73.25, term=6.75, per_year=12)
    exact = ClosedFormPricer().price(plain, attrs.evolve(public_books.BASIS, mortality=policy.mortality))
    simulated = value_book(SimulationPricer(paths=2048), policies, public_books.BASIS)[4]
    assert abs(simulated.value - 100 * exact.value) < 4 * simulated.standard_error < 0.1 * simulated.value


def test_lifelibs_savings_plans_are_valued_or_refused_by_name(public_data):
    path = public_data / "policies/model_point_10000.xlsx"
    with pytest.raises(BadRows, match=r"(?s)5,015 of 10,000.*premiums of plan C.*premiums of plan D"):
        public_books.lifelib_savings(path)
    policies = public_books.lifelib_savings(path, where={"product": ["A", "B"]})
    assert len(policies) == 4985
    book = value_book(SimulationPricer(paths=64), policies if FULL else policies[:10], public_books.BASIS)
    assert book.total.parts["fees"] < 0 < book.total.parts["death guarantee"]
