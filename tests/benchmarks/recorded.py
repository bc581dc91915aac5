"""A user's payoff on a whole book, recorded and compiled, beside a Numba loop that was written for it alone."""

import functools
import multiprocessing
import os
import re
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import attrs
import numba
import numpy as np

from framework import Cashflow, Contract, SimulationPricer, cashflow_table, risk_table, simulate, value_book
from tests.recording.harness import BASIS
from tests.recording.withdrawals import stepped_withdrawals, withdrawals

PATHS = 1024
STRIP = 128
TERMS = ("account", "base", "rate", "fee", "age", "term")
PRICER = SimulationPricer(paths=PATHS)


@numba.njit(fastmath=True, error_model="numpy")
def tuned_loop(growth, deflator, alive, terms, months):
    """Value each policy on strips of paths that stay in the cache, with the inner loop in vector registers."""
    values = np.zeros(len(terms))
    account, base, staying, total = np.empty(STRIP), np.empty(STRIP), np.empty(STRIP), np.empty(STRIP)
    for start in range(0, growth.shape[1], STRIP):
        growths, deflators = growth[:, start : start + STRIP].copy(), deflator[:, start : start + STRIP].copy()
        for policy in range(len(terms)):
            account[:], base[:], staying[:], total[:] = terms[policy, 0], terms[policy, 1], 1.0, 0.0
            rate, fee = terms[policy, 2] / 12, terms[policy, 3] / 12
            for month in range(months[policy]):
                living = alive[policy, month + 1]
                dying = alive[policy, month] - living
                grown, deflated = growths[month], deflators[month]
                for path in range(STRIP):
                    fund = account[path] * grown[path]
                    fees = fund * fee
                    left = fund - fees - base[path] * rate
                    fund = max(left, 0.0)
                    paid = (fund - left - fees) * living + max(base[path] - fund, 0.0) * dying
                    total[path] += deflated[path] * staying[path] * paid
                    staying[path] *= 1 - 0.005 * min(fund / base[path], 1.5)
                    account[path] = fund
                if (months[policy] - month) % 12 == 1:
                    for path in range(STRIP):
                        base[path] = max(base[path], account[path])
            values[policy] += total.sum()
    return values / growth.shape[1]


def _loop_on(book):
    """Return the loop alone as a function: its paths and chances of survival are worked out beforehand."""
    times = np.arange(361) / 12
    paths = simulate(BASIS, times, paths=PATHS)
    fund = paths.fund(times)
    terms = np.array([[getattr(policy, name) for name in TERMS] for policy in book])
    alive = BASIS.mortality.survival(terms[:, 4:5], times)
    inputs = fund[1:] / fund[:-1], paths.deflator(times[1:]), alive, terms, np.rint(12 * terms[:, 5]).astype(int)
    return lambda: tuned_loop(*inputs)


def _times(call, rounds=3):
    """Return the least processor time and the least time on the clock."""
    taken = []
    for _ in range(rounds):
        processor, clock = time.process_time(), time.perf_counter()
        call()
        taken.append((time.process_time() - processor, time.perf_counter() - clock))
    return np.min(taken, axis=0)


def _row(job, figure, target, met):
    return job, figure, f"{target}: {'met' if met else 'MISSED'}"


def _scaling():
    small, large = withdrawals(10_000), withdrawals(100_000)
    value_book(PRICER, small[:200], BASIS)
    before, after = (
        _times(lambda: value_book(PRICER, small, BASIS)),
        _times(lambda: value_book(PRICER, large, BASIS), 1),
    )
    peak = int(re.search(r"VmHWM:\s*(\d+) kB", Path("/proc/self/status").read_text())[1]) / 1024
    return after[0], after[0] / before[0], peak


