"""What uncertain longevity adds to an annuity option, and what the right to surrender takes from a scheme."""

import argparse

import attrs

import contracts as c
from framework import Basis, BoundsPricer, ClosedFormPricer, SimulationPricer, solve
from framework.mortality import CairnsBlakeDowd
from markets import FlatCurve, GaussianHJM

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="use few paths, and one short scheme")
quick = parser.parse_args().quick
simulation = SimulationPricer(paths=2**10 if quick else 2**16)

market = GaussianHJM(curve=FlatCurve(rate=0.04), rate_volatility=0.01, mean_reversion=0.15, fund_volatility=0.2)
# Fitted to US men aged 50 to 95, from 1970 to 2019.
uncertain = CairnsBlakeDowd(
    index=(-3.464, 0.08703),
    drift=(-0.01452, 0.0001412),
    volatility=(0.01297, 0.0006756),
    correlation=0.464,
    central_age=72.5,
    first_age=50,
    calendar_year=2019,
)
central = Basis(market=market, mortality=uncertain.best_estimate())

print("| Annuity rate | Best estimate | With longevity risk | And a price of 0.2 for it |\n|---|---|---|---|")
for rate in (0.07, 0.08, 0.111):
    option = c.GuaranteedAnnuityOption(fund_value=100, annuity_rate=rate, age=50, retirement_age=65, guarantee_period=5)
    row = [f"{rate:.1%}", f"{ClosedFormPricer().price(option, central).value:.3f}"]
    for risk_price in (0, 0.2):
        value = simulation.price(option, Basis(market=market, mortality=attrs.evolve(uncertain, risk_price=risk_price)))
        row.append(f"{value.value:.3f} ± {value.standard_error:.3f}")
    print(f"| {' | '.join(row)} |")

print("\n| Scheme | No surrender | Penalty 10% | Penalty 2% |\n|---|---|---|---|")
term = 3 if quick else 15
for kind in (c.InvestmentGuarantee, c.ContributionGuarantee, c.SurplusParticipation)[: 1 if quick else 3]:
    scheme = kind(
        contributions=c.Contributions(amount=100), term=term, age=50, guaranteed_return=0.01, investment_fraction=0.8
    )
    row = [kind.__name__, f"{solve(BoundsPricer(), scheme, central, 'contract.investment_fraction').value:.2%}"]
    for penalty in (0.1, 0.02):
        right = c.Surrenderable(contract=scheme, dates=range(1, term), penalty=penalty)
        fair = solve(simulation, right, central, "contract.contract.investment_fraction")
        row.append(f"{fair.value:.2%} ± {100 * fair.standard_error:.3f}")
    print(f"| {' | '.join(row)} |")
