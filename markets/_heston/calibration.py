"""A Heston fund from the option market."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from framework.building import Array, FactorMarket, Rate, Tabular
from markets._heston.coupling import explained_by_rates, price_ratios
from markets._heston.fourier import LEAST_PRICE, Surface
from markets._heston.model import Heston
from markets._options import OptionQuotes, time_value, vega

# For each field: the range searched, and the size of a step.
_SEARCH = {
    "variance": (1e-6, 4.0, 0.01),
    "long_run_variance": (1e-6, 4.0, 0.01),
    "mean_reversion": (0.0, 20.0, 0.5),
    "variance_volatility": (1e-3, 5.0, 0.3),
    "correlation": (-0.999, 0.999, 0.2),
}
_STARTS = ((0.3, 0.3, -0.6), (2.0, 1.0, -0.6), (1.0, 0.5, 0.2))  # Speed, volatility of variance and correlation.
_COUPLING_ROUNDS = 3
_POINTS = 100  # Errors are in points of volatility, to suit the optimiser's tolerances.


@attrs.frozen(kw_only=True)
class HestonCalibration(Tabular):
    """A Heston fund fitted to options. It prints the error of each quote.

    Attributes:
        fund: The fitted fund, for a `HybridMarket` that has the same rates and the same correlation with them.
        options: The quotes that were fitted.
        volatilities: The fund's implied volatility for each quote.
        at_limits: The fields of `fund` that ended on a limit of the search.
    """

    fund: Heston
    options: OptionQuotes
    volatilities: tuple[float, ...]
    at_limits: tuple[str, ...] = ()

    @property
    def errors(self) -> Array:
        """For each quote, the fund's volatility less the quoted one."""
        return np.subtract(self.volatilities, self.options.volatilities)

    @property
    def root_mean_square_error(self) -> float:
        """The root of the mean squared error, as a volatility."""
        return float(np.sqrt(np.mean(self.errors**2)))

    def tabulate(self) -> tuple[str, dict[str, Sequence[object]]]:
        caption, columns = self.options.tabulate()
        caption += f"; root mean square error {self.root_mean_square_error:.3%}"
        for name in _SEARCH:
            caption += f"\n{name}: {getattr(self.fund, name):.4g}" + " (at a limit)" * (name in self.at_limits)
        return caption, columns | {"fitted": [*map(Rate, self.volatilities)], "error": [*map(Rate, self.errors)]}


class _Target:
    """The quotes, and what a fund gives for them. `ratios` correct Fourier prices for a correlation with rates."""

    def __init__(self, options: OptionQuotes, rates: FactorMarket) -> None:
        self.expiries, self.moneyness = np.array(options.expiries), np.array(options.moneyness)
        self.quoted = np.array(options.volatilities)
        self.ratios = np.ones(len(self.quoted))
        self._surface = Surface(self.expiries, self.moneyness, rates)

    def _prices(self, fund: Heston) -> Array:
        return np.asarray(self._surface.time_values(fund) * self.ratios)

    def volatilities(self, fund: Heston) -> Array:
        return self._surface.volatilities(self._prices(fund))

    def changes(self, fund: Heston, beside: Sequence[Heston]) -> Array:
        """Return a row of changes in volatility for each fund beside this one, to first order."""
        prices = self._prices(fund)
        vegas = vega(self.expiries, self.moneyness, self._surface.volatilities(prices))
        return np.array([(self._prices(other) - prices) / vegas for other in beside])


class _Search:
    """The fields that are free, as a point for the optimiser."""

    def __init__(self, fixed: Mapping[str, float], most_correlation: float) -> None:
        if not isinstance(fixed, Mapping) or set(fixed) - set(_SEARCH):
            raise ValueError(f"fixed must give values for some of {', '.join(_SEARCH)}, got {fixed!r}")
        self._fixed = fixed
        self.names = [name for name in _SEARCH if name not in fixed]
        ranges = _SEARCH | {"correlation": (-most_correlation, most_correlation, _SEARCH["correlation"][2])}
        self._low, self._high, self._scale = np.array([ranges[name] for name in self.names]).reshape(-1, 3).T

    def fund(self, point: Array) -> Heston:
        return Heston(**dict(zip(self.names, point, strict=True)), **self._fixed)

    def point(self, *values: float) -> Array:
        """Return the legal point nearest to values for all five fields."""
        free = [value for name, value in zip(_SEARCH, values, strict=True) if name in self.names]
        return np.asarray(np.clip(free, self._low, self._high))

    def best(self, target: _Target, starts: Sequence[Array], tolerance: float) -> Array:
        """Return the point with the least squared errors that any of the starts leads to."""
        from scipy.optimize import least_squares

        def slopes(point: Array) -> Array:
            steps = 1e-6 * self._scale * np.where(point > (self._low + self._high) / 2, -1, 1)
            beside = [self.fund(each) for each in point + np.diag(steps)]
            return np.asarray(_POINTS * target.changes(self.fund(point), beside).T / steps)

        def descend(start: Array) -> Any:
            return least_squares(
                lambda point: _POINTS * (target.volatilities(self.fund(point)) - target.quoted),
                start,
                jac=slopes,
                bounds=(self._low, self._high),
                x_scale=self._scale,
                ftol=tolerance,
                xtol=1e-10,
                gtol=tolerance,
                max_nfev=100,
            )

        return np.asarray(min(map(descend, starts), key=lambda result: result.cost).x) if self.names else starts[0]

    def at_limits(self, point: Array) -> tuple[str, ...]:
        on_edge = np.minimum(point - self._low, self._high - point) < 1e-4 * self._scale
        return tuple(name for name, is_on_edge in zip(self.names, on_edge, strict=True) if is_on_edge)


