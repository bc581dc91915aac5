"""What one policy does on one path."""

from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from framework._books.trail_rows import (
    AT_END,
    AT_START,
    DEFLATOR,
    PAID,
    WORTH,
    by_date,
    by_period,
)
from framework._engine.pools.pool import Share
from framework._engine.wrapping import unwrapped
from framework._payoff.contract import Contract
from framework._payoff.decrements import lapses_changed
from framework._payoff.periodic import has_a_step
from framework._payoff.scenario import Scenario
from framework._results.display import Tabular
from framework._results.figures import Figures, figures_for
from framework._results.plotting import as_text, labelled_axes


@attrs.frozen(kw_only=True, eq=False)
class Trail(Tabular):
    """What `explain` gives: a row for each period of a step, or for each date of other contracts.

    Payments are for one of today's policies, and so allow for the shares that get them. Fields and the share in force
    are as each period leaves them.

    Attributes:
        value: The sum of the present values, which include the policy's count and the path's weight.
        count: How many such policies there are.
        weight: What the path counts for. It is 1, unless the simulation has favoured rare paths.
    """

    value: float
    count: float
    weight: float
    _title: str = attrs.field(repr=False)
    _columns: Mapping[str, Sequence[Any]] = attrs.field(repr=False)
    _payments: Sequence[str] = attrs.field(repr=False)
    _amounts: Sequence[str] = attrs.field(repr=False)

    def _table(self) -> tuple[str, dict[str, Sequence[object]]]:
        worth = f"{PAID} * {DEFLATOR}"
        if AT_START in self._columns:
            worth = f"{AT_START} * {DEFLATOR} at start + {AT_END} * {DEFLATOR}"
        return f"{self._title}; {WORTH} = count * weight * ({worth})", dict(self._columns)

    def _digits_by_column(self, columns: Mapping[str, Sequence[object]]) -> dict[str, Figures]:
        return figures_for(columns)

    def _totals(self) -> Mapping[str, object]:
        return {heading: float(np.sum(self._columns[heading])) for heading in self._payments} | {WORTH: self.value}

    def plot(self, axes: Any = None, *, columns: Sequence[str] | None = None) -> Any:
        """Draw some columns over time, and return the Matplotlib axes.

        By default they are the fields that change and the notes, or if there are none the payments.
        """
        if unknown := [each for each in columns or () if each not in self._columns]:
            raise ValueError(f"columns must be among {list(self._columns)}, got {unknown[0]!r}")
        axes = labelled_axes(axes, "years from today", "for one policy", money=True)
        times = self._columns["end" if AT_START in self._columns else "time"]
        for heading in columns or self._amounts or self._payments:
            axes.plot(times, self._columns[heading], label=as_text(heading), marker="." if len(times) < 40 else None)
        axes.set_title(self._title, parse_math=False)
        axes.legend()
        return axes


def trail_of(contract: Contract, scenario: Scenario, *, count: float, weight: float, title: str) -> Trail:
    """Return the trail of a contract in a scenario of one path."""
    inner, wrapping = unwrapped(contract)
    if has_a_step(type(inner)) or isinstance(inner, Share):
        with lapses_changed(*wrapping.lapses):
            groups = by_period(inner, scenario)
    else:
        groups = by_date(contract, scenario)
    sums = groups.pop("sums")
    for row in sums:
        row |= {"count": count, "weight": weight, WORTH: count * weight * row.pop(WORTH)}

    columns: dict[str, Sequence[Any]] = {}
    headings: dict[str, list[str]] = {}
    for kind, rows in groups.items():
        for name in dict.fromkeys(name for row in rows for name, cell in row.items() if cell is not None):
            heading = name
            while heading in columns or heading in sums[0]:
                heading += "*"
            columns[heading] = [_number(row.get(name, 0.0 if kind == "payments" else None)) for row in rows]
            headings.setdefault(kind, []).append(heading)
    columns |= {name: [_number(row[name]) for row in sums] for name in sums[0]}
    return Trail(
        value=float(np.sum(columns[WORTH])),
        count=count,
        weight=weight,
        title=title,
        columns=columns,
        payments=headings.get("payments", []),
        amounts=[each for each in headings.get("state", []) if each != "survival"],
    )


def _number(cell: Any) -> Any:
    return None if cell is None else float(np.ravel(cell)[0])
