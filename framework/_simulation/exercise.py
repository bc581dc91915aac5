"""When to stop, by least squares, after Longstaff and Schwartz (2001).

From the last date back, the value of staying is regressed on what is known. The surprises of those fits add up to a
martingale, which takes most of the noise out of the fits of earlier dates, and then out of the price.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import attrs
import numpy as np

from framework._core.arrays import Array
from framework._payoff.choice import Choice, Outcome
from framework._simulation.draws import Grid
from framework._simulation.knowledge import market_state
from framework._simulation.regression import Expectation, Surprise, fit_expectation
from framework._simulation.stretch import Stretch


class Sample(NamedTuple):
    """The paths on which a choice arises, and the names of the prices that the contract has read."""

    grid: Grid
    normals: Sequence[Array]
    names: Sequence[str]


Decider: TypeAlias = Callable[[Choice, Sample], Outcome]


class Periods:
    """A choice on some paths, period by period. Period 0 starts today, and period k on the k-th date of choice."""

    def __init__(self, choice: Choice, sample: Sample, trained_on: Grid) -> None:
        self.choice, self._sample, self._trained_on = choice, sample, trained_on
        self.count, self.paths = len(choice.dates) + 1, choice.offers.shape[1]
        self.deflators = np.vstack([np.ones(self.paths), choice.deflators])
        self._edges = np.concatenate([[0.0], choice.dates, [choice.end]])
        self._series = [choice.offers, *choice.tracked, *market_state(choice.scenario, sample.names, choice.dates)]

    def stretch(self, period: int) -> Stretch:
        """Return the draws of a period."""
        return Stretch.between(self._sample.grid, self._edges[period], self._edges[period + 1])

    def shocks(self, period: int) -> Array:
        """Return the moves of the drivers over a period."""
        return self.stretch(period).shocks(self._sample.normals)

    def known(self, period: int) -> Array:
        """Return rows of what is known as a period starts, with the offer first."""
        if not period:
            return np.zeros((1, self.paths))
        rows = [np.broadcast_to(each[period - 1], self.paths) for each in self._series]
        years = Stretch.between(self._trained_on, 0, self._edges[period]).years
        trend = self._sample.normals[1][years, : self._trained_on.mortality_drivers].sum(axis=0)
        return np.vstack([*rows, trend])


@attrs.frozen(eq=False)
class Rule:
    """When to stop.

    Attributes:
        grid: That of the paths on which it was fitted.
        staying: For each period, the value of staying for it, in money of its start.
        keeping: For each period, the surprise in the value of never stopping, if a choice is net of that value.
        controls: Whether to offer the martingale as a control variate.
    """

    grid: Grid
    staying: Sequence[Expectation]
    keeping: Sequence[Surprise]
    controls: bool = False

    def __call__(self, choice: Choice, sample: Sample) -> Outcome:
        return self.follow(self.periods(choice, sample))

    def periods(self, choice: Choice, sample: Sample) -> Periods:
        """Return a choice as this rule sees it."""
        return Periods(choice, sample, self.grid)

    def follow(self, periods: Periods) -> Outcome:
        """Return where the rule stops, and the martingale up to there."""
        choice = periods.choice
        stop, control = np.full(periods.paths, len(choice.dates)), np.zeros(periods.paths)
        net = self.controls and choice.net
        live = np.arange(periods.paths)  # The paths that still matter.
        for period, staying in enumerate(self.staying):
            known = periods.known(period)[:, live]
            features = staying.features(known)
            stays = stop[live] == len(choice.dates)
            if period:
                stops = stays & (known[0] > staying.coefficients @ features)
                stop[live[stops]], stays = period - 1, stays & ~stops
            if self.controls:
                shocks = periods.shocks(period)[:, live]
                surprise = staying.surprise(features, shocks) * stays
                if net:
                    surprise -= self.keeping[period](features, shocks)
                control[live] -= periods.deflators[period, live] * surprise
            if not net:
                live = live[stays]
        return Outcome(stop, control if self.controls else None)


def fit_rule(choice: Choice, sample: Sample) -> Rule:
    """Fit a rule, from the last period back."""
    periods = Periods(choice, sample, sample.grid)
    staying, keeping = [], []
    ahead, ahead_if_kept = np.zeros((2, periods.paths))  # Deflated later payments, less their surprises.
    for period in reversed(range(periods.count)):
        known, shocks, deflator = periods.known(period), periods.shocks(period), periods.deflators[period]
        amounts = (choice.payments[period] + ahead) / deflator
        if not (np.isfinite(known).all() and np.isfinite(amounts).all()):
            raise ValueError("a surrender value, a tracked quantity or a later payment is not finite")
        expectation, fit = fit_expectation(known, amounts, shocks)
        quiet = amounts - expectation.surprise(fit.features, shocks)
        staying.append(expectation)
        ahead = deflator * np.where(known[0] > expectation.coefficients @ fit.features, known[0], quiet)
        if choice.net:
            amounts = (choice.payments[period] + ahead_if_kept) / deflator
            keeping.append(fit(amounts)[1])
            ahead_if_kept = deflator * (amounts - keeping[-1](fit.features, shocks))
    return Rule(sample.grid, staying[::-1], keeping[::-1])
