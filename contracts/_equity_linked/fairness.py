"""The terms on which a scheme is fair, and what its benefit is made of."""

from collections.abc import Callable, Iterable, Iterator, Mapping

import attrs
import numpy as np

from framework import Basis, Cashflow, Contract, Market, NoSolution, Pricer, Scenario, ValuationTable, solve
from framework.building import SAME_DATE, Array, as_years


def frontier(pricer: Pricer, by_return: Mapping[float, Contract], basis: Basis) -> ValuationTable[float]:
    """Return the fair investment fraction of each scheme."""
    rows = {g: solve(pricer, scheme, basis, "contract.investment_fraction") for g, scheme in by_return.items()}
    return ValuationTable(rows, "guaranteed_return", "the fair investment fraction")


def break_even_return(
    market: Market, times: Array, amounts: Array, paying: Array, dates: Array, leaving: Array
) -> float:
    """Return the rate at which contributions, paid back with that interest, are worth what they cost.

    A share `paying` of members makes each contribution, and a share `leaving` is paid back on each of the `dates`.
    """
    from scipy import optimize

    if not amounts.any():
        raise NoSolution("there are no contributions to guarantee a return on")
    received = (amounts * paying) @ market.discount(times)
    years_held = dates[:, None] - times
    made = years_held > SAME_DATE
    weights = leaving * market.discount(dates)

    def loss(rate: float) -> float:
        benefits = (made * np.exp(rate * years_held)) @ amounts
        return float(weights @ benefits - received)

    return float(optimize.brentq(loss, -2, 2, xtol=1e-14))


def benefit_split(
    pricer: Pricer,
    basis: Basis,
    dates: Iterable[float],
    balances: Callable[[Scenario, Array], tuple[Array, Array]],
    benefit: Callable[[Array, Array], Array],
) -> ValuationTable[float]:
    """Return the forward value of the benefit on each date, in its guaranteed part and its surplus."""
    rows = {}
    for date in as_years("dates", list(dates)).tolist():
        forward = _BenefitOn(date, balances, benefit) / float(basis.market.discount(date))
        rows[date] = pricer.price(forward, basis)
    return ValuationTable(rows, "date", "the expected benefit on leaving")


@attrs.frozen
class _BenefitOn(Contract):
    date: float
    balances: Callable[[Scenario, Array], tuple[Array, Array]]
    benefit: Callable[[Array, Array], Array]

    def cashflows(self, scenario: Scenario) -> Iterator[Cashflow]:
        account, guaranteed = self.balances(scenario, np.array([self.date]))
        surplus = self.benefit(account, guaranteed) - guaranteed
        yield Cashflow(self.date, guaranteed[0], "guaranteed")
        yield Cashflow(self.date, surplus[0], "surplus")
