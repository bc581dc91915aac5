"""Loops compiled by Numba: imported late, compiled once, and kept on disk for later processes."""

import contextlib
import functools
import os
import sys
import threading
import types
from collections.abc import Callable
from typing import Any

import numpy as np

from framework._machine.fingerprint import fingerprint

_SECONDS_TO_LOAD = 1.0  # About what importing Numba takes.
_first_call = threading.RLock()
_loaded: dict[str, Callable[..., Any]] = {}
_seconds_in_numpy = 0.0


def worth_compiling(seconds: float) -> bool:
    """Say whether to use a compiled loop for work that NumPy would do in about this time, with the same result.

    It is worth it once such work adds up to the time that the loop takes to load, so a short script never waits.
    """
    global _seconds_in_numpy
    if os.environ.get("NUMBA_DISABLE_JIT", "0") not in ("", "0"):
        return False
    _seconds_in_numpy += seconds
    return _seconds_in_numpy > (_SECONDS_TO_LOAD / 32 if "numba" in sys.modules else _SECONDS_TO_LOAD)


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a module's function with Numba when it is first called, and keep the result for later processes.

    The function then runs without the interpreter's lock, so threads can share the cores. Constants that it reads
    are fixed at that first call. With `NUMBA_DISABLE_JIT=1` it runs as plain Python.
    """
    loop = _Loop(function)

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        return (loop.ready or loop.load(arguments))(*arguments)

    return call


class _Loop:
    """A function and its machine code. It goes to other processes as the function alone."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self.ready: Callable[..., Any] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return _Loop, (self._function,)

    def load(self, arguments: tuple[Any, ...]) -> Callable[..., Any]:
        """Get the machine code, which a copy that came with an earlier task may have got already."""
        name = f"{self._function.__qualname__}_{fingerprint(self._function)}"
        with _first_call:
            if name not in _loaded:
                _loaded[name] = _machine_code(_renamed(self._function, name), arguments)
            self.ready = _loaded[name]
        return self.ready


def _renamed(function: Any, name: str) -> Callable[..., Any]:
    """Return a copy of a function, under the name that its files in Numba's cache are to have."""
    copy = types.FunctionType(
        function.__code__, function.__globals__, None, function.__defaults__, function.__closure__
    )
    copy.__qualname__ = name
    return copy


def _machine_code(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    """Load the function from Numba's cache, which is in the user's folder if ours is read-only, or else compile it."""
    import numba
    from numba.core import caching, event

    if numba.config.DISABLE_JIT:
        return np.errstate(all="ignore")(function)  # Machine code gives no warnings either.

    class ForgivingCache(caching.FunctionCache):  # type: ignore[misc]
        """A file that cannot be read or written costs a compilation, and no more."""

        def load_overload(self, *signature: object) -> Any:
            with contextlib.suppress(Exception):
                return super().load_overload(*signature)
            with contextlib.suppress(OSError):
                self.flush()
            return None

        def save_overload(self, *result: object) -> None:
            with contextlib.suppress(Exception):
                super().save_overload(*result)

    dispatcher = numba.njit(function, nogil=True, error_model="numpy")
    try:
        dispatcher._cache = ForgivingCache(function)
        kept = True
    except (RuntimeError, OSError):  # No folder can be written to, or the function has no file.
        kept = False

    class Announcer(event.Listener):  # type: ignore[misc]
        def on_start(self, _: object) -> None:
            _announce(kept)

        def on_end(self, _: object) -> None:
            pass

    with event.install_listener("numba:compile", Announcer()):
        dispatcher.compile(tuple(map(numba.typeof, arguments)))
    return dispatcher


@functools.cache
def _announce(kept: bool) -> None:
    later = "Later runs reuse them" if kept else "Set NUMBA_CACHE_DIR to a folder that can be written, to keep them"
    if sys.stderr:
        print(f"Annuitas is compiling its loops, which takes some seconds. {later}.", file=sys.stderr, flush=True)
