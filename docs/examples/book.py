"""From a file of policies to values, a risk table, a hedge and a chart. It writes values.csv and risk.png."""

import argparse
from pathlib import Path

import attrs
import matplotlib.pyplot as plt

from contracts import GuaranteedAnnuityOption, UnitLinkedGuarantee
from framework import Basis, ClosedFormPricer, hedge, read_policies, risk_table, value_book
from framework.mortality import cmi92
from markets import FlatCurve, GaussianHJM

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("policies", nargs="?", default=Path(__file__).with_name("policies.csv"), help="a CSV or xlsx file")
policies = read_policies(
    parser.parse_args().policies,
    {"annuity option": GuaranteedAnnuityOption, "unit-linked": UnitLinkedGuarantee},
    mortality=lambda sex, born: cmi92({"M": "IML92", "F": "IFL92"}[sex], birth_year=born),
)
market = GaussianHJM(curve=FlatCurve(rate=0.035), rate_volatility=0.008, mean_reversion=0.05, fund_volatility=0.18)
basis, pricer = Basis(market=market), ClosedFormPricer()

values = value_book(pricer, policies, basis)
values.write("values.csv")
print(values, end="\n\n")

low_rates = attrs.evolve(market, curve=FlatCurve(rate=0.025))
risks = risk_table(
    pricer, policies, basis, stresses={"rates down 1%": lambda each: attrs.evolve(each, market=low_rates)}
)
print(risks, end="\n\n")
print(hedge(pricer, policies, basis))

moves = {
    "fund up 1%": risks["fund delta"].value / 100,
    "fund volatility up 1 point": risks["market.fund_volatility"].value / 100,
    "rate volatility up 10 bp": risks["market.rate_volatility"].value / 1000,
    **{
        f"{name.replace(' duration', '')} down 10 bp": row.value / 1000
        for name, row in risks.items()
        if name.startswith("key rate")
    },
    "mortality down 20%": risks["longevity"].value,
}
figure, axes = plt.subplots(figsize=(7, 4), layout="constrained")
axes.barh(list(moves), list(moves.values()))
axes.axvline(0, color="black", linewidth=0.8)
axes.invert_yaxis()
axes.set(title=f"A book worth {values.total.value:,.0f}", xlabel="change in value")
figure.savefig("risk.png", dpi=100)
print("\nwrote values.csv and risk.png")
