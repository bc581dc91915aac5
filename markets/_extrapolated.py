"""The extrapolation that takes the place of Smith-Wilson's in Solvency II from 2027."""

from collections.abc import Callable, Sequence
from typing import Self, TypeAlias

import attrs
import numpy as np
from numpy.typing import ArrayLike

from framework import parameter
from framework.building import Array, as_years, field_error, part
from markets._curves import Curve

RateShock: TypeAlias = Callable[[Array, Array], Array]


@attrs.frozen(kw_only=True)
class ExtrapolatedCurve(Curve):
    """A curve up to its first smoothing point, whose forward rate then moves from the last liquid to the ultimate one.

    Over `h` further years the mean continuous forward rate is `u + (f - u) (1 - exp(-a h)) / (a h)`.

    Attributes:
        curve: The liquid rates. It is not read beyond the first smoothing point.
        last_liquid_forward_rate: `f`, continuously compounded.
        ultimate_forward_rate: Annually compounded, as EIOPA states it, so that `u` is the log of 1 plus this.
        first_smoothing_point: In years. The default is the euro's.
        convergence_speed: `a`. The default is the euro's, without a phase-in.
        liquid_maturities: Those from whose forward rates `f` was averaged. They bear on shocks alone. By default
            there is one: the first smoothing point.
        liquid_weights: The weight of each. They add up to 1.
    """

    curve: Curve = part(Curve)
    last_liquid_forward_rate: float = parameter(at_least=-1, at_most=1, typical=(0, 0.05))
    ultimate_forward_rate: float = parameter(above=-1, at_most=1, typical=(0.02, 0.05))
    first_smoothing_point: float = parameter(above=0, at_most=150, typical=(10, 50), default=20.0)
    convergence_speed: float = parameter(above=0, at_most=1, typical=(0.1, 0.4), default=0.11)
    liquid_maturities: Sequence[float] = parameter(above=0, default=())
    liquid_weights: Sequence[float] = parameter(at_least=0, at_most=1, default=())

    def __attrs_post_init__(self) -> None:
        maturities, weights = self.liquid_maturities, self.liquid_weights
        if np.ndim(maturities) != 1 or min(maturities, default=np.inf) < self.first_smoothing_point:
            raise field_error(self, "liquid_maturities", "maturities from the first smoothing point on", maturities)
        if np.shape(weights) != np.shape(maturities) or (weights and abs(sum(weights) - 1) > 1e-6):
            raise field_error(self, "liquid_weights", "one for each of liquid_maturities, and add up to 1", weights)

    def discount(self, t: ArrayLike) -> Array:
        t = as_years("t", t)
        liquid = np.minimum(t, self.first_smoothing_point)
        beyond, speed, ultimate = t - liquid, self.convergence_speed, np.log1p(self.ultimate_forward_rate)
        excess = (self.last_liquid_forward_rate - ultimate) * -np.expm1(-speed * beyond) / speed
        factors: Array = self.curve.discount(liquid) * np.exp(-ultimate * beyond - excess)
        return factors

    def extrapolated_afresh(self, shock: RateShock, ultimate_move: float) -> Self:
        """Return the curve with its liquid rates shocked and its ultimate rate moved. `SolvencyII` calls this.

        `shock(maturities, rates)` gives new continuous zero rates. Annually compounded, the last liquid forward rate
        moves by the weighted mean of what the shock would do to the zero rates at `liquid_maturities`.
        """
        maturities = np.array(self.liquid_maturities or [self.first_smoothing_point])
        rates = self.zero_rate(maturities)
        move = np.dot(self.liquid_weights or [1.0], np.expm1(shock(maturities, rates)) - np.expm1(rates))
        return attrs.evolve(
            self,
            curve=_Shocked(self.curve, shock),
            last_liquid_forward_rate=float(np.log(np.exp(self.last_liquid_forward_rate) + move)),
            ultimate_forward_rate=self.ultimate_forward_rate + ultimate_move,
        )


@attrs.frozen
class _Shocked(Curve):
    curve: Curve
    shock: RateShock

    def discount(self, t: ArrayLike) -> Array:
        t = as_years("t", t)
        factors: Array = np.exp(-t * self.shock(t, self.curve.zero_rate(t)))
        return factors
