"""What is known on a date, that a later value may depend on."""

import contextlib
from collections.abc import Sequence

import attrs
import numpy as np

from framework._core.arrays import Array
from framework._core.errors import Unsupported
from framework._market.market import BONDS
from framework._payoff.choice import Choice
from framework._payoff.scenario import Scenario
from framework._recording.state import CarriedState, carried_state
from framework._regression.features import follows_from
from framework._regression.regression import Shocks
from framework._sampling.draws import Grid
from framework._sampling.paths import Sample
from framework._sampling.stretch import Stretch, can_branch

_TENORS = (1, 10, 30)
_MOST_OFFERS_RECORDED = 128  # Each may be worked out from the whole path before it, which is slow to record.
_MOST_CARRIED = 2**13  # Values, over all dates.
_DATES_TRIED = 16


def market_state(scenario: Scenario, names: Sequence[str], dates: Array) -> list[Array]:
    """Return series over the dates: the prices of some names, any variance of a fund, and a few interest rates."""
    series = [scenario._price(name, dates) for name in names if name not in (*BONDS, "deflator")]
    for fund in (name for name in names if name.startswith("fund")):
        with contextlib.suppress(Exception):  # A user's market may refuse a name that is new to it in any way.
            series.append(scenario._price(fund.replace("fund", "variance", 1), dates))
    for curve in BONDS if {"real_bond", "price_index"} & set(names) else ["bond"]:
        for tenor in _TENORS:
            with contextlib.suppress(Unsupported, ValueError):  # A scenario file may stop short of a tenor.
                series.append(np.log(scenario._bond(curve, dates, dates + tenor)) / -tenor)
    return series


@attrs.frozen(eq=False)
class Knowledge:
    """What a holder looks at. It is settled on the training paths, and is then the same on the wider grid of a book.

    Attributes:
        grid: That of the training paths.
        names: The prices that the contract reads.
        branches: Whether the draws of each period are standard normals that no one knew as it began.
        carried: Finds the state that the payoff carries, if that adds to the offers, the prices and what it tracks.
    """

    grid: Grid
    names: Sequence[str]
    branches: bool
    carried: CarriedState | None = None


def knowledge_for(choice: Choice, sample: Sample) -> Knowledge:
    """Return what the holder of a choice must look at."""
    dates, basis = choice.dates, choice.scenario._basis
    branches = can_branch(basis.market, sample.grid, sample.names, dates[[0, len(dates) // 2, -1]])
    plain = Knowledge(sample.grid, sample.names, branches)
    with_offers, without_offers = choice.carriers
    carriers = [without_offers] if len(dates) > _MOST_OFFERS_RECORDED else [with_offers, without_offers]
    for carrier in carriers:
        carried = carried_state(carrier, basis, dates)
        if carried and sum(map(len, carried.nodes)) <= _MOST_CARRIED:
            periods, states = ChoicePeriods(plain, choice, sample), carried(choice.scenario)
            tried = np.unique(np.linspace(0, len(dates) - 1, _DATES_TRIED).astype(int))
            if not all(follows_from(periods.known(date + 1), states[date]) for date in tried):
                return attrs.evolve(plain, carried=carried)
            break
    return plain


class ChoicePeriods:
    """A choice on some paths, period by period. Period 0 starts today, and period k on the k-th date of choice.

    Attributes:
        count: The number of periods.
        paths: The number of paths.
        deflators: The deflator as each period starts.
    """

    def __init__(self, knowledge: Knowledge, choice: Choice, sample: Sample) -> None:
        self._knowledge, self.choice, self._sample = knowledge, choice, sample
        self.count, self.paths = len(choice.dates) + 1, choice.offers.shape[1]
        self.deflators = np.vstack([np.ones(self.paths), choice.deflators])
        self._edges = np.concatenate([[0.0], choice.dates, [choice.end]])
        self._series = [choice.offers, *choice.tracked, *market_state(choice.scenario, knowledge.names, choice.dates)]
        self._carried = knowledge.carried(choice.scenario) if knowledge.carried else None

    def stretch(self, period: int) -> Stretch:
        """Return the draws of a period."""
        return Stretch.between(self._sample.grid, self._edges[period], self._edges[period + 1])

    def shocks(self, period: int, paths: Array | slice = slice(None)) -> Shocks:
        """Return the moves of the drivers over a period, on some paths."""
        if not self._knowledge.branches:
            return Shocks(np.zeros((0, self.paths))[:, paths])
        return Shocks(self.stretch(period).shocks(self._sample.normals)[:, paths])

    def known(self, period: int) -> Array:
        """Return rows of what is known as a period starts, with the offer first."""
        if not period:
            return np.zeros((1, self.paths))
        grid = self._knowledge.grid
        years = Stretch.between(grid, 0, self._edges[period]).years
        mortality_trend = self._sample.normals[1][years, : grid.mortality_drivers].sum(axis=0)
        rows = np.empty((len(self._series), self.paths))
        for row, series in zip(rows, self._series, strict=True):
            row[:] = series[period - 1]
        # A payoff may carry an infinity, say as the start of a running minimum.
        carried = np.nan_to_num(self._carried[period - 1], posinf=0, neginf=0) if self._carried else rows[:0]
        return np.vstack([rows, mortality_trend, carried])
