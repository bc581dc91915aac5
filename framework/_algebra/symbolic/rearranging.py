"""Operations that only move entries about. NumPy works each out, on the entries' places."""

import functools
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from framework._algebra.symbolic.array import IN_PLACE, MIXES_PATHS, Symbolic, follows, lifted
from framework._algebra.terms import Terms
from framework._core.arrays import Array
from framework._core.errors import Unsupported

_TWO_PATHS = np.arange(2)


def rearranged(move: Callable[..., Array], *values: Any) -> Symbolic:
    """Apply `move` to the values.

    It is tried on tags for two paths: 2 k and 2 k + 1 for the entry at place k. If it leaves the paths alone, every
    pair of tags comes out side by side and in order.
    """
    arrays, tags, first_place = lifted(*values), [], 0
    for array in arrays:
        tags.append(2 * (first_place + array.places()) + _TWO_PATHS)
        first_place += array.terms.size
    moved = np.asarray(move(*tags))
    if moved.shape[-1:] != (2,) or (moved != moved[..., :1] // 2 * 2 + _TWO_PATHS).any():
        raise Unsupported(MIXES_PATHS)
    places = moved[..., 0].ravel() // 2
    terms = Terms.joined([array.terms for array in arrays])
    result = arrays[0].like(terms.take(places), (*moved.shape[:-1], 1))
    if np.may_share_memory(moved, tags[0]):
        arrays[0].shared.append(places)
        result.shared.append(np.arange(len(places)))
    return result


def _moved(function: Callable[..., Array], array: Symbolic, *args: Any, **options: Any) -> Symbolic:
    return rearranged(lambda tags: function(tags, *args, **options), array)


def _joined(function: Callable[..., Array], arrays: Sequence[Any], *args: Any, **options: Any) -> Symbolic:
    return rearranged(lambda *tags: function(tags, *args, **options), *arrays)


_MOVES: tuple[Any, ...] = (operator.getitem, np.reshape, np.take, np.flip, np.expand_dims, np.moveaxis, np.repeat)
_JOINS: tuple[Any, ...] = (np.stack, np.concatenate, np.vstack)
for _function in _MOVES:
    follows(_function)(functools.partial(_moved, _function))
for _function in _JOINS:
    follows(_function)(functools.partial(_joined, _function))


@follows(operator.setitem)
def _fill(array: Symbolic, key: Any, value: Any) -> None:
    def filled(tags: Array, new_tags: Array) -> Array:
        tags = tags.copy()
        tags[key] = new_tags
        return tags

    terms = rearranged(filled, array, value).terms
    if array.shared and np.isin(array.places()[key], np.concatenate(array.shared)).any():
        raise Unsupported(IN_PLACE)
    array.terms = terms


@follows(np.where)
def _where(condition: Any, if_true: Any, if_false: Any) -> Symbolic:
    if isinstance(condition, Symbolic):
        raise Unsupported("it chooses by a random value")
    return rearranged(lambda *tags: np.where(condition, tags[0], tags[1]), if_true, if_false)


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
follows(np.shape)(operator.attrgetter("shape"))
follows(np.ndim)(operator.attrgetter("ndim"))
