"""Expected cash flows by year and label, with their present values."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

import attrs
import numpy as np

from framework._core.arrays import SAME_DATE, Array
from framework._engine.policy import Book, as_list, job_for
from framework._machine.progress import Progress
from framework._payoff.basis import Basis
from framework._payoff.decision import ControlLabel
from framework._payoff.scenario import Scenario
from framework._payoff.tally import Tallied, Tally
from framework._pricers.pricer import Pricer, valued
from framework._results.display import Tabular, side_by_side
from framework._results.plotting import as_text, labelled_axes
from framework._results.valuation import Valuation

_CONTROL = "control"


@attrs.frozen(kw_only=True, eq=False)
class CashflowTable(Tabular):
    """Expected cash flows by year and label. Year n runs from just after time n - 1 to time n, and year 0 is today.

    Attributes:
        years: Each year from the first with a payment to the last.
        amounts: By label, the mean payment in each year on the pricer's paths, undiscounted.
        present_values: By label, the value today of each year's payments. It is the mean of the deflated payments,
            which is not the discounted mean where payments move with interest rates.
        total: The sum of the present values, with its bounds or its error.
    """

    years: Array
    amounts: Mapping[str, Array] = attrs.field(repr=False)
    present_values: Mapping[str, Array] = attrs.field(repr=False)
    total: Valuation

    def _table(self) -> tuple[str, dict[str, Sequence[object]]]:
        def net(by_label: Mapping[str, Array]) -> list[float]:
            return list(sum(by_label.values(), np.zeros(len(self.years))).tolist())

        amounts = {label: each.tolist() for label, each in self.amounts.items()}
        others: dict[str, Sequence[object]] = {}
        if len(amounts) > 1:
            others["net"] = net(self.amounts)
            others |= {f"present value of {label}": each.tolist() for label, each in self.present_values.items()}
        others["present value"] = net(self.present_values)
        years = {"year": self.years.tolist()}
        return f"expected cash flows; {self.total.method}", side_by_side(years, amounts, others)

    def plot(self, axes: Any = None) -> Any:
        """Draw each year's expected payments, stacked by label, and their net amount. Return the Matplotlib axes."""
        axes = labelled_axes(axes, "year", "expected payment", money=True)
        above, below = np.zeros((2, len(self.years)))
        for label, amounts in self.amounts.items():
            axes.bar(self.years, amounts, bottom=np.where(amounts < 0, below, above), label=as_text(label))
            above, below = above + np.maximum(amounts, 0), below + np.minimum(amounts, 0)
        if len(self.amounts) > 1:
            axes.plot(self.years, above + below, color="black", marker=".", linewidth=0, label="net")
        axes.axhline(0, color="black", linewidth=0.6)
        axes.use_sticky_edges = False
        axes.xaxis.get_major_locator().set_params(integer=True)
        axes.legend()
        return axes

    def __sub__(self, other: "CashflowTable") -> "CashflowTable":
        if not isinstance(other, CashflowTable):
            return NotImplemented
        paid_in = np.append(self.years, other.years)
        years = np.arange(min(paid_in, default=1), max(paid_in, default=0) + 1)

        def less(name: str) -> dict[str, Array]:
            columns: dict[str, Array] = {}
            for sign, table in ((1, self), (-1, other)):
                for label, amounts in getattr(table, name).items():
                    columns.setdefault(label, np.zeros(len(years)))[table.years - years[0]] += sign * amounts
            return columns

        differences = {name: less(name) for name in ("amounts", "present_values")}
        return CashflowTable(years=years, **differences, total=self.total - other.total)

    def _totals(self) -> Mapping[str, object]:
        _, *columns = self._table()[1].items()
        return {heading: float(np.sum(np.array(cells))) for heading, cells in columns}


@attrs.frozen(kw_only=True)
class ByYear(Tally):
    """Puts the year before each label. Unless `discounted`, each payment is divided by the deflator that the pricer
    will apply, which leaves its plain mean."""

    discounted: bool

    def groups(self, times: Array, in_advance: bool) -> Array:
        return np.ceil(times - SAME_DATE).astype(int)

    def heading(self, group: int, label: str) -> str:
        return _CONTROL if isinstance(label, ControlLabel) else f"{group} {label}"

    def restated(self, scenario: Scenario, group: int, times: Array, amounts: Array) -> tuple[Array, Array]:
        return times, amounts if self.discounted else amounts / scenario.deflator(times)


def cashflow_table(pricer: Pricer, contracts: Book, basis: Basis, *, executor: Executor | None = None) -> CashflowTable:
    """Return the expected cash flows of a contract, a policy or a book by year and label, and their present values.

    The present values add up to the total of `value_book` by the same pricer. The amounts are risk-neutral means;
    `project` gives real-world ones.
    """
    job, ids = job_for(as_list(contracts), basis, executor)
    with Progress(2 * len(ids), "cash flows") as advance:

        def by_year(pricer: Pricer, *, discounted: bool) -> Valuation:
            tally = ByYear(discounted=discounted)
            yearly = [Tallied(each, tally) for each in job.contracts]
            return valued(pricer, attrs.evolve(job, contracts=yearly, advance=advance), ids).total()

        present = by_year(pricer, discounted=True)
        expected = by_year(pricer._pinned(present), discounted=False)
    worth, means = _with_control_shared_out(present.parts), _without_control(expected.parts)
    paid_in = [_year_and_label(name)[0] for name in worth]
    years = np.arange(min(paid_in, default=1), max(paid_in, default=0) + 1)
    present_values = _by_label(worth, years)
    total = attrs.evolve(present, parts={label: float(each.sum()) for label, each in present_values.items()})
    return CashflowTable(years=years, amounts=_by_label(means, years), present_values=present_values, total=total)


def _without_control(parts: Mapping[str, float]) -> dict[str, float]:
    return {name: value for name, value in parts.items() if name != _CONTROL}


def _with_control_shared_out(parts: Mapping[str, float]) -> dict[str, float]:
    """A control variate corrects the sampling error of the total. Each payment takes a share of that, by its size."""
    payments = _without_control(parts)
    size = sum(map(abs, payments.values()))
    correction = parts.get(_CONTROL, 0.0) / size if size else 0.0
    return {name: value + correction * abs(value) for name, value in payments.items()}


def _year_and_label(name: str) -> tuple[int, str]:
    year, _, label = name.partition(" ")
    return int(year), label


def _by_label(parts: Mapping[str, float], years: Array) -> dict[str, Array]:
    columns: dict[str, Array] = {}
    for name, amount in parts.items():
        year, label = _year_and_label(name)
        columns.setdefault(label, np.zeros(len(years)))[year - years[0]] = amount
    return columns
