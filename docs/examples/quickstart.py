"""Price five pension guarantees in closed form and by simulation, on your own curve and life table if you like."""

import argparse
import re

from contracts import (
    Contributions,
    GuaranteedAnnuityOption,
    LifeAnnuity,
    MaturityGuarantee,
    MultiPeriodGuarantee,
    UnitLinkedGuarantee,
)
from framework import Basis, ClosedFormPricer, SimulationPricer
from framework.mortality import cmi92, read_table
from markets import FlatCurve, GaussianHJM, read_curve

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--curve", help="a yield curve file (default: a flat 4%%)")
parser.add_argument("--mortality", help="a life table file, or its Society of Actuaries number (default: PMA92-C20)")
CHOICES = {
    "curve": ["compounding", "currency", "date", "curve-values", "curve-unit", "curve-column", "curve-sheet"],
    "mortality": [
        "sex",
        "year",
        "beyond",
        "select_ages",
        "mortality-values",
        "mortality-unit",
        "mortality-column",
        "mortality-sheet",
    ],
}
for kind, flags in CHOICES.items():
    group = parser.add_argument_group(f"where the {kind} file leaves it open (see docs/files.md)")
    for flag in flags:
        group.add_argument(f"--{flag}", dest=f"{kind} {flag.removeprefix(f'{kind}-')}", metavar="X")
given = vars(parser.parse_args())


def read(kind, reader, **assumed):
    source = int(given[kind]) if given[kind].isdigit() else given[kind]
    choices = {key.split()[1]: value for key, value in given.items() if key.startswith(f"{kind} ") and value}
    try:
        return reader(source, **choices, **assumed)
    except (ValueError, OSError, ImportError) as error:
        message = str(error)
    if "compounding=" in message and not assumed and "compounding" not in choices:
        print("Note: the curve file does not say how its rates compound. Taking annual; --compounding changes that.")
        return read(kind, reader, compounding="annual")
    for flag in CHOICES[kind]:
        message = re.sub(rf"\b{flag.removeprefix(f'{kind}-')}=", f"--{flag}=", message)
    return parser.exit(2, f"error: {message}\n")


curve = read("curve", read_curve) if given["curve"] else FlatCurve(rate=0.04)
mortality = read("mortality", read_table) if given["mortality"] else cmi92("PMA92", calendar_year=2020)
market = GaussianHJM(curve=curve, rate_volatility=0.01, mean_reversion=0.15, fund_volatility=0.2, correlation=1.0)
basis = Basis(market=market, mortality=mortality)

plan = {"contributions": Contributions(amount=6, growth=0.02), "term": 30, "age": 30}
products = {
    "Annuity option": GuaranteedAnnuityOption(
        fund_value=100, annuity_rate=0.111, age=50, retirement_age=65, guarantee_period=5
    ),
    "Maturity guarantee": MaturityGuarantee(**plan),
    "Yearly guarantee": MultiPeriodGuarantee(**plan),
    "Unit-linked guarantee": UnitLinkedGuarantee(
        fund_value=100, maturity_guarantee=100, death_guarantee=100, term=15, age=50
    ),
    "Life annuity": LifeAnnuity(income=10, age=65),
}
try:
    alive = mortality.survival(30, 35)
except ValueError as error:
    parser.exit(2, f"error: these products need a table from age 30: {error}\n")
print(f"10-year zero rate {curve.zero_rate(10, 'annual'):.3%} a year; survival from 30 to 65 {alive:.4f}\n")
print(f"{'':22}{'closed form':>13}{'simulation':>13}{'standard error':>16}")
for name, contract in products.items():
    exact = ClosedFormPricer().price(contract, basis)
    simulated = SimulationPricer(control_variates=False).price(contract, basis)
    print(f"{name:22}{exact.value:13.4f}{simulated.value:13.4f}{simulated.standard_error:16.4f}")
