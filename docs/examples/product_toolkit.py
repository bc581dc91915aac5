"""Each part of `framework.building` from which products are made, at work. It needs the `plot` extra."""

import attrs
import numpy as np

from contracts import Contributions
from framework import Basis, BoundsPricer, Cashflow, Contract, SimulationPricer, building, parameter, simulate
from framework.building import (
    SAME_DATE,
    AnnuityTerms,
    Array,
    BasisPoints,
    Decision,
    LapseChange,
    LifeContract,
    Payments,
    Rate,
    Tabular,
    payment_schedule,
)
from framework.mortality import cmi92
from markets import FlatCurve, GaussianHJM


# Fields and dates. `flag`, `choice`, `part` and `parts` declare fields that are not numbers, and `field_error` words
# any further rule. `steps_back_from` gives today and the end of each period, and `locate` finds the period of a time.
# This product also says how it is surrendered and how it lapses, which is all that `Surrenderable` and a lapse stress
# need.
@attrs.frozen(kw_only=True)
class Savings(LifeContract):  # It tracks "survival".
    age: float = parameter(at_least=0)
    term: float = parameter(above=0)
    regular: Contributions = building.part(Contributions)
    extra: tuple[Contributions, ...] = building.parts(Contributions)
    held_in: str = building.choice("fund", "cash", default="fund")
    money_back: bool = building.flag(default=True)

    def __attrs_post_init__(self):
        if self.age + self.term > 75:
            raise building.field_error(self, "term", "over by age 75", self.term)

    def account(self, scenario, t):
        price, account, paid_in = getattr(scenario, self.held_in), 0, 0
        for plan in (self.regular, *self.extra):
            times, amounts = plan.schedule(self.term)
            amounts = amounts * (times < t - SAME_DATE)
            account = account + amounts @ (price(t) / price(np.minimum(times, t)))
            paid_in = paid_in + amounts.sum()
        return account, paid_in

    def cashflows(self, scenario):
        account, paid_in = self.account(scenario, self.term)
        benefit = np.maximum(account, paid_in) if self.money_back else account
        yield Cashflow(self.term, benefit * scenario.survival(self.age, self.term))

    def surrender_value(self, scenario, t):
        return self.account(scenario, t)[0] * scenario.survival(self.age, t)

    def surrender_penalty_base(self, scenario, t):  # A penalty is a share of what was paid in.
        return self.account(scenario, t)[1] * scenario.survival(self.age, t)

    def with_lapses(self, change: LapseChange):  # It has none to change.
        return self

    def why_unfair(self, basis):  # solve adds this to its error.
        return "The contributions are not counted, so it is never worth 0."


market = GaussianHJM(curve=FlatCurve(rate=0.03), rate_volatility=0.01, mean_reversion=0.1, fund_volatility=0.2)
basis = Basis(market=market, mortality=cmi92("PMA92"))
savings = Savings(age=50, term=3, regular=Contributions(amount=100))
print(BoundsPricer().price(savings, basis))

dates: Array = building.steps_back_from(2.5, 1)
assert dates.tolist() == [0, 0.5, 1.5, 2.5]
assert building.count_steps(2.5, 1) == 3
assert building.locate(dates, building.as_years("t", [0.5, 2])).tolist() == [1, 2]  # as_years refuses a time below 0.
assert building.distinct_dates([2, 1, 1 + SAME_DATE / 2]).tolist() == [0, 1, 2]


# A term that is added after release. A subclass that has the name already keeps its own meaning for it.
@building.later_terms("bonus")
@attrs.frozen(kw_only=True)
class WithBonus(Savings):
    bonus: float = parameter(at_least=0, default=0.0)

    def cashflows(self, scenario):
        yield from super().cashflows(scenario)
        yield Cashflow(self.term, building.built_in(self, "bonus"), "bonus")


assert (
    "bonus"
    in SimulationPricer(paths=256).price(WithBonus(age=50, term=5, regular=savings.regular, bonus=1), basis).parts
)


# Annuities. Inherit `AnnuityTerms` to take the terms of `LifeAnnuity`. `payment_schedule` gives its `Payments`, and
# `scenario.annuity_payments` weights them by survival. `weighted_sum` adds up rows by weights that may differ by path.
terms = AnnuityTerms(per_year=12, guarantee_period=5)
payments: Payments = payment_schedule(terms, 65)
assert payments.certain.sum() == 60

scenario = simulate(basis, [5], paths=100)
dates, amounts = scenario.annuity_payments(60, 5, terms)
price = building.weighted_sum(amounts, scenario.bond(5, dates))
assert np.allclose(price, scenario.annuity(60, 5, form=terms))

alive = building.checked_survival(basis.mortality, 65, payments.horizons)  # For a formula: it refuses a chance above 1.


# Continuous observation. `scenario.lowest` draws the low of a price between the dates on which it is read. A stress
# comes just after today's prices are read, so a payoff that observes bonds continuously starts from their price times
# `exp(bond_jump)`. `scenario.basis`, like `market.before_stress()`, has the prices from before it.
class LowestBond(Contract):
    """Pays in a year the lowest forward price of a bond that is due in ten."""

    def cashflows(self, scenario):
        today = scenario.bond(0, 10) / scenario.bond(0, 1)
        moved = today * np.exp(scenario.bond_jump(10) - scenario.bond_jump(1))
        risks = scenario.basis.market.brownian_risks()
        variance = risks.variance(risks.bond(np.array(9.5)) - risks.bond(np.array(0.5)))  # At the year's middle.
        yield Cashflow(1, np.minimum(today, scenario.lowest([0, 1], [moved, scenario.bond(1, 10)], [variance])))


print(SimulationPricer(paths=2**10).price(LowestBond(), basis))


# A decision by the holder. `right_to_stop` lets the holder give up any contract for an offer, and returns a `Decision`.
# `bracket_of` values the same right from below and from above. Here the saver may take 315 after a year, or 320 after
# two.
def offers(scenario):
    return np.array([[315], [320]]) * scenario.survival(50, [1, 2])


class BuyOut(Contract):
    def cashflows(self, scenario):
        decision: Decision = building.right_to_stop(scenario, savings, [1, 2], offers)
        return decision.cashflows


print(SimulationPricer(paths=2**10).price(BuyOut(), basis))
low, high = building.bracket_of(SimulationPricer(paths=2**10), savings, [1, 2], offers, basis)


# Sums and results. `option_value` is the exact mean of the positive part of a sum of lognormals with one driver.
# `cholesky` takes the root of a covariance that may be singular. `compiled` hands a module's loop to Numba when it is
# first called.
black = building.option_value(weights=np.array([[100.0, -100.0]]), slopes=np.array([[0.2, 0.0]]))
print(black[0])  # 7.9656
assert building.cholesky(np.ones((2, 2))).tolist() == [[1, 0], [1, 0]]


@building.compiled
def rolled_up(premiums, growth):
    account = 0.0
    for year in range(len(premiums)):
        account = (account + premiums[year]) * growth[year]
    return account


# A `Tabular` result prints as a table, and has `to_frame` and `write`. `Rate` and `BasisPoints` say how a figure
# prints. `replacing` writes a file whole or not at all, and `labelled_axes` starts a chart.
class Quote(Tabular):
    def tabulate(self):
        return "a fee for each guarantee", {"guarantee": [Rate(0.01), Rate(0.02)], "fee": [BasisPoints(0.004)] * 2}


with building.replacing("quote.txt") as draft:
    draft.write_text(str(Quote()), encoding="utf-8")
building.labelled_axes(None, "guarantee", "fee", percent=True).plot([0.01, 0.02], [0.004, 0.004])
