"""The quick run takes a sample of each long sweep. With ANNUITAS_FULL=1 it takes the whole."""

import itertools
import os

import pytest

FULL = bool(os.environ.get("ANNUITAS_FULL"))
full_run_only = pytest.mark.skipif(not FULL, reason="it is slow; set ANNUITAS_FULL=1")


def one_in(count, cases):
    """Return the first case and one in every `count` after it, or in a full run all of them."""
    return list(cases)[:: 1 if FULL else count]


def in_turns(firsts, seconds):
    """Return enough pairs for each item of either list to be in one, or in a full run all pairs."""
    if FULL:
        return list(itertools.product(firsts, seconds))
    pairs = zip(itertools.cycle(firsts), itertools.cycle(seconds))
    return list(itertools.islice(pairs, max(len(firsts), len(seconds))))
