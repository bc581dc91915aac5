"""A progress bar for long work, in a terminal or a notebook."""

import functools
import sys
import threading
import time
import warnings
from contextvars import ContextVar
from typing import Any

_QUIET_SECONDS = 1.0
_WITH_TOTAL = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}, about {remaining} left"
_WITHOUT_TOTAL = "{desc}: step {n:.0f}, {elapsed}"

_OUTERMOST: ContextVar["Progress | None"] = ContextVar("progress", default=None)


class Progress:
    """Counts work as it is done, and shows a bar once it has taken a second. Quick work pays a microsecond or two.

    Use it as `with Progress(total, "valuing") as advance`, and call `advance(done)` from any thread. `total` is
    None if it is not known, and may be changed on the way. Work within other work shows no bar of its own, and
    keeps the clock of the outer one running.
    """

    def __init__(self, total: float | None, doing: str = "valuing") -> None:
        self.total = total
        self._doing = doing
        self._done = 0.0
        self._bar: Any = None
        self._open = False
        self._lock = threading.Lock()

    def __enter__(self) -> "Progress":
        self._started = time.monotonic()
        self._outermost = _OUTERMOST.get() or self
        self._token = _OUTERMOST.set(self._outermost)
        self._open = True
        return self

    def __call__(self, done: float = 1) -> None:
        with self._lock:
            self._done += done
        self._outermost._show()

    def __exit__(self, *_: object) -> None:
        _OUTERMOST.reset(self._token)
        with self._lock:
            self._open = False
            if self._bar is not None:
                self._bar.close()

    def _show(self) -> None:
        elapsed = time.monotonic() - self._started
        if elapsed < _QUIET_SECONDS or not _someone_is_watching():
            return
        with self._lock:
            if not self._open:
                return
            done = min(self._done, self.total) if self.total else self._done
            if self._bar is None:
                layout = _WITH_TOTAL if self.total else _WITHOUT_TOTAL
                self._bar = _bar_class()(
                    total=self.total, desc=self._doing, bar_format=layout, leave=False, miniters=0, smoothing=0
                )
                self._bar.start_t -= elapsed
                self._bar.last_print_t -= elapsed
            self._bar.total = self.total
            self._bar.update(done - self._bar.n)


def show_no_progress() -> None:
    """Keep the work of this context off the screen, as a worker's must be."""
    unopened = Progress(None)
    unopened._started = time.monotonic()
    _OUTERMOST.set(unopened)


def _someone_is_watching() -> bool:
    return sys.stderr is not None and ("ipykernel" in type(sys.stderr).__module__ or sys.stderr.isatty())


@functools.cache
def _bar_class() -> Any:
    with warnings.catch_warnings(action="ignore"):  # A notebook without widgets gets a bar of text.
        from tqdm.auto import tqdm

    # As it comes, tqdm leaves a thread running, and its lock fixes how `multiprocessing` starts processes.
    bar: Any = type("Bar", (tqdm,), {"monitor_interval": 0})
    bar.set_lock(threading.RLock())
    return bar
