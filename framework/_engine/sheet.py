"""The results for many contracts at once."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from framework._core.arrays import Array
from framework._engine.slopes import Move as Move
from framework._results.valuation import Estimate, Valuation, standard_error

Places: TypeAlias = Array | Sequence[int] | slice
"""Some of the contracts, by their positions."""
ALL = slice(None)


class Sheet:
    """The results for a list of contracts. Each entry is for one contract; only totals allow for counts.

    Attributes:
        counts: How many there are of each contract.
        values: The value of each.
        lower: Its lower bound, or NaN.
        upper: Its upper bound, or NaN.
        standard_errors: Its sampling error, or NaN.
        parts: By label, that part of the value of each.
        replicates: As (contracts, replicates), the value on each replicate, for the contracts that are `paired`.
        paired: Whether a contract has replicates. Sums over such contracts get errors that allow for shared paths.
        paths: The most paths that were simulated for any contract.
        methods: How the values were found, in words.
        ran: The phrases of those that say how the payoffs ran.
        failures: The error of each contract that has no value, by its place.
    """

    ran: tuple[str, ...] = ()  # An older pickle has none of its own.

    def __init__(self, size: int, counts: Array | None = None) -> None:
        self.counts = np.ones(size) if counts is None else counts
        self.values = np.full(size, np.nan)
        self.lower = np.full(size, np.nan)
        self.upper = np.full(size, np.nan)
        self.standard_errors = np.full(size, np.nan)
        self.parts: dict[str, Array] = {}
        self.replicates = np.zeros((size, 0))
        self.paired = np.zeros(size, dtype=bool)
        self.paths = 0
        self.methods: list[str] = []
        self.failures: dict[int, Exception] = {}

    def enter(self, place: int, valuation: Valuation) -> None:
        """Enter the result for one contract."""
        self.values[place] = valuation.value
        self.lower[place] = valuation.lower
        self.upper[place] = valuation.upper
        self.standard_errors[place] = valuation.standard_error
        self._enter_parts([place], valuation.parts, [valuation.method])
        if isinstance(valuation, Estimate):
            self._enter_replicates([place], valuation.replicates[None], valuation.paths, valuation.ran)

    def enter_exact(self, places: Places, parts: Mapping[str, Array], method: str) -> None:
        """Enter exact values, given by label."""
        self.values[places] = self.lower[places] = self.upper[places] = sum(parts.values())
        self._enter_parts(places, parts, [method])

    def enter_simulated(
        self, places: Places, replicates: Array, parts: Mapping[str, Array], method: str, paths: int, ran: str
    ) -> None:
        """Enter each contract's mean on each replicate, as (contracts, replicates), and its value by label."""
        self.values[places] = replicates.mean(axis=1)
        self.standard_errors[places] = standard_error(replicates)
        self._enter_parts(places, parts, [method])
        self._enter_replicates(places, replicates, paths, (ran,))

    def enter_certain(self, places: Places, parts: Mapping[str, Array], method: str) -> None:
        """Enter values, given by label, that a simulation has found with no sampling error."""
        self.values[places] = sum(parts.values())
        self.standard_errors[places] = 0
        self._enter_parts(places, parts, [method])

    def absorb(self, places: Array, other: "Sheet") -> None:
        """Take in the results for some of the contracts."""
        self.values[places] = other.values
        self.lower[places] = other.lower
        self.upper[places] = other.upper
        self.standard_errors[places] = other.standard_errors
        self._enter_parts(places, other.parts, other.methods)
        if other.paired.any():
            self._enter_replicates(places[other.paired], other.replicates[other.paired], other.paths, other.ran)
        self.failures |= {int(places[place]): error for place, error in other.failures.items()}

    def _enter_parts(self, places: Places, parts: Mapping[str, Array | float], methods: Sequence[str]) -> None:
        for label, amounts in parts.items():
            if label not in self.parts:
                self.parts[label] = np.zeros(len(self.values))
            self.parts[label][places] = amounts
        self.methods += [method for method in methods if method not in self.methods]

    def _enter_replicates(self, places: Places, replicates: Array, paths: int, ran: Sequence[str]) -> None:
        if not self.paired.any():
            self.replicates = np.zeros((len(self.values), replicates.shape[1]))
        if replicates.shape[1] == self.replicates.shape[1]:  # Another number of replicates cannot be paired.
            self.replicates[places] = replicates
            self.paired[places] = True
        self.paths = max(self.paths, paths)
        self.ran = tuple(dict.fromkeys([*self.ran, *ran]))

    def total(self, places: Places = ALL) -> Valuation:
        """Return the value of some contracts, each times its count. Those that failed are left out.

        Errors that cannot be paired are added, which is the most that they can come to.
        """
        chosen = np.arange(len(self.values))[places] if isinstance(places, slice) else np.asarray(places, dtype=int)
        chosen = chosen[~np.isnan(self.values[chosen])]

        def summed(column: Array, rows: Array = chosen) -> Array:
            return np.asarray((column[rows].T * self.counts[rows]).sum(axis=-1))

        value, method = float(summed(self.values)), "; ".join(self.methods)
        parts = {label: float(summed(amounts)) for label, amounts in self.parts.items()}
        simulated = chosen[~np.isnan(self.standard_errors[chosen])]
        if not len(simulated):
            lower, upper = float(summed(self.lower)), float(summed(self.upper))
            if np.isnan(lower + upper):
                return Valuation(value=value, method=method, parts=parts)
            return Valuation(value=value, lower=lower, upper=upper, method=method, parts=parts)
        simulated = simulated[self.paired[simulated] | (self.standard_errors[simulated] > 0)]
        if not (len(simulated) and self.paired[simulated].all()):
            error = float(summed(self.standard_errors, simulated))
            return Valuation(value=value, standard_error=error, method=method, parts=parts)
        replicates = summed(self.replicates, simulated) + (value - summed(self.values, simulated))
        error = float(standard_error(replicates))
        return Estimate(
            value=value,
            standard_error=error,
            method=method,
            parts=parts,
            replicates=replicates,
            paths=self.paths,
            ran=self.ran,
        )


