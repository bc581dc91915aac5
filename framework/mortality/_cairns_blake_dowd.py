"""The model of Cairns, Blake and Dowd (2006)."""

import math
from collections.abc import Sequence
from typing import Self

import attrs
import numpy as np
from scipy import special

from framework._core.arrays import Array
from framework._core.parameter import field_error, parameter
from framework.mortality._experience import Experience
from framework.mortality._stochastic import StochasticMortality


@attrs.frozen(kw_only=True)
class CairnsBlakeDowd(StochasticMortality):
    """The log odds of death at age x are `index[0] + index[1] * (x - central_age)`, a random walk in two indices.

    The line holds up to age 120. It suits ages over about 50.

    Attributes:
        index: The level and the slope in `calendar_year`, the year of the valuation date. `later` moves both on.
        drift: Their mean changes a year.
        volatility: The standard deviations of those changes.
        correlation: The correlation between them.
        central_age: The age at which the level is read.
        first_age: The youngest age that the model is for.
        risk_price: The market price of the level's risk. It takes this many volatilities off its drift.
        age_shift: Whole years added to every age, as by `shifted`.
        force_scale: A factor on the force of mortality, as by `scaled`.
        history: The fitted pair of indices in each year of the data.
    """

    index: Sequence[float] = parameter()
    drift: Sequence[float] = parameter()
    volatility: Sequence[float] = parameter(at_least=0)
    correlation: float = parameter(at_least=-1, at_most=1, typical=(-0.5, 0.8), default=0.0)
    central_age: float = parameter(at_least=0)
    history: tuple[tuple[float, ...], ...] = attrs.field(default=(), eq=False, repr=False)

    def __attrs_post_init__(self) -> None:
        for name in ("index", "drift", "volatility"):
            if np.shape(getattr(self, name)) != (2,):
                raise field_error(self, name, "two numbers, for the level and the slope", getattr(self, name))

    def _walk(self) -> tuple[Array, Array, Array]:
        root = np.array([[1, 0], [self.correlation, math.sqrt(1 - self.correlation**2)]])
        return np.array(self.index), np.array(self.drift), np.array(self.volatility)[:, None] * root

    def _with_indices(self, indices: Array) -> Self:
        return attrs.evolve(self, index=indices.tolist())

    def _forces(self, ages: Array, indices: Array) -> Array:
        odds = indices[:, 0] + indices[:, 1] * (ages - self.central_age)[:, None]
        return np.asarray(np.log1p(np.exp(np.minimum(odds, 40))))

    @classmethod
    def fit(cls, experience: Experience, *, ages: tuple[int, int], years: tuple[int, int] | None = None) -> Self:
        """Fit by binomial maximum likelihood, over inclusive ranges of ages and years (by default, all years).

        The lives at risk are the exposure plus half the deaths. The result stands in the last year of the range.
        """
        span, deaths, exposures, last_year = experience._window(ages, years)
        lives = np.maximum(exposures + deaths / 2, deaths)
        design = np.column_stack([np.ones(len(span)), span - span.mean()])
        index = np.column_stack([special.logit(deaths.sum(axis=0) / lives.sum(axis=0)), np.zeros(lives.shape[1])])
        for _ in range(200):
            rates = special.expit(design @ index.T)
            information = np.einsum("xi,xt,xj->tij", design, lives * rates * (1 - rates), design)
            step = (np.linalg.pinv(information) @ ((deaths - lives * rates).T @ design)[..., None])[..., 0]
            index += step / np.maximum(np.abs(step @ design.T).max(axis=1, keepdims=True), 1)
            if np.abs(step).max() < 1e-12:
                break
        else:
            raise ValueError("the fit did not converge: choose ages and years that have more deaths")
        changes = np.diff(index, axis=0)
        volatility, centred = changes.std(axis=0), changes - changes.mean(axis=0)
        return cls(
            index=index[-1].tolist(),
            drift=changes.mean(axis=0),
            volatility=volatility,
            correlation=np.clip(centred.prod(axis=1).mean() / (volatility.prod() or 1), -1, 1),
            central_age=span.mean(),
            first_age=span[0],
            calendar_year=last_year,
            history=tuple(map(tuple, index.tolist())),
        )
