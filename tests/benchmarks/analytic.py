"""Processor time of closed forms and bounds."""

import attrs

from framework import risk_table, value_book
from tests.benchmarks import jobs
from tests.benchmarks.speed import best_times
from tests.cases import BALLOTTA, EXACT, hjm

# By years: a fifth of the seconds that bounds from every pair of terms take, and the width that they give.
_SCHEME_TARGETS = {40: (14 / 5, 1.7414), 60: (87 / 5, 2.9766)}


def _verdict(target, met):
    return f"{target}: {'met' if met else 'MISSED'}"


def long_schemes():
    for years, (most_seconds, widest) in _SCHEME_TARGETS.items():
        job, found = jobs.bounded_scheme(years), []
        (seconds,) = best_times(lambda job=job, found=found: found.append(job()), rounds=1)
        width = found[0].upper - found[0].lower
        verdict = _verdict(f"{most_seconds:g} s and {widest:.3g} apart", seconds <= most_seconds and width <= widest)
        yield f"Bounds on a {years}-year monthly scheme, {width:.3g} apart", f"{seconds:.3g} s", verdict


def unit_linked_book():
    book, basis = jobs.unit_linked_guarantees(2000), attrs.evolve(BALLOTTA, market=hjm())
    yearly = [attrs.evolve(policy, per_year=1) for policy in book]
    for words, policies in (("yearly", yearly), ("monthly", book)):
        each = best_times(lambda policies=policies: value_book(EXACT, policies, basis), rounds=2)[0] / len(book)
        yield f"Unit-linked guarantees, {words}, a policy", f"{1e3 * each:.2g} ms", _verdict("0.5 ms", each < 5e-4)
    each = best_times(lambda: risk_table(EXACT, yearly, basis), rounds=1)[0] / len(book)
    yield "The yearly ones' risk table, a policy", f"{1e3 * each:.2g} ms", ""


HEADER = ("Job", "Time", "Target")
GROUPS = (long_schemes, unit_linked_book)