def weighted_sheets(terms: Sequence[tuple[Array | float, Sheet]]) -> Sheet:
    """Return for each contract what `combine` makes of its results in some sheets. A weight may differ by contract."""
    size = len(terms[0][1].values)
    total = Sheet(size, terms[0][1].counts)
    total.values[:] = total.lower[:] = total.upper[:] = 0
    replicates = max(sheet.replicates.shape[1] for _, sheet in terms)
    noise, added_errors = np.zeros((size, replicates)), np.zeros(size)
    is_simulated, is_unpaired = np.zeros((2, size), dtype=bool)
    for weight, sheet in terms:
        total.values += weight * sheet.values
        total.lower += np.minimum(weight * sheet.lower, weight * sheet.upper)
        total.upper += np.maximum(weight * sheet.lower, weight * sheet.upper)
        added_errors += np.abs(weight) * np.nan_to_num(sheet.standard_errors)
        is_simulated |= ~np.isnan(sheet.standard_errors)
        paired = sheet.paired & (sheet.replicates.shape[1] == replicates)
        is_unpaired |= ~paired & (sheet.standard_errors > 0)
        total.paired |= paired
        if paired.any():
            noise += (weight * paired)[:, None] * (sheet.replicates - sheet.values[:, None])
    total.paired &= ~is_unpaired
    total.standard_errors[is_simulated] = added_errors[is_simulated]
    if total.paired.any():
        total.replicates = total.values[:, None] + noise
        total.standard_errors[total.paired] = standard_error(total.replicates[total.paired])
    return total


class Slopes(NamedTuple):
    """Derivatives that were found in one pass.

    Attributes:
        sheet: The value of every contract.
        by_move: For each move, the derivative of the total of the contracts that are not `left`. It is None for a
            move that takes differences for all of them. If the job is `by_policy`, it is a sheet with that of each.
        left: The places of the contracts whose derivatives must be found by revaluing them.
    """

    sheet: Sheet
    by_move: list[Valuation | Sheet | None]
    left: list[int]
