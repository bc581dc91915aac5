"""The market that is composed of parts."""

import functools
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from framework import parameter
from framework.building import Array, FactorMarket, Prices, Risks, built_in, count_steps, field_error, part
from markets._heston.model import Heston
from markets._heston.scheme import Walk, walk
from markets._hybrid.correlations import Pair
from markets._hybrid.parts import JarrowYildirim, Lognormal
from markets._hybrid.risks import RESERVED, Composition

_MOST_FUNDS = 50
_DAY = 1 / 365


def _copied(value: object) -> object:
    """Return a mapping as a dict of our own, with numbers as floats. Anything else is left for the checks."""
    if not isinstance(value, Mapping):
        return value
    numbers = (int, np.integer, np.floating)
    return {key: float(x) if isinstance(x, numbers) and not isinstance(x, bool) else x for key, x in value.items()}


def _in_order(mapping: Mapping[Any, Any] | None) -> object:
    return mapping if mapping is None else tuple(mapping.items())


def _in_any_order(mapping: Mapping[Any, Any] | None) -> object:
    return mapping if mapping is None else frozenset(mapping.items())


@attrs.frozen(kw_only=True)
class HybridMarket(FactorMarket):
    """Gaussian interest rates with any number of funds, and inflation if it is wanted.

    Whatever does not read a `Heston` fund keeps its closed forms and bounds.

    `correlations` and `risk_prices` call the risks by these names:

    | Name | Shocks to |
    |---|---|
    | A fund's own | That fund |
    | `"rates"` | The short rate: each of its factors alike. `"rates[0]"`, `"rates[1]"`, ... are one each |
    | `"real_rates"`, `"inflation"` | The real short rate, and the price index |
    | `"equity.variance"` | The variance of the Heston fund `"equity"` |

    Attributes:
        rates: `GaussianHJM`, `Vasicek`, `BrennanXia` or another `FactorMarket`. If it has a fund, that comes
            after `funds`, by the name `"stock"`.
        funds: `Lognormal` and `Heston` funds by name. The first is what `scenario.fund(t)` reads.
        inflation: The real rate and the price index.
        correlations: By pair of names; 0 where not given. Unless given, a variance is uncorrelated with nominal and
            real rates, and moves with the other risks only through its own fund.
        risk_prices: By name, the excess return for a unit of exposure. Only real-world paths need them, and then
            each fund needs one. Rates keep those of `rates`, a variance takes its fund's times their correlation,
            and any other is 0.
        steps_per_year: The least number of steps a year in which a Heston fund is sampled, and the least number up
            to any nearer date.
    """

    rates: FactorMarket = part(FactorMarket)
    funds: Mapping[str, Lognormal | Heston] = attrs.field(factory=dict, converter=_copied, eq=_in_order)
    inflation: JarrowYildirim | None = part(JarrowYildirim, default=None)
    correlations: Mapping[Pair, float] = attrs.field(factory=dict, converter=_copied, eq=_in_any_order)
    risk_prices: Mapping[str, float] | None = attrs.field(default=None, converter=_copied, eq=_in_any_order)
    steps_per_year: int = parameter(at_least=1, at_most=1000, typical=(12, 24), default=12)

    def __attrs_post_init__(self) -> None:
        if isinstance(self.rates, HybridMarket):
            raise field_error(self, "rates", "a model of rates, and not another HybridMarket", self.rates)
        if self.inflation is not None and built_in(self.rates, "brownian_risks")().real is not None:
            raise field_error(self, "inflation", "None when rates has inflation of its own", self.inflation)
        self._check_funds()
        built_in(self, "brownian_risks")()

    def _check_funds(self) -> None:
        if not isinstance(self.funds, dict) or len(self.funds) > _MOST_FUNDS:
            rule = f"up to {_MOST_FUNDS} funds by name, as in {{'equity': Lognormal(volatility=0.2)}}"
            raise field_error(self, "funds", rule, self.funds)
        taken = RESERVED if built_in(self.rates, "brownian_risks")().fund is None else (*RESERVED, "stock")
        for name, fund in self.funds.items():
            if not isinstance(name, str) or not name.strip() or name in taken or set(name) & set(".[]"):
                raise field_error(self, "funds", f"named by text without . [ or ], other than {', '.join(taken)}", name)
            if not isinstance(fund, Lognormal | Heston):
                raise field_error(self, f"funds[{name!r}]", "a Lognormal or a Heston", fund)

    @functools.cached_property
    def _composition(self) -> Composition:
        return Composition(built_in(self.rates, "brownian_risks")(), self.funds, self.inflation)

    @functools.cached_property
    def _risks(self) -> Risks:
        return self._composition.risks(self.correlations, self.risk_prices)

    def brownian_risks(self) -> Risks:
        return self._risks

    def fund_names(self) -> tuple[str, ...]:
        return self._composition.fund_names

    def has_rough_paths(self) -> bool:
        return bool(self._composition.heston)

    def discount(self, t: ArrayLike) -> Array:
        return self.rates.discount(t)

    def real_discount(self, t: ArrayLike) -> Array:
        """Return the value today of the price level, paid in `t` years."""
        if self.inflation is not None:
            return self.inflation.real_curve.discount(t)
        return super().real_discount(t) if self._risks.real is None else self.rates.real_discount(t)

    def refine(self, times: Array) -> Array:
        """Return the times with each gap cut into equal steps, if there is a Heston fund.

        A date within a year gets as many steps as a whole year does, since a few would misprice an option due then.
        """
        if not self._composition.heston or len(times) < 2:
            return times
        count_steps(times[-1], self.steps_per_year)  # Refuses too many.
        longest = times[1:].clip(_DAY, 1) / self.steps_per_year
        counts = np.ceil(np.diff(times) / longest - 1e-6).clip(min=1)
        ends = np.append(0, np.cumsum(counts))
        return np.asarray(np.interp(np.arange(ends[-1] + 1), ends, times))

    def further_prices(self, times: Array, prices: Prices, shocks: Array) -> Prices:
        heston = self._composition.heston

        @functools.cache
        def paths_of(fund: str, with_volatilities: bool) -> Walk:
            row = 2 * list(heston).index(fund)
            return walk(heston[fund], times, shocks[:, row : row + 2], with_volatilities=with_volatilities)

        def price(name: str, steps: Array, maturities: Array) -> Array:
            kind, named, fund = name.partition(":")
            fund = fund if named else built_in(self, "fund_names")()[0]
            if kind == "fund" and fund in heston:
                return np.asarray(
                    prices("cash", steps, maturities) * np.exp(paths_of(fund, False).log_over_cash[steps])
                )
            if kind == "variance" and fund in heston:
                return np.asarray(paths_of(fund, True).volatilities[steps] ** 2)
            return prices(name, steps, maturities)

        return price
