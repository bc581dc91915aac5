"""When to stop, by least squares, after Longstaff and Schwartz (2001).

From the last date back, the value of staying is regressed on what is known. The surprises of those fits add up to a
martingale, which takes most of the noise out of the fits of earlier dates, and then out of the price.
"""

from collections.abc import Sequence

import attrs
import numpy as np

from framework._machine.tasks import stop_if_cancelled
from framework._payoff.choice import Choice, Outcome
from framework._regression.knowledge import ChoicePeriods, Knowledge, knowledge_for
from framework._regression.regression import Expectation, Surprise, fit_expectation
from framework._sampling.paths import Sample


@attrs.frozen(eq=False)
class Rule:
    """When to stop.

    Attributes:
        knowledge: What the holder looks at.
        staying: For each period, the value of staying for it, in money of its start.
        keeping: For each period, the surprise in the value of never stopping, if a choice is net of that value.
        controls: Whether to offer the martingale as a control variate.
    """

    knowledge: Knowledge
    staying: Sequence[Expectation]
    keeping: Sequence[Surprise]
    controls: bool = False

    def __call__(self, choice: Choice, sample: Sample) -> Outcome:
        return self.follow(ChoicePeriods(self.knowledge, choice, sample))

    def follow(self, periods: ChoicePeriods) -> Outcome:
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
                shocks = periods.shocks(period, live)
                surprise = staying.surprise(features, shocks) * stays
                if net:
                    surprise -= self.keeping[period](features, shocks)
                control[live] -= periods.deflators[period, live] * surprise
            if not net:
                live = live[stays]
        return Outcome(stop, control if self.controls else None)


def fit_rule(choice: Choice, sample: Sample) -> Rule:
    """Fit a rule, from the last period back."""
    knowledge = knowledge_for(choice, sample)
    periods = ChoicePeriods(knowledge, choice, sample)
    staying, keeping = [], []
    ahead, ahead_if_kept = np.zeros((2, periods.paths))  # Deflated later payments, less their surprises.
    for period in reversed(range(periods.count)):
        stop_if_cancelled()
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
    return Rule(knowledge, staying[::-1], keeping[::-1])
