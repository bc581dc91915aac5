"""Finding a jump that is written with no comparison, such as `np.clip(1e6 * (fund - 1), 0, 1)`.

Its slope is 0 on nearly every path, so a backward pass or a narrow difference would miss it. The paths here go round a
circle in small moves. A payment that only bends changes a little in each move, and one that jumps does not.
"""

import zlib
from collections.abc import Mapping

import numpy as np

from framework._checks.rehearsal import PATHS, Rehearsal
from framework._core.arrays import Array
from framework.mortality._model import Lives, MortalityModel

MOVES = 2048
_REACH = 0.6  # Three standard deviations of a fund, over the root of the years.
_MOST_TIMES_THE_USUAL = 3


class Circle(Rehearsal):
    """Made-up paths, each of which is close to the one before it."""

    def __init__(self) -> None:
        super().__init__(np.arange(MOVES))

    def _log(self, name: str, t: Array) -> Array:
        own = zlib.crc32(name.encode()) % PATHS
        angles = 2 * np.pi * (self.numbers / MOVES + own / PATHS)
        steady = _REACH * np.sqrt(np.minimum(t, 25))
        rough = _REACH * np.sin(7 * t + own) * np.sqrt(np.minimum(t, 1))
        return np.asarray(steady[..., None] * np.cos(angles) + rough[..., None] * np.sin(angles))

    def lives(self, mortality: MortalityModel, until: float) -> Lives:
        return mortality.best_estimate()._lives(np.empty(0))


def jumps_in(values: Mapping[str, Array]) -> bool:
    """Say whether any of some deflated payments on the circle jumps, for the size of all. Paths are the last axis."""
    if not values:
        return False
    with np.errstate(all="ignore"):
        paid = np.nan_to_num(np.array(np.broadcast_arrays(*values.values())), posinf=0, neginf=0)
        moves = np.diff(paid)
        usual = np.median([moves[..., :-4], moves[..., 2:-2], moves[..., 4:]], axis=0)
        beyond = np.abs(moves[..., 2:-2] - usual)
        beyond, usual, size = (np.abs(each).max(axis=(0, -1)) for each in (beyond, usual, paid))
    return bool((beyond > _MOST_TIMES_THE_USUAL * usual + 1e-9 * size).any())
