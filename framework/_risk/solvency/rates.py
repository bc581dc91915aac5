"""The shocks to interest rates, of Articles 166 and 167. Each turns continuous zero rates into new ones."""

import warnings
from collections.abc import Callable
from typing import Any, TypeAlias

import attrs
import numpy as np

from framework._core.arrays import Array
from framework._market.market import Market

RateShock: TypeAlias = Callable[[Array, Array], Array]

NOT_EXTRAPOLATED = "the rules from 2027 extrapolate the stressed rates afresh"

# Until 2027: the relative moves of zero rates, in percent, with straight lines between maturities.
_MATURITIES = (*range(1, 21), 90)
_RISES = (70, 70, 64, 59, 55, 52, 49, 47, 44, 42, 39, 37, 35, 34, 33, 31, 30, 29, 27, 26, 20)
_FALLS = (75, 65, 56, 50, 46, 42, 39, 36, 33, 31, 30, 29, 28, 28, 27, 28, 28, 28, 29, 29, 20)

_HOLDERS_OF_A_CURVE = ("curve", "rates", "market")
_MATURITIES_COMPARED = np.array([1.0, 10, 20, 30, 60, 100])


def _rates_up(maturities: Array, rates: Array) -> Array:
    """Raise the annually compounded rates, by at least one percentage point."""
    annual = np.expm1(rates)
    rise = np.abs(annual) * np.interp(maturities, _MATURITIES, _RISES) / 100
    return np.asarray(np.log1p(annual + np.maximum(rise, 0.01)))


def _rates_down(maturities: Array, rates: Array) -> Array:
    """Lower the annually compounded rates, but not those that are negative."""
    annual = np.expm1(rates)
    fall = np.maximum(annual, 0) * np.interp(maturities, _MATURITIES, _FALLS) / 100
    return np.asarray(np.log1p(annual - fall))


@attrs.frozen(kw_only=True)
class ShiftedShock:
    """From 2027: each annually compounded rate moves by a share of itself, and by a fixed amount.

    Attributes:
        percents: The share, for each year from 1. It goes on to 20% at 90 years.
        basis_points: The amount, for the same years. It goes on to 0 at 60.
        ultimate_move: That of the ultimate forward rate.
        floor: The least new rate, at some maturities, with a straight line between.
    """

    direction: int
    percents: tuple[float, ...]
    basis_points: tuple[float, ...]
    ultimate_move: float
    floor: tuple[tuple[float, float], ...] = ()

    def __call__(self, maturities: Array, rates: Array) -> Array:
        annual, years = np.expm1(rates), range(1, len(self.percents) + 1)
        share = np.interp(maturities, [*years, 90], [*self.percents, 20]) / 100
        amount = np.interp(maturities, [*years, 60], [*self.basis_points, 0]) / 10_000
        moved = annual + self.direction * (share * annual + amount)
        if self.floor:
            moved = np.maximum(moved, np.interp(maturities, *np.transpose(self.floor)))
        return np.asarray(np.log1p(moved))


@attrs.frozen
class _ExtrapolatedAfresh:
    """A shock to the liquid part of a curve, from which the rest follows."""

    shock: ShiftedShock
    curve: Any

    def __call__(self, maturities: Array, rates: Array) -> Array:
        if not np.allclose(rates * maturities, -np.log(self.curve.discount(maturities)), rtol=0, atol=1e-9):
            raise ValueError("this shock to rates was made for another curve; call SolvencyII.stresses on this basis")
        shocked = self.curve.extrapolated_afresh(self.shock, self.shock.direction * self.shock.ultimate_move)
        return np.asarray(-np.log(shocked.discount(maturities)) / maturities)


def shocks_in(market: Market, *shocks: RateShock) -> list[RateShock]:
    """Return shocks that respect the extrapolation of a market's curve, if their rules ask for that."""
    shifted = [shock for shock in shocks if isinstance(shock, ShiftedShock)]
    if not shifted:
        return list(shocks)
    if (curve := _extrapolated_curve(market)) is not None:
        return [_ExtrapolatedAfresh(shock, curve) for shock in shifted]
    warnings.warn(
        f"{NOT_EXTRAPOLATED}, but the curve of this {type(market).__name__} does not say how. Every maturity is "
        "shocked as if it were liquid, which misstates the capital for payments beyond the first smoothing point "
        "(20 years for the euro). Give the market, or read_scenarios, curve=markets.ExtrapolatedCurve(...)",
        stacklevel=3,
    )
    return list(shocks)


def _extrapolated_curve(market: Market) -> Any:
    """Return the curve on which a market discounts, if that can be extrapolated afresh."""
    found: Any = market
    while found is not None and not hasattr(found, "extrapolated_afresh"):
        parts = (getattr(found, name, None) for name in _HOLDERS_OF_A_CURVE)
        found = next((part for part in parts if hasattr(part, "discount") and part is not found), None)
    if found is None:
        return None
    discounts = found.discount(_MATURITIES_COMPARED), market.discount(_MATURITIES_COMPARED)
    return found if np.allclose(*discounts, rtol=1e-10, atol=0) else None
