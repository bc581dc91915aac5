"""Contracts and their cash flows."""

import math
import numbers
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import attrs
import numpy as np
from numpy.typing import ArrayLike

from framework._core.arrays import SAME_DATE, Array, as_years
from framework._core.errors import Unsupported
from framework._core.later_terms import built_in
from framework._core.parameter import parameter
from framework._payoff.basis import Basis
from framework._payoff.scenario import Scenario
from framework.claims import Claim

PATHS_LAST = (
    "Paths are the last axis of whatever a scenario returns: combine fixed weights as `weights @ values` or "
    "`weights[:, None] * values`, and give axis=0 to sums and means. In Cashflow(time, amount) the time comes "
    "first, and is the same on every path"
)
LapseChange: TypeAlias = Callable[[Any], Any]

DECORATOR = "the decorator @attrs.frozen(kw_only=True)"


@attrs.frozen(eq=False)
class Cashflow:
    """A payment to the holder, or by the holder if it is negative.

    Attributes:
        time: When it is paid, in years from today: one date, or an array of them.
        amount: How much, weighted by the chance of being paid: a number, or one for each path. With an
            array of dates, it has a row for each date.
        label: The name under which it appears in `Valuation.parts`.
        in_advance: Whether it belongs to the period that starts at `time`, as a premium does. Surrender
            on that very date cancels it.
    """

    time: ArrayLike
    amount: ArrayLike
    label: str = "payment"
    in_advance: bool = attrs.field(default=False, kw_only=True)


@attrs.frozen(eq=False)
class Rolled:
    """What one policy has become on a later date, as `Contract.rolled_forward` returns it.

    Attributes:
        contract: Its terms as they stand then, or None if it has ended.
        share: The share of today's policies that are then in force.
        accrued: Cash flows that settle what is owed for the period in which that date falls, such as to its leavers.
        paid: All that is paid until then, if that is not just its own cash flows up to that date.
    """

    contract: "Contract | None"
    share: Any = 1.0
    accrued: Sequence[Cashflow] = attrs.field(default=(), kw_only=True)
    paid: Iterable[Cashflow] | None = attrs.field(default=None, kw_only=True)


class Contract(ABC):
    """A product, with its terms as they stand today. A subclass supplies `cashflows`.

    `a + b`, `a - b`, `2 * a` and `sum(contracts)` are contracts too.
    """

    __slots__ = ()
    __array_ufunc__ = None  # Lets a NumPy number scale a contract.

    def __init__(self, **terms: object) -> None:
        if terms:
            raise TypeError(f"{type(self).__name__} has no constructor; give the class {DECORATOR}")

    @abstractmethod
    def cashflows(self, scenario: Scenario) -> Iterable[Cashflow]:
        """Yield what the contract pays in a scenario, undiscounted."""

    def claims(self) -> Iterable[Claim]:
        """Yield what must hold of the value, from `framework.claims`, for `check_contract` to test."""
        return ()

    def track(self, scenario: Scenario, times: Array) -> Mapping[str, Array]:
        """Return quantities of interest by name, such as an account, each with a row for each time.

        `project` reports them. A holder who may surrender sees them, besides the state that the payoff itself
        carries, so for that they are needed only if the payoff cannot be recorded.
        """
        return {}

    def surrender_value(self, scenario: Scenario, t: float) -> ArrayLike:
        """Return what surrender at `t` pays, weighted by the chance of being in force then."""
        raise Unsupported(
            f"{type(self).__name__} has no surrender value; override surrender_value(), or give Surrenderable a `value`"
        )

    def surrender_penalty_base(self, scenario: Scenario, t: float) -> ArrayLike:
        """Return what a penalty on surrender at `t` is a share of. By default that is the surrender value."""
        return self.surrender_value(scenario, t)

    def with_lapses(self, change: LapseChange) -> "Contract":
        """Return the contract with each yearly lapse rate `r` replaced by `change(r)`, as a lapse stress needs.

        `change` takes numbers or arrays. A contract that has no lapses returns itself.
        """
        raise Unsupported(
            f"{type(self).__name__} does not say how it lapses; override with_lapses(), returning self if it has none"
        )

    def rolled_forward(self, scenario: Scenario, years: float) -> Rolled:
        """Return what the policy has become in some years, for `roll_forward`. The scenario has one path.

        What is paid in advance on that very date is still to come.
        """
        raise Unsupported(
            f"{type(self).__name__} does not say what it becomes; write it as a PeriodicContract, or override "
            "rolled_forward(scenario, years) to return framework.building.Rolled(contract, share)"
        )

    def why_unfair(self, basis: Basis) -> str:
        """Return the reason, if one is known, why no terms make the contract worth 0. `solve` adds it to its error."""
        return ""

    def __add__(self, other: "Contract") -> "Contract":
        if not isinstance(other, Contract):
            return NotImplemented
        weights, legs = zip(*legs_of(self), *legs_of(other), strict=True)
        return Combination(weights=weights, legs=legs)

    def __radd__(self, other: int) -> "Contract":
        return self if isinstance(other, int) and other == 0 else NotImplemented

    def __mul__(self, factor: float) -> "Contract":
        if not isinstance(factor, numbers.Real):
            return NotImplemented
        weights, legs = zip(*legs_of(self), strict=True)
        return Combination(weights=[float(factor) * weight for weight in weights], legs=legs)

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> "Contract":
        return self * (1 / divisor)

    def __neg__(self) -> "Contract":
        return self * -1

    def __sub__(self, other: "Contract") -> "Contract":
        return self + -other if isinstance(other, Contract) else NotImplemented