def _beside_the_loop(name, book, *, most_times, least_gain, most_valuations):
    loop, steps = _loop_on(book), PATHS * sum(round(12 * policy.term) for policy in book)
    value = functools.partial(value_book, PRICER, book, BASIS)
    assert abs(loop().sum() / value().total.value - 1) < 0.15, "the loop has other paths, but must value the same book"

    cores, rounds = sorted(os.sched_getaffinity(0)), []
    for _ in range(5):  # In turns, since the machine's speed drifts.
        os.sched_setaffinity(0, cores[:1])
        on_one = _times(loop, 1)[0], *_times(value, 1)
        os.sched_setaffinity(0, cores[:2])
        rounds.append((*on_one, _times(value, 1)[1]))
    theirs, alone, alone_clock, clock = np.min(rounds, axis=0)
    os.sched_setaffinity(0, cores[:1])
    risk = {
        count: _times(lambda keys=range(1, count + 1): risk_table(PRICER, book, BASIS, key_rates=keys), 1)[0]
        for count in (8, 50)
    }
    by_id = _times(lambda: risk_table(PRICER, book, BASIS, key_rates=range(1, 9), by="id"), 1)[0]
    os.sched_setaffinity(0, cores)

    figure = f"{alone:.2f} s ({1e9 * alone / steps:.2f} ns a path-month), {alone / theirs:.2f} times the loop's"
    yield _row(f"10,000 policies {name}, on one core", figure, f"at most {most_times}", alone <= most_times * theirs)
    figure = f"{clock:.2f} s on the clock, {alone_clock / clock:.2f} times the speed"
    yield _row("The same on two cores", figure, f"at least {least_gain} times", alone_clock >= least_gain * clock)
    for count, seconds in risk.items():
        figure, met = f"{seconds:.1f} s, {seconds / alone:.1f} valuations", seconds <= most_valuations * alone
        yield _row(f"Its risk table, with {count} key rates", figure, f"at most {most_valuations}", met)
    figure = f"{by_id:.1f} s, {by_id / risk[8]:.2f} times that of the total"
    yield _row("The same by policy, with 8", figure, "at most 2", by_id <= 2 * risk[8])


def step_book():
    return _beside_the_loop("as a step", stepped_withdrawals(10_000), most_times=1, least_gain=1.8, most_valuations=6)


def withdrawal_book():
    yield from _beside_the_loop("as cashflows", withdrawals(10_000), most_times=5, least_gain=1.7, most_valuations=8)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        seconds, ratio, peak = pool.submit(_scaling).result()
    figure = f"{seconds:.1f} s, {ratio:.1f} times the time, {peak:,.0f} MB"
    yield _row("100,000 policies", figure, "at most 11 times, under 1 GB", ratio <= 11 and peak < 1000)


@attrs.frozen(kw_only=True)
class FiveAMonth(Contract):
    account: float
    age: float

    def cashflows(self, scenario):
        account = self.account
        for month in range(120):
            start, end = month / 12, (month + 1) / 12
            before, after = scenario.survival(self.age, start), scenario.survival(self.age, end)
            account = (account + 1) * scenario.fund(end) / scenario.fund(start)
            yield Cashflow(start, -before, "premiums", in_advance=True)
            yield Cashflow(end, 0.05 * after, "expenses")
            yield Cashflow(end, -0.001 * account * after, "fees")
            yield Cashflow(end, np.maximum(account, 100) * (before - after), "deaths")
            yield Cashflow(end, 0.004 * account * after, "surrenders")


def trial_run():
    for job, limit in ((value_book, 2), (cashflow_table, 4)):

        def on_new_policies(job=job):  # Those that have passed their checks are not checked again.
            job(PRICER, [FiveAMonth(account=100.0 + n, age=40 + n) for n in range(12)], BASIS)

        seconds = _times(on_new_policies)[0]
        name = f"{job.__name__} of 12 policies with 600 cash flows each"
        yield _row(name, f"{seconds:.2f} s", f"under {limit} s", seconds < limit)


HEADER = ("Job", "Processor time", "Target")
GROUPS = (step_book, withdrawal_book, trial_run)
