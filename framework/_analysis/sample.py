"""Independent paths, in blocks that can be drawn again."""

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from framework._core.arrays import Array
from framework._payoff.basis import Basis, check_basis_type, with_each_life
from framework._payoff.dry_run import DryRun
from framework._payoff.scenario import Scenario
from framework._sampling.draws import Grid, draw
from framework._sampling.paths import Paths
from framework._sampling.replicates import Replicates
from framework._sampling.stock import paths_to_use


class _UnlessFromAFile(int):
    """A default number of paths, which gives way to all that a file of scenarios has."""


DEFAULT_PATHS = _UnlessFromAFile(10_000)


def checked_paths(basis: Basis, paths: int, seed: int) -> int:
    check_basis_type(basis)
    for name, value, least in (("paths", paths, 1), ("seed", seed, 0)):
        if not isinstance(value, int | np.integer) or value < least:
            raise ValueError(f"{name} must be a whole number of at least {least}, got {value!r}")
    return paths_to_use(basis.market, None if paths is DEFAULT_PATHS else paths, default=int(paths))


def in_measure(basis: Basis, real_world: bool) -> Basis:
    if not real_world:
        return basis
    return with_each_life(attrs.evolve(basis, market=basis.market.real_world()), lambda model: model._real_world())


@attrs.frozen(kw_only=True, eq=False)
class PathBlocks:
    """Independent paths, or a pricer's `replicates`, in blocks that can be drawn again."""

    basis: Basis
    grid: Grid
    seed: int
    paths: int
    rules: Any
    replicates: Replicates | None = None

    @property
    def block(self) -> int:
        points = 1 if self.replicates is None else self.replicates.points
        return max(self.grid.block // points, 1) * points

    def starts(self) -> range:
        return range(0, self.paths, self.block)

    def normals(self, start: int) -> list[Array]:
        block = self.block
        if self.replicates is not None:
            points = self.replicates.points
            return self.replicates.normals(range(start // points, min(start + block, self.paths) // points))
        return draw(self.grid, self.seed, start // block, min(block, self.paths - start), first=start)

    def scenario(self, normals: Sequence[Array]) -> Scenario:
        return Paths(self.basis.market, self.grid, normals).scenario(self.basis, self.rules)


def independent_paths(basis: Basis, dry_run: DryRun, paths: int, seed: int) -> PathBlocks:
    """Return real-world paths that have all that a dry run has noted."""
    paths = checked_paths(basis, paths, seed)
    basis = in_measure(basis, real_world=True)
    return PathBlocks(basis=basis, grid=Grid.covering(dry_run, [basis]), seed=seed, paths=paths, rules=None)
