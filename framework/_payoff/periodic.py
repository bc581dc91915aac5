"""Contracts that are written one period at a time."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from framework._core.arrays import SAME_DATE, Array, as_years
from framework._core.later_terms import built_in
from framework._core.parameter import field_error, parameter
from framework._payoff.basis import Basis
from framework._payoff.contract import Cashflow, Contract, LapseChange, Rolled
from framework._payoff.decrements import lapses_changed
from framework._payoff.period import Period, outgo_in
from framework._payoff.rolling import after_its_steps
from framework._payoff.scenario import Scenario
from framework._payoff.stepping import Stepping

IN_FORCE = "in force"


class _Carrier(Contract):
    """Has room for what a step carries besides its fields."""

    __slots__ = ("_carried_by_steps",)


@attrs.frozen(kw_only=True)
class PeriodicContract(_Carrier):
    """A product whose `step` turns a policy into the same policy, one period older.

    Its cash flows, what it tracks and how it meets a lapse stress all follow from that method. In a simulation the
    step is compiled, and one program serves policies of any terms and dates.

    Attributes:
        age: The age today.
        term: The years from today until it ends. None is for life: the whole years until age 120 is reached.
        per_year: The number of periods a year. They are counted back from the term, as anniversaries are.
        duration: The years since issue. Below 0 it begins later: until then it takes no steps and no one leaves.
    """

    age: float = parameter(at_least=0, at_most=150, typical=(30, 65))
    term: float | None = parameter(at_least=0, at_most=150, typical=(1, 15))
    per_year: int = parameter(at_least=1, at_most=366, typical=(1, 2), default=1)
    duration: float = parameter(at_least=-150, at_most=150, default=0.0)

    @duration.validator
    def _begins_before_its_term(self, field: object, duration: float) -> None:
        if isinstance(duration, float) and duration < 0 and self.term is not None and self.term + duration < SAME_DATE:
            raise field_error(
                self, "term", f"counted from today, and so above the {-duration:g} until it begins", self.term
            )

    @abstractmethod
    def step(self, period: Period) -> Mapping[str, Any] | None:
        """Make the period's payments, and return the fields that change, by name.

        `self` is the policy as the period begins, so its `age`, `term` and `duration` have moved on.
        """

    def cashflows(self, scenario: Scenario) -> Iterator[Cashflow]:
        """Yield the payments of every step, with one cash flow for each label."""
        stepping = Stepping(self, scenario)
        return payments_of(stepping, stepping.zeros)

    def track(self, scenario: Scenario, times: Array) -> Mapping[str, Array]:
        """Return the share `"in force"`, each field that changes and each note.

        Each is as the last step before a time left it. A note is 0 until it is first made.
        """
        times = as_years("times", times)
        stepping = Stepping(self, scenario, until=times.max(initial=0))
        return tracked(stepping, stepping, times)

    def rolled_forward(self, scenario: Scenario, years: float) -> Rolled:
        """Take its steps for `years`. A period in which their end falls is cut in two there."""
        stepping = Stepping(self, scenario, until=years, cut=True)
        paid = list(payments_of(stepping, stepping.zeros))
        if stepping.term < years + SAME_DATE:
            return Rolled(None, paid=paid)
        return Rolled(after_its_steps(self, stepping, years), stepping.in_force, paid=paid)

    def with_lapses(self, change: LapseChange) -> Contract:
        """Return the contract with the yearly chance of every `period.leave("lapse")` changed."""
        return WithLapses(contract=self, change=change)


def has_a_step(kind: type) -> bool:
    """Say whether a class's cash flows are those of its step."""
    return issubclass(kind, PeriodicContract) and kind.cashflows is PeriodicContract.cashflows


def tracked(stepping: Stepping, periods: Iterable[Period], times: Array) -> Mapping[str, Array]:
    """Take some steps, and return the position at each of some times."""
    positions: list[tuple[dict[str, Any], Any, dict[str, Any]]] = [(dict(stepping.position), 1.0, {})]
    notes: dict[str, Any] = {}
    for period in periods:
        notes = notes | period._notes
        positions.append((dict(stepping.position), stepping.in_force, notes))

    def quantities(position: Mapping[str, Any], in_force: Any, noted: Mapping[str, Any]) -> dict[str, Any]:
        return {IN_FORCE: in_force, **stepping.quantities(position, noted)}

    steps_taken = stepping.ends.searchsorted(times.ravel() + SAME_DATE).tolist()
    rows = [quantities(*positions[count]) for count in steps_taken]
    return {
        name: np.stack([stepping.zeros + row.get(name, 0.0) for row in rows]).reshape(*times.shape, -1)
        for name in (quantities(*positions[-1]) if rows else ())
    }


def payments_of(periods: Iterable[Period], zeros: Array) -> Iterator[Cashflow]:
    """Take some steps, and yield their payments by label."""
    paid: dict[tuple[str, bool], list[tuple[float, Any]]] = {}
    for period in periods:
        for label, in_advance, date, amount in outgo_in(period):
            is_sure = getattr(amount, "shape", ()) != zeros.shape  # It is then laid out over the paths.
            paid.setdefault((label, in_advance), []).append((date, zeros + amount if is_sure else amount))
    for (label, in_advance), payments in paid.items():
        times, amounts = zip(*payments, strict=True)
        yield Cashflow(np.array(times), np.stack(amounts), label, in_advance=in_advance)


@attrs.frozen(kw_only=True)
class WithLapses(Contract):
    """A contract whose steps are taken with changed rates of lapse."""

    contract: Contract
    change: LapseChange

    def cashflows(self, scenario: Scenario) -> Iterable[Cashflow]:
        with lapses_changed(self.change):
            return list(self.contract.cashflows(scenario))

    def track(self, scenario: Scenario, times: Array) -> Mapping[str, Array]:
        with lapses_changed(self.change):
            return self.contract.track(scenario, times)

    def surrender_value(self, scenario: Scenario, t: float) -> ArrayLike:
        with lapses_changed(self.change):
            return self.contract.surrender_value(scenario, t)

    def surrender_penalty_base(self, scenario: Scenario, t: float) -> ArrayLike:
        with lapses_changed(self.change):
            base: ArrayLike = built_in(self.contract, "surrender_penalty_base")(scenario, t)
            return base

    def with_lapses(self, change: LapseChange) -> Contract:
        return WithLapses(contract=self, change=change)

    def why_unfair(self, basis: Basis) -> str:
        return str(built_in(self.contract, "why_unfair")(basis))
