"""From a curve, a life table and a file of policies to values, a risk table, a hedge and a chart.

It writes values.csv and risk.png. With `--make 100000` it first writes that many policies with a ratchet to the file.
"""

import argparse
import csv
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from contracts import DeathBenefit, GuaranteedAnnuityOption, UnitLinkedGuarantee, VariableAnnuity, WithdrawalBenefit
from framework import Basis, ClosedFormPricer, FirstOf, SimulationPricer, hedge, read_policies, risk_table, value_book
from framework.mortality import cmi92, read_table
from markets import FlatCurve, GaussianHJM, read_curve

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("policies", nargs="?", default=Path(__file__).with_name("policies.csv"), help="a CSV or xlsx file")
parser.add_argument("--curve", help="a yield curve file (default: a flat 3.5%%)")
parser.add_argument("--currency", help="which curve, if the file has several")
parser.add_argument("--date", help="which day, if the file has several")
parser.add_argument("--compounding", help="how its rates compound, if the file does not say")
parser.add_argument("--mortality", help="a life table file (default: PMA92-C20)")
parser.add_argument("--year", type=int, help="the calendar year, if the table has several")
parser.add_argument("--sex", help="which table, if the file has both")
parser.add_argument("--paths", type=int, default=1024)
parser.add_argument("--make", type=int, metavar="COUNT", help="write so many made-up policies to a new file first")
given = parser.parse_args()


def make_up(path, count):
    """Write variable annuities whose withdrawals and death benefit both ratchet."""
    random = np.random.default_rng(0)
    with Path(path).open("x", newline="") as file:
        rows = csv.writer(file)
        benefits = ["withdrawal benefit base", "withdrawal benefit rate", "withdrawal benefit ratchet"]
        benefits += ["death benefit base", "death benefit ratchet"]
        rows.writerow(["policy", "product", "age", "term", "per year", "fund value", "fee", *benefits])
        for number in range(count):
            premium = round(random.uniform(20_000, 200_000))
            life = [round(random.uniform(50, 70), 2), random.integers(10, 31), 12]
            account = [round(premium * random.uniform(0.7, 1.3)), round(random.uniform(0.005, 0.02), 4)]
            rows.writerow([f"V-{number}", "variable annuity", *life, *account, premium, 0.04, "yes", premium, "yes"])


def chosen(*names):
    return {name: getattr(given, name) for name in names if getattr(given, name) is not None}


try:
    if given.make:
        make_up(given.policies, given.make)
    curve = (
        read_curve(given.curve, **chosen("currency", "date", "compounding")) if given.curve else FlatCurve(rate=0.035)
    )
    table = (
        read_table(given.mortality, **chosen("year", "sex")) if given.mortality else cmi92("PMA92", calendar_year=2020)
    )
    policies = read_policies(
        given.policies,
        {
            "annuity option": GuaranteedAnnuityOption,
            "unit-linked": UnitLinkedGuarantee,
            "variable annuity": VariableAnnuity,
        },
        parts={"guarantees": [WithdrawalBenefit, DeathBenefit]},
    )
except (ValueError, OSError) as error:
    parser.exit(2, f"error: {error}\n")

market = GaussianHJM(curve=curve, rate_volatility=0.008, mean_reversion=0.05, fund_volatility=0.18)
basis = Basis(market=market, mortality=table)
simulation = SimulationPricer(paths=given.paths)
has_ratchets = any(isinstance(policy.contract, VariableAnnuity) for policy in policies)
pricer = simulation if has_ratchets else FirstOf(ClosedFormPricer(), simulation)

values = value_book(pricer, policies, basis)
values.write("values.csv")
print(values, end="\n\n")
risks = risk_table(pricer, policies, basis)
print(risks, end="\n\n")
print(hedge(pricer, policies, basis))

moves = {
    "fund up 1%": risks["fund delta"].value / 100,
    "fund volatility up 1 point": risks["market.fund_volatility"].value / 100,
    "rate volatility up 10 bp": risks["market.rate_volatility"].value / 1000,
}
for name, row in risks.items():
    if name.startswith("key rate"):
        moves[f"{name.replace(' duration', '')} down 10 bp"] = row.value / 1000
moves["mortality down 20%"] = risks["longevity"].value

figure, axes = plt.subplots(figsize=(7, 4), layout="constrained")
axes.barh(list(moves), list(moves.values()))
axes.axvline(0, color="black", linewidth=0.8)
axes.invert_yaxis()
axes.set(title=f"A book worth {values.total.value:,.0f}", xlabel="change in value")
figure.savefig("risk.png", dpi=100)
print("\nwrote values.csv and risk.png")
