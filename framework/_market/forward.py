"""The one path of a market on which every price turns out to be its forward price."""

import functools
from collections.abc import Callable

import attrs
import numpy as np

from framework._core.arrays import Array
from framework._core.errors import Unsupported
from framework._market.market import Market, Prices, stock_of, unstressed
from framework._market.wrapper import MarketWrapper


@attrs.frozen
class ForwardPath(MarketWrapper):
    """Every fund earns today's forward rates, and rates and inflation follow their forwards. It takes no draws.

    Terms that are fixed today stay as the real market fixes them.
    """

    market: Market

    @property
    def drivers(self) -> int:
        return 0

    def stock_of_paths(self) -> None:
        return None

    def simulate(self, times: Array, normals: Array) -> Prices:
        before = unstressed(self.market)
        real_discount = real_discount_in(before)

        @functools.cache
        def two_paths() -> tuple[Prices, Prices]:
            """Return two of the market's own paths, before any stress and after it. Their ratio is its effect."""
            stock = stock_of(self.market)
            second_draw = 0.01 if stock is None else min(1, stock - 1)
            draws = np.tile([0.0, second_draw], (len(times) - 1, self.market.drivers, 1))
            plain = before.simulate(times, draws)
            return plain, plain if before is self.market else self.market.simulate(times, draws)

        def forward(name: str, steps: Array, maturities: Array) -> Array:
            t, due = np.broadcast_arrays(times[steps], maturities)
            if name == "deflator":
                return np.asarray(self.market.discount(t))
            plain, stressed = two_paths()
            stress = stressed(name, steps, maturities) / plain(name, steps, maturities)
            if not np.allclose(stress[..., 0], stress[..., -1], rtol=1e-9, atol=0):
                raise Unsupported(f"the stress moves the {name} differently on each path, so it has no forward path")
            return np.asarray(forward_price(name, t, due, before.discount, real_discount) * stress[..., 0])

        return lambda *asked: np.repeat(forward(*asked)[..., None], normals.shape[-1], axis=-1)


def real_discount_in(market: Market) -> Callable[[Array], Array]:
    """Return what gives the value today of the price level, paid on some dates."""

    @functools.cache
    def todays_prices() -> Prices:
        times = market.refine(np.zeros(1))
        return market.simulate(times, np.zeros((len(times) - 1, market.drivers, 1)))

    return lambda dates: todays_prices()("real_bond", np.zeros(dates.shape, dtype=int), dates)[..., 0]


def forward_price(
    name: str, t: Array, maturity: Array, discount: Callable[[Array], Array], real_discount: Callable[[Array], Array]
) -> Array:
    """Return a price as today's curves imply it."""
    match name.partition(":")[0]:
        case "deflator":
            forward = discount(t)
        case "cash" | "fund" | "bonds":
            forward = 1 / discount(t)
        case "bond":
            forward = discount(maturity) / discount(t)
        case "price_index":
            forward = real_discount(t) / discount(t)
        case "real_bond":
            forward = real_discount(maturity) / real_discount(t)
        case _:
            raise Unsupported(f"it reads the market's {name!r}, which has no forward price")
    return np.asarray(forward)
