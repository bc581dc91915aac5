"""Adding a contract's payments up in other ways than by label: by year, by date, or on either side of a horizon."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import attrs
import numpy as np

from framework._core.arrays import Array
from framework._payoff.contract import Cashflow, Contract, rows_of
from framework._payoff.scenario import Scenario


class Tally(ABC):
    """Sorts payments into groups by their dates, and may restate them. A pricer's `parts` are then by heading."""

    @abstractmethod
    def groups(self, times: Array, in_advance: bool) -> Array:
        """Return the group of each date, as a whole number that never falls as the date rises."""

    @abstractmethod
    def heading(self, group: int, label: str) -> str:
        """Return the name under which a group's payments are added."""

    def restates(self, label: str) -> bool:
        """Say whether the payments under a label are among those that it restates."""
        return True

    def restated(self, scenario: Scenario, group: int, times: Array, amounts: Array) -> tuple[Array, Array]:
        """Return the dates and amounts to value in place of some of a group's."""
        return times, amounts


@attrs.frozen
class Tallied(Contract):
    """A contract whose payments are labelled and restated by a tally."""

    contract: Contract
    tally: Tally

    def cashflows(self, scenario: Scenario) -> Iterator[Cashflow]:
        for times, amounts, flow in rows_of(self.contract, scenario):
            groups = self.tally.groups(times, flow.in_advance)
            for group in np.unique(groups).tolist():
                rows = np.flatnonzero(groups == group)
                paid = times[rows], amounts[rows]
                if self.tally.restates(flow.label):
                    paid = self.tally.restated(scenario, group, *paid)
                yield Cashflow(*paid, self.tally.heading(group, flow.label))
