"""A monthly vector autoregression of returns, with a stochastic discount factor (Frehen et al., 2008)."""

import functools
import math
from collections.abc import Sequence
from typing import ClassVar, Self

import attrs
import numpy as np
from numpy.typing import ArrayLike

from framework import GaussianMarket, Market, Unsupported, parameter
from framework.building import SAME_DATE, Array, Prices, as_years, built_in, field_error
from markets._history import Estimates, History, regress

_MOST_MONTHS = 3000


def _months(t: Array) -> Array:
    months = np.rint(t * 12)
    for off in np.ravel(t)[np.ravel((np.abs(t * 12 - months) > 1e-6) | (months > _MOST_MONTHS))][:1]:
        raise ValueError(
            f"VarMarket has only dates a whole number of months from today, up to {_MOST_MONTHS // 12} years, "
            f"got {off:g} years ({off * 12:g} months). Round ages, terms and tenors to months"
        )
    return np.asarray(months.astype(np.intp))


@attrs.frozen(kw_only=True)
class VarMarket(GaussianMarket):
    """Monthly log returns x on a stock and on bonds follow `x' = intercept + slopes @ x + noise`.

    The log return on cash over the coming month is `rate_intercept + rate_slopes @ x`. The prices of risk are
    those that make every asset fairly priced, so risk-neutral returns and bonds of any maturity follow from
    the short rate and the covariance. Every date must be a whole number of months.

    Attributes:
        intercept: A number for the stock, which is the fund, and one for each bond.
        slopes: A row for each of them.
        covariance: The covariance of the monthly noise.
        rate_intercept: The monthly short rate when last month's returns are 0.
        rate_slopes: How it moves with each.
        returns: Last month's returns.
        bond_tenors: The constant tenors of the bonds. `Scenario.bond_growth` gives their returns.
    """

    intercept: Sequence[float] = parameter()
    slopes: Sequence[Sequence[float]] = parameter()
    covariance: Sequence[Sequence[float]] = parameter()
    rate_intercept: float = parameter(at_least=-0.1, at_most=0.1)
    rate_slopes: Sequence[float] = parameter()
    returns: Sequence[float] = parameter()
    bond_tenors: Sequence[float] = parameter(above=0, default=(2.0, 10.0))

    continuous_time: ClassVar[bool] = False

    def __attrs_post_init__(self) -> None:
        size = 1 + len(self.bond_tenors)
        for name in ("intercept", "slopes", "covariance", "rate_slopes", "returns"):
            value, square = getattr(self, name), name in ("slopes", "covariance")
            if [np.shape(row) for row in value] != [(size,) if square else ()] * size:
                rule = f"{size} rows of {size} numbers" if square else f"{size} numbers"
                raise field_error(self, name, rule, value)
        covariance = np.array(self.covariance)
        if not np.allclose(covariance, covariance.T, atol=0) or np.linalg.eigvalsh(covariance)[0] <= 0:
            raise field_error(self, "covariance", "symmetric and positive definite", self.covariance)
        if abs(sum(self.rate_slopes)) >= 1:
            raise field_error(self, "rate_slopes", "less than 1 in all, or the short rate explodes", self.rate_slopes)

    @functools.cached_property
    def _moments(self) -> tuple[Array, Array, Array]:
        """The risk-neutral step over each number of months, its noise, and the mean from today.

        The state is last month's returns, their sums so far, the sum of short rates, and last a constant 1.
        """
        size, covariance = len(self.returns), np.array(self.covariance)
        step = np.diag(np.append(np.zeros(size), np.ones(size + 2)))
        step[:-1, :size] += self.rate_slopes
        step[:-1, -1] = self.rate_intercept - np.append(np.tile(np.diag(covariance), 2), 0) / 2
        noise = np.zeros(step.shape)
        noise[: 2 * size, : 2 * size] = np.tile(covariance, (2, 2))
        powers = np.eye(len(step))[None]
        while len(powers) <= _MOST_MONTHS:
            powers = np.concatenate([powers, powers @ (powers[-1] @ step)])
        each = powers @ noise @ powers.swapaxes(1, 2)
        noises = np.concatenate([each[:1] * 0, np.cumsum(each[:-1], axis=0)])
        return powers, noises, powers @ np.concatenate([self.returns, np.zeros(size + 1), [1]])

    def discount(self, t: ArrayLike) -> Array:
        factors: Array = np.exp(self.log_price("bond", np.zeros(()), as_years("t", t))[0])
        return factors

    def transition(self, start: Array, end: Array) -> tuple[Array, Array]:
        months = _months(end) - _months(start)
        return self._moments[0][months, :-1, :-1], self._moments[1][months, :-1, :-1]

    def log_price(self, name: str, t: Array, maturity: Array) -> tuple[Array, Array]:
        (powers, noises, means), size, now = self._moments, len(self.returns), _months(t)
        if name == "bond":  # This is the recursion (29) and (30), unrolled.
            left = _months(maturity) - now
            loadings = -powers[left, -2] * (np.arange(2 * size + 2) != 2 * size)
            return (loadings * means[now]).sum(axis=-1) + noises[left, -2, -2] / 2, loadings[..., :-1]
        sums = ["fund", *map(built_in(self, "bond_index_name"), self.bond_tenors), "cash"]
        if name not in (*sums, "deflator"):
            hint = "BrennanXia has inflation" if name in ("price_index", "real_bond") else "choose a market that does"
            raise Unsupported(f"{type(self).__name__} does not model the {name.replace('_', ' ')}; {hint}")
        loadings = np.eye(2 * size + 2)[size + sums.index("cash" if name == "deflator" else name)]
        loadings = -loadings if name == "deflator" else loadings
        return means[now] @ loadings, loadings[:-1]

    def bond_index_name(self, tenor: float) -> str | None:
        return f"bonds:{float(tenor)!r}" if tenor in self.bond_tenors else None

    def prices_of_risk(self) -> tuple[Array, Array]:
        """Return the vector and the matrix for which the prices of risk are `vector + matrix @ x`: (26) and (27).

        The log of a month's deflator falls by those prices times the noise.
        """
        covariance = np.array(self.covariance)
        excess_returns = np.array(self.intercept) - self.rate_intercept + np.diag(covariance) / 2
        excess_slopes = np.array(self.slopes) - np.array(self.rate_slopes)
        return np.linalg.solve(covariance, excess_returns), np.linalg.solve(covariance, excess_slopes)

    def real_world(self) -> Market:
        return _RealWorld(market=self)

    @staticmethod
    def estimates(history: History) -> Estimates:
        """Return the least-squares estimates behind `fit`, with their t-statistics."""
        return _fitted(history)[0]

    @classmethod
    def fit(cls, history: History) -> Self:
        """Fit by least squares. The short rate is regressed on the same month's returns; the last month is today."""
        estimates, covariance, returns = _fitted(history)
        rows = np.array(estimates.coefficients)
        return cls(
            intercept=rows[:-1, 0].tolist(),
            slopes=rows[:-1, 1:].tolist(),
            covariance=covariance.tolist(),
            rate_intercept=rows[-1, 0],
            rate_slopes=rows[-1, 1:].tolist(),
            returns=returns[-1],
            bond_tenors=history.bond_tenors,
        )


