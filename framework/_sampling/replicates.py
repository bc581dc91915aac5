"""The very paths that a simulation takes, drawn again to be looked at."""

from collections.abc import Sequence

import attrs
import numpy as np

from framework._core.arrays import Array
from framework._sampling.draws import Draws, Grid


@attrs.frozen(kw_only=True, eq=False)
class Replicates:
    """Some replicates of so many points each. Paths are numbered from 0, through one replicate after another."""

    grid: Grid
    seed: int
    sobol: bool
    count: int
    points: int

    @property
    def paths(self) -> int:
        return self.count * self.points

    def normals(self, replicates: range) -> list[Array]:
        """Return the market's and mortality's normals for all the paths of some replicates."""
        draws = Draws(self.grid, self.seed, replicates, range(self.points), sobol=self.sobol)
        # The numbers depend on how the points are cut into blocks, so they are cut as a simulation cuts them.
        sizes = [min(self.grid.block, self.points - start) for start in range(0, self.points, self.grid.block)]
        market, mortality = zip(*map(draws.next, sizes), strict=True)
        return [_by_replicate(market, len(replicates)), _by_replicate(mortality, len(replicates))]

    def of_path(self, path: int) -> list[Array]:
        """Return those of one path."""
        replicate, point = divmod(path, self.points)
        return [each[..., [point]] for each in self.normals(range(replicate, replicate + 1))]


def _by_replicate(blocks: Sequence[Array], replicates: int) -> Array:
    """Join blocks that each hold some points of every replicate, so that each replicate's points are together."""
    steps, drivers, _ = blocks[0].shape
    apart = [block.reshape(steps, drivers, replicates, block.shape[-1] // replicates) for block in blocks]
    joined = np.concatenate(apart, axis=-1)
    return joined.reshape(steps, drivers, replicates * joined.shape[-1])
