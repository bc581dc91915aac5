"""The distribution of a value on a later date."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import attrs
import numpy as np

from framework._core.arrays import Array
from framework._core.extras import need
from framework._results.display import Tabular
from framework._results.plotting import as_text
from framework._results.valuation import Estimate, Valuation, combine, standard_error

_LEVELS = (0.005, 0.05, 0.25, 0.5, 0.75, 0.95, 0.995)
_FEWEST_BEYOND = 8


class Ranked:
    """Weighted amounts, in order."""

    def __init__(self, amounts: Array, weights: Array) -> None:
        self.order = np.argsort(amounts, kind="stable")
        self._amounts, self._chances = amounts[self.order], weights[self.order] / weights.sum()
        self._reached = np.cumsum(self._chances)

    def rank(self, level: float) -> int:
        """Return how many amounts lie below a quantile."""
        return min(int(self._reached.searchsorted(level)), len(self.order) - 1)

    def mean(self) -> float:
        return float(self._chances @ self._amounts)

    def quantile(self, level: float) -> float:
        return float(np.interp(level, self._reached - self._chances / 2, self._amounts))

    def tail_mean(self, level: float) -> float:
        edge = self.quantile(level)
        if level < 0.5:
            return edge - float(self._chances @ np.maximum(edge - self._amounts, 0)) / level
        return edge + float(self._chances @ np.maximum(self._amounts - edge, 0)) / (1 - level)


@attrs.frozen(kw_only=True, eq=False)
class NestedCheck(Tabular):
    """Fitted values beside those of a nested simulation, on a few paths in each tail.

    Attributes:
        levels: The chance of a lower value than that of each path.
        fitted: The value of each by the regression.
        nested: Its value by simulating on from it.
        errors: The standard error of each difference.
        passed: Whether the differences are too small to matter, or within their errors.
    """

    levels: Array
    fitted: Array
    nested: Array
    errors: Array
    passed: bool

    def _table(self) -> tuple[str, dict[str, Sequence[object]]]:
        columns = {"level": self.levels, "fitted": self.fitted, "nested": self.nested, "standard_error": self.errors}
        caption = f"the check by nested simulation {'passed' if self.passed else 'FAILED'}"
        return caption, {heading: column.tolist() for heading, column in columns.items()}


@attrs.frozen(kw_only=True, eq=False)
class FutureValue(Tabular):
    """What is left to pay will be worth this at the horizon, in money of that date.

    As everywhere, amounts are weighted by the chance of being in force. Standard errors allow for the sampling of the
    paths and for the noise in the fit, by leaving out each replicate in turn.

    Attributes:
        horizon: The date, in years from today.
        today: The value today.
        values: The value at the horizon, on each path.
        weights: The chance of each path. They are uneven, since the tails are given more than their share of paths.
        check: The fit beside a nested simulation, as a table. Its `passed` says whether they agree.
        method: How the values were found, in words.
    """

    horizon: float
    today: Valuation
    values: Array = attrs.field(repr=False)
    weights: Array = attrs.field(repr=False)
    check: NestedCheck = attrs.field(repr=False)
    method: str
    _refitted: Array = attrs.field(repr=False)  # A row of values for each replicate that is left out.
    _paid: Array = attrs.field(repr=False)
    _discount: float = attrs.field(repr=False)

    def mean(self) -> Valuation:
        """Return the mean value."""
        return self._estimates([Ranked.mean])[0]

    def quantile(self, level: float) -> Valuation:
        """Return the value that is not exceeded with the chance `level`."""
        return self._in_tail(Ranked.quantile, level)

    def tail_mean(self, level: float) -> Valuation:
        """Return the mean of the values beyond that quantile: those above it or, for a level under 0.5, below."""
        return self._in_tail(Ranked.tail_mean, level)

    def value_at_risk(self, level: float = 0.995) -> Valuation:
        """Return the loss, to whoever must pay, that is not exceeded with the chance `level`.

        The loss is the value at the horizon plus what was paid until then with interest, discounted on today's
        curve, less the value today. For the holder's loss, give `future_value` the contract with a minus sign.
        """
        return self._as_loss(self._in_tail(Ranked.quantile, level, self._paid))

    def expected_shortfall(self, level: float = 0.99) -> Valuation:
        """Return the mean of the losses beyond the value at risk."""
        return self._as_loss(self._in_tail(Ranked.tail_mean, level, self._paid))

    def _as_loss(self, owed: Valuation) -> Valuation:
        return attrs.evolve(combine([self._discount, -1], [owed, self.today], self.method), parts={})

    def _reaches(self, level: float, paid: Array | float = 0.0) -> bool:
        rank = Ranked(self.values + paid, self.weights).rank(level)
        return _FEWEST_BEYOND <= rank < len(self.values) - _FEWEST_BEYOND

    def _in_tail(
        self, statistic: Callable[[Ranked, float], float], level: float, paid: Array | float = 0.0
    ) -> Valuation:
        if not 0 < level < 1:
            raise ValueError(f"level must be between 0 and 1, as 0.995 is, got {level}")
        if not self._reaches(level, paid):
            raise ValueError(
                f"level must leave {_FEWEST_BEYOND} or more of the {len(self.values):,} paths beyond it, got {level}; "
                "give the pricer more paths"
            )
        return self._estimates([lambda ranked: statistic(ranked, level)], paid)[0]

    def _estimates(self, statistics: Sequence[Callable[[Ranked], float]], paid: Array | float = 0.0) -> list[Valuation]:
        """Return some statistics, with their errors by the jackknife."""
        count = len(self._refitted)
        replicate_of = np.arange(len(self.values)) * count // len(self.values)
        without = np.empty((len(statistics), count))
        for replicate, values in enumerate(self._refitted):
            kept = replicate_of != replicate
            rest = Ranked((values + paid)[kept], self.weights[kept])
            without[:, replicate] = [statistic(rest) for statistic in statistics]
        whole = Ranked(self.values + paid, self.weights)
        estimates: list[Valuation] = []
        for statistic, row in zip(statistics, without, strict=True):
            value = statistic(whole)
            replicates = value + (count - 1) * (row.mean() - row)
            error = float(standard_error(replicates))
            estimates.append(Estimate(value=value, standard_error=error, method=self.method, replicates=replicates))
        return estimates

    def plot(self, axes: Any = None, *, color: str = "C0", label: str | None = None) -> Any:
        """Draw the histogram, with dashes at the 0.5% and 99.5% quantiles, and return the Matplotlib axes."""
        axes = need("matplotlib.pyplot", "plot").subplots()[1] if axes is None else axes
        ranked = Ranked(self.values, self.weights)
        shown = ranked.quantile(0.0005), ranked.quantile(0.9995)
        if np.isclose(*shown, rtol=1e-9, atol=0):
            shown = shown[0] - 0.5, shown[1] + 0.5
        style = {"color": color, "alpha": 0.5, "label": as_text(label)}
        axes.hist(self.values, bins=60, range=shown, density=True, weights=self.weights, **style)
        for level in (_LEVELS[0], _LEVELS[-1]):
            axes.axvline(ranked.quantile(level), color=color, linestyle="--")
        axes.set_xlabel(f"value at year {self.horizon:g}")
        axes.set_ylabel("density")
        return axes

    def _table(self) -> tuple[str, dict[str, Sequence[object]]]:
        levels = list(filter(self._reaches, _LEVELS))
        quantiles = [functools.partial(Ranked.quantile, level=level) for level in levels]
        names = ["today", "mean", *(f"{100 * level:g}% quantile" for level in levels)]
        rows = dict(zip(names, [self.today, *self._estimates([Ranked.mean, *quantiles])], strict=True))
        if self._reaches(0.995, self._paid):
            rows["99.5% value at risk"] = self.value_at_risk()
        return f"the value at year {self.horizon:g}; {self.method}; {self.check._table()[0]}", {
            "": list(rows),
            "value": [row.value for row in rows.values()],
            "standard_error": [row.standard_error for row in rows.values()],
        }
