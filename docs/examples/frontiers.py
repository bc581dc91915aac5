"""Figures 6.1 to 6.10 of Nielsen, Sandmann and Schlögl (2010), with their bounds and ours. It writes frontiers.png."""

import argparse

import attrs
import matplotlib.pyplot as plt
import numpy as np

from contracts import ContributionGuarantee, Contributions, InvestmentGuarantee, SurplusParticipation
from framework import Basis, BoundsPricer, GeometricBoundsPricer, solve
from framework.mortality import Makeham, NoMortality
from markets import FlatCurve, GaussianHJM

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="draw one point on each curve, for a short scheme")
quick = parser.parse_args().quick

MARKET = GaussianHJM(curve=FlatCurve(rate=0.04), rate_volatility=0.15, mean_reversion=0.25, fund_volatility=0.25)
PENSION = Basis(market=MARKET, mortality=Makeham(s=0.99949255, g=0.99959845, c=1.10291509))
INVESTMENT = Basis(market=MARKET, mortality=NoMortality())
KINDS = {
    "Investment guarantee": InvestmentGuarantee,
    "Contribution guarantee": ContributionGuarantee,
    "Surplus participation": SurplusParticipation,
}
TERM, PER_YEAR = (2, 1) if quick else (15, 6)
RETURNS = np.array([0.0] if quick else [-0.01, 0, 0.01, 0.02, 0.025, 0.03, 0.035])
DATES = [2] if quick else [1, 3, 6, 9, 12, 15]
TERMS = [2] if quick else [1, 2, 3, 5, 8, 12, 16, 20, 25, 30]
LONG_TERMS = [2] if quick else [1, 2, 5, 10, 20, 30, 50, 75, 100, 125, 150]
THEIRS, OURS = GeometricBoundsPricer(), BoundsPricer()


def fair(pricer, scheme, basis=PENSION, **changes):
    return solve(pricer, attrs.evolve(scheme, **changes), basis, "contract.investment_fraction")


def band(axes, x, lower, upper, pricer, color, **style):
    """Draw the published bounds as a pale band, and ours as a band so thin that it is a line."""
    style |= {"alpha": 0.2, "linewidth": 0, "label": None} if pricer is THEIRS else {"linewidth": 1.2}
    axes.fill_between(x, lower, upper, color=color, **style)


def draw_fractions(axes, x, fractions, pricer, color, **style):
    lower, upper = 100 * np.array([(each.lower, each.upper) for each in fractions]).T
    band(axes, x, lower, upper, pricer, color, **style)


def draw_benefits(guaranteed_axes, surplus_axes, x, splits, pricer, color):
    """Each entry of `splits` has the benefit at the lower end of the fair fraction, and at the upper end."""
    guaranteed = np.array([(low.parts["guaranteed"], high.parts["guaranteed"]) for low, high in splits])
    surplus = np.array([(low.lower, high.upper) for low, high in splits]) - guaranteed
    band(guaranteed_axes, x, *guaranteed.T, pricer, color)
    band(surplus_axes, x, *surplus.T, pricer, color)


def benefits(pricer, scheme, g, fraction, dates):
    ends = [attrs.evolve(scheme, guaranteed_return=g, investment_fraction=x) for x in (fraction.lower, fraction.upper)]
    return list(zip(*(each.benefit_split(pricer, PENSION, dates).values() for each in ends), strict=True))


figure, grid = plt.subplots(3, 4, figsize=(15, 10), layout=None if quick else "constrained")
panels = dict(enumerate(grid.flat, 1))
for index, (name, kind) in enumerate(KINDS.items()):
    color, contributions = f"C{index}", Contributions(amount=100, per_year=PER_YEAR)
    scheme = kind(contributions=contributions, term=TERM, age=45, guaranteed_return=0.01, investment_fraction=0.6)
    twice_a_year = attrs.evolve(scheme, contributions=Contributions(amount=100, per_year=2))
    yearly = attrs.evolve(scheme, contributions=Contributions(amount=100), guaranteed_return=-0.05)
    for pricer in (THEIRS,) if quick else (THEIRS, OURS):
        frontier = scheme.frontier(pricer, PENSION, RETURNS)
        draw_fractions(panels[1], 100 * RETURNS, frontier.values(), pricer, color, label=name)
        at_term = [benefits(pricer, scheme, g, fraction, [TERM])[0] for g, fraction in frontier.items()]
        draw_benefits(panels[2], panels[3], 100 * RETURNS, at_term, pricer, color)
        draw_benefits(panels[4], panels[5], DATES, benefits(pricer, scheme, 0, frontier[0], DATES), pricer, color)
        draw_fractions(panels[6], TERMS, [fair(pricer, twice_a_year, term=t) for t in TERMS], pricer, color)
        very_long = [fair(pricer, yearly, INVESTMENT, term=t) for t in LONG_TERMS]
        draw_fractions(panels[7], LONG_TERMS, very_long, pricer, color)

        draw_fractions(panels[8 + index], 100 * RETURNS, frontier.values(), pricer, color, label="with deaths")
        no_deaths = scheme.frontier(pricer, INVESTMENT, RETURNS)
        draw_fractions(panels[8 + index], 100 * RETURNS, no_deaths.values(), pricer, "dimgray", label="without")
    gap = max(abs(frontier[g].value - no_deaths[g].value) for g in frontier)
    print(f"{name}: deaths move the fair fraction by at most {100 * gap:.1f} points")

BY_RETURN, FRACTION = "guaranteed return, %", "fair investment fraction, %"
LABELS = [
    ("What can be invested,\nby guaranteed return", BY_RETURN, FRACTION),
    ("Guaranteed benefit at the term;\ngreen hides orange", BY_RETURN, "benefit"),
    ("Expected surplus at the term", BY_RETURN, "benefit"),
    ("Guaranteed benefit on leaving, at 0%;\ngreen hides orange", "years to leaving", "benefit"),
    ("Expected surplus on leaving,\n0% guaranteed", "years to leaving", "benefit"),
    ("What can be invested, by term: at 1%,\ntwo contributions a year", "term, years", FRACTION),
    ("What can be invested for very long: at -5%,\nyearly, with no deaths", "term, years", FRACTION),
    *((f"{name},\nwith and without deaths", BY_RETURN, FRACTION) for name in KINDS),
]
for number, (title, xlabel, ylabel) in enumerate(LABELS, 1):
    panels[number].set_title(f"{title} (Figure 6.{number})", fontsize=9.5)
    panels[number].set(xlabel=xlabel, ylabel=ylabel)
if not quick:
    for number in (8, 9, 10):
        panels[number].legend(frameon=False)
    panels[11].legend(*panels[1].get_legend_handles_labels(), frameon=False, loc="center")
for number in (11, 12):
    panels[number].set_axis_off()
figure.suptitle(
    "Fair equity-linked schemes, as in Nielsen, Sandmann and Schlögl (2010). "
    "Their bounds are the pale bands, and ours the lines\n"
    "Unless stated: 100 every two months for 15 years from age 45, interest 4%, fund volatility 0.25, "
    "rate volatility 0.15 decaying at 0.25"
)
figure.savefig("frontiers.png", dpi=80)
print("wrote frontiers.png")