@attrs.frozen(kw_only=True, repr=False)
class Combination(Contract):
    """A weighted sum of contracts."""

    weights: Sequence[float] = parameter()
    legs: tuple[Contract, ...]

    def cashflows(self, scenario: Scenario) -> Iterator[Cashflow]:
        for weight, leg in legs_of(self):
            for times, amounts, flow in rows_of(leg, scenario):
                yield attrs.evolve(flow, time=times, amount=weight * amounts)

    def surrender_value(self, scenario: Scenario, t: float) -> ArrayLike:
        return sum(np.multiply(weight, leg.surrender_value(scenario, t)) for weight, leg in legs_of(self))

    def surrender_penalty_base(self, scenario: Scenario, t: float) -> ArrayLike:
        return sum(
            np.multiply(weight, built_in(leg, "surrender_penalty_base")(scenario, t)) for weight, leg in legs_of(self)
        )

    def track(self, scenario: Scenario, times: Array) -> Mapping[str, Array]:
        """Return what each leg tracks, as `"legs[0].account"`. Multiples of one contract keep its own names too."""
        tracked = [leg.track(scenario, times) for leg in self.legs]
        by_leg = {f"legs[{index}].{name}": each[name] for index, each in enumerate(tracked) for name in each}
        return {**tracked[0], **by_leg} if self._is_multiple() else by_leg

    def why_unfair(self, basis: Basis) -> str:
        return built_in(self.legs[0], "why_unfair")(basis) if self._is_multiple() else ""

    def with_lapses(self, change: LapseChange) -> Contract:
        return attrs.evolve(self, legs=tuple(built_in(leg, "with_lapses")(change) for leg in self.legs))

    def rolled_forward(self, scenario: Scenario, years: float) -> Rolled:
        """The share in force is that of the first leg which goes on."""
        legs = [(weight, rolled(leg, scenario, years)) for weight, leg in legs_of(self)]
        paid = [_times(weight, flow) for weight, leg in legs for flow in leg.paid or ()]
        going_on = [(weight, leg.share, leg.contract) for weight, leg in legs if leg.contract is not None]
        if not going_on:
            return Rolled(None, paid=paid)
        _, share, _ = going_on[0]
        first, *others = [weight * own_share / share * contract for weight, own_share, contract in going_on]
        return Rolled(sum(others, first), share, paid=paid)

    def _is_multiple(self) -> bool:
        try:
            return all(leg is self.legs[0] or leg == self.legs[0] for leg in self.legs)
        except ValueError:  # Terms that are arrays do not say whether they are equal.
            return False

    def __repr__(self) -> str:
        return "(" + " + ".join(f"{weight!r} * {leg!r}" for weight, leg in legs_of(self)) + ")"