def _worth_something(options: OptionQuotes) -> OptionQuotes:
    """Return the quotes whose prices are large enough to compute. The others say nothing of a fund."""
    expiries, moneyness, volatilities = map(np.array, (options.expiries, options.moneyness, options.volatilities))
    kept = time_value(moneyness, volatilities * np.sqrt(expiries)) >= LEAST_PRICE
    if kept.all():
        return options
    problem = f"so far from the money that they are worth under {LEAST_PRICE:g} of the forward"
    if not kept.any():
        raise ValueError(f"options must have quotes that can be priced, but all are {problem}")
    first = int(kept.argmin())
    warnings.warn(
        f"the fit leaves out {np.count_nonzero(~kept)} of {len(kept)} quotes, which are {problem}. The first has "
        f"expiry {expiries[first]:.4g} and moneyness {moneyness[first]:.4g}",
        stacklevel=3,
    )
    return OptionQuotes(
        expiries=expiries[kept].tolist(), moneyness=moneyness[kept].tolist(), volatilities=volatilities[kept].tolist()
    )


def calibrate_heston(
    rates: FactorMarket,
    options: OptionQuotes,
    *,
    rate_correlation: float = 0.0,
    fixed: Mapping[str, float] | None = None,
) -> HestonCalibration:
    """Fit a `Heston` fund to options, allowing for the part of their volatility that comes from interest rates.

    It minimises the squared errors in implied volatility, with equal weight on each quote, from several starting
    points. The search covers speeds up to 20 and volatilities of variance up to 5.

    Args:
        rates: The rates of the `HybridMarket` that the fund will join.
        options: The quotes. `OptionQuotes.between` leaves out far strikes, which are seldom firm. Those worth
            under 1e-10 of the forward are always left out, with a warning.
        rate_correlation: The fund's correlation with `"rates"` in that market. At 0, prices are Fourier integrals.
            Otherwise a simulation on fixed random numbers corrects them.
        fixed: Values for any fields of `Heston` that are to be held.
    """
    if not isinstance(rates, FactorMarket):
        raise ValueError(f"rates must be a model of rates such as GaussianHJM, got {type(rates).__name__}")
    if not isinstance(options, OptionQuotes):
        raise ValueError(f"options must be OptionQuotes, got {type(options).__name__}")
    options = _worth_something(options)
    fixed = {} if fixed is None else fixed
    own_share = 1 - explained_by_rates(rates, rate_correlation)  # Of the fund's variance.
    if not own_share > 0.01:
        raise ValueError(f"rate_correlation must leave the fund a risk of its own, got {rate_correlation!r}")
    search = _Search(fixed, _SEARCH["correlation"][1] * own_share**0.5)
    if rate_correlation and fixed.get("correlation", 0) ** 2 >= own_share:
        raise ValueError(f"rate_correlation={rate_correlation:g} cannot hold together with the fixed correlation")
    if (count := len(set(zip(options.expiries, options.moneyness, strict=True)))) < len(search.names):
        raise ValueError(
            f"options must have at least {len(search.names)} different quotes to fit as many parameters, got {count}; "
            "add quotes, or hold some with fixed="
        )
    target = _Target(options, rates)
    at_the_money = target.quoted[np.abs(np.log(target.moneyness)).argmin()] ** 2
    point = search.best(target, [search.point(at_the_money, at_the_money, *others) for others in _STARTS], 1e-3)
    for _ in range(_COUPLING_ROUNDS if rate_correlation else 0):
        target.ratios = price_ratios(search.fund(point), rates, rate_correlation, target.expiries, target.moneyness)
        point = search.best(target, [point], 1e-6)
    point = search.best(target, [point], 1e-11)
    return HestonCalibration(
        fund=search.fund(point),
        options=options,
        volatilities=tuple(target.volatilities(search.fund(point)).tolist()),
        at_limits=search.at_limits(point),
    )
