"""Loops compiled by Numba: imported late, compiled once, and kept on disk for later processes."""

import functools
import inspect
import sys
import threading
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

_SECONDS_TO_LOAD = 1.0  # About what importing Numba takes.
_first_call = threading.RLock()
_seconds_in_numpy = 0.0


def worth_compiling(seconds: float) -> bool:
    """Say whether to use a compiled loop for work that NumPy would do in about this time, with the same result.

    It is worth it once such work adds up to the time that the loop takes to load, so a short script never waits.
    """
    global _seconds_in_numpy
    _seconds_in_numpy += seconds
    return _seconds_in_numpy > (_SECONDS_TO_LOAD / 32 if "numba" in sys.modules else _SECONDS_TO_LOAD)


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a module's function with Numba when it is first called, and keep the result for later processes.

    The function then runs without the interpreter's lock, so threads can share the cores.
    """
    ready: list[Any] = []

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        if not ready:
            with _first_call:
                if not ready:
                    ready.append(_machine_code(function, arguments))
        return ready[0](*arguments)

    return call


def _machine_code(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    """Load the function from Numba's cache, which is in the user's folder if ours is read-only, or else compile it."""
    import numba
    from numba.core import event

    function.__qualname__ += f"_{_fingerprint(function):x}"  # This names its file in the cache.
    try:
        dispatcher = numba.njit(function, nogil=True, error_model="numpy", cache=True)
        kept = True
    except RuntimeError:  # No folder can be written to, or the function has no file.
        dispatcher = numba.njit(function, nogil=True, error_model="numpy")
        kept = False

    class Announcer(event.Listener):  # type: ignore[misc]
        def on_start(self, _: object) -> None:
            _announce(kept)

        def on_end(self, _: object) -> None:
            pass

    with event.install_listener("numba:compile", Announcer()):
        dispatcher.compile(tuple(map(numba.typeof, arguments)))
    return dispatcher


def _fingerprint(function: Callable[..., Any]) -> int:
    """Return a checksum of the modules beside a function's own that it uses. Numba sees changes in its own alone."""
    package = function.__module__.rpartition(".")[0]
    modules = [inspect.getmodule(item) for item in list(function.__globals__.values())] if package else []
    files = {module.__file__ for module in modules if module and module.__package__ == package and module.__file__}
    return zlib.crc32(b"".join(Path(file).read_bytes() for file in sorted(files) if Path(file).is_file()))


@functools.cache
def _announce(kept: bool) -> None:
    later = "Later runs reuse them" if kept else "Set NUMBA_CACHE_DIR to a folder that can be written, to keep them"
    if sys.stderr:
        print(f"Annuitas is compiling its loops, which takes some seconds. {later}.", file=sys.stderr, flush=True)
