"""The consumption approach: choose the income, and the capital and the portfolio follow."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from contracts._pensions.buffers import Buffers, buffer_field, check_funding, funding_terms
from contracts._pensions.exposures import Portfolio, priced_risks
from contracts._pensions.liabilities import Liabilities
from contracts._pensions.pension import Pension, Position
from contracts._pensions.promise import Promise
from framework import Basis, Scenario, Unsupported, parameter
from framework.building import Array, as_years, built_in, field_error, flag, later_terms
from framework.claims import Claim, HomogeneousIn, NeverNegative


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

    def _incomes(self, scenario: Scenario, times: Array) -> Array:
        promise = self._promise(scenario.basis)
        incomes: Array = self.income * promise.trend(scenario, times) * promise.moves(scenario, times)
        return incomes

    @abstractmethod
    def _promise(self, basis: Basis) -> Promise:
        """Return how the income grows, and what shocks it takes."""

    def claims(self) -> Iterator[Claim]:
        yield from (NeverNegative(), HomogeneousIn("contract.income"))

    def capital(self, basis: Basis) -> float:
        """Return the capital that pays for the pension, in closed form."""
        return self.income * self._liabilities(basis).conversion_factor()

    def portfolio(self, basis: Basis) -> Portfolio:
        """Return how to invest the wealth that is left after today's payment."""
        return self._liabilities(basis).portfolio()

    def median_growth(self, basis: Basis) -> float:
        """Return today's median growth of income: the chosen growth, and what past shocks add to it."""
        return self._liabilities(basis).median_growth()

    def discount_rates(self, basis: Basis, horizons: ArrayLike) -> Array:
        """Return the zero rates that discount today's income to the cost of the payment at each horizon.

        They are exact on payment dates, and have constant forward rates between.
        """
        return self._liabilities(basis).zero_rates(as_years("horizons", horizons))

    def forward_rates(self, basis: Basis, horizons: ArrayLike) -> Array:
        """Return the instantaneous forward discount rate at each horizon, with the part that past shocks give."""
        return self._liabilities(basis).forward_rates(as_years("horizons", horizons))

    def rate_coefficients(self, basis: Basis, horizons: ArrayLike) -> dict[str, Array]:
        """Return `"d0"`, `"d1"`, `"d2"`, `"D1"` and `"D2"` at each horizon, in a market like `BrennanXia`.

        Past shocks aside, the forward discount rate is d0 + d1 inflation + d2 real rate. D1 and D2 are the
        integrals of d1 and d2: the durations of a payment to inflation and to the real rate.
        """
        return self._liabilities(basis).coefficients(as_years("horizons", horizons))

    def _liabilities(self, basis: Basis) -> Liabilities:
        times, alive = self._pool(basis)
        return Liabilities(promise=self._promise(basis), basis=basis, times=times, alive=alive)

    def _positions(self, scenario: Scenario, steps: Array) -> Iterator[Position]:
        return self._liabilities(scenario.basis).positions(scenario, steps, self.income)

    def _terms_in_force(self, position: Position, t: float) -> dict[str, Any]:
        return {"income": position.income[0]}


@attrs.frozen(kw_only=True)
class DefinedBenefitPension(_ConsumptionPension):
    """An income that is certain, in money or in real terms.

    Attributes:
        indexed: Whether it follows the price index.
    """

    indexed: bool = flag(default=False)

    def _promise(self, basis: Basis) -> Promise:
        return Promise(inflation_link=float(self.indexed), per_year=self.per_year, bond_tenors=self.bond_tenors)


@later_terms("funding_ratios", "funding_horizons")
@attrs.frozen(kw_only=True)
class DefinedAmbitionPension(_ConsumptionPension):
    """An income with a chosen median growth and a chosen volatility.

    It grows at g0 + g1 inflation + g2 real rate. Each shock to the market also moves the payment h years on, by
    the exposure times the buffer at h.

    Attributes:
        base_growth: g0, the continuously compounded growth that depends on nothing.
        inflation_link: g1, the share of inflation that is added to the growth.
        real_rate_link: g2, the share of the real short rate that is added.
        fund_exposure: The volatility that the income takes from the fund's shocks.
        factor_exposures: What it takes from each rate factor's: in `BrennanXia`, inflation and the real rate. A
            stress of the curve counts as the shocks that would so move the bonds of `bond_tenors`.
        buffer: An increasing function of the horizon that multiplies the exposures; or one, or None, for each
            rate factor and then the fund.
        funding_ratios: For a pension in force, how the shocks still in the buffer will move income in 1,
            2, ... years, as factors. They are linear between, and the last holds from then on.
        funding_horizons: The horizons of those ratios, if they are not whole years.
    """

    base_growth: float = parameter(at_least=-1, at_most=1, typical=(-0.01, 0.02), default=0.0)
    inflation_link: float = parameter(typical=(0, 1), default=0.0)
    real_rate_link: float = parameter(typical=(0, 1), default=0.0)
    fund_exposure: float = parameter(at_least=-1, at_most=1, typical=(0, 0.1), default=0.0)
    factor_exposures: Sequence[float] = parameter(default=())
    buffer: Buffers = buffer_field()
    funding_ratios: Sequence[float] = parameter(above=0, default=())
    funding_horizons: Sequence[float] | None = parameter(above=0, default=None)

    def _promise(self, basis: Basis) -> Promise:
        return Promise(
            base_growth=self.base_growth,
            inflation_link=self.inflation_link,
            real_rate_link=self.real_rate_link,
            exposures=self.__exposures(basis),
            buffer=self.buffer,
            funding_ratios=built_in(self, "funding_ratios"),
            funding_horizons=built_in(self, "funding_horizons"),
            per_year=self.per_year,
            bond_tenors=self.bond_tenors,
        )

    def __exposures(self, basis: Basis) -> Array | None:
        """Return the exposure to each of the market's risks, if the income bears any."""
        if not self.fund_exposure and not any(self.factor_exposures):
            return None
        risks = priced_risks(basis)
        factors = np.count_nonzero(risks.nominal)
        if len(self.factor_exposures) not in (0, factors, len(risks.nominal) - 1):
            rule = f"one for each of the market's {factors} rate factors"
            raise field_error(self, "factor_exposures", rule, self.factor_exposures)
        exposures = np.zeros(len(risks.nominal))
        exposures[: len(self.factor_exposures)] = self.factor_exposures
        exposures[-1] += self.fund_exposure
        volatilities = risks.nominal + (0 if risks.fund is None else risks.fund)
        if exposures[volatilities == 0].any() or (self.fund_exposure and risks.fund is None):
            market = type(basis.market).__name__
            raise Unsupported(
                f"the income is exposed to a risk that has no volatility, or a random one, in this {market}"
            )
        return exposures

    def _terms_in_force(self, position: Position, t: float) -> dict[str, Any]:
        return super()._terms_in_force(position, t) | funding_terms(position.funding_ratios[:, 0], self.per_year)

    def __attrs_post_init__(self) -> None:
        check_funding(self, built_in(self, "funding_ratios"), built_in(self, "funding_horizons"))
