"""Quotes of European options on a fund, and Black's formula for them."""

from collections.abc import Sequence

import attrs
import numpy as np
from scipy.special import ndtr

from framework import parameter
from framework.building import Array, Rate, Tabular, field_error

MOST_OPTIONS = 20_000
HIGHEST_VOLATILITY = 5.0
_DEVIATIONS = (1e-9, 50.0)  # Between these, Black's price runs from nothing to all that it can be.


def time_value(moneyness: Array, deviation: Array) -> Array:
    """Return Black's price of the call or the put that is out of the money, over the forward and undiscounted.

    `moneyness` is the strike over the forward, and `deviation` the volatility times the root of the expiry.
    """
    side = np.where(moneyness >= 1, 1.0, -1.0)
    upper = deviation / 2 - np.log(moneyness) / deviation
    return np.asarray(side * (ndtr(side * upper) - moneyness * ndtr(side * (upper - deviation))))


def vega(expiries: Array, moneyness: Array, volatilities: Array) -> Array:
    """Return the slope of `time_value` by the volatility."""
    deviation = volatilities * np.sqrt(expiries)
    upper = deviation / 2 - np.log(moneyness) / deviation
    return np.asarray(np.exp(-(upper**2) / 2) * np.sqrt(expiries / (2 * np.pi)))


def implied_volatility(expiries: Array, moneyness: Array, time_values: Array) -> Array:
    """Return the volatilities at which `time_value` gives these values, or NaN where none does."""
    from scipy.optimize.elementwise import find_root

    def excess(deviation: Array, moneyness: Array, wanted: Array) -> Array:
        return np.asarray(time_value(moneyness, deviation) - wanted)

    found = find_root(excess, _DEVIATIONS, args=(moneyness, time_values), tolerances={"xatol": 1e-13})
    return np.asarray(np.where(found.success, found.x, np.nan) / np.sqrt(expiries))


@attrs.frozen(kw_only=True)
class OptionQuotes(Tabular):
    """Implied volatilities of European options on a fund or an index. `read_options` gets them from a file.

    Attributes:
        expiries: For each quote, the years to expiry.
        moneyness: For each quote, the strike over the forward price. The forward allows for any dividends.
        volatilities: Black's yearly volatility, as a decimal.
    """

    expiries: Sequence[float] = parameter(at_least=1 / 366, at_most=100)
    moneyness: Sequence[float] = parameter(at_least=0.001, at_most=20)
    volatilities: Sequence[float] = parameter(above=0, at_most=HIGHEST_VOLATILITY)

    def __attrs_post_init__(self) -> None:
        if np.ndim(self.expiries) != 1 or not 1 <= len(self.expiries) <= MOST_OPTIONS:
            raise field_error(self, "expiries", f"an expiry for each of 1 to {MOST_OPTIONS:,} quotes", self.expiries)
        for name in ("moneyness", "volatilities"):
            if np.shape(getattr(self, name)) != (len(self.expiries),):
                raise field_error(self, name, f"{len(self.expiries)} numbers, as expiries is", getattr(self, name))

    def between(
        self, *, expiries: tuple[float, float] | None = None, moneyness: tuple[float, float] | None = None
    ) -> "OptionQuotes":
        """Return the quotes within these ranges, each given as its lowest and highest value."""
        kept = np.ones(len(self.expiries), dtype=bool)
        for name, limits in (("expiries", expiries), ("moneyness", moneyness)):
            if limits is None:
                continue
            if np.shape(limits) != (2,):
                raise ValueError(f"{name} must be a lowest and a highest value, got {limits!r}")
            values = np.array(getattr(self, name))
            kept &= (limits[0] <= values) & (values <= limits[1])
            if not kept.any():
                raise ValueError(
                    f"{name}={limits!r} leaves no quotes; they run from {values.min():g} to {values.max():g}"
                )
        names = ("expiries", "moneyness", "volatilities")
        return attrs.evolve(self, **{name: np.array(getattr(self, name))[kept].tolist() for name in names})

    def tabulate(self) -> tuple[str, dict[str, Sequence[object]]]:
        columns: dict[str, Sequence[object]] = {
            "expiry": self.expiries,
            "moneyness": self.moneyness,
            "quoted": [*map(Rate, self.volatilities)],
        }
        return "implied volatilities; moneyness is the strike over the forward", columns
