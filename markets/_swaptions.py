"""Quotes of at-the-money swaptions, and their prices in a Gaussian market."""

from collections.abc import Collection, Sequence
from typing import Literal

import attrs
import numpy as np
from scipy import special

from framework import GaussianMarket, parameter
from framework.building import Array, BasisPoints, Rate, Tabular, choice, cholesky, field_error, option_value
from markets._curves import Curve
from markets._quantlib import coupon_times

MOST_QUOTES = 5000
HIGHEST = {"normal": 0.1, "lognormal": 5.0}
SHOWN_AS = {"normal": BasisPoints, "lognormal": Rate}
_NODES, _NODE_WEIGHTS = special.roots_hermitenorm(5)


@attrs.frozen(kw_only=True)
class Swaptions(Tabular):
    """Volatilities of at-the-money European swaptions, each on a swap that starts at its expiry.

    Attributes:
        expiries: For each quote, the years to expiry.
        tenors: For each quote, the length of the swap in years.
        volatilities: Yearly, as decimals: 0.006 is a normal volatility of 60 basis points.
        volatility_type: `"normal"` (Bachelier) or `"lognormal"` (Black).
        shift: What a shifted lognormal quote adds to the swap rate and the strike.
        per_year: How often the fixed leg pays.
    """

    expiries: Sequence[float] = parameter(above=0, at_most=100)
    tenors: Sequence[float] = parameter(above=0, at_most=100)
    volatilities: Sequence[float] = parameter(above=0)
    volatility_type: Literal["normal", "lognormal"] = choice(*HIGHEST)
    shift: float = parameter(at_least=0, at_most=0.5, default=0.0)
    per_year: int = parameter(at_least=1, at_most=12, default=1)

    def __attrs_post_init__(self) -> None:
        if np.ndim(self.expiries) != 1 or not 1 <= len(self.expiries) <= MOST_QUOTES:
            raise field_error(self, "expiries", f"an expiry for each of 1 to {MOST_QUOTES:,} quotes", self.expiries)
        for name in ("tenors", "volatilities"):
            if np.shape(getattr(self, name)) != (len(self.expiries),):
                raise field_error(self, name, f"{len(self.expiries)} numbers, as expiries is", getattr(self, name))
        if max(self.volatilities) > HIGHEST[self.volatility_type]:
            rule = f"decimals, at most {HIGHEST[self.volatility_type]:g} if {self.volatility_type}"
            raise field_error(self, "volatilities", rule, max(self.volatilities))
        if self.shift and self.volatility_type == "normal":
            raise field_error(self, "shift", "0 for normal volatilities", self.shift)

    def subset(
        self, *, expiries: Collection[float] | None = None, tenors: Collection[float] | None = None
    ) -> "Swaptions":
        """Return the quotes with one of these expiries and one of these tenors; any, where not given."""
        kept = np.ones(len(self.expiries), dtype=bool)
        for name, wanted in (("expiries", expiries), ("tenors", tenors)):
            if wanted is not None:
                same = abs(np.subtract.outer(getattr(self, name), list(wanted))) < 1e-6
                if not same.any(axis=0).all():
                    raise ValueError(f"{name} must be among {sorted(set(getattr(self, name)))}, got {wanted}")
                kept &= same.any(axis=1)
        names = ("expiries", "tenors", "volatilities")
        return attrs.evolve(self, **{name: np.array(getattr(self, name))[kept].tolist() for name in names})

    def tabulate(self) -> tuple[str, dict[str, Sequence[object]]]:
        columns: dict[str, Sequence[object]] = {"expiry": self.expiries, "tenor": self.tenors}
        quoted = [*map(SHOWN_AS[self.volatility_type], self.volatilities)]
        return f"{self.volatility_type} volatilities at the money", columns | {"quoted": quoted}


