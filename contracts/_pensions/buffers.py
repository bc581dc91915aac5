"""Buffering functions: how much of a shock reaches the payment that is h years away."""

from collections.abc import Callable
from typing import TypeAlias

import attrs
import numpy as np
from numpy.typing import ArrayLike

from framework import parameter
from framework.building import Array

Buffer: TypeAlias = Callable[[Array], ArrayLike]


@attrs.frozen(kw_only=True)
class LinearBuffer:
    """Spreads a shock evenly over some years: `min((h + 1) / years, 1)`."""

    years: float = parameter(at_least=1, typical=(2, 10))

    def __call__(self, horizons: Array) -> Array:
        return np.asarray(np.minimum((horizons + 1) / self.years, 1))


@attrs.frozen(kw_only=True)
class ExponentialBuffer:
    """Passes a shock on at a steady rate: `1 - exp(-(h + 1) / years)`."""

    years: float = parameter(above=0, typical=(2, 10))

    def __call__(self, horizons: Array) -> Array:
        return np.asarray(-np.expm1(-(horizons + 1) / self.years))


def buffered(buffer: Buffer | None, horizons: Array) -> Array:
    """Return a buffering function at some horizons, or raise if it is not positive and increasing there."""
    if buffer is None:
        return np.ones(horizons.shape)
    if not callable(buffer):
        raise ValueError(f"buffer must be None or a function of the horizon, such as LinearBuffer, got {buffer!r}")
    order = horizons.argsort(axis=None)
    values = np.broadcast_to(np.asarray(buffer(horizons.ravel()), dtype=float), order.shape)
    at, rising = horizons.ravel()[order], values[order]
    for place in np.flatnonzero(~np.isfinite(rising) | (rising < 0) | ((rising == 0) & (at > 0)))[:1]:
        raise ValueError(f"buffer must be above 0 and finite, got {rising[place]:g} at horizon {at[place]:.3g}")
    for place in np.flatnonzero(np.diff(rising) < -1e-12)[:1]:
        raise ValueError(
            f"buffer must be increasing in the horizon, but falls from {rising[place]:.6g} at {at[place]:.3g} "
            f"years to {rising[place + 1]:.6g} at {at[place + 1]:.3g}"
        )
    return values.reshape(horizons.shape)
