"""Stresses on yearly death rates, as regulations state them. `MortalityModel.scaled` acts on the force instead."""

from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from framework._core.arrays import SAME_DATE, Array, as_years
from framework._core.leaving import chance_within
from framework._payoff.given_rates import PassingChange
from framework.mortality._model import Lives, MortalityModel, checked_survival, ratio


@attrs.frozen
class DeathRatesTimes:
    """Multiplies the chance of death in each year of age. A stochastic model has its force multiplied."""

    factor: float

    def __call__(self, model: MortalityModel) -> MortalityModel:
        return model.scaled(self.factor) if model._drivers else _ScaledDeathRates(model, self.factor)


@attrs.frozen
class _ScaledDeathRates(MortalityModel):
    """No rate goes above 1, and a life table still ends where it did."""

    model: MortalityModel
    factor: float

    def survival(self, age: ArrayLike, t: ArrayLike) -> Array:
        age, t = np.broadcast_arrays(as_years("age", age), as_years("t", t))
        ages, life = np.unique(age, return_inverse=True)
        life = life.reshape(age.shape)
        since_birthday = ages - np.floor(ages + SAME_DATE)
        year = np.maximum(since_birthday[life] + t, 0).astype(int)

        # Each year of age starts today or on a birthday. No life is followed for longer than was asked.
        horizons = np.zeros(len(ages))
        np.maximum.at(horizons, life, t)
        starts = np.clip(np.arange(year.max(initial=0) + 1) - since_birthday[:, None], 0, horizons[:, None])
        alive = checked_survival(self.model, ages[:, None], starts)
        whole_years = self._stressed(ratio(alive[:, 1:], alive[:, :-1]))
        reaching = np.cumprod(np.hstack([np.ones((len(ages), 1)), whole_years]), axis=1)

        last_part = self._stressed(ratio(checked_survival(self.model, age, t), alive[life, year]))
        return np.asarray(reaching[life, year] * last_part)[()]

    def _stressed(self, surviving: Array) -> Array:
        return np.asarray(np.maximum(1 - self.factor * (1 - surviving), 0) * (surviving > 0))

    def _in_place_of(self, rate: Any) -> Any:
        return np.minimum(self.factor * self.model._in_place_of(rate), 1.0)

    def later(self, years: int) -> MortalityModel:
        return attrs.evolve(self, model=self.model.later(years))


@attrs.frozen
class MoreDeathsForAYear(PassingChange):
    """Adds to the chance of death within the next twelve months."""

    rise: float

    def __call__(self, model: MortalityModel) -> MortalityModel:
        return _WithMoreDeaths(model, self.rise)

    def in_period(self, rate: Any, start: Any, length: Any) -> Any:
        within_the_year = np.minimum(np.maximum(1 - start, 0) / np.maximum(length, SAME_DATE), 1)
        early = chance_within(np.minimum(rate + self.rise, 1.0), within_the_year)
        late = chance_within(rate, 1 - within_the_year)
        return 1 - (1 - early) * (1 - late)


def _spared(rise: float, t: Array, alive: Array) -> Array:
    """Return the share of those who would be alive at `t`, in the first year, whom the further deaths spare."""
    return np.asarray(np.maximum(1 - ratio(rise * t, alive), 0))


@attrs.frozen
class _WithMoreDeaths(MortalityModel):
    """The further deaths are spread evenly over the year, and its survivors die as before."""

    model: MortalityModel
    rise: float

    def survival(self, age: ArrayLike, t: ArrayLike) -> Array:
        age, t = np.broadcast_arrays(as_years("age", age), as_years("t", t))
        early = np.asarray(np.minimum(t, 1.0))
        spared = _spared(self.rise, early, checked_survival(self.model, age, early))
        return np.asarray(checked_survival(self.model, age, t) * spared)[()]

    def later(self, years: int) -> MortalityModel:
        return self.model.later(years) if years else self

    def best_estimate(self) -> MortalityModel:
        return attrs.evolve(self, model=self.model.best_estimate()) if self._drivers else self

    @property
    def _drivers(self) -> int:
        return self.model._drivers

    def _lives(self, normals: Array) -> Lives:
        return _FewerLives(self.model._lives(normals), self.rise) if self._drivers else super()._lives(normals)

    def _real_world(self) -> MortalityModel:
        return attrs.evolve(self, model=self.model._real_world())


@attrs.frozen
class _FewerLives:
    """The same on each path of a stochastic model."""

    lives: Lives
    rise: float

    def survival(self, age: float, t: Array) -> Array:
        early = np.asarray(np.minimum(t, 1.0))
        spared = _spared(self.rise, early[..., None], self.lives.survival(age, early))
        return np.asarray(self.lives.survival(age, t) * spared)

    def outlook(self, age: float, t: float, horizons: Array) -> Array:
        ahead = self.lives.outlook(age, t, horizons)
        if t >= 1:
            return ahead
        early = np.minimum(t + np.append(0.0, horizons), 1.0)
        alive = self.lives.survival(age, np.asarray(t)) * self.lives.outlook(age, t, early - t)
        spared = _spared(self.rise, early[:, None], alive)
        return np.asarray(ahead * ratio(spared[1:], spared[0]))
