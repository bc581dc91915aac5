"""Taking stand-ins out of a user's caches and objects, if a payoff has left any there."""

import collections
import contextlib
import gc
import types
import weakref
from typing import Any

import numpy as np

from framework._compiler.graph import NotRecordable
from framework._payoff.parts import parts_of, put_together
from framework._tracing.recorder import Recorder


def evict_stand_ins(run: "weakref.ref[Recorder]") -> bool:
    """Put plain numbers in the place of a finished run's stand-ins, and say whether any were left.

    Each stand-in holds its recorder. So if that has gone, as it nearly always has, there is nothing to look for.
    """
    for generation in range(3):
        if run() is not None:
            gc.collect(generation)
    if (recorder := run()) is None:
        return False
    survivors = [each for each in gc.get_referrers(recorder) if hasattr(type(each), "call_on_plain_values")]
    while survivors:
        survivor = survivors.pop()
        _replace(survivor, _as_numbers(survivor, recorder))
    return True


def _as_numbers(stand_in: Any, recorder: Recorder) -> Any:
    """Return what a run on plain numbers would have left. What is random has no such value."""
    try:
        values = recorder.values_of((stand_in.codes >> 1).ravel().tolist(), "and keeps it")
    except NotRecordable:
        return np.full(stand_in.shape, np.nan)
    numbers = np.reshape(values, stand_in.shape).astype(stand_in.dtype)
    return numbers.item() if stand_in.python else numbers[()]


def _replace(old: object, new: object) -> None:
    identity = id(old)  # A comprehension would keep `old` in a cell, which would be replaced too.
    for holder in gc.get_referrers(old):
        kind = type(holder)
        if issubclass(kind, dict):
            holder.update({key: new for key, item in holder.items() if id(item) == identity})
        elif issubclass(kind, list | collections.deque):
            for place in [place for place, item in enumerate(holder) if id(item) == identity]:
                holder[place] = new
        elif issubclass(kind, tuple):
            items = (new if id(item) == identity else item for item in holder)
            _replace(holder, put_together(kind, dict(enumerate(items))))
        elif kind is types.CellType:
            holder.cell_contents = new
        elif hasattr(kind, "cache_clear"):
            holder.cache_clear()
        else:
            for name in [name for name, item in (parts_of(holder) or {}).items() if id(item) == identity]:
                with contextlib.suppress(AttributeError):
                    object.__setattr__(holder, name, new)
