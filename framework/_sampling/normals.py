"""Pseudo-random normals: NumPy's own numbers, which a compiled loop gives sooner in a long job.

NumPy reaches its generator through a pointer for every draw, and branches on the sign. The loop here follows the same
recipe, the ziggurat on SFC64, with the state in registers. It is used only if it gives NumPy's very numbers.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from framework._core.arrays import Array
from framework._machine.compiling import compiled, worth_compiling

_SECONDS_A_DRAW = 8e-9


def standard_normals(generators: Sequence[np.random.Generator], rows: int, points: int) -> Array:
    """Return `rows` of normals, with `points` columns from each generator side by side."""
    if worth_compiling(_SECONDS_A_DRAW * len(generators) * rows * points) and (ziggurat := _ziggurat()):
        return _by_loop(generators, rows, points, ziggurat)
    drawn = [each.standard_normal((rows, points)) for each in generators]
    return drawn[0] if len(drawn) == 1 else np.concatenate(drawn, axis=1)


@functools.cache
def _ziggurat() -> tuple[Array, Array, Array, float] | None:
    """Return NumPy's tables, which Numba holds, or None if these versions would not give NumPy's numbers."""
    try:
        from numba.np.random._constants import fi_double, ki_double, wi_double, ziggurat_nor_r
    except ImportError:
        return None
    # The sign is the bit above the layer's, so one look-up serves for both.
    ziggurat = np.append(wi_double, -wi_double), ki_double.astype(np.int64), fi_double, float(ziggurat_nor_r)
    ours, numpys = (np.random.Generator(np.random.SFC64(0)) for _ in range(2))
    trial = _by_loop([ours], 1, 2**16, ziggurat)
    return ziggurat if np.array_equal(trial, numpys.standard_normal(trial.shape)) else None


def _by_loop(
    generators: Sequence[np.random.Generator], rows: int, points: int, ziggurat: tuple[Array, Array, Array, float]
) -> Array:
    normals = np.empty((rows, len(generators), points))
    for place, each in enumerate(generators):
        state = each.bit_generator.state
        _fill(normals, place, state["state"]["state"], *ziggurat)
        each.bit_generator.state = state
    return normals.reshape(rows, len(generators) * points)


@compiled
def _fill(normals: Array, place: int, state: Array, widths: Array, inner: Array, heights: Array, edge: float) -> None:
    """Fill `normals[:, place]`, and advance the state."""

    def advanced(words: Any) -> Any:
        a, b, c, counter = words
        bits = a + b + counter
        turned = (c << np.uint64(24)) | (c >> np.uint64(40))
        return bits, (b ^ (b >> np.uint64(11)), c + (c << np.uint64(3)), turned + bits, counter + np.uint64(1))

    def uniform(bits: Any) -> Any:
        return np.int64(bits >> np.uint64(11)) * 2.0**-53

    words = (state[0], state[1], state[2], state[3])
    for row in range(normals.shape[0]):
        line = normals[row, place]
        for point in range(len(line)):
            while True:
                bits, words = advanced(words)
                layer = bits & np.uint64(255)
                across = np.int64((bits >> np.uint64(9)) & np.uint64(2**52 - 1))
                x = across * widths[bits & np.uint64(511)]
                if across < inner[layer]:  # Under the curve for sure, 99 times in 100.
                    break
                if layer:  # In the wedge beside the curve.
                    bits, words = advanced(words)
                    height = (heights[int(layer) - 1] - heights[layer]) * uniform(bits) + heights[layer]
                    if height < math.exp(-0.5 * x * x):
                        break
                    continue
                while True:  # In the tail beyond the edge.
                    bits, words = advanced(words)
                    beyond = -(1 / edge) * math.log1p(-uniform(bits))
                    bits, words = advanced(words)
                    if -2 * math.log1p(-uniform(bits)) > beyond * beyond:
                        break
                x = -(edge + beyond) if across & 256 else edge + beyond
                break
            line[point] = x
    state[0], state[1], state[2], state[3] = words
