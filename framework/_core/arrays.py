"""Array types, and the checks that every array of times goes through."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array: TypeAlias = NDArray[Any]

SAME_DATE = 1e-9
"""Times closer than this many years (0.03 seconds) are one date."""

MOST_DATES = 100_000


def as_years(name: str, value: ArrayLike) -> Array:
    """Return `value` as floats, or raise if any is negative or not finite."""
    years = np.asarray(value, dtype=float)
    if years.size:
        low, high = (years.item(),) * 2 if years.size == 1 else (years.min(), years.max())
        if not (low >= -SAME_DATE and high < math.inf):
            raise ValueError(f"{name} must be finite and at least 0, got {high if low >= 0 else low}")
        if low < 0:
            return np.asarray(np.maximum(years, 0.0))
    return years


def distinct_dates(times: ArrayLike) -> Array:
    """Return today and the distinct dates in `times`, in order."""
    ordered = np.sort(np.append(np.asarray(times, dtype=float), 0.0))
    return np.concatenate([ordered[:1], ordered[1:][ordered[1:] - ordered[:-1] > SAME_DATE]])


def locate(dates: Array, times: Array) -> Array:
    """Return the index in `dates` of the date that `distinct_dates` merged each time into."""
    return np.asarray(dates.searchsorted(times + SAME_DATE / 2, side="right") - 1)


def weighted_sum(weights: Array, values: Array) -> Array:
    """Return the sum over rows of weights, which may be the same on all paths, times values."""
    total: Array = weights[:, 0] @ values if weights.shape[1] == 1 else np.einsum("tp,tp->p", weights, values)
    return total


def distinct_rows(columns: Sequence[Array]) -> tuple[Array, Array]:
    """Return the first of each set of rows that agree in some columns, and the set of each row."""
    varying = [column for column in columns if column.min() != column.max()]
    order = np.lexsort(varying[::-1]) if varying else np.arange(len(columns[0]))
    is_new = np.arange(len(order)) == 0
    for column in (each[order] for each in varying):
        is_new[1:] |= column[1:] != column[:-1]
    codes = np.empty(len(order), dtype=np.int64)
    codes[order] = np.cumsum(is_new) - 1
    return order[is_new], codes


def rows_of_each(keys: Array) -> Iterator[tuple[Any, Array]]:
    """Yield each distinct key in rising order, and the rows that have it."""
    if keys.min() == keys.max():
        yield keys[0].item(), np.arange(len(keys))
        return
    order = keys.argsort(kind="stable")
    for rows in np.split(order, np.flatnonzero(keys[order][1:] != keys[order][:-1]) + 1):
        yield keys[rows[0]].item(), rows


def aligned_zeros(*shape: int) -> Array:
    """Return zeros that start on a line of the cache, since a read across two lines takes twice as long."""
    size = math.prod(shape)
    memory = np.zeros(size + 8)
    start = -memory.ctypes.data % 64 // 8
    return memory[start : start + size].reshape(shape)


def count_steps(length: float, per_year: float) -> int:
    """Return how many periods of `1 / per_year` start before `length`."""
    count = max(math.ceil((length - SAME_DATE) * per_year), 0)
    if count > MOST_DATES:
        raise ValueError(
            f"per_year={per_year:g} over {length:g} years makes {count:,} dates; the limit is {MOST_DATES:,}"
        )
    return count


def steps_back_from(term: float, per_year: float) -> Array:
    """Return today and the dates `term`, `term - 1 / per_year`, ... after it, in order."""
    return np.append(0.0, term - np.arange(count_steps(term, per_year))[::-1] / per_year)
