"""Results that hold several numbers."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import attrs

from framework._core.display import Keyed, Tabular
from framework._core.valuation import Valuation

K = TypeVar("K")


@attrs.frozen(eq=False)
class ValuationTable(Keyed[K, Valuation]):
    """Valuations by name, date or rate. It is a mapping, and prints as a table."""

    _heading: str = ""
    _caption: str = ""

    def _table(self) -> tuple[str, dict[str, Sequence[object]]]:
        rows = self._rows.values()
        columns: dict[str, Sequence[Any]] = {self._heading: list(self._rows), "value": [row.value for row in rows]}
        if any(row.lower != row.upper for row in rows):
            columns |= {"lower": [row.lower for row in rows], "upper": [row.upper for row in rows]}
        if any(row.standard_error is not None for row in rows):
            columns["standard_error"] = [row.standard_error for row in rows]
        labels = dict.fromkeys(label for row in rows for label in row.parts)
        if len(labels) > 1:
            columns |= {label: [row.parts.get(label) for row in rows] for label in labels if label not in columns}
        return self._caption, columns


@attrs.frozen(kw_only=True)
class Hedge(Tabular):
    """Holdings that have a contract's value and move as it does.

    Attributes:
        fund: The money in the fund.
        bonds: The face amount of zero-coupon bonds, by maturity.
        cash: The money in cash.
    """

    fund: float
    bonds: Mapping[float, float] = attrs.field(hash=False)
    cash: float

    def _table(self) -> tuple[str, dict[str, Sequence[object]]]:
        names = ["fund", "cash", *(f"bond due in {maturity:g}" for maturity in self.bonds)]
        return "bonds by face amount", {"asset": names, "holding": [self.fund, self.cash, *self.bonds.values()]}
