"""The market interface."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TypeAlias

from numpy.typing import ArrayLike

from framework._core.arrays import Array
from framework._core.errors import Unsupported
from framework._core.later_terms import built_in
from framework._market.risks import Risks

Prices: TypeAlias = Callable[[str, Array, Array], Array]

BONDS = ("bond", "real_bond")


class Market(ABC):
    """Prices today and their paths. A subclass supplies `discount`, `drivers` and `simulate`.

    A market quotes prices by name, and raises `Unsupported` for a name that it lacks:

    | Name | Price at time t |
    |---|---|
    | `"deflator"` | What turns a payment at t into a value today: its mean is `discount(t)` |
    | `"bond"` | Of 1 paid at the maturity |
    | `"fund"` | Of the fund, with dividends reinvested; 1 today |
    | `"fund:NAME"` | The same, of one of `fund_names()` |
    | `"variance"`, `"variance:NAME"` | The yearly variance of a fund, where that is random; it may be 0 |
    | `"cash"` | Of 1 rolled up at the short rate |
    | `"price_index"` | The price level; 1 today |
    | `"real_bond"` | Of the growth of the price level from t to the maturity, paid then |
    """

    @abstractmethod
    def discount(self, t: ArrayLike) -> Array:
        """Return the value today of 1 paid in `t` years, in the shape of `t`."""

    @property
    @abstractmethod
    def drivers(self) -> int:
        """The number of independent normal draws that one step of one path takes."""

    @abstractmethod
    def simulate(self, times: Array, normals: Array) -> Prices:
        """Turn normal draws into paths.

        `times` rise from 0, and `normals` has shape `(len(times) - 1, drivers, paths)`. Return a function
        `price(name, steps, maturities)` of the prices at `times[steps]`. Its last two arguments broadcast
        together, and its result has their shape with a last axis of paths. Only bonds have a maturity.
        """

    def refine(self, times: Array) -> Array:
        """Return the times to give `simulate` so as to cover these. Override it to take shorter steps."""
        return times

    def real_world(self) -> "Market":
        """Return the same market with real-world paths, whose deflator is the stochastic discount factor."""
        raise Unsupported(
            f"{type(self).__name__} has no real-world paths. Override real_world(), or project with real_world=False"
        )

    def priced_after(self, date: float) -> "Market":
        """Return this real-world market with risk-neutral paths from a date on.

        Override it if prices of risk vary with the state, or else `future_value` is noisy.
        """
        return self

    def has_rough_paths(self) -> bool:
        """Say whether a small change in a parameter can move a rare path far, as when a variance can reach 0.

        A slope over a narrow step then rests on those few paths, and its standard error is too low. So slopes by
        the market's parameters take a wide step.
        """
        return False

    def brownian_risks(self) -> Risks:
        """Return the Brownian motions that drive the market, and what each asset bears of them."""
        raise Unsupported(
            f"{type(self).__name__} does not name its risks and their prices; BrennanXia does, and so do "
            "GaussianHJM and Vasicek when given risk_prices"
        )

    def before_stress(self) -> "Market":
        """Return the market on whose prices today's purchases and fixings are made: this one, unless it is stressed.

        A stress comes just after today's prices are read. So a scenario's prices at time 0 are those from before
        it, while `discount` and all later prices are those from after it.
        """
        return self

    def fund_names(self) -> tuple[str, ...]:
        """Return the names of the funds. The first is also the price `"fund"`."""
        return ()

    def stock_of_paths(self) -> int | None:
        """Return how many paths the market has, if it holds a finite stock of them, as a scenario file does.

        Such a market has one driver. In place of a normal draw it holds the index of each path that is wanted,
        counted from 0 and the same on every step. A valuation asks for each path once.
        """
        return None

    def bond_index_name(self, tenor: float) -> str | None:
        """Return the name of a price that rolls bonds of this tenor, if the market models one apart from its curve."""
        return None


# We ask a market through these functions, since a user's class may have their methods' names for its own ends.


def funds_of(market: Market) -> tuple[str, ...]:
    """Return a market's named funds."""
    names: tuple[str, ...] = built_in(market, "fund_names")()
    return names


def unstressed(market: Market) -> Market:
    """Return a market as it was before any stress."""
    before: Market = built_in(market, "before_stress")()
    return before


def stock_of(market: Market) -> int | None:
    """Return how many paths a market has, if they are limited."""
    paths: int | None = built_in(market, "stock_of_paths")()
    return paths


def is_rough(market: Market) -> bool:
    """Say whether a market has rough paths."""
    return bool(built_in(market, "has_rough_paths")())


def bond_index_of(market: Market, tenor: float) -> str | None:
    """Return the name of a market's own index of bonds of a tenor, if it has one."""
    name: str | None = built_in(market, "bond_index_name")(tenor)
    return name


def risks_of(market: Market) -> Risks:
    """Return a market's Brownian risks."""
    risks: Risks = built_in(market, "brownian_risks")()
    return risks


def not_quoted(market: Market, name: str) -> Unsupported:
    """Return the error for a price that a market lacks."""
    owner = type(market).__name__
    if name.startswith("fund:"):
        names = funds_of(market)
        hint = f"its funds are {', '.join(map(repr, names))}" if names else "HybridMarket has funds by name"
        return Unsupported(f"this {owner} has no fund {name.removeprefix('fund:')!r}; {hint}")
    has_inflation = "BrennanXia has inflation, and so can HybridMarket"
    hint = has_inflation if name in ("price_index", "real_bond") else "choose a market that does"
    return Unsupported(f"{owner} does not model the {name.replace('_', ' ')}; {hint}")
