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
_RADIANS_A_YEAR = 1.9
_MOST_TIMES_THE_USUAL = 3


class Circle(Rehearsal):
    """Made-up paths, each of which is close to the one before it."""

    def __init__(self) -> None:
        super().__init__(np.arange(MOVES))

    def _log(self, name: str, t: Array) -> Array:
        own = zlib.crc32(name.encode()) % PATHS
        angles = 2 * np.pi * self.numbers / MOVES
        # A wave runs along each path, so that every period has high and low returns, and two prices part in all ways.
        quicker, phases = (2 + own % 3) * angles, _RADIANS_A_YEAR * t + own
        steady, wave = _REACH * np.sqrt(np.minimum(t, 25)), _REACH * np.sqrt(np.minimum(t, 1))
        by_date = np.stack([steady, wave * np.cos(phases), wave * np.sin(phases)], axis=-1)
        return np.asarray(by_date @ np.array([np.cos(angles + own), np.sin(quicker), np.cos(quicker)]))

    def lives(self, mortality: MortalityModel, until: float) -> Lives:
        return mortality.best_estimate()._lives(np.empty(0))


def jumps_in(values: Mapping[str, Array]) -> bool:
    """Say whether any of some deflated payments on the circle jumps. Paths are their last axis."""
    if not values:
        return False
    with np.errstate(all="ignore"):
        paid = np.nan_to_num(np.array(np.broadcast_arrays(*values.values())), posinf=0, neginf=0)
        moves = np.diff(paid)
        usual = np.median([moves[..., :-4], moves[..., 2:-2], moves[..., 4:]], axis=0)
        beyond = np.abs(moves[..., 2:-2] - usual)
        rounding = 1e-9 * np.abs(paid).max(axis=(0, -1))  # One label may hold no more than what rounding leaves.
    return bool((beyond.max(axis=-1) > _MOST_TIMES_THE_USUAL * np.abs(usual).max(axis=-1) + rounding).any())
