"""How an invested capital is spread over the payments: by the assumed rates, and by the shocks in the buffer.

A plan holds the incomes that are planned for this payment and the later ones, relative to each other. Wealth sets
their level, so the budget holds on every path. Numbers in brackets are van Bilsen and Bovenberg's (2016).
"""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import attrs
import numpy as np

from contracts._pensions.buffers import Buffers, buffered, buffered_by_risk, risks_by_buffer
from contracts._pensions.exposures import STEP_WEIGHTS, MarketDiscount, priced_risks, within_steps
from contracts._pensions.returns import PortfolioReturns
from framework import Basis, Scenario, Unsupported, simulate
from framework.building import Array, weighted_sum


class IncomePlan(NamedTuple):
    """What is planned on one date.

    Attributes:
        incomes: This payment's and the later ones', relative to each other. The last row stands for all the rest.
        cost_of_later: The cost of the later payments, for an income of 1 now.
    """

    incomes: Array
    cost_of_later: Array


class _Buffer(NamedTuple):
    """The share of a shock that reaches each later payment, and the risks whose shocks are spread so."""

    passed_on: Array
    risks: list[int]


def _by_row(costs: Array, plan: Array) -> Array:
    """Return the costs of the payments by the plan's rows, of which the last stands for all that are later."""
    rest = len(plan) - 1
    return np.concatenate([costs[:rest], costs[rest:].sum(axis=0, keepdims=True)])


def _raised(incomes: Array, rises: Array) -> Array:
    """Return incomes after continuously compounded rises, which are overwritten for speed."""
    factors = np.exp(rises, out=rises)
    raised: Array = np.multiply(incomes, factors, out=factors)
    return raised


