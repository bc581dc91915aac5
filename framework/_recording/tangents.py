"""What a move in the market does to some rows of paths."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from framework._core.arrays import Array
from framework._payoff.scenario import Futures

Quotient: TypeAlias = Sequence[tuple[float, Futures]]
"""A difference quotient: weights that add up to 0, and the slightly moved paths that they weigh."""

_ROUNDING = 1e-14


def tangents_of(rows_on: Callable[[Futures], Array], quotient: Quotient) -> tuple[Array, Array]:
    """Return the places of the rows that a move changes, and their slopes along it. Most moves change few."""
    weighted = [weight * rows_on(source) for weight, source in quotient]
    slopes = sum(weighted[1:], weighted[0])
    moved = np.flatnonzero(~(np.abs(slopes) <= _ROUNDING * np.abs(weighted[0])).all(axis=-1))
    return moved, slopes[moved]
