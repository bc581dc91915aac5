"""What a stress on mortality does to a death rate that a step gives itself."""

import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from framework._core.arrays import Array
from framework._core.errors import Unsupported
from framework._payoff.basis import StressedLives
from framework.mortality._model import MortalityModel, Scaled

Change = Callable[[MortalityModel], MortalityModel]


class PassingChange(ABC):
    """A change to mortality that lasts for a while, so that what it does to a given rate depends on the period."""

    __slots__ = ()

    @abstractmethod
    def __call__(self, model: MortalityModel) -> MortalityModel:
        """Return a model under the change."""

    @abstractmethod
    def in_period(self, rate: Any, start: Any, length: Any) -> Any:
        """Return the steady yearly rate that takes as many lives in a period as a given one does under the change."""


class _GivenRates(MortalityModel):
    """Stands for the death rates that a step gives, to see what a stress does to a model."""

    def survival(self, age: ArrayLike, t: ArrayLike) -> Array:
        return np.asarray(super()._in_place_of(0))

    def _in_place_of(self, rate: Any) -> Any:
        return rate


def stressed_death_rate(change: Change, rate: Any) -> Any:
    """Return a yearly death rate under a change, or raise `Unsupported` if that is more than a scaling."""
    return change(_GivenRates())._in_place_of(rate)


def scalings_in(lives: StressedLives) -> tuple[float, ...] | None:
    """Return the factors by which stresses have scaled the force of mortality, or None if they have done more."""
    model: MortalityModel = _GivenRates()
    try:
        for change in lives.changes:
            model = change(model)
    except (Unsupported, AttributeError, TypeError, ValueError):  # It works on real tables alone.
        return None
    factors: list[float] = []
    while isinstance(model, Scaled):
        factors.insert(0, model.factor)
        model = model.model
    return tuple(factors) if isinstance(model, _GivenRates) else None


def lives_under(models: Mapping[str, MortalityModel], factors: Sequence[float] | None) -> StressedLives:
    """Return lives that remember stresses such as `scalings_in` has found."""
    lives = StressedLives(models)
    if factors is None:
        lives.changes = (operator.methodcaller("shifted", 0),)  # It too is more than a scaling.
    else:
        lives.changes = tuple(operator.methodcaller("scaled", float(factor)) for factor in factors)
    return lives
