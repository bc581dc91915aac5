"""The value of a book of policies: by policy, by group and in total."""

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

import attrs
import numpy as np

from framework._core.arrays import Array
from framework._core.identity import distinct
from framework._engine.grouping import kept_columns, places_by
from framework._engine.policy import MOST_LISTED, Policy, job_for
from framework._engine.pools.pool import Pool, by_member
from framework._engine.sheet import Sheet
from framework._machine.progress import Progress
from framework._payoff.basis import Basis
from framework._payoff.contract import Contract
from framework._pricers.pricer import Pricer, valued
from framework._results.display import Tabular, side_by_side
from framework._results.tables import ValuationTable, columns_of, matched
from framework._results.valuation import Valuation

__all__ = ["MOST_LISTED", "BookValuation", "Policy", "job_for", "value_book"]


@attrs.frozen(kw_only=True, eq=False)
class BookValuation(Tabular):
    """Values by policy, in the order given, and their total.

    Attributes:
        ids: Each policy's id, or else its position from 0.
        values: Each policy's value, times its count.
        total: The whole book's. Its error allows for the scenarios that policies share. If some policies are
            simulated it has a standard error and no bounds.
    """

    ids: Sequence[str | int] = attrs.field(repr=False)
    values: Array
    total: Valuation
    _sheet: Sheet = attrs.field(repr=False)
    _kept: Mapping[str, Sequence[Hashable]] = attrs.field(repr=False)
    _class_names: Sequence[str] = attrs.field(repr=False)
    _bases: Sequence[Basis] = attrs.field(repr=False)

    @staticmethod
    def _upgraded(state: dict[str, Any]) -> dict[str, Any]:
        """Read a pickle that has each policy's bounds and error as `_others`, and no classes, columns or bases."""
        if "_others" not in state:
            return state
        sheet = Sheet(len(state["values"]))
        sheet.values[:] = state["values"]
        sheet.lower[:], sheet.upper[:], sheet.standard_errors[:] = state["_others"]
        sheet.methods.append(state["total"].method)
        return state | {"_sheet": sheet, "_kept": {}, "_class_names": ["not kept"] * len(sheet.values), "_bases": []}

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, position: int | str) -> Valuation:
        """Return the value of the policy at a position or with an id, with its parts and its bounds or error."""
        if isinstance(position, str):
            if (count := self.ids.count(position)) != 1:
                raise KeyError(f"{count} policies have the id {position!r}")
            position = self.ids.index(position)
        return self._value_of([range(len(self))[position]])

    def by(self, *headings: str) -> ValuationTable[Any]:
        """Return the value of each group of policies that agree in some of their kept `columns`.

        With several headings, a group's key is a tuple. Policies that lack a column are grouped under None, or
        for `"product"` under the name of their class. Errors allow for the scenarios that policies share.
        """
        groups = places_by(headings, self.ids, self._class_names, self._kept)
        keys = list(groups)
        return _Groups(
            {key: self._value_of(groups[key]) for key in keys},
            caption=self.total.method,
            headings=headings,
            counts=[float(self._sheet.counts[groups[key]].sum()) for key in keys],
            total=self.total,
        )

    def __sub__(self, other: "BookValuation") -> ValuationTable[Any]:
        """Return each policy's value less that of the same id in another book, or less 0 if that has none."""
        if not isinstance(other, BookValuation):
            return NotImplemented
        pairs = matched(*(places_by(["id"], each.ids, (), {}) for each in (self, other)))
        rows = {
            name: self._value_of(own or []) - other._value_of(others or []) for name, (own, others) in pairs.items()
        }
        return ValuationTable(
            rows, "id", f"differences of {(self.total - other.total).value:,.2f} in all", shown_as="difference"
        )

    def _value_of(self, places: Sequence[int]) -> Valuation:
        total = self._sheet.total(places)
        return attrs.evolve(total, parts={label: amount for label, amount in total.parts.items() if amount})

    def _bases_used(self) -> list[tuple[Basis, int]]:
        """Return each basis that policies had, with how many had it."""
        counts = Counter(map(id, self._bases))
        return sorted(((basis, counts[id(basis)]) for basis in distinct(self._bases)), key=lambda pair: -pair[1])

    def _table(self) -> tuple[str, dict[str, Sequence[object]]]:
        sheet = self._sheet
        numbers: dict[str, Any] = {"count": sheet.counts} if (sheet.counts != 1).any() else {}
        numbers["value"] = self.values
        if (sheet.lower < sheet.upper).any():
            numbers |= {"lower": sheet.lower * sheet.counts, "upper": sheet.upper * sheet.counts}
        if not np.isnan(sheet.standard_errors).all():
            numbers["standard_error"] = sheet.standard_errors * sheet.counts
        caption = f"{len(self):,} {'model points' if 'count' in numbers else 'policies'} worth {self.total.value:,.2f}"
        if self.total.standard_error is not None:
            caption += f", standard error {float(f'{self.total.standard_error:.3g}'):,.12g}"
        return caption, side_by_side({"id": self.ids}, self._kept, numbers)

    def _totals(self) -> Mapping[str, object]:
        return _totals_of(self.total, float(self._sheet.counts.sum()), parts=False)


@attrs.frozen(eq=False, repr=False)
class _Groups(ValuationTable[Any]):
    _headings: Sequence[str] = attrs.field(kw_only=True)
    _counts: Sequence[float] = attrs.field(kw_only=True)
    _total: Valuation = attrs.field(kw_only=True)

    def _table(self) -> tuple[str, dict[str, Sequence[object]]]:
        keys = [key if len(self._headings) > 1 else (key,) for key in self]
        names = {heading: [key[place] for key in keys] for place, heading in enumerate(self._headings)}
        return self._caption, side_by_side({}, names, {"count": self._counts} | columns_of(list(self.values())))

    def _totals(self) -> Mapping[str, object]:
        return _totals_of(self._total, sum(self._counts), parts=True)

    def __repr__(self) -> str:
        return f"ValuationTable({dict(self)!r})"


def _totals_of(total: Valuation, count: float, *, parts: bool) -> dict[str, object]:
    return {
        **(total.parts if parts else {}),
        "count": count,
        "value": total.value,
        "lower": total.lower,
        "upper": total.upper,
        "standard_error": total.standard_error,
    }


def value_book(
    pricer: Pricer, contracts: Iterable[Contract | Policy] | Pool, basis: Basis, *, executor: Executor | None = None
) -> BookValuation:
    """Value contracts or policies of any kinds, far faster than one at a time.

    Registered formulas take whole batches, and a simulation values all on the same paths, without control
    variates. The work uses all local cores where that helps, or goes to `executor`; the result is the same.
    Policies that cannot be valued are reported together in one error. A `Pool` gives a row for each member.
    """
    job, ids = job_for(by_member(contracts), basis, executor)
    with Progress(len(ids)) as advance:
        sheet = valued(pricer, attrs.evolve(job, advance=advance), ids)
    return BookValuation(
        ids=ids,
        values=sheet.values * job.counts,
        total=sheet.total(),
        sheet=sheet,
        kept=kept_columns(job.columns),
        class_names=[type(contract).__name__ for contract in job.contracts],
        bases=job.bases,
    )
