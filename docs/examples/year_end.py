"""From an administration system's export to a year-end report. It writes year-end.xlsx and year-end.json."""

from pathlib import Path

import attrs

import framework as f
from contracts import GuaranteedAnnuityOption, UnitLinkedGuarantee
from framework.mortality import cmi92
from markets import ExtrapolatedCurve, GaussianHJM, SmithWilsonCurve

policies = f.read_policies(
    Path(__file__).with_name("export.csv"), {"GAO": GuaranteedAnnuityOption, "UL": UnitLinkedGuarantee},
    columns={"id": "POL_NO", "product": "PROD_CD", "count": "N", "age": "DOB", "term": "MATURITY",
             "fund_value": "UNIT_VAL", "annuity_rate": "GAR", "retirement_age": "NRA",
             "maturity_guarantee": "MAT_GTEE", "death_guarantee": "DTH_GTEE"},
    fixed={"fee": 0.005, "lapse_rate": 0.03}, valuation_date="2025-12-31", round_to="month", keep=["CHANNEL"],
    mortality=lambda sex: cmi92({"M": "IML92", "F": "IFL92"}[sex], calendar_year=2025),
)  # fmt: skip
curve = SmithWilsonCurve(times=(1, 5, 10, 20), rates=(0.021, 0.025, 0.029, 0.032), ultimate_forward_rate=0.033)
market = GaussianHJM(curve=curve, rate_volatility=0.008, mean_reversion=0.1, fund_volatility=0.2, risk_prices=(0, 0.2))
mass_lapse = f.Assumption(by="product", values={"UL": 0.4, "GAO": 0})  # Giving an option up is never a loss to us.
basis = f.Basis(market=market, assumptions={"mass lapse": mass_lapse})
pricer = f.SimulationPricer(paths=4096, seed=2025)
rules, new_rules = (f.SolvencyII(valuation_date=day, whole_life_module=True) for day in ("2025-12-31", "2027-01-30"))
new_curve = ExtrapolatedCurve(curve=curve, last_liquid_forward_rate=0.034, ultimate_forward_rate=0.033)
new_basis = attrs.evolve(basis, market=attrs.evolve(market, curve=new_curve))

book = f.value_book(pricer, policies, basis)
stresses = f.stress_table(pricer, policies, basis, rules.stresses(basis))
capital = rules.capital(stresses)
new_capital = new_rules.capital(f.stress_table(pricer, policies, new_basis, new_rules.stresses(new_basis)))
ahead = f.future_value(pricer, policies, basis, horizon=1)
losses = f.ValuationTable({**stresses, "one-year 99.5% loss": ahead.value_at_risk(0.995)}, "stress", "changes in value")
tables = {"By product": book.by("product", "CHANNEL"), "Time value": f.time_value(pricer, policies, basis),
          "Cash flows": f.cashflow_table(pricer, policies, basis), "Stresses": losses,
          "Capital": capital, "Capital from 2027": new_capital, "One year ahead": ahead, "Policies": book}  # fmt: skip
notes = {"Valuation date": "2025-12-31", "Curve for the capital from 2027": repr(new_curve)}
f.write_report("year-end.xlsx", tables, pricer=pricer, basis=basis, notes=notes)
f.save({"basis": basis, "pricer": pricer, "policies": policies}, "year-end.json")
print(book.by("product"), losses, f"{'capital for':16}{'until 2027':>14}{'from 2027':>14}", sep="\n\n")
for risk in capital:
    print(f"{risk:16}{capital[risk].value:14,.0f}{new_capital[risk].value:14,.0f}")
print("\nwrote year-end.xlsx and year-end.json")
