"""Running tasks: here, on the machine's cores, or on an executor, with the same results and the same warnings."""

import concurrent.futures
import contextvars
import itertools
import os
import pickle
import threading
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import CancelledError, Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from typing import Any, Generic, TypeVar

import attrs

from framework._machine.cluster import WorkerWatch
from framework._machine.parcel import ByValue, Parcel
from framework._machine.process import Warned, collecting_warnings, one_blas_thread
from framework._machine.progress import show_no_progress

T = TypeVar("T")

_TASKS_A_WORKER = 4  # In flight: enough to keep it busy behind a slow task, and few enough to hold in memory.
_WORKERS_IF_UNKNOWN = 128
_SECONDS_TO_STOP = 0.4
_THREAD_NAME = "annuitas"
_IMPORT = uuid.uuid4().hex

_RUNS: dict[str, threading.Event] = {}
"""For each run that this process has under way, whether it is over."""

_OVER: contextvars.ContextVar[threading.Event | None] = contextvars.ContextVar("run is over", default=None)
_LUGGAGE: contextvars.ContextVar[Mapping[str, Any] | None] = contextvars.ContextVar("luggage", default=None)
CAME_BY_VALUE = contextvars.ContextVar("came by value", default=False)
"""Whether the running task came to a pool with copies of the caller's classes, which are not known there by name."""


def cores() -> int:
    """Return how many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_all(tasks: Iterable[Callable[[], T]], executor: Executor | None, *, threads: bool) -> Iterator[T]:
    """Yield the result of each task, in order. Tasks are drawn only a few ahead of their results.

    Without an executor the tasks run here: on a thread for each core if `threads` says that they spend
    their time in NumPy, which releases the interpreter's lock.
    """
    if executor is not None:
        return _on_executor(tasks, executor)
    if threads and cores() > 1 and _THREAD_NAME not in threading.current_thread().name:
        return _on_threads(iter(tasks))
    return (_call(task) for task in tasks)


def stop_if_cancelled() -> None:
    """End this task if its caller no longer waits, as after Ctrl-C. Long tasks call it often: it takes 0.1 µs."""
    over = _OVER.get()
    if over is not None and over.is_set():
        raise CancelledError


@one_blas_thread
def _call(task: Callable[[], T]) -> T:
    stop_if_cancelled()
    return task()


def _on_threads(tasks: Iterator[Callable[[], T]]) -> Iterator[T]:
    first = list(itertools.islice(tasks, 2))
    if len(first) < 2:
        yield from (_call(task) for task in first)
        return
    pool = ThreadPoolExecutor(cores(), thread_name_prefix=_THREAD_NAME)
    over = threading.Event()

    def submit(task: Callable[[], T]) -> Future[T]:
        context = contextvars.copy_context()
        context.run(_OVER.set, over)
        return pool.submit(context.run, _call, task)

    try:
        yield from _in_order(map(submit, itertools.chain(first, tasks)), cores(), over)
        pool.shutdown()
    finally:
        pool.shutdown(wait=False)


def _on_executor(tasks: Iterable[Callable[[], T]], executor: Executor) -> Iterator[T]:
    run, luggage = uuid.uuid4().hex, Luggage.packed_for(executor)
    errands = (_Errand(task, _this_process(), run, place, luggage) for place, task in enumerate(tasks))
    futures = (_submit(executor, errand) for errand in errands)
    workers = getattr(executor, "_max_workers", _WORKERS_IF_UNKNOWN)
    _RUNS[run] = threading.Event()
    try:
        for result, warnings in _in_order(futures, workers, _RUNS[run], WorkerWatch(executor)):
            for warning in warnings:
                warning.repeat()
            yield result
    finally:
        del _RUNS[run]


def _in_order(
    futures: Iterator[Future[T]], workers: int, over: threading.Event, waiting: Callable[[], None] = lambda: None
) -> Iterator[T]:
    """Yield the results of futures, which start as they are drawn. On the way out, stop those that are left."""
    pending: deque[Future[T]] = deque()
    try:
        while True:
            pending.extend(itertools.islice(futures, _TASKS_A_WORKER * workers - len(pending)))
            if not pending:
                return
            while not pending[0].done():  # On Windows, Ctrl-C does not end a wait that has no timeout.
                stop_if_cancelled()
                waiting()
                concurrent.futures.wait([pending[0]], timeout=0.1)
            yield pending.popleft().result()
    finally:
        over.set()
        concurrent.futures.wait([future for future in pending if not future.cancel()], timeout=_SECONDS_TO_STOP)


def _this_process() -> tuple[str, int]:
    """Return what tells this process from its forks, and from those with its number on other machines."""
    return _IMPORT, os.getpid()


@attrs.frozen(eq=False)
class _Errand(Generic[T]):
    """A task for an executor. Its `run` and `place` make it unique, for Dask takes equal tasks to be one."""

    task: Callable[[], T]
    caller: tuple[str, int]
    run: str
    place: int
    luggage: Mapping[str, Any]


def _submit(executor: Executor, errand: _Errand[T]) -> Future[tuple[T, list[Warned]]]:
    if isinstance(executor, ProcessPoolExecutor) and any(parcel := Parcel.of(errand, by_name=True)):
        return executor.submit(_run_parcel, parcel)
    return executor.submit(_run_errand, errand)


def _run_parcel(parcel: Parcel) -> Any:
    """Unpack an errand as part of the task. A pool breaks for good on what it cannot unpack itself."""
    if parcel.by_value is None:
        return _run_errand(pickle.loads(parcel.by_name or b""))
    if errand := parcel._replace(by_value=None).opened():
        return _run_errand(errand)
    context = contextvars.copy_context()
    context.run(CAME_BY_VALUE.set, True)
    try:
        return ByValue(context.run(_run_errand, pickle.loads(parcel.by_value)))
    except Exception as error:
        raise ByValue(error) from error


def _run_errand(errand: _Errand[T]) -> tuple[T, list[Warned]]:
    def run() -> tuple[T, list[Warned]]:
        show_no_progress()
        if errand.caller == _this_process():
            _OVER.set(_RUNS.get(errand.run))
            return _call(errand.task), []
        _OVER.set(None)
        _LUGGAGE.set(errand.luggage)
        with collecting_warnings() as warnings:
            return _call(errand.task), warnings

    return contextvars.copy_context().run(run)


class Luggage(Generic[T]):
    """Something of the caller's process that goes with every task to other processes."""

    _packers: dict[str, Callable[[Executor], Any]] = {}  # noqa: RUF012

    def __init__(self, name: str, pack: Callable[[Executor], T]) -> None:
        self._name = name
        self._packers[name] = pack

    def arrived(self) -> T | None:
        """Return what came with the task that is running, if that came from another process."""
        return (_LUGGAGE.get() or {}).get(self._name)

    @classmethod
    def packed_for(cls, executor: Executor) -> Mapping[str, Any]:
        """Return all the luggage for a run. A task that starts tasks of its own hands on what it came with."""
        return _LUGGAGE.get() or {name: pack(executor) for name, pack in cls._packers.items()}
