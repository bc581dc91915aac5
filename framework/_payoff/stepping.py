"""Taking a policy through its periods in plain Python. This is what a step means, and compiled code is held to it."""

import contextlib
import difflib
import functools
import inspect
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextvars import ContextVar
from typing import Any, Generic, TypeVar

import attrs
import numpy as np

from framework._core.arrays import SAME_DATE, Array, rows_of_each
from framework._core.later_terms import built_in, is_taken
from framework._core.leaving import is_followed
from framework._payoff.assuming import Asker
from framework._payoff.basis import Basis, stresses_on_mortality
from framework._payoff.given_rates import PassingChange, stressed_death_rate
from framework._payoff.parts import Route, leaves_of, name_of, parts_of, put_together, with_leaves
from framework._payoff.period import Period, RateChanges, shape_of_quantity
from framework._payoff.scenario import Scenario
from framework._payoff.timetable import Timetable, on_the_calendar, term_for_life
from framework._payoff.up_to_now import UpToNow
from framework.mortality._model import MortalityModel, checked_survival

T = TypeVar("T")

CLOCK = ("age", "term", "duration", "per_year")
"""The fields that a step may not return."""

_NO_ONE = 1e-300
_LAPSE_CHANGES: ContextVar[tuple[Callable[[Any], Any], ...]] = ContextVar("changes to lapses", default=())


class carried(Generic[T]):
    """Declare something that a step carries from period to period, and that is no term of the contract.

    It decorates a method that gives the value today. The step reads it as an attribute, and may return it by name.
    """

    def __init__(self, today: Callable[[Any], T]) -> None:
        self._today = today
        self.__doc__ = today.__doc__

    def __get__(self, policy: Any, kind: type | None = None) -> T:
        if policy is None:
            return self  # type: ignore[return-value]
        held = getattr(policy, "_carried", {})
        return held[self] if self in held else self._today(policy)

    def __set__(self, policy: Any, value: T) -> None:
        object.__setattr__(policy, "_carried", {**getattr(policy, "_carried", {}), self: value})


@functools.lru_cache(maxsize=1024)
def carried_names(kind: type) -> tuple[str, ...]:
    return tuple(name for name in dir(kind) if isinstance(getattr(kind, name, None), carried))


@functools.lru_cache(maxsize=1024)
def _changing_names(kind: type) -> frozenset[str]:
    return frozenset([*attrs.fields_dict(kind), *carried_names(kind)]) - set(CLOCK)


def position_today(contract: Any) -> dict[str, Any]:
    """Return a policy's attributes, and all that its step carries, by name."""
    kind: type = type(contract)
    return {**(parts_of(contract) or {}), **{name: getattr(contract, name) for name in carried_names(kind)}}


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


def duration_of(contract: Any) -> Any:
    """Return the years since issue, even if a subclass has taken the name for its own ends."""
    return built_in(contract, "duration") if getattr(contract, "_taken_terms", None) else contract.duration


def moved_on(contract: Any, years: Any, start: Any) -> dict[str, Any]:
    """Return the age, duration and term at the start of a period, for a policy that runs some years from today."""
    times = {"age": contract.age + start, "term": years - start}
    if not (getattr(contract, "_taken_terms", None) and is_taken(contract, "duration")):
        times["duration"] = contract.duration + start
    return {name: on_the_calendar(each, int(contract.per_year)) for name, each in times.items()}


def take_step(kind: type, position: Mapping[str, Any], period: Period) -> Mapping[str, Any]:
    """Run a step on the policy that has some attributes, and return those that change."""
    period._policy = put_together(kind, position)
    changes = step_of(kind)(period._policy, period)
    if changes is None:
        return {}
    if not isinstance(changes, Mapping):
        raise TypeError(
            f"{kind.__name__}.step must return the fields that change, as in {{'account': account}}, or nothing; got "
            f"a {type(changes).__name__}. It pays by period.pay(label, amount)"
        )
    known = _changing_names(kind)
    for name in changes.keys() - known:
        if name in CLOCK:
            raise ValueError(f"{kind.__name__}.step returned {name!r}, which moves on by itself or stays as it is")
        close = difflib.get_close_matches(str(name), known, 1)
        advice = f"Did you mean {close[0]!r}?" if close else "Declare it, or show it with period.note(name, value)"
        raise ValueError(f"{kind.__name__}.step returned {name!r}, which is none of its fields. {advice}")
    return changes


