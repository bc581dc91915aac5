"""One period of one policy, as its step sees it."""

import numbers
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np

from framework._core.leaving import chance_within, is_followed
from framework._payoff.given_rates import PassingChange
from framework._payoff.scenario import Scenario

RateChanges: TypeAlias = Mapping[str, Sequence[Callable[[Any], Any] | PassingChange]]
"""What stresses do to a yearly chance of leaving, by its cause."""

_STRESSED_CAUSES = ("death", "lapse")


class Surroundings(Protocol):
    """Where a period gets its dates and prices: a scenario of any kind, or a recording of all periods at once."""

    @property
    def start(self) -> float: ...

    @property
    def end(self) -> float: ...

    @property
    def length(self) -> float: ...

    @property
    def periods_left(self) -> int: ...

    @property
    def scenario(self) -> Scenario: ...

    @property
    def is_cut_short(self) -> bool:
        """Whether it ends early, on a date to which the policy is rolled forward."""

    @property
    def paths(self) -> int: ...

    @property
    def is_made_up(self) -> bool:
        """Whether the paths are made up for a check, and so far wilder than a market's."""

    def growth(self, name: str | None) -> Any: ...

    def chance_of_death(self) -> Any: ...

    def assumption(self, name: str, policy: object) -> Any: ...


class Payment(NamedTuple):
    """An amount for each of a share of today's policies."""

    label: str
    amount: Any
    share: Any
    in_advance: bool
    is_for_all: bool = True


class Outgo(NamedTuple):
    """A payment on its date, for one of today's policies."""

    label: str
    in_advance: bool
    date: float
    amount: Any


