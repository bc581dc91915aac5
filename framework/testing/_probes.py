"""Small contracts and a small market, with which markets and pricers are tested."""

from collections.abc import Callable, Iterator

import attrs
import numpy as np
from numpy.typing import ArrayLike

from framework._core.arrays import Array
from framework._market.factors import FactorMarket
from framework._market.risks import Risks
from framework._payoff.contract import Cashflow, Contract
from framework._payoff.scenario import Scenario


@attrs.frozen(repr=False)
class Pays(Contract):
    """One payment, described in words."""

    words: str
    time: float
    amount: Callable[[Scenario], ArrayLike]

    def cashflows(self, scenario: Scenario) -> Iterator[Cashflow]:
        yield Cashflow(self.time, self.amount(scenario))

    def __repr__(self) -> str:
        return f"{self.words} at time {self.time:g}"


@attrs.frozen
class HullWhite(FactorMarket):
    """A flat 3% curve, a rate volatility of 1% reverting at 0.1, and a fund volatility of 20% correlated at 0.3."""

    def discount(self, t: ArrayLike) -> Array:
        return np.asarray(np.exp(-0.03 * np.asarray(t)))

    def brownian_risks(self) -> Risks:
        reversion, nominal, fund = np.array([[0.1, 0], [0.01, 0], [0, 0.2]])
        return Risks(
            reversion=reversion,
            nominal=nominal,
            real=None,
            fund=fund,
            correlation=np.array([[1, 0.3], [0.3, 1]]),
            prices=None,
        )


_YEARS = np.arange(1.0, 11)
CALL = Pays("a call on the fund struck at 1.1", 5, lambda s: np.maximum(s.fund(5) - 1.1, 0))
AVERAGE_PUT = Pays(
    "a put on the mean of 10 yearly fund prices", 10, lambda s: np.maximum(1.2 - s.fund(_YEARS).mean(axis=0), 0)
)
REFERENCES = (
    Pays("1", 10, lambda s: 1.0),
    Pays("the fund", 7, lambda s: s.fund(7)),
    CALL,
    Pays("a call on an annuity of 10 years", 5, lambda s: np.maximum(s.bond(5, 5 + _YEARS).sum(axis=0) - 8.5, 0)),
    AVERAGE_PUT,
    Pays("a short put on a savings plan", 11, lambda s: -np.maximum(11 - (s.fund(11) / s.fund(_YEARS)).sum(axis=0), 0)),
)