@attrs.frozen(kw_only=True, eq=False)
class Spending:
    """The rule of an `InvestmentPension`, for a pool of which a share is `alive` at each of the `times`.

    Attributes:
        past_moves: The factor by which shocks from before today move each payment.
        assumed_rates: The fixed part of the forward rate, for each year of the horizon.
        discount: The part that follows the market.
    """

    basis: Basis
    per_year: int
    times: Array
    alive: Array
    past_moves: Array
    assumed_rates: Array
    discount: MarketDiscount
    buffer: Buffers

    def _step_rates(self, steps: int) -> Array:
        """Return the fixed forward rate in each of the first steps of the horizon."""
        return self.assumed_rates.take(np.arange(steps) // self.per_year, mode="clip")

    @functools.cached_property
    def _fixed_costs(self) -> Array:
        """The cost, at the fixed rates alone, of the payment that is 1, 2, ... steps away."""
        return np.asarray(np.exp(-np.cumsum(self._step_rates(len(self.times) - 1)) / self.per_year) / self.per_year)

    def _costs(self, scenario: Scenario, step: int) -> Array:
        """Return the cost of each payment after this step's, to a survivor with a level plan and an income of 1."""
        expected = self.alive[step:] * self.past_moves[step:]
        fixed = expected[1:] / expected[0] * self._fixed_costs[: len(expected) - 1]
        if not self.discount:
            return np.asarray(fixed[:, None])
        market = self.discount.factors(scenario, self.times[step], self.times[1 : len(expected)])
        return np.asarray(fixed[:, None] * market)

    def cost_of_later_payments(self, scenario: Scenario, returns: PortfolioReturns) -> Array:
        """Return, on each date, the cost of all later payments for an income of 1."""
        if self.buffer is None and not self.discount:  # Then it is certain.
            expected = self.alive * self.past_moves
            sums = np.convolve(expected[::-1], np.append(0.0, self._fixed_costs))[: len(expected)]
            return np.asarray(sums[::-1] / expected)[:, None]
        return np.stack([plan.cost_of_later for plan in self.plans(scenario, returns)])

    def funding_ratios(self, plan: IncomePlan, step: int) -> Array:
        """Return (22): a row for this step's payment and the later ones. The last row holds from then on."""
        past_moves = self.past_moves[step:] / self.past_moves[step]
        still_moving = np.flatnonzero(past_moves != past_moves[-1]).max(initial=-1) + 1
        rows = min(max(len(plan.incomes), still_moving + 1), len(past_moves))
        planned = (plan.incomes / plan.incomes[0]).take(np.arange(rows), axis=0, mode="clip")
        return np.asarray(planned * past_moves[:rows, None])

    def plans(self, scenario: Scenario, returns: PortfolioReturns) -> Iterator[IncomePlan]:
        """Yield the plan on each date. In between, a payment is made and the step's gain is spread over the rest."""
        steps = len(self.times) - 1
        buffers, cost_exposures = self._buffers(returns)
        longest = max((int((buffer.passed_on != buffer.passed_on[-1:]).sum()) for buffer in buffers), default=0)
        incomes = np.ones((longest + 1, *scenario.deflator(0).shape))  # Beyond the buffers all payments move as one.
        for step in range(steps):
            later = np.concatenate([incomes[1:], incomes[-1:]])[: steps - step]
            costs = self._costs(scenario, step)
            row_costs = _by_row(costs, later)
            liability = weighted_sum(row_costs, later)
            yield IncomePlan(incomes, liability / incomes[0])

            incomes = later
            for buffer in buffers:
                gain = np.zeros_like(liability)  # The speculative return on wealth.
                for risk in buffer.risks:
                    exposure = returns.exposures[step, risk]
                    if self.discount:  # (41): what hedges the liability is no speculation.
                        exposed_costs = _by_row(costs * cost_exposures[: len(costs), risk, None], later)
                        exposure = exposure - weighted_sum(exposed_costs, later) / liability
                    gain = gain + exposure * returns.shocks(risk)[step]
                # (20): each payment takes its share of the gain, scaled so that together they take it all.
                passed_on = buffer.passed_on[: len(later), None]
                mean_passed_on = weighted_sum(row_costs * passed_on, later) / liability
                incomes = _raised(incomes, passed_on * (gain / mean_passed_on))
        yield IncomePlan(incomes, np.zeros_like(incomes[0]))

    def _buffers(self, returns: PortfolioReturns) -> tuple[list[_Buffer], Array]:
        """Return the buffers, and the exposure of each payment's cost to each risk."""
        horizons = within_steps(len(self.times) - 1, self.per_year)
        if returns.risks is not None:
            cost_exposures = STEP_WEIGHTS @ self.discount.exposures(returns.risks, horizons)
        elif self.buffer is not None and (self.discount or isinstance(self.buffer, tuple)):
            raise Unsupported(
                "a buffer for each risk, or one beside assumed rates that follow the market, needs a market of "
                f"constant volatilities, which this {type(self.basis.market).__name__} is not"
            )
        else:
            cost_exposures = np.zeros(returns.exposures.shape)
        borne = np.flatnonzero(returns.exposures.any(axis=0) | cost_exposures.any(axis=0))
        buffers = [
            _Buffer(buffered(buffer, horizons) @ STEP_WEIGHTS, [risk for risk in places if risk in borne])
            for buffer, places in risks_by_buffer(self.buffer, cost_exposures.shape[1])
            if buffer is not None
        ]
        return buffers, cost_exposures

    def _today(self) -> Scenario:
        return simulate(self.basis, (), paths=1)

    def conversion_factor(self) -> float:
        """Return today's wealth for an income of 1."""
        return float(1 / self.per_year + self._costs(self._today(), 0).sum())

    @functools.cached_property
    def _shares(self) -> Array:
        """(21): the share of each later payment in what today's leaves. With none to come, as if one were."""
        costs = self._costs(self._today(), 0)[:, 0]
        return np.asarray(costs / costs.sum() if costs.size else np.ones(1))

    def _horizons(self) -> Array:
        return within_steps(len(self._shares), self.per_year)

    def hedge(self) -> Array:
        """Return today's exposure of the cost of later payments to each risk."""
        by_payment = STEP_WEIGHTS @ self.discount.exposures(priced_risks(self.basis), self._horizons())
        return np.asarray(self._shares @ by_payment)

    def _passed_on(self, exposures: Array, horizons: Array) -> Array:
        """Return (42): the exposure of the payment at each horizon to each risk, given the portfolio's."""
        count = len(exposures)
        mean_passed_on = self._shares @ (STEP_WEIGHTS @ buffered_by_risk(self.buffer, count, self._horizons()))
        speculative = exposures - self.hedge()
        return np.asarray(speculative * buffered_by_risk(self.buffer, count, horizons) / mean_passed_on)

    def volatility(self, exposures: Array, horizons: Array) -> Array:
        """Return the volatility of the payment at each horizon."""
        return np.asarray(np.sqrt(priced_risks(self.basis).variance(self._passed_on(exposures, horizons))))

    def median_growth(self, exposures: Array) -> float:
        """Return (34), with its forward-looking part from (40): what wealth earns, less what the liabilities need."""
        risks, today, horizons = priced_risks(self.basis), self._today(), self._horizons()
        earned = MarketDiscount(nominal=1, real=0).short_rate(today) + exposures @ risks.known_prices()

        of_cost = self.discount.exposures(risks, horizons)
        of_income = (STEP_WEIGHTS @ self._passed_on(exposures, horizons))[:, None]
        for_risk = of_cost @ risks.known_prices() - self.discount.convexity(risks, horizons)
        for_risk += risks.variance(of_cost + of_income) / 2
        needed = self._step_rates(len(horizons)) + self.discount.short_rate(today) + for_risk @ STEP_WEIGHTS

        backward = self.per_year * np.log(self.past_moves[:2][-1])
        return float(earned - self._shares @ needed + backward)
