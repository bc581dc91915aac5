"""The Brownian risks of a market's parts, joined into one set."""

import itertools
import math
from collections.abc import Mapping

import numpy as np

from framework.building import Array, Piecewise, Risks
from markets._heston.model import Heston
from markets._hjm import levels_and_scales
from markets._hybrid.correlations import Correlations, Pair, variance_of
from markets._hybrid.parts import JarrowYildirim, Lognormal

RESERVED = ("rates", "real_rates", "inflation")
_TIGHTEST = 1 - 1e-11  # A Heston fund keeps a trace of a shock of its own, for its scheme to draw on.


def _number(field: str, key: object, value: object, most: float) -> float:
    if not isinstance(value, float) or not abs(value) <= most:
        raise ValueError(f"HybridMarket.{field}[{key!r}] must be a number from {-most:g} to {most:g}, got {value!r}")
    return value


class Composition:
    """The risks of the parts by name: the rate factors, inflation, the variances, and the funds with the first last."""

    def __init__(self, rates: Risks, funds: Mapping[str, Lognormal | Heston], inflation: JarrowYildirim | None) -> None:
        self._rates, self._funds, self._inflation = rates, funds, inflation
        self.heston = {name: fund for name, fund in funds.items() if isinstance(fund, Heston)}
        self.fund_names = (*funds, "stock") if rates.fund is not None else tuple(funds)
        self._factors = [f"rates[{place}]" for place in range(len(rates.nominal) - 1)]
        self._inherited = self._factors + (["stock"] if rates.fund is not None else [])
        of_inflation = ["real_rates", "inflation"] if inflation else []
        # Without a fund, the last place still stands for one.
        last = reversed(self.fund_names or [""])
        self._names = [*self._factors, *of_inflation, *map(variance_of, self.heston), *last]

    def _meant_by(self, field: str, name: object) -> list[str]:
        """Return the risks that a user's name stands for."""
        if name == "rates":
            return self._factors
        if name and name in self._names:
            return [str(name)]
        known = ", ".join(repr(each) for each in ("rates", *self._names) if each)
        raise ValueError(f"HybridMarket.{field} names {name!r}, which is none of the market's risks: {known}")

    def _row(self, values: Mapping[str, float]) -> Array:
        return np.array([values.get(name, 0.0) for name in self._names])

    def _from_rates(self, values: Array | None) -> Array:
        """Return a row of the rate model's as one of ours."""
        return self._row({} if values is None else dict(zip(self._inherited, values, strict=False)))

    def _correlations(self, given: Mapping[Pair, float]) -> Correlations:
        if not isinstance(given, dict) or not all(isinstance(pair, tuple) and len(pair) == 2 for pair in given):
            raise ValueError(
                f"HybridMarket.correlations must be numbers by pair, as in {{('equity', 'rates'): 0.2}}, got {given!r}"
            )
        table = Correlations(self._names)
        for (row, one), (column, other) in itertools.combinations(enumerate(self._inherited), 2):
            table[one, other] = self._rates.correlation[row, column]
        for name, fund in self.heston.items():
            table[name, variance_of(name)] = np.clip(fund.correlation, -_TIGHTEST, _TIGHTEST)
        for names, value in given.items():
            ones, others = (self._meant_by("correlations", name) for name in names)
            for pair in itertools.product(ones, others):
                if pair[0] == pair[1] or pair in table:
                    raise ValueError(
                        f"HybridMarket.correlations gives {names!r} a second time: it is 1, or is set by another "
                        "entry, by the rates' model or by a Heston fund"
                    )
                table[pair] = _number("correlations", names, value, 1)
        with_own_fund = {name: table[name, variance_of(name)] for name in self.heston}
        table.complete_variances(with_own_fund, rates=[*self._factors, "real_rates"])
        return table

    def _prices(self, given: Mapping[str, float] | None) -> Array | None:
        if given is None and (self._rates.prices is None or self._funds):
            return None
        if not isinstance(given, dict | None):
            raise ValueError(
                f"HybridMarket.risk_prices must be numbers by name, as in {{'equity': 0.25}}, got {given!r}"
            )
        prices = {} if self._rates.prices is None else dict(zip(self._inherited, self._rates.prices, strict=False))
        for name, value in sorted((given or {}).items(), key=lambda entry: entry[0] != "rates"):
            prices |= dict.fromkeys(self._meant_by("risk_prices", name), _number("risk_prices", name, value, 10))
        if missing := [name for name in self.fund_names if name not in prices]:
            raise ValueError(f"HybridMarket.risk_prices must have one for each fund, and lacks {missing[0]!r}")
        for name, fund in self.heston.items():
            prices.setdefault(variance_of(name), fund.correlation * prices[name])
        return self._row(prices)

    def _volatilities(self) -> tuple[dict[str, Array], dict[int, Piecewise]]:
        """Return a row for each volatility that the funds and inflation add, and the scales of all that vary."""
        added = {name: fund.volatility for name, fund in self._funds.items() if isinstance(fund, Lognormal)}
        if self._inflation:
            added |= {"real_rates": self._inflation.rate_volatility, "inflation": self._inflation.index_volatility}
        levels, scales = levels_and_scales([added.get(name, 0.0) for name in self._names])
        scales |= {self._names.index(self._inherited[place]): scale for place, scale in self._rates.scales.items()}
        return {name: levels * self._row({name: 1.0}) for name in added}, scales

    def _heston_shocks(self, table: Correlations) -> Array | None:
        """Return two rows for each Heston fund: its variance's shock, and the part of its own that is independent."""
        rows = []
        for name in self.heston:
            of_variance, of_fund = self._row({variance_of(name): 1.0}), self._row({name: 1.0})
            correlation = table[name, variance_of(name)]
            rows += [of_variance, (of_fund - correlation * of_variance) / math.sqrt(1 - correlation**2)]
        return np.array(rows) if rows else None

    def risks(self, correlations: Mapping[Pair, float], risk_prices: Mapping[str, float] | None) -> Risks:
        """Return the risks of the whole market."""
        rates, table = self._rates, self._correlations(correlations)
        added, scales = self._volatilities()
        funds = {name: added[name] for name in self._funds if name in added}
        if rates.fund is not None:
            funds["stock"] = self._from_rates(rates.fund)
        reversion = self._from_rates(rates.reversion)
        real, index = (None if each is None else self._from_rates(each) for each in (rates.real, rates.index))
        if self._inflation:
            reversion += self._row({"real_rates": self._inflation.mean_reversion})
            real, index = added["real_rates"], added["inflation"]
        return Risks(
            reversion=reversion,
            nominal=self._from_rates(rates.nominal),
            real=real,
            index=index,
            fund=funds.get(self._names[-1]),
            funds=funds,
            correlation=table.matrix(),
            prices=self._prices(risk_prices),
            scales=scales,
            further=self._heston_shocks(table),
        )
