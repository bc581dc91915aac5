"""What all the pensions share: an income for life, paid from a pool."""

import contextlib
from abc import abstractmethod
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, Self

import attrs
import numpy as np
from numpy.typing import ArrayLike

from framework import Basis, Cashflow, Scenario, Unsupported, parameter
from framework.building import (
    SAME_DATE,
    Array,
    LapseChange,
    LifeContract,
    NoRightToSurrender,
    checked_survival,
    count_steps,
    locate,
)


class Position(NamedTuple):
    """Where a survivor stands just before a payment.

    Attributes:
        income: The yearly rate of that payment.
        wealth: What pays for it and all later ones.
        funding_ratios: A row for it and the later ones: how past shocks will have moved income by then. The last
            holds from then on.
        weights: The portfolio, by name.
    """

    income: Array
    wealth: Array
    funding_ratios: Array
    weights: Mapping[str, Array]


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

    def cashflows(self, scenario: Scenario) -> Iterator[Cashflow]:
        times, _ = self._pool(scenario.basis)
        paid = self._incomes(scenario, times) * (scenario.survival(self.age, times) / self.per_year)
        yield Cashflow(times, paid, "pension", in_advance=True)

    @abstractmethod
    def _incomes(self, scenario: Scenario, times: Array) -> Array:
        """Return a survivor's yearly rate of income on each payment date."""

    @abstractmethod
    def _positions(self, scenario: Scenario, steps: Array) -> Iterator[Position]:
        """Yield a survivor's position before each of some payments, which are given by number and in order."""

    @abstractmethod
    def _terms_in_force(self, position: Position, t: float) -> dict[str, Any]:
        """Return the terms, besides the age, that have changed by `t`, given the position on one path."""

    def _pool(self, basis: Basis) -> tuple[Array, Array]:
        """Return the dates on which anyone is paid, and the share of lives that is expected on each."""
        times = np.arange(count_steps(self.last_age - self.age + 2 * SAME_DATE, self.per_year)) / self.per_year
        alive = checked_survival(basis.mortality, self.age, times)
        return times[alive > 1e-200], alive[alive > 1e-200]

    def track(self, scenario: Scenario, times: Array) -> Mapping[str, Array]:
        """Return a survivor's position just before the latest payment.

        The names are `"income"` (a year), `"real income"`, `"wealth"`, `"conversion factor"` (wealth over
        income), `"funding ratio 5"` (how past shocks will have moved income in 5 years; also 1 and 10),
        `"backward growth"` (the yearly rate at which they move it up to the next payment), `"fund weight"`,
        `"bond weight 10"` for each tenor held, and `"survival"`.
        """
        dates, _ = self._pool(scenario.basis)
        steps, rows = np.unique(locate(dates, times), return_inverse=True)
        paths = scenario.deflator(0).shape
        reports = [self._report(position) for position in self._positions(scenario, steps)]
        series = {}
        for name in reports[0]:
            series[name] = np.stack([np.broadcast_to(report[name], paths) for report in reports])[rows]
        series["conversion factor"] = series["wealth"] / np.maximum(series["income"], 1e-300)
        with contextlib.suppress(Unsupported):
            series["real income"] = series["income"] / scenario.price_index(dates[steps[rows]])
        return {**series, **super().track(scenario, times)}

    def _report(self, position: Position) -> dict[str, Array]:
        report = {"income": position.income, "wealth": position.wealth}
        for years in (1, 5, 10):
            report[f"funding ratio {years}"] = position.funding_ratios.take(years * self.per_year, axis=0, mode="clip")
        report["backward growth"] = self.per_year * np.log(position.funding_ratios.take(1, axis=0, mode="clip"))
        return {**report, **position.weights}

    def restarted(self, scenario: Scenario, t: float) -> Self:
        """Return a survivor's pension as it stands at `t`, just before that date's payment.

        `scenario` is one path, such as `projection.scenario(7)`. In the market and mortality of that date, the
        new pension goes on as this one would have.
        """
        if scenario.deflator(0).shape != (1,):
            raise ValueError("scenario must be one path, such as projection.scenario(0)")
        dates, _ = self._pool(scenario.basis)
        steps = np.flatnonzero(np.abs(dates - t) < SAME_DATE)
        if not steps.size:
            raise ValueError(f"t must be a date of payment, every 1/{self.per_year} year to {dates[-1]:g}, got {t!r}")
        (position,) = self._positions(scenario, steps)
        return attrs.evolve(self, age=min(self.age + t, self.last_age), **self._terms_in_force(position, t))

    def surrender_value(self, scenario: Scenario, t: float) -> ArrayLike:
        raise NoRightToSurrender(f"{type(self).__name__} has no surrender value, since it is in payment")

    def with_lapses(self, change: LapseChange) -> Self:
        return self
