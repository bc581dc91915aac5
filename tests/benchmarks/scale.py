"""Time and peak memory of large jobs, each in a process of its own."""

import multiprocessing
import re
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from tests.benchmarks import jobs


def _measure(job, size, warm_up):
    job(warm_up)()
    call, times = job(size), []
    while sum(times) < 5 and len(times) < 5:
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    # Unlike getrusage, Linux starts this peak afresh in a new process.
    peak = re.search(r"VmHWM:\s*(\d+) kB", Path("/proc/self/status").read_text())
    return min(times), int(peak[1]) / 1024


def _rows(words, job, sizes, megabytes, *, linear=True):
    before = None
    for size in sizes:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            seconds, peak = pool.submit(_measure, job, size, 2).result()
        targets = {f"under {megabytes / 1000:g} GB": peak < megabytes}
        if linear and before and size == 10 * before[0]:
            targets[f"{seconds / before[1]:.1f} times the time, of at most 11"] = seconds <= 11 * before[1]
        verdict = "; ".join(f"{target}: {'met' if met else 'MISSED'}" for target, met in targets.items())
        yield words.format(size), f"{seconds:.3g} s", f"{peak:,.0f} MB", verdict
        before = size, seconds


def long_scheme():
    return _rows("Bounds on a {}-year monthly scheme", jobs.bounded_scheme, (4, 40), 1000, linear=False)


def pension():
    return _rows("A buffered pension, monthly from 67 to 120, {:,} paths", jobs.pension_projection, (10_000,), 1000)


def option_book():
    return _rows("{:,} annuity options in closed form", jobs.option_book, (100_000, 1_000_000), 2000)


def scheme_book():
    return _rows("{:,} equity-linked policies, 10,000 paths", jobs.scheme_book, (9, 900, 1000, 10_000), 2000)


def many_paths():
    return _rows("The Asian put, {:,} paths", jobs.one_simulation, (2**18, 10 * 2**18), 1000)


HEADER = ("Job", "Time", "Peak memory", "Target")
GROUPS = (long_scheme, pension, option_book, scheme_book, many_paths)
