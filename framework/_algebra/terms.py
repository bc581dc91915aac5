"""Lists of sums of terms, stored flat so that every operation is vectorised.

A term is a weight times a product of powers of atoms. An atom is a whole number:

| Atom | Stands for |
|---|---|
| 0 | 1, as padding |
| i > 0 | exp(Y_i), for a normal Y_i of mean 0 |
| -i | Y_i itself |
| OPTION + i | The i-th maximum of two sums |
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from framework._core.arrays import Array
from framework._core.errors import Unsupported

OPTION = 2**40
_MOST_CELLS = 30_000_000


def ranges(starts: Array, counts: Array) -> tuple[Array, Array]:
    """Return the joined ranges `start, ..., start + count - 1`, and where each begins among them."""
    offsets = np.zeros(len(counts) + 1, dtype=np.intp)
    np.cumsum(counts, out=offsets[1:])
    _require_room(int(offsets[-1]))
    return np.repeat(starts - offsets[:-1], counts) + np.arange(offsets[-1]), offsets


def _require_room(cells: int) -> None:
    if cells > _MOST_CELLS:
        raise Unsupported(f"it expands into more than {_MOST_CELLS:,} factors")


def scatter(rows: Array, count: int, atoms: Array, powers: Array) -> tuple[Array, Array]:
    """Lay out atoms and powers, listed in order of their rows, as padded matrices."""
    columns = np.arange(len(rows)) - rows.searchsorted(rows)
    shape = (count, int(columns.max(initial=-1)) + 1)
    _require_room(shape[0] * shape[1])
    laid = np.zeros(shape, dtype=np.int64), np.zeros(shape)
    laid[0][rows, columns], laid[1][rows, columns] = atoms, powers
    return laid


class Terms(NamedTuple):
    """Sum i has the terms from `starts[i]` to `starts[i + 1]`. A term has a row of atoms and of powers."""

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
    def joined(cls, lists: Sequence["Terms"]) -> "Terms":
        """Return the sums of several lists, one after another."""
        offsets = np.cumsum([0, *(len(each.weights) for each in lists)])
        shape = (offsets[-1], max(each.atoms.shape[1] for each in lists))
        _require_room(shape[0] * shape[1])
        atoms, powers = np.zeros(shape, dtype=np.int64), np.zeros(shape)
        for each, start, end in zip(lists, offsets, offsets[1:], strict=False):
            atoms[start:end, : each.atoms.shape[1]] = each.atoms
            powers[start:end, : each.atoms.shape[1]] = each.powers
        starts = [offsets[:1], *(each.starts[1:] + start for each, start in zip(lists, offsets, strict=False))]
        return cls(np.concatenate(starts), np.concatenate([each.weights for each in lists]), atoms, powers)

    @property
    def size(self) -> int:
        return len(self.starts) - 1

    @property
    def counts(self) -> Array:
        return self.starts[1:] - self.starts[:-1]

    @property
    def owners(self) -> Array:
        return np.repeat(np.arange(self.size), self.counts)

    def _rows(self, starts: Array, rows: Array) -> "Terms":
        _require_room(len(rows) * self.atoms.shape[1])
        return Terms(starts, self.weights[rows], self.atoms.take(rows, axis=0), self.powers.take(rows, axis=0))

    def take(self, sums: Array) -> "Terms":
        """Return the sums at the given places."""
        rows, starts = ranges(self.starts[sums], self.counts[sums])
        return self._rows(starts, rows)

    def apart(self, chosen: Array) -> "Terms":
        """Return each term that a mask picks as a sum of its own."""
        rows = np.flatnonzero(chosen)
        return self._rows(np.arange(len(rows) + 1), rows)

    def scaled(self, factors: Array | float) -> "Terms":
        """Return each sum times a number."""
        each = factors if np.ndim(factors) == 0 else np.repeat(factors, self.counts)
        return self._replace(weights=self.weights * each)

    def grouped(self, starts: Array) -> "Terms":
        """Return the totals of runs of sums, which begin at `starts`."""
        return self._replace(starts=self.starts[starts])

    def plus(self, other: "Terms") -> "Terms":
        """Add two lists, sum by sum."""
        both = Terms.joined([self, other]).take(np.arange(2 * self.size).reshape(2, -1).T.ravel())
        return both.grouped(np.arange(0, 2 * self.size + 1, 2))

    def times(self, other: "Terms") -> "Terms":
        """Multiply two lists, sum by sum."""
        counts = self.counts * other.counts
        place, starts = ranges(np.zeros_like(counts), counts)
        first, second = np.divmod(place, np.repeat(other.counts, counts))
        left = self._rows(starts, first + np.repeat(self.starts[:-1], counts))
        right = other._rows(starts, second + np.repeat(other.starts[:-1], counts))
        atoms, powers = np.hstack([left.atoms, right.atoms]), np.hstack([left.powers, right.powers])
        return Terms(starts, left.weights * right.weights, atoms, powers)

    def tidied(self) -> "Terms":
        """Return the same sums with each term's atoms sorted and merged."""
        count, width = self.atoms.shape
        if width < 2 or not count:
            return self
        order = (self.atoms.argsort(axis=1) + np.arange(0, count * width, width)[:, None]).ravel()
        atoms, powers = self.atoms.take(order), self.powers.take(order)
        fresh = np.ones(len(atoms), dtype=bool)
        fresh[1:] = atoms[1:] != atoms[:-1]
        fresh[::width] = True
        firsts = np.flatnonzero(fresh)
        powers = np.add.reduceat(powers, firsts)
        kept = firsts[powers != 0]
        return Terms(self.starts, self.weights, *scatter(kept // width, count, atoms[kept], powers[powers != 0]))

    def simplified(self) -> "Terms":
        """Return the same sums with like terms merged and terms of no weight dropped."""
        tidy, owners = self.tidied(), self.owners
        weights, rows = tidy.weights, np.arange(len(owners))
        if (owners[1:] == owners[:-1]).any():
            # The key only brings like terms together; whether they are alike is then tested exactly.
            key = (tidy.powers * (tidy.atoms * 2654435761 % 1000003)).sum(axis=1)
            rows = np.lexsort((key, owners))
            atoms, powers = tidy.atoms.take(rows, axis=0), tidy.powers.take(rows, axis=0)
            differs = ((atoms[1:] != atoms[:-1]) | (powers[1:] != powers[:-1])).any(axis=1)
            firsts = np.flatnonzero(np.append(True, differs | (owners[1:] != owners[:-1])))
            weights, rows = np.add.reduceat(weights[rows], firsts), rows[firsts]
        rows, weights = rows[weights != 0], weights[weights != 0]
        return tidy._rows(owners[rows].searchsorted(np.arange(self.size + 1)), rows)._replace(weights=weights)
