"""The chances with which a step's policies leave, and what stresses do to them."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any

import numpy as np

from framework._core.arrays import SAME_DATE, Array, rows_of_each
from framework._payoff.basis import Basis, stresses_on_mortality
from framework._payoff.given_rates import PassingChange, stressed_death_rate
from framework._payoff.period import RateChanges
from framework.mortality._model import MortalityModel, checked_survival

_NO_ONE = 1e-300
_LAPSE_CHANGES: ContextVar[tuple[Callable[[Any], Any], ...]] = ContextVar("changes to lapses", default=())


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
