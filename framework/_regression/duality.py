"""By how much a fitted exercise rule may fall short of the best one.

For any martingale M that starts at 0, the best rule is worth no more than the mean of

    max over dates of (what stopping then has paid in all, less M then),

and as much as that if M is the martingale part of the true value. Here each step of M is the fitted value at the end
of a period, less its mean over branches that draw that period afresh. The noise in those means only adds to the
result. The shortfall is that maximum, less the same amount on the date that the rule picks, so it is never negative.
"""

import math

import attrs
import numpy as np

from framework._core.arrays import Array
from framework._machine.tasks import stop_if_cancelled
from framework._payoff.basis import Basis
from framework._payoff.choice import Choice, Outcome
from framework._payoff.contract import Contract
from framework._regression.exercise import Rule
from framework._regression.knowledge import ChoicePeriods
from framework._sampling.draws import draw
from framework._sampling.paths import Paths, Sample

# Each branch runs the whole contract. With more dates than this, M is the sum of the fitted surprises, at no such cost.
_MOST_BRANCHED_DATES = 64
_FEWEST_BRANCHES, _MOST_BRANCHES = 32, 128
_FEWEST_PATHS = 128
_FIRST_REPLICATE = 2**32  # Past those of prices and of training.


@attrs.frozen(eq=False)
class Shortfall:
    """Estimates the shortfall of a rule, a replicate at a time.

    Attributes:
        paths: Those of each replicate.
        branches: Those of each path in each period, or 0.
    """

    contract: Contract
    basis: Basis
    rule: Rule
    seed: int
    paths: int
    branches: int

    def __call__(self, replicate: int) -> float:
        grid = self.rule.knowledge.grid
        block = min(self.paths, max(4 * grid.block // max(self.branches, 1), 1))
        first_key = _FIRST_REPLICATE * (1 + replicate)  # A block takes a key for itself, and one for each period.
        keys = [first_key + index * len(self.rule.staying) for index in range(math.ceil(self.paths / block))]
        return float(np.mean([self._by_path(draw(grid, self.seed, key, block, sobol=True), key) for key in keys]))

    def _periods(self, normals: list[Array]) -> ChoicePeriods:
        """Return the choice as it arises on some paths."""
        seen = []

        def witness(choice: Choice, sample: Sample) -> Outcome:
            seen.append(ChoicePeriods(self.rule.knowledge, choice, sample))
            return Outcome(np.zeros(seen[0].paths))

        scenario = Paths(self.basis.market, self.rule.knowledge.grid, normals).scenario(self.basis, [witness])
        list(self.contract.cashflows(scenario))
        return seen[0]

    def _end_value(self, periods: ChoicePeriods, period: int) -> Array:
        """Return the deflated payments of a period, and the fitted value at its end."""
        if period + 1 == periods.count:
            return np.asarray(periods.choice.payments[period])
        known, staying = periods.known(period + 1), self.rule.staying[period + 1]
        best = np.maximum(known[0], staying.coefficients @ staying.features(known))
        return np.asarray(periods.choice.payments[period] + periods.deflators[period + 1] * best)

    def _step(self, periods: ChoicePeriods, normals: list[Array], period: int, key: int) -> Array:
        """Return the martingale's step over a period."""
        staying = self.rule.staying[period]
        features, deflator = staying.features(periods.known(period)), periods.deflators[period]
        if not self.branches:
            return np.asarray(deflator * staying.surprise(features, periods.shocks(period)))
        stop_if_cancelled()
        branched = self._periods(periods.stretch(period).branched(normals, self.branches, self.seed, key))
        surprises = staying.surprise(np.repeat(features, self.branches, axis=1), branched.shocks(period))
        quiet = self._end_value(branched, period) - branched.deflators[period] * surprises
        return np.asarray(self._end_value(periods, period) - quiet.reshape(-1, self.branches).mean(axis=1))

    def _by_path(self, normals: list[Array], key: int) -> Array:
        periods = self._periods(normals)
        # The first period's step is the same whenever the holder stops, and so it cancels.
        steps = [self._step(periods, normals, period, key + period) for period in range(1, periods.count)]
        martingale = np.cumsum([np.zeros(periods.paths), *steps], axis=0)
        hedged = _paid_by_stop(periods.choice) - martingale
        stop = self.rule.follow(periods).stop
        return np.asarray(hedged.max(axis=0) - hedged[stop, np.arange(periods.paths)])


def effort(rule: Rule, paths: int, replicates: int) -> tuple[int, int]:
    """Return the paths of a replicate and their branches, such that each date costs about as much as some paths."""
    if len(rule.staying) > _MOST_BRANCHED_DATES + 1:
        return max(paths // replicates, 1), 0
    branches = _MOST_BRANCHES if paths >= _MOST_BRANCHES * _FEWEST_PATHS else _FEWEST_BRANCHES
    return max(max(paths // branches, _FEWEST_PATHS) // replicates, 1), branches


def _paid_by_stop(choice: Choice) -> Array:
    """Return all deflated payments if the holder stops on each date and, last, if the holder never does."""
    paid = np.cumsum(choice.payments, axis=0)
    paid[:-1] += choice.offers * choice.deflators
    return np.asarray(paid)
