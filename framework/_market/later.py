"""Any market as it is expected to stand on a later date: on today's forward curves, with the volatilities of then."""

import functools
from typing import Any

import attrs
import numpy as np

from framework._core.arrays import SAME_DATE, Array
from framework._core.errors import Unsupported
from framework._core.parameter import parameter, part
from framework._core.schema import has_fields, terms_of
from framework._market.forward import real_discount_in
from framework._market.gaussian import GaussianMarket
from framework._market.market import Market, risks_of, unstressed
from framework._market.piecewise import Piecewise
from framework._market.shifted import Moved, MovedGaussian


@attrs.frozen(kw_only=True)
class Later(Moved):
    """The market with its volatilities brought nearer, and then moved from today's curves to their forwards."""

    market: Market = part(Market)
    years: float = parameter(above=0)

    @functools.cached_property
    def _inner(self) -> Any:
        return _with_later_volatilities(self.market, self.years)

    def log_discount(self, t: Array) -> Array:
        forward = self.market.discount(t + self.years) / self.market.discount(self.years)
        return np.asarray(np.log(forward / self._inner.discount(t)))

    def log_index(self, t: Array) -> Array:
        today, inner = real_discount_in(self.market), real_discount_in(self._inner)
        forward = today(t + self.years) / today(np.asarray(self.years))
        return np.asarray(np.log(forward / inner(t)) - self.log_discount(t))

    def _log_shift(self, name: str, t: Array, maturity: Array) -> Array:
        if name.startswith("bonds:"):  # An index of bonds earns the new rates, and has no jump.
            return self._log_move("cash", t, maturity)
        return self._log_move(name, t, maturity)

    def _applied_to(self, market: Market) -> Market:
        return later(market, self.years)

    def before_stress(self) -> Market:
        return self


@attrs.frozen(kw_only=True)
class _LaterGaussian(Later, MovedGaussian):
    pass


def later(market: Market, years: float) -> Market:
    """Return a market as it will stand if rates and inflation follow their forwards. Funds are 1 again."""
    if unstressed(market) is not market:
        raise Unsupported("a market under a stress cannot be rolled forward; roll the basis first, and then stress it")
    if isinstance(market, Later):
        return later(market.market, market.years + years)
    rolled = (_LaterGaussian if isinstance(market, GaussianMarket) else Later)(market=market, years=years)
    changes = _dates_of_changes(market)
    if changes and changes == _dates_of_changes(rolled):
        raise Unsupported(
            f"this {type(market).__name__} cannot be rolled forward, since the dates on which its volatilities change "
            "cannot be brought nearer. Make it an attrs class or a dataclass, with each Piecewise in a field"
        )
    return rolled


def _dates_of_changes(market: Market) -> set[float]:
    """Return the dates on which a market says that its volatilities change."""
    try:
        return {date for scale in risks_of(market).scales.values() for date in scale.times}
    except Unsupported:
        return set()


def _with_later_volatilities(value: Any, years: float) -> Any:
    """Return a value with the dates of every `Piecewise` in it brought nearer. Without any it is the very same."""
    if isinstance(value, Piecewise):
        past = int(np.searchsorted(value.times, years + SAME_DATE))
        return Piecewise(times=[each - years for each in value.times[past:]], values=value.values[past:])
    kind = type(value)
    parts: dict[Any, Any]
    if has_fields(kind):
        parts = terms_of(value)
    elif kind in (dict, tuple, list):
        parts = value if kind is dict else dict(enumerate(value))
    else:
        return value
    changed = {key: _with_later_volatilities(each, years) for key, each in parts.items()}
    if all(changed[key] is each for key, each in parts.items()):
        return value
    if has_fields(kind):
        return kind(**changed)
    return changed if kind is dict else kind(changed.values())
