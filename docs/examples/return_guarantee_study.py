"""Tables 1 to 6 of Yang, Yueh and Tang (2008), on return guarantees, as charts. It writes return-guarantees.png."""

import argparse

import attrs
import matplotlib.pyplot as plt
import numpy as np

from contracts import Contributions, MaturityGuarantee, MultiPeriodGuarantee
from framework import Basis, ClosedFormPricer
from framework.mortality import NoMortality, cmi92
from markets import FlatCurve, GaussianHJM

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="draw two points on each curve, and skip the layout")
quick = parser.parse_args().quick
points = 2 if quick else 11

MARKET = GaussianHJM(
    curve=FlatCurve(rate=0.03), rate_volatility=0.01, mean_reversion=0.1, fund_volatility=0.1, correlation=-0.2
)
LIVES = {"no deaths": NoMortality(), "women": cmi92("IFL92", birth_year=1962), "men": cmi92("IML92", birth_year=1962)}
KINDS = {"over the whole term": MaturityGuarantee, "in every year": MultiPeriodGuarantee}
STUDIES = [
    ("correlation", "Correlation of fund and rates", (-1, 1)),
    ("rate_volatility", "Rate volatility", (0, 0.045)),
    ("mean_reversion", "Speed of decay", (0.025, 0.25)),
    ("fund_volatility", "Fund volatility", (0.02, 0.2)),
]


def price(kind, term=30, mortality=LIVES["no deaths"], **changes):
    guarantee = kind(contributions=Contributions(amount=6, growth=0.02), term=term, age=30)
    return ClosedFormPricer().price(guarantee, Basis(market=attrs.evolve(MARKET, **changes), mortality=mortality)).value


figure, rows = plt.subplots(2, 5, figsize=(15, 6.5), layout=None if quick else "constrained")
for (name, kind), (by_term, *others) in zip(KINDS.items(), rows, strict=True):
    terms = np.linspace(10, 40, points)
    for label, mortality in LIVES.items():
        by_term.plot(terms, [price(kind, term, mortality) for term in terms], label=label)
    by_term.set_title(f"Years of saving, guaranteed\n{name} (Tables 1 and 2)", fontsize=10)
    by_term.set(xlabel="years", ylabel="value, % of the first wage")
    by_term.legend(frameon=False)
    for number, (axes, (field, words, limits)) in enumerate(zip(others, STUDIES, strict=True), 3):
        values = np.linspace(*limits, points)
        axes.plot(values, [price(kind, **{field: value}) for value in values])
        axes.set_title(f"{words}, guaranteed\n{name} (Table {number})", fontsize=10)
        axes.set_xlabel(words.lower())
        axes.ticklabel_format(useOffset=False)
figure.suptitle(
    "Guaranteeing the one-year rate on 6% of a wage, as in Yang, Yueh and Tang (2008). Each panel has its own scale\n"
    "Unless varied: 30 years, interest 3%, rate volatility 0.01 decaying at 0.1, fund volatility 0.1, correlation -0.2"
)
figure.savefig("return-guarantees.png", dpi=80)
print("wrote return-guarantees.png")
