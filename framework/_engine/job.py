"""Many contracts to value at once."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from concurrent.futures import Executor

import attrs
import numpy as np

from framework._core.arrays import Array
from framework._core.identity import distinct
from framework._engine.columns import with_columns
from framework._engine.memory import Memory
from framework._engine.sheet import Sheet
from framework._engine.slopes import Move as Move
from framework._payoff.basis import Basis, assumptions_of
from framework._payoff.contract import Contract


def _one_of_each(job: "Job") -> Array:
    return np.ones(len(job.contracts))


@attrs.frozen(eq=False)
class Job:
    """Contracts to value.

    Attributes:
        contracts: Any contracts.
        bases: The basis of each. All have one market.
        executor: Where to work, if not here.
        advance: Is told how many more contracts are done.
        counts: How many there are of each contract.
        columns: The kept columns of each, if any has some.
        memory: The payoffs that have been recorded.
        by_policy: Whether slopes are wanted for each contract, and not for their total.
    """

    contracts: Sequence[Contract]
    bases: Sequence[Basis]
    executor: Executor | None = None
    advance: Callable[[float], None] = lambda done: None
    counts: Array = attrs.field(default=attrs.Factory(_one_of_each, takes_self=True), kw_only=True)
    columns: Sequence[Mapping[str, Hashable]] = attrs.field(default=(), kw_only=True)
    memory: Memory = attrs.field(factory=Memory, kw_only=True)
    by_policy: bool = attrs.field(default=False, kw_only=True)

    def only(self, places: Sequence[int]) -> "Job":
        """Return the job for some of the contracts."""
        return attrs.evolve(
            self,
            contracts=[self.contracts[place] for place in places],
            bases=[self.bases[place] for place in places],
            counts=self.counts[list(places)],
            columns=[self.columns[place] for place in places] if self.columns else (),
        )

    def with_bases(self, change: Callable[[Basis], Basis]) -> "Job":
        """Return the job with each basis changed. Policies that shared a basis still do."""
        olds = distinct(self.bases)
        changed = {id(old): change(old) for old in olds}
        bases: Sequence[Basis] = [changed[id(basis)] for basis in self.bases]
        if self.columns and any(assumptions_of(changed[id(old)]) is not assumptions_of(old) for old in olds):
            bases = with_columns(bases, self.contracts, self.columns)
        return attrs.evolve(self, bases=bases)

    def blank_sheet(self) -> Sheet:
        """Return a sheet for the results."""
        return Sheet(len(self.contracts), self.counts)
