"""The right to walk away from any contract."""

import contextlib
from collections.abc import Callable, Iterator, Mapping, Sequence

import attrs
import numpy as np
from numpy.typing import ArrayLike

from framework import Basis, Cashflow, Contract, Pricer, Scenario, Unsupported, Valuation, parameter
from framework._core.arrays import SAME_DATE, Array
from framework._core.parameter import field_error, part
from framework._payoff.contract import rows_of
from framework._payoff.scenario import Choice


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

    def _decided(self, scenario: Scenario) -> tuple[list[Cashflow], Array]:
        """Return the cash flows as they are paid, and a row for each date that marks surrender on it."""
        dates = np.array(self.dates)
        deflators = scenario.deflator(dates)
        if not isinstance(deflators, np.ndarray):
            raise Unsupported("it has a right of early exercise")
        flows, at_stake = [], np.zeros((len(dates) + 1, deflators.shape[1]))
        for times, amounts, flow in rows_of(self.contract, scenario):
            chances = dates.searchsorted(times + (SAME_DATE if flow.in_advance else -SAME_DATE))
            np.add.at(at_stake, chances, amounts * scenario.deflator(times))
            flows.append((attrs.evolve(flow, time=times), amounts.copy(), chances))
        last = max((np.max(flow.time) for flow, _, _ in flows), default=0)
        if 0 < last < dates[-1] - SAME_DATE:
            raise field_error(self, "dates", f"no later than the contract's last cash flow, at {last:g}", self.dates)
        offers, end = self._offers(scenario), max(dates[-1], last)
        known, moves = self._outlook(scenario, dates, np.append(dates[1:], end))
        stop = scenario._stop(Choice(offers, at_stake[1:], deflators, _by_date([offers, *known]), _by_date(moves)))
        paid = [attrs.evolve(flow, amount=amounts * (stop >= chances[:, None])) for flow, amounts, chances in flows]
        surrenders = stop == np.arange(len(dates))[:, None]
        return [*paid, Cashflow(dates, offers * surrenders, "surrender")], surrenders

    def _offers(self, scenario: Scenario) -> Array:
        """Return what surrender pays on each date, less the penalty."""
        offers = np.zeros(scenario.deflator(self.dates).shape)
        for row, date, penalty in zip(offers, self.dates, np.broadcast_to(self.penalty, len(offers)), strict=True):
            value = (self.value or self.contract.surrender_value)(scenario, date)
            base = None if self.value else self.contract._penalty_base(scenario, date)
            if penalty and base is None and np.ndim(value) == 0 and value == 0:
                rule = "0 where the surrender value is 0 (for a charge, make that value negative)"
                raise field_error(self, "penalty", rule, self.penalty)
            row += value
            row -= penalty * (np.abs(row) if base is None else base)
        return offers

    def _outlook(self, scenario: Scenario, dates: Array, ends: Array) -> tuple[list[Array], list[Array]]:
        """Return what the holder knows on each date, and deflated returns from then to each end."""
        known = [
            *self.contract.track(scenario, dates).values(),
            *(scenario.spot_rate(dates, tenor) for tenor in (1, 10)),
        ]
        growths = [scenario.bond(ends, ends + 5) / scenario.bond(dates, ends + 5)]
        with contextlib.suppress(Unsupported):
            known.append(scenario.fund(dates))
            growths.insert(0, scenario.fund(ends) / known[-1])
        return known, [each * scenario.deflator(ends) / scenario.deflator(dates) - 1 for each in growths]

    def cashflows(self, scenario: Scenario) -> Iterator[Cashflow]:
        yield from self._decided(scenario)[0]

    def track(self, scenario: Scenario, times: Array) -> Mapping[str, Array]:
        """Return what the contract tracks, for a holder who stays."""
        return self.contract.track(scenario, times)

    def value_of_right(self, pricer: Pricer, basis: Basis) -> Valuation:
        """Return what the right to surrender adds, valued with and without it on the same paths."""
        return attrs.evolve(pricer.price(self - self.contract, basis), parts={})

    def exercise_chances(self, pricer: Pricer, basis: Basis) -> dict[float, float]:
        """Return the risk-neutral chance that each date is the one chosen, by a holder who neither dies nor lapses."""
        parts = pricer.price(_Exercises(self), basis).parts
        return {date: parts[repr(date)] for date in self.dates}


def _by_date(series: Sequence[Array]) -> Array:
    return np.stack(np.broadcast_arrays(*series), axis=1)


@attrs.frozen
class _Exercises(Contract):
    right: Surrenderable

    def cashflows(self, scenario: Scenario) -> Iterator[Cashflow]:
        for date, surrenders in zip(self.right.dates, self.right._decided(scenario)[1], strict=True):
            yield Cashflow(date, surrenders / scenario.deflator(date), repr(date))
