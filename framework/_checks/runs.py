"""One run of a payoff on made-up paths, and where two runs differ."""

from typing import Any, NamedTuple

import numpy as np

from framework._core.arrays import SAME_DATE, Array
from framework._payoff.basis import Basis
from framework._payoff.contract import PATHS_LAST, Contract, rows_of
from framework._payoff.dry_run import DryRun, require_paths
from framework._payoff.scenario import PathSource, Scenario

# NumPy raises plain errors, so its words are all there is to go by. They add a hint, and decide nothing.
_HINTS = {
    "truth value of an array": "For an `if`, `max` or `min` on a random value, use np.where, np.maximum or np.minimum",
    "broadcast": PATHS_LAST,
    "mismatch in its core dimension": PATHS_LAST,
    "converted to Python scalars": "A scenario gives arrays, with an entry for each path: use NumPy, not float or math",
    "setting an array element": "A scenario gives arrays, with an entry for each path: collect them with np.stack",
}


class Due(NamedTuple):
    """A label and a date."""

    label: str
    time: float


class Paid(NamedTuple):
    """The payments of one run: a row of amounts for each label and date."""

    dues: list[Due]
    amounts: Array

    @property
    def times(self) -> Array:
        return np.array([due.time for due in self.dues])

    def on(self, paths: Any) -> "Paid":
        """Return the payments on some of the paths."""
        return self._replace(amounts=self.amounts[:, paths])

    def times_a(self, factor: float) -> "Paid":
        """Return a multiple of the payments."""
        return self._replace(amounts=factor * self.amounts)

    def half_way_to(self, other: "Paid") -> "Paid":
        """Return the mean of two runs."""
        dues, own, others = self._beside(other)
        return Paid(dues, (own + others) / 2)

    def differences(self, other: "Paid", until: Array | float = np.inf) -> list[Due]:
        """Return the payments that differ by more than rounding, on any path up to its date in `until`."""
        dues, own, others = self._beside(other)
        rows = np.flatnonzero((own != others).any(axis=1))  # Most are the very same.
        if not rows.size:
            return []
        sizes = np.abs(own)
        largest = np.max(sizes, axis=0, where=np.isfinite(sizes), initial=1)
        own, others, times = own[rows], others[rows], np.array([dues[row].time for row in rows])
        with np.errstate(invalid="ignore"):
            differs = (np.abs(own - others) > 1e-9 * largest + 1e-7 * sizes[rows]) | (np.isnan(own) != np.isnan(others))
        return [dues[row] for row in rows[(differs & (times[:, None] <= until + SAME_DATE)).any(axis=1)]]

    def _beside(self, other: "Paid") -> tuple[list[Due], Array, Array]:
        """Line two runs up. A loop may end once nothing is left to pay, so a payment that is missing is one of 0."""
        if self.dues == other.dues:
            return self.dues, self.amounts, other.amounts
        rows = {due: row for row, due in enumerate(dict.fromkeys([*self.dues, *other.dues]))}
        both = np.zeros((2, len(rows), self.amounts.shape[1]))
        for amounts, run in zip(both, (self, other), strict=True):
            amounts[[rows[due] for due in run.dues]] = run.amounts
        return list(rows), both[0], both[1]


def paid_on(contract: Contract, basis: Basis, source: PathSource, paths: int) -> Paid:
    """Run a payoff. An error that NumPy raises gains a hint, if we know one."""
    row_of: dict[Due, int] = {}
    rows: list[int] = []
    blocks = []
    try:
        with np.errstate(all="ignore"):
            for dates, amounts, flow in rows_of(contract, Scenario(basis, source)):
                require_paths(contract, flow, amounts, paths)
                rows += [row_of.setdefault(Due(flow.label, round(time, 10)), len(row_of)) for time in dates.tolist()]
                blocks.append(np.empty((len(dates), paths)))
                blocks[-1][...] = amounts
                if isinstance(source, DryRun):
                    source.note_price("deflator", dates, dates)
            amounts = np.concatenate(blocks) if blocks else np.zeros((0, paths))
            if len(row_of) < len(rows):
                amounts, each = np.zeros((len(row_of), paths)), amounts
                np.add.at(amounts, rows, each)
    except (TypeError, ValueError) as error:
        for symptom, hint in _HINTS.items():
            if symptom in str(error):
                name, words = type(contract).__name__, str(error).strip().partition(". ")[0]
                raise ValueError(f"{name}: {words}. {hint}") from error
        raise
    return Paid(list(row_of), amounts)
