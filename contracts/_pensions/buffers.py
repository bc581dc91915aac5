"""Buffers: how much of a shock reaches the payment that is h years away, and what is still on its way."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import attrs
import numpy as np
from numpy.typing import ArrayLike

from framework import parameter
from framework.building import Array, field_error

Buffer: TypeAlias = Callable[[Array], ArrayLike]
Buffers: TypeAlias = Buffer | Sequence[Buffer | None] | None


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


def buffer_field() -> Any:
    """Declare the field `buffer` of a pension: one buffer for all risks, or one for each."""

    def frozen(buffers: object) -> object:
        return tuple(buffers) if isinstance(buffers, list) else buffers

    def check(pension: Any, field: object, buffers: Any) -> None:
        for buffer in buffers if isinstance(buffers, tuple) else [buffers]:
            buffered(buffer, np.linspace(0, pension.last_age - pension.age, 200))

    return attrs.field(default=None, converter=frozen, validator=check)


def risks_by_buffer(buffers: Buffers, count: int) -> list[tuple[Buffer | None, list[int]]]:
    """Return each buffer with the places of the risks that it serves, of `count` in all."""
    if not isinstance(buffers, Sequence):
        return [(buffers, list(range(count)))]
    if len(buffers) != count:
        raise ValueError(
            f"buffer must be one buffer, or one for each of the market's {count} risks (its rate factors, then the "
            f"fund), got {len(buffers)}"
        )
    return [(buffer, [risk]) for risk, buffer in enumerate(buffers)]


def buffered_by_risk(buffers: Buffers, count: int, horizons: Array) -> Array:
    """Return the buffer of each of `count` risks at some horizons, with the risks on a last axis."""
    values = np.empty((*horizons.shape, count))
    for buffer, places in risks_by_buffer(buffers, count):
        values[..., places] = buffered(buffer, horizons)[..., None]
    return values


def check_funding(pension: object, ratios: Sequence[float], horizons: Sequence[float] | None) -> None:
    """Raise unless there is a rising horizon for each funding ratio."""
    if np.ndim(ratios) != 1:
        raise field_error(pension, "funding_ratios", "one row of numbers", ratios)
    if horizons is not None and (np.shape(horizons) != np.shape(ratios) or (np.diff(horizons) <= 0).any()):
        raise field_error(pension, "funding_horizons", "increasing, with one for each of funding_ratios", horizons)


def funding_ratios_at(times: Array, ratios: Sequence[float], horizons: Sequence[float] | None) -> Array:
    """Return the factor by which the shocks still in the buffer will have moved income at each time."""
    years = range(1, len(ratios) + 1) if horizons is None else horizons
    return np.asarray(np.interp(times, (0.0, *years), (1.0, *ratios)))


def funding_terms(ratios: Array, per_year: int) -> dict[str, Any]:
    """Return `funding_ratios` and `funding_horizons`, given the ratio of each payment from today's on."""
    changes = np.flatnonzero(np.abs(np.diff(ratios)) > 1e-14)
    count = changes[-1] + 1 if changes.size else 0  # The last ratio holds from then on.
    horizons = np.arange(1, count + 1) / per_year if count and per_year > 1 else None
    return {"funding_ratios": ratios[1 : count + 1], "funding_horizons": horizons}
