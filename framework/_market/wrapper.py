"""The base of a market that is another one but for some of its members."""

from numpy.typing import ArrayLike

from framework._core.arrays import Array
from framework._market.market import Market, Prices, bond_index_of, funds_of, is_rough, risks_of, stock_of, unstressed
from framework._market.risks import Risks


class MarketWrapper(Market):
    """Passes every question on to `market`, but for those of a change of measure, which must wrap their answer."""

    __slots__ = ()
    market: Market

    def discount(self, t: ArrayLike) -> Array:
        return self.market.discount(t)

    @property
    def drivers(self) -> int:
        return self.market.drivers

    def simulate(self, times: Array, normals: Array) -> Prices:
        return self.market.simulate(times, normals)

    def refine(self, times: Array) -> Array:
        return self.market.refine(times)

    def has_rough_paths(self) -> bool:
        return is_rough(self.market)

    def brownian_risks(self) -> Risks:
        return risks_of(self.market)

    def before_stress(self) -> Market:
        return unstressed(self.market)

    def fund_names(self) -> tuple[str, ...]:
        return funds_of(self.market)

    def stock_of_paths(self) -> int | None:
        return stock_of(self.market)

    def bond_index_name(self, tenor: float) -> str | None:
        return bond_index_of(self.market, tenor)
