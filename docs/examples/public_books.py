"""Read and value Gan and Valdez's variable annuities and two of lifelib's model point files, as they come.

Each policy becomes a `VariableAnnuity` on a made-up basis, with no lapses. We have no published values to compare with.

Gan and Valdez's 3,800 policies:
    Modelled: all 19 products, with death, maturity, accumulation, income and withdrawal benefits; return of premium,
        roll-up and ratchet; ten funds on five indices, with their charges; both fees.
    Assumed: an accumulation benefit renews once, for its original term. An income benefit pays 6.5% of its base. A
        balance not yet withdrawn is guaranteed at maturity.
    Refused by name: any other product code.

lifelib's model_point_2023Q4IF_GMXB.csv:
    Modelled: death and maturity guarantees of the sum assured, the fund, and counts. Time in force is from entry_date.
    Assumed: the 1% fee of lifelib's plans pays for the guarantees. Surrender charges, expenses and commission are left
        out.
    Refused by name: any other product.

lifelib's model_point_10000.xlsx:
    Modelled: the single-premium plans A and B, with a death guarantee of the sum assured, and counts.
    Assumed: lifelib's load on the premium, and the same fee in place of its cost of insurance.
    Refused by name: the level premiums of plans C and D.
"""

import argparse
import csv
import functools
from pathlib import Path

from contracts import DeathBenefit, Fund, IncomeBenefit, MaturityBenefit, VariableAnnuity, WithdrawalBenefit
from framework import BadRows, Basis, SimulationPricer, read_policies, value_book
from framework.mortality import cmi92
from markets import FlatCurve, GaussianHJM, HybridMarket, Lognormal

# The files come with no basis, so this one is made up.
VOLATILITIES = {"large": 0.15, "small": 0.2, "overseas": 0.18, "bonds": 0.04, "cash": 0.005}
MARKET = HybridMarket(
    rates=GaussianHJM(curve=FlatCurve(rate=0.03), rate_volatility=0.008, mean_reversion=0.05),
    funds={index: Lognormal(volatility=volatility) for index, volatility in VOLATILITIES.items()},
    correlations={("large", "small"): 0.8, ("large", "overseas"): 0.7, ("small", "overseas"): 0.6},
)
BASIS = Basis(market=MARKET, mortality=cmi92("IML92", calendar_year=2020))
TABLES = {"M": BASIS.mortality, "F": cmi92("IFL92", calendar_year=2020)}


def original_term(start, maturity):
    return round(maturity - start)


def guarantees(product, gb_amt, roll_up_rate, gmwb_balance, wb_withdrawal_rate, start, maturity):
    """A code is a benefit and how its base grows, or a death benefit and another that both ratchet."""
    first, second = product[:2], product[2:]
    benefits = [first] if second in ("RP", "RU", "SU") else [first, second]
    base = {"base": gb_amt, "roll_up": roll_up_rate, "ratchet": second not in ("RP", "RU")}
    found = []
    for benefit in benefits:
        if benefit == "DB":
            found.append(DeathBenefit(**base))
        elif benefit == "MB":
            found.append(MaturityBenefit(**base))
        elif benefit == "AB":
            found.append(MaturityBenefit(**base, renews_every=original_term(start, maturity)))
        elif benefit == "IB":
            found.append(IncomeBenefit(**base, annuity_rate=0.065))
        elif benefit == "WB":
            found.append(WithdrawalBenefit(**base, rate=wb_withdrawal_rate, total=gmwb_balance, yearly=True))
            found.append(MaturityBenefit(base=gmwb_balance))
        else:
            raise ValueError(f"the benefit {benefit} is not modelled")
    return found


def term(product, start, maturity):
    """An accumulation benefit renews once."""
    return maturity + original_term(start, maturity) if "AB" in (product[:2], product[2:]) else maturity


