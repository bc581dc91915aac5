"""Which pools are large, and the members who stand for the rest of one in a check or a dry run.

A compiled run shows which way each member's `if`s go in each period. The sample takes every one of those ways, and has
every member that cannot be compiled. So a large pool is refused for just the slips that a small one is.
"""

import collections
from collections.abc import Sequence

import attrs
import numpy as np

from framework._core.arrays import Array
from framework._engine.policy import Policy, term_of
from framework._engine.sorting import extremes_of

FEWEST_COMPILED = 64


class MemberSample:
    """Chooses members as a compiled run goes.

    Attributes:
        is_chosen: A mark for each member.
        why_plain: Why some members are on plain arrays, if any are.
    """

    def __init__(self, members: int) -> None:
        self.is_chosen = np.zeros(members, dtype=bool)
        self.why_plain = ""

    def cover(self, places: Array, terms: Array) -> None:
        """See that some members who go one way are spoken for, given their terms as (terms, members)."""
        is_chosen = self.is_chosen[places]
        # A term that is 0 for all who are chosen may hide a slip.
        hides_a_term = terms.any(axis=1) & ~terms[:, is_chosen].any(axis=1)
        if not is_chosen.any() or hides_a_term.any():
            self.is_chosen[places[[0, *extremes_of(terms)]]] = True

    def take_all(self, places: Array, why_plain: str) -> None:
        """Choose some members who cannot be compiled."""
        self.is_chosen[places] = True
        self.why_plain = self.why_plain or why_plain


class Sampled(tuple[Policy, ...]):
    """All the members, for the pool's own step to read, with the `sample` that steps in their place."""

    sample: Sequence[Policy]
    why_plain: str


def is_large(members: Sequence[Policy]) -> bool:
    """Say whether a pool has enough members for compiling to pay."""
    return len(members) >= FEWEST_COMPILED and not isinstance(members, Sampled)


def those_who_step(members: Sequence[Policy]) -> Sequence[Policy]:
    """Return the members, or their sample."""
    return members.sample if isinstance(members, Sampled) else members


def sampled(members: Sequence[Policy], sample: MemberSample) -> Sampled:
    """Return the members with a sample, whose counts are scaled to add up to those of each class."""
    counts = collections.defaultdict[type, float](float)
    for member in members:
        counts[type(member.contract)] += term_of(member, "count")
    chosen = [members[place] for place in np.flatnonzero(sample.is_chosen).tolist()]
    sizes = collections.Counter(type(member.contract) for member in chosen)

    found = Sampled(members)
    found.sample = [
        attrs.evolve(each, count=counts[type(each.contract)] / sizes[type(each.contract)]) for each in chosen
    ]
    found.why_plain = sample.why_plain
    return found
