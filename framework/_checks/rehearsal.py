"""Made-up paths on which a payoff's mistakes show: calm and wild, rising and falling, and in no order."""

import functools
import math
import zlib
from collections.abc import Collection
from typing import Any, ClassVar

import attrs
import numpy as np

from framework._core.arrays import SAME_DATE, Array
from framework._market.market import BONDS
from framework._payoff.choice import Choice, Outcome
from framework.mortality._model import Lives, MortalityModel

PATHS = 37
"""The number of different paths. It is unlike any usual number of dates, so that a wrong shape does not fit."""

_KNOTS = np.linspace(0, math.sqrt(250), 400) ** 2  # Dates, closer early on, between which a path is straight.
_WIDEST_LOG = 5.0
_SURPRISES = 0.7 * (-1) ** np.arange(PATHS)
_NEIGHBOURS = np.roll(np.arange(PATHS), 1)


@functools.cache
def _walks() -> Array:
    """Return logs of prices as (knots, paths), with yearly volatilities from 2% to 150%."""
    random = np.random.default_rng(0)
    steps = random.standard_normal((len(_KNOTS) - 1, PATHS)) * np.sqrt(np.diff(_KNOTS))[:, None]
    walks = np.vstack([np.zeros(PATHS), steps.cumsum(axis=0)]) * random.permutation(np.geomspace(0.02, 1.5, PATHS))
    return np.asarray(_WIDEST_LOG * walks / np.hypot(_WIDEST_LOG, walks))


def _walks_at(t: Array) -> Array:
    place = np.minimum(_KNOTS.searchsorted(t, side="right"), len(_KNOTS) - 1)
    share = np.minimum((t - _KNOTS[place - 1]) / (_KNOTS[place] - _KNOTS[place - 1]), 1)[..., None]
    return np.asarray((1 - share) * _walks()[place - 1] + share * _walks()[place])


@attrs.frozen(eq=False)
class Rehearsal:
    """A source of made-up paths. Two with one number are the same up to the date on which either turns aside.

    Attributes:
        numbers: Which path each is, from 0 to `PATHS - 1`.
        turns: The date after which each turns aside, or None if none does.
        unmoved: The prices that do not turn, or None for all of them.
        later_survival: What multiplies random survival, from the first year that is unknown at the turn.
        later_deflator: What multiplies the deflator, and divides cash, after the turn.
        every_deflator: What does so after today.
        every_bond: What multiplies the price of every bond.
    """

    numbers: Array
    turns: Array | None = None
    unmoved: Collection[str] | None = ()
    later_survival: float = 1.0
    later_deflator: float = 1.0
    every_deflator: float = 1.0
    every_bond: float = 1.0
    _on_one_date: dict[Any, Array] = attrs.field(init=False, factory=dict)
    is_made_up: ClassVar[bool] = True

    def _log(self, name: str, t: Array) -> Array:
        walks = _walks_at(t)
        own = (self.numbers + zlib.crc32(name.encode())) % PATHS
        if self.turns is None or self.unmoved is None or name in self.unmoved:
            return walks[..., own]
        aside = walks[..., _NEIGHBOURS] + _SURPRISES
        return np.where(t[..., None] > self.turns + SAME_DATE, aside[..., own], walks[..., own])

    def price(self, name: str, t: Array, maturity: Array) -> Array:
        """A loop over dates asks for most prices several times, so one on a single date is remembered."""
        if t.size != 1 or maturity.size != 1:
            return self._price(name, t, maturity)
        key = name, t.item(), maturity.item()
        if key not in self._on_one_date:
            self._on_one_date[key] = self._price(name, t, maturity)
        return self._on_one_date[key].reshape(*(t if t.ndim > maturity.ndim else maturity).shape, -1).copy()

    def _price(self, name: str, t: Array, maturity: Array) -> Array:
        log = self._log(name, t)
        if name in BONDS:
            rate = 0.03 + 0.05 * log
            return np.asarray(np.exp(rate * (t - maturity)[..., None]) * self.every_bond)
        if name in ("cash", "deflator"):
            log = 0.03 * t[..., None] + log / 10 - math.log(self.every_deflator) * (t[..., None] > SAME_DATE)
            if self.turns is not None:
                log = log - math.log(self.later_deflator) * (t[..., None] > self.turns + SAME_DATE)
            log = log if name == "cash" else -log
        return np.asarray(np.exp(log))

    def lives(self, mortality: MortalityModel, until: float) -> Lives:
        expected = mortality.best_estimate()._lives(np.empty(0))
        return _RehearsedLives(expected, self) if mortality._drivers else expected

    def uniform(self, t: float) -> Array:
        return np.asarray(0.5 + 0.49 * np.sin(100 * self._log("uniform", np.asarray(t))))

    def stop(self, choice: Choice) -> Outcome:
        return Outcome(self.numbers % (len(choice.offers) + 1))


class _RehearsedLives:
    """Random mortality, in which each path has its own multiple of the expected force."""

    def __init__(self, expected: Lives, paths: Rehearsal) -> None:
        self._expected = expected
        self._paths = paths
        self._frailty = np.exp(np.sin(paths.numbers) / 2)

    def _turned(self, t: Array) -> Array | float:
        turns = self._paths.turns
        return 1.0 if turns is None else np.where(t[..., None] > np.ceil(turns) + 1, self._paths.later_survival, 1.0)

    def survival(self, age: float, t: Array) -> Array:
        return np.asarray(self._expected.survival(age, t) ** self._frailty * self._turned(t))

    def outlook(self, age: float, t: float, horizons: Array) -> Array:
        return np.asarray(self._expected.outlook(age, t, horizons) ** self._frailty * self._turned(np.asarray(t)))
