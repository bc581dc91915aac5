"""The yield curves of supplied paths: bonds of some tenors, on each date and path."""

from typing import Self, TypeAlias

import attrs
import numpy as np

from framework.building import Array, compiled

Chosen: TypeAlias = slice | Array


@attrs.frozen(kw_only=True, eq=False)
class TabledCurves:
    """Log bond prices by tenor, date and path."""

    tenors: Array
    table: Array

    def of_paths(self, chosen: Chosen) -> Self:
        return attrs.evolve(self, table=self.table[..., chosen])

    def logs(self, tenor: Array, date: Array) -> Array:
        """Return log prices for indices of tenors and of dates, with a last axis of paths."""
        return np.asarray(self.table[tenor, date])


@attrs.frozen(kw_only=True, eq=False)
class AffineCurves:
    """Log bond prices that are `constants[tenor, date] + slopes[tenor] @ states[date]`, with paths last in `states`."""

    tenors: Array
    constants: Array
    slopes: Array
    states: Array

    def of_paths(self, chosen: Chosen) -> Self:
        return attrs.evolve(self, states=self.states[..., chosen])

    def logs(self, tenor: Array, date: Array) -> Array:
        """Return log prices for indices of tenors and of dates, with a last axis of paths."""
        moved = (self.slopes[tenor][..., None, :] @ self.states[date])[..., 0, :]
        return np.asarray(self.constants[tenor, date][..., None] + moved)


Curves: TypeAlias = TabledCurves | AffineCurves


@compiled
def _extend(yields: Array, coupons: int, bonds: Array, annuities: Array) -> None:
    """Carry the last known bond, and the sum of bonds so far, on to a par bond with some more half-yearly coupons."""
    for place in range(len(yields)):
        coupon, bond, annuity = yields[place] / 2, bonds[place], annuities[place]
        factor = 1 / (1 + coupon)  # The discount factor of each of those half years, found by Newton's method.
        for _ in range(50):
            power, total, slope = 1.0, 0.0, 0.0
            for count in range(1, coupons + 1):
                slope += count * power
                power *= factor
                total += power
            excess = coupon * (annuity + bond * total) + bond * power - 1
            if abs(excess) < 1e-14:
                break
            factor -= excess / (bond * (coupon * slope + coupons * power / factor))
        bonds[place] = bond * power if abs(excess) < 1e-12 and factor > 0 else np.nan
        annuities[place] = annuity + bond * total


def from_par_yields(yields: dict[float, Array], *, interpolate: bool) -> dict[float, Array]:
    """Return bond prices by tenor, from half-yearly par yields. They are NaN where no curve has those yields.

    A coupon between two tenors is valued at a constant forward rate. Without `interpolate` the curve ends before it.
    """
    bonds = {tenor: (1 + rates / 2) ** (-2 * tenor) for tenor, rates in yields.items() if tenor < 0.5}
    shape = next(iter(yields.values())).shape
    reached, last, annuities = 0.0, np.ones(shape), np.zeros(shape)
    for tenor in sorted(set(yields) - set(bonds)):
        coupons = 2 * (tenor - reached)
        if not coupons.is_integer():
            raise ValueError(f"par yields beyond half a year must be for whole half years, got {tenor:g} years")
        if coupons > 1 and not interpolate:
            break
        _extend(yields[tenor].ravel(), int(coupons), last.reshape(-1), annuities.reshape(-1))
        if not reached:
            bonds[0.5] = last ** (1 / coupons)
        bonds[tenor], reached = last.copy(), tenor
    return bonds
