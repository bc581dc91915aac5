"""The unit of work of a simulation: some contracts, on some replicates."""

import functools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import attrs
import numpy as np

from framework._core.arrays import Array
from framework._engine.policy_slopes import quotients_on
from framework._engine.slopes import Move, SlopeSums
from framework._engine.valuers import Valuer
from framework._machine.tasks import stop_if_cancelled
from framework._market.market import Market
from framework._sampling.draws import Draws, Grid, no_draws
from framework._sampling.paths import Paths
from framework._sampling.tilt import Tilt, tilt_paths


class Totals(NamedTuple):
    """Deflated payments, added over the paths of each replicate.

    Attributes:
        places: Those of the contracts in their job.
        replicates: Which they are.
        by_replicate: As (contracts, replicates).
        by_label: For each label, the total of each contract over all these replicates.
        slopes: As (moves, replicates), the derivative of the count-weighted total of those that have a backward pass.
        policy_slopes: As (moves, contracts, replicates), that of each of those, if it is wanted in place of theirs.
        failures: The error of each contract that these paths showed to be at fault, by its place.
    """

    places: Array
    replicates: range
    by_replicate: Array
    by_label: dict[str, Array]
    slopes: Array
    policy_slopes: Array
    failures: dict[int, Exception]

    @classmethod
    def of_nothing(cls, places: Array, replicates: range, moves: int, *, by_policy: bool = False) -> "Totals":
        """Return totals of 0, to add to."""
        shape = len(places), len(replicates)
        slopes = np.zeros((moves, len(replicates))), np.zeros((moves * by_policy, *shape))
        return cls(places, replicates, np.zeros(shape), {}, *slopes, {})

    def of_label(self, label: str) -> Array:
        """Return the totals of a label, to add to."""
        if label not in self.by_label:
            self.by_label[label] = np.zeros(len(self.places))
        return self.by_label[label]

    def add(self, part: "Totals") -> None:
        """Add the totals of a run to those of its whole job."""
        columns = slice(part.replicates.start, part.replicates.stop)
        self.by_replicate[part.places, columns] += part.by_replicate
        self.slopes[:, columns] += part.slopes
        self.policy_slopes[:, part.places, columns] += part.policy_slopes
        for label, amounts in part.by_label.items():
            self.of_label(label)[part.places] += amounts


@attrs.frozen(kw_only=True, eq=False)
class Run:
    """Some points of some replicates. Its result does not depend on who works it out."""

    valuers: Sequence[Valuer]
    market: Market
    grid: Grid
    tilt: Tilt | None
    seed: int
    sobol: bool
    replicates: range
    points: range
    moves: Sequence[Move] = ()
    by_policy: bool = False
    is_certain: bool = False

    def __call__(self) -> Totals:
        _keep_blocks_on_the_heap()
        places = np.concatenate([valuer.places for valuer in self.valuers])
        totals = Totals.of_nothing(places, self.replicates, len(self.moves), by_policy=self.by_policy)
        slopes = SlopeSums(self.market, self.moves, len(self.replicates))
        # Figures take memory, so they are kept only if there is another block to use them.
        keep = functools.cache if len(self.points) > self.grid.block else lambda function: function
        ready = keep(lambda valuer: valuer.ready(slopes if self.moves else None))
        for normals, weights in self._blocks():
            paths = Paths(self.market, self.grid, normals)
            by_replicate = (np.ones(paths.count) if weights is None else weights).reshape(len(self.replicates), -1)
            paths.weights = by_replicate
            first, quotients = 0, quotients_on(paths, self.market, self.moves if self.by_policy else ())
            for valuer in self.valuers:
                stop_if_cancelled()
                for piece in ready(valuer)(paths, quotients):
                    rows = slice(first + piece.rows.start, first + piece.rows.stop)
                    totals.failures.update(piece.failures)
                    summed = _summed(valuer, piece.values, paths, by_replicate)
                    for label, sums in piece.values.items() if piece.are_summed else summed:
                        totals.by_replicate[rows] += sums
                        totals.of_label(label)[rows] += sums.sum(axis=1)
                    if piece.slopes is not None:
                        slopes_by_replicate = piece.slopes.reshape(*piece.slopes.shape[:2], *by_replicate.shape)
                        totals.policy_slopes[:, rows] += np.vecdot(slopes_by_replicate, by_replicate)
                first += len(valuer.places)
            if totals.failures:
                break
            slopes.end_block(paths, weights)
        return totals._replace(slopes=slopes.totals())

    def _blocks(self) -> Iterator[tuple[list[Array], Array | None]]:
        """Yield the normal draws of each block of paths, and the weight of each path if they are not all 1."""
        if self.is_certain:
            yield no_draws(self.grid), None
            return
        draws = Draws(self.grid, self.seed, self.replicates, self.points, sobol=self.sobol)
        for start in self.points[:: self.grid.block]:
            normals = draws.next(min(self.grid.block, self.points.stop - start))
            yield normals, None if self.tilt is None else tilt_paths(normals[0], self.tilt)


@functools.cache
def _keep_blocks_on_the_heap() -> None:
    """Make and drop one large array. Until it has seen one, the C library on Linux hands the memory of each block of
    paths back to the system and asks for it again, which takes longer than the arithmetic."""
    np.empty(2**24, dtype=np.uint8)


def _summed(valuer: Valuer, values: dict[str, Array], paths: Paths, weights: Array) -> Iterator[tuple[str, Array]]:
    """Yield each label's weighted sum over each replicate, with any control variate replaced by its known mean."""
    control = valuer.control
    controls = {} if control is None else control.values(paths.market_normals)
    for label, each in values.items():
        offset = each - controls[label] if label in controls else each
        with np.errstate(invalid="ignore", over="ignore"):
            sums = np.vecdot(offset.reshape(len(each), *weights.shape), weights)
        yield label, sums + control.means[label] * weights.shape[1] if control and label in controls else sums
