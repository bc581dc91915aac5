"""The mortality interface, and the adjustments that apply to any model."""

import contextlib
import functools
import itertools
import warnings
from abc import ABC, abstractmethod
from typing import Any, Protocol, SupportsIndex

import attrs
import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from framework._core.arrays import Array, as_years
from framework._core.errors import Unsupported
from framework._core.leaving import chance_within
from framework._core.parameter import field_error, parameter, part
from framework._results.plotting import as_text, labelled_axes

_OLDEST_DRAWN = 110


class Lives(Protocol):
    """Mortality along a block of paths. Results have a last axis of paths, or of length 1."""

    def survival(self, age: float, t: Array) -> Array:
        """Return the share of lives aged `age` today who reach each time in `t`."""

    def outlook(self, age: float, t: float, horizons: Array) -> Array:
        """Return the chance, as seen at `t`, that one who is alive then lives each horizon longer."""


class MortalityModel(ABC):
    """How long people live. A subclass supplies `survival`."""

    @abstractmethod
    def survival(self, age: ArrayLike, t: ArrayLike) -> Array:
        """Return the chance that a life aged `age` today is alive in `t` years.

        Ages and times may be fractional, and may be arrays that broadcast together.
        """

    def later(self, years: int) -> "MortalityModel":
        """Return the model as it will stand in `years`, for lives who will be that much older.

        Override this if rates depend on the calendar year or on the time since selection.
        """
        return self

    def best_estimate(self) -> "MortalityModel":
        """Return the deterministic model: this one, unless it is stochastic."""
        return self

    def shifted(self, years: float) -> "MortalityModel":
        """Return this model for lives treated as `years` older."""
        return Shifted(model=self, years=years)

    def scaled(self, factor: float) -> "MortalityModel":
        """Return this model with the force of mortality multiplied by `factor` at every age."""
        return Scaled(model=self, factor=factor)

    def switched(self, *, at_age: float, to: "MortalityModel") -> "MortalityModel":
        """Return this model up to `at_age` and another from there on, as at retirement."""
        return Switched(model=self, at_age=at_age, to=to)

    def wang_transformed(self, level: float) -> "MortalityModel":
        """Return Wang's transform: a chance of death `q` by any date becomes `N(N⁻¹(q) + level)`."""
        return WangTransformed(model=self, level=level)

    def plot(self, axes: Any = None, *, age: int | None = None, label: str | None = None) -> Any:
        """Draw the yearly death rates that lie ahead of a life aged `age` today, and return the Matplotlib axes.

        The default age is the youngest from 20 that the model covers.
        """
        age = _youngest_adult(self) if age is None else age
        last_age = getattr(self, "last_age", _OLDEST_DRAWN)
        ages = np.arange(age, min(last_age, _OLDEST_DRAWN) + 2)
        alive = self.best_estimate().survival(age, ages - age)
        reached = alive[:-1] > 0
        axes = labelled_axes(axes, "age", "chance of death in the year")
        axes.semilogy(ages[:-1][reached], 1 - ratio(alive[1:], alive[:-1])[reached], label=as_text(label))
        if label is not None:
            axes.legend()
        return axes

    @property
    def _drivers(self) -> int:
        """The number of normal shocks a year: 0 unless the model is stochastic."""
        return 0

    def _lives(self, normals: Array) -> Lives:
        """Return the paths that normals of shape (years, drivers, paths) give."""
        return _CertainLives(self)

    def _in_place_of(self, rate: Any) -> Any:
        """Return what a stress makes of a yearly death rate that a step gives itself.

        The stress is first applied to a model that stands for such rates. This model is the result.
        """
        raise Unsupported(
            "a step gives its own rate of death, and this stress on mortality is more than a scaling of the model. "
            "Use Stress(mortality=number), or a function that returns model.scaled(factor)"
        )

    def _real_world(self) -> "MortalityModel":
        """Return the model without any price of longevity risk."""
        return self


def _youngest_adult(model: MortalityModel) -> int:
    for age in itertools.chain(range(20, _OLDEST_DRAWN), range(20)):
        with contextlib.suppress(ValueError):
            model.survival(age, 1)
            return age
    return 20


def ratio(later: Array, earlier: Array) -> Array:
    """Return one survival probability over another, and 0 where no one is left."""
    return np.asarray(later / np.where(earlier > 0, earlier, 1.0))


def checked_survival(model: MortalityModel, age: ArrayLike, t: Array) -> Array:
    """Return `model.survival`, or raise if a model gives something that is no probability."""
    alive = np.asarray(model.survival(age, t), dtype=float)
    if alive.shape != t.shape:
        alive = np.broadcast_to(alive, t.shape).copy()
    if alive.size and not (alive.min() >= -1e-12 and alive.max() <= 1 + 1e-12):
        raise ValueError(
            f"{type(model).__name__}.survival must be between 0 and 1, got values from {alive.min()} to {alive.max()}"
        )
    return alive


