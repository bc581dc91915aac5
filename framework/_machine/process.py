"""Settings of the whole process, which we change while we work and then put back."""

import contextlib
import functools
import threading
import warnings
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any, NamedTuple

import threadpoolctl


class _WhileAnyThreadIsInside(contextlib.ContextDecorator):
    """Makes a change when the first thread enters, and undoes it when the last one leaves."""

    def __init__(self, change: Callable[[], Iterator[None]]) -> None:
        self._change = contextlib.contextmanager(change)
        self._undo = contextlib.ExitStack()
        self._lock = threading.Lock()
        self._inside = 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._inside:
                self._undo.enter_context(self._change())
            self._inside += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._inside -= 1
            if not self._inside:
                self._undo.close()


@functools.cache
def _blas_libraries() -> list[Any]:
    return list(threadpoolctl.ThreadpoolController().select(user_api="blas").lib_controllers)


def _set_threads(library: Any, count: int) -> None:
    library.set_num_threads(count)
    # From threadpoolctl 3.8, other threads cannot change the count until the thread that set it lets go.
    if hasattr(library, "clear_controlling_thread"):
        library.clear_controlling_thread()


@_WhileAnyThreadIsInside
def one_blas_thread() -> Iterator[None]:
    """Hold BLAS to one thread.

    Our matrices are small and we spread the work ourselves. BLAS's threads beside ours cost up to ten times.
    """
    before = [(library, library.get_num_threads()) for library in _blas_libraries()]
    try:
        for library, _ in before:
            _set_threads(library, 1)
        yield
    finally:
        for library, count in before:
            _set_threads(library, count)


class Warned(NamedTuple):
    """A warning that was raised in another process."""

    text: str
    category: type[Warning]
    filename: str
    line: int

    def repeat(self) -> None:
        """Raise it here, where the caller's filters decide what becomes of it."""
        warnings.warn_explicit(self.text, self.category, self.filename, self.line, registry=_ALREADY_SHOWN)


_ALREADY_SHOWN: dict[Any, Any] = {}
_COLLECTED: ContextVar[list[Warned] | None] = ContextVar("collected warnings", default=None)


@_WhileAnyThreadIsInside
def _warnings_diverted() -> Iterator[None]:
    with warnings.catch_warnings():
        show = warnings.showwarning

        def divert(message: Warning | str, category: type[Warning], filename: str, lineno: int, *rest: Any) -> None:
            collected = _COLLECTED.get()
            warned = Warned(str(message), category, filename, lineno)
            if collected is None:  # It comes from a thread that is not working for us.
                show(message, category, filename, lineno, *rest)
            elif warned not in collected:
                collected.append(warned)

        warnings.simplefilter("always")
        warnings.showwarning = divert  # type: ignore[assignment]
        yield


@contextlib.contextmanager
def collecting_warnings() -> Iterator[list[Warned]]:
    """Collect this thread's warnings. Unlike `warnings.catch_warnings`, several threads may do so at once."""
    collected: list[Warned] = []
    token = _COLLECTED.set(collected)
    try:
        with _warnings_diverted:
            yield collected
    finally:
        _COLLECTED.reset(token)
