"""The right to walk away from any contract."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Self

import attrs
import numpy as np
from numpy.typing import ArrayLike

from framework import Basis, Cashflow, Contract, Pricer, Scenario, Valuation, parameter
from framework.building import Array, Decision, LapseChange, field_error, part, right_to_stop


@attrs.frozen(kw_only=True)
class Surrenderable(Contract):
    """A contract that its holder may stop on given dates, for a surrender value less a penalty.

    Surrender cancels all later cash flows, contributions included, and those of the date itself that are
    paid in advance. The holder decides by least squares on the surrender value, the fund, interest rates
    and whatever the contract tracks. That rule is fitted on paths of its own and is not quite the best, so
    `SimulationPricer` gives a low-biased estimate.

    Attributes:
        contract: What may be surrendered.
        dates: When it may be.
        penalty: The share of the surrender value that is withheld, or one for each date. Above 1, leaving
            costs the holder money. For a `UnitLinkedGuarantee` it is a share of the fund.
        value: `value(scenario, t)` gives the surrender value, weighted by the chance of being in force. The
            default is the contract's own `surrender_value`.
    """

    contract: Contract = part(Contract)
    dates: Sequence[float] = parameter(at_least=0)
    penalty: float | Sequence[float] = parameter(at_least=0, typical=(0, 0.1), default=0.0)
    value: Callable[[Scenario, float], ArrayLike] | None = None

    def __attrs_post_init__(self) -> None:
        if not self.dates or np.ndim(self.dates) != 1 or (np.diff(self.dates) <= 0).any():
            raise field_error(self, "dates", "one or more increasing dates", self.dates)
        if np.shape(self.penalty) not in ((), (len(self.dates),)):
            raise field_error(self, "penalty", "one number, or one for each of dates", self.penalty)
        if self.value is not None and not callable(self.value):
            raise field_error(self, "value", "a function of (scenario, t)", self.value)

    def _decided(self, scenario: Scenario) -> Decision:
        penalties = dict(zip(self.dates, np.broadcast_to(self.penalty, len(self.dates)).tolist(), strict=True))
        return right_to_stop(scenario, self.contract, self.dates, lambda t: self._offer(scenario, t, penalties[t]))

    def _offer(self, scenario: Scenario, t: float, penalty: float) -> ArrayLike:
        """Return what surrender pays at `t`, less the penalty."""
        value = (self.value or self.contract.surrender_value)(scenario, t)
        if not penalty:
            return value
        base = value if self.value else self.contract.surrender_penalty_base(scenario, t)
        if np.ndim(base) == 0 and base == 0:
            rule = "0 where the surrender value is 0 (for a charge, make that value negative)"
            raise field_error(self, "penalty", rule, self.penalty)
        return np.subtract(value, penalty * np.abs(base))

    def cashflows(self, scenario: Scenario) -> Iterator[Cashflow]:
        yield from self._decided(scenario).cashflows

    def track(self, scenario: Scenario, times: Array) -> Mapping[str, Array]:
        """Return what the contract tracks, for a holder who stays."""
        return self.contract.track(scenario, times)

    def with_lapses(self, change: LapseChange) -> Self:
        return attrs.evolve(self, contract=self.contract.with_lapses(change))

    def value_of_right(self, pricer: Pricer, basis: Basis) -> Valuation:
        """Return what the right to surrender adds, valued with and without it on the same paths."""
        return attrs.evolve(pricer.price(self - self.contract, basis), parts={})

    def exercise_chances(self, pricer: Pricer, basis: Basis) -> dict[float, float]:
        """Return the risk-neutral chance that each date is the one chosen, by a holder who neither dies nor lapses."""
        parts = pricer.price(_Exercises(self.dates, self._decided), basis).parts
        return {date: parts[repr(date)] for date in self.dates}


@attrs.frozen
class _Exercises(Contract):
    dates: Sequence[float]
    decided: Callable[[Scenario], Decision]

    def cashflows(self, scenario: Scenario) -> Iterator[Cashflow]:
        for date, surrenders in zip(self.dates, self.decided(scenario).stops, strict=True):
            yield Cashflow(date, surrenders / scenario.deflator(date), repr(date))
