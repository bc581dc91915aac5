"""The base of a market that is another one but for some of its members."""

from numpy.typing import ArrayLike

from framework._core.arrays import Array
from framework._market.market import Market, Prices, bond_index_of, funds_of, is_rough, risks_of, stock_of, unstressed
from framework._market.risks import Risks


class MarketWrapper(Market):
    """Passes every question on to `market`, but for `real_world` and `priced_after`.

    Those return a market, which would lack whatever the wrapper changes. A wrapper that needs them supplies its own.
    """

    __slots__ = ()
    market: Market

    @property
    def _inner(self) -> Market:
        """The market that answers."""
        return self.market

    def discount(self, t: ArrayLike) -> Array:
        return self._inner.discount(t)

    @property
    def drivers(self) -> int:
        return self._inner.drivers

    def simulate(self, times: Array, normals: Array) -> Prices:
        return self._inner.simulate(times, normals)

    def refine(self, times: Array) -> Array:
        return self._inner.refine(times)

    def has_rough_paths(self) -> bool:
        return is_rough(self._inner)

    def brownian_risks(self) -> Risks:
        return risks_of(self._inner)

    def before_stress(self) -> Market:
        return unstressed(self._inner)

    def fund_names(self) -> tuple[str, ...]:
        return funds_of(self._inner)

    def stock_of_paths(self) -> int | None:
        return stock_of(self._inner)

    def bond_index_name(self, tenor: float) -> str | None:
        return bond_index_of(self._inner, tenor)
