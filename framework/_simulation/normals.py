"""Pseudo-random normals."""

from collections.abc import Sequence

import numpy as np

from framework._core.arrays import Array


def standard_normals(generators: Sequence[np.random.Generator], rows: int, points: int) -> Array:
    """Return `rows` of normals, with `points` columns from each generator side by side."""
    drawn = [each.standard_normal((rows, points)) for each in generators]
    return drawn[0] if len(drawn) == 1 else np.concatenate(drawn, axis=1)
