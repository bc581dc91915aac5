"""Figures 1 to 13 of Ballotta and Haberman (2003), on the guaranteed annuity option. It writes annuity-options.png."""

import argparse

import attrs
import matplotlib.pyplot as plt
import numpy as np

from contracts import GuaranteedAnnuityOption
from framework import Basis, ClosedFormPricer
from framework.mortality import cmi80, cmi92, read_table
from markets import FlatCurve, GaussianHJM

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="draw two points on each curve, and skip the layout")
quick = parser.parse_args().quick

OPTION = GuaranteedAnnuityOption(fund_value=100, annuity_rate=0.111, age=50, retirement_age=65, guarantee_period=5)
CONSTANT = GaussianHJM(curve=FlatCurve(rate=0.04), rate_volatility=0.001, fund_volatility=0.2, correlation=1)
DECAYING = attrs.evolve(CONSTANT, rate_volatility=0.01, mean_reversion=0.15)
PA90, PMA80, PMA92 = read_table(854), cmi80("PMA80", calendar_year=2010), cmi92("PMA92", calendar_year=2020)
AM92 = read_table(2360, select_ages="attained").ultimate()

# The Bank of England's official rate in percent, averaged over the days of each year from 1970 to 2002.
BANK_RATE = (7.2, 5.9, 5.9, 9.9, 11.9, 10.8, 11.7, 8.5, 9.1, 13.8, 16.3, 13.2, 12.0, 9.9, 9.7, 12.1, 10.7)
BANK_RATE += (9.6, 10.0, 13.7, 14.6, 11.6, 9.4, 5.9, 5.3, 6.6, 5.9, 6.5, 7.2, 5.3, 6.0, 5.1, 4.0)
YEARS = range(1970, 2003)


def price(market, mortality=PMA92, *, age=50, rate=0.04, **changes):
    market = attrs.evolve(market, curve=FlatCurve(rate=rate), **changes)
    return ClosedFormPricer().price(attrs.evolve(OPTION, age=age), Basis(market=market, mortality=mortality)).value


def in_year(market, year, after_retirement):
    """Return the value in a year of the option of a man born in 1950."""
    mortality = AM92.switched(at_age=65, to=after_retirement)
    return price(market, mortality, age=year - 1950, rate=BANK_RATE[year - 1970] / 100)


def table_in_use(year):
    return PA90 if year <= 1990 else PMA80 if year <= 1999 else PMA92


TABLES = {name: {"mortality": table} for name, table in (("PMA92-C20", PMA92), ("PMA80-C10", PMA80), ("PA(90)", PA90))}
CORRELATIONS = {f"correlation {each:g}": {"correlation": each} for each in (-1, -0.5, 0, 0.5, 1)}
# What varies, its range, the lines, and the paper's figure for the constant and the decaying volatility.
STUDIES = [
    ("correlation", "Correlation of fund and rates", (-1, 1), TABLES, (1, 2)),
    ("fund_volatility", "Fund volatility", (0.05, 0.5), CORRELATIONS, (3, 4)),
    ("rate_volatility", "Rate volatility", (0.0005, 0.02), CORRELATIONS, (5, 6)),
    ("mean_reversion", "Speed of decay", (0.01, 0.5), CORRELATIONS, (None, 7)),
    ("age", "Age today", (20, 64), TABLES, (8, 9)),
    ("rate", "Flat interest rate", (0.02, 0.1), TABLES, (10, 11)),
]
MODELS = {"constant volatility": CONSTANT, "decaying volatility": DECAYING}

figure, panels = plt.subplots(4, 4, figsize=(14, 12), layout=None if quick else "constrained")
for field, words, limits, lines, numbers in STUDIES:
    values = np.linspace(*limits, 2 if quick else 21)
    for (model, market), number in zip(MODELS.items(), numbers, strict=True):
        if number is None:
            continue
        axes = panels.flat[number - 1]
        for label, line in lines.items():
            axes.plot(values, [price(market, **line, **{field: value}) for value in values], label=label)
        axes.set_title(f"{words},\n{model} (Figure {number})", fontsize=10)
        axes.set(xlabel=words.lower(), ylabel="value, % of the fund", ylim=(0, None))

for number, (model, market) in enumerate(MODELS.items(), 12):
    current = {year: in_year(market, year, table_in_use(year)) for year in YEARS}
    stale = {year: in_year(market, year, PA90) for year in YEARS}
    axes = panels.flat[number - 1]
    axes.plot(YEARS, list(current.values()), label="on the table of the day")
    axes.plot(YEARS, list(stale.values()), "C2", label="on PA(90) throughout")
    axes.set_title(f"A man born in 1950, year by year,\n{model} (Figure {number})", fontsize=10)
    axes.set(xlabel="year", ylabel="value, % of the fund")
    axes.legend(frameon=False, fontsize=8)
    short = ", ".join(f"{1 - stale[year] / current[year]:.0%} in {year}" for year in (1998, 2002))
    print(f"{model}: {current[1993]:.1f} in 1993; PA(90) falls short by {short}")
panels.flat[13].plot(YEARS, BANK_RATE, "black")
panels.flat[13].set_title("The Bank of England's rate,\nyearly average", fontsize=10)
panels.flat[13].set(xlabel="year", ylabel="%", ylim=(0, None))
for key, source, title in ((14, 0, "Figures 1, 2 and 8 to 11"), (15, 2, "Figures 3 to 7")):
    panels.flat[key].legend(*panels.flat[source].get_legend_handles_labels(), title=title, loc="center", frameon=False)
    panels.flat[key].set_axis_off()
figure.suptitle(
    "The right to an annuity of 11.1% of a fund at 65, as in Ballotta and Haberman (2003)\n"
    "Unless varied: age 50, PMA92-C20, interest 4%, fund volatility 0.2, correlation 1, "
    "and a rate volatility that is constant at 0.001, or 0.01 decaying at 0.15"
)
figure.savefig("annuity-options.png", dpi=85)
print("wrote annuity-options.png")