@contextlib.contextmanager
def lapses_changed(*changes: Callable[[Any], Any]) -> Iterator[None]:
    """Change the yearly rates of lapse in every step that is taken meanwhile."""
    token = _LAPSE_CHANGES.set((*changes, *_LAPSE_CHANGES.get()))
    try:
        yield
    finally:
        _LAPSE_CHANGES.reset(token)


def lapse_changes() -> tuple[Callable[[Any], Any], ...]:
    """Return what stresses now do to a yearly rate of lapse, in turn."""
    return _LAPSE_CHANGES.get()


def rate_changes(basis: Basis) -> RateChanges:
    """Return what stresses do to the rates that a step gives."""
    on_deaths = [
        change if isinstance(change, PassingChange) else functools.partial(stressed_death_rate, change)
        for change in stresses_on_mortality(basis)
    ]
    return {"lapse": lapse_changes(), "death": on_deaths}


def chance_of_death(alive_before: Any, alive_after: Any) -> Any:
    """Return the chance that one who is alive at a period's start dies in it."""
    return 1 - alive_after / np.maximum(alive_before, _NO_ONE)


def chances_once_covered(model: MortalityModel, ages: Array, starts: Array, ends: Array) -> Array:
    """Return those chances for lives that begin later, and whom a table need not cover at their ages today."""
    chances = np.empty(len(ages))
    for years, rows in rows_of_each(np.floor(starts + SAME_DATE).astype(int)):
        later = model.later(years)
        alive = (checked_survival(later, ages[rows] + years, np.maximum(t[rows] - years, 0)) for t in (starts, ends))
        chances[rows] = chance_of_death(*alive)
    return chances


class _Unchanging(np.ndarray):
    """A random value that acts as a number does: `x += y` makes a new one, and leaves the policy's own as it was."""

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        plain = array.view(np.ndarray)
        return plain[()] if return_scalar else plain


for _name in ("add", "sub", "mul", "truediv", "pow", "floordiv", "mod", "and", "or", "xor"):
    setattr(_Unchanging, f"__i{_name}__", getattr(np.ndarray, f"__{_name}__"))


def unchanging(value: Any) -> Any:
    """Return a value that no step can change in place. A field is a number in one period, and an array in the next."""
    if is_followed(value):
        return value.unchanging()
    if not isinstance(value, np.ndarray | np.generic):
        return value
    if not value.ndim:
        return value.item()
    view = value.view(_Unchanging)
    view.flags.writeable = False
    return view


def _carried_on(before: Any, after: Any) -> Any:
    """Return a field for the next step. A number stays one when it is given a truth, as NumPy would not add truths."""

    def kept(route: Route, leaf: Any) -> Any:
        if _is_a_truth(leaf):
            old = dict(leaves_of(before)).get(route)
            if isinstance(old, int | float | np.ndarray | np.number) and not _is_a_truth(old):
                leaf = leaf + (0.0 if isinstance(old, float) or getattr(old, "dtype", None) == np.float64 else 0)
        return unchanging(leaf)

    return with_leaves(after, kept)


def _is_a_truth(value: Any) -> bool:
    return isinstance(value, bool) or getattr(value, "dtype", None) == np.bool_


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
        self._starts, self.ends, self._lengths = (
            timetable.starts[spans],
            timetable.ends[spans],
            timetable.lengths[spans],
        )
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
                self.position[name] = _carried_on(self.position[name], value)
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
