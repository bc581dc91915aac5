"""The model of Lee and Carter (1992)."""

from collections.abc import Sequence
from typing import Self

import attrs
import numpy as np

from framework._core.arrays import Array
from framework._core.parameter import field_error, parameter
from framework.mortality._experience import Experience
from framework.mortality._stochastic import LAST_AGE, StochasticMortality


@attrs.frozen(kw_only=True)
class LeeCarter(StochasticMortality):
    """The log death rate at age x is `levels[x] + responses[x] * index`, and the index is a random walk.

    Beyond the last age given, levels keep the slope of their last ten ages, and responses fall in a straight
    line to 0 at age 120.

    Attributes:
        levels: The log central death rate at each age when the index is 0.
        responses: How much each age follows the index.
        first_age: The age of `levels[0]`.
        index: The index in `calendar_year`, the year of the valuation date. `later` moves both on.
        drift: The index's mean change a year.
        volatility: The standard deviation of that change.
        risk_price: The market price of longevity risk. It takes this many volatilities off the drift.
        age_shift: Whole years added to every age, as by `shifted`.
        force_scale: A factor on the force of mortality, as by `scaled`.
        history: The fitted index in each year of the data.
    """

    levels: Sequence[float] = parameter()
    responses: Sequence[float] = parameter()
    index: float = parameter(default=0.0)
    drift: float = parameter(typical=(-1, 0))
    volatility: float = parameter(at_least=0, typical=(0, 1.5))
    history: tuple[float, ...] = attrs.field(default=(), eq=False, repr=False)

    def __attrs_post_init__(self) -> None:
        if np.ndim(self.levels) != 1 or len(self.levels) < 2:
            raise field_error(self, "levels", "one number for each of two or more ages", self.levels)
        if np.shape(self.responses) != (len(self.levels),):
            raise field_error(self, "responses", f"one for each of the {len(self.levels)} levels", self.responses)

    def _walk(self) -> tuple[Array, Array, Array]:
        return np.array([self.index]), np.array([self.drift]), np.array([[self.volatility]])

    def _with_indices(self, indices: Array) -> Self:
        return attrs.evolve(self, index=indices[0])

    def _forces(self, ages: Array, indices: Array) -> Array:
        last, span = self.first_age + len(self.levels) - 1, min(len(self.levels) - 1, 9)
        within, beyond = np.minimum(ages, last) - self.first_age, np.maximum(ages - last, 0)
        levels = np.take(self.levels, within) + beyond * (self.levels[-1] - self.levels[-1 - span]) / span
        responses = np.take(self.responses, within) * np.maximum(1 - beyond / max(LAST_AGE - last, 1), 0)
        return np.asarray(np.exp(np.minimum(levels[:, None] + responses[:, None] * indices[:, 0], 10)))

    @classmethod
    def fit(cls, experience: Experience, *, ages: tuple[int, int], years: tuple[int, int] | None = None) -> Self:
        """Fit by Poisson maximum likelihood, over inclusive ranges of ages and years (by default, all years).

        Responses add up to 1 and the indices to 0. The result stands in the last year of the range.
        """
        span, deaths, exposures, last_year = experience._window(ages, years)
        levels = np.log(deaths.sum(axis=1) / exposures.sum(axis=1))
        responses = np.full(len(span), 1 / len(span))
        index = np.zeros(deaths.shape[1])
        previous = np.zeros(deaths.shape)
        for _ in range(5000):
            # One Newton step for each group of parameters in turn, after Brouhns, Denuit and Vermunt (2002).
            expected = exposures * np.exp(levels[:, None] + np.outer(responses, index))
            index += responses @ (deaths - expected) / (responses**2 @ expected)
            levels, index = levels + responses * index.mean(), index - index.mean()
            expected = exposures * np.exp(levels[:, None] + np.outer(responses, index))
            responses += (deaths - expected) @ index / (expected @ index**2 + 1e-12)
            rates = np.exp(np.outer(responses, index))
            levels = np.log(deaths.sum(axis=1) / (exposures * rates).sum(axis=1))
            fitted = levels[:, None] + np.outer(responses, index)
            if np.abs(fitted - previous).max() < 1e-11:
                break
            previous = fitted
        else:
            raise ValueError("the fit did not converge: choose ages and years that have more deaths")
        responses, index = responses / responses.sum(), index * responses.sum()
        return cls(
            levels=levels.tolist(),
            responses=responses.tolist(),
            first_age=span[0],
            index=index[-1],
            drift=np.diff(index).mean(),
            volatility=np.diff(index).std(),
            calendar_year=last_year,
            history=tuple(index.tolist()),
        )
