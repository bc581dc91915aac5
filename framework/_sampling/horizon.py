"""Paths that are real-world up to a horizon, and priced after it.

A market cannot be restarted from the state that another has reached. So one market is used throughout, whose deflator
is a stochastic discount factor. After the horizon its normals are moved so that the deflator all but ceases to be
random over each step, and the likelihood ratio of that move joins the deflator. In a Gaussian market these are
risk-neutral paths exactly. In any other, prices are still unbiased.
"""

import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import attrs
import numpy as np

from framework._core.arrays import Array
from framework._core.errors import Unsupported
from framework._market.market import Market, Prices
from framework._market.wrapper import MarketWrapper
from framework._sampling.draws import Draws, Grid, draw
from framework._sampling.paths import Paths
from framework._sampling.stretch import Stretch
from framework.mortality._model import MortalityModel
from framework.mortality._stochastic import StochasticMortality

_PILOT_PATHS = 256
_MOST_VARIANCE_LEFT = 2.0  # With more, a few paths carry the value, and no standard error can be trusted.


@attrs.frozen(kw_only=True, eq=False)
class _PricedLater(MarketWrapper):
    """A market whose normals are moved by `drifts`, as (steps, drivers), at no cost to any price."""

    market: Market
    drifts: Array

    def simulate(self, times: Array, normals: Array) -> Prices:
        prices = self.market.simulate(times, normals + self.drifts[..., None])
        by_step = -np.einsum("sd,sdp->sp", self.drifts, normals) - (self.drifts**2).sum(axis=1)[:, None] / 2
        log_ratios = np.cumsum(np.vstack([np.zeros(normals.shape[-1]), by_step]), axis=0)

        def price(name: str, steps: Array, maturities: Array) -> Array:
            quoted = prices(name, steps, maturities)
            return quoted * np.exp(log_ratios[steps]) if name == "deflator" else quoted

        return price


def _pricing_drifts(market: Market, grid: Grid, first_step: int) -> tuple[Array, float]:
    """Return how the log deflator depends on each normal from a step on, and the variance that this leaves in it."""
    normals = draw(grid, 0, 0, _PILOT_PATHS)[0][:, : market.drivers]
    prices, steps = market.simulate(grid.dates, normals), np.arange(len(grid.dates))
    deflators = prices("deflator", steps, grid.dates)
    surprises = np.log(deflators[1:] / deflators[:-1] / prices("bond", steps[:-1], grid.dates[1:]))
    centred = normals - normals.mean(axis=2, keepdims=True)
    drifts = np.linalg.solve(centred @ centred.swapaxes(1, 2), centred @ surprises[..., None])[..., 0]
    drifts[:first_step] = 0
    left = surprises - np.einsum("sd,sdp->sp", drifts, normals)
    return drifts, float(left[first_step:].var(axis=1).sum())


class _Paths(Paths):
    """Paths on which mortality carries no price of risk in its first `real_years`."""

    real_years = slice(0)

    def _shocks_of(self, mortality: MortalityModel) -> Array:
        shocks = super()._shocks_of(mortality).copy()
        if isinstance(mortality, StochasticMortality):
            shocks[self.real_years, :1] += mortality.risk_price
        return shocks


@attrs.frozen(kw_only=True, eq=False)
class _CutGrid(Grid):
    """A grid that spreads its paths evenly before a horizon, and on their own after it."""

    horizon: float

    @functools.cached_property
    def sides(self) -> tuple[Stretch, Stretch]:
        past = Stretch.between(self, 0, self.horizon)
        return past, Stretch(self, slice(past.steps.stop, len(self.dates) - 1), slice(past.years.stop, self.years))

    @functools.cached_property
    def slow_modes(self) -> tuple[Array, Array]:
        past, future = (side.modes for side in self.sides)
        return _in_turn(past[0], future[0]), _in_turn(past[1], future[1])