def gan_valdez(path, fund_map):
    with open(fund_map, newline="") as file:
        _, *rows = csv.reader(file)
    mixes = {int(number): dict(zip(VOLATILITIES, map(float, shares), strict=True)) for number, *shares in rows}

    @functools.cache
    def fund(number, charge):
        return Fund(mix=mixes[number], charge=charge)

    return read_policies(
        path,
        VariableAnnuity,
        valuation_date="2014-06-01",
        day_first=True,
        round_to="month",
        columns={
            "id": "recordID",
            "product": "productType",
            "count": "survivorShip",
            "age": "birthDate",
            "start": "issueDate",
            "maturity": "matDate",
            "term": term,
            "fee": "riderFee",
            "other_charges": "baseFee",
            "guarantees": guarantees,
            "fund_value": lambda row: [row[f"FundValue{each}"] for each in mixes],
            "funds": lambda row: [fund(row[f"FundNum{each}"], row[f"FundFee{each}"]) for each in mixes],
        },
        fixed={"per_year": 12, "lapse_rate": 0, "lapse_function": None},
        mortality=lambda gender: TABLES[gender],
        ignore=["currentDate", "withdrawal"],  # Past withdrawals are in the balance already.
    )


LIFELIB = {"per_year": 12, "fee": 0.01, "other_charges": 0, "lapse_rate": 0, "lapse_function": None}


def lifelib_in_force(path):
    benefits = {"GMDB": [DeathBenefit], "GMAB": [DeathBenefit, MaturityBenefit]}
    indices = {"FUND4": "large", "FUND5": "small", "FUND6": "overseas"}
    return read_policies(
        path,
        dict.fromkeys(benefits, VariableAnnuity),
        valuation_date="2023-12-31",
        round_to="month",
        columns={
            "id": "point_id",
            "product": "product_id",
            "start": "entry_date",  # In years from today, so below 0. The file's duration_mth is 0 throughout.
            "age": lambda age_at_entry, start: age_at_entry - start,
            "term": lambda policy_term, start: policy_term + start,
            "fund_value": "av_pp_init",
            "funds": lambda fund_index: [Fund(mix=indices[fund_index])],
            "guarantees": lambda product, sum_assured: [benefit(base=sum_assured) for benefit in benefits[product]],
        },
        fixed=LIFELIB,
        mortality=lambda sex: TABLES[sex],
        keep=["plan_id"],
        ignore=["duration_mth", "premium_pp", "accum_prem_init_pp"],
    )


def account(product, duration_mth, premium_pp, av_pp_init):
    """A new policy's account is its single premium less the plan's load."""
    loads = {"A": 0.1, "B": 0.0}
    if product not in loads:
        raise ValueError(f"the level premiums of plan {product} are not modelled")
    return av_pp_init if duration_mth else premium_pp * (1 - loads[product])


def lifelib_savings(path, where=None):
    return read_policies(
        path,
        VariableAnnuity,
        columns={
            "product": "spec_id",
            "age": lambda age_at_entry, duration_mth: age_at_entry + duration_mth / 12,
            "term": lambda policy_term, duration_mth: None if policy_term == 9999 else policy_term - duration_mth / 12,
            "fund_value": account,
            "guarantees": lambda sum_assured: [DeathBenefit(base=sum_assured)],
        },
        fixed={**LIFELIB, "funds": ()},
        mortality=lambda sex: TABLES[sex],
        where=where,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, help="holds the files, under the names in this script")
    parser.add_argument("--paths", type=int, default=1024)
    arguments = parser.parse_args()
    if (folder := arguments.folder) is None:
        return parser.print_help()
    try:
        lifelib_savings(folder / "model_point_10000.xlsx")
    except BadRows as refusal:
        print(refusal)
    books = {
        "Gan and Valdez": gan_valdez(folder / "gan_valdez_3800.csv", folder / "gan_valdez_fund_map.csv"),
        "lifelib, in force": lifelib_in_force(folder / "model_point_2023Q4IF_GMXB.csv"),
        "lifelib, savings": lifelib_savings(folder / "model_point_10000.xlsx", where={"product": ["A", "B"]}),
    }
    for name, policies in books.items():
        print(f"\n{name}: {value_book(SimulationPricer(paths=arguments.paths), policies, BASIS).by('product')}")


if __name__ == "__main__":
    main()
