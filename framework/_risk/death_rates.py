"""A stress on yearly death rates, as regulations state it. `MortalityModel.scaled` acts on the force instead."""

from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from framework._core.arrays import SAME_DATE, Array, as_years
from framework.mortality._model import MortalityModel, checked_survival, ratio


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
