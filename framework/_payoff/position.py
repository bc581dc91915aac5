"""What a policy holds between its steps: its fields, its clock, and whatever else its step carries."""

import functools
from collections.abc import Callable
from typing import Any, Generic, TypeVar

import attrs
import numpy as np

from framework._core.later_terms import built_in, is_taken
from framework._core.leaving import is_followed
from framework._payoff.parts import Route, leaves_of, parts_of, with_leaves
from framework._payoff.timetable import on_the_calendar

T = TypeVar("T")
CLOCK = ("age", "term", "duration", "per_year")
"""The fields that a step may not return."""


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
        held = getattr(policy, "_carried_by_steps", {})
        return held[self] if self in held else self._today(policy)

    def __set__(self, policy: Any, value: T) -> None:
        object.__setattr__(policy, "_carried_by_steps", {**getattr(policy, "_carried_by_steps", {}), self: value})


@functools.lru_cache(maxsize=1024)
def carried_names(kind: type) -> tuple[str, ...]:
    return tuple(name for name in dir(kind) if isinstance(getattr(kind, name, None), carried))


@functools.lru_cache(maxsize=1024)
def changing_names(kind: type) -> frozenset[str]:
    """Return the names that a step may return."""
    return frozenset([*attrs.fields_dict(kind), *carried_names(kind)]) - set(CLOCK)


def position_today(contract: Any) -> dict[str, Any]:
    """Return a policy's attributes, and all that its step carries, by name."""
    kind: type = type(contract)
    return {**(parts_of(contract) or {}), **{name: getattr(contract, name) for name in carried_names(kind)}}


def duration_of(contract: Any) -> Any:
    """Return the years since issue, even if a subclass has taken the name for its own ends."""
    return built_in(contract, "duration") if getattr(contract, "_taken_terms", None) else contract.duration


def moved_on(contract: Any, years: Any, start: Any) -> dict[str, Any]:
    """Return the age, duration and term at the start of a period, for a policy that runs some years from today."""
    times = {"age": contract.age + start, "term": years - start}
    if not (getattr(contract, "_taken_terms", None) and is_taken(contract, "duration")):
        times["duration"] = contract.duration + start
    return {name: on_the_calendar(each, int(contract.per_year)) for name, each in times.items()}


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


def carried_on(before: Any, after: Any) -> Any:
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