class Period:
    """What a `PeriodicContract` is given to take one step. Times are in years from today.

    A value that is the same on all paths is a plain number, on which `if` works. A random one has an entry for each
    path, and needs `np.where`, `np.maximum` and the like.
    """

    def __init__(
        self, surroundings: Surroundings, *, owner: str, per_year: int, in_force: Any, changes: RateChanges
    ) -> None:
        self._surroundings = surroundings
        self._owner = owner
        self._per_year = per_year
        self._changes = changes
        self._in_force = in_force
        self._payments: list[Payment] = []
        self._notes: dict[str, Any] = {}
        self._grown: dict[str | None, Any] = {}
        self._assumed: dict[str, Any] = {}
        self._leavers: list[tuple[str, Any]] = []
        self._policy: object = None
        self._declared: Mapping[str, Any] | None = None

    @property
    def start(self) -> float:
        """When it starts."""
        return self._surroundings.start

    @property
    def end(self) -> float:
        """When it ends. Periods are counted back from the term, so the first may be short."""
        return self._surroundings.end

    @property
    def length(self) -> float:
        """The years from its start to its end."""
        return self._surroundings.length

    @property
    def periods_left(self) -> int:
        """The number of periods that follow it."""
        left = self._surroundings.periods_left
        return left + 1 if self._surroundings.is_cut_short else left

    @property
    def is_anniversary(self) -> bool:
        """Whether it ends a whole number of years before the term."""
        return bool(self.periods_left % self._per_year == 0) and not self._surroundings.is_cut_short

    @property
    def is_last(self) -> bool:
        """Whether it ends at the term."""
        return bool(self.periods_left == 0)

    @property
    def in_force(self) -> Any:
        """The share of today's policies that are in force at this point of the step."""
        return _as_it_stands(self._in_force)

    @property
    def scenario(self) -> Scenario:
        """The other prices, as in `period.scenario.spot_rate(period.start, 10)`. It refuses a date after the end.

        Its methods take today's ages, and the holder's is `self.age - period.start`.
        """
        return self._surroundings.scenario

    def growth(self, name: str | None = None) -> Any:
        """Return what 1 in the market's first fund, or in one by name, grows to over the period."""
        self._grown[name] = growth = self._surroundings.growth(name)
        return _as_it_stands(growth)

    def assumption(self, name: str) -> Any:
        """Return one of the basis's `assumptions`, for this policy as the period begins."""
        self._assumed[name] = self._surroundings.assumption(name, self._policy)
        return _as_it_stands(self._assumed[name])

    def declared(self, name: str) -> Any:
        """Return what the member's `Pool` has given to `step_members` under a name."""
        if self._declared is None:
            raise self._error(f"it reads declared({name!r}), and so must be valued among the members of a Pool")
        if name not in self._declared:
            raise self._error(f"the pool has declared no {name!r}, but {list(self._declared)}")
        return self._declared[name]

    def leave(self, cause: str, rate: Any = None, *, force: Any = None) -> Any:
        """Take leavers out of force, and return their share of today's policies.

        Stresses on mortality and lapses reach the causes `"death"` and `"lapse"`, whatever the rate.

        Args:
            cause: Why they leave. By default `"death"` follows the basis's mortality, and any other cause has the
                assumption of its name as its rate.
            rate: The yearly chance of leaving, from 0 to 1. It may be random. It acts at a steady force, so that a
                month takes `1 - (1 - rate) ** (1 / 12)`.
            force: In place of `rate`, that force.
        """
        if not isinstance(cause, str):
            raise self._error(f"the cause of leaving must be a text such as 'lapse', got {cause!r}")
        for stressed in _STRESSED_CAUSES:
            if cause != stressed and cause.lower() in (stressed, f"{stressed}s", f"{stressed}d"):
                raise self._error(f"call the cause {stressed!r}, and not {cause!r}, so that stresses reach it")
        leavers = self._in_force * self._chance(cause, rate, force)
        self._in_force = self._in_force - leavers
        self._leavers.append((cause, _as_it_stands(leavers)))
        return leavers

    def pay(self, label: str, amount: Any, to: Any = None, in_advance: bool = False) -> None:
        """Pay an amount to each of those who are in force at this point of the step. One that they pay is negative.

        Args:
            label: The name under which it appears in `Valuation.parts`.
            amount: A number, or one for each path.
            to: Pay it to these instead: a share of today's policies, as `leave` returns.
            in_advance: Whether it is paid at the period's start, or else at its end.
        """
        if not isinstance(label, str):
            raise self._error(f"pay takes a label and then an amount, got a label of type {type(label).__name__}")
        self._require_one_a_path(f"the amount of {label!r}", amount)
        if isinstance(to, bool):
            raise self._error(f"to= is the share that gets {label!r}, got {to}. Did you mean in_advance={to}?")
        if to is not None:
            self._require_one_a_path(f"the share that gets {label!r}", to)
        share = self._in_force if to is None else to
        self._payments.append(Payment(label, _as_it_stands(amount), _as_it_stands(share), bool(in_advance), to is None))

    def note(self, name: str, value: Any) -> None:
        """Keep a quantity to look at. The contract tracks it, beside the fields that change."""
        self._require_one_a_path(f"the note {name!r}", value)
        self._notes[name] = _as_it_stands(value)

    def _chance(self, cause: str, rate: Any, force: Any) -> Any:
        """Return the chance of leaving within the period."""
        changes = self._changes.get(cause, ())
        if rate is not None and force is not None:
            raise self._error(f"give {cause!r} a rate or a force, not both")
        if rate is None and force is None:
            if cause == "death":
                return self._surroundings.chance_of_death()
            rate = self.assumption(cause)
        if rate is None:
            self._require_one_a_path(f"the force of {cause!r}", force)
            if not changes:
                chance = chance_within(-np.expm1(force * -self.length), 1.0)
                return self._checked(chance, f"force of {cause!r} must be at least 0", force)
            rate = -np.expm1(-force)
        self._require_one_a_path(f"the rate of {cause!r}", rate)
        rule = f"rate of {cause!r} must be a yearly chance from 0 to 1 (0.05 is 5%)"
        for change in changes:
            rate = self._checked(chance_within(rate, 1.0), rule, rate)
            if isinstance(change, PassingChange):
                rate = change.in_period(rate, self.start, self.length)
            else:
                rate = change(rate)
        return self._checked(chance_within(rate, self.length), rule, rate)

    def _checked(self, chance: Any, rule: str, given: Any) -> Any:
        """Raise if a chance is NaN. Where compiled code meets one, the policy comes here to be told why."""
        if is_followed(chance) or (self._surroundings.is_made_up and np.ndim(chance)):
            return chance
        if (is_wrong := np.isnan(chance)).any():
            wrong = np.broadcast_to(given, is_wrong.shape)[is_wrong][0]
            where = " on some paths" if is_wrong.size > 1 else ""
            raise self._error(f"the {rule}, got {wrong:g}{where} in the period that ends at year {self.end:g}")
        return chance

    def _require_one_a_path(self, what: str, value: Any) -> None:
        if type(value) is float:
            return
        shape = shape_of_quantity(value)
        if shape not in ((), (1,), (self._surroundings.paths,)):
            found = f"a {type(value).__name__}" if shape is None else f"an array of shape {shape}"
            raise self._error(f"{what} must be a number, or one for each path, got {found}")

    def _error(self, fault: str) -> ValueError:
        return ValueError(f"{self._owner}.step: {fault}")


def outgo_in(period: Period) -> Iterator[Outgo]:
    """Yield what a step has paid, weighted by the shares that get it."""
    for label, amount, share, in_advance, _ in period._payments:
        yield Outgo(label, in_advance, period.start if in_advance else period.end, amount * share)


def shape_of_quantity(value: Any) -> tuple[int, ...] | None:
    """Return the shape of a number or an array, or None for anything else."""
    return getattr(value, "shape", () if isinstance(value, numbers.Real) else None)


def _as_it_stands(value: Any) -> Any:
    """Return a copy of an array, which the step may go on to change in place."""
    return value.copy() if getattr(value, "ndim", 0) else value
