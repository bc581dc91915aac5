"""A personal pension beside a Dutch and a British collective scheme: python collective_pensions.py [--quick]

Everyone earns 40,000 in today's money, pays in 18% of it from 25, and retires at 67. New members join for 20 years.
"""

import sys

import attrs
import matplotlib.pyplot as plt
import numpy as np

import framework as f
from contracts import CollectiveMember, CollectiveScheme, SolidarityContract, SolidarityMember
from framework.mortality import cmi92
from markets import FlatCurve, GaussianHJM

is_quick = "--quick" in sys.argv
SALARY, SHARE, RATE = 40_000, 0.18, 0.02  # Rates and salaries are all real.
AGES, PATHS = ((25, 45, 65), 128) if is_quick else (range(5, 90, 10), 2048)

market = GaussianHJM(
    curve=FlatCurve(rate=0.01), rate_volatility=0.006, mean_reversion=0.1, fund_volatility=0.16, risk_prices=(0, 0.22)
)
basis = f.Basis(market=market, mortality=cmi92("PMA92", calendar_year=2020))
pricer = f.SimulationPricer(paths=4 * PATHS)


def price_of_a_pension(age):
    years = np.arange(max(67 - age, 0), 120 - age)
    return basis.mortality.survival(age, years) @ (1 + RATE) ** -years


# A flat accrual that a whole career just pays for. Each design starts from the pensions that it would have earned.
ACCRUAL = 42 * SHARE / sum(price_of_a_pension(age) for age in range(25, 67))


def earned(age):
    return SALARY * ACCRUAL * np.clip(age - 25, 0, 42)


def saved(age):
    return earned(age) * price_of_a_pension(max(age, 25))


def members(kind, terms_at):
    """Return a thousand members of each age. Those under 25 join later, and all leave by 105."""
    return [
        f.Policy(id=str(age), count=1000, contract=kind(age=age, duration=age - 25, term=105 - age, **terms_at(age)))
        for age in AGES
    ]


savers = members(SolidarityMember, lambda age: {"capital": saved(age), "premium": SHARE * SALARY})
earners = members(CollectiveMember, lambda age: {"pension": earned(age), "salary": SALARY})
assets = 1000 * sum(map(saved, AGES))

# With equal weights and no reserve, each member just holds the fund's mix: the pension is a personal one.
personal = SolidarityContract(members=savers, fund_weight=0.4, excess_weights={25: 1})
designs = {
    "Personal": personal,
    "Dutch": attrs.evolve(personal, excess_weights={25: 1.5, 67: 0.35}, levy=0.05, reserve_share=0.1, reserve_use=0.2),
    "British": CollectiveScheme(
        members=earners,
        assets=assets,
        fund_weight=0.4,
        valuation_rate=RATE,
        contribution_rate=SHARE,
        accrual_rate=ACCRUAL,
        smoothing_years=5,
    ),
}

figure, (pensions, transfers) = plt.subplots(1, 2, figsize=(13, 5), layout="constrained")
for place, (name, pool) in enumerate(designs.items()):
    table = f.pension_percentiles(pool, basis, ages=range(67, 96, 4), members=["45"], paths=PATHS)
    ages = [age for _, age in table if age >= 67]
    low, median, high = np.transpose([table["45", age] for age in ages])
    pensions.plot(ages, median, color=f"C{place}", label=name)
    pensions.plot(ages, low, ages, high, color=f"C{place}", linestyle=":")

    gains = f.net_gains(pricer, pool, basis, by="id")
    each = [0.001 * gains[str(age)] for age in AGES]
    errors = [2 * gain.standard_error for gain in each]
    transfers.bar(np.add(AGES, 2.5 * (place - 1)), [gain.value for gain in each], 2.5, yerr=errors, label=name)

    income = f.certainty_equivalent(pool.member("45"), basis, risk_aversion=3, times=range(22, 50), paths=PATHS)
    print(f"{name}: at 45, as good as a sure pension of {income.value:,.0f} (error {income.standard_error:,.0f})")

pensions.set(title="The real pension of a member aged 45: 5%, 50% and 95%", xlabel="Age", ylim=0)
transfers.set(title="Value less what is paid in, for one member", xlabel="Age today", xticks=AGES)
transfers.axhline(0, color="black", linewidth=0.8)
for axes in (pensions, transfers):
    axes.yaxis.set_major_formatter("{x:,.0f}")
    axes.legend()
figure.savefig("collective-pensions.png", dpi=90)
print("wrote collective-pensions.png")
