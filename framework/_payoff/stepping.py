"""Taking a policy through its periods in plain Python. This is what a step means, and compiled code is held to it."""

import difflib
import functools
import inspect
import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
from attrs.exceptions import FrozenInstanceError

from framework._core.arrays import SAME_DATE, Array
from framework._core.later_terms import has_gained
from framework._core.leaving import is_followed
from framework._payoff.assuming import Asker
from framework._payoff.decrements import (
    chance_of_death,
    chances_once_covered,
    rate_changes,
)
from framework._payoff.parts import leaves_of, name_of, put_together
from framework._payoff.period import Period, shape_of_quantity
from framework._payoff.position import (
    CLOCK,
    carried_on,
    changing_names,
    duration_of,
    moved_on,
    position_today,
)
from framework._payoff.scenario import Scenario
from framework._payoff.timetable import Timetable, term_for_life
from framework._payoff.up_to_now import UpToNow


def step_of(kind: type) -> Callable[[Any, Period], Any]:
    """Return the step of a class. A product that was released without one may have subclasses that use the name."""
    step = kind.step  # type: ignore[attr-defined]
    if hasattr(kind, "_taken_terms") and not _is_a_step(step):
        warnings.warn(
            f"{kind.__name__} has a step of its own, which is not used as the product's. Rename yours, or make it a "
            "method of (self, period)",
            stacklevel=2,
        )
        step = next(filter(_is_a_step, (vars(base).get("step") for base in kind.__mro__)))
    return step  # type: ignore[no-any-return]


def _is_a_step(member: object) -> bool:
    code = getattr(inspect.unwrap(member) if callable(member) else None, "__code__", None)
    return code is not None and code.co_varnames[1 : code.co_argcount] == ("period",)


def take_step(kind: type, position: Mapping[str, Any], period: Period) -> Mapping[str, Any]:
    """Run a step on the policy that has some attributes, and return those that change."""
    period._policy = put_together(kind, position)
    try:
        changes = step_of(kind)(period._policy, period)
    except FrozenInstanceError as error:
        error.add_note(f"{kind.__name__}.step cannot set a field. Return its new value, as in {{'account': account}}")
        raise
    if changes is None:
        return {}
    if not isinstance(changes, Mapping):
        raise TypeError(
            f"{kind.__name__}.step must return the fields that change, as in {{'account': account}}, or nothing; got "
            f"a {type(changes).__name__}. It pays by period.pay(label, amount)"
        )
    known = changing_names(kind)
    for name in changes.keys() - known:
        if name in CLOCK:
            raise ValueError(f"{kind.__name__}.step returned {name!r}, which moves on by itself or stays as it is")
        close = difflib.get_close_matches(str(name), known, 1)
        advice = f"Did you mean {close[0]!r}?" if close else "Declare it, or show it with period.note(name, value)"
        raise ValueError(f"{kind.__name__}.step returned {name!r}, which is none of its fields. {advice}")
    return changes


def _is_quantity(value: Any, paths: int) -> bool:
    return shape_of_quantity(value) in ((), (1,), (paths,))


