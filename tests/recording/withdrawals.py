"""A book of withdrawal guarantees with a ratchet and a lapse rule, as a user writes it."""

import attrs
import numpy as np

from framework import Cashflow, Contract, PeriodicContract, parameter


@attrs.frozen(kw_only=True)
class Withdrawals(Contract):
    account: float = parameter(at_least=0)
    base: float = parameter(above=0)
    rate: float = parameter(at_least=0)
    fee: float = parameter(at_least=0)
    age: float = parameter(at_least=0)
    term: int = parameter(at_least=1)

    def cashflows(self, scenario):
        times = np.arange(12 * self.term + 1) / 12
        fund, alive = scenario.fund(times), scenario.survival(self.age, times)
        growth = fund[1:] / fund[:-1]
        account, base, staying, paid = self.account, self.base, 1.0, []
        for month in range(12 * self.term):
            account = account * growth[month]
            fees = account * (self.fee / 12)
            account = account - fees
            drawn = base * (self.rate / 12)
            top_up = np.maximum(drawn - account, 0)
            account = np.maximum(account - drawn, 0)
            death = np.maximum(base - account, 0) * (alive[month] - alive[month + 1])
            paid.append(staying * ((top_up - fees) * alive[month + 1] + death))
            staying = staying * (1 - 0.005 * np.minimum(account / base, 1.5))
            if month % 12 == 11:
                base = np.maximum(base, account)
        yield Cashflow(times[1:], np.stack(paid))


def withdrawals(count, terms=(10, 30)):
    """Return policies that each have their own account, base, rate, fee and fractional age."""
    random = np.random.default_rng(0)
    figures = random.uniform((50, 80, 0.03, 0.005, 50), (150, 120, 0.07, 0.02, 70), (count, 5)).tolist()
    years = random.integers(terms[0], terms[1] + 1, count).tolist()
    return [
        Withdrawals(account=account, base=base, rate=rate, fee=fee, age=age, term=term)
        for (account, base, rate, fee, age), term in zip(figures, years, strict=True)
    ]


@attrs.frozen(kw_only=True)
class SteppedWithdrawals(PeriodicContract):
    """The same guarantee, one month at a time."""

    account: float
    base: float
    rate: float
    fee: float

    def step(self, period):
        account = self.account * period.growth()
        fees = account * (self.fee * period.length)
        account = account - fees
        drawn = self.base * (self.rate * period.length)
        top_up = np.maximum(drawn - account, 0)
        account = np.maximum(account - drawn, 0)
        period.pay("death", np.maximum(self.base - account, 0), to=period.leave("death"))
        period.pay("withdrawals less fees", top_up - fees)
        period.leave("lapse", 1 - (1 - 0.005 * np.minimum(account / self.base, 1.5)) ** 12)
        return {"account": account, "base": np.maximum(self.base, account) if period.is_anniversary else self.base}


def stepped_withdrawals(count):
    """Return the same policies as steps, with every term from 12 to 360 months."""
    months = np.random.default_rng(1).integers(12, 361, count).tolist()
    return [
        SteppedWithdrawals(**attrs.asdict(policy) | {"term": term / 12}, per_year=12)
        for policy, term in zip(withdrawals(count), months, strict=True)
    ]
