"""The machine's cores and memory."""

import contextlib
import functools
import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from typing import Any, TypeVar

import threadpoolctl

T = TypeVar("T")

_IN_FLIGHT = 512
_THREAD_NAME = "annuitas"


def cores() -> int:
    """Return how many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def require_memory(size: float, request: str, remedy: str) -> None:
    """Refuse a request for `size` bytes that is more than half of the machine's memory."""
    try:
        total = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):
        total = 32 * 2**30
    if size > total / 2:
        raise ValueError(
            f"{request} would take {size / 2**30:,.1f} GB, over half of the {total / 2**30:,.0f} GB "
            f"of memory here; {remedy}"
        )


class _OneBlasThread(contextlib.ContextDecorator):
    """Holds BLAS to one thread while any thread is inside, and then restores the caller's setting.

    Our matrices are small and we spread the work ourselves. BLAS's threads beside ours cost up to ten times.
    """

    def __init__(self) -> None:
        self._lock, self._inside = threading.Lock(), 0
        self._limit: Any = None

    @functools.cached_property
    def _controller(self) -> Any:
        return threadpoolctl.ThreadpoolController().select(user_api="blas")

    def __enter__(self) -> None:
        with self._lock:
            self._inside += 1
            if self._inside == 1:
                self._limit = self._controller.limit(limits=1)

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._inside -= 1
            if not self._inside:
                self._limit.restore_original_limits()


one_blas_thread = _OneBlasThread()


def run_all(tasks: Sequence[Callable[[], T]], executor: Executor | None, *, threads: bool) -> Iterator[T]:
    """Yield the result of each task, in order.

    Without an executor the tasks run here: on a thread for each core if `threads` says that they spend
    their time in NumPy, which releases the interpreter's lock.
    """
    if executor is not None:
        pending: deque[Future[T]] = deque()
        try:
            for task in tasks:
                pending.append(executor.submit(_call, task))
                if len(pending) > _IN_FLIGHT:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            for future in pending:
                future.cancel()
    elif threads and min(len(tasks), cores()) > 1 and _THREAD_NAME not in threading.current_thread().name:
        with ThreadPoolExecutor(cores(), thread_name_prefix=_THREAD_NAME) as pool:
            yield from run_all(tasks, pool, threads=False)
    else:
        yield from map(_call, tasks)


@one_blas_thread
def _call(task: Callable[[], T]) -> T:
    return task()
