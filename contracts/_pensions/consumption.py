"""The consumption approach: choose the income, and the capital and the portfolio follow.

With growth g0 + g1 inflation + g2 real rate, a payment h years away is worth P^(1 - g1) R^(g1 - g2) exp(c(h)),
where P and R are the nominal and real bonds and c gathers risk premiums and convexity. That is the paper's (69).
"""

import math
from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence

import attrs
import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from contracts._pensions.buffers import Buffer, buffered
from contracts._pensions.pension import FUNDING_HORIZONS, STEP_WEIGHTS, Pension, priced_risks, shocks_of
from framework import Basis, Scenario, Unsupported, parameter, simulate
from framework.building import Array, Risks, Tabular, as_years, field_error, flag
from framework.claims import Claim, HomogeneousIn, NeverNegative


@attrs.frozen(kw_only=True)
class Portfolio(Tabular):
    """Shares of wealth by asset, such as `"fund"` or `"bond 30"`. The rest is in cash.

    Attributes:
        speculative: What gives the income its chosen volatility.
        hedge: What offsets changes in the cost of the income.
    """

    speculative: Mapping[str, float] = attrs.field(hash=False)
    hedge: Mapping[str, float] = attrs.field(hash=False)

    def tabulate(self) -> tuple[str, dict[str, Sequence[object]]]:
        speculative, hedge = list(self.speculative.values()), list(self.hedge.values())
        total = np.add(speculative, hedge).tolist()
        return "", {"asset": list(self.hedge), "speculative": speculative, "hedge": hedge, "total": total}


