"""Sending a user's classes and functions to other processes, so that one that cannot go harms no other."""

import contextlib
import pickle
from typing import Any, NamedTuple


class Parcel(NamedTuple):
    """Something pickled in as many ways as it can be, the best first."""

    pickles: tuple[bytes, ...]

    @classmethod
    def of(cls, content: object, *, by_name: bool) -> "Parcel":
        """Pack by value, as Dask does. With `by_name`, first try what a pool of the standard library does."""
        import cloudpickle

        pickles = []
        for pickler in (pickle, cloudpickle) if by_name else (cloudpickle,):
            with contextlib.suppress(Exception):  # Pickling runs the user's code, which may raise anything.
                pickles.append(pickler.dumps(content))
        return cls(tuple(pickles))

    def opened(self) -> Any:
        """Return the content, or None if it cannot be rebuilt in this process."""
        for each in self.pickles:
            with contextlib.suppress(Exception):
                return pickle.loads(each)
        return None
