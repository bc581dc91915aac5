"""The path on which a book is rolled forward: the forward path, or one with given returns."""

import math
import numbers
import warnings
from collections.abc import Mapping
from typing import NoReturn, TypeAlias

import numpy as np

from framework._core.arrays import Array
from framework._core.errors import Unsupported
from framework._market.forward import forward_price, real_discount_in
from framework._market.market import Market, funds_of
from framework.mortality._model import Lives, MortalityModel

Returns: TypeAlias = float | Mapping[str, float] | None
_PRICE_INDEX = "price_index"
_HIGH_RETURN = 0.6  # In a year. More is probably a percentage, or a factor such as 1.06.


class ExpectedPath:
    """The source of a scenario of one path, which can be read on any date."""

    def __init__(self, market: Market, years: float, returns: Returns = None) -> None:
        self._market = market
        self._years = years
        self._real_discount = real_discount_in(market)
        names = funds_of(market)
        funds = list(names) or ["fund"]
        given = {} if returns is None else returns if isinstance(returns, Mapping) else dict.fromkeys(funds, returns)
        for name, each in given.items():
            if name not in (*funds, _PRICE_INDEX):
                raise ValueError(f"returns must be for some of {[*funds, _PRICE_INDEX]}, got {name!r}")
            if isinstance(each, bool) or not isinstance(each, numbers.Real) or not -1 < each < math.inf:
                raise ValueError(f"returns must be decimals above -1 (0.05 is 5%), got {each!r}")
            if each > _HIGH_RETURN * max(years, 1):
                warnings.warn(f"returns are decimals (0.05 is 5%), so {each:g} is a gain of {each:.0%}", stacklevel=4)
        self._returns = {f"fund:{name}" if name in names else name: each for name, each in given.items()}
        if names and names[0] in given:
            self._returns["fund"] = given[names[0]]

    def price(self, name: str, t: Array, maturity: Array) -> Array:
        def forward(t: Array) -> Array:
            t, due = np.broadcast_arrays(t, maturity)
            return forward_price(name, t, due, self._market.discount, self._real_discount)

        if name not in self._returns:
            return forward(t)[..., None]
        so_far = np.minimum(t, self._years)
        return np.asarray((1 + self._returns[name]) ** (so_far / self._years) * forward(t) / forward(so_far))[..., None]

    def lives(self, mortality: MortalityModel, until: float) -> Lives:
        return mortality.best_estimate()._lives(np.empty(0))

    def uniform(self, t: float) -> NoReturn:
        raise Unsupported("it observes prices between dates, which the forward path does not fix")

    def stop(self, choice: object) -> NoReturn:
        raise Unsupported("it has a right of early exercise")
