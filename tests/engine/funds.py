"""Pools for the tests: a user's with-profits fund, and the two schemes with a few members."""

from unittest import mock

import attrs
import numpy as np

import contracts as c
from framework import PeriodicContract, Policy, Pool
from framework._engine.pools import sample

ONLY_IN_A_POOL = {c.SolidarityMember, c.CollectiveMember}


@attrs.frozen(kw_only=True)
class Saver(PeriodicContract):
    reserve: float
    guarantee: float

    def step(self, period):
        reserve = self.reserve * (1 + np.maximum(self.guarantee, period.declared("rate")))
        if period.is_last:
            period.pay("maturities", reserve)
        return {"reserve": reserve}


@attrs.frozen(kw_only=True)
class WithProfitsFund(Pool):
    """Bauer, Kiesel, Kling and Russ (2006). A bonus lifts the lowest guarantees first."""

    assets: float

    def step(self, period):
        gain = self.assets * (period.growth() - 1)
        interest = np.maximum(0.9 * gain / 2, period.total(lambda member: member.reserve * member.guarantee))
        dividend = np.maximum(gain / 2 - interest, 0)

        def rate_if_lifted_up_to(level):
            lifted = period.total(lambda member: member.reserve * (member.guarantee <= level))
            others = period.total(lambda member: member.reserve * member.guarantee * (member.guarantee > level))
            return (interest - others) / lifted

        rate = np.min([rate_if_lifted_up_to(member.contract.guarantee) for member in self.members], axis=0)
        assets = self.assets + gain - dividend - period.step_members(rate=rate)
        top_up = np.maximum(period.total(lambda member: member.reserve) - assets, 0)
        period.pay("dividends", dividend)
        period.pay("top-ups", -top_up)
        if period.is_last:
            period.pay("what is left", assets + top_up)
        return {"assets": assets + top_up}


@attrs.frozen(kw_only=True)
class Investor(PeriodicContract):
    reserve: float
    premium: float = 0.0
    floor: float = 0.0

    def step(self, period):
        period.pay("premiums", -self.premium * period.length, in_advance=True)
        credited = np.maximum(period.declared("rate"), self.floor) * period.length
        reserve = (self.reserve + self.premium * period.length) * (1 + credited)
        period.note("credited", credited)
        period.pay("deaths", reserve, to=period.leave("death"))
        if period.is_last:
            period.pay("maturities", reserve)
        else:
            period.pay("surrenders", 0.9 * reserve, to=period.leave("lapse", np.where(credited < 0.01, 0.1, 0.03)))
        return {"reserve": reserve}


@attrs.frozen(kw_only=True)
class Mutual(Pool):
    assets: float

    def step(self, period):
        reserves = period.total(lambda member: member.reserve)
        cover = self.assets / np.maximum(reserves, 1e-9)
        paid = period.step_members(rate=np.clip(0.3 * (cover - 1.05), -0.1, 0.1))
        assets = (self.assets - period.paid_at_start) * period.growth() - paid
        period.note("cover", cover)
        if period.is_last:
            period.pay("what is left", assets)
        return {"assets": assets}


def mutual(size=6, per_year=1, longest=5, kind=Investor):
    """Return a fund with members of several terms, every fifth of whom joins later."""
    random = np.random.default_rng(size)
    members = [
        Policy(
            id=f"m{place}",
            count=int(random.integers(1, 4)),
            columns={"branch": "NS"[place % 2]},
            contract=kind(
                reserve=0.0 if place % 5 == 4 else random.uniform(50, 150),
                premium=random.uniform(0, 20),
                floor=random.choice([-1, 0, 0.02]),
                age=random.uniform(40, 80),
                term=longest - place % 3,
                duration=-1 if place % 5 == 4 else place % 4,
                per_year=per_year,
            ),
        )
        for place in range(size)
    ]
    return Mutual(members=members, per_year=per_year, assets=1.1 * sum(m.count * m.contract.reserve for m in members))


def solidarity(ages=(62, 65, 67, 70), term=4, **terms):
    members = [c.SolidarityMember(age=age, capital=10.0 * age, premium=20, term=term) for age in ages]
    usual = {"fund_weight": 0.5, "excess_weights": {25: 1.5, 67: 0.35}}
    return c.SolidarityContract(members=members, **usual | terms)


def collective(ages=(62, 65, 67, 70), term=4, **terms):
    members = [c.CollectiveMember(age=age, pension=age / 2, salary=100, term=term) for age in ages]
    usual = {"assets": 1500, "fund_weight": 0.5, "valuation_rate": 0.03, "contribution_rate": 0.15}
    return c.CollectiveScheme(members=members, **usual | terms)


def compiled_from(members):
    return mock.patch.object(sample, "FEWEST_COMPILED", members)
