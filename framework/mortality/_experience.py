"""Deaths and exposures, to which stochastic models are fitted."""

from collections.abc import Sequence

import attrs
import numpy as np

from framework._core.arrays import Array
from framework._core.parameter import field_error, parameter


@attrs.frozen(kw_only=True)
class Experience:
    """Deaths and central exposures (years lived), each as a row for each age with a column for each year.

    A cell with no exposure is left out of a fit.
    """

    deaths: Sequence[Sequence[float]] = parameter(at_least=0)
    exposures: Sequence[Sequence[float]] = parameter(at_least=0)
    first_age: int = parameter(at_least=0)
    first_year: int = parameter()

    def __attrs_post_init__(self) -> None:
        for name in ("deaths", "exposures"):
            rows = getattr(self, name)
            same = len(rows) == len(self.deaths) and all(isinstance(row, tuple) for row in rows)
            if not rows or not same or any(len(row) != len(self.deaths[0]) for row in rows):
                raise field_error(self, name, "a row an age, all as long as those of deaths", rows)

    def _window(self, ages: tuple[int, int] | None, years: tuple[int, int] | None) -> tuple[Array, Array, Array, int]:
        """Return the ages, deaths, exposures and last year within inclusive ranges."""
        deaths, exposures = np.array(self.deaths), np.array(self.exposures)
        spans = []
        for name, span, first, count, least in (
            ("ages", ages, self.first_age, deaths.shape[0], 3),
            ("years", years, self.first_year, deaths.shape[1], 5),
        ):
            low, high = (span[0], span[-1]) if span else (first, first + count - 1)
            if not (first <= low and high < first + count and high - low + 1 >= least):
                raise ValueError(
                    f"{name} must be (first, last), with at least {least} {name} within {first} to "
                    f"{first + count - 1}, got {(low, high)}"
                )
            spans.append(np.arange(low, high + 1))
        cells = np.ix_(spans[0] - self.first_age, spans[1] - self.first_year)
        deaths, exposures = deaths[cells] * (exposures[cells] > 0), exposures[cells]
        for axis, (name, span_values) in enumerate(zip(("age", "year"), spans, strict=True)):
            empty = span_values[deaths.sum(axis=1 - axis) == 0]
            if empty.size:
                raise ValueError(f"there are no deaths in {name} {empty[0]}; choose {name}s= without it")
        return spans[0], deaths, exposures, int(spans[1][-1])
