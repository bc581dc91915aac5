"""A whole book of variable annuities, varied from Gan and Valdez's, and the speed of reading policy files.

The book needs ANNUITAS_PUBLIC_DATA. For a smaller one: python -m tests.benchmarks.annuity_book POLICIES [PATHS]
"""

import functools
import gc
import multiprocessing
import os
import re
import sys
import tempfile
import time
import timeit
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import attrs
import numpy as np
from distributed import Client, LocalCluster

from contracts import GuaranteedAnnuityOption, WithdrawalBenefit
from docs.examples.public_books import BASIS, TABLES, gan_valdez
from framework import SimulationPricer, read_policies, risk_table, value_book


def _scaled(guarantee, factor):
    balance = {"total": guarantee.total * factor} if isinstance(guarantee, WithdrawalBenefit) else {}
    return attrs.evolve(guarantee, base=guarantee.base * factor, **balance)


def varied_book(folder, size):
    """Return policies with their own holdings, bases, fee and fractional age, and a term up to two years longer."""
    originals = gan_valdez(folder / "gan_valdez_3800.csv", folder / "gan_valdez_fund_map.csv")
    random = np.random.default_rng(0)
    book = []
    chosen = random.permutation(len(originals))[np.arange(size) // 50 % len(originals)]
    for number, place in enumerate(random.permutation(chosen)):
        policy = originals[place]
        old, factor = policy.contract, random.lognormal(0, 0.3)
        new = attrs.evolve(
            old,
            fund_value=(factor * random.lognormal(0, 0.1, len(old.funds)) * old.fund_value).tolist(),
            guarantees=[_scaled(guarantee, factor) for guarantee in old.guarantees],
            fee=old.fee * random.uniform(0.8, 1.2),
            age=old.age + random.uniform(-2, 2),
            term=old.term + int(random.integers(25)) / 12,
        )
        book.append(attrs.evolve(policy, contract=new, id=number))
    assert len({policy.contract.age for policy in book}) == size
    return book


def _timed(function, *arguments, **options):
    start = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - start


def _peak():
    return int(re.search(r"VmHWM:\s*(\d+) kB", Path("/proc/self/status").read_text())[1]) / 1024


def _verdict(target, met):
    return f"{target}: {'met' if met else 'MISSED'}"


def _whole(folder, size, paths):
    book = varied_book(folder, size)
    values, seconds = _timed(value_book, SimulationPricer(paths=paths), book, BASIS)
    months, total = sum(round(12 * policy.contract.term) for policy in book), values.total
    job = (
        f"{size:,} variable annuities, {paths:,} monthly paths of five indices: {total.value:,.0f} ± "
        f"{total.standard_error:,.0f}, at {seconds / months / paths * 1e9:.2f} ns a path-month"
    )
    targets = [_verdict("under 2 minutes", seconds < 120), _verdict("under 2 GB", _peak() < 2000)]
    rows = [(job, f"{seconds:.3g} s", f"{_peak():,.0f} MB", "; ".join(targets))]
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0")
    with cluster, Client(cluster) as client:
        pricer = SimulationPricer(paths=paths)
        remote, seconds = _timed(value_book, pricer, book, BASIS, executor=client.get_executor())
    same = _verdict("the same total", remote.total.value == total.value)
    return [*rows, ("Their value on two Dask workers", f"{seconds:.3g} s", "", same)]


def _real(folder, paths):
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    book = gan_valdez(folder / "gan_valdez_3800.csv", folder / "gan_valdez_fund_map.csv")
    start = time.process_time()
    total = value_book(SimulationPricer(paths=paths), book, BASIS).total
    seconds, is_compiled = time.process_time() - start, total.method.endswith(", compiled")
    job = f"Gan and Valdez's {len(book):,} on one core, compiling included: {total.value:,.0f}"
    targets = [_verdict("at most 8 s", seconds <= 8), _verdict("all compiled", is_compiled)]
    return [(job, f"{seconds:.3g} s", f"{_peak():,.0f} MB", "; ".join(targets))]


def _tenth(folder, size, paths):
    book, pricer = varied_book(folder, size), SimulationPricer(paths=paths)
    _, seconds = _timed(value_book, pricer, book, BASIS)
    rows = [(f"{size:,} of them", f"{seconds:.3g} s", f"{_peak():,.0f} MB", "")]
    _, longer = _timed(risk_table, pricer, book, BASIS)
    rows.append(
        (f"Their risk table, in {longer / seconds:.1f} valuations", f"{longer:.3g} s", f"{_peak():,.0f} MB", "")
    )
    return rows


def _in_a_process_of_its_own(job, *arguments):
    if not (data := os.environ.get("ANNUITAS_PUBLIC_DATA")):
        return [("Variable annuities", "", "", "not run: set ANNUITAS_PUBLIC_DATA")]
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(job, Path(data, "policies"), *arguments).result()


def real_annuities(paths=1024):
    return _in_a_process_of_its_own(_real, paths)


def annuity_book(size=190_000, paths=1024):
    yield from _in_a_process_of_its_own(_whole, size, paths)
    yield from _in_a_process_of_its_own(_tenth, size // 10, paths)


def policy_files(size=100_000):
    random = np.random.default_rng(0)
    funds, rates = random.uniform(1e3, 1e5, size).round(2), random.uniform(0.05, 0.1, size).round(3)
    days, sexes = random.integers(11_000, 22_000, size), random.choice(["M", "F"], size)
    births = [f"{day:%d/%m/%Y}" for day in (np.datetime64("2025-12-31") - days).tolist()]
    jobs = {"ages": ((days / 365).round(3), None), "dates of birth": (births, "2025-12-31")}
    for name, (ages, date) in jobs.items():
        lines = [",".join(map(str, row)) + ",65" for row in zip(range(size), sexes, funds, rates, ages, strict=True)]
        with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
            path = Path(folder, "policies.csv")
            path.write_text("\n".join(["id,sex,fund value,annuity rate,age,retirement age", *lines]))
            read = functools.partial(read_policies, valuation_date=date, mortality=lambda sex: TABLES[sex])
            read = functools.partial(read, path, GuaranteedAnnuityOption)
            seconds = min(timeit.repeat(read, "gc.enable()", time.process_time, 3, 1, {"gc": gc}))
        each = seconds / size * 1e6
        target = _verdict(f"{each:.1f} µs a row, of at most 15", each <= 15)
        yield f"Reading {size:,} annuity options with {name} from CSV", f"{seconds:.3g} s", "", target


HEADER = ("Job", "Time", "Peak memory", "Target")
GROUPS = (real_annuities, annuity_book, policy_files)

if __name__ == "__main__":
    for row in annuity_book(*map(int, sys.argv[1:])):
        print(" | ".join(row), flush=True)
