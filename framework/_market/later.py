"""Any market as it is expected to stand on a later date: on today's forward curves, with the volatilities of then."""

import functools
from typing import Any

import attrs
import numpy as np

from framework._core.arrays import SAME_DATE, Array
from framework._core.errors import Unsupported
from framework._core.parameter import parameter, part
from framework._market.forward import real_discount_in
from framework._market.gaussian import GaussianMarket
from framework._market.market import Market, unstressed
from framework._market.piecewise import Piecewise
from framework._market.shifted import Moved, MovedGaussian


@attrs.frozen(kw_only=True)
class Later(Moved):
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
    return (_LaterGaussian if isinstance(market, GaussianMarket) else Later)(market=market, years=years)


def _with_later_volatilities(value: Any, years: float) -> Any:
    """Return a value with the dates of every `Piecewise` in it brought nearer. Without any it is the very same."""
    if isinstance(value, Piecewise):
        past = int(np.searchsorted(value.times, years + SAME_DATE))
        return Piecewise(times=[each - years for each in value.times[past:]], values=value.values[past:])
    if attrs.has(type(value)):
        parts = {field.alias: getattr(value, field.name) for field in attrs.fields(type(value)) if field.init}
    elif type(value) in (dict, tuple):
        parts = value if type(value) is dict else dict(enumerate(value))
    else:
        return value
    changed = {key: _with_later_volatilities(each, years) for key, each in parts.items()}
    if all(changed[key] is each for key, each in parts.items()):
        return value
    return (
        changed if type(value) is dict else tuple(changed.values()) if type(value) is tuple else type(value)(**changed)
    )
