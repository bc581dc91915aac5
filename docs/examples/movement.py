"""From two years' exports to a workbook with the movement and one policy's trail. It writes movement.xlsx and .png."""

from pathlib import Path

import attrs
import matplotlib.pyplot as plt
import numpy as np

import framework as f
from framework.mortality import cmi92
from markets import FlatCurve, GaussianHJM


@attrs.frozen(kw_only=True)
class MoneyBack(f.PeriodicContract):
    """Tops a savings account up to the premiums paid, on death or at the term, for a fee."""

    account: float
    base: float
    premium: float

    def step(self, period):
        period.pay("expenses", period.assumption("expense") * period.length, in_advance=True)
        base = self.base + self.premium * period.length
        before_fee = (self.account + self.premium * period.length) * period.growth()
        account = before_fee * (1 - 0.01 * period.length)
        period.pay("fees", account - before_fee)
        shortfall = np.maximum(base - account, 0)
        period.note("shortfall", shortfall)
        period.pay("death guarantee", shortfall, to=period.leave("death"))
        period.leave("lapse")
        if period.is_last:
            period.pay("maturity guarantee", shortfall)
        return {"account": account, "base": base}


def year_end(year, rate, expense):
    market = GaussianHJM(curve=FlatCurve(rate=rate), rate_volatility=0.008, mean_reversion=0.1, fund_volatility=0.2)
    assumptions = {"expense": expense, "lapse": f.Assumption(by="duration", values={0: 0.12, 2: 0.06, 5: 0.03})}
    basis = f.Basis(market=market, mortality=cmi92("IML92", calendar_year=year), assumptions=assumptions)
    return f.read_policies(Path(__file__).with_name(f"savings-{year}.csv"), MoneyBack), basis


pricer = f.SimulationPricer(paths=8192, seed=2026)
opening, closing = year_end(2025, rate=0.025, expense=60), year_end(2026, rate=0.03, expense=70)
movement = f.analysis_of_change(pricer, opening=opening, closing=closing, returns=-0.07)
trail = f.explain(pricer, *closing, policy="A-2", path=7)
flows = f.cashflow_table(pricer, *closing)
tables = {"Movement": movement, "Trail": trail, "Risk by policy": f.risk_table(pricer, *closing, by="id", key_rates=[])}
f.write_report("movement.xlsx", tables, pricer=pricer, basis=closing[1])

figure, panels = plt.subplots(2, 2, figsize=(13, 9), layout="constrained")
stresses = {"equity -39%": f.Stress(fund=-0.39), "rates +1%": f.Stress(rates=0.01), "lapses +50%": f.Stress(lapses=0.5)}
for result, axes in zip([movement, trail, flows, f.stress_table(pricer, *closing, stresses)], panels.flat, strict=True):
    result.plot(axes)
figure.savefig("movement.png")
print(movement, "wrote movement.xlsx and movement.png", sep="\n\n")
