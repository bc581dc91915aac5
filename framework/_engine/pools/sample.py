"""Which pools are large, and the members who stand for the rest of one in the checks for slips.

The whole pool takes a dry run, compiled. That shows what it reads, and which way each member's `if`s go in each period.
The sample takes every one of those ways, and has every member that cannot be compiled. Totals that are the same on all
paths stay those of the whole pool, so that the pool's own `if`s go as they really do.
"""

import collections
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from framework._checks.rehearsal import PATHS, Rehearsal
from framework._core.arrays import Array
from framework._engine.policy import Policy, term_of
from framework._engine.sorting import extremes_of
from framework._payoff.dry_run import DryRun
from framework.mortality._model import Lives, MortalityModel

FEWEST_COMPILED = 64
_MOST_CODES = 20


class DryRunOfAPool(DryRun):
    """It has many made-up paths, since on one a random value could pass for a sure one.

    Attributes:
        is_chosen: A mark for each member of the sample.
        totals: What each call of `period.total` gave, by the period and the number of the call.
        why_plain: Why some members are on plain arrays, if any are.
    """

    def __init__(self, members: int) -> None:
        super().__init__()
        self._paths = Rehearsal(np.arange(PATHS))
        self.is_chosen = np.zeros(members, dtype=bool)
        self.totals: dict[tuple[int, int], Sequence[Any]] = {}
        self.why_plain = ""
        self._first_of_a_sample: dict[tuple[int, int], Sequence[Any]] = {}

    def price(self, name: str, t: Array, maturity: Array) -> Array:
        self.note_price(name, t, maturity)
        return self._paths.price(name, t, maturity)

    def lives(self, mortality: MortalityModel, until: float) -> Lives:
        super().lives(mortality, until)
        return self._paths.lives(mortality, until)

    def choose_each_code(self, places: Array, terms: Array) -> None:
        """Choose a member for each value of any term that has a few whole values, as a tranche or a tariff has."""
        for term in terms:
            values, firsts = np.unique(term, return_index=True)
            if len(values) <= _MOST_CODES and not (values % 1).any():
                self.is_chosen[places[firsts]] = True

    def choose_among(self, places: Array, terms: Array) -> None:
        """See that some members who go one way are spoken for, given their terms as (terms, members)."""
        is_chosen = self.is_chosen[places]
        # A term that is 0 for all who are chosen may hide a slip.
        hides_a_term = terms.any(axis=1) & ~terms[:, is_chosen].any(axis=1)
        if not is_chosen.any() or hides_a_term.any():
            self.is_chosen[places[[0, *extremes_of(terms)]]] = True

    def choose_all(self, places: Array, why_plain: str) -> None:
        """Choose some members who cannot be compiled."""
        self.is_chosen[places] = True
        self.why_plain = self.why_plain or why_plain

    def in_place_of(self, call: tuple[int, int], of_a_sample: Sequence[Any]) -> list[Any]:
        """Return a sample's totals, with the whole pool's for those that are the same on all paths."""
        at_first = self._first_of_a_sample.setdefault(call, of_a_sample)
        found = list(of_a_sample)
        for place, totals in enumerate(zip(self.totals.get(call, ()), of_a_sample, at_first, strict=False)):
            if all(isinstance(each, float) for each in totals):
                whole, own, first = totals
                found[place] = whole + (own - first)  # A slip may move it from run to run, and that must show.
        return found


class Sampled(tuple[Policy, ...]):
    """All the members, for the pool's own step to read, with the `sample` that steps in their place."""

    sample: Sequence[Policy]
    whole: DryRunOfAPool


def is_large(members: Sequence[Policy]) -> bool:
    """Say whether a pool has enough members for compiling to pay."""
    return len(members) >= FEWEST_COMPILED and not isinstance(members, Sampled)


def those_who_step(members: Sequence[Policy]) -> Sequence[Policy]:
    """Return the members, or their sample."""
    return members.sample if isinstance(members, Sampled) else members


def sampled(members: Sequence[Policy], whole: DryRunOfAPool) -> Sampled:
    """Return the members with a sample, whose counts are scaled to add up to those of each class."""
    counts = collections.defaultdict[type, float](float)
    for member in members:
        counts[type(member.contract)] += term_of(member, "count")
    chosen = [members[place] for place in np.flatnonzero(whole.is_chosen).tolist()]
    sizes = collections.Counter(type(member.contract) for member in chosen)
    count_each = {kind: counts[kind] / size for kind, size in sizes.items()}

    found = Sampled(members)
    found.sample = [attrs.evolve(member, count=count_each[type(member.contract)]) for member in chosen]
    found.whole = whole
    return found
