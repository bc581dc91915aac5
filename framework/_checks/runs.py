"""One run of a payoff on made-up paths, and where two runs differ."""

from typing import Any, NamedTuple

import numpy as np

from framework._core.arrays import SAME_DATE, Array
from framework._payoff.basis import Basis
from framework._payoff.contract import PATHS_LAST, Contract, rows_of
from framework._payoff.probe import Probe, require_paths
from framework._payoff.scenario import Scenario, Source

# NumPy raises plain errors, so its words are all there is to go by. They add a hint, and decide nothing.
_HINTS = {
    "truth value of an array": "For an `if`, `max` or `min` on a random value, use np.where, np.maximum or np.minimum",
    "broadcast": PATHS_LAST,
    "mismatch in its core dimension": PATHS_LAST,
    "converted to Python scalars": "A scenario gives arrays, with an entry for each path: use NumPy, not float or math",
    "setting an array element": "A scenario gives arrays, with an entry for each path: collect them with np.stack",
}


class Paid(NamedTuple):
    """The payments of one run: a label, a date and a row of amounts for each."""

    labels: list[str]
    times: Array
    amounts: Array

    def on(self, paths: Any) -> "Paid":
        """Return the payments on some of the paths."""
        return self._replace(amounts=self.amounts[:, paths])

    def half_way_to(self, other: "Paid") -> "Paid":
        """Return the mean of two runs."""
        return self._replace(amounts=(self.amounts + other.amounts) / 2)

    def differences(self, other: "Paid", among: Array | bool = True) -> Array:
        """Return the rows that differ by more than rounding, on any of the paths that `among` marks."""
        if self.labels != other.labels:
            pairs = enumerate(zip(self.labels, other.labels, strict=False))
            return np.array([next((row for row, (label, same) in pairs if label != same), len(self.labels) - 1)])
        sizes = np.abs(self.amounts)
        rounding = 1e-9 * np.max(sizes, axis=0, where=np.isfinite(sizes), initial=1) + 1e-7 * sizes
        with np.errstate(invalid="ignore"):
            differs = (np.abs(self.amounts - other.amounts) > rounding) | (np.isnan(sizes) != np.isnan(other.amounts))
        return np.flatnonzero((differs & among).any(axis=1) | (np.abs(self.times - other.times) > SAME_DATE))


def paid_on(contract: Contract, basis: Basis, source: Source, paths: int) -> Paid:
    """Run a payoff. An error that NumPy raises gains a hint, if we know one."""
    labels: list[str] = []
    times, rows = [np.zeros(0)], [np.zeros((0, paths))]
    try:
        with np.errstate(all="ignore"):
            for dates, amounts, flow in rows_of(contract, Scenario(basis, source)):
                require_paths(contract, flow, amounts, paths)
                labels += [flow.label] * len(dates)
                times.append(dates)
                rows.append(np.array(np.broadcast_to(amounts, (len(dates), paths)), dtype=float))
                if isinstance(source, Probe):
                    source.note_price("deflator", dates, dates)
    except (TypeError, ValueError) as error:
        for symptom, hint in _HINTS.items():
            if symptom in str(error):
                name, words = type(contract).__name__, str(error).strip().partition(". ")[0]
                raise ValueError(f"{name}: {words}. {hint}") from error
        raise
    return Paid(labels, np.concatenate(times), np.vstack(rows))
