"""A risk table for each policy or group, from the revaluations that give the whole book's."""

from abc import abstractmethod
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from framework._analysis.differences import with_more_error
from framework._core.arrays import Array
from framework._engine.sheet import Sheet, weighted_sheets
from framework._results.display import Keyed
from framework._results.tables import matched
from framework._results.valuation import Valuation
from framework._risk.directions import Direction
from framework._risk.revaluing import Revaluer


@attrs.frozen(eq=False)
class RowByPolicy:
    """One row of a risk table, for every policy.

    Attributes:
        bias: What a wide step was corrected by, which counts as an error too.
    """

    sheet: Sheet
    method: str
    bias: Sheet | None = None

    def of(self, places: Sequence[int]) -> Valuation:
        total = attrs.evolve(self.sheet.total(places), method=self.method, parts={})
        if self.bias is None or total.standard_error is None:
            return total
        return with_more_error(total, float(np.hypot(total.standard_error, self.bias.total(places).value)))


def combined(weights: Sequence[float], rows: Sequence[RowByPolicy], method: str) -> RowByPolicy:
    """Return a weighted sum of rows."""
    biases = [(weight, row.bias) for weight, row in zip(weights, rows, strict=True) if row.bias is not None]
    sheet = weighted_sheets(list(zip(weights, (row.sheet for row in rows), strict=True)))
    return RowByPolicy(sheet, method, weighted_sheets(biases) if biases else None)


class PolicyRevaluer(Revaluer):
    """Gives for each policy what a `Revaluer` gives for their total, with the steps that suit the total."""

    _by_policy = True

    def values(self) -> RowByPolicy:
        return RowByPolicy(self._base, self.value.method)

    def _completed(self, direction: Direction, found: Any, rest: Any) -> Any:
        if found is None:
            return attrs.evolve(rest, method=direction.meaning)
        if rest is None:
            return RowByPolicy(found, direction.meaning)
        assert self._found is not None
        left, bias = np.array(self._found.left), weighted_sheets([(0, found)])
        found.absorb(left, rest.sheet)
        if rest.bias is not None:
            bias.absorb(left, rest.bias)
        return RowByPolicy(found, direction.meaning, bias)

    def _slope_from(self, slope: Any, sheets: Mapping[float, Sheet]) -> Any:
        def weighted(weights: Mapping[float, float]) -> Sheet:
            return weighted_sheets([(weight, sheets[offset]) for offset, weight in weights.items()])

        return RowByPolicy(weighted(slope.weights), "", weighted(slope.correction) if slope.correction else None)

    def _difference(self, after: Sheet, counted: Any, method: str) -> Any:
        marks = np.zeros(len(after.values))
        marks[counted] = 1
        return RowByPolicy(weighted_sheets([(marks, after), (-marks, self._base)]), method)


@attrs.frozen(eq=False, repr=False)
class _LazyTables(Mapping[Hashable, Any]):
    """Makes a group's table when it is asked for, since there may be one for each of many policies."""

    places: Mapping[Hashable, Any]

    @abstractmethod
    def table(self, places: Any) -> Any:
        """Return the table of a group. That of None has a 0 in each row."""

    @abstractmethod
    def amounts(self, name: str, groups: Iterable[Any]) -> Array:
        """Return one row's amount for each of some groups."""

    def __getitem__(self, key: Hashable) -> Any:
        return self.table(self.places[key])

    def __contains__(self, key: object) -> bool:
        return key in self.places

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self.places)

    def __len__(self) -> int:
        return len(self.places)


@attrs.frozen(eq=False, repr=False)
class _OfOneBook(_LazyTables):
    rows: Mapping[str, RowByPolicy]
    table_of: Callable[[dict[str, Valuation]], Any]

    def table(self, places: Sequence[int] | None) -> Any:
        return self.table_of({name: row.of(places or []) for name, row in self.rows.items()})

    def amounts(self, name: str, groups: Iterable[Sequence[int] | None]) -> Array:
        amounts = self.rows[name].sheet.values * self.rows[name].sheet.counts
        return np.array([amounts[places or []].sum() for places in groups])


@attrs.frozen(eq=False, repr=False)
class _OfTwoBooks(_LazyTables):
    """One book's tables less another's. A group's places are a pair, with those in each book."""

    first: _LazyTables
    second: _LazyTables

    def table(self, places: Any) -> Any:
        own, others = places or (None, None)
        return self.first.table(own) - self.second.table(others)

    def amounts(self, name: str, groups: Iterable[Any]) -> Array:
        pairs = [places or (None, None) for places in groups]
        own, others = [pair[0] for pair in pairs], [pair[1] for pair in pairs]
        return self.first.amounts(name, own) - self.second.amounts(name, others)


@attrs.frozen(eq=False, repr=False)
class RiskTables(Keyed[Any, Any]):
    """The `RiskTable` of each policy or group, by its key. It prints as a row for each, without the errors.

    Attributes:
        total: That of the whole book.
    """

    _rows: _LazyTables
    _headings: Sequence[str]
    total: Any

    def _table(self) -> tuple[str, dict[str, Sequence[object]]]:
        keys = [key if len(self._headings) > 1 else (key,) for key in self]
        columns: dict[str, Sequence[object]] = {each: [key[i] for key in keys] for i, each in enumerate(self._headings)}
        for name in self.total:
            columns[name + "*" * (name in columns)] = self._rows.amounts(name, self._rows.places.values()).tolist()
        return self.total["value"].method, columns

    def __sub__(self, other: "RiskTables") -> "RiskTables":
        """Return each group's table less that of the same key in another book, or less 0 if that has none."""
        if not isinstance(other, RiskTables):
            return NotImplemented
        if tuple(self._headings) != tuple(other._headings):
            raise ValueError(
                f"tables that are subtracted must be by the same columns, got {self._headings} and {other._headings}"
            )
        pairs = matched(self._rows.places, other._rows.places)
        return RiskTables(_OfTwoBooks(pairs, self._rows, other._rows), self._headings, self.total - other.total)

    def _totals(self) -> Mapping[str, object]:
        return {name: row.value for name, row in self.total.items()}

    def __repr__(self) -> str:
        return f"RiskTables(by={tuple(self._headings)}, {len(self):,} groups)"


def by_group(
    rows: Mapping[str, RowByPolicy],
    places: Mapping[Hashable, Sequence[int]],
    headings: Sequence[str],
    table_of: Callable[[dict[str, Valuation]], Any],
) -> RiskTables:
    """Return the tables of some groups."""
    total = table_of({name: row.of(range(len(row.sheet.values))) for name, row in rows.items()})
    return RiskTables(_OfOneBook(places, rows, table_of), headings, total)
