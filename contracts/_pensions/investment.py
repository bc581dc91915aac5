"""The investment approach: choose the portfolio, and the income follows."""

from collections.abc import Iterator, Sequence

import attrs
import numpy as np
from numpy.typing import ArrayLike

from contracts._pensions.buffers import Buffer, buffered
from contracts._pensions.pension import FUNDING_HORIZONS, Pension, priced_risks, shocks_of
from framework import Basis, Scenario, Unsupported, parameter
from framework.building import SAME_DATE, Array, as_years, field_error
from framework.claims import Claim, HomogeneousIn, NeverNegative


@attrs.frozen(kw_only=True)
class InvestmentPension(Pension):
    """Spends a capital that is invested as the member chooses. With no buffer it is a variable annuity.

    The portfolio is rebalanced continuously, and whatever is not in the fund or bonds is in cash.

    Attributes:
        capital: The wealth today.
        assumed_rate: The assumed interest rate at which wealth is spread over the payments.
        fund_weight: The share in the fund, or a glide path with one for each year. The last holds from then on.
        bond_weights: The share in each bond, or a glide path with a row of them for each year.
        bond_tenors: The constant tenors of those zero-coupon bonds.
        buffer: How much of a shock reaches each horizon, as an increasing function. It is scaled on every
            path so that wealth absorbs the whole shock. By default shocks are absorbed at once.
        funding_ratios: For a pension in force, how the shocks still in the buffer will move income in 1,
            2, ... years, as factors. The last holds from then on.
    """

    capital: float = parameter(at_least=0, typical=(100, 1000))
    assumed_rate: float = parameter(at_least=-1, at_most=1, typical=(0, 0.05))
    fund_weight: float | Sequence[float] = parameter(at_least=-5, at_most=5, typical=(0, 0.6))
    bond_weights: Sequence[float] | Sequence[Sequence[float]] = parameter(at_least=-10, at_most=10, default=())
    bond_tenors: Sequence[float] = parameter(above=0, default=())
    buffer: Buffer | None = None
    funding_ratios: Sequence[float] = parameter(above=0, default=())

    def __attrs_post_init__(self) -> None:
        if not np.size(self.fund_weight) or np.ndim(self.fund_weight) > 1:
            raise field_error(self, "fund_weight", "one number, or one for each year", self.fund_weight)
        rows = (
            self.bond_weights if self.bond_weights and isinstance(self.bond_weights[0], tuple) else [self.bond_weights]
        )
        if any(np.shape(row) != (len(self.bond_tenors),) for row in rows):
            raise field_error(self, "bond_weights", "one for each of bond_tenors", self.bond_weights)
        buffered(self.buffer, np.linspace(0, self.last_age - self.age, 200))

    def _weights(self, times: Array) -> tuple[Array, Array]:
        """Return the weights in the fund and in the bonds at each time."""
        years = (times + SAME_DATE).astype(int)
        fund, bonds = np.atleast_1d(self.fund_weight), np.atleast_2d(self.bond_weights)
        return fund.take(years, mode="clip"), bonds[np.minimum(years, len(bonds) - 1)]

    def _portfolio(self, basis: Basis, times: Array) -> tuple[Array, Array, Array]:
        """Return the exposure to each risk, the variance, and the median log return over cash at each time."""
        risks, (fund, bonds) = priced_risks(basis), self._weights(times)
        if risks.fund is None and fund.any():
            raise Unsupported(f"this {type(basis.market).__name__} has no fund; give it a fund_volatility")
        exposures = bonds @ risks.bond(np.array(self.bond_tenors)) + np.outer(
            fund, 0 if risks.fund is None else risks.fund
        )
        variances = risks.variance(exposures)
        return exposures, variances, exposures @ np.asarray(risks.prices) - variances / 2

    def _costs(self, basis: Basis) -> tuple[Array, Array, Array]:
        """Return the dates, the funding ratio of each, and what its payment costs for an income of 1 today."""
        times, alive = self._pool(basis)
        ratios = np.interp(times, np.arange(len(self.funding_ratios) + 1), (1.0, *self.funding_ratios))
        return times, ratios, ratios * alive * np.exp(-self.assumed_rate * times) / self.per_year

    def first_payment(self, basis: Basis) -> float:
        """Return today's payment. The yearly income is `per_year` times it."""
        return float(self.capital / self._costs(basis)[2].sum() / self.per_year)

    def _spread(self, basis: Basis) -> tuple[float, float]:
        """Return the mean of the buffer over today's wealth, as in (20), and the variance of it once so scaled."""
        costs = self._costs(basis)[2][1:]
        if not costs.size:
            return 1.0, 0.0
        shares = self._shares(self.buffer, len(costs))
        mean = costs @ shares / costs.sum()
        return mean, costs @ (shares / mean - 1) ** 2 / costs.sum()

    def median_growth(self, basis: Basis) -> float:
        """Return today's median growth of income: the median return, less the assumed rate and a buffer's cost."""
        _, variances, premiums = self._portfolio(basis, np.zeros(1))
        short_rate = -np.log(basis.market.discount(1e-6)) / 1e-6
        return float(short_rate + premiums[0] - self.assumed_rate - variances[0] * self._spread(basis)[1] / 2)

    def volatility(self, basis: Basis, horizons: ArrayLike) -> Array:
        """Return the yearly volatility that today's shocks give the payment at each horizon."""
        deviation = np.sqrt(self._portfolio(basis, np.zeros(1))[1][0])
        return np.asarray(deviation * buffered(self.buffer, as_years("horizons", horizons)) / self._spread(basis)[0])

    def _returns(self, scenario: Scenario, times: Array) -> tuple[Array, Array]:
        """Return each step's log return on wealth, and the part of it that is a shock."""
        exposures, _, premiums = self._portfolio(scenario.basis, times[:-1])
        jump = self._weights(times[:1])[1] @ scenario.bond_jump(self.bond_tenors)
        shocks = shocks_of(scenario, times, exposures) + jump * (times[:-1, None] == 0)
        return np.diff(np.log(scenario.cash(times)), axis=0) + premiums[:, None] / self.per_year + shocks, shocks

    def _growth(self, log_return: Array, shock: Array, absorbed: Array) -> Array:
        """Return the growth, besides its share of the shock, that every payment gets from a step's return.

        `absorbed` is how the shared-out shock moves the liabilities. The paper's (47) takes it to be the shock
        itself, and so breaks the budget.
        """
        return log_return - absorbed

    def _plans(self, scenario: Scenario) -> Iterator[Array]:
        """Yield, before each payment, the incomes planned from then on over the first. The last row repeats."""
        times, _, costs = self._costs(scenario.basis)
        returns, shocks = self._returns(scenario, times)
        shares = self._shares(self.buffer, len(times) - 1)
        width = int((shares != shares[-1:]).sum()) + 1  # Beyond the buffer all payments move as one.
        later = np.cumsum(costs[::-1])[::-1]
        plan = np.ones((width, returns.shape[1]))
        yield plan
        for step in range(1, len(times)):
            plan = (np.concatenate([plan[1:], plan[-1:]]) if step > 1 else plan)[: len(times) - step]
            weights = np.append(costs[step : step + len(plan) - 1], later[step + len(plan) - 1])
            before, reach = weights @ plan, shares[: len(plan)]
            moves = np.multiply.outer(reach, shocks[step - 1] * before / ((weights * reach) @ plan))
            plan = np.multiply(np.exp(moves, out=moves), plan, out=moves)
            growth = self._growth(returns[step - 1], shocks[step - 1], np.log(weights @ plan / before))
            plan *= np.exp(growth - self.assumed_rate / self.per_year)
            yield plan

    def _incomes(self, scenario: Scenario) -> Array:
        times, ratios, costs = self._costs(scenario.basis)
        if self.buffer is None:
            returns = np.tri(len(times), len(times) - 1, -1) @ self._returns(scenario, times)[0]
            planned = np.exp(returns - self.assumed_rate * times[:, None])
        else:
            planned = np.stack([plan[0].copy() for plan in self._plans(scenario)])
        return self.capital / costs.sum() * ratios[:, None] * planned  # type: ignore[no-any-return]

    def _accounts(self, scenario: Scenario, steps: Array) -> list[dict[str, Array]]:
        times, ratios, costs = self._costs(scenario.basis)
        fund, bonds = self._weights(times)
        first, accounts = self.capital / costs.sum(), []
        for step, plan in zip(range(steps[-1] + 1), self._plans(scenario), strict=False):
            if step in steps:
                ahead = np.minimum(np.arange(len(times) - step), len(plan) - 1)
                worth = np.bincount(ahead, costs[step:], len(plan)) @ plan / costs[step] / self.per_year
                account = {"income": first * ratios[step] * plan[0], "wealth": first * ratios[step] * worth}
                for years in FUNDING_HORIZONS:
                    far = min(years * self.per_year, len(ahead) - 1)
                    account[f"funding ratio {years}"] = plan[ahead[far]] / plan[0] * ratios[step + far] / ratios[step]
                held = {
                    f"bond weight {tenor:g}": weight
                    for tenor, weight in zip(self.bond_tenors, bonds[step], strict=True)
                }
                accounts.append(account | {"fund weight": fund[step]} | held)
        return accounts

    def claims(self) -> Iterator[Claim]:
        yield from (NeverNegative(), HomogeneousIn("contract.capital"))