def _in_turn(past: Array, future: Array) -> Array:
    """Return modes of the whole, taken from each side in turn."""
    padded = np.pad(past, ((0, len(future)), (0, 0))), np.pad(future, ((len(past), 0), (0, 0)))
    ranks = np.append(2 * np.arange(past.shape[1]), np.arange(future.shape[1]))
    return np.hstack(padded)[:, np.argsort(ranks, kind="stable")]


class Block(NamedTuple):
    """Some points of some replicates."""

    replicates: range
    points: range


class Horizon:
    """Draws and paths on both sides of a date.

    Attributes:
        past: The draws up to it.
        future: Those after it.
    """

    def __init__(self, market: Market, grid: Grid, date: float, seed: int, *, real_world: bool) -> None:
        self.date, self._seed, self._real_world = date, seed, real_world
        own = {field.name: getattr(grid, field.name) for field in attrs.fields(Grid)}
        self.grid = _CutGrid(**own, horizon=date)
        self.past, self.future = self.grid.sides
        drifts, variance_left = _pricing_drifts(market, grid, self.future.steps.start)
        if not variance_left <= _MOST_VARIANCE_LEFT:
            raise Unsupported(
                f"after year {date:g} the log of this market's deflator has a variance of {variance_left:.3g} that no "
                "constant price of risk explains, which is too much to price with. Override Market.priced_after()"
            )
        self._market = _PricedLater(market=market, drifts=drifts)

    def blocks(self, replicates: range, points: int) -> Iterator[Block]:
        """Cut some replicates into blocks, which keep the paths of each replicate together and in order."""
        together, length = max(self.grid.block // points, 1), min(points, self.grid.block)
        for first, start in itertools.product(range(0, len(replicates), together), range(0, points, length)):
            yield Block(replicates[first : first + together], range(start, start + length))

    def draw(self, block: Block) -> list[Array]:
        """Return the market's and mortality's normals."""
        return Draws(self.grid, self._seed, block.replicates, block.points, sobol=True).next(len(block.points))

    def spread_out(self, normals: Sequence[Array]) -> Array:
        """Widen each driver's move up to the horizon, in place, to fill the tails. Return weights that undo it.

        The more drivers there are, the less each is widened, so that the weights cost about a third of the paths.
        """
        both = zip(self.past.of(normals), self.past.modes, strict=True)
        sides = [(side, modes[:, 0]) for side, modes in both if side.size]
        widening = 1 + 0.8 / math.sqrt(sum(side.shape[1] for side, _ in sides) or 1)
        log_weights = np.zeros(normals[0].shape[-1])
        for side, mode in sides:
            moves = np.tensordot(mode, side, 1)
            side += (widening - 1) * mode[:, None, None] * moves
            log_weights -= (widening**2 - 1) / 2 * (moves**2).sum(axis=0)
        return np.exp(log_weights)

    def steady(self, normals: Sequence[Array], move: float) -> list[Array]:
        """Return paths with the same past, on which each driver of the market then drifts by `move` deviations."""
        copies = [each.copy() for each in normals]
        market, mortality = self.future.of(copies)
        market[...] = move * self.future.modes[0][:, :1, None] if len(market) else 0
        mortality[...] = 0
        return copies

    def with_past(self, normals: Sequence[Array], past: Sequence[Array | float] = (0.0, 0.0)) -> list[Array]:
        """Return paths with the same future, and all with one past: by default, one without shocks."""
        copies = [each.copy() for each in normals]
        for own, shared in zip(self.past.of(copies), past, strict=True):
            own[...] = shared
        return copies

    def later_shocks(self, normals: Sequence[Array]) -> Array:
        """Return the slow modes after the horizon, which are independent standard normals."""
        sides, paths = zip(self.future.of(normals), self.future.modes, strict=True), normals[0].shape[-1]
        return np.vstack([np.tensordot(modes[:, :8].T, side, 1).reshape(-1, paths) for side, modes in sides])

    def paths(self, normals: Sequence[Array]) -> Paths:
        """Return the paths that some normals give."""
        paths = _Paths(self._market, self.grid, normals)
        if self._real_world:
            paths.real_years = self.past.years
        return paths
