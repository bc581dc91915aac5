"""What a payoff may ask about the future."""

from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from framework._core.arrays import SAME_DATE, Array, as_years, weighted_sum
from framework._core.errors import Unsupported
from framework._market.gaussian import GaussianMarket
from framework._payoff.annuity import AnnuityTerms
from framework._payoff.basis import Basis, mortality_of
from framework.mortality._model import Lives, MortalityModel


class Choice(NamedTuple):
    """A right to stop on some dates. Each array has a row for each date, and paths last.

    Attributes:
        offers: What stopping pays.
        at_stake: The deflated payments that stopping forgoes, up to the next date.
        deflators: The deflator.
        known: Rows of values to decide on.
        moves: Rows of deflated returns on traded assets, up to the next date or the last payment.
    """

    offers: Array
    at_stake: Array
    deflators: Array
    known: Array
    moves: Array


class Source(Protocol):
    """Where a scenario's values come from: sampled paths, a dry run, or the algebra."""

    def price(self, name: str, t: Array, maturity: Array) -> Array:
        """Return a price by its name in `Market`."""

    def lives(self, mortality: MortalityModel, until: float) -> Lives:
        """Return the paths of a mortality model, for use up to a time."""

    def uniform(self, t: float) -> Array:
        """Return a uniform draw that is independent of all else and becomes known at `t`."""

    def stop(self, choice: Choice) -> Array:
        """Return the index of the date on which each path stops, or the number of dates if it never does."""


