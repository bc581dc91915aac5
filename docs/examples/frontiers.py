"""Figures 6.1 and 6.6 of Nielsen, Sandmann and Schlögl (2010), with their bounds and ours. It writes frontiers.png."""

import argparse

import attrs
import matplotlib.pyplot as plt
import numpy as np

from contracts import ContributionGuarantee, Contributions, InvestmentGuarantee, SurplusParticipation
from framework import Basis, BoundsPricer, GeometricBoundsPricer, solve
from framework.mortality import Makeham
from markets import FlatCurve, GaussianHJM

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="draw one point on each curve")
quick = parser.parse_args().quick

basis = Basis(
    market=GaussianHJM(curve=FlatCurve(rate=0.04), rate_volatility=0.15, mean_reversion=0.25, fund_volatility=0.25),
    mortality=Makeham(s=0.99949255, g=0.99959845, c=1.10291509),
)
returns = np.array([0.0] if quick else [-0.01, 0, 0.01, 0.02, 0.025, 0.03, 0.035])
terms = np.array([2] if quick else [1, 2, 3, 5, 8, 12, 16, 20, 25, 30])
figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4.2), sharey=True, layout="constrained")
KINDS = {
    "Investment guarantee": InvestmentGuarantee,
    "Contribution guarantee": ContributionGuarantee,
    "Surplus participation": SurplusParticipation,
}
for index, (name, kind) in enumerate(KINDS.items()):
    bimonthly = Contributions(amount=100, per_year=1 if quick else 6)
    scheme = kind(contributions=bimonthly, term=15, age=45, guaranteed_return=0.01, investment_fraction=0.6)
    twice_a_year = attrs.evolve(scheme, contributions=Contributions(amount=100, per_year=2))
    for pricer, style in (
        (GeometricBoundsPricer(), {"alpha": 0.25, "linewidth": 0}),
        (BoundsPricer(), {"label": name}),
    ):
        by_return = scheme.frontier(pricer, basis, returns).values()
        by_term = [
            solve(pricer, attrs.evolve(twice_a_year, term=t), basis, "contract.investment_fraction") for t in terms
        ]
        for axes, x, fair in ((left, 100 * returns, by_return), (right, terms, by_term)):
            ends = [100 * each.lower for each in fair], [100 * each.upper for each in fair]
            axes.fill_between(x, *ends, color=f"C{index}", **style)

left.set(
    xlabel="guaranteed return, %", ylabel="fair investment fraction, %", title="15 years, six contributions a year"
)
right.set(xlabel="term, years", title="1% guaranteed, two contributions a year")
left.legend(frameon=False, loc="lower left")
figure.suptitle("Proven bounds: the published ones are the pale bands, and ours the lines")
figure.savefig("frontiers.png", dpi=110)
print("wrote frontiers.png")