def legs_of(contract: Contract) -> list[tuple[float, Contract]]:
    """Return the weights and contracts that a contract is the sum of."""
    if isinstance(contract, Combination):
        return list(zip(contract.weights, contract.legs, strict=True))
    return [(1.0, contract)]


def rows_of(contract: Contract, scenario: Scenario) -> Iterator[tuple[Array, Array, Cashflow]]:
    """Yield each cash flow with its dates as a vector and its amounts as a row for each date."""
    name = type(contract).__name__
    flows = contract.cashflows(scenario)
    if not isinstance(flows, Iterable):
        raise TypeError(f"{name}.cashflows must yield its cash flows, but returned {type(flows).__name__}")
    for flow in flows:
        if not isinstance(flow, Cashflow):
            raise TypeError(f"{name}.cashflows must yield Cashflow(time, amount), got {type(flow).__name__}")
        times = as_years(f"the time of {name}'s {flow.label!r}", flow.time)
        if times.ndim > 1:
            raise ValueError(
                f"the time of {name}'s {flow.label!r} must be one date or a vector of them, got shape {times.shape}. "
                "If the last axis is of paths, the arguments of Cashflow(time, amount) are probably swapped"
            )
        amounts: Any = flow.amount if hasattr(flow.amount, "__array_function__") else np.asarray(flow.amount, float)
        if amounts.ndim == 0:
            amounts = np.full((times.size, 1), amounts)
        elif amounts.ndim == 1 and times.ndim == 0:
            amounts = amounts[None]
        elif amounts.ndim == 1 and isinstance(amounts, np.ndarray):
            amounts = amounts[:, None]
        if amounts.ndim != 2 or len(amounts) != times.size:
            raise ValueError(
                f"{name}'s {flow.label!r} must have a row of amounts for each date, got amounts of shape "
                f"{np.shape(flow.amount)} for times of shape {times.shape}. {PATHS_LAST}"
            )
        if times.size:
            yield times.reshape(-1), amounts, flow


def rolled(contract: Contract, scenario: Scenario, years: float) -> Rolled:
    """Return what a contract's own method gives, with all that it has paid by then."""
    found = built_in(contract, "rolled_forward")(scenario, years)
    if not (isinstance(found, Rolled) and isinstance(found.contract, Contract | None) and np.size(found.share) == 1):
        raise TypeError(
            f"{type(contract).__name__}.rolled_forward must return a Rolled(contract, share), got {found!r}"
        )
    share = float(np.ravel(found.share)[0])
    if not 0 <= share < math.inf:
        raise ValueError(f"{type(contract).__name__}.rolled_forward gave a share of {share}")
    paid = _paid_by(contract, scenario, years) if found.paid is None else found.paid
    return Rolled(found.contract if share else None, share, paid=[*paid, *found.accrued])


def _paid_by(contract: Contract, scenario: Scenario, years: float) -> Iterator[Cashflow]:
    """Yield the cash flows up to a date. What is paid in advance on that very date is still to come."""
    for times, amounts, flow in rows_of(contract, scenario):
        is_past = times < years + (-SAME_DATE if flow.in_advance else SAME_DATE)
        yield attrs.evolve(flow, time=times[is_past], amount=amounts[is_past])


def _times(weight: float, flow: Cashflow) -> Cashflow:
    return attrs.evolve(flow, amount=np.multiply(weight, flow.amount))
