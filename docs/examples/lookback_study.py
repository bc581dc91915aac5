"""Figures 2 to 7 of Frehen, Hoevenaars, Palm and Schotman (2008). It writes lookbacks.png.

The markets are our fits to US data from 1951 to 2003. The two laws approximate US mortality from age 65 in 2003.
"""

import argparse

import attrs
import matplotlib.pyplot as plt
import numpy as np

import contracts as c
from framework import Basis, ClosedFormPricer, SimulationPricer
from framework.mortality import Makeham, NoMortality
from markets import VarMarket, Vasicek

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="use few paths")
exact, simulation = ClosedFormPricer(), SimulationPricer(paths=64 if parser.parse_args().quick else 2**15)

vasicek = Vasicek(short_rate=0.009092, mean_reversion=0.17825, long_run_mean=0.051665, rate_volatility=0.017735)
var = VarMarket(
    intercept=(0.005982, 0.004232, 0.003734),
    slopes=((0.044335, 0.463075, 0.062185), (-0.037157, 0.201663, 0.008805), (-0.092894, 0.463925, -0.011797)),
    covariance=(
        (1.8462e-03, 4.0398e-05, 1.8830e-04),
        (4.0398e-05, 7.6896e-05, 2.0711e-04),
        (1.8830e-04, 2.0711e-04, 8.7136e-04),
    ),
    rate_intercept=0.003888,
    rate_slopes=(-0.003612, 0.14457, -0.035337),
    returns=(0.042772, 0.005887, 0.012318),
)
lives = {"men": Makeham(s=1, g=0.999731, c=1.10372), "women": Makeham(s=1, g=0.999917, c=1.11376)}


def retiring_in(years):
    return {"age": 65 - years, "retirement_age": 65, "early_death": False}


def share_of_annuity(kind, mortality, years=3, market=vasicek):
    """Return an option's price as a percentage of the annuity that it is on."""
    basis = Basis(market=market, mortality=mortality)
    annuity = c.LifeAnnuity(income=1, age=65 - years, retirement_age=65, per_year=12, in_advance=False)
    cost = exact.price(annuity, basis).value / mortality.survival(65 - years, years)
    return 100 * exact.price(kind(income=1, **retiring_in(years)), basis).value / cost


figure, panels = plt.subplots(2, 3, figsize=(13, 8), layout="constrained")
volatility, holdings, *bars = panels.flat
factors = np.linspace(0.5, 1.5, 5)
for index, (sex, mortality) in enumerate(lives.items()):
    markets = [attrs.evolve(vasicek, rate_volatility=factor * vasicek.rate_volatility) for factor in factors]
    for kind, name, line in ((c.BondStraddleStrip, "straddles", "--"), (c.BondLookbackStrip, "exact strip", "-")):
        prices = [share_of_annuity(kind, mortality, market=market) for market in markets]
        volatility.plot(100 * factors, prices, f"C{index}{line}", label=f"{sex}, {name}")
        print(
            f"{name}, {sex}, 2 to 4 years:", *(f"{share_of_annuity(kind, mortality, years):.2f}" for years in (2, 3, 4))
        )
volatility.set(
    title="Options on a fixed income,\nby rate volatility (Figure 2)",
    xlabel="rate volatility, % of the estimate",
    ylabel="% of the annuity",
)

rates, highest = np.linspace(0.02, 0.11, 37), attrs.evolve(vasicek, short_rate=0.11)
lowest = highest.discount(4) / highest.discount(3)  # The forward price is lowest when the rate is highest.
for kind, name, line in ((c.BondStraddleStrip, "straddle", "--"), (c.BondLookbackStrip, "exact", "-")):
    one_bond = kind(income=1, **retiring_in(3), per_year=1, last_age=66, lowest_prices=[lowest])
    markets = [attrs.evolve(vasicek, short_rate=rate) for rate in rates]
    held = [one_bond.holdings(Basis(market=market, mortality=NoMortality())).bonds for market in markets]
    for index, maturity in enumerate((3, 4)):
        holdings.plot(
            100 * rates, [each[maturity] for each in held], f"C{index + 2}{line}", label=f"{maturity}-year bond, {name}"
        )
holdings.set(
    title="Bonds that hedge the option on one payment,\nafter a low set at 11% (Figure 3)",
    xlabel="short rate, %",
    ylabel="face amount",
)

terms = {"wealth": 100, **retiring_in(3), "carried_rate": 0.0442}
base = c.LookbackConversion(**terms)
studies = {
    "by the rate offered (Figure 4)": {
        "lookback": base,
        "average": c.AverageRateConversion(**terms, observation_dates=np.arange(1, 37) / 12),
        **{f"{rate:.0%} fixed": c.GuaranteedRateConversion(**terms, guaranteed_rate=rate) for rate in (0.05, 0.06)},
    },
    "by years to retirement (Figure 5)": {str(years): attrs.evolve(base, age=65 - years) for years in (2, 3, 4, 5)},
    "by today's ten-year yield (Figure 6)": {
        f"{rate:.2%}": attrs.evolve(base, carried_rate=rate) for rate in (0.04, 0.0442, 0.05, 0.06)
    },
    "by how wealth is invested (Figure 7)": {
        "thirds": base,
        "stock": attrs.evolve(base, fund_weight=1, bond_weights=(0, 0)),
        "2-year": attrs.evolve(base, fund_weight=0, bond_weights=(1, 0)),
        "10-year": attrs.evolve(base, fund_weight=0, bond_weights=(0, 1)),
    },
}
for axes, (title, options) in zip(bars, studies.items(), strict=True):
    for index, (sex, mortality) in enumerate(lives.items()):
        prices = [simulation.price(option, Basis(market=var, mortality=mortality)) for option in options.values()]
        axes.bar(np.arange(4) + 0.4 * index - 0.2, [each.value for each in prices], 0.38, label=sex)
        print(
            f"{title}, {sex}:",
            *(
                f"{name} {each.value:.2f} ± {each.standard_error:.2f};"
                for name, each in zip(options, prices, strict=True)
            ),
        )
    axes.set(title=f"Converting all wealth,\n{title}", xticks=range(4), xticklabels=options, ylabel="% of wealth")
for axes in (volatility, holdings, bars[0]):
    axes.legend(frameon=False, fontsize=9)
figure.suptitle(
    "Lookback options on a life annuity, as in Frehen, Hoevenaars, Palm and Schotman (2008), on our fits to US data\n"
    "Unless varied: a lookback over the three years to 65, a yield of 4.42%, and thirds in stock and two bonds"
)
figure.savefig("lookbacks.png", dpi=90)
print("wrote lookbacks.png")
