"""Mortality given by a formula."""

import functools
import math
from collections.abc import Sequence

import attrs
import numpy as np
from numpy.polynomial import chebyshev, legendre
from numpy.typing import ArrayLike

from framework._core.arrays import Array, as_years
from framework._core.parameter import field_error, parameter
from framework.mortality._model import MortalityModel

_LAST_GRADUATED_AGE = 120
_NODES, _WEIGHTS = legendre.leggauss(5)


@attrs.frozen(kw_only=True)
class Makeham(MortalityModel):
    """Makeham's law: the number alive at age x is proportional to `s**x * g**(c**x)`."""

    s: float = parameter(above=0, at_most=1, typical=(0.999, 1))
    g: float = parameter(above=0, at_most=1, typical=(0.9993, 0.9998))
    c: float = parameter(at_least=1, typical=(1.08, 1.11))

    def survival(self, age: ArrayLike, t: ArrayLike) -> Array:
        age, t, log_c = as_years("age", age), as_years("t", t), math.log(self.c)
        ageing = np.exp(np.minimum(age * log_c, 300)) * np.expm1(np.minimum(t * log_c, 300))
        alive: Array = np.exp(t * math.log(self.s) + ageing * math.log(self.g))
        return alive


@attrs.frozen(kw_only=True)
class GompertzMakeham(MortalityModel):
    """A GM(r, s) graduation, as the Continuous Mortality Investigation publishes them.

    The force of mortality is `sum(a[i] * T_i(y)) + exp(sum(b[i] * T_i(y)))`, where `T_i` are Chebyshev's
    polynomials and `y = (age - 70) / 50`. Above age 120 the force stays at its value there.
    """

    a: Sequence[float] = parameter(default=())
    b: Sequence[float] = parameter()

    def __attrs_post_init__(self) -> None:
        if not self.b:
            raise field_error(self, "b", "one or more coefficients", self.b)

    def _force(self, age: Array) -> Array:
        y = (age - 70) / 50
        force: Array = chebyshev.chebval(y, self.a or (0.0,)) + np.exp(chebyshev.chebval(y, self.b))
        return force

    def _integral(self, start: Array, length: Array) -> Array:
        ages = start[..., None] + length[..., None] * (_NODES + 1) / 2
        return np.asarray(self._force(ages) @ _WEIGHTS * length / 2)

    @functools.cached_property
    def _by_birthday(self) -> Array:
        ages = np.arange(_LAST_GRADUATED_AGE, dtype=float)
        return np.append(0.0, np.cumsum(self._integral(ages, np.ones(1))))

    @functools.cached_property
    def _first_age(self) -> float:
        """The age from which the force is never negative: a graduation need not hold for children."""
        ages = np.arange(0, _LAST_GRADUATED_AGE + 0.1, 0.25)
        return float(ages[self._force(ages) < 0].max(initial=-0.25) + 0.25)

    def _hazard(self, age: Array) -> Array:
        graduated = np.asarray(np.minimum(age, _LAST_GRADUATED_AGE))
        whole = graduated.astype(int)
        within = self._by_birthday[whole] + self._integral(whole, np.asarray(graduated - whole))
        return np.asarray(within + (age - graduated) * self._force(np.asarray(_LAST_GRADUATED_AGE)))

    def survival(self, age: ArrayLike, t: ArrayLike) -> Array:
        age, t = as_years("age", age), as_years("t", t)
        if (age < self._first_age).any():
            raise ValueError(
                f"age must be at least {self._first_age:g}, below which a and b give a negative force of "
                f"mortality, got {age.min():g}"
            )
        alive: Array = np.exp(np.minimum(self._hazard(age) - self._hazard(age + t), 0))
        return alive
