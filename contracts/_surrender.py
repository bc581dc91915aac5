"""The right to walk away from any contract."""

import contextlib
import numbers
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, Self

import attrs
import numpy as np
from numpy.typing import ArrayLike

from framework import Basis, Cashflow, Contract, Pricer, Scenario, Unsupported, Valuation, parameter
from framework.building import Array, LapseChange, bracket_of, built_in, field_error, part, right_to_stop

_FEW_DATES = 8


@attrs.frozen(kw_only=True)
class Surrenderable(Contract):
    """A contract that its holder may stop on given dates, for a surrender value less a penalty.

    Surrender cancels all later cash flows, contributions included, and those of the date itself that are
    paid in advance. The holder follows a rule that is fitted by least squares, on paths of its own. It is not
    quite the best, so `SimulationPricer` gives a low-biased estimate, and `bracket` adds a high-biased one.

    Attributes:
        contract: What may be surrendered.
        dates: When it may be.
        penalty: The share of the surrender value that is withheld, or one for each date. Above 1, leaving
            costs the holder money, with a warning. For a `UnitLinkedGuarantee` it is a share of the fund.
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
        if (largest := np.max(self.penalty)) > 1:
            warnings.warn(
                f"Surrenderable.penalty is a decimal (0.02 is 2%), so {largest:g} withholds {largest:.0%} and leaving "
                "costs the holder money",
                stacklevel=3,
            )

    def cashflows(self, scenario: Scenario) -> Iterator[Cashflow]:
        yield from right_to_stop(scenario, self.contract, self.dates, self._offers).cashflows

    def _offers(self, scenario: Scenario) -> Array:
        """Return what surrender pays on each date: the surrender value, less the penalty."""
        values = _on_each_date(self.value or self.contract.surrender_value, scenario, self.dates)
        if not np.any(self.penalty):
            return values
        self._refuse_penalty_on_nothing(scenario)
        bases = values if self.value else _on_each_date(self.__penalty_base(), scenario, self.dates)
        penalties: Array = np.reshape(self.penalty, (-1, 1)) * np.abs(bases)
        return values - penalties

    def __penalty_base(self) -> Callable[[Scenario, float], ArrayLike]:
        return self.value or built_in(self.contract, "surrender_penalty_base")

    def _refuse_penalty_on_nothing(self, scenario: Scenario) -> None:
        first_charged = self.dates[int(np.flatnonzero(self.penalty)[0])]
        base = self.__penalty_base()(scenario, first_charged)
        if isinstance(base, numbers.Real) and base == 0:
            rule = "0 where the surrender value is 0 (for a charge, make that value negative)"
            raise field_error(self, "penalty", rule, self.penalty)

    def track(self, scenario: Scenario, times: Array) -> Mapping[str, Array]:
        """Return what the contract tracks, for a holder who stays."""
        return self.contract.track(scenario, times)

    def with_lapses(self, change: LapseChange) -> Self:
        changed: object = built_in(self.contract, "with_lapses")(change)
        if not isinstance(changed, Contract):
            raise TypeError(f"{type(self.contract).__name__}.with_lapses must return a contract, got {changed!r}")
        return attrs.evolve(self, contract=changed)

    def bracket(self, pricer: Pricer, basis: Basis) -> tuple[Valuation, Valuation]:
        """Return a low-biased and a high-biased estimate of the value. Neither is proven: each has a standard error."""
        if self._pays_otherwise():
            raise Unsupported(f"{type(self).__name__} has cash flows of its own, so it needs its own bracket")
        return bracket_of(pricer, self.contract, self.dates, self._offers, basis)

    def value_of_right(self, pricer: Pricer, basis: Basis) -> Valuation:
        """Return what the right to surrender adds, valued with and without it on the same paths."""
        right = self - self.contract if self._pays_otherwise() else _RightAlone(self.contract, self.dates, self._offers)
        return attrs.evolve(pricer.price(right, basis), parts={})

    def _pays_otherwise(self) -> bool:
        return type(self).cashflows is not Surrenderable.cashflows

    def exercise_chances(self, pricer: Pricer, basis: Basis) -> dict[float, float]:
        """Return the risk-neutral chance that each date is the one chosen, by a holder who neither dies nor lapses."""
        parts = pricer.price(_Exercises(self.contract, self.dates, self._offers), basis).parts
        return {date: parts[repr(date)] for date in self.dates}


def _on_each_date(amount: Callable[[Scenario, Any], Any], scenario: Scenario, dates: Sequence[float]) -> Array:
    """Return a row of an amount for each date.

    An amount may go through the whole past of its date, so one call for each of many dates is slow. If it takes an
    array of dates, and then gives what it gives for single ones, it is called once.
    """
    no_amounts = 0 * scenario.deflator(dates)
    are_numbers = issubclass(type(no_amounts), np.ndarray)  # The symbols of a recording cannot be compared.
    if are_numbers and len(dates) > _FEW_DATES:
        with contextlib.suppress(Exception):  # It need only take one date. Any other fault comes up again below.
            rows = amount(scenario, np.array(dates))
            singles = {place: np.asarray(amount(scenario, dates[place])) for place in (0, len(dates) // 2, -1)}
            agree = [np.allclose(np.asarray(rows)[place], single, rtol=1e-9) for place, single in singles.items()]
            if rows.ndim == 2 and len(rows) == len(dates) and all(agree):
                amounts: Array = no_amounts + rows
                return amounts
    return np.stack([row + amount(scenario, date) for row, date in zip(no_amounts, dates, strict=True)])


@attrs.frozen
class _Right(Contract):
    contract: Contract
    dates: Sequence[float]
    offers: Callable[[Scenario], Array]


class _RightAlone(_Right):
    """The offer that is taken, less the cash flows that are given up for it."""

    def cashflows(self, scenario: Scenario) -> Iterator[Cashflow]:
        yield from right_to_stop(scenario, self.contract, self.dates, self.offers, net=True).cashflows


class _Exercises(_Right):
    """Under the label of each date, an amount that is worth the chance of surrender on it."""

    def cashflows(self, scenario: Scenario) -> Iterator[Cashflow]:
        decision = right_to_stop(scenario, self.contract, self.dates, self.offers)
        for date, surrenders in zip(self.dates, decision.stops, strict=True):
            yield Cashflow(date, surrenders / scenario.deflator(date), repr(date))
