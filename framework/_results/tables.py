"""Results that hold several numbers."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import attrs

from framework._results.display import Keyed, Tabular
from framework._results.facts import Row, described
from framework._results.plotting import draw_bars
from framework._results.valuation import Valuation

K = TypeVar("K")
T = TypeVar("T", bound="ValuationTable[Any]")


@attrs.frozen(eq=False)
class ValuationTable(Keyed[K, Valuation]):
    """Valuations by name, date or rate. It is a mapping, and prints as a table. Two with the same keys subtract.

    `shown_as` heads the column of values where people read it. In `to_frame` and `write` it is always `"value"`.
    """

    _heading: str = ""
    _caption: str = ""
    _settings: tuple[Row, ...] = attrs.field(default=(), init=False, repr=False)
    _shown_as: str = attrs.field(default="value", kw_only=True, repr=False)

    def _table(self) -> tuple[str, dict[str, Sequence[object]]]:
        return self._caption, {self._heading: list(self._rows), **columns_of(list(self._rows.values()))}

    def _table_as_shown(self) -> tuple[str, dict[str, Sequence[object]]]:
        caption, columns = self._table()
        return caption, {self._shown_as if heading == "value" else heading: each for heading, each in columns.items()}

    def __sub__(self, other: "ValuationTable[K]") -> "ValuationTable[K]":
        if not isinstance(other, ValuationTable):
            return NotImplemented
        pairs = matched(self, other)
        if odd := [key for key, (own, others) in pairs.items() if own is None or others is None]:
            raise ValueError(f"tables that are subtracted must have the same rows, but only one has {odd[0]!r}")
        differences = {key: own - others for key, (own, others) in pairs.items()}
        return ValuationTable(differences, self._heading, shown_as="difference")

    def plot(self, axes: Any = None) -> Any:
        """Draw a bar for each row, with two standard errors on either side, and return the Matplotlib axes."""
        rows = {key: (row.value, row.standard_error) for key, row in self.items()}
        return draw_bars(axes, rows, self._shown_as, percent=any(row._is_rate for row in self.values()))


def resting_on(table: T, settings: Mapping[str, object]) -> T:
    """Note in a new table what its figures rest on besides the pricer and the basis, for a report to state."""
    rows = tuple(row for name, setting in settings.items() for row in described(str(name), setting))
    object.__setattr__(table, "_settings", rows)
    return table


def matched(own: Mapping[Any, Any], others: Mapping[Any, Any]) -> dict[Any, tuple[Any, Any]]:
    """Pair the entries of two tables by key, with None for one that is missing."""
    first, second = _spelled_like(own, others), _spelled_like(others, own)
    return {key: (first.get(key), second.get(key)) for key in {**first, **second}}


def _spelled_like(table: Mapping[Any, Any], other: Mapping[Any, Any]) -> Mapping[Any, Any]:
    """Return a table with its positions as text, if the other has them so. `roll_forward` makes ids of them."""
    positions = [key for key in table if type(key) is int]
    is_ambiguous = any(key in other or str(key) in table for key in positions)
    if is_ambiguous or not any(str(key) in other for key in positions):
        return table
    return {str(key) if type(key) is int else key: each for key, each in table.items()}


def columns_of(rows: Sequence[Valuation]) -> dict[str, Sequence[object]]:
    """Return the columns that some valuations need: values, and any bounds, errors and parts."""
    columns: dict[str, Sequence[object]] = {"value": [row._cell(row.value) for row in rows]}
    if any(row.lower != row.upper for row in rows):
        columns["lower"] = [row._cell(row.lower) for row in rows]
        columns["upper"] = [row._cell(row.upper) for row in rows]
    if any(row.standard_error is not None for row in rows):
        columns["standard_error"] = [row._cell(row.standard_error) for row in rows]
    labels = dict.fromkeys(label for row in rows for label in row.parts)
    if len(labels) > 1:
        columns |= {label: [row.parts.get(label) for row in rows] for label in labels if label not in columns}
    return columns


@attrs.frozen(kw_only=True)
class Hedge(Tabular):
    """Holdings that have a contract's value and move as it does.

    Attributes:
        fund: The money in the fund.
        bonds: The face amount of zero-coupon bonds, by maturity.
        cash: The money in cash.
        funds: The money in each fund, if the market names its funds.
    """

    fund: float
    bonds: Mapping[float, float] = attrs.field(hash=False)
    cash: float
    funds: Mapping[str, float] = attrs.field(factory=dict, hash=False)

    def _table(self) -> tuple[str, dict[str, Sequence[object]]]:
        funds = [(f"fund: {name}", money) for name, money in self.funds.items()] or [("fund", self.fund)]
        bonds = [(f"bond due in {maturity:g}", face) for maturity, face in self.bonds.items()]
        assets, holdings = zip(*funds, ("cash", self.cash), *bonds, strict=True)
        return "bonds by face amount", {"asset": list(assets), "holding": list(holdings)}
