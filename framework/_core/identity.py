"""Doing something once for each distinct object. A book has few bases, and hashing or comparing one is slow."""

from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

T = TypeVar("T")
U = TypeVar("U")


def distinct(items: Iterable[T]) -> list[T]:
    """Return each object once, in the order in which it first comes."""
    return list({id(item): item for item in items}.values())


def once_each(change: Callable[[T], U], items: Sequence[T]) -> list[U]:
    """Return what a change makes of each item. Places that held one object share one result."""
    results = {id(item): change(item) for item in distinct(items)}
    return list(map(results.__getitem__, map(id, items)))
