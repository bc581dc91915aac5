"""Sorting contracts into families, and holding what is compiled for a family to plain Python."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from framework._checks.rehearsal import PATHS, Rehearsal
from framework._core.arrays import Array
from framework._machine.tasks import stop_if_cancelled
from framework._payoff.basis import Basis
from framework._payoff.contract import Contract
from framework._payoff.dry_run import deflated
from framework._payoff.scenario import Scenario
from framework._recording.attempt import SplitAgain
from framework._recording.families import Family, families_of
from framework._recording.forms import Reading

T = TypeVar("T")

UNLIKE_NUMBERS = "it does not do on stand-ins what it does on numbers"
_MOST_TERMS_TRIED = 32


class Plain(NamedTuple):
    """Contracts that must run on plain arrays, by their places, and why."""

    places: Array
    reason: str


def by_family(contracts: Sequence[Any], places: Array, sort: Callable[[Family], list[T]]) -> Iterator[T]:
    """Yield what comes of each family. One whose payoff reads more than its members share is split, and tried again."""
    reading, waiting = Reading(), [places]
    while waiting:
        for family in families_of(contracts, waiting.pop(), reading):
            stop_if_cancelled()
            try:
                if family.is_split_by(reading):
                    raise SplitAgain(reading)
                yield from sort(family)
            except SplitAgain as news:
                reading |= news.reading
                waiting.append(family.places)


def extremes_of(terms: Array) -> Array:
    """Return the policies that have the least and the most of each term, given (terms, policies)."""
    tried = terms[:: -(-len(terms) // _MOST_TERMS_TRIED) or 1]
    return np.unique(np.append(tried.argmin(axis=1), tried.argmax(axis=1)))


def on_numbers(contract: Contract, basis: Basis, paths: Rehearsal | None = None) -> dict[str, Array] | None:
    """Return a contract's deflated payments on the made-up paths, or None if it raises an error there."""
    stop_if_cancelled()
    try:
        with np.errstate(all="ignore"):
            return deflated(contract, Scenario(basis, paths or Rehearsal(np.arange(PATHS))))
    except Exception:  # It is raised again when the policy runs on plain arrays.
        return None


def agree(plain: Mapping[str, Array] | None, compiled: Mapping[str, Array], failed: Array) -> bool:
    """Compare payments on the made-up paths. Where a program's are not finite, plain Python is asked in any case."""
    labels = list({**(plain or {}), **compiled})
    found, expected = (
        np.array([np.zeros(PATHS), *(np.zeros(PATHS) + each.get(label, 0) for label in labels)])
        for each in (compiled, plain or {})
    )
    is_sure = np.isfinite(found).all(axis=0) & np.isfinite(failed)
    if plain is None:
        return not is_sure.all()
    found, expected = found[:, is_sure], expected[:, is_sure]
    return bool((np.abs(expected - found) <= 1e-8 * np.abs(found).max(axis=0, initial=1)).all())
