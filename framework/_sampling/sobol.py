"""Sobol points under Matoušek's (1998) linear scramble and a digital shift.

SciPy scrambles one sequence at a time, at over a millisecond each, which is most of a small simulation.
"""

import functools
from collections.abc import Sequence

import numpy as np

from framework._core.arrays import Array

_BITS = 30
_PLACES = np.uint32(1) << np.arange(31, 31 - _BITS, -1, dtype=np.uint32)


@functools.cache
def _direction_numbers(dimensions: int) -> Array:
    """Return those of Joe and Kuo (2008), as (dimensions, bits). Each is the point whose Gray code is one bit."""
    import QuantLib

    numbers = []
    for bit in range(_BITS):
        engine = QuantLib.SobolRsg(dimensions, 1, QuantLib.SobolRsg.JoeKuoD6)
        engine.skipTo(2 ** (bit + 1) - 2)
        numbers.append(engine.nextInt32Sequence())
    return np.array(numbers, dtype=np.uint32).T


def _random_words(generator: np.random.Generator, rows: int, columns: int) -> Array:
    """Return random words of 32 bits. They are those of `generator.integers`, which takes five times as long."""
    pairs = np.asarray(generator.bit_generator.random_raw((rows * columns + 1) // 2), dtype="<u8")
    return pairs.view("<u4")[: rows * columns].reshape(rows, columns)


class Sobol:
    """One independently scrambled sequence for each generator, of which up to `length` points are needed."""

    def __init__(self, dimensions: int, generators: Sequence[np.random.Generator], length: int) -> None:
        bits = max(length - 1, 1).bit_length()
        random = np.stack([_random_words(each, dimensions, _BITS + 1) for each in generators], axis=1)
        # The scramble is a lower-triangular matrix of bits with ones on its diagonal. These are its columns.
        places = _PLACES[:bits, None, None]
        columns = places | (np.moveaxis(random[..., :bits], -1, 0).copy() & (places - np.uint32(1)))
        digits = (_direction_numbers(dimensions).T[:bits] & places) > 0
        numbers = np.bitwise_xor.reduce(columns[:, None] * digits[..., None], axis=0)
        self._numbers = np.moveaxis(numbers, 0, -1)
        self._shift = random[..., -1]

    def points(self, start: int, count: int) -> Array:
        """Return uniforms from the point `start` on, as (dimensions, sequences, count)."""
        points = np.empty((*self._shift.shape, count), dtype=np.uint32)
        done = 0
        while done < count:
            # Each run is a power of 2 that divides its start, so it is filled by doubling.
            first, size = start + done, 1
            set_bits = [bit for bit in range(first.bit_length()) if first >> bit & 1]
            run = points[..., done:]
            run[..., 0] = self._shift ^ np.bitwise_xor.reduce(self._numbers[..., set_bits], axis=-1)
            while not first & size and done + 2 * size <= count:
                number = self._numbers[..., size.bit_length() - 1, None]
                np.bitwise_xor(run[..., :size], number, out=run[..., size : 2 * size])
                size *= 2
            done += size
        return np.asarray((points + 0.5) * 2.0**-32)  # The middle of a cell is never 0 or 1.
