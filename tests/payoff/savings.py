"""A savings policy as a step, and the same policy written out for all dates at once."""

import attrs
import numpy as np

from framework import Cashflow, Contract, PeriodicContract, parameter
from framework.building import steps_back_from


@attrs.frozen(kw_only=True)
class Savings(PeriodicContract):
    account: float = parameter(at_least=0, typical=(50, 150))
    base: float = parameter(at_least=0, typical=(50, 150))
    premium: float = parameter(at_least=0, typical=(0, 10), default=5.0)
    fee: float = parameter(at_least=0, at_most=1, typical=(0, 0.03), default=0.01)
    lapse: float = parameter(at_least=0, at_most=1, typical=(0, 0.1), default=0.04)
    ratchet: bool = True

    def step(self, period):
        period.pay("premiums", -self.premium, in_advance=True)
        account = (self.account + self.premium) * period.growth() * (1 - self.fee * period.length)
        period.note("account after fees", account)
        period.pay("death benefit", np.maximum(self.base, account), to=period.leave("death"))
        period.pay("surrender value", account, to=period.leave("lapse", self.lapse))
        if period.is_last:
            period.pay("maturity", np.maximum(self.base, account))
        base = np.maximum(self.base, account) if self.ratchet and period.is_anniversary else self.base
        return {"account": account, "base": base}


@attrs.frozen
class WrittenOut(Contract):
    policy: Savings

    def cashflows(self, scenario):
        p = self.policy
        dates = steps_back_from(p.term, p.per_year)
        if p.duration < 0:
            dates = np.append(-p.duration, dates[dates > -p.duration + 1e-9])
        fund, alive = scenario.fund(dates), scenario.survival(p.age, dates)
        alive, staying = alive / alive[0], (1 - p.lapse) ** (dates - dates[0])
        account, base = p.account, p.base
        for k in range(1, len(dates)):
            yield Cashflow(dates[k - 1], -p.premium * alive[k - 1] * staying[k - 1], "premiums", in_advance=True)
            account = (account + p.premium) * fund[k] / fund[k - 1] * (1 - p.fee * (dates[k] - dates[k - 1]))
            deaths = (alive[k - 1] - alive[k]) * staying[k - 1]
            yield Cashflow(dates[k], np.maximum(base, account) * deaths, "death benefit")
            yield Cashflow(dates[k], account * alive[k] * (staying[k - 1] - staying[k]), "surrender value")
            if k == len(dates) - 1:
                yield Cashflow(dates[k], np.maximum(base, account) * alive[k] * staying[k], "maturity")
            if p.ratchet and (len(dates) - 1 - k) % p.per_year == 0:
                base = np.maximum(base, account)


def savings(count, *, per_year=4, seed=0, **terms):
    """Return policies with their own amounts, ages and dates. Every fifth begins later."""
    random = np.random.default_rng(seed)
    return [
        Savings(
            account=random.uniform(50, 150),
            base=random.uniform(80, 120),
            fee=random.uniform(0, 0.02),
            age=random.uniform(40, 70),
            term=int(random.integers(18, 60)) / 12,
            duration=-int(random.integers(1, 17)) / 12 if place % 5 == 4 else float(place % 3),
            per_year=per_year,
            **terms,
        )
        for place in range(count)
    ]


def stepping(step, **fields):
    """Return a class with a step, and a field for each of some defaults."""
    declared = {name: attrs.field(default=value) for name, value in {"term": 2.0, "age": 50.0, **fields}.items()}
    return attrs.make_class(
        "Mine", declared, (PeriodicContract,), {"step": step}, frozen=True, kw_only=True, slots=True
    )
