"""Sending a user's classes and functions to other processes: by name if they are known there, and else by value."""

import contextlib
import pickle
from typing import Any, NamedTuple


class Parcel(NamedTuple):
    """Something pickled in each way that it can be and may need to be.

    Attributes:
        by_name: As a pool of the standard library packs it.
        by_value: As Dask packs it, with the code of a script's or a notebook's classes and functions.
    """

    by_name: bytes | None
    by_value: bytes | None

    @classmethod
    def of(cls, content: object, *, by_name: bool) -> "Parcel":
        """Pack by value and, if asked, by name."""
        import cloudpickle

        named = _packed(pickle, content) if by_name else None
        is_known_everywhere = named is not None and b"__main__" not in named
        return cls(named, None if is_known_everywhere else _packed(cloudpickle, content))

    def opened(self, *, by_value: bool = False) -> Any:
        """Return the content, or None if it cannot be rebuilt in this process. `by_value` is the way to try first."""
        for each in filter(None, reversed(self) if by_value else self):
            with contextlib.suppress(Exception):
                return pickle.loads(each)
        return None


def _packed(pickler: Any, content: object) -> bytes | None:
    with contextlib.suppress(Exception):  # Pickling runs the user's code, which may raise anything.
        return bytes(pickler.dumps(content))
    return None


class ByValue(Exception):
    """Takes a result or an error back through a pool, which could not name its classes. It arrives as its content."""

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle

        return pickle.loads, (cloudpickle.dumps(self.args[0]),)
