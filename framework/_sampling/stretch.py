"""The normal draws that become known between two dates.

Paths that share their draws up to a date share their past, in any market and under any mortality. So a path is
branched by drawing a stretch of it afresh.
"""

import functools
import math
from collections.abc import Iterable, Sequence

import attrs
import numpy as np

from framework._core.arrays import SAME_DATE, Array, locate
from framework._core.errors import Unsupported
from framework._market.market import BONDS, Market
from framework._sampling.draws import Grid, draw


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

    def _own_grid(self) -> Grid:
        shape = {field.name: getattr(self.grid, field.name) for field in attrs.fields(Grid)}
        return attrs.evolve(Grid(**shape), dates=self.times, years=self.years.stop - self.years.start)

    @functools.cached_property
    def modes(self) -> tuple[Array, Array]:
        """Slow patterns of its steps, as columns, for the market and for mortality. The first is the whole move."""
        market, mortality = self._own_grid().slow_modes
        return _led_by(np.sqrt(np.diff(self.times)), market), _led_by(np.ones(len(mortality)), mortality)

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
        fresh = draw(self._own_grid(), seed, replicate, branches * normals[0].shape[-1], sobol=True)
        copies = [np.repeat(each, branches, axis=-1) for each in normals]
        for stretch, drawn in zip(self.of(copies), fresh, strict=True):
            stretch[...] = drawn
        return copies


def _led_by(first: Array, modes: Array) -> Array:
    """Return as many orthonormal columns as `modes` has, which start with the direction of `first`."""
    if not len(first):
        return modes
    columns, triangle = np.linalg.qr(np.column_stack([first, modes[:, :-1]]))
    return np.asarray(columns * np.where(np.diag(triangle) < 0, -1, 1))


def can_branch(market: Market, grid: Grid, names: Iterable[str], dates: Iterable[float]) -> bool:
    """Say whether prices on some dates follow from a path's own draws until then, and from no others."""
    if grid.supplied:
        return False
    steps = locate(grid.dates, np.array(list(dates)))
    normals = draw(grid, 0, 0, 1 + len(steps))[0][:, : market.drivers]
    for path, step in enumerate(steps, 1):
        normals[:step, :, path] = normals[:step, :, 0]
    prices = market.simulate(grid.dates, normals)
    for name in names:
        rows = prices(name, steps, grid.dates[steps] + (name in BONDS) * (grid.dates[-1] - grid.dates[steps]))
        rows = np.broadcast_to(rows, (len(steps), 1 + len(steps)))
        if not np.allclose(np.diag(rows, 1), rows[:, 0], rtol=1e-9, atol=0, equal_nan=True):
            return False
    return True


def cannot_branch(job: str, market: Market) -> Unsupported:
    """Return the error for a market whose paths cannot be branched."""
    return Unsupported(
        f"{job} must branch paths, and those of {type(market).__name__} do not follow from one normal draw after "
        "another. Use a market model, such as GaussianHJM"
    )
