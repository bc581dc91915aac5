"""Operations along an axis, which is never that of the paths."""

import functools
import itertools
import math
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_index

from framework._algebra.symbolic.arithmetic import maximum, minimum, multiply
from framework._algebra.symbolic.array import MIXES_PATHS, Symbolic, follows
from framework._algebra.symbolic.rearranging import copy, rearranged
from framework._algebra.terms import ranges, require_room
from framework._core.errors import Unsupported

_LONG = 256  # Terms.


def _axis(array: Symbolic, axis: int | None) -> int:
    if axis is None or normalize_axis_index(axis, array.ndim) == array.ndim + array.paths_at:
        raise Unsupported(MIXES_PATHS)
    return normalize_axis_index(axis, array.ndim)


@follows(np.sum, np.add.reduce)
def _sum(array: Symbolic, axis: int | tuple[int, ...] | None = None, *, keepdims: bool = False) -> Symbolic:
    if isinstance(axis, tuple):
        last_first = sorted((_axis(array, each) for each in axis), reverse=True)
        return functools.reduce(functools.partial(_sum, keepdims=keepdims), last_first, array)
    axis = _axis(array, axis)
    shape = (*array.shape[:axis], *[1] * keepdims, *array.shape[axis + 1 :])
    lines = array.terms.take(np.moveaxis(array.places(), axis, -1).ravel())
    line_starts = np.arange(math.prod(shape) + 1) * array.shape[axis]
    paths_at = array.paths_at + (not keepdims and axis > array.ndim + array.paths_at)
    return Symbolic(array.tape, lines.grouped(line_starts), shape, paths_at)


@follows(np.cumsum, np.add.accumulate)
def _cumsum(array: Symbolic, axis: int | None = None) -> Symbolic:
    """Give each entry all the terms from the start of its line to its own last."""
    axis = _axis(array, axis)
    order = np.moveaxis(array.places(), axis, -1).ravel()
    lines = array.terms.take(order)
    place_in_lines = order.argsort()
    start_of_line = place_in_lines - place_in_lines % max(array.shape[axis], 1)
    firsts = lines.starts[start_of_line]
    counts = lines.starts[place_in_lines + 1] - firsts
    array.tape.require_within_budget(int(counts.sum()))
    return array.like(lines.picked(*ranges(firsts, counts)))


def _entries(array: Any, axis: int | None) -> list[Symbolic]:
    return [copy(entry) for entry in np.moveaxis(array, _axis(array, axis), 0)]


def _running_products(array: Symbolic, axis: int | None) -> list[Symbolic]:
    """Return the product so far after each entry. If it has grown long with nothing merging, it will go on so."""
    factors = _entries(array, axis)
    if not factors:
        return []
    with np.errstate(over="ignore"):
        unmerged = np.cumprod([factor.terms.counts.astype(float) for factor in factors], axis=0)
    products: list[Symbolic] = []
    for product, counts in zip(itertools.accumulate(factors, multiply), unmerged, strict=True):
        if counts.max(initial=0) > _LONG and (product.terms.counts == counts).all():
            require_room(unmerged.sum(axis=1).max() * product.terms.width)
        products.append(product)
    return products


@follows(np.prod, np.multiply.reduce)
def _prod(array: Symbolic, axis: int | None = None) -> Any:
    products = _running_products(array, axis)
    return products[-1] if products else np.prod(np.ones(array.shape), axis)


@follows(np.cumprod, np.multiply.accumulate)
def _cumprod(array: Symbolic, axis: int | None = None) -> Symbolic:
    products = _running_products(array, axis)
    return rearranged(lambda *tags: np.stack(tags, _axis(array, axis)), *products) if products else array


@follows(np.max, np.amax, np.maximum.reduce)
def _max(array: Symbolic, axis: int | None = None) -> Symbolic:
    return functools.reduce(maximum, _entries(array, axis))


@follows(np.min, np.amin, np.minimum.reduce)
def _min(array: Symbolic, axis: int | None = None) -> Any:
    return functools.reduce(minimum, _entries(array, axis))