class Stepping:
    """One policy on its way through a scenario. Iterating takes its steps, and yields each period when it is done.

    Args:
        until: Stop at the last period that ends by then, or else at the first.
        cut: Whether a period in which `until` falls is cut short there, and so ends on no anniversary.
        only: Take just these periods, each named by the number that follow it.

    Attributes:
        position: The policy's attributes, as the last step left them.
        changed: The names of those that a step has returned, in order.
        in_force: The share of today's policies that are left.
        declared: What its pool has declared for the next period, if it is in one.
        ends: The end of each period that it takes.
        term: The years from today until it ends.
        zeros: A 0 for each path.
    """

    def __init__(
        self, contract: Any, scenario: Scenario, *, until: float = np.inf, cut: bool = False, only: Array | None = None
    ) -> None:
        self._contract = contract
        self._kind: type = type(contract)
        self._whole = scenario
        self._per_year = int(contract.per_year)
        self.term = float(term_for_life(contract.age) if contract.term is None else contract.term)
        duration = duration_of(contract)
        wait = -float(duration) if duration < 0 else 0.0
        timetable = Timetable(np.array([self.term]), np.array([wait]), self._per_year)
        periods_left = np.arange(timetable.counts[0])[::-1] if only is None else only
        ends = timetable.ends[timetable.spans(0, periods_left)]
        starts = timetable.starts[timetable.spans(0, periods_left)]
        is_reached = starts < until - SAME_DATE if cut else ends <= max(until + SAME_DATE, ends[0])
        periods_left = periods_left[is_reached]
        spans = timetable.spans(0, periods_left)
        self._periods_left = periods_left.tolist()
        self._starts = timetable.starts[spans]
        self.ends = timetable.ends[spans]
        self._lengths = timetable.lengths[spans]
        self._cut_row = len(spans) - 1 if cut and (self.ends > until + SAME_DATE).any() else None
        if self._cut_row is not None:
            self.ends[-1], self._lengths[-1] = until, until - self._starts[-1]

        # A policy is valued on all its dates, whichever of them it reads.
        self._dates, self._places = np.unique(np.append(self._starts, self.ends), return_inverse=True)
        self.zeros = np.zeros_like(scenario.deflator(np.append(0.0, self._dates))[0])
        self.paths = self.zeros.shape[-1]
        self.is_made_up = getattr(scenario._source, "is_made_up", False)
        self._growths: dict[str | None, Any] = {}

        self.position = position_today(contract)
        self.changed: dict[str, None] = {}
        self.in_force: Any = 1.0
        self.declared: Mapping[str, Any] | None = None

    def __iter__(self) -> Iterator[Period]:
        kind, changes, clock = self._kind, rate_changes(self._whole._basis), self._clock()
        times = zip(self._starts.tolist(), self.ends.tolist(), self._lengths.tolist(), self._periods_left, strict=True)
        for self._row, (self.start, self.end, self.length, self.periods_left) in enumerate(times):
            self.position |= {name: values[self._row] for name, values in clock.items()}
            period = self._new_period(
                owner=kind.__name__, per_year=self._per_year, in_force=self.in_force, changes=changes
            )
            for name, value in take_step(kind, self.position, period).items():
                self.position[name] = carried_on(self.position[name], value)
                self.changed[name] = None
            self.in_force = period._in_force
            yield period

    def _clock(self) -> dict[str, list[float]]:
        """Return the age, the term and the duration as each period starts."""
        return {name: each.tolist() for name, each in moved_on(self._contract, self.term, self._starts).items()}

    def _new_period(self, **terms: Any) -> Period:
        period = Period(self, **terms)
        period._declared = self.declared
        return period

    def quantities(self, position: Mapping[str, Any], notes: Mapping[str, Any]) -> dict[str, Any]:
        """Return by name some notes, and each number in the fields of a position that its steps have changed."""
        leaves = [leaf for name in self.changed for leaf in leaves_of(position[name], (name,))]
        named = {route[0] if len(route) == 1 else name_of(route): value for route, value in leaves}
        return {name: value for name, value in {**named, **notes}.items() if _is_quantity(value, self.paths)}

    # What the period asks for. Each series is read for all periods at once.

    @property
    def is_cut_short(self) -> bool:
        return self._row == self._cut_row

    @property
    def scenario(self) -> Scenario:
        if has_gained(self._kind, "duration"):  # It was released without a step, and gave its parts the whole scenario.
            return self._whole
        return UpToNow(self._whole, self.start, self.end, self.position["age"])

    def _at_starts_and_ends(self, series: Any) -> tuple[Any, Any]:
        return series[self._places[: len(self.ends)]], series[self._places[len(self.ends) :]]

    def growth(self, name: str | None) -> Any:
        if name not in self._growths:
            before, after = self._at_starts_and_ends(self._whole.fund(self._dates, name))
            self._growths[name] = after / before
        return self._growths[name][self._row]

    def assumption(self, name: str, policy: object) -> Any:
        now = Asker(
            basis=self._whole._basis, policy=policy, time=self.start, has_moved_on=True, is_made_up=self.is_made_up
        )
        value = now.assumed(name)
        return value.item() if isinstance(value, np.generic) else value

    def chance_of_death(self) -> Any:
        return self._chances_of_death[self._row]

    @functools.cached_property
    def _chances_of_death(self) -> Any:
        age, model = self._contract.age, self._whole._basis.mortality
        try:
            chances = chance_of_death(*self._at_starts_and_ends(self._whole.survival(age, self._dates)))
        except ValueError:
            if self._starts[0] < 1 or model._drivers or is_followed(age):
                raise
            return chances_once_covered(model, np.full(len(self.ends), age), self._starts, self.ends).tolist()
        return chances[:, 0].tolist() if chances.shape[-1] == 1 else chances