class Scenario:
    """The future as a contract sees it. Pricers make scenarios; `simulate` makes one to explore.

    Times are years from today, and may be arrays. Each result has the shape of its times followed by an
    axis of paths, which has length 1 where all paths agree. So fixed weights combine with a result as
    `weights @ result` or `weights[:, None] * result`.
    """

    def __init__(self, basis: Basis, source: Source) -> None:
        self._basis = basis
        self._source = source

    @property
    def basis(self) -> Basis:
        """The basis that the scenario follows, for terms that are fixed on today's prices."""
        return self._basis

    def _price(self, name: str, t: ArrayLike) -> Array:
        times = as_years("t", t)
        return self._source.price(name, times, times)

    def _bond(self, name: str, t: ArrayLike, maturity: ArrayLike) -> Array:
        t, maturity = as_years("t", t), as_years("maturity", maturity)
        if (maturity < t - SAME_DATE).any():
            raise ValueError(f"maturity is a date and must be at least t, got {(t - maturity).max():g} years before")
        return self._source.price(name, t, np.asarray(np.maximum(maturity, t)))

    def fund(self, t: ArrayLike, name: str | None = None) -> Array:
        """Return the price of the market's first fund, or of one by name. It is 1 today."""
        return self._price("fund" if name is None else f"fund:{name}", t)

    def cash(self, t: ArrayLike) -> Array:
        """Return 1 rolled up at the short rate."""
        return self._price("cash", t)

    def deflator(self, t: ArrayLike) -> Array:
        """Return the factor that turns a payment at `t` into a value today. Pricers apply it for you."""
        return self._price("deflator", t)

    def price_index(self, t: ArrayLike) -> Array:
        """Return the price level, which is 1 today."""
        return self._price("price_index", t)

    def bond(self, t: ArrayLike, maturity: ArrayLike) -> Array:
        """Return the price at `t` of 1 paid on the date `maturity`."""
        return self._bond("bond", t, maturity)

    def real_bond(self, t: ArrayLike, maturity: ArrayLike) -> Array:
        """Return the price at `t` of `price_index(maturity) / price_index(t)`, paid at `maturity`."""
        return self._bond("real_bond", t, maturity)

    def spot_rate(self, t: ArrayLike, tenor: ArrayLike) -> Array:
        """Return the continuously compounded zero-coupon rate at `t` for the next `tenor` years."""
        tenor = as_years("tenor", tenor)
        if (tenor == 0).any():
            raise ValueError("tenor must be above 0, got 0")
        rates: Array = np.log(self.bond(t, as_years("t", t) + tenor)) / -tenor[..., None]
        return rates

    def bond_growth(self, start: ArrayLike, end: ArrayLike, tenor: float) -> Array:
        """Return the value at `end` of 1 put at `start` in zero-coupon bonds of `tenor` years."""
        index = self._basis.market._bond_index(tenor)
        if index is not None:
            return self._price(index, end) / self._price(index, start)
        maturity = as_years("start", start) + tenor
        return self.bond(end, maturity) / self.bond(start, maturity)

    def survival(self, age: float, t: ArrayLike, *, alive_at: float | None = None, life: str | None = None) -> Array:
        """Return the share of lives aged `age` today who reach `t`.

        With `alive_at`, it is the chance that one who is alive at that date reaches `t`, as it is expected
        on that date. `life` names one of the basis's further `lives`.
        """
        mortality = mortality_of(self._basis, life)
        age, t = _one("age", age), as_years("t", t)
        if alive_at is None:
            return self._source.lives(mortality, float(t.max(initial=0))).survival(age, t)
        start = _one("alive_at", alive_at)
        chances = self._source.lives(mortality, start).outlook(age, start, np.maximum(t - start, 0).ravel())
        return chances.reshape(*t.shape, chances.shape[-1])

    def annuity(self, age: float, t: ArrayLike, *, indexed: bool = False, **terms: Any) -> Array:
        """Return the price at `t` of a life annuity of 1 a year from then on, for one alive then.

        `age` is the age today. If `indexed`, payments follow the price index from `t`. The other terms are
        those of `LifeAnnuity`: `per_year=1`, `in_advance=True`, `guarantee_period=0`, `escalation=0` and
        `last_age=120`.
        """
        times = as_years("t", t)
        if times.ndim:
            return np.stack([self.annuity(age, each, indexed=indexed, **terms) for each in times])
        return self._annuity(age, float(times), AnnuityTerms(**terms), indexed=indexed)

    def _annuity(self, age: float, t: float, terms: AnnuityTerms, *, indexed: bool) -> Array:
        dates, weights = self._expected_payments(age, t, terms)
        return weighted_sum(weights, (self.real_bond if indexed else self.bond)(t, dates))

    def _expected_payments(self, age: float, t: float, terms: AnnuityTerms) -> tuple[Array, Array]:
        """Return the dates of an annuity that begins at `t`, and its payments as they are expected then."""
        horizons, amounts, certain = terms._payments(age + t)
        alive = self.survival(age, t + horizons, alive_at=t)
        return t + horizons, amounts[:, None] * np.where(certain[:, None], 1.0, alive)

    def _shock(self, risk: int, t: Array) -> Array:
        """Return the real-world Brownian motion of one of the market's risks."""
        shocks: Array = np.log(self._price(f"shock{risk}", t))
        return shocks

    def _stop(self, choice: Choice) -> Array:
        """Decide by a rule fitted on paths of its own. Calls must come in the same order on every run."""
        return self._source.stop(choice)

    def _lowest_forward(self, times: Array, maturities: Array, amounts: Array | None = None) -> Array:
        """Return the lowest forward price, observed continuously, for delivery at the last of `times`.

        It is that of each bond or, with `amounts`, of the portfolio. Between `times` the low of the log
        price is drawn as that of a Brownian bridge, which is exact for one bond. A portfolio's volatility
        is held fixed over each step, so its error is of the order of the step.
        """
        market, delivery = self.basis.market, times[-1]
        if not isinstance(market, GaussianMarket) or not market._continuous:
            raise Unsupported(
                f"continuous observation needs a Gaussian market in continuous time, which "
                f"{type(market).__name__} is not; give the dates of observation"
            )
        lowest = previous = np.zeros(1)
        for step, t in enumerate(times):
            bonds = self.bond(t, maturities)
            loadings = market.log_price("bond", t, np.append(delivery, maturities))[1]
            exposures = (loadings[1:] - loadings[0])[..., None]
            if amounts is not None:
                rows = np.vstack([np.ones(len(bonds)), exposures[..., 0].T])
                sums = rows * amounts.T @ bonds if amounts.shape[1] == 1 else rows @ (amounts * bonds)
                bonds = np.maximum(sums[:1], 1e-300)
                exposures = (sums[1:] / bonds)[None]
            current = np.log(bonds / self.bond(t, delivery))
            if step:
                noise = market.transition(times[step - 1 : step], times[step : step + 1])[1][0]
                variance = np.maximum((exposures * (noise @ exposures)).sum(axis=1), 0)
                reach = np.sqrt((current - previous) ** 2 - 2 * variance * np.log(self._source.uniform(t)))
                lowest = np.minimum(lowest, (current + previous - reach) / 2)
            else:
                lowest = current
            previous = current
        return np.asarray(np.exp(lowest if amounts is None else lowest[0]))


def _one(name: str, value: float) -> float:
    years = as_years(name, value)
    if years.ndim:
        raise ValueError(f"{name} must be one number, got an array of shape {years.shape}")
    return float(years)
