"""The unit of work of a simulation: some contracts, on some replicates."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import attrs
import numpy as np

from framework._core.arrays import Array
from framework._payoff.basis import Basis
from framework._payoff.contract import Contract
from framework._payoff.probe import deflated
from framework._simulation.control import Control
from framework._simulation.draws import Draws, Grid
from framework._simulation.exercise import Rule
from framework._simulation.paths import Paths
from framework._simulation.tilt import tilt_paths
from framework._simulation.training import fitted_rules as fitted_rules


class Case(NamedTuple):
    """A contract that is ready to simulate."""

    contract: Contract
    basis: Basis
    rules: list[Rule] | None = None
    control: Control | None = None


class Sums(NamedTuple):
    """Deflated payments added over paths: as (cases, replicates), and by label."""

    by_replicate: Array
    by_label: dict[str, float]


@attrs.frozen(kw_only=True, eq=False)
class Run:
    """The points from `start` to `stop` of some replicates. Its result does not depend on who works it out."""

    cases: Sequence[Case]
    grid: Grid
    tilt: Array | None
    seed: int
    sobol: bool
    replicates: range
    start: int
    stop: int

    def __call__(self) -> Sums:
        sums = Sums(np.zeros((len(self.cases), len(self.replicates))), {})
        draws = Draws(self.grid, self.seed, self.replicates, range(self.start, self.stop), sobol=self.sobol)
        for start in range(self.start, self.stop, self.grid.block):
            normals = draws.next(min(self.grid.block, self.stop - start))
            weights = 1.0 if self.tilt is None else tilt_paths(normals[0], self.tilt)
            paths = Paths(self.cases[0].basis.market, self.grid, normals)
            for row, (contract, basis, rules, control) in enumerate(self.cases):
                controls, means = ({}, {}) if control is None else (control.values(paths.market_normals), control.means)
                for label, value in deflated(contract, paths.scenario(basis, rules)).items():
                    value = (value - controls.get(label, 0.0)) * weights + means.get(label, 0.0)
                    totals = value.reshape(len(self.replicates), -1).sum(axis=1)
                    sums.by_replicate[row] += totals
                    sums.by_label[label] = sums.by_label.get(label, 0.0) + float(totals.sum())
        return sums


def split(replicates: int, points: int, grid: Grid) -> Iterator[range]:
    """Yield runs of replicates that together fill a block."""
    step = max(grid.block // points, 1)
    return (range(first, min(first + step, replicates)) for first in range(0, replicates, step))
