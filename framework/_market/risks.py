"""The Brownian risks of a market in continuous time."""

import attrs
import numpy as np
from scipy import special

from framework._core.arrays import Array
from framework._core.errors import Unsupported


def duration(reversion: Array, t: Array) -> Array:
    """Return (1 - exp(-a t)) / a, with a last axis for a. It is exact at and near a = 0."""
    t = t[..., None]
    return np.asarray(t * special.exprel(-reversion * t))


@attrs.frozen(kw_only=True, eq=False)
class Risks:
    """Correlated Brownian motions, the last of which drives the fund and the others the short rate.

    Attributes:
        reversion: The speed at which each one's effect on the short rate decays.
        nominal: Each one's volatility in the nominal short rate.
        real: Each one's volatility in the real short rate; None without inflation.
        fund: Each one's volatility in the fund; None without a fund.
        correlation: Their correlation matrix.
        prices: The excess return for a unit of exposure to each; None if not known.
    """

    reversion: Array
    nominal: Array
    real: Array | None
    fund: Array | None
    correlation: Array
    prices: Array | None

    def bond(self, tenors: Array, *, real: bool = False) -> Array:
        """Return the exposure of a bond's price to each risk, on a last axis."""
        return np.asarray(
            -(self.real if real and self.real is not None else self.nominal) * duration(self.reversion, tenors)
        )

    def known_prices(self) -> Array:
        """Return `prices`, or raise `Unsupported` if they are not known."""
        if self.prices is None:
            raise Unsupported(
                "the market needs risk_prices for anything that depends on real-world returns. "
                "Give them, or project with real_world=False"
            )
        return self.prices

    def variance(self, exposures: Array) -> Array:
        """Return the yearly variance of exposures given on a last axis."""
        return np.asarray(((exposures @ self.correlation) * exposures).sum(axis=-1))