def _fitted(history: History) -> tuple[Estimates, Array, Array]:
    returns = history.log_returns()
    names = ["stock", *(f"bond {tenor:g}" for tenor in history.bond_tenors)]
    coefficients, scores, residuals = regress(returns[1:], returns[:-1], names)
    rate, rate_scores, _ = regress(np.array(history.short_yields)[1:, None] / 12, returns, names)
    estimates = Estimates(
        equations=(*names, "short rate"),
        regressors=("constant", *names),
        coefficients=np.hstack([coefficients, rate]).T,
        t_statistics=np.hstack([scores, rate_scores]).T,
    )
    return estimates, residuals.T @ residuals / (len(residuals) - len(coefficients)), returns


@attrs.frozen(kw_only=True, repr=False)
class _RealWorld(Market):
    """The autoregression itself. Its deflator (19) is quadratic in the returns, so it is not Gaussian."""

    market: VarMarket
    # Of the risk-neutral state, by month.
    _means: Array = attrs.field(default=attrs.Factory(lambda self: self.market._moments[2], takes_self=True), eq=False)  # noqa: SLF001
    until: float = math.inf  # From then on the paths are risk-neutral.

    def discount(self, t: ArrayLike) -> Array:
        return self.market.discount(t)

    @property
    def drivers(self) -> int:
        return len(self.market.returns)

    def refine(self, times: Array) -> Array:
        return np.asarray(np.arange(_months(times)[-1] + 1) / 12)

    def simulate(self, times: Array, normals: Array) -> Prices:
        market, size = self.market, self.drivers
        covariance = np.array(market.covariance)
        root = np.linalg.cholesky(covariance)
        price_intercept, price_slopes = built_in(market, "prices_of_risk")()
        states = np.zeros((len(times), 2 * size + 1, normals.shape[-1]))
        states[0, :size] = np.array(market.returns)[:, None]
        log_deflators = np.zeros((len(times), normals.shape[-1]))
        for month, draws in enumerate(normals):
            last_returns, sums, rates_so_far = states[month, :size], states[month, size:-1], states[month, -1]
            rate = market.rate_intercept + np.array(market.rate_slopes) @ last_returns
            prices = (price_intercept[:, None] + price_slopes @ last_returns) * (times[month] < self.until - SAME_DATE)
            premiums, noise = covariance @ prices, root @ draws
            returns = rate + premiums - np.diag(covariance)[:, None] / 2 + noise  # (17), by way of (25).
            log_deflators[month + 1] = log_deflators[month] - rate - (prices * (premiums / 2 + noise)).sum(axis=0)
            states[month + 1] = np.vstack([returns, sums + returns, rates_so_far + rate])
        states -= self._means[: len(times), :-1, None]

        def price(name: str, steps: Array, maturities: Array) -> Array:
            if name == "deflator":
                return np.asarray(np.exp(log_deflators[steps]))
            mean, loadings = market.log_price(name, times[steps], maturities)
            return np.asarray(np.exp(mean[..., None] + (loadings[..., None, :] @ states[steps])[..., 0, :]))

        return price

    def real_world(self) -> Market:
        return self

    def priced_after(self, date: float) -> Market:
        return attrs.evolve(self, until=date)

    def bond_index_name(self, tenor: float) -> str | None:
        name: str | None = built_in(self.market, "bond_index_name")(tenor)
        return name

    def __repr__(self) -> str:
        return f"{self.market!r}.real_world()" + (f".priced_after({self.until!r})" if self.until < math.inf else "")
