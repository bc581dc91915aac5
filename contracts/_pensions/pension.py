"""What the two approaches share."""

import contextlib
from abc import abstractmethod
from collections.abc import Iterator, Mapping
from typing import Self

import attrs
import numpy as np
from numpy.polynomial import legendre

from contracts._pensions.buffers import Buffer, buffered
from framework import Basis, Cashflow, Scenario, Unsupported, parameter
from framework.building import SAME_DATE, Array, LapseChange, LifeContract, Risks, checked_survival, count_steps, locate

FUNDING_HORIZONS = (1, 5, 10)
_NODES, _WEIGHTS = legendre.leggauss(8)
STEP_WEIGHTS = _WEIGHTS / 2


@attrs.frozen(kw_only=True)
class Pension(LifeContract):
    """A pension in payment, whose pool gives the wealth of those who die to those who live.

    Attributes:
        age: The age today.
        per_year: The number of payments a year. Each is in advance, and shocks are passed on as often.
        last_age: The age after which nothing is paid.
    """

    age: float = parameter(at_least=0, at_most=150, typical=(65, 85))
    per_year: int = parameter(at_least=1, at_most=52, typical=(1, 1), default=12)
    last_age: float = parameter(at_least="age", at_most=200, default=120.0)

    def _pool(self, basis: Basis) -> tuple[Array, Array]:
        """Return the dates on which anyone is paid, and the share of lives that is expected on each."""
        times = np.arange(count_steps(self.last_age - self.age + 2 * SAME_DATE, self.per_year)) / self.per_year
        alive = checked_survival(basis.mortality, self.age, times)
        return times[alive > 1e-200], alive[alive > 1e-200]

    def _within_steps(self, count: int) -> Array:
        """Return quadrature nodes in each of the first steps, to go with `STEP_WEIGHTS`."""
        return np.asarray((np.arange(count)[:, None] + (_NODES + 1) / 2) / self.per_year)

    def _shares(self, buffer: Buffer | None, count: int) -> Array:
        """Return the share of one step's shock in each payment after it: the buffer's mean over a step."""
        return np.ones(count) if buffer is None else buffered(buffer, self._within_steps(count)) @ STEP_WEIGHTS

    @abstractmethod
    def _incomes(self, scenario: Scenario) -> Array:
        """Return a survivor's yearly rate of income on each payment date."""

    @abstractmethod
    def _accounts(self, scenario: Scenario, steps: Array) -> list[dict[str, Array]]:
        """Return a survivor's income, wealth and so on, just before each of some payments in order."""

    def cashflows(self, scenario: Scenario) -> Iterator[Cashflow]:
        times, _ = self._pool(scenario.basis)
        paid = self._incomes(scenario) * (scenario.survival(self.age, times) / self.per_year)
        yield Cashflow(times, paid, "pension", in_advance=True)

    def with_lapses(self, change: LapseChange) -> Self:
        return self

    def track(self, scenario: Scenario, times: Array) -> Mapping[str, Array]:
        """Return a survivor's position just before the latest payment.

        The names are `"income"` (a year), `"real income"`, `"wealth"`, `"conversion factor"` (wealth over
        income), `"funding ratio 5"` (how past shocks will have moved income in 5 years; also 1 and 10),
        `"fund weight"`, `"bond weight 10"` for each tenor held, and `"survival"`.
        """
        dates, _ = self._pool(scenario.basis)
        steps, rows = np.unique(locate(dates, times), return_inverse=True)
        accounts, paths = self._accounts(scenario, steps), scenario.deflator(0).shape
        series = {
            name: np.stack([np.broadcast_to(each[name], paths) for each in accounts])[rows] for name in accounts[0]
        }
        series["conversion factor"] = series["wealth"] / np.maximum(series["income"], 1e-300)
        with contextlib.suppress(Unsupported):
            series["real income"] = series["income"] / scenario.price_index(dates[steps[rows]])
        return {**series, **super().track(scenario, times)}


def priced_risks(basis: Basis) -> Risks:
    """Return the market's risks, or raise if it does not say what they earn."""
    risks = basis.market.brownian_risks()
    risks.known_prices()
    return risks


def shocks_of(scenario: Scenario, times: Array, exposures: Array) -> Array:
    """Return each step's real-world shock to a position, given its exposure to each risk in each step."""
    total: Array = np.zeros((len(times) - 1, 1))
    for risk in np.flatnonzero(exposures.any(axis=0)).tolist():
        total = total + exposures[:, risk, None] * np.diff(scenario.shock(risk, times), axis=0)
    return total