class Swaps:
    """The swaps under some quotes, on one curve. Each row is a quote; it is padded with payments of 0."""

    def __init__(self, quotes: Swaptions, curve: Curve) -> None:
        self.quotes, self.expiries = quotes, np.array(quotes.expiries)
        legs = [np.append(0, coupon_times(tenor, quotes.per_year)) for tenor in quotes.tenors]
        width = max(map(len, legs))
        self.times = self.expiries[:, None] + [np.pad(leg, (0, width - len(leg)), "edge") for leg in legs]
        discounts = curve.discount(self.times)
        accrued = np.diff(self.times, prepend=self.times[:, :1]) * discounts
        annuities = accrued.sum(axis=1)
        self.rates = (discounts[:, 0] - discounts[:, -1]) / annuities
        values = self.rates[:, None] * accrued
        values[:, 0] -= discounts[:, 0]
        values[np.arange(len(legs)), [len(leg) - 1 for leg in legs]] += discounts[:, -1]
        # Bachelier's price at the money is annuity * volatility * sqrt(T / 2 pi). Scaled so, a price is a
        # normal volatility.
        self._scale = np.sqrt(self.expiries / (2 * np.pi))
        self._values = values / (annuities * self._scale)[:, None]
        self._shifted = self.rates + quotes.shift
        if quotes.volatility_type == "lognormal" and self._shifted.min() <= 0:
            at = self._shifted.argmin()
            raise ValueError(
                f"the forward swap rate {quotes.expiries[at]:g} into {quotes.tenors[at]:g} years is "
                f"{self.rates[at]:.5f}, which no lognormal volatility fits; give the quotes' shift="
            )

    def quoted(self) -> Array:
        """Return the normal volatilities that give the quoted prices."""
        given = np.array(self.quotes.volatilities)
        if self.quotes.volatility_type == "normal":
            return given
        return np.asarray(self._shifted * special.erf(given * np.sqrt(self.expiries / 8)) / self._scale)

    def as_quoted(self, normal: Array) -> Array:
        """Return normal volatilities in the quotes' own type: infinite where Black has no price so high."""
        if self.quotes.volatility_type == "normal":
            return normal
        share = np.minimum(normal * self._scale / self._shifted, 1)
        return np.asarray(special.erfinv(share) / np.sqrt(self.expiries / 8))

    def _exposures(self, market: GaussianMarket) -> Array:
        """Return each log bond price's exposure at expiry to independent normals, by [quote, payment]."""
        loadings = market.log_price("bond", self.expiries[:, None], self.times)[1]
        used = np.flatnonzero(loadings.any(axis=(0, 1)))
        covariance = market.transition(np.zeros(len(self.expiries)), self.expiries)[1]
        return np.asarray(loadings[..., used] @ cholesky(covariance[:, used][:, :, used]))

    def rough(self, market: GaussianMarket) -> Array:
        """Return normal volatilities to first order in the shocks, which is quick and within about 1%."""
        moves = (self._values[:, None] @ self._exposures(market))[:, 0]
        return np.asarray(np.linalg.norm(moves, axis=1) / np.sqrt(2 * np.pi))

    def implied(self, market: GaussianMarket) -> Array:
        """Return the normal volatilities of the prices in a market of one factor or two."""
        exposures = self._exposures(market)
        if exposures.shape[-1] == 1:
            return option_value(self._values, exposures[..., 0])
        # The price is exact along the direction that moves the swap. Across it the swap does not move to
        # first order, so a few points of quadrature are enough.
        moves = (self._values[:, None] @ exposures)[:, 0]
        angle = np.arctan2(moves[:, 1:], moves[:, :1])
        along = exposures[..., 0] * np.cos(angle) + exposures[..., 1] * np.sin(angle)
        across = exposures[..., 1] * np.cos(angle) - exposures[..., 0] * np.sin(angle)
        prices = [option_value(self._values * np.exp(across * (z - across / 2)), along) for z in _NODES]
        return np.asarray(_NODE_WEIGHTS @ prices / _NODE_WEIGHTS.sum())