@attrs.frozen
class _CertainLives:
    model: MortalityModel

    def survival(self, age: float, t: Array) -> Array:
        return checked_survival(self.model, age, t)[..., None]

    def outlook(self, age: float, t: float, horizons: Array) -> Array:
        alive = self.survival(age, t + np.append(0.0, horizons))
        return ratio(alive[1:], alive[0])


@attrs.frozen(kw_only=True)
class NoMortality(MortalityModel):
    """No one dies. A life annuity then runs to its `last_age`."""

    def survival(self, age: ArrayLike, t: ArrayLike) -> Array:
        reached = as_years("age", age) + as_years("t", t)
        if self is NOT_GIVEN:
            warnings.warn(
                "the basis was given no mortality, so no one dies. Give one, such as cmi92('PMA92'), or "
                "mortality=NoMortality() to accept that",
                stacklevel=2,
            )
        return np.ones(np.shape(reached))[()]

    def __reduce_ex__(self, protocol: SupportsIndex) -> str | tuple[Any, ...]:
        """Pickle and copy the default by its name, so that it is still known for the default."""
        return "NOT_GIVEN" if self is NOT_GIVEN else object.__reduce_ex__(self, protocol)


NOT_GIVEN = NoMortality()
"""The mortality of a basis that was given none. It equals any other `NoMortality`, but warns when it is read."""


@attrs.frozen(kw_only=True)
class _Adjusted(MortalityModel):
    model: MortalityModel = part(MortalityModel)

    def __attrs_post_init__(self) -> None:
        for name, value in attrs.asdict(self, recurse=False).items():
            if isinstance(value, MortalityModel) and value._drivers:
                raise field_error(self, name, "deterministic (use its best_estimate())", type(value).__name__)

    def later(self, years: int) -> MortalityModel:
        return attrs.evolve(self, model=self.model.later(years))


@attrs.frozen(kw_only=True, repr=False)
class Shifted(_Adjusted):
    years: float = parameter(typical=(0, 10))

    def survival(self, age: ArrayLike, t: ArrayLike) -> Array:
        return self.model.survival(as_years("age", age) + self.years, t)

    def __repr__(self) -> str:
        return f"{self.model!r}.shifted({self.years!r})"


@attrs.frozen(kw_only=True, repr=False)
class Scaled(_Adjusted):
    factor: float = parameter(above=0, typical=(0.5, 1.5))

    def survival(self, age: ArrayLike, t: ArrayLike) -> Array:
        return self.model.survival(age, t) ** self.factor

    def _in_place_of(self, rate: Any) -> Any:
        return chance_within(self.model._in_place_of(rate), self.factor)

    def __repr__(self) -> str:
        return f"{self.model!r}.scaled({self.factor!r})"


@attrs.frozen(kw_only=True, repr=False)
class Switched(_Adjusted):
    at_age: float = parameter(at_least=0, typical=(60, 70))
    to: MortalityModel = part(MortalityModel)

    @functools.cached_property
    def _entered(self) -> dict[float, MortalityModel]:
        """The second model as it will stand after each number of years, once asked for."""
        return {}

    def survival(self, age: ArrayLike, t: ArrayLike) -> Array:
        age, t = np.broadcast_arrays(as_years("age", age), as_years("t", t))
        wait = np.maximum(self.at_age - age, 0)
        alive = np.ones(t.shape)
        before, after = wait > 0, t > wait
        alive[before] = self.model.survival(age[before], np.minimum(t, wait)[before])
        # The second table is entered at the switch, so it need not reach down to today's age.
        entry = np.maximum(age, self.at_age)
        birthdays = np.floor(entry) - np.floor(age)
        for years in np.unique(birthdays[after]):
            rows = after & (birthdays == years)
            if years not in self._entered:
                self._entered[years] = self.to.later(int(years))
            alive[rows] *= self._entered[years].survival(entry[rows], (t - wait)[rows])
        return alive[()]

    def later(self, years: int) -> MortalityModel:
        return attrs.evolve(self, model=self.model.later(years), to=self.to.later(years))

    def __repr__(self) -> str:
        return f"{self.model!r}.switched(at_age={self.at_age!r}, to={self.to!r})"


@attrs.frozen(kw_only=True, repr=False)
class WangTransformed(_Adjusted):
    level: float = parameter(typical=(-0.5, 0.5))
    elapsed: int = parameter(at_least=0, default=0)

    def survival(self, age: ArrayLike, t: ArrayLike) -> Array:
        start = as_years("age", age) - self.elapsed
        alive = (self.model.survival(start, self.elapsed + x) for x in (as_years("t", t), 0.0))
        return ratio(*(special.ndtr(special.ndtri(each) - self.level) for each in alive))[()]

    def later(self, years: int) -> MortalityModel:
        return attrs.evolve(self, elapsed=self.elapsed + years)

    def __repr__(self) -> str:
        return f"{self.model!r}.wang_transformed({self.level!r}).later({self.elapsed})"