@attrs.frozen(kw_only=True)
class _ConsumptionPension(Pension):
    """A pension that is given by its income.

    Attributes:
        income: The yearly income today.
        bond_tenors: The constant tenors of the zero-coupon bonds that it invests in: one for each source of
            interest rate and inflation risk.
    """

    income: float = parameter(at_least=0, typical=(1, 100))
    bond_tenors: Sequence[float] = parameter(above=0, default=(5.0, 30.0))

    @abstractmethod
    def _links(self) -> tuple[float, float, float]:
        """Return g0, g1 and g2."""

    def _risk(self, basis: Basis, count: int) -> tuple[Array, Array] | None:
        """Return the exposure to each risk and its share in each later payment, if the income bears any."""
        return None

    def _trend(self, scenario: Scenario, times: Array) -> Array:
        base, inflation, real = self._links()
        trend: Array = self.income * np.exp(base * times)[..., None]
        trend = trend * scenario.cash(times) ** real if real else trend
        return trend * scenario.price_index(times) ** (inflation - real) if inflation != real else trend

    def _passed_on(self, scenario: Scenario, times: Array) -> tuple[Array, Array]:
        """Return the share of each step's shock in each payment, and the shocks."""
        if (risk := self._risk(scenario.basis, len(times) - 1)) is None:
            return np.zeros((len(times), 0)), np.zeros((0, 1))
        shares = linalg.toeplitz(np.append(0.0, risk[1]), np.zeros(len(times) - 1))
        return shares, shocks_of(scenario, times, np.tile(risk[0], (len(times) - 1, 1)))

    def _incomes(self, scenario: Scenario) -> Array:
        times, _ = self._pool(scenario.basis)
        shares, shocks = self._passed_on(scenario, times)
        return self._trend(scenario, times) * np.exp(shares @ shocks)  # type: ignore[no-any-return]

    def _hedged(self, risks: Risks, horizons: Array) -> Array:
        """Return the exposure to each risk of the cost of a payment at each horizon."""
        _, inflation, real = self._links()
        return (1 - inflation) * risks.bond(horizons) + (inflation - real) * risks.bond(horizons, real=True)

    def _convexity(self, basis: Basis, count: int) -> Array:
        """Return c(h) today and after each of `count` steps."""
        (base, inflation, real), risk = self._links(), self._risk(basis, count)
        rates = np.full(count, base)
        if risk is not None or (inflation, real) not in ((0, 0), (1, 0), (1, 1)):
            risks, nodes = priced_risks(basis), self._within_steps(count)
            own = np.zeros(len(risks.nominal)) if risk is None else np.outer(risk[1], risk[0])[:, None]
            variance = risks.variance(own + self._hedged(risks, nodes))
            variance -= (1 - inflation) * risks.variance(risks.bond(nodes))
            variance -= (inflation - real) * risks.variance(risks.bond(nodes, real=True))
            rates += (variance / 2 - own @ np.asarray(risks.prices)) @ STEP_WEIGHTS
        return np.append(0.0, np.cumsum(rates) / self.per_year)

    def _factors(self, scenario: Scenario, t: float, convexity: Array) -> Array:
        """Return the cost at `t` of each payment from then on, for an income of 1 and no past shocks."""
        _, inflation, real = self._links()
        dates = t + np.arange(len(convexity)) / self.per_year
        factors = np.exp(convexity)[:, None] * scenario.bond(t, dates) ** (1 - inflation)
        return np.asarray(
            factors * scenario.real_bond(t, dates) ** (inflation - real) if inflation != real else factors
        )

    def _today(self, basis: Basis, count: int) -> Array:
        return self._factors(simulate(basis, (), paths=1), 0.0, self._convexity(basis, count))[:, 0]

    def capital(self, basis: Basis) -> float:
        """Return the capital that pays for the pension, in closed form."""
        times, alive = self._pool(basis)
        return float(self.income / self.per_year * alive @ self._today(basis, len(times) - 1))

    def discount_rates(self, basis: Basis, horizons: ArrayLike) -> Array:
        """Return the zero rates that discount today's income to the cost of the payment at each horizon.

        They are exact on payment dates, and have constant forward rates between.
        """
        horizons = np.maximum(as_years("horizons", horizons), 1e-9)
        logs = np.log(self._today(basis, math.ceil(horizons.max() * self.per_year)))
        return np.asarray(-np.interp(horizons * self.per_year, np.arange(len(logs)), logs) / horizons)

    def _weights(self, basis: Basis, values: Array) -> tuple[list[str], Array, Array]:
        """Return the assets and their speculative and hedge weights, given the values of later payments."""
        risks, tenors = priced_risks(basis), np.array(self.bond_tenors)
        names = [*(f"bond {tenor:g}" for tenor in tenors), "fund"]
        assets = np.vstack([risks.bond(tenors), np.zeros(len(risks.nominal)) if risks.fund is None else risks.fund]).T
        shares, risk = values / np.maximum(values.sum(axis=0), 1e-300), self._risk(basis, len(values))
        hedge = (STEP_WEIGHTS @ self._hedged(risks, self._within_steps(len(values)))).T @ shares
        speculative = np.zeros(hedge.shape) if risk is None else np.outer(risk[0], risk[1] @ shares)
        inverse = np.linalg.pinv(assets, rcond=1e-9)
        needed = np.hstack([speculative, hedge])
        if np.abs(assets @ (inverse @ needed) - needed).max() > 1e-9:
            raise ValueError(
                f"bond_tenors {self.bond_tenors} cannot span the risks of this pension: that takes bonds of "
                "different tenors, one for each rate factor, and factors that revert at different speeds"
            )
        return names, inverse @ speculative, inverse @ hedge

    def portfolio(self, basis: Basis) -> Portfolio:
        """Return how to invest the wealth that is left after today's payment."""
        times, alive = self._pool(basis)
        names, *weights = self._weights(basis, (alive * self._today(basis, len(times) - 1))[1:, None])
        speculative, hedge = (dict(zip(names, each[:, 0].tolist(), strict=True)) for each in weights)
        return Portfolio(speculative=speculative, hedge=hedge)

    def _accounts(self, scenario: Scenario, steps: Array) -> list[dict[str, Array]]:
        times, alive = self._pool(scenario.basis)
        convexity, (shares, shocks) = (
            self._convexity(scenario.basis, len(times) - 1),
            self._passed_on(scenario, times),
        )
        accounts = []
        for step in steps:
            moved = np.exp(shares[step:, :step] @ shocks[:step])
            trend = self._trend(scenario, times[step])
            values = (
                alive[step:, None] / alive[step] * moved * self._factors(scenario, times[step], convexity[: len(moved)])
            )
            account = {"income": trend * moved[0], "wealth": trend * values.sum(axis=0) / self.per_year}
            for years in FUNDING_HORIZONS:
                account[f"funding ratio {years}"] = moved[min(years * self.per_year, len(moved) - 1)] / moved[0]
            try:
                names, speculative, hedge = self._weights(scenario.basis, values[1:])
            except Unsupported:  # The market does not name its risks, so there are no weights to give.
                names, speculative, hedge = [], np.zeros(0), np.zeros(0)
            for name, weight in zip(names, speculative + hedge, strict=True):
                account[name.replace("bond", "bond weight").replace("fund", "fund weight")] = weight
            accounts.append(account)
        return accounts

    def claims(self) -> Iterator[Claim]:
        yield from (NeverNegative(), HomogeneousIn("contract.income"))


