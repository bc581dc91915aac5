"""Mortality that is driven by a random walk of period indices.

This year's indices are known. Each later year adds a drift and a normal shock, and a life meets the next
year's rates at its next birthday. Deaths are uniform within a year of age, and no one outlives age 120.
"""

import functools
import itertools
import math
from abc import abstractmethod
from typing import Self

import attrs
import numpy as np
from numpy.polynomial import hermite_e
from numpy.typing import ArrayLike

from framework._core.arrays import SAME_DATE, Array, as_years
from framework._core.parameter import parameter
from framework.mortality._model import Lives, MortalityModel, ratio
from framework.mortality._tables import GenerationalTable

LAST_AGE = 120
_DEGREE = 6


@attrs.frozen(kw_only=True)
class StochasticMortality(MortalityModel):
    first_age: int = parameter(at_least=0, below=LAST_AGE)
    calendar_year: int = parameter()
    risk_price: float = parameter(typical=(0, 0.3), default=0.0)
    age_shift: int = parameter(above=-LAST_AGE, below=LAST_AGE, default=0)
    force_scale: float = parameter(above=0, default=1.0)

    @abstractmethod
    def _walk(self) -> tuple[Array, Array, Array]:
        """Return today's indices, their yearly drift, and the matrix that turns normals into their shocks."""

    @abstractmethod
    def _forces(self, ages: Array, indices: Array) -> Array:
        """Return -log(1 - q) as (ages, paths), for indices of shape (ages, indices, paths)."""

    @abstractmethod
    def _with_indices(self, indices: Array) -> Self:
        """Return the model with other indices today."""

    @property
    def _drivers(self) -> int:
        root = self._walk()[2]
        return len(root) if root.any() else 0

    @property
    def _youngest(self) -> int:
        return max(self.first_age - self.age_shift, 0)

    def later(self, years: int) -> Self:
        """Return the model in `years`, if the indices follow their drift until then."""
        index, drift, _ = self._walk()
        return attrs.evolve(self._with_indices(index + years * drift), calendar_year=self.calendar_year + years)

    def shifted(self, years: float) -> Self:
        return attrs.evolve(self, age_shift=self.age_shift + years)  # type: ignore[arg-type]

    def scaled(self, factor: float) -> Self:
        return attrs.evolve(self, force_scale=self.force_scale * factor)

    def _real_world(self) -> Self:
        return attrs.evolve(self, risk_price=0.0)

    def best_estimate(self) -> GenerationalTable:
        """Return the table on which the indices follow their drift, with no shocks and no price of risk."""
        return self._central

    @functools.cached_property
    def _central(self) -> GenerationalTable:
        index, drift, _ = self._walk()
        ages = np.arange(self._youngest, LAST_AGE)
        indices = index[:, None] + drift[:, None] * np.arange(LAST_AGE + 1)
        rates = -np.expm1(-self._hazards(ages, np.broadcast_to(indices, (len(ages), *indices.shape))))
        return GenerationalTable(
            rates=np.vstack([rates, np.ones(LAST_AGE + 1)]).tolist(),
            first_age=self._youngest,
            first_year=self.calendar_year,
            calendar_year=self.calendar_year,
        )

    def _hazards(self, ages: Array, indices: Array) -> Array:
        return self.force_scale * np.minimum(self._forces(ages + self.age_shift, indices), 30)

    def _survivors(self, age: int, first_year: int, shocks: Array) -> Array:
        """Return survivors at birthdays from `age`, in `first_year`, given each year's sum of normals so far."""
        index, drift, root = self._walk()
        ages = np.arange(age, min(age + len(shocks), LAST_AGE))
        trend = index + (first_year + np.arange(len(ages)))[:, None] * (drift - self.risk_price * root[:, 0])
        hazards = self._hazards(ages, trend[..., None] + root @ shocks[: len(ages)])
        alive = np.zeros((len(shocks) + 1, shocks.shape[-1]))
        alive[0], alive[1 : len(ages) + 1] = 1, np.exp(-np.cumsum(hazards, axis=0))
        return alive

    def _birthday(self, age: float) -> tuple[int, float]:
        whole = math.floor(age + SAME_DATE)
        if not self._youngest <= whole <= LAST_AGE:
            raise ValueError(f"age must be from {self._youngest} to {LAST_AGE} in {type(self).__name__}, got {age:g}")
        return whole, max(age - whole, 0.0)

    def _lives(self, normals: Array) -> Lives:
        return _RandomLives(self, normals) if self._drivers else super()._lives(normals)

    def survival(self, age: ArrayLike, t: ArrayLike) -> Array:
        """Return the expected chance of survival, at the price of risk."""
        age, t = np.broadcast_arrays(as_years("age", age), as_years("t", t))
        today, alive = _RandomLives(self, np.zeros((0, len(self._walk()[0]), 1))), np.empty(t.shape)
        for each in np.unique(age):
            alive[age == each] = today.outlook(float(each), 0.0, t[age == each])[:, 0]
        return alive[()]


