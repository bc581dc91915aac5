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
    """Say whether any of some deflated payments on the circle jumps. Paths are their last axis."""
    for each in values.values():
        with np.errstate(all="ignore"):
            moves = np.diff(np.nan_to_num(each, posinf=0, neginf=0))
            usual = np.median([moves[..., :-4], moves[..., 2:-2], moves[..., 4:]], axis=0)
            rounding = 1e-9 * np.abs(each).max(axis=-1)
            beyond = np.abs(moves[..., 2:-2] - usual).max(axis=-1)
            if (beyond > _MOST_TIMES_THE_USUAL * np.abs(usual).max(axis=-1) + rounding).any():
                return True
    return False
