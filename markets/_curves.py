"""Today's discount curve."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, Literal, TypeAlias

import attrs
import numpy as np
from numpy.typing import ArrayLike

from framework import parameter
from framework.building import Array, as_years, choice, field_error, labelled_axes, part

Compounding: TypeAlias = Literal["continuous", "annual", "semiannual", "quarterly", "monthly", "simple"]
PERIODS = {"annual": 1, "semiannual": 2, "quarterly": 4, "monthly": 12}
COMPOUNDINGS = ("continuous", *PERIODS, "simple")


def continuous(rates: Array, times: Array, compounding: str) -> Array:
    """Return the continuously compounded equivalents of zero rates."""
    if compounding == "continuous":
        return rates
    period = times if compounding == "simple" else 1 / PERIODS[compounding]
    if (rates * period <= -1).any():
        raise ValueError(f"rates must give a positive discount factor, got {rates.min()} ({compounding})")
    return np.asarray(np.log1p(rates * period) / period)


class Curve(ABC):
    """Today's prices of sure payments. A subclass supplies `discount`."""

    @abstractmethod
    def discount(self, t: ArrayLike) -> Array:
        """Return the value today of 1 paid in `t` years, in the shape of `t`."""

    def zero_rate(self, t: ArrayLike, compounding: Compounding = "continuous") -> Array:
        """Return the zero-coupon rate to `t` years. At 0 it is the rate for the next half minute."""
        if compounding not in COMPOUNDINGS:
            raise ValueError(f"compounding must be one of {', '.join(COMPOUNDINGS)}, got {compounding!r}")
        t = np.maximum(as_years("t", t), 1e-6)
        rates: Array = -np.log(self.discount(t)) / t
        if compounding != "continuous":
            period = t if compounding == "simple" else 1 / PERIODS[compounding]
            rates = np.expm1(rates * period) / period
        return rates

    def plot(self, axes: Any = None, *, years: float = 60, label: str | None = None) -> Any:
        """Draw continuously compounded zero rates, and forward rates dashed. Return the Matplotlib axes."""
        if not as_years("years", years) > 0:
            raise ValueError(f"years must be above 0, got {years}")
        times = np.linspace(0, years, 721)[1:]
        zero_rates = self.zero_rate(times)
        forwards = np.diff(zero_rates * times, prepend=0) / times[0]
        axes = labelled_axes(axes, "years from today", "zero rate, and forward rate (dashed)", percent=True)
        (line,) = axes.plot(times, zero_rates, label=None if label is None else str(label).replace("$", r"\$"))
        axes.plot(times, forwards, color=line.get_color(), linestyle="--", linewidth=1)
        return axes

    def shifted(self, spread: float) -> "Curve":
        """Return the curve with `spread` added to every continuously compounded rate. It has the field `spread`."""
        return _Shifted(curve=self, spread=spread)


@attrs.frozen(kw_only=True, repr=False)
class _Shifted(Curve):
    curve: Curve
    spread: float = parameter(at_least=-1, at_most=1, typical=(-0.02, 0.02))

    def discount(self, t: ArrayLike) -> Array:
        factors: Array = self.curve.discount(t) * np.exp(-self.spread * as_years("t", t))
        return factors

    def __repr__(self) -> str:
        return f"{self.curve!r}.shifted({self.spread!r})"


@attrs.frozen(kw_only=True)
class FlatCurve(Curve):
    """One continuously compounded rate for every maturity."""

    rate: float = parameter(at_least=-1, at_most=1, typical=(-0.01, 0.07))

    def discount(self, t: ArrayLike) -> Array:
        factors: Array = np.exp(-self.rate * as_years("t", t))
        return factors


@attrs.frozen(kw_only=True)
class ZeroCurve(Curve):
    """Zero-coupon rates at given maturities, with a constant forward rate between them.

    Attributes:
        times: Maturities in years, increasing.
        rates: The zero rate to each maturity, as a decimal. The first also holds before the first maturity.
        compounding: How `rates` are compounded.
        extrapolation: After the last maturity, `"flat_forward"` keeps the last forward rate and
            `"flat_zero"` the last zero rate. `"none"` raises an error outside the maturities given.
    """

    times: Sequence[float] = parameter(above=0)
    rates: Sequence[float] = parameter(at_least=-1, at_most=1, typical=(-0.01, 0.07))
    compounding: Compounding = choice(*COMPOUNDINGS, default="continuous")
    extrapolation: Literal["flat_forward", "flat_zero", "none"] = choice(
        "flat_forward", "flat_zero", "none", default="flat_forward"
    )

    def __attrs_post_init__(self) -> None:
        if not self.times or np.ndim(self.times) != 1 or (np.diff(self.times) <= 0).any():
            raise field_error(self, "times", "one or more increasing maturities", self.times)
        if np.shape(self.rates) != (len(self.times),):
            raise field_error(self, "rates", f"one rate for each of the {len(self.times)} times", self.rates)
        continuous(np.array(self.rates), np.array(self.times), self.compounding)

    @functools.cached_property
    def _nodes(self) -> tuple[Array, Array, float]:
        """Times and log discount factors from today on, and the forward rate after the last."""
        times = np.array(self.times)
        rates = continuous(np.array(self.rates), times, self.compounding)
        times, logs = np.append(0.0, times), np.append(0.0, -rates * times)
        forward = (logs[-2] - logs[-1]) / (times[-1] - times[-2])
        return times, logs, float(rates[-1] if self.extrapolation == "flat_zero" else forward)

    def discount(self, t: ArrayLike) -> Array:
        t = as_years("t", t)
        times, logs, last_forward = self._nodes
        if self.extrapolation == "none":
            outside = t[(t > times[-1] + 1e-9) | ((t > 0) & (t < times[1] - 1e-9))]
            if outside.size:
                raise ValueError(
                    f"t must be from {times[1]:g} to {times[-1]:g} on a curve with extrapolation='none', "
                    f"got {outside[0]:g}; choose 'flat_forward' or 'flat_zero' to go beyond"
                )
        factors: Array = np.exp(np.interp(t, times, logs) - last_forward * np.maximum(t - times[-1], 0))
        return factors


@attrs.frozen(kw_only=True)
class RealCurve(Curve):
    """Today's value of the price index, paid at each date, as zero-coupon inflation swaps give it.

    A swap at the rate k for t years exchanges the index for `(1 + k) ** t`. No lag or season is allowed for.

    Attributes:
        nominal: The nominal curve.
        inflation_swaps: The swap rates as a curve of zero rates: `ZeroCurve(times, rates, compounding="annual")`.
    """

    nominal: Curve = part(Curve)
    inflation_swaps: Curve = part(Curve)

    def discount(self, t: ArrayLike) -> Array:
        factors: Array = self.nominal.discount(t) / self.inflation_swaps.discount(t)
        return factors