@functools.cache
def _cubature(drivers: int) -> Array:
    """Return random walks whose first three moments are exactly right, as (years, drivers, points).

    Survival is so nearly quadratic in the shocks that their mean is a sound quadrature rule for it.
    """
    frame = np.linalg.qr(np.random.default_rng(0).standard_normal((256, LAST_AGE * drivers)))[0].T * 16
    steps = np.hstack([frame, -frame]).reshape(LAST_AGE, drivers, -1)
    return np.concatenate([np.zeros((1, *steps.shape[1:])), np.cumsum(steps, axis=0)])


def _polynomials(scores: Array) -> Array:
    """Return the tensor basis of Hermite polynomials at normal scores of shape (drivers, points)."""
    basis = np.ones((1, scores.shape[1]))
    for each in scores:
        basis = (basis[:, None] * hermite_e.hermevander(each, _DEGREE).T).reshape(-1, len(each))
    return basis


@functools.lru_cache(maxsize=256)
def _log_outlook(model: StochasticMortality, age: int, year: int) -> Array:
    """Return log expected survivors from `age` in `year` to each birthday, as polynomials in that year's state."""
    walks = _cubature(len(model._walk()[0]))[: max(LAST_AGE - age, 0)]
    nodes = np.array(list(itertools.product(hermite_e.hermegauss(_DEGREE + 1)[0], repeat=walks.shape[1])))
    states = nodes * math.sqrt(year) if year else nodes[:1] * 0
    means = [model._survivors(age, year, walks + state[:, None]).mean(axis=1) for state in states]
    logs = np.log(np.maximum(means, 1e-300))
    return np.asarray(np.linalg.solve(_polynomials(nodes.T).T, logs).T if year else logs.T)


def _between(alive: Array, spans: Array) -> Array:
    """Interpolate rows of survivors at birthdays, whose last row holds from then on."""
    spans = np.minimum(spans, len(alive) - 1)
    whole = np.minimum(spans.astype(np.intp), len(alive) - 2)
    return np.asarray(alive[whole] + (spans - whole)[..., None] * (alive[whole + 1] - alive[whole]))


class _RandomLives:
    def __init__(self, model: StochasticMortality, normals: Array) -> None:
        self._model = model
        self._shocks = np.concatenate([np.zeros((1, *normals.shape[1:])), np.cumsum(normals, axis=0)])

    def survival(self, age: float, t: Array) -> Array:
        birthday, start = self._model._birthday(age)
        alive = self._model._survivors(birthday, 0, self._shocks[: math.floor(start + t.max(initial=0)) + 1])
        return ratio(_between(alive, start + t), _between(alive, np.asarray(start)))

    def outlook(self, age: float, t: float, horizons: Array) -> Array:
        birthday, start = self._model._birthday(age)
        known = min(math.ceil(t - SAME_DATE), len(self._shocks) - 1)
        current = min(math.floor(start + t + SAME_DATE), known)
        coefficients = _log_outlook(self._model, birthday + known, known)
        scores = np.clip(self._shocks[known] / math.sqrt(known or 1), -6, 6)
        logs = coefficients @ _polynomials(scores) if known else np.repeat(coefficients, scores.shape[1], axis=1)
        ahead = np.exp(np.minimum.accumulate(np.minimum(logs, 0), axis=0)) * (birthday + known <= LAST_AGE)
        past = self._model._survivors(birthday + current, current, self._shocks[current:known])
        alive = np.vstack([past[:-1], past[-1] * ahead, np.zeros((1, scores.shape[1]))])
        now = np.asarray(max(start + t - current, 0.0))
        return ratio(_between(alive, now + horizons), _between(alive, now))
