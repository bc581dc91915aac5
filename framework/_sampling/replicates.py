"""The very paths that a simulation takes, drawn again to be looked at."""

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
        draws, block = Draws(self.grid, self.seed, replicates, range(self.points), sobol=self.sobol), self.grid.block
        sizes = [min(block, self.points - start) for start in range(0, self.points, block)]

        def in_order(blocks: tuple[Array, ...]) -> Array:
            steps, drivers, _ = blocks[0].shape
            apart = [
                each.reshape(steps, drivers, len(replicates), size) for each, size in zip(blocks, sizes, strict=True)
            ]
            return np.concatenate(apart, axis=-1).reshape(steps, drivers, len(replicates) * self.points)

        return list(map(in_order, zip(*map(draws.next, sizes), strict=True)))

    def of_path(self, path: int) -> list[Array]:
        """Return those of one path."""
        replicate, point = divmod(path, self.points)
        return [each[..., [point]] for each in self.normals(range(replicate, replicate + 1))]
