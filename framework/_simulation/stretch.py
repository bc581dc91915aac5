"""The normal draws that become known between two dates.

Paths that share their draws up to a date share their past, in any market and under any mortality. So a path is
branched by drawing a stretch of it afresh.
"""

import math
from collections.abc import Sequence

import attrs
import numpy as np

from framework._core.arrays import SAME_DATE, Array, locate
from framework._simulation.draws import Grid, draw


@attrs.frozen
class Stretch:
    """The steps of the market, and the years of mortality, that follow one date and are known by another."""

    grid: Grid
    steps: slice
    years: slice

    @classmethod
    def between(cls, grid: Grid, start: float, end: float) -> "Stretch":
        """Return the stretch between two dates of a grid. A year's mortality is known once that year has begun."""
        first, last = locate(grid.dates, np.array([start, end])).tolist()
        years = (min(math.ceil(each - SAME_DATE), grid.years) for each in (start, end))
        return cls(grid, slice(first, last), slice(*years))

    @property
    def times(self) -> Array:
        """The times of its steps, from 0."""
        return np.asarray(self.grid.dates[self.steps.start : self.steps.stop + 1] - self.grid.dates[self.steps.start])

    def of(self, normals: Sequence[Array]) -> list[Array]:
        """Return views of its part of the market's and mortality's normals."""
        return [normals[0][self.steps], normals[1][self.years]]

    def shocks(self, normals: Sequence[Array]) -> Array:
        """Return a standard normal for each driver that moves in it: the whole move, over its standard deviation."""
        market, mortality = self.of(normals)
        rows, times = [np.zeros((0, market.shape[-1]))], self.times
        if len(market):
            drivers = self.grid.drivers - self.grid.uniforms
            rows.append(np.einsum("s,sdp->dp", np.sqrt(np.diff(times) / times[-1]), market[:, :drivers]))
        if len(mortality):
            rows.append(mortality.sum(axis=0) / math.sqrt(len(mortality)))
        return np.vstack(rows)

    def branched(self, normals: Sequence[Array], branches: int, seed: int, replicate: int) -> list[Array]:
        """Return each path `branches` times over, with this stretch drawn afresh from Sobol points."""
        own = attrs.evolve(self.grid, dates=self.times, years=self.years.stop - self.years.start)
        fresh = draw(own, seed, replicate, branches * normals[0].shape[-1], sobol=True)
        copies = [np.repeat(each, branches, axis=-1) for each in normals]
        for stretch, drawn in zip(self.of(copies), fresh, strict=True):
            stretch[...] = drawn
        return copies
