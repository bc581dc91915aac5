"""Normal draws for paths: scrambled Sobol points along the directions that matter most.

A path is a sum of ever finer waves. The longest few, its slow modes, decide most of a value, and so take the evenly
spread Sobol points. Pseudo-random numbers give the rest, so that every path is exactly normal.
"""

import functools
import math
from collections.abc import Mapping, Sequence

import attrs
import numpy as np
from scipy.special import ndtri

from framework._core.arrays import MOST_DATES, SAME_DATE, Array, distinct_dates
from framework._market.market import is_rough, stock_of
from framework._payoff.basis import Basis, every_life
from framework._payoff.dry_run import DryRun
from framework._sampling.normals import standard_normals
from framework._sampling.sobol import Sobol

_MARKET_DIMENSIONS = 48
_MOST_MODES = 24
_ROUGH_MODES = 8
_FEWEST_MODES = 6
_PINNED_WIDTH = 2048
_PINNED_MORTALITY_DRIVERS = 2  # The most that a model has.
MOST_YEARS = 200


@attrs.frozen(kw_only=True, eq=False)
class Grid:
    """What one path consists of.

    Attributes:
        dates: Today and the dates on which the market is sampled.
        drivers: The market's normal draws a step, and one more if `uniforms`.
        uniforms: Whether a payoff watches a price between the dates, which takes a uniform draw a step.
        years: The years of mortality shocks, of which there are `mortality_drivers` a year.
        widest: The most values a path that a payoff asks for at once.
        last_read: The last date on which it reads each price, by name.
        shared: Whether many contracts are valued on each block, so that Python's overhead counts for more.
        supplied: Whether the market has a stock of paths. Its one driver then holds each path's number in the stock.
        rough: Whether the market's paths are so rough that only the slowest modes gain from Sobol points.
        is_forward: Whether the market's forward path takes the place of its own.
        is_pinned: Whether a user has fixed its dates. All its paths then have the same weight.
    """

    dates: Array
    drivers: int
    uniforms: bool
    years: int
    mortality_drivers: int
    widest: int
    last_read: Mapping[str, float]
    shared: bool = False
    supplied: bool = False
    rough: bool = False
    is_forward: bool = False
    is_pinned: bool = False

    @classmethod
    def covering(cls, dry_run: DryRun, bases: Sequence[Basis], contracts: int = 1) -> "Grid":
        """Return the grid for what a dry run recorded, for some contracts on bases that share a market."""
        if len(dry_run.dates) > MOST_DATES:
            raise ValueError(f"the payoff reads {len(dry_run.dates):,} dates; the limit is {MOST_DATES:,}")
        mortality_drivers = max(model._drivers for basis in bases for model in every_life(basis))
        return cls(
            dates=distinct_dates(bases[0].market.refine(dry_run.dates)),
            drivers=bases[0].market.drivers + dry_run.uniforms,
            uniforms=dry_run.uniforms,
            years=min(math.ceil(dry_run.lives_until - SAME_DATE), MOST_YEARS) if mortality_drivers else 0,
            mortality_drivers=mortality_drivers,
            widest=dry_run.widest,
            last_read=dict(dry_run.last_read),
            shared=contracts > 8,
            supplied=stock_of(bases[0].market) is not None,
            rough=is_rough(bases[0].market),
        )

    @classmethod
    def pinned(cls, dates: Array, dry_run: DryRun, bases: Sequence[Basis]) -> "Grid":
        """Return a grid whose draws depend on some dates, and not on the contracts that read them."""
        whole = DryRun()
        whole.note_price("deflator", dates, dates, widest=_PINNED_WIDTH)
        whole.lives_until, whole.uniforms = float(dates[-1]), dry_run.uniforms
        grid = cls.covering(whole, bases)
        drivers = max(grid.mortality_drivers, _PINNED_MORTALITY_DRIVERS) if grid.mortality_drivers else 0
        return attrs.evolve(
            grid, mortality_drivers=drivers, last_read=dict(dry_run.last_read), shared=True, is_pinned=True
        )

    @property
    def cells(self) -> int:
        """The numbers that one path takes at its widest."""
        return max(self.widest, len(self.dates) * self.drivers, 128 * self.mortality_drivers)

    @property
    def block(self) -> int:
        """The paths to work on at once: few enough for the cache, and enough to hide Python's overhead."""
        fit_the_cache = 2 ** (20 if self.shared else 17) // self.cells
        hide_overhead = min(512, 2**23 // self.cells)
        paths = min(max(fit_the_cache, hide_overhead, 1), 2**14)
        return 1 << (paths.bit_length() - 1)

    @functools.cached_property
    def slow_modes(self) -> tuple[Array, Array]:
        """The longest waves of a path, as columns of steps, for the market and for mortality."""
        for_each_driver = max(_MARKET_DIMENSIONS // max(self.drivers, 1), _FEWEST_MODES)
        most = min(for_each_driver, _ROUGH_MODES if self.rough else _MOST_MODES)
        if not self.mortality_drivers:
            return _modes(self.dates, most), np.empty((self.years, 0))
        return _modes(self.dates, most), _modes(np.arange(self.years + 1.0), _FEWEST_MODES)


def _modes(times: Array, most: int) -> Array:
    """Return as columns orthonormal patterns of steps that explain most of a Brownian motion, the weightiest first."""
    steps = np.diff(times)
    middles = (times[:-1] + steps / 2) / (times[-1] or 1)
    waves = np.sqrt(steps)[:, None] * np.cos(np.pi * np.outer(middles, np.arange(min(most, len(steps))) + 0.5))
    patterns, triangle = np.linalg.qr(waves)
    return np.asarray(patterns * np.where(np.diag(triangle) < 0, -1, 1))


class _Stream:
    """The normals of the market or of mortality, for some replicates."""

    def __init__(self, modes: Array, drivers: int, seed: int, keys: Sequence[tuple[int, ...]]) -> None:
        self._modes, self._drivers = modes, drivers
        steps, slow = modes.shape
        self.sobol_dimensions = slow * drivers
        self._generators = [_generator(seed, *key) for key in keys] if steps > slow and drivers else []

    def next(self, slow_normals: Array) -> Array:
        """Return normals as (steps, drivers, paths), whose slow modes are the given rows."""
        (steps, slow), paths = self._modes.shape, slow_normals.shape[1]
        slow_normals = slow_normals.reshape(slow, self._drivers * paths)
        if not self._generators:  # There is nothing but the slow modes.
            return np.asarray(self._modes @ slow_normals).reshape(steps, self._drivers, paths)
        drawn = standard_normals(self._generators, steps * self._drivers, paths // len(self._generators))
        normals = drawn.reshape(steps, self._drivers * paths)
        if slow:
            normals += self._modes @ (slow_normals - self._modes.T @ normals)
        return normals.reshape(steps, self._drivers, paths)


class Draws:
    """The streams of some replicates. They depend on the seed and the grid alone, and not on any parameter.

    Of a market's stock of paths, the replicates take `points.stop` each, from `first` on.
    """

    def __init__(
        self, grid: Grid, seed: int, replicates: Sequence[int], points: range, *, sobol: bool, first: int = 0
    ) -> None:
        no_modes = np.empty((len(grid.dates) - 1, 0)), np.empty((grid.years, 0))
        market_modes, mortality_modes = grid.slow_modes if sobol else no_modes
        market_keys = [(each, 0, points.start) for each in replicates]
        mortality_keys = [(each, 1, points.start) for each in replicates]
        self._market = _Stream(market_modes, grid.drivers, seed, market_keys)
        self._mortality = _Stream(mortality_modes, grid.mortality_drivers, seed, mortality_keys)
        self._replicates = len(replicates)
        self._done = points.start
        self._first_in_stock = first + points.stop * np.asarray(replicates) if grid.supplied else None
        self._sobol = None
        if dimensions := self._market.sobol_dimensions + self._mortality.sobol_dimensions:
            self._sobol = Sobol(dimensions, [_generator(seed, each) for each in replicates], points.stop)

    def next(self, points: int) -> list[Array]:
        """Return the market's and mortality's normals for more points of each replicate, side by side."""
        paths = points * self._replicates
        slow_normals = np.empty((0, paths))
        if self._sobol:
            uniforms = self._sobol.points(self._done, points).reshape(-1, paths)
            slow_normals = ndtri(uniforms, out=uniforms)
        market = self._market.next(slow_normals[: self._market.sobol_dimensions])
        mortality = self._mortality.next(slow_normals[self._market.sobol_dimensions :])
        if self._first_in_stock is not None:
            market[:, 0] = (self._first_in_stock[:, None] + np.arange(self._done, self._done + points)).ravel()
        self._done += points
        return [market, mortality]


def draw(
    grid: Grid, seed: int, replicate: int, paths: int, *, sobol: bool = False, first: int | None = None
) -> list[Array]:
    """Return the market's and mortality's normals for one block of paths, from `first` on if they are in stock."""
    offset = 0 if first is None else first - replicate * paths
    return Draws(grid, seed, [replicate], range(paths), sobol=sobol, first=offset).next(paths)


def no_draws(grid: Grid) -> list[Array]:
    """Return the normals of one path on which nothing is drawn."""
    return [np.zeros((len(grid.dates) - 1, grid.drivers, 1)), np.zeros((0, 0, 1))]


def _generator(seed: int, *key: int) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=key)))
