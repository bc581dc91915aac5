"""Lists of sums of terms, stored flat so that every operation is vectorised.

A term is a weight times a product of powers of atoms. An atom is a whole number:

| Atom | Stands for |
|---|---|
| 0 | 1, as padding |
| i > 0 | exp(Y_i), for a normal Y_i of mean 0 |
| -i | Y_i itself |
| OPTION + i | The i-th maximum of two sums |
| BUNDLE + i | The i-th sum that is kept whole as a factor. It holds maxima, so it counts as one |
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from framework._algebra.sharing import shared
from framework._core.arrays import Array
from framework._core.errors import Unsupported
from framework._machine.memory import fits_in_memory

OPTION = 2**40
BUNDLE = 2**41
_MOST_FACTORS = 30_000_000
_BYTES_A_FACTOR = 100  # With the copies that are made in adding up like terms.
_NOISE = 2.0**-50  # Like terms that cancel to less than this share of their sizes have left only rounding.


def ranges(firsts: Array, counts: Array) -> tuple[Array, Array]:
    """Return the joined ranges `first, ..., first + count - 1`, and where each starts among them."""
    starts = np.zeros(len(counts) + 1, dtype=np.intp)
    counts.cumsum(out=starts[1:])
    require_room(int(starts[-1]))
    return (firsts - starts[:-1]).repeat(counts) + np.arange(starts[-1]), starts


def require_room(factors: float) -> None:
    """Refuse to hold more atoms than are worth following, or than there is memory for."""
    if factors > _MOST_FACTORS:
        raise Unsupported(f"it expands into more than {_MOST_FACTORS:,} factors")
    if not fits_in_memory(_BYTES_A_FACTOR * factors):
        raise MemoryError


def _blank(count: int, width: int) -> tuple[Array, Array]:
    """Return the atoms and powers of terms that are all padding."""
    require_room(count * width)
    return np.zeros((count, width), dtype=np.int64), np.zeros((count, width))


def scatter(rows: Array, count: int, atoms: Array, powers: Array) -> tuple[Array, Array]:
    """Lay out atoms and powers, listed in order of their rows, as padded matrices of `count` rows."""
    lengths = np.bincount(rows, minlength=count)
    width = int(lengths.max(initial=0))
    laid_atoms, laid_powers = _blank(count, width)
    padding = width - lengths
    places = np.arange(len(rows)) + (padding.cumsum() - padding).take(rows)
    laid_atoms.ravel()[places] = atoms
    laid_powers.ravel()[places] = powers
    return laid_atoms, laid_powers


class Terms(NamedTuple):
    """Sum i has the terms from `starts[i]` to `starts[i + 1]`. A term is a weight and rows of atoms and powers."""

    starts: Array
    weights: Array
    atoms: Array
    powers: Array

    @classmethod
    def single(cls, weights: Array, atoms: Array | None = None) -> "Terms":
        """Return sums of one term: a weight, times an atom if given."""
        column = np.zeros((weights.size, 0), dtype=np.int64) if atoms is None else atoms.reshape(-1, 1)
        return cls(np.arange(weights.size + 1), weights.ravel().astype(float), column, (column != 0) * 1.0)

    @classmethod
    def zeros(cls, size: int) -> "Terms":
        """Return sums of no terms."""
        return cls(np.zeros(size + 1, dtype=np.intp), np.zeros(0), *_blank(0, 0))

    @classmethod
    def joined(cls, lists: Sequence["Terms"]) -> "Terms":
        """Return the sums of several lists, one after another."""
        if len(lists) == 1:
            return lists[0]
        weights = np.concatenate([np.zeros(0), *(each.weights for each in lists)])
        atoms, powers = _blank(len(weights), max((each.width for each in lists), default=0))
        starts, first = [np.zeros(1, dtype=np.intp)], 0
        for each in lists:
            rows = slice(first, first + len(each.weights))
            atoms[rows, : each.width] = each.atoms
            powers[rows, : each.width] = each.powers
            starts.append(first + each.starts[1:])
            first = rows.stop
        return cls(np.concatenate(starts), weights, atoms, powers)

    @property
    def size(self) -> int:
        """The number of sums."""
        return len(self.starts) - 1

    @property
    def width(self) -> int:
        """The number of atoms that each term has room for."""
        return int(self.atoms.shape[1])

    @property
    def counts(self) -> Array:
        """The number of terms in each sum."""
        return self.starts[1:] - self.starts[:-1]

    @property
    def owners(self) -> Array:
        """The sum that each term belongs to."""
        return np.arange(self.size).repeat(self.counts)

    def are_numbers(self) -> bool:
        """Say whether every sum is one weight and nothing else."""
        return not self.width and bool((self.counts == 1).all())

    def maxima_per_term(self) -> Array:
        """Return how many maxima each term holds."""
        return np.asarray((self.atoms >= OPTION) @ np.ones(self.width, dtype=np.intp))

    def hold_maxima(self) -> bool:
        """Say whether any term holds a maximum."""
        return bool(self.atoms.max(initial=0) >= OPTION)

    def totals(self, per_term: Array) -> Array:
        """Add up a number for each term, sum by sum."""
        return np.bincount(self.owners, per_term, self.size)

    def picked(self, rows: Array, starts: Array) -> "Terms":
        """Return the terms in some rows, as sums that begin at `starts`."""
        require_room(len(rows) * self.width)
        return Terms(starts, self.weights[rows], self.atoms.take(rows, axis=0), self.powers.take(rows, axis=0))

    def take(self, sums: Array) -> "Terms":
        """Return the sums at the given places."""
        return self.picked(*ranges(self.starts[sums], self.counts[sums]))

    def only(self, chosen: Array) -> "Terms":
        """Return every sum, with only the terms that a mask picks."""
        rows = np.flatnonzero(chosen)
        return self.picked(rows, rows.searchsorted(self.starts))

    def apart(self, chosen: Array) -> "Terms":
        """Return each term that a mask picks as a sum of its own."""
        rows = np.flatnonzero(chosen)
        return self.picked(rows, np.arange(len(rows) + 1))

    def grouped(self, starts: Array) -> "Terms":
        """Return the totals of runs of sums, which begin at `starts`."""
        return self._replace(starts=self.starts[starts])

    def without_maxima(self) -> "Terms":
        """Return the same sums with 1 in place of every maximum."""
        plain = self.atoms < OPTION
        atoms, powers = self.atoms * plain, self.powers * plain
        in_use = atoms.any(axis=0)
        return self._replace(atoms=atoms[:, in_use], powers=powers[:, in_use])

    def negated(self) -> "Terms":
        """Return minus each sum."""
        return self._replace(weights=-self.weights)

    def scaled(self, factors: Array) -> "Terms":
        """Return each sum times a number of its own."""
        return self._replace(weights=self.weights * factors.repeat(self.counts))

    def where(self, chosen: Array, other: "Terms") -> "Terms":
        """Return these sums where a mask is true, and another list's elsewhere."""
        if chosen.all():
            return self
        if not chosen.any():
            return other
        return Terms.joined([self, other]).take(np.arange(self.size) + self.size * ~chosen)

    def plus(self, other: "Terms") -> "Terms":
        """Add two lists, sum by sum."""
        in_turns = np.arange(2 * self.size).reshape(2, -1).T.ravel()
        return Terms.joined([self, other]).take(in_turns).grouped(np.arange(0, 2 * self.size + 1, 2))

    def times(self, other: "Terms") -> "Terms":
        """Multiply two lists, sum by sum."""
        counts = self.counts * other.counts
        if (other.counts == 1).all():
            left, right = self, other.picked(self.owners, self.starts)
        else:
            pair, starts = ranges(np.zeros_like(counts), counts)
            left_term, right_term = np.divmod(pair, other.counts.repeat(counts))
            left = self.picked(left_term + self.starts[:-1].repeat(counts), starts)
            right = other.picked(right_term + other.starts[:-1].repeat(counts), starts)
        atoms, powers = np.hstack([left.atoms, right.atoms]), np.hstack([left.powers, right.powers])
        return Terms(left.starts, left.weights * right.weights, atoms, powers)

    def tidied(self) -> "Terms":
        """Return the same sums with each term's atoms sorted and merged."""
        count, width = self.atoms.shape
        if width < 2 or not count:
            return self
        order = (self.atoms.argsort(axis=1) + np.arange(0, count * width, width)[:, None]).ravel()
        atoms, powers = self.atoms.take(order), self.powers.take(order)
        is_new = np.ones(len(atoms), dtype=bool)
        is_new[1:] = atoms[1:] != atoms[:-1]
        is_new[::width] = True
        firsts = np.flatnonzero(is_new)
        powers = np.add.reduceat(powers, firsts)
        kept = firsts[powers != 0]
        return Terms(self.starts, self.weights, *scatter(kept // width, count, atoms[kept], powers[powers != 0]))

    def simplified(self) -> "Terms":
        """Return the same sums with like terms merged, in a standard order, and terms of no weight dropped."""
        order, firsts, starts, atoms, powers = _like_terms(self.starts, self.atoms, self.powers)
        weights = self.weights[order]
        merged = Terms(starts, _merged(weights, firsts) if len(firsts) < len(order) else weights, atoms, powers)
        return merged if merged.weights.all() else merged.only(merged.weights != 0)

    def _alike(self, rows: Array, others: Array) -> Array:
        same = (self.atoms[rows] == self.atoms[others]) & (self.powers[rows] == self.powers[others])
        return np.asarray(same.all(axis=1))


@shared
def _like_terms(starts: Array, atoms: Array, powers: Array) -> tuple[Array, Array, Array, Array, Array]:
    """Return an order of the terms, where each run of like ones begins, and the merged starts, atoms and powers."""
    tidy = Terms(starts, np.ones(len(atoms)), atoms, powers).tidied()
    owners = tidy.owners
    order = firsts = np.arange(len(owners))
    same_sum = owners[1:] == owners[:-1]
    if same_sum.any():
        # The key only brings like terms together; whether they are alike is then tested exactly.
        keys = np.einsum("ta,ta->t", tidy.powers, tidy.atoms * 2654435761 % 1000003)
        order = np.lexsort((keys, owners))
        keys = keys[order]
        like_previous = np.append(False, same_sum & (keys[1:] == keys[:-1]))
        if like_previous.any():
            later = np.flatnonzero(like_previous)
            like_previous[later] = tidy._alike(order[later - 1], order[later])
            firsts = np.flatnonzero(~like_previous)
    merged = tidy.picked(order[firsts], firsts.searchsorted(starts))
    return order, firsts, merged.starts, merged.atoms, merged.powers


def _merged(weights: Array, firsts: Array) -> Array:
    """Return the totals of runs of weights, and 0 for those that are only rounding."""
    totals, sizes = np.add.reduceat(weights, firsts), np.add.reduceat(np.abs(weights), firsts)
    return np.where(np.abs(totals) < _NOISE * sizes, 0.0, totals)
