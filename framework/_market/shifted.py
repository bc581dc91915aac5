"""Any market just after a move in its funds, its curves or its price level.

The move comes just after today's prices are read. So every price at time 0 is the one from before it, and today's
purchases and fixings stand. `discount` and all later prices are those from after it, and each is the old price
times a factor that is the same on all paths.
"""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from typing import TypeAlias, cast

import attrs
import numpy as np
from numpy.typing import ArrayLike

from framework._core.arrays import Array, as_years
from framework._core.later_terms import built_in
from framework._market.gaussian import GaussianMarket
from framework._market.market import Market, Prices, funds_of, unstressed
from framework._market.wrapper import MarketWrapper

_ByTime: TypeAlias = Callable[[Array], Array]


class Moved(MarketWrapper):
    """A market whose every price is another's, times a factor that is the same on all paths.

    Attributes:
        log_discount: By date, the move in log discount factors, real and nominal alike.
        log_index: By date, the move in the log of the price level.
    """

    __slots__ = ()
    log_discount: _ByTime
    log_index: _ByTime

    @abstractmethod
    def _log_shift(self, name: str, t: Array, maturity: Array) -> Array:
        """Return the log of that factor."""

    @abstractmethod
    def _applied_to(self, market: Market) -> Market:
        """Return another market after the same move."""

    def _log_move(self, name: str, t: Array, maturity: Array) -> Array:
        """Return what the moves in the curves do to the log of a price."""
        kind, _, which = name.partition(":")
        discount, index = self.log_discount, self.log_index
        move: Array | float
        if kind == "deflator":
            move = discount(t)
        elif kind in ("cash", "fund"):
            move = -discount(t)
        elif kind == "bond":
            move = discount(maturity) - discount(t)
        elif kind == "bonds":  # An index that rolls bonds of one tenor.
            move = discount(np.asarray(float(which))) - discount(t)
        elif kind == "price_index":
            move = index(t)
        elif kind == "real_bond":
            move = discount(maturity) - discount(t) + index(maturity) - index(t)
        else:
            move = np.zeros(np.shape(t))
        return np.asarray(move)

    def discount(self, t: ArrayLike) -> Array:
        factors: Array = self._inner.discount(t) * np.exp(self.log_discount(as_years("t", t)))
        return factors

    def simulate(self, times: Array, normals: Array) -> Prices:
        unmoved = self._inner.simulate(times, normals)

        def price(name: str, steps: Array, maturities: Array) -> Array:
            prices = unmoved(name, steps, maturities)
            return np.asarray(prices * np.exp(self._log_shift(name, times[steps], maturities))[..., None])

        return price

    def real_world(self) -> Market:
        return self._applied_to(self.market.real_world())

    def priced_after(self, date: float) -> Market:
        return self._applied_to(built_in(self.market, "priced_after")(date))


class MovedGaussian(Moved, GaussianMarket):
    """The same, of a Gaussian market."""

    __slots__ = ()

    @property
    def _gaussian(self) -> GaussianMarket:
        return cast(GaussianMarket, self._inner)

    @property
    def continuous_time(self) -> bool:  # type: ignore[override]
        return self._gaussian.continuous_time

    def transition(self, start: Array, end: Array) -> tuple[Array, Array]:
        return self._gaussian.transition(start, end)

    def log_price(self, name: str, t: Array, maturity: Array) -> tuple[Array, Array]:
        mean, loadings = self._gaussian.log_price(name, t, maturity)
        return mean + self._log_shift(name, t, maturity), loadings


@attrs.frozen(kw_only=True)
class _Shifted(Moved):
    market: Market
    fund: float | Mapping[str, float] = attrs.field(hash=False)
    log_discount: _ByTime
    log_index: _ByTime

    def _log_shift(self, name: str, t: Array, maturity: Array) -> Array:
        kind, _, which = name.partition(":")
        jump = 0.0
        if kind == "fund":
            jump = self._log_return(which)
        elif kind.startswith("shock"):
            jump = self._shock(int(kind.removeprefix("shock")))
        return np.asarray((self._log_move(name, t, maturity) + jump) * (t > 0))

    def _log_return(self, fund: str = "") -> float:
        """Return the jump in a named fund, or in the first."""
        size = self.fund.get(fund or self.fund_names()[0], 0.0) if isinstance(self.fund, Mapping) else self.fund
        return float(np.log1p(size))

    def _shock(self, risk: int) -> float:
        """Return the jump in a Brownian risk that gives the first fund its jump."""
        exposures = self.brownian_risks().fund
        volatility = 0.0 if exposures is None else exposures[risk]
        return self._log_return() / volatility if volatility else 0.0

    def _applied_to(self, market: Market) -> Market:
        return shifted(market, fund=self.fund, log_discount=self.log_discount, log_index=self.log_index)


@attrs.frozen(kw_only=True)
class _ShiftedGaussian(_Shifted, MovedGaussian):
    pass


def shifted(
    market: Market,
    *,
    fund: float | Mapping[str, float] = 0.0,
    log_discount: _ByTime = np.zeros_like,
    log_index: _ByTime = np.zeros_like,
) -> Market:
    """Return a market just after a move.

    Args:
        market: The market before it.
        fund: The return on every fund, or on some by name.
        log_discount: The move in log discount factors, real and nominal alike.
        log_index: The move in the log of the price level on each date. Nominal prices stay, so real rates move.
    """
    names = funds_of(market)
    if isinstance(fund, Mapping) and (unknown := [name for name in fund if name not in names]):
        known = f"its funds are {list(names)}" if names else "it does not name its funds, so give one number"
        raise ValueError(f"{type(unstressed(market)).__name__} has no fund {unknown[0]!r}: {known}")
    if isinstance(market, GaussianMarket):
        return _ShiftedGaussian(market=market, fund=fund, log_discount=log_discount, log_index=log_index)
    return _Shifted(market=market, fund=fund, log_discount=log_discount, log_index=log_index)


def unshifted(market: Market) -> Market:
    """Return a market without any moves by a sure factor."""
    return unshifted(market.market) if isinstance(market, Moved) else market


def log_shift(moved: Market, base: Market, name: str, t: Array, maturity: Array) -> Array | None:
    """Return the log of a price in `moved` over that in `base`, or None unless `moved` is `base`, shifted.

    The result has the shape to which `t` and `maturity` broadcast, and holds on every path.
    """
    total = np.zeros(np.broadcast_shapes(np.shape(t), np.shape(maturity)))
    while moved is not base:
        if not isinstance(moved, _Shifted):
            return None
        total += moved._log_shift(name, t, maturity)
        moved = moved.market
    return total
