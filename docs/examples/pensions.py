"""What one capital buys: a level annuity, a variable annuity and a buffered pension. It writes pensions.png."""

import argparse

import attrs
import matplotlib.pyplot as plt
import numpy as np

from contracts import DefinedBenefitPension, InvestmentPension, LinearBuffer
from framework import Basis, project
from framework.mortality import cmi92
from markets import BrennanXia

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="use few paths")
paths = 200 if parser.parse_args().quick else 20_000

market = BrennanXia(
    inflation=0.03,
    inflation_reversion=0.2,
    inflation_mean=0.02,
    inflation_volatility=0.01,
    real_rate=0.005,
    rate_reversion=0.1,
    rate_mean=0.01,
    rate_volatility=0.012,
    fund_volatility=0.18,
    risk_prices=(-0.1, -0.15, 0.22),
    correlation=(-0.3, -0.1, 0.15),
)
basis = Basis(market=market, mortality=cmi92("PMA92", calendar_year=2020))
capital, member = 300_000, {"age": 67, "per_year": 1}
variable = InvestmentPension(capital=capital, assumed_rate=0.035, fund_weight=0.5, **member)
pensions = {
    "Level annuity": DefinedBenefitPension(
        income=capital / DefinedBenefitPension(income=1, **member).capital(basis), **member
    ),
    "Variable annuity": variable,
    "Buffered over ten years": attrs.evolve(variable, buffer=LinearBuffer(years=10)),
}

figure, panels = plt.subplots(1, 3, figsize=(11, 4), sharey=True, layout="constrained")
for index, (axes, (name, pension)) in enumerate(zip(panels, pensions.items(), strict=True)):
    projection = project(pension, basis, times=np.arange(26), paths=paths)
    real, income = projection["real income"], projection["income"]
    real.plot(axes, color=f"C{index}")
    axes.plot(real.times, real.values[:, 0], color="black", linewidth=0.8)
    cuts = f"Cut in year 5: chance {income.cut_chance()[5]:.0%}, mean size {income.cut_size()[5]:.1%}"
    axes.set(
        title=name, ylabel="yearly income in today's money" * (index == 0), xlabel="years from age 67", xlim=(0, 25)
    )
    axes.text(0.03, 0.03, cuts, transform=axes.transAxes, fontsize=9)
    print(f"{name}: first income {income.mean()[0]:,.0f}. {cuts}")
panels[0].set_ylim(0, 65_000)
panels[0].yaxis.set_major_formatter("{x:,.0f}")
figure.suptitle("What 300,000 buys: the median, 50% and 90% of outcomes, and one scenario in black")
figure.savefig("pensions.png", dpi=100)
print("wrote pensions.png")
