"""One quantity over time and paths."""

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from framework._core.arrays import Array
from framework._results.display import Tabular
from framework._results.plotting import as_text, labelled_axes

_LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)


@attrs.frozen(kw_only=True, eq=False)
class Fan(Tabular):
    """A quantity with a row of `values` for each of its `times`, and a column for each path."""

    name: str
    times: Array = attrs.field(repr=False)
    values: Array = attrs.field(repr=False)

    def mean(self) -> Array:
        """Return the mean at each time."""
        return np.asarray(self.values.mean(axis=1))

    def quantiles(self, levels: ArrayLike = _LEVELS) -> Array:
        """Return a row of quantiles for each level, or one row for one level."""
        return np.stack([np.quantile(row, np.asarray(levels)) for row in self.values], axis=-1)

    def _falls(self) -> Array:
        """Return each fall from the time before, as a fraction. Rounding is no fall."""
        before = self.values[:-1]
        falls = (before - self.values[1:]) / np.where(before > 0, before, np.inf)
        return np.vstack([np.zeros_like(self.values[:1]), np.where(falls > 1e-12, falls, 0)])

    def cut_chance(self) -> Array:
        """Return the chance at each time that the quantity is lower than at the time before."""
        return np.asarray((self._falls() > 0).mean(axis=1))

    def cut_size(self) -> Array:
        """Return the mean size of those cuts, as a fraction, and 0 where there are none."""
        falls = self._falls()
        return np.asarray(falls.sum(axis=1) / np.maximum((falls > 0).sum(axis=1), 1))

    def plot(self, axes: Any = None, *, color: str = "C0", label: str | None = None) -> Any:
        """Draw the median with bands for 50% and 90% of paths, and return the Matplotlib axes."""
        axes = labelled_axes(axes, "years from today", self.name, money=True)
        low, lower, median, upper, high = self.quantiles()
        for band in ((low, high), (lower, upper)):
            axes.fill_between(self.times, *band, color=color, alpha=0.18, linewidth=0)
        axes.plot(self.times, median, color=color, label=as_text(label))
        return axes

    def _table(self) -> tuple[str, dict[str, Sequence[object]]]:
        quantiles = {f"{level:.0%}": row.tolist() for level, row in zip(_LEVELS, self.quantiles(), strict=True)}
        return self.name, {"time": self.times.tolist(), "mean": self.mean().tolist(), **quantiles}
