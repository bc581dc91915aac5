"""Operations that only move entries about. NumPy works each out, on the entries' places."""

import functools
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from framework._algebra.symbolic.array import IN_PLACE, MIXES_PATHS, Symbolic, follows, lifted, rearrange
from framework._algebra.terms import Terms
from framework._core.arrays import Array
from framework._core.errors import Unsupported


@follows(rearrange)
def rearranged(move: Callable[..., Any], *values: Any) -> Any:
    """Apply `move` to the values.

    It is tried on tags for two paths: 2 k and 2 k + 1 for the entry at place k. If it leaves the paths alone, they
    come out along one axis, with every pair side by side and in order.
    """
    arrays, tags, first_place = lifted(*values), [], 0
    for array in arrays:
        first_path = 2 * (first_place + array.places())
        tags.append(np.concatenate([first_path, first_path + 1], array.paths_at))
        first_place += array.terms.size
    terms = Terms.joined([array.terms for array in arrays])

    def from_tags(moved: Array) -> Symbolic:
        paths_at = next((axis for axis in range(-1, -moved.ndim - 1, -1) if _holds_pairs(moved, axis)), None)
        if paths_at is None:
            raise Unsupported(MIXES_PATHS)
        places = moved.take([0], paths_at) // 2
        result = Symbolic(arrays[0].tape, terms.take(places.ravel()), places.shape, paths_at)
        if np.may_share_memory(moved, tags[0]):
            arrays[0].shared.append(places.ravel())
            result.shared.append(np.arange(places.size))
        return result

    moved = move(*tags)
    return list(map(from_tags, moved)) if isinstance(moved, list) else from_tags(np.asarray(moved))


def _holds_pairs(tags: Array, axis: int) -> bool:
    if tags.shape[axis] != 2:
        return False
    first, second = tags.take(0, axis), tags.take(1, axis)
    return not ((first & 1) | (second - first - 1)).any()


follows(operator.getitem)(lambda array, key: rearranged(lambda tags: tags[key], array))


@follows(np.broadcast_to)
def _broadcast_to(array: Symbolic, shape: tuple[int, ...]) -> Any:
    return array + np.zeros(shape)


def _beside(array: Symbolic, key: Any, value: Any) -> Symbolic:
    """Return a value as a symbolic array, to put in a part of another."""
    if isinstance(value, Symbolic):
        return value
    part = rearranged(lambda tags: tags[key].copy(), array)
    return lifted(part, value)[1]


@follows(operator.setitem)
def _fill(array: Symbolic, key: Any, value: Any) -> None:
    def filled(tags: Array, new_tags: Array) -> Array:
        tags = tags.copy()
        tags[key] = new_tags
        return tags

    terms = rearranged(filled, array, _beside(array, key, value)).terms
    if array.shared and np.isin(array.places()[key], np.concatenate(array.shared)).any():
        raise Unsupported(IN_PLACE)
    array.terms = terms


@follows(np.where)
def _where(condition: Any, if_true: Any, if_false: Any) -> Symbolic:
    if isinstance(condition, Symbolic):
        raise Unsupported("it chooses by a random value")
    chosen: Symbolic = rearranged(lambda *tags: np.where(condition, tags[0], tags[1]), if_true, if_false)
    return chosen


@follows(np.copy, np.positive)
def copy(array: Symbolic) -> Symbolic:
    """Return the same entries in an array of their own."""
    return array.like(array.terms)


@follows(np.full_like)
def full_like(array: Symbolic, fill_value: float) -> Symbolic:
    """Return an array of one number."""
    return array.like(Terms.single(np.full(array.shape, fill_value)))


follows(np.zeros_like, np.empty_like)(functools.partial(full_like, fill_value=0.0))
follows(np.ones_like)(functools.partial(full_like, fill_value=1.0))
