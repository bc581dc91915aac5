"""Rate volatility and mean reversion from the swaption market."""

from collections.abc import Callable, Sequence
from typing import Any

import attrs
import numpy as np

from framework.building import Array, Tabular
from markets._curves import Curve
from markets._hjm import GaussianHJM
from markets._swaptions import Swaps, Swaptions

_NAMES = ("rate_volatility", "mean_reversion", "factor_correlation")
# For each of those: the range searched, and the size of a step.
_LOW, _HIGH, _SCALE = (1e-6, 0.0, -1.0), (0.1, 5.0, 1.0), (0.005, 0.05, 0.5)
_STARTS: dict[int, list[tuple[float, ...]]] = {
    1: [(0.01,), (0.3,)],
    2: [(0.01, 0.1, -0.7), (0.03, 0.7, -0.7), (0.1, 0.3, -0.9), (0.01, 0.3, 0.3), (0.1, 2.0, 0.0)],
}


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
        for name in _NAMES:
            if (value := getattr(self.market, name)) is not None:
                shown = ", ".join(f"{each:.4g}" for each in np.array(value, ndmin=1).round(8))
                caption += f"\n{name}: {shown}" + " (at a limit)" * (name in self.at_limits)
        fitted = {"fitted": np.round(self.volatilities, 6).tolist(), "error": self.errors.round(6).tolist()}
        return caption, columns | fitted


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
    from scipy.optimize import least_squares

    for name, value, kind in (("curve", curve, Curve), ("swaptions", swaptions, Swaptions)):
        if not isinstance(value, kind):
            raise ValueError(f"{name} must be a {kind.__name__}, got {type(value).__name__}")
    if factors not in (1, 2):
        raise ValueError(f"factors must be 1 or 2, got {factors!r}")
    factors = int(factors)
    kinds = np.repeat([0, 1, 2], [factors, factors, factors - 1])
    low, high, scale = (np.array(each)[kinds] for each in (_LOW, _HIGH, _SCALE))
    fixed, free = np.zeros(len(kinds)), (kinds != 1) | (mean_reversion is None)
    if mean_reversion is not None:
        if np.size(mean_reversion) != factors:
            raise ValueError(f"mean_reversion must have one number a factor ({factors}), got {mean_reversion!r}")
        fixed[~free] = mean_reversion
    count = len(set(zip(swaptions.expiries, swaptions.tenors, strict=True)))
    if count < free.sum():
        raise ValueError(
            f"swaptions must have at least {free.sum()} different quotes to fit as many parameters, got "
            f"{count}; add quotes, or fix mean_reversion="
        )
    swaps = Swaps(swaptions, curve)
    quoted = swaps.quoted()

    def market_at(point: Array) -> GaussianHJM:
        full = fixed.copy()
        full[free] = point
        if factors == 1:
            return GaussianHJM(curve=curve, rate_volatility=full[0], mean_reversion=full[1])
        order = np.argsort(full[2:4]) if mean_reversion is None else np.arange(2)
        return GaussianHJM(
            curve=curve,
            rate_volatility=full[order].tolist(),
            mean_reversion=full[2 + order].tolist(),
            factor_correlation=full[4],
        )

    def fit(model: Callable[[GaussianHJM], Array], start: Array, tolerance: float, steps: int) -> Any:
        return least_squares(
            lambda point: (model(market_at(point)) - quoted) * 1e4,
            np.clip(start, low[free], high[free]),
            bounds=(low[free], high[free]),
            x_scale=scale[free],
            ftol=tolerance,
            xtol=1e-12,
            gtol=1e-12,
            max_nfev=steps,
        )

    starts = [np.array([*[quoted.mean()] * factors, *rest])[free] for rest in _STARTS[factors]]
    rough = min((fit(swaps.rough, start, 1e-5, 60) for start in starts), key=lambda result: result.cost)
    best = fit(swaps.implied, rough.x, 1e-10 if factors == 1 else 1e-6, 200)
    market = market_at(best.x)
    edge: Array = np.minimum(best.x - low[free], high[free] - best.x) < 1e-4 * scale[free]
    return Calibration(
        market=market,
        swaptions=swaptions,
        volatilities=tuple(swaps.as_quoted(swaps.implied(market)).tolist()),
        at_limits=tuple(name for kind, name in enumerate(_NAMES) if edge[kinds[free] == kind].any()),
    )
