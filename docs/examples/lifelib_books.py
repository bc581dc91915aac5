"""lifelib's term and savings books, each as one step. It needs `pip install lifelib`, whose files it reads.

Our values are what is owed, so they have the other sign than the insurer's profit that lifelib reports.
"""

import importlib.util
from pathlib import Path

import attrs
import numpy as np
import pandas as pd

from framework import (
    Assumption,
    Basis,
    ClosedFormPricer,
    PeriodicContract,
    read_assumption,
    read_policies,
    value_book,
)
from markets import GaussianHJM, ZeroCurve


@attrs.frozen(kw_only=True)
class TermAssurance(PeriodicContract):
    sum_assured: float
    premium: float

    def step(self, period):
        period.pay("premiums", -self.premium, in_advance=True)
        period.pay("commission", self.premium * period.assumption("commission"), in_advance=True)
        period.pay("expenses", expenses(self, period), in_advance=True)
        deaths = period.leave("death", period.assumption("q"))
        period.pay("claims", self.sum_assured, to=deaths, in_advance=True)  # lifelib pays all as the month starts.
        period.leave("lapse")


@attrs.frozen(kw_only=True)
class Savings(PeriodicContract):
    sum_assured: float
    premium: float
    is_single: bool
    load: float
    account: float

    def step(self, period):
        def pay(label, amount, to=None):
            period.pay(label, amount, to, in_advance=True)

        premium = self.premium if self.duration == 0 or not self.is_single else 0.0
        pay("premiums", -premium)
        pay("commission", premium * period.assumption("commission"))
        pay("expenses", expenses(self, period))
        pay("change in accounts", -self.account)

        paid_in = self.account + premium * (1 - self.load)
        cost_of_cover = 1.1 * (1 - (1 - period.assumption("q")) ** (1 / 12)) * np.maximum(self.sum_assured - paid_in, 0)
        invested = paid_in * (1 - 0.01 / 12) - cost_of_cover
        income = invested * period.assumption("return")
        mid_month, account = invested + income / 2, invested + income

        deaths, lapses = period.leave("death", period.assumption("q")), period.leave("lapse")
        pay("claims", np.maximum(self.sum_assured, mid_month), to=deaths)
        pay("claims", mid_month * (1 - period.assumption("surrender charge")), to=lapses)
        pay("investment income", -income / 2, to=deaths + lapses)
        pay("investment income", -income)
        pay("change in accounts", account)
        if period.is_last:
            period.pay("claims", account)
            period.pay("change in accounts", -account)
        return {"account": account}


def expenses(policy, period):
    at_issue = period.assumption("expense at issue") if policy.duration == 0 else 0.0
    return (
        at_issue + period.assumption("expense") * period.length * (1 + period.assumption("inflation")) ** period.start
    )


def folder_of(model):
    return Path(importlib.util.find_spec("lifelib").origin).parent / "libraries" / model


def basis_of(folder, **assumptions):
    """Every payment is discounted at the spot rate of its whole year, so the curve needs a point each month."""
    spot_rates = read_assumption(folder / "disc_rate_ann.xlsx", by={"time": "year"}).values
    months = range(1, 12 * max(spot_rates))
    curve = ZeroCurve(
        times=np.divide(months, 12), rates=[spot_rates[each // 12] for each in months], compounding="annual"
    )
    assumptions |= {
        "q": read_assumption(folder / "mort_table.xlsx", by=("age", "duration")),
        "lapse": Assumption(by="duration", values={0: 0.10, 1: 0.08, 2: 0.06, 3: 0.04, 4: 0.02}),
        "inflation": 0.01,
    }
    return Basis(market=GaussianHJM(curve=curve, rate_volatility=0), assumptions=assumptions)


def with_our_terms(points):
    """Add the age and the term as they stand today. Policies that have run their term pay nothing more."""
    duration = points.duration_mth / 12
    points = points.assign(duration=duration, age=points.age_at_entry + duration, term=points.policy_term - duration)
    return points[points.term > 0].rename(columns={"policy_id": "id", "policy_count": "count"})


def term_book():
    folder = folder_of("basiclife/BasicTerm_ME")
    points = pd.read_excel(folder / "model_point_table.xlsx", engine="calamine")
    rates = read_assumption(folder / "premium_table.xlsx", by=("age_at_entry", "policy_term")).values
    rate = [rates[key] for key in zip(points.age_at_entry, points.policy_term, strict=True)]
    points = with_our_terms(points.assign(premium=np.around(points.sum_assured * rate, 2)))
    fields = ["id", "count", "age", "term", "duration", "sum_assured", "premium"]
    commission = Assumption(by="duration", values={0: 1, 1: 0})
    basis = basis_of(folder, commission=commission, expense=60, **{"expense at issue": 300})
    return read_policies(points[fields], TermAssurance, fixed={"per_year": 12}), basis


def savings_book():
    folder = folder_of("savings/CashValue_ME")
    points = pd.read_excel(folder / "model_point_10000.xlsx", engine="calamine")
    points = points.merge(pd.read_excel(folder / "product_spec_table.xlsx", engine="calamine"), how="left")
    points = points.assign(
        policy_term=points.policy_term.mask(points.is_wl, 115 - points.age_at_entry),
        is_single=points.premium_type == "SINGLE",
        charges=points.surr_charge_id.fillna("none"),
    ).rename(columns={"premium_pp": "premium", "load_prem_rate": "load", "av_pp_init": "account"})
    fields = ["id", "count", "age", "term", "duration", "sum_assured", "premium", "is_single", "load", "account"]
    policies = read_policies(
        with_our_terms(points)[[*fields, "charges"]], Savings, fixed={"per_year": 12}, keep=["charges"]
    )

    charges = read_assumption(folder / "surr_charge_table.xlsx", by=("duration", "charges"))
    draws = read_assumption(folder / "std_norm_rand.csv", by="t", where={"scen_id": 1}).values
    returns = {t / 12: np.expm1((0.02 - 0.03**2 / 2) / 12 + 0.03 * draw / 12**0.5) for t, draw in draws.items()}
    assumptions = {
        "surrender charge": attrs.evolve(charges, values={**charges.values, (0, "none"): 0}),
        "return": Assumption(by="time", values=returns),
        "expense at issue": 5000,
    }
    return policies, basis_of(folder, commission=0.05, expense=500, **assumptions)


if __name__ == "__main__":
    for book in (term_book, savings_book):
        print(value_book(ClosedFormPricer(), *book()).total, end="\n\n")
