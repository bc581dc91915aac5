"""From the derivative by every price that was read, to the change in value under each move of the market.

A move in a fund or a curve multiplies each price by a known factor, so it costs next to nothing. For any other move
the moved market's paths are drawn from the same normals, once a block for all the policies.
"""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from framework._core.arrays import Array
from framework._machine.tasks import stop_if_cancelled
from framework._market.market import Market, is_rough
from framework._market.shifted import log_shift
from framework._sampling.paths import Paths

Move: TypeAlias = Sequence[tuple[float, Market]]
"""A difference quotient: weights that add up to 0, and the slightly moved markets whose values they weigh."""


def is_shift(move: Move, market: Market) -> bool:
    """Say whether a move multiplies each price by a known factor."""
    today = np.zeros(1)
    return all(log_shift(moved, market, "deflator", today, today) is not None for _, moved in move)


def can_follow(move: Move, market: Market, dates: Array) -> bool:
    """Say whether the markets of a move take the same normal draws as the market, and stay close on every path."""
    if is_shift(move, market):
        return True
    steps = market.refine(dates)
    alike = all(moved.drivers == market.drivers and np.array_equal(moved.refine(dates), steps) for _, moved in move)
    return alike and not is_rough(market)


class _SumsByPrice:
    """Rows that are added up by the date and the maturity of a price."""

    def __init__(self) -> None:
        self._rows: dict[str, dict[tuple[float, float], Array]] = {}

    def add(self, name: str, times: Array, maturities: Array, rows: Array) -> None:
        known = self._rows.setdefault(name, {})
        for key, row in zip(zip(times.tolist(), maturities.tolist(), strict=True), rows, strict=True):
            if key in known:
                known[key] += row
            else:
                known[key] = row

    def taken(self) -> list[tuple[str, Array, Array, Array]]:
        """Return the times, maturities and rows of each price, and start afresh."""
        taken = []
        for name, known in self._rows.items():
            times, maturities = np.array(list(known)).T
            taken.append((name, times, maturities, np.array(list(known.values()))))
        self._rows = {}
        return taken


class SlopeSums:
    """The slopes of one run, added over the paths of each replicate. One that cannot be trusted comes out as NaN."""

    def __init__(self, market: Market, moves: Sequence[Move], replicates: int) -> None:
        self._market = market
        self._moves = moves
        self._totals = np.zeros((len(moves), replicates))
        self._derivatives = _SumsByPrice()  # By each price, on each path of this block.
        self._exposures = _SumsByPrice()  # By the log of each price, in each replicate so far.
        self._is_shift = [is_shift(move, market) for move in moves]

    def add(self, name: str, times: Array, maturities: Array, rows: Array) -> None:
        """Add the derivative by some prices, on each path of this block."""
        self._derivatives.add(name, times, maturities, rows)

    def spoil(self) -> None:
        """Note that a backward pass cannot be trusted."""
        self._totals[:] = np.nan

    def end_block(self, paths: Paths, weights: Array | None) -> None:
        """Take in the derivatives that were noted on a block."""
        read = self._derivatives.taken()
        if not read:
            return
        with np.errstate(all="ignore"):
            for name, times, maturities, derivatives in read:
                derivatives *= 1.0 if weights is None else weights
                exposures = derivatives * paths.price(name, times, maturities)
                self._exposures.add(name, times, maturities, self._by_replicate(exposures))
            for total, move, only_shifts in zip(self._totals, self._moves, self._is_shift, strict=True):
                for weight, market in () if only_shifts else move:
                    stop_if_cancelled()
                    moved = paths if market is self._market else paths.in_market(market)
                    for name, times, maturities, derivatives in read:
                        change = moved.price(name, times, maturities) - paths.price(name, times, maturities)
                        total += weight * self._by_replicate((derivatives * change).sum(axis=0))

    def _by_replicate(self, values: Array) -> Array:
        return np.asarray(values.reshape(*values.shape[:-1], self._totals.shape[1], -1).sum(axis=-1))

    def totals(self) -> Array:
        """Return the slopes as (moves, replicates)."""
        for name, times, maturities, exposures in self._exposures.taken():
            for total, move, only_shifts in zip(self._totals, self._moves, self._is_shift, strict=True):
                for weight, market in move if only_shifts else ():
                    total += weight * (log_shift(market, self._market, name, times, maturities) @ exposures)
        return self._totals
