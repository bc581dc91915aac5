"""A block of sampled paths, as the source of scenarios."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.special import ndtr

from framework._core.arrays import SAME_DATE, Array, locate
from framework._market.forward import ForwardPath
from framework._market.market import BONDS, Market
from framework._payoff.basis import Basis
from framework._payoff.choice import Choice, Outcome
from framework._payoff.scenario import Scenario
from framework._sampling.draws import MOST_YEARS, Grid
from framework.mortality._model import Lives, MortalityModel


class Sample(NamedTuple):
    """The paths on which a choice arises, and the names of the prices that the contract has read."""

    grid: Grid
    normals: Sequence[Array]
    names: Sequence[str]


Decider: TypeAlias = Callable[[Choice, Sample], Outcome]
"""How a holder decides when to stop."""


class Paths:
    """One block of paths of a market, which any number of contracts may share."""

    def __init__(self, market: Market, grid: Grid, normals: Sequence[Array]) -> None:
        self._market = market
        self._grid = grid
        self._normals, self._shocks = normals
        self.count = self._normals.shape[-1]
        self.market_normals = self._normals[:, : grid.drivers - grid.uniforms]
        self._prices = (ForwardPath(market) if grid.is_forward else market).simulate(grid.dates, self.market_normals)
        self.weights = np.ones((1, self.count))  # As (replicates, points).
        self.names: dict[str, None] = {}  # The prices that have been read, in order.
        self._whole: dict[str, Array] = {}
        self._lives: dict[int, tuple[MortalityModel, Lives]] = {}

    def scenario(self, basis: Basis, rules: Iterable[Decider] | None = None) -> Scenario:
        """Return a scenario in which each choice is decided by the next of `rules`."""
        return Scenario(basis, _PathSource(self, rules or ()))

    def in_market(self, market: Market) -> "Paths":
        """Return the paths that the same draws give in another market."""
        return Paths(market, self._grid, [self._normals, self._shocks])

    def in_order(self, order: Array) -> "Paths":
        """Return the same paths in another order."""
        return Paths(self._market, self._grid, [self._normals[..., order], self._shocks[..., order]])

    def _steps(self, t: Array) -> Array:
        steps = locate(self._grid.dates, t)
        missing = np.abs(self._grid.dates[steps] - t) > 100 * SAME_DATE
        if missing.any():
            raise ValueError(
                f"the paths do not have the date {t[missing][0]:g}. Give it to simulate(); in a payoff, the "
                "dates that are read must not depend on random values"
            )
        return steps

    def price(self, name: str, t: Array, maturity: Array) -> Array:
        steps, dates = self._steps(t), self._grid.dates
        if name in BONDS or name not in self.names:
            prices = self._prices(name, steps, maturity)
            self.names[name] = None
            return prices
        if name not in self._whole:  # What is asked for twice is usually asked for often.
            self._whole[name] = self._prices(name, np.arange(len(dates)), dates)
        return self._whole[name].take(steps, axis=0)

    def lives(self, mortality: MortalityModel, until: float) -> Lives:
        if mortality._drivers and self._grid.years < min(until - SAME_DATE, MOST_YEARS):
            raise ValueError(f"the paths have mortality for {self._grid.years} years, not for {until:g}")
        if id(mortality) not in self._lives:
            self._lives[id(mortality)] = mortality, mortality._lives(self._shocks_of(mortality))
        return self._lives[id(mortality)][1]

    def _shocks_of(self, mortality: MortalityModel) -> Array:
        return self._shocks[:, : mortality._drivers]

    def uniform(self, t: float) -> Array:
        return np.asarray(ndtr(self._normals[self._steps(np.asarray(t)) - 1, -1]))


class _PathSource:
    def __init__(self, paths: Paths, rules: Iterable[Decider]) -> None:
        self._paths = paths
        self._rules = iter(rules)
        self._names: dict[str, None] = {}  # Those that this one contract has read.

    def price(self, name: str, t: Array, maturity: Array) -> Array:
        prices = self._paths.price(name, t, maturity)
        self._names[name] = None
        return prices

    def lives(self, mortality: MortalityModel, until: float) -> Lives:
        return self._paths.lives(mortality, until)

    def uniform(self, t: float) -> Array:
        return self._paths.uniform(t)

    def stop(self, choice: Choice) -> Outcome:
        sample = Sample(self._paths._grid, [self._paths._normals, self._paths._shocks], list(self._names))
        rule = next(self._rules, None)
        if rule is None:
            raise ValueError("a right of early exercise needs a rule; value it with SimulationPricer or project")
        return rule(choice, sample)
