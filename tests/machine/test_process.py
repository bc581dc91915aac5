"""What work leaves behind in the caller's process, and the limits that it heeds."""

import _thread
import io
import itertools
import os
import signal
import sys
import threading
import time
import types
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import threadpoolctl

from framework import Basis, BoundsPricer, FirstOf, SimulationPricer, Unsupported, value_book
from framework._algebra import cells
from framework._machine import memory, progress, tasks
from framework._machine.memory import require_memory
from framework._machine.process import one_blas_thread
from framework._machine.tasks import run_all, stop_if_cancelled
from tests.cases import BALLOTTA, EXACT, OPTION, Pays
from tests.markets.hybrids import HYBRID

GB = 2**30


@pytest.fixture(autouse=True)
def two_cores(monkeypatch):
    monkeypatch.setattr(tasks, "cores", lambda: 2)


def blas_threads():
    return {each["num_threads"] for each in threadpoolctl.threadpool_info() if each["user_api"] == "blas"}


def test_blas_is_restored_though_the_first_thread_in_is_not_the_last_out():
    with threadpoolctl.threadpool_limits(2, "blas"):
        before = blas_threads()
        with ThreadPoolExecutor(1) as first, ThreadPoolExecutor(1) as last:
            with one_blas_thread:  # The caller's own limit would otherwise keep other threads from setting any.
                pass
            first.submit(one_blas_thread.__enter__).result()
            last.submit(one_blas_thread.__enter__).result()
            first.submit(one_blas_thread.__exit__).result()
            assert blas_threads() <= {1}
            last.submit(one_blas_thread.__exit__).result()
        assert blas_threads() == before
        value_book(EXACT, [OPTION] * 4096, BALLOTTA)
        assert blas_threads() == before


def test_tasks_are_drawn_only_a_few_ahead():
    drawn = itertools.count()
    results = run_all((lambda number=number: number for number in drawn), None, threads=True)
    assert list(itertools.islice(results, 50)) == list(range(50))
    results.close()
    assert next(drawn) < 60


