"""Valuing a pool on a block of paths: whole, or as its members' shares in one run."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import attrs
import numpy as np

from framework._compiler.bodies import WIDTH
from framework._core.arrays import Array
from framework._engine.pools.pool import Pool, Share
from framework._engine.pools.sample import is_compiled
from framework._engine.pools.stepping import PoolStepping
from framework._engine.valuers import Case, Piece
from framework._payoff.contract import Contract
from framework._payoff.periodic import WithLapses
from framework._payoff.scenario import Scenario
from framework._payoff.stepping import lapses_changed
from framework._payoff.tally import Tallied
from framework._recording.tangents import Quotient
from framework._sampling.paths import Paths

_A_MEMBERS_PERIOD_A_PATH = 2.0  # Nanoseconds, roughly.
_MOST_CELLS_OF_STATE = 2**24


def pool_in(contract: Any) -> Pool | None:
    """Return the pool that a contract is, or is a share of, whatever a job has put around it."""
    while type(contract) in (Tallied, WithLapses):
        contract = contract.contract
    pool = contract.pool if type(contract) is Share else contract
    return pool if isinstance(pool, Pool) else None


def pools_among(contracts: Sequence[Contract]) -> Array:
    """Mark the contracts that have a `pool_in` them."""
    if not any(issubclass(kind, Pool | Share | Tallied | WithLapses) for kind in set(map(type, contracts))):
        return np.zeros(len(contracts), dtype=bool)
    return np.array([pool_in(each) is not None for each in contracts])


def unwrapped(contract: Any) -> tuple[Contract, tuple[Any, ...]]:
    """Return a contract without any changes to its lapses, and those."""
    changes: tuple[Any, ...] = ()
    while type(contract) is WithLapses:
        contract, changes = contract.contract, (contract.change, *changes)
    return contract, changes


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

    @property
    def how(self) -> str:
        return "compiled" if is_compiled(self.pool.members) else super().how

    def _on(self, paths: Paths, quotients: Sequence[Quotient]) -> Iterator[Piece]:
        if self.shares is None:
            yield from super()._on(paths, quotients)
            return
        everyone, own = slice(0, len(self.places)), np.array([len(self.pool.members)])
        ledger = _Ledger(paths, self)
        try:
            with lapses_changed(*unwrapped(self.contract)[1]), np.errstate(all="ignore"):
                for period in PoolStepping(self.pool, ledger.scenario, ledger=ledger):
                    for label, amount, share, in_advance, _ in period._payments:
                        ledger.add(
                            label, own, amount * share * ledger.worths(period.start if in_advance else period.end)
                        )
        except ValueError as error:
            yield Piece(everyone, {}, {int(self.places[0]): error})
        else:
            yield Piece(everyone, ledger.by_replicate(self.shares), {}, are_summed=True)


class _Ledger:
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
