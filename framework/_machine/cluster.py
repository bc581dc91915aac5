"""Noticing that a Dask cluster has no workers, for which Dask itself would wait for ever.

Some seconds after a worker dies, Dask gives it up for good unless it is running again just then. So a second death
can leave a cluster with none.
"""

import time
import warnings
from concurrent.futures import Executor
from typing import Any

_SECONDS_BETWEEN_LOOKS = 5.0


class WorkerWatch:
    """Call it while waiting for an executor. It raises if no worker can come, and warns once if none has."""

    def __init__(self, executor: Executor) -> None:
        is_dask = type(executor).__module__.startswith("distributed.")
        self._client: Any = getattr(executor, "_client", None) if is_dask else None
        self._last_look = time.monotonic()
        self._empty_looks = 0

    def __call__(self) -> None:
        if self._client is None or time.monotonic() - self._last_look < _SECONDS_BETWEEN_LOOKS:
            return
        self._empty_looks = 0 if self._client.nthreads() else self._empty_looks + 1
        self._last_look = time.monotonic()
        if self._empty_looks and _has_given_up(self._client.cluster):
            raise RuntimeError(
                "the Dask cluster has no workers and is starting none, as after a worker has died twice in a short "
                "time. Start a new cluster, or call scale() on this one, and run the job again"
            )
        if self._empty_looks == 3:
            warnings.warn("the Dask cluster has no workers, so the job is waiting for some", stacklevel=2)


def _has_given_up(cluster: Any) -> bool:
    """Say whether a cluster that should have workers has none, running or starting, and will not add any."""
    should_have_workers = bool(getattr(cluster, "worker_spec", None))
    adds_workers = bool(getattr(cluster, "_adaptive", None))
    return should_have_workers and not cluster.workers and not adds_workers
