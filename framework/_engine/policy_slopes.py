"""The slopes of each policy, from the backward pass that would give those of the total.

That pass finds each policy's derivative by the rows of prices that it reads. For the total, those are added up and
taken on to the prices. Here each is multiplied at once by what every move does to its row.
"""

from collections.abc import Sequence

import attrs
import numpy as np

from framework._core.arrays import Array
from framework._engine.slopes import Move, is_shift
from framework._market.market import Market
from framework._market.shifted import log_shift
from framework._payoff.scenario import Futures
from framework._recording.tangents import Quotient
from framework._sampling.paths import Paths
from framework.mortality._model import Lives, MortalityModel


@attrs.frozen
class _ShiftedPaths:
    """Some paths, whose prices a move multiplies by known factors."""

    paths: Paths
    market: Market
    moved: Market

    def price(self, name: str, t: Array, maturity: Array) -> Array:
        shift = log_shift(self.moved, self.market, name, t, maturity)
        prices = self.paths.price(name, t, maturity)
        return prices if shift is None or not shift.any() else prices * np.exp(shift)[..., None]

    def lives(self, mortality: MortalityModel, until: float) -> Lives:
        return self.paths.lives(mortality, until)


def quotients_on(paths: Paths, market: Market, moves: Sequence[Move]) -> list[Quotient]:
    """Return each move with the paths that the same draws give in each of its markets."""

    def moved_paths(move: Move, moved: Market) -> Futures:
        return _ShiftedPaths(paths, market, moved) if is_shift(move, market) else paths.in_market(moved)

    return [[(weight, moved_paths(move, moved)) for weight, moved in move] for move in moves]
