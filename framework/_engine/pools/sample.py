"""Which pools are large, and the members who stand for the rest of one in a check or a dry run."""

import collections
from collections.abc import Iterator, Sequence
from typing import Any

import attrs
import numpy as np

from framework._engine.policy import Policy, term_of
from framework._payoff.parts import leaves_of
from framework._recording.steps.walk import years_and_waits

FEWEST_COMPILED = 64
_MOST_KINDS = 20


class Sampled(tuple[Policy, ...]):
    """All the members, for the pool's own step to read, with the `sample` that steps in their place."""

    sample: Sequence[Policy]


def is_compiled(members: Sequence[Policy]) -> bool:
    """Say whether a pool has enough members for that to pay."""
    return len(members) >= FEWEST_COMPILED and not isinstance(members, Sampled)


def those_who_step(members: Sequence[Policy]) -> Sequence[Policy]:
    """Return the members, or their sample."""
    return members.sample if isinstance(members, Sampled) else members


def sampled(members: Sequence[Policy]) -> Sampled:
    """Choose, in each class, members who between them may take every `if` in its step."""
    by_class = collections.defaultdict(list)
    for member in members:
        by_class[type(member.contract)].append(member)
    found, sample = Sampled(members), []
    for alike in by_class.values():
        chosen = sorted(set(_telling_places([member.contract for member in alike])))
        count = sum(term_of(member, "count") for member in alike) / len(chosen)
        sample += [attrs.evolve(alike[place], count=count) for place in chosen]
    found.sample = sample
    return found


def _telling_places(contracts: Sequence[Any]) -> Iterator[int]:
    """Yield for each term one contract with each of its few values, or else those with its least and greatest."""
    by_term: dict[object, dict[Any, int]] = collections.defaultdict(dict)
    for place, contract in enumerate(contracts):
        for route, leaf in leaves_of(contract):
            by_term[route].setdefault(leaf if isinstance(leaf, float | int | str) else type(leaf), place)
    for firsts in by_term.values():
        numbers = [value for value in firsts if isinstance(value, float | int)]
        others = [value for value in firsts if not isinstance(value, float | int)]
        if len(numbers) > _MOST_KINDS or not all(float(each).is_integer() for each in numbers):
            numbers = [min(numbers), max(numbers)]
        yield from (firsts[value] for value in [*numbers, *others[:_MOST_KINDS]])
    for dates in years_and_waits(contracts):
        yield from (int(np.argmin(dates)), int(np.argmax(dates)))
