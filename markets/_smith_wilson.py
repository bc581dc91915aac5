"""The Smith-Wilson curve of Solvency II."""

import functools
import math
from collections.abc import Sequence

import attrs
import numpy as np
from numpy.typing import ArrayLike

from framework import parameter
from framework.building import Array, as_years, distinct_dates, field_error, locate
from markets._curves import Curve
from markets._quantlib import coupon_times

_SLOWEST, _FASTEST = 50_000, 2_000_000  # Speeds in millionths, the step of EIOPA's search.
_GAP = 1e-4
_MOST_DATES = 2000


def wilson(t: Array, dates: Array, alpha: float) -> Array:
    """Return H = a min(t, u) - exp(-a max(t, u)) sinh(a min(t, u)), with a last axis of dates u."""
    low, high = alpha * np.minimum(t[..., None], dates), alpha * np.maximum(t[..., None], dates)
    return np.asarray(low + np.exp(low - high) * np.expm1(-2 * low) / 2)


@attrs.frozen(kw_only=True)
class SmithWilsonCurve(Curve):
    """A smooth curve through liquid rates, whose forward rate tends to an ultimate one.

    The discount factor is `exp(-ω t) (1 + Σ H(t, u) Qb(u))` over the payment dates `u`, in EIOPA's
    notation, with `ω = log(1 + ultimate_forward_rate)`.

    Attributes:
        times: The liquid maturities in years, increasing.
        rates: The annually compounded zero rate to each maturity, or its par rate; as decimals, after any
            adjustment for credit risk.
        ultimate_forward_rate: The annually compounded limit of the forward rate.
        convergence_speed: EIOPA's alpha. By default it is the lowest from 0.05 up, to six decimals, that
            brings the forward rate within 1 basis point of its limit at the convergence point.
        convergence_point: In years. By default 40 after the last liquid maturity, and at least 60.
        coupons_per_year: 0 if `rates` are zero rates; else how often the swaps or bonds at par pay.
    """

    times: Sequence[float] = parameter(above=0, at_most=200)
    rates: Sequence[float] = parameter(above=-1, at_most=1, typical=(0, 0.05))
    ultimate_forward_rate: float = parameter(at_least=-0.1, at_most=0.25, typical=(0.02, 0.05))
    convergence_speed: float | None = parameter(at_least=0.001, at_most=10, typical=(0.05, 0.2), default=None)
    convergence_point: float | None = parameter(above=0, at_most=1000, default=None)
    coupons_per_year: int = parameter(at_least=0, at_most=13, default=0)

    def __attrs_post_init__(self) -> None:
        if not self.times or np.ndim(self.times) != 1 or (np.diff(self.times) < 1e-3).any():
            raise field_error(self, "times", "one or more increasing maturities", self.times)
        if np.shape(self.rates) != (len(self.times),):
            raise field_error(self, "rates", f"one rate for each of the {len(self.times)} times", self.rates)
        if self.convergence_point is not None and self.convergence_point <= self.times[-1]:
            raise field_error(self, "convergence_point", "after the last of times", self.convergence_point)
        self.discount(np.arange(201.0))

    @functools.cached_property
    def _instruments(self) -> tuple[Array, Array, Array]:
        """The payment dates, the payments by [instrument, date] discounted at ω, and the prices."""
        times, rates = np.array(self.times), np.array(self.rates)
        legs = [coupon_times(t, self.coupons_per_year) if self.coupons_per_year else [t] for t in self.times]
        dates = distinct_dates(np.concatenate(legs))[1:]
        if len(dates) > _MOST_DATES:
            raise field_error(self, "times", f"maturities with at most {_MOST_DATES:,} payment dates", self.times)
        payments = np.zeros((len(times), len(dates)))
        payments[np.arange(len(times)), locate(dates, times)] = 1
        if self.coupons_per_year:
            for row, leg, rate in zip(payments, legs, rates, strict=True):
                row[locate(dates, np.asarray(leg))] += rate * np.diff(leg, prepend=0)
        prices = np.ones(len(times)) if self.coupons_per_year else (1 + rates) ** -times
        return dates, payments * (1 + self.ultimate_forward_rate) ** -dates, prices

    def _weights(self, alpha: float) -> Array:
        """Return the vector Qb that reprices the instruments."""
        dates, payments, prices = self._instruments
        matrix = payments @ wilson(dates, dates, alpha) @ payments.T
        return np.asarray(np.linalg.solve(matrix, prices - payments.sum(axis=1)) @ payments)

    def _converges(self, millionths: int) -> bool:
        alpha, dates = millionths / 1e6, self._instruments[0]
        point, weights = self.convergence_point or max(self.times[-1] + 40, 60), self._weights(alpha)
        fading = (np.exp(alpha * (dates - point)) - np.exp(-alpha * (dates + point))) / 2 @ weights
        level = 1 + alpha * dates @ weights - fading
        return bool(level > 0 and alpha * abs(fading) <= _GAP * level)

    @functools.cached_property
    def fitted_convergence_speed(self) -> float:
        """The alpha in use: `convergence_speed`, or the result of the search."""
        if self.convergence_speed is not None:
            return self.convergence_speed
        # The gap need not shrink steadily, so step up to the first speed that passes before bisecting.
        high = next((each for each in range(_SLOWEST, _FASTEST, 2500) if self._converges(each)), None)
        if high is None:
            rule = "late enough for the forward rate to reach its limit"
            raise field_error(self, "convergence_point", rule, self.convergence_point)
        low = max(high - 2500, _SLOWEST - 1)
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (low, middle) if self._converges(middle) else (middle, high)
        return high / 1e6

    @functools.cached_property
    def _vector(self) -> Array:
        return self._weights(self.fitted_convergence_speed)

    def discount(self, t: ArrayLike) -> Array:
        t = as_years("t", t)
        times, places = np.unique(t, return_inverse=True)
        level = 1 + wilson(times, self._instruments[0], self.fitted_convergence_speed) @ self._vector
        if (level <= 0).any():
            rule = f"high enough to keep the discount factor at {times[level <= 0][0]:g} years above 0"
            raise field_error(self, "convergence_speed", rule, self.fitted_convergence_speed)
        factors = np.exp(-math.log1p(self.ultimate_forward_rate) * times) * level
        result: Array = factors[places].reshape(t.shape)[()]
        return result
