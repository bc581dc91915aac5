"""Reading a table whose rows may differ by path, at a place that may differ by policy."""

from typing import Any

import numpy as np

from framework._core.arrays import Array
from framework._core.leaving import is_followed


def interpolated(rows: Array, at: Any) -> Any:
    """Return a table's value at a place, such as an age, on a straight line between the rows on either side.

    The table has a number, or one for each path, for each whole place from 0. Beyond its ends their rows hold. In the
    members of a `Pool` this is compiled, where `rows[int(at)]` would be recorded for each place.
    """
    if np.ndim(rows) not in (1, 2) or np.size(at) != 1:
        raise ValueError(f"interpolated takes a table and one place, got shapes {np.shape(rows)} and {np.shape(at)}")
    at = np.minimum(np.maximum(at, 0.0), len(rows) - 1.0)
    below = np.floor(at)
    above = np.minimum(below + 1, len(rows) - 1.0)
    low, high = (each.as_a_place_in(rows) if is_followed(each) else rows[int(each)] for each in (below, above))
    return low + (at - below) * (high - low)
