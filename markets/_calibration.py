"""Rate volatility and mean reversion from the swaption market."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np

from framework.building import Array, Tabular
from markets._curves import Curve
from markets._hjm import GaussianHJM
from markets._swaptions import SHOWN_AS, Swaps, Swaptions


class _Range(NamedTuple):
    """Where a parameter is searched for, and the size of a step."""

    low: float
    high: float
    scale: float


_RANGES = {
    "rate_volatility": _Range(1e-6, 0.1, 0.005),
    "mean_reversion": _Range(0.0, 5.0, 0.05),
    "factor_correlation": _Range(-1.0, 1.0, 0.5),
}
# By the number of factors: their speeds, and then their correlation.
_STARTS: dict[int, list[tuple[float, ...]]] = {
    1: [(0.01,), (0.3,)],
    2: [(0.01, 0.1, -0.7), (0.03, 0.7, -0.7), (0.1, 0.3, -0.9), (0.01, 0.3, 0.3), (0.1, 2.0, 0.0)],
}
_BASIS_POINTS = 1e4  # The unit of the errors, to suit the optimiser's tolerances.


@attrs.frozen(kw_only=True)
class Calibration(Tabular):
    """A market fitted to swaptions. It prints the error of each quote.

    Attributes:
        market: The fitted market. It has no fund; add one with `attrs.evolve`.
        swaptions: The quotes.
        volatilities: The market's volatility for each quote, in the quotes' own type.
        at_limits: The fields of `market` that ended on a limit of the search, where the quotes ask for
            more than the model has.
    """

    market: GaussianHJM
    swaptions: Swaptions
    volatilities: tuple[float, ...]
    at_limits: tuple[str, ...] = ()

    @property
    def errors(self) -> Array:
        """For each quote, the market's volatility less the quoted one."""
        return np.subtract(self.volatilities, self.swaptions.volatilities)

    @property
    def root_mean_square_error(self) -> float:
        """The root of the mean squared error, as a volatility."""
        return float(np.sqrt(np.mean(self.errors**2)))

    def tabulate(self) -> tuple[str, dict[str, Sequence[object]]]:
        caption, columns = self.swaptions.tabulate()
        caption += f"; root mean square error {self.root_mean_square_error:.3g}"
        for name in _RANGES:
            if (value := getattr(self.market, name)) is not None:
                shown = ", ".join(f"{each:.4g}" for each in np.array(value, ndmin=1).round(8))
                caption += f"\n{name}: {shown}" + " (at a limit)" * (name in self.at_limits)
        unit = SHOWN_AS[self.swaptions.volatility_type]
        return caption, columns | {"fitted": [*map(unit, self.volatilities)], "error": [*map(unit, self.errors)]}


class _Search:
    """The parameters that are free, as a point for the optimiser: volatilities, speeds, and then any correlation."""

    def __init__(self, curve: Curve, factors: int, mean_reversion: float | Sequence[float] | None) -> None:
        if mean_reversion is not None and np.size(mean_reversion) != factors:
            raise ValueError(f"mean_reversion must have one number a factor ({factors}), got {mean_reversion!r}")
        self._curve, self._factors, self._held_speeds = curve, factors, mean_reversion
        every_name = np.repeat(list(_RANGES), [factors, factors, factors - 1])
        self._is_free = (every_name != "mean_reversion") | (mean_reversion is None)
        self.names = every_name[self._is_free]
        self._low, self._high, self._scale = np.array([_RANGES[name] for name in self.names]).T

    def starts(self, volatility: float) -> list[Array]:
        return [np.array([*[volatility] * self._factors, *rest])[self._is_free] for rest in _STARTS[self._factors]]

    def market(self, point: Array) -> GaussianHJM:
        volatilities = point[self.names == "rate_volatility"]
        if self._held_speeds is None:
            speeds = point[self.names == "mean_reversion"]
            volatilities, speeds = volatilities[speeds.argsort()], np.sort(speeds)
        else:
            speeds = np.ravel(self._held_speeds)
        if self._factors == 1:
            return GaussianHJM(curve=self._curve, rate_volatility=volatilities[0], mean_reversion=speeds[0])
        return GaussianHJM(
            curve=self._curve,
            rate_volatility=volatilities.tolist(),
            mean_reversion=speeds.tolist(),
            factor_correlation=point[-1],
        )

    def descend(self, errors: Callable[[GaussianHJM], Array], start: Array, tolerance: float, steps: int) -> Any:
        from scipy.optimize import least_squares

        return least_squares(
            lambda point: errors(self.market(point)) * _BASIS_POINTS,
            np.clip(start, self._low, self._high),
            bounds=(self._low, self._high),
            x_scale=self._scale,
            ftol=tolerance,
            xtol=1e-12,
            gtol=1e-12,
            max_nfev=steps,
        )

    def at_limits(self, point: Array) -> tuple[str, ...]:
        on_edge = np.minimum(point - self._low, self._high - point) < 1e-4 * self._scale
        return tuple(name for name in _RANGES if name in self.names[on_edge])


def calibrate(
    curve: Curve, swaptions: Swaptions, *, factors: int = 1, mean_reversion: float | Sequence[float] | None = None
) -> Calibration:
    """Fit `GaussianHJM` to at-the-money swaptions.

    It minimises the squared errors in normal volatility, with equal weight on each quote, from several
    starting points. Lognormal quotes count by the normal volatility of the same price. The search covers
    rate volatilities up to 0.1 and mean reversions from 0 to 5.

    Args:
        curve: Today's curve, which both discounts and gives the swap rates.
        swaptions: The quotes. `Swaptions.subset` picks those nearest to a liability.
        factors: 1 for Hull-White, or 2 for two correlated factors, of which the slower comes first.
        mean_reversion: Give it, for each factor, to hold it fixed.
    """
    for name, value, kind in (("curve", curve, Curve), ("swaptions", swaptions, Swaptions)):
        if not isinstance(value, kind):
            raise ValueError(f"{name} must be a {kind.__name__}, got {type(value).__name__}")
    if factors not in (1, 2):
        raise ValueError(f"factors must be 1 or 2, got {factors!r}")
    search = _Search(curve, int(factors), mean_reversion)
    count = len(set(zip(swaptions.expiries, swaptions.tenors, strict=True)))
    if count < len(search.names):
        raise ValueError(
            f"swaptions must have at least {len(search.names)} different quotes to fit as many parameters, got "
            f"{count}; add quotes, or fix mean_reversion="
        )
    swaps = Swaps(swaptions, curve)
    quoted = swaps.quoted()

    # Rough prices choose among the starts, and exact ones finish from the best.
    trials = [
        search.descend(lambda market: swaps.rough(market) - quoted, start, tolerance=1e-5, steps=60)
        for start in search.starts(quoted.mean())
    ]
    start = min(trials, key=lambda trial: trial.cost).x
    tolerance = 1e-10 if factors == 1 else 1e-6
    point = search.descend(lambda market: swaps.implied(market) - quoted, start, tolerance, steps=200).x
    market = search.market(point)
    return Calibration(
        market=market,
        swaptions=swaptions,
        volatilities=tuple(swaps.as_quoted(swaps.implied(market)).tolist()),
        at_limits=search.at_limits(point),
    )
