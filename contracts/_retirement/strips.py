"""The bonds that replicate a strip of options on forward bond prices, each of which is a lognormal martingale."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from contracts._retirement.forwards import forward_noise
from framework import Basis, Hedge, Unsupported
from framework.building import Array, Payments, built_in, checked_survival


class Strip(NamedTuple):
    """Options on bonds, for delivery at the `term`. The other fields have an entry for each bond.

    Attributes:
        amounts: The number of options.
        forwards: The forward price now.
        lows: The lowest forward price that has been fixed, today's included. A stress may take it below that.
        deviations: The standard deviation of its log at the term.
    """

    term: float
    maturities: Array
    amounts: Array
    forwards: Array
    lows: Array
    deviations: Array

    def straddles(self) -> Hedge:
        h = np.log(self.forwards / self.lows) / self.deviations + self.deviations / 2
        return self._holdings(2 * ndtr(h) - 1, self.lows * (1 - 2 * ndtr(h - self.deviations)))

    def lookbacks(self) -> Hedge:
        lows = np.minimum(self.lows, self.forwards)
        h = np.minimum(np.log(self.forwards / lows) / self.deviations + self.deviations / 2, 40)
        normal_density = np.exp(-(h**2) / 2) / math.sqrt(2 * math.pi)
        for_later_lows = self.deviations * (normal_density - h * ndtr(-h))
        delivery = self.forwards * ndtr(-h) - lows * ndtr(h - self.deviations)
        return self._holdings(2 * ndtr(h) - 1 + for_later_lows, delivery)

    def _holdings(self, own: Array, delivery: Array) -> Hedge:
        """Return the hedge, given what one option takes of its own bond and of the bond due at the term."""
        bonds = {self.term: float(self.amounts @ delivery)}
        for maturity, face in zip(self.maturities.tolist(), (self.amounts * own).tolist(), strict=True):
            bonds[maturity] = bonds.get(maturity, 0.0) + face
        return Hedge(fund=0.0, bonds=bonds, cash=0.0)


def strip_of(
    basis: Basis,
    age: float,
    term: float,
    payments: Payments,
    or_earlier_lows: Callable[[Array], Array],
    income: float,
    early_death: bool,
) -> Strip:
    """Return the options on the bonds of an annuity that begins at the term."""
    if basis.mortality.best_estimate() is not basis.mortality:
        raise Unsupported("the formula needs deterministic mortality")
    maturities = term + payments.horizons
    alive = checked_survival(basis.mortality, age, np.append(term, maturities))
    retiring = alive[0] if early_death else 1.0
    paid = np.where(payments.certain, 1.0, alive[1:] / (alive[0] or 1.0))

    market, before = basis.market, built_in(basis.market, "before_stress")()
    fixings = before.discount(maturities) / before.discount(term)
    variances = (forward_noise(before, 0, term, term, maturities) ** 2).sum(axis=1)
    return Strip(
        term=term,
        maturities=maturities,
        amounts=income * retiring * paid * payments.amounts,
        forwards=market.discount(maturities) / market.discount(term),
        lows=or_earlier_lows(fixings[:, None])[:, 0],
        deviations=np.sqrt(np.maximum(variances, 1e-200)),
    )
