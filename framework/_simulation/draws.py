"""Normal draws for paths: scrambled Sobol points along the directions that matter most."""

import math
from collections.abc import Sequence

import attrs
import numpy as np
from scipy.special import ndtri

from framework._core.arrays import MOST_DATES, SAME_DATE, Array, distinct_dates
from framework._payoff.basis import Basis, every_life
from framework._payoff.probe import Probe
from framework._simulation.sobol import Sobol

_MARKET_DIMENSIONS = 48
_MOST_MODES = 24
_MORTALITY_MODES = 6
MOST_YEARS = 200


@attrs.frozen(kw_only=True, eq=False)
class Grid:
    """What one path consists of.

    Attributes:
        dates: Today and the dates on which the market is sampled.
        drivers: The market's normal draws a step, and one more if `uniforms`.
        years: The years of mortality shocks, of which there are `mortality_drivers` a year.
        widest: The most values a path that a payoff asks for at once.
        fund_until: The last date on which it reads the fund.
        shared: Whether many contracts are valued on each block, so that Python's overhead counts for more.
    """

    dates: Array
    drivers: int
    uniforms: bool
    years: int
    mortality_drivers: int
    widest: int
    fund_until: float
    shared: bool = False

    @classmethod
    def covering(cls, probe: Probe, bases: Sequence[Basis]) -> "Grid":
        """Return the grid for what a dry run recorded, on bases that share a market."""
        if len(probe.dates) > MOST_DATES:
            raise ValueError(f"the payoff reads {len(probe.dates):,} dates; the limit is {MOST_DATES:,}")
        mortality_drivers = max(model._drivers for basis in bases for model in every_life(basis))
        return cls(
            dates=distinct_dates(bases[0].market.refine(probe.dates)),
            drivers=bases[0].market.drivers + probe.uniforms,
            uniforms=probe.uniforms,
            years=min(math.ceil(probe.lives_until - SAME_DATE), MOST_YEARS) if mortality_drivers else 0,
            mortality_drivers=mortality_drivers,
            widest=probe.widest,
            fund_until=probe.fund_until,
            shared=len(bases) > 8,
        )

    @property
    def cells(self) -> int:
        """The numbers that one path takes at its widest."""
        return max(self.widest, len(self.dates) * self.drivers, 128 * self.mortality_drivers)

    @property
    def block(self) -> int:
        """The paths to work on at once: few enough for the cache, and enough to hide Python's overhead."""
        paths = min(max(2 ** (20 if self.shared else 17) // self.cells, min(512, 2**23 // self.cells), 1), 2**14)
        return 1 << (paths.bit_length() - 1)


def _modes(times: Array, most: int) -> Array:
    """Return orthonormal patterns of steps that explain most of a Brownian motion, the weightiest first."""
    steps = np.diff(times)
    middles = (times[:-1] + steps / 2) / (times[-1] or 1)
    waves = np.sqrt(steps)[:, None] * np.cos(np.pi * np.outer(middles, np.arange(min(most, len(steps))) + 0.5))
    patterns, triangle = np.linalg.qr(waves)
    return np.asarray(patterns * np.where(np.diag(triangle) < 0, -1, 1))


class Draws:
    """The streams of some replicates. They depend on the seed and the grid alone, and not on any parameter.

    Sobol points supply the slow modes of each driver, and pseudo-random numbers what is left, so that every
    path is exactly normal.
    """

    def __init__(self, grid: Grid, seed: int, replicates: Sequence[int], points: range, *, sobol: bool) -> None:
        most = min(max(_MARKET_DIMENSIONS // max(grid.drivers, 1), 6), _MOST_MODES)
        self._streams = [
            (_modes(grid.dates, most * sobol), grid.drivers),
            (_modes(np.arange(grid.years + 1.0), _MORTALITY_MODES * sobol), grid.mortality_drivers),
        ]
        self._count, self._done = len(replicates), points.start
        self._sobol = None
        if dimensions := sum(modes.shape[1] * drivers for modes, drivers in self._streams):
            self._sobol = Sobol(dimensions, [_generator(seed, each) for each in replicates], points.stop)
        self._generators = [
            [_generator(seed, each, stream, points.start) for each in replicates] if len(modes) > modes.shape[1] else []
            for stream, (modes, _) in enumerate(self._streams)
        ]

    def next(self, points: int) -> list[Array]:
        """Return the market's and mortality's normals for more points of each replicate, side by side."""
        paths = points * self._count
        leading = np.empty((0, paths))
        if self._sobol:
            leading = self._sobol.points(self._done, points).reshape(-1, paths)
            ndtri(leading, out=leading)
        self._done += points
        results = []
        for (modes, drivers), generators in zip(self._streams, self._generators, strict=True):
            steps, count = modes.shape
            chosen, leading = (leading[: count * drivers].reshape(count, drivers * paths), leading[count * drivers :])
            if generators:
                drawn = [each.standard_normal((steps, drivers, points)) for each in generators]
                normals = (drawn[0] if len(drawn) == 1 else np.concatenate(drawn, axis=2)).reshape(
                    steps, drivers * paths
                )
                if count:
                    normals += modes @ (chosen - modes.T @ normals)
            else:
                normals = modes @ chosen
            results.append(normals.reshape(steps, drivers, paths))
        return results


def draw(grid: Grid, seed: int, replicate: int, paths: int, *, sobol: bool = False) -> list[Array]:
    """Return the market's and mortality's normals for one block of paths."""
    return Draws(grid, seed, [replicate], range(paths), sobol=sobol).next(paths)


def _generator(seed: int, *key: int) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=key)))
