"""Our time beside a peer's, taken in turns in one run. It is processor time, so a second core gains us nothing."""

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
    """Return the least processor time of each call over some rounds, after one to warm up."""
    timers = []
    for call in calls:
        start = time.process_time()
        call()
        count = math.ceil(0.05 / max(time.process_time() - start, 1e-5))
        timers.append((timeit.Timer(call, gc.enable, time.process_time), count))
    return np.min([[timer.timeit(count) / count for timer, count in timers] for _ in range(rounds)], axis=0)


def _seconds(time):
    power = min(max(-math.floor(math.log10(time) / 3), 0), 3)
    return f"{time * 1000**power:.3g} {('s', 'ms', 'µs', 'ns')[power]}"


def _row(job, ours, theirs, least=None, *, holds=True):
    """`least` is the target for the peer's time over ours."""

    def words(ratio):
        return f"{ratio:.3g} times faster" if ratio > 1 else f"{1 / ratio:.3g} times its time"

    verdict = "" if least is None else f"{words(least)}: {'met' if theirs / ours >= least and holds else 'MISSED'}"
    return job, _seconds(ours), _seconds(theirs), words(theirs / ours), verdict


def _fewest_paths(price, seeds, most_error=0.001):
    """Return the least power of 2 of paths for an RMS error on the Asian put, and the error that they have."""
    for paths in 2 ** np.arange(9, 17):
        error = math.sqrt(np.mean([(price(int(paths), seed) - 6.76040) ** 2 for seed in range(1, seeds + 1)]))
        if error <= most_error:
            return int(paths), error
    raise AssertionError("the price does not converge")


def asian_put():
    """We take paths enough for the error that is asked of both, and then for that which QuantLib has reached."""
    their_paths, their_error = _fewest_paths(peers.asian_put, seeds=10)
    for most_error, least in ((0.001, 30), (their_error, None)):
        paths, error = _fewest_paths(jobs.asian_put, seeds=400, most_error=most_error)
        theirs = f"QuantLib's {their_error:.5f} on {their_paths - 1:,}"
        job = f"Asian put: RMS error {error:.5f} on {paths:,} paths ({theirs})"
        yield _row(job, *_asian_times(paths, their_paths), least)


def _asian_times(paths, their_paths):
    seeds = itertools.count(1)  # A new seed each time, so that nothing is remembered.
    calls = (lambda: jobs.asian_put(paths, next(seeds)), lambda: peers.asian_put(their_paths, next(seeds)))
    return best_times(*calls, rounds=9)


def table_6_1():
    table, theirs = best_times(jobs.table_6_1, lambda: peers.asian_put(2**16, 1), rounds=3)
    yield _row("Nielsen's Table 6.1, beside one Asian price on 65,535 paths", table, theirs, 1)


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
    steps, counts = 360, np.array([2**16, 2**10, 2**10])
    calls = zip((jobs.paths, peers.multi_paths, peers.multi_paths_unread), counts.tolist(), strict=True)
    ours, read, unread = best_times(*(functools.partial(*call, steps) for call in calls), rounds=3) / counts / steps
    yield _row(f"A path-step of rates and a fund ({1e-6 / ours:.0f} million a second)", ours, read, 20)
    yield _row("The same, with QuantLib's paths left unread", ours, unread)


HEADER = ("Job", "Annuitas", "Peer", "Ratio", "Target")
GROUPS = (asian_put, table_6_1, savings, annuity_options, path_steps)
