"""The Brownian risks of a market in continuous time."""

from collections.abc import Mapping

import attrs
import numpy as np
from scipy import special

from framework._core.arrays import Array
from framework._core.errors import Unsupported
from framework._market.piecewise import Piecewise


def duration(reversion: Array, t: Array) -> Array:
    """Return (1 - exp(-a t)) / a, with a last axis for a. It is exact at and near a = 0."""
    t = t[..., None]
    return np.asarray(t * special.exprel(-reversion * t))


@attrs.frozen(kw_only=True, eq=False)
class Risks:
    """Correlated Brownian motions, the first of which drive the short rate and the last of which drives the fund.

    Attributes:
        reversion: The speed at which each one's effect on the short rate decays.
        nominal: Each one's volatility in the nominal short rate.
        real: Each one's volatility in the real short rate; None without inflation.
        fund: Each one's volatility in the fund; None without a fund.
        correlation: Their correlation matrix.
        prices: The excess return for a unit of exposure to each; None if not known.
        index: Each one's volatility in the price level, beyond what the short rates give it; None if there is none.
        funds: As `fund`, for each lognormal fund that has a name.
        scales: By a risk's place, what multiplies its volatilities as time passes.
        further: A row for each mix of the motions that drives a price which is not lognormal; see
            `FactorMarket.further_prices`.
    """

    reversion: Array
    nominal: Array
    real: Array | None
    fund: Array | None
    correlation: Array
    prices: Array | None
    index: Array | None = None
    funds: Mapping[str, Array] = attrs.field(factory=dict)
    scales: Mapping[int, Piecewise] = attrs.field(factory=dict)
    further: Array | None = None

    def _require_constant(self) -> None:
        if self.scales:
            raise Unsupported("this needs constant volatilities, and the market's vary with time")

    def bond(self, tenors: Array, *, real: bool = False) -> Array:
        """Return the exposure of a bond's price to each risk, on a last axis. It leaves out the price level's own."""
        self._require_constant()
        volatilities = self.real if real and self.real is not None else self.nominal
        return np.asarray(-volatilities * duration(self.reversion, tenors))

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
        self._require_constant()
        return np.asarray(((exposures @ self.correlation) * exposures).sum(axis=-1))
