"""Our time beside a peer's, taken in turns in one run."""

import functools
import gc
import itertools
import math
import time
import timeit

import numpy as np

from tests.benchmarks import jobs, peers
from tests.cases import BALLOTTA, DERIVED, EXACT


def best_times(*calls, rounds=5):
    """Return the least time of each call over some rounds, after one to warm up."""
    timers = []
    for call in calls:
        start = time.perf_counter()
        call()
        timers.append((timeit.Timer(call, gc.enable), math.ceil(0.05 / (time.perf_counter() - start))))
    return np.min([[timer.timeit(count) / count for timer, count in timers] for _ in range(rounds)], axis=0)


def _seconds(time):
    power = min(max(-math.floor(math.log10(time) / 3), 0), 3)
    return f"{time * 1000**power:.3g} {('s', 'ms', 'µs', 'ns')[power]}"


def _row(job, ours, theirs, least=None, *, holds=True):
    """`least` is the target for the peer's time over ours."""

    def words(ratio):
        return f"{ratio:.3g} times faster" if ratio >= 1 else f"{1 / ratio:.3g} times its time"

    verdict = "" if least is None else f"{words(least)}: {'met' if theirs / ours >= least and holds else 'MISSED'}"
    return job, _seconds(ours), _seconds(theirs), words(theirs / ours), verdict


def asian_put():
    error = math.sqrt(np.mean([(jobs.asian_put(seed) - 6.76040) ** 2 for seed in range(20)]))
    ours, table, theirs = best_times(lambda: jobs.asian_put(0), jobs.table_6_1, peers.asian_put, rounds=3)
    job = f"Asian put, RMS error {error:.5f} (QuantLib's error {abs(peers.asian_put() - 6.76040):.5f})"
    yield _row(job, ours, theirs, 30, holds=error <= 0.0007)
    yield _row("Nielsen's Table 6.1, beside that one price", table, theirs, 1 / 5)


def savings():
    lifelib = peers.lifelib_savings()
    ours, (_, their_error) = jobs.savings(), lifelib()
    job = f"lifelib's EX1: {ours.value:,.0f}, standard error {ours.standard_error:,.0f} (lifelib's {their_error:,.0f})"
    holds = ours.standard_error <= their_error / 10 and abs(ours.value - 340_559.42) < 5 * ours.standard_error
    yield _row(job, *best_times(jobs.savings, lifelib), 50, holds=holds)


def annuity_options():
    count = 100_000
    options = itertools.cycle(jobs.annuity_options(1000))  # A new age each time, so that nothing is remembered.
    calls = (lambda: EXACT.price(next(options), BALLOTTA), lambda: DERIVED.price(next(options), BALLOTTA))
    book, one, derived, theirs = best_times(jobs.option_book(count), *calls, peers.swaption(), rounds=9)
    yield _row("100,000 annuity options, a policy", book / count, theirs, 10)
    yield _row("One annuity option", one, theirs, 1 / 3)
    yield _row("The same, derived from the payoff", derived, theirs)


def path_steps():
    steps, counts = 360, np.array([2**14, 2**10, 2**10])
    calls = zip((jobs.paths, peers.multi_paths, peers.multi_paths_unread), counts.tolist(), strict=True)
    ours, read, unread = best_times(*(functools.partial(*call, steps) for call in calls), rounds=3) / counts / steps
    yield _row(f"A path-step of rates and a fund ({1e-6 / ours:.0f} million a second)", ours, read, 20)
    yield _row("The same, with QuantLib's paths left unread", ours, unread)


HEADER = ("Job", "Annuitas", "Peer", "Ratio", "Target")
GROUPS = (asian_put, savings, annuity_options, path_steps)
