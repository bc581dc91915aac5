"""What a payoff may ask about the future."""

from collections.abc import Sequence
from typing import Any, Protocol

import attrs
import numpy as np
from numpy.typing import ArrayLike

from framework._core.arrays import SAME_DATE, Array, as_years, weighted_sum
from framework._market.market import bond_index_of, unstressed
from framework._payoff.annuity import AnnuityTerms, payments_from
from framework._payoff.assuming import Asker
from framework._payoff.basis import Basis, mortality_of
from framework._payoff.choice import Choice, Outcome
from framework.mortality._model import Lives, MortalityModel


class Futures(Protocol):
    """Prices and mortality along some paths."""

    def price(self, name: str, t: Array, maturity: Array) -> Array:
        """Return a price by its name in `Market`."""

    def lives(self, mortality: MortalityModel, until: float) -> Lives:
        """Return the paths of a mortality model, for use up to a time."""


class PathSource(Futures, Protocol):
    """Where a scenario's values come from: sampled paths, a dry run, or the algebra."""

    def uniform(self, t: float) -> Array:
        """Return a uniform draw that is independent of all else and becomes known at `t`."""

    def stop(self, choice: Choice) -> Outcome:
        """Return where each path stops."""


class Scenario:
    """The future as a contract sees it. Pricers make scenarios; `simulate` makes one to explore.

    Times are years from today, and may be arrays. Each result has the shape of its times followed by an
    axis of paths, which has length 1 where all paths agree. So fixed weights combine with a result as
    `weights @ result` or `weights[:, None] * result`.
    """

    def __init__(self, basis: Basis, source: PathSource) -> None:
        self._basis = basis
        self._source = source

    @property
    def basis(self) -> Basis:
        """The basis that the scenario follows, for terms that are fixed on today's prices.

        Under a stress its market is the one from before the move, as are the prices at time 0.
        """
        before = unstressed(self._basis.market)
        return self._basis if before is self._basis.market else attrs.evolve(self._basis, market=before)

    def bond_jump(self, maturity: ArrayLike) -> Array:
        """Return the log return that a stress gives bonds just after today's prices are read, and else 0.

        Only a payoff that holds or observes bonds continuously needs it.
        """
        after, maturity = self._basis.market, as_years("maturity", maturity)
        return np.asarray(np.log(after.discount(maturity) / self.basis.market.discount(maturity)))[..., None]

    def _dates(self, t: ArrayLike) -> Array:
        return as_years("t", t)

    def _price(self, name: str, t: ArrayLike) -> Array:
        times = self._dates(t)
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
        index = bond_index_of(self._basis.market, tenor)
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

    def assumption(self, name: str, t: ArrayLike = 0.0, contract: object = None) -> Array:
        """Return one of the basis's `assumptions` at `t`.

        A table that goes by fields needs the contract as it stands today. Its `age`, `duration` and `term` move on.
        """
        times = self._dates(t)
        assumed: Array = (self._asker(contract, times).assumed(name) + 0 * times)[..., None]
        return assumed

    def _asker(self, contract: object, times: Array) -> Asker:
        return Asker(basis=self._basis, policy=contract, time=times, has_moved_on=False)

    def annuity(self, age: float, t: ArrayLike, *, indexed: bool = False, **terms: Any) -> Array:
        """Return the price at `t` of a life annuity of 1 a year from then on, for one alive then.

        Ages are today's. If `indexed`, payments follow the price index from `t`. The terms are `per_year=1`,
        `in_advance=True`, `guarantee_period=0`, `escalation=0` and `last_age=120`, or else all of them together as
        `form=AnnuityTerms(...)`. Once the last age has passed the price is 0.

        With `spouse_age` and `spouse_share`, a spouse gets that share of the payments after the first death. The
        spouse is the basis's life `"spouse"`, and is alive at `t` too.
        """
        form: AnnuityTerms | None = terms.pop("form", None)
        spouse_age: float | None = terms.pop("spouse_age", None)
        spouse_share: float = terms.pop("spouse_share", 0.0)
        if form is not None and terms:
            raise ValueError(f"give an annuity's terms as form= or by name, got both form and {', '.join(terms)}")
        if not 0 <= spouse_share <= 1 or (spouse_age is None and spouse_share):
            raise ValueError(f"spouse_share must be from 0 to 1, and needs a spouse_age, got {spouse_share}")
        form = AnnuityTerms(**terms) if form is None else form
        bond = self.real_bond if indexed else self.bond

        def price(start: ArrayLike) -> Array:
            times = self._dates(start)
            if times.ndim:
                return np.stack([price(each) for each in times])
            dates, amounts = self.annuity_payments(age, times.item(), form)
            total = weighted_sum(amounts, bond(times, dates))
            if spouse_age is not None:
                dates, amounts = self._spouse_payments(age, spouse_age, times.item(), form)
                total = total + spouse_share * weighted_sum(amounts, bond(times, dates))
            return total

        return price(t)

    def annuity_payments(self, age: float, t: float, terms: AnnuityTerms) -> tuple[Array, Array]:
        """Return the dates of a life annuity of 1 a year that begins at `t`, and its payments as expected then."""
        horizons, amounts, certain = payments_from(terms, age, t)
        alive = self.survival(age, t + horizons, alive_at=t)
        return t + horizons, amounts[:, None] * np.where(certain[:, None], 1.0, alive)

    def _spouse_payments(self, age: float, spouse_age: float, t: float, terms: AnnuityTerms) -> tuple[Array, Array]:
        """Return the same for a spouse, who is paid once the first life has died and any guarantee period is over."""
        horizons, amounts, certain = payments_from(terms, spouse_age, t)
        bereaved = 1 - self.survival(age, t + np.where(certain, 0.0, horizons), alive_at=t)
        alive = self.survival(spouse_age, t + horizons, alive_at=t, life="spouse")
        return t + horizons, amounts[:, None] * bereaved * alive

    def shock(self, risk: int, t: ArrayLike) -> Array:
        """Return the real-world Brownian motion of a risk, by its place in the market's `brownian_risks()`."""
        shocks: Array = np.log(self._price(f"shock{risk}", t))
        return shocks

    def lowest(self, times: ArrayLike, prices: Array | Sequence[Array], variances: Array | Sequence[Any]) -> Array:
        """Return the lowest of a price that is observed continuously, given its values at increasing `times`.

        `variances` are those of its log over each step. Between times the low is drawn as that of a Brownian
        bridge, which is exact for a lognormal price of steady volatility. All lows in one step share a draw,
        so each has the right law, but two of them together do not. The highest is `1 / lowest` of `1 / prices`.
        """
        dates = as_years("times", times)
        if dates.ndim != 1 or (np.diff(dates) <= 0).any() or not len(dates) == len(prices) == len(variances) + 1:
            raise ValueError(
                f"times must increase, with a price for each and a variance for each step, got {dates.size} times, "
                f"{len(prices)} prices and {len(variances)} variances"
            )
        lowest = start = np.log(prices[0])
        for step in range(1, len(dates)):
            end = np.log(prices[step])
            spread = -2 * np.maximum(variances[step - 1], 0) * np.log(self._source.uniform(dates[step]))
            lowest = np.minimum(lowest, (start + end - np.sqrt((end - start) ** 2 + spread)) / 2)
            start = end
        lows: Array = np.exp(lowest)
        return lows

    def _stop(self, choice: Choice) -> Outcome:
        """Decide by a rule fitted on paths of its own. Calls must come in the same order on every run."""
        return self._source.stop(choice)


def _one(name: str, value: float) -> float:
    years = as_years(name, value)
    if years.ndim:
        raise ValueError(f"{name} must be one number, got an array of shape {years.shape}")
    return float(years)