@attrs.frozen(kw_only=True)
class DefinedBenefitPension(_ConsumptionPension):
    """An income that is certain, in money or in real terms.

    Attributes:
        indexed: Whether it follows the price index.
    """

    indexed: bool = flag(default=False)

    def _links(self) -> tuple[float, float, float]:
        return 0.0, float(self.indexed), 0.0


@attrs.frozen(kw_only=True)
class DefinedAmbitionPension(_ConsumptionPension):
    """An income with a chosen median growth and a chosen volatility.

    Attributes:
        base_growth: g0, the continuously compounded growth that depends on nothing.
        inflation_link: g1, the share of inflation that is added to the growth.
        real_rate_link: g2, the share of the real short rate that is added.
        fund_exposure: The volatility that the income takes from the fund's shocks.
        factor_exposures: What it takes from each rate factor's: in `BrennanXia`, inflation and the real rate.
        buffer: An increasing function of the horizon that multiplies the exposures.
    """

    base_growth: float = parameter(at_least=-1, at_most=1, typical=(-0.01, 0.02), default=0.0)
    inflation_link: float = parameter(typical=(0, 1), default=0.0)
    real_rate_link: float = parameter(typical=(0, 1), default=0.0)
    fund_exposure: float = parameter(at_least=-1, at_most=1, typical=(0, 0.1), default=0.0)
    factor_exposures: Sequence[float] = parameter(default=())
    buffer: Buffer | None = None

    def __attrs_post_init__(self) -> None:
        buffered(self.buffer, np.linspace(0, self.last_age - self.age, 200))

    def _links(self) -> tuple[float, float, float]:
        return self.base_growth, self.inflation_link, self.real_rate_link

    def _risk(self, basis: Basis, count: int) -> tuple[Array, Array] | None:
        if not self.fund_exposure and not any(self.factor_exposures):
            return None
        risks = priced_risks(basis)
        if self.factor_exposures and len(self.factor_exposures) != len(risks.nominal) - 1:
            rule = f"one for each of the market's {len(risks.nominal) - 1} rate factors"
            raise field_error(self, "factor_exposures", rule, self.factor_exposures)
        exposure = np.append(self.factor_exposures or np.zeros(len(risks.nominal) - 1), self.fund_exposure)
        if exposure[(risks.nominal + (0 if risks.fund is None else risks.fund)) == 0].any():
            raise Unsupported(
                f"the income is exposed to a risk that has no volatility in this {type(basis.market).__name__}"
            )
        return exposure, self._shares(self.buffer, count)
