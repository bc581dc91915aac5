"""Valuing a pool on a block of paths: whole, or as its members' shares in one run."""

import math
from collections.abc import Iterator, Sequence

import attrs
import numpy as np

from framework._compiler.bodies import WIDTH
from framework._core.arrays import Array
from framework._engine.pools.pool import Pool
from framework._engine.pools.stepping import PoolStepping
from framework._engine.valuers import Case, Piece
from framework._engine.wrapping import unwrapped
from framework._payoff.decrements import lapses_changed
from framework._payoff.period import outgo_in
from framework._payoff.scenario import Scenario
from framework._recording.tangents import Quotient
from framework._sampling.paths import Paths

_A_MEMBERS_PERIOD_A_PATH = 2.0  # Nanoseconds, roughly.
_MOST_CELLS_OF_STATE = 2**24


@attrs.frozen(kw_only=True, eq=False)
class PoolCase(Case):
    """A pool, or if there are `shares` the members at those places in it. Its own payments have the last place."""

    pool: Pool
    shares: Array | None = None

    @property
    def contracts(self) -> int:
        """A pool counts as one, so that it has the same paths whole and taken apart."""
        return 1

    @property
    def cost(self) -> float:
        return super().cost + _A_MEMBERS_PERIOD_A_PATH * len(self.pool.members) * len(self.dry_run.dates)

    @property
    def paths_wanted(self) -> int:
        """Each block of paths records the members again, so it should be as large as memory allows."""
        return _MOST_CELLS_OF_STATE // len(self.pool.members)

    def _on(self, paths: Paths, quotients: Sequence[Quotient]) -> Iterator[Piece]:
        if self.shares is None:
            yield from super()._on(paths, quotients)
            return
        everyone, own = slice(0, len(self.places)), np.array([len(self.pool.members)])
        ledger = _LedgerByReplicate(paths, self)
        _, wrapping = unwrapped(self.contract)
        try:
            with lapses_changed(*wrapping.lapses), np.errstate(all="ignore"):
                for period in PoolStepping(self.pool, ledger.scenario, ledger=ledger):
                    for label, _, date, amount in outgo_in(period):
                        ledger.add(label, own, amount * ledger.worths(date))
        except ValueError as error:
            yield Piece(everyone, {}, {int(self.places[0]): error})
        else:
            yield Piece(everyone, ledger.by_replicate(self.shares), {}, are_summed=True)


class _LedgerByReplicate:
    """Each member's deflated payments, added over the paths of each replicate.

    The paths are put in another order, in which neighbours are of different replicates. A strip of them can then be
    added to a strip of columns as it is.
    """

    def __init__(self, paths: Paths, case: PoolCase) -> None:
        self._replicates, points = paths.weights.shape
        order = np.arange(paths.count).reshape(self._replicates, points).T.ravel()
        self._weights = paths.weights.ravel()[order]
        self.scenario: Scenario = paths.in_order(order).scenario(case.basis)
        self.columns = min(math.lcm(self._replicates, WIDTH), paths.count + -paths.count % WIDTH)
        self._rows = len(case.pool.members) + 1
        self._by_label: dict[str, Array] = {}

    def worths(self, date: float) -> Array:
        return np.asarray(self.scenario.deflator(date) * self._weights)

    def add(self, label: str, places: Array, worth: Array) -> None:
        if worth.ndim == 1:
            worth = np.bincount(np.arange(len(worth)) % self.columns, worth, self.columns)
        if label not in self._by_label:
            self._by_label[label] = np.zeros((self._rows, self.columns))
        self._by_label[label][places] += worth

    def by_replicate(self, places: Array) -> dict[str, Array]:
        """Return each label's sums for some members, as (members, replicates)."""
        spare = -self.columns % self._replicates
        return {
            label: np.pad(rows[places], [(0, 0), (0, spare)]).reshape(len(places), -1, self._replicates).sum(axis=1)
            for label, rows in self._by_label.items()
        }
