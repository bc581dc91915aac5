"""Work that the steps of one search share.

From step to step the weights of a payoff's terms change, but seldom the terms themselves or their law. What is worked
out from those alone is kept until the search ends, and used again only for arguments that are equal in every entry.
"""

import contextlib
import functools
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any, TypeVar, cast

import numpy as np

from framework._core.arrays import Array

_MOST_BYTES = 2**26
_MOST_CALLS = 32  # Of one function.

_Function = TypeVar("_Function", bound=Callable[..., Any])


class _Memory:
    """The first calls of each function, for as long as there is room."""

    def __init__(self) -> None:
        self._calls: dict[Callable[..., Any], list[tuple[list[Array], Any]]] = {}
        self._room = _MOST_BYTES

    def call(self, function: Callable[..., Any], arguments: tuple[Array, ...]) -> Any:
        calls = self._calls.setdefault(function, [])
        for known, result in calls:
            if all(map(_same, known, arguments)):
                return result
        result = function(*arguments)
        arrays = [each for each in (result if isinstance(result, tuple) else [result]) if each is not None]
        size = sum(each.nbytes for each in (*arguments, *arrays))
        if size <= self._room and len(calls) < _MOST_CALLS:
            self._room -= size
            for each in arrays:
                each.flags.writeable = False
            calls.append(([each if _is_fixed(each) else each.copy() for each in arguments], result))
        return result


def _same(known: Array, given: Array) -> bool:
    return known is given or (known.dtype == given.dtype and np.array_equal(known, given))


def _is_fixed(array: Array) -> bool:
    return array.flags.owndata and not array.flags.writeable


_MEMORY: ContextVar[_Memory | None] = ContextVar("shared work", default=None)


@contextlib.contextmanager
def sharing_work() -> Iterator[None]:
    """Keep the results of `shared` functions until the block ends."""
    token = _MEMORY.set(_Memory())
    try:
        yield
    finally:
        _MEMORY.reset(token)


def shared(function: _Function) -> _Function:
    """Mark a function of arrays alone, which returns an array, a tuple of them or None. No caller may change these."""

    @functools.wraps(function)
    def sharing(*arguments: Array) -> Any:
        memory = _MEMORY.get()
        return function(*arguments) if memory is None else memory.call(function, arguments)

    return cast(_Function, sharing)