@pytest.fixture
def heeding_ctrl_c():
    """A process that a shell starts in the background ignores it."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.usefixtures("heeding_ctrl_c")
@pytest.mark.parametrize("own_pool", [False, True])
def test_ctrl_c_stops_running_tasks_and_starts_no_more(own_pool):
    started, finished, both = [], [], threading.Barrier(2, action=_thread.interrupt_main, timeout=30)

    def task():
        started.append(threading.current_thread())
        both.wait()
        for _ in range(3000):
            stop_if_cancelled()
            time.sleep(0.01)
        finished.append(True)

    with ThreadPoolExecutor(2) as pool, pytest.raises(KeyboardInterrupt):
        list(run_all([task] * 20, pool if own_pool else None, threads=True))
    for thread in started:
        thread.join()
    assert (len(started), finished) == (2, [])


@pytest.mark.parametrize(
    ("groups", "files"),
    [
        ("0::/", {"memory.max": GB}),
        ("0::/jobs/7", {"jobs/memory.max": GB, "jobs/7/memory.max": "max"}),
        ("3:cpu:/\n4:memory:/docker/abc", {"memory/memory.limit_in_bytes": GB}),
    ],
)
def test_a_containers_limit_is_heeded(monkeypatch, tmp_path, groups, files):
    for name, text in {"cgroup": groups, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(memory, "_PROCESS", tmp_path)
    monkeypatch.setattr(memory, "_CONTROL_GROUPS", tmp_path)
    require_memory(0.4 * GB, "this", "ask for less")
    with pytest.raises(ValueError, match=r"1\.00 GB of memory here \(the container's limit\); ask for less"):
        require_memory(0.6 * GB, "this", "ask for less")


def test_the_processs_limit_is_heeded(monkeypatch, tmp_path):
    resource = pytest.importorskip("resource")
    (tmp_path / "status").write_text(f"Name:\tpython\nVmSize:\t{GB // 1024} kB\n")
    monkeypatch.setattr(memory, "_PROCESS", tmp_path)
    unlimited = (resource.RLIM_INFINITY,) * 2
    monkeypatch.setattr(
        resource, "getrlimit", lambda kind: (1.5 * GB,) * 2 if kind == resource.RLIMIT_AS else unlimited
    )
    with pytest.raises(ValueError, match=r"0\.50 GB of memory here \(what is left of the process's limit\)"):
        require_memory(0.3 * GB, "this", "ask for less")


def test_memory_is_known_without_what_only_unix_has(monkeypatch, tmp_path):
    windows = types.SimpleNamespace(virtual_memory=lambda: types.SimpleNamespace(total=4 * GB))
    monkeypatch.setitem(sys.modules, "psutil", windows)
    monkeypatch.setitem(sys.modules, "resource", None)
    monkeypatch.setattr(memory, "sys", types.SimpleNamespace(platform="win32"))
    monkeypatch.setattr(memory, "_PROCESS", tmp_path)
    monkeypatch.delattr(os, "sysconf", raising=False)
    with pytest.raises(ValueError, match=r"4\.00 GB of memory here \(the machine's\)"):
        require_memory(3 * GB, "this", "ask for less")


class Terminal(io.StringIO):
    def isatty(self):
        return True


Notebook = type("OutStream", (io.StringIO,), {"__module__": "ipykernel.iostream"})


@pytest.mark.parametrize(("screen", "shown"), [(Terminal, True), (Notebook, True), (io.StringIO, False)])
def test_long_work_shows_one_bar_where_someone_watches(monkeypatch, screen, shown):
    clock, threads = itertools.count(0, 2), threading.active_count()
    monkeypatch.setattr(sys, "stderr", screen())
    monkeypatch.setattr(progress, "time", types.SimpleNamespace(monotonic=lambda: next(clock)))
    value_book(EXACT, [OPTION] * 2048, BALLOTTA)
    assert ("valuing:  50%" in sys.stderr.getvalue()) == shown
    monkeypatch.setattr(sys, "stderr", screen())
    with progress.Progress(None, "solving") as advance:
        advance()
        value_book(EXACT, [OPTION], BALLOTTA)
    assert ("solving: step 1" in sys.stderr.getvalue()) == shown
    assert "valuing" not in sys.stderr.getvalue()
    assert threading.active_count() <= threads


def test_quick_work_shows_nothing(monkeypatch):
    monkeypatch.setattr(sys, "stderr", Terminal())
    monkeypatch.setattr(progress, "time", types.SimpleNamespace(monotonic=lambda: 0))
    value_book(EXACT, [OPTION], BALLOTTA)
    assert not sys.stderr.getvalue()


def rebalanced(scenario, years):
    growths = [scenario.fund(np.arange(years + 1), name) for name in ("equity", "property")]
    first, second = (each[1:] / each[:-1] for each in growths)
    return np.maximum(1 - np.prod(0.6 * first + 0.4 * second, axis=0), 0)


def out_of_memory(*arguments, **options):
    raise MemoryError


@pytest.mark.parametrize(
    ("module", "name", "replacement", "years"),
    [(memory, "_installed", lambda: 2**24, 14), (cells, "_bounds", out_of_memory, 3)],
)
def test_bounds_that_lack_memory_give_way_to_the_next_pricer(monkeypatch, module, name, replacement, years):
    monkeypatch.setattr(module, name, replacement)
    contract, basis = Pays(years, lambda scenario: rebalanced(scenario, years)), Basis(market=HYBRID)
    with pytest.raises(Unsupported, match=r"more memory than there is here\. Use SimulationPricer"):
        BoundsPricer().price(contract, basis)
    assert "simulation" in FirstOf(BoundsPricer(), SimulationPricer(paths=64)).price(contract, basis).method
