"""Options on sums of lognormals, as padded arrays."""

from collections.abc import Iterator

import attrs
import numpy as np

from framework._algebra.law import Law
from framework._algebra.terms import Terms
from framework._core.arrays import Array

_BATCH_NUMBERS = 2**16
_NO_RISK = 1e-10


@attrs.frozen(eq=False)
class Options:
    """Options whose value is the mean positive part of the sum of w exp(l . x - |l|^2 / 2), x standard normal.

    Attributes:
        places: Which options of the contract these are.
        weights: The values today w of the terms, as (options, terms). Zeros pad the rows.
        loadings: Their loadings l, as (options, terms, normals). Adding one vector to all of an option's
            loadings is a change of numeraire, and leaves its value alone.
    """

    places: Array
    weights: Array
    loadings: Array

    def __getitem__(self, chosen: Array) -> "Options":
        return self if chosen.all() else Options(self.places[chosen], self.weights[chosen], self.loadings[chosen])

    def rebased(self) -> "Options":
        """Take as numeraire the term that is alone in its sign, as a strike is, or else the largest."""
        lone = lone_terms(self.weights)
        base = np.where(lone.any(axis=1), lone.argmax(axis=1), np.abs(self.weights).argmax(axis=1))
        loadings = self.loadings - self.loadings[np.arange(len(base)), base][:, None]
        loadings[self.weights == 0] = 0
        return Options(self.places, self.weights, loadings)

    def longest(self) -> Array:
        """Return the direction of each option's longest loading."""
        lengths = np.einsum("pnr,pnr->pn", self.loadings, self.loadings)
        return unit(self.loadings[np.arange(len(lengths)), lengths.argmax(axis=1)])

    def slopes(self, directions: Array) -> Array:
        """Return the loadings along one direction for each option."""
        return np.asarray((self.loadings @ directions[:, :, None])[:, :, 0])

    def one_driver(self) -> tuple[Array, Array, Array]:
        """Return which rebased options depend on one normal alone, with its direction and the slopes."""
        directions = self.longest()
        slopes = self.slopes(directions)
        rest = slopes[:, :, None] * directions[:, None]
        rest -= self.loadings
        return np.einsum("pnr,pnr->pn", rest, rest).max(axis=1) < _NO_RISK**2, directions, slopes


def lone_terms(weights: Array) -> Array:
    """Mark the term, if any, whose sign no other term of its option has."""
    gains, losses = weights > 0, weights < 0
    lone_gain = gains.sum(axis=1, keepdims=True) == 1
    return np.asarray(np.where(lone_gain, gains, losses & (losses.sum(axis=1, keepdims=True) == 1)))


def unit(vectors: Array) -> Array:
    """Scale vectors on the last axis to length 1, and leave those of no length at 0."""
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return np.asarray(vectors / np.where(lengths > 1e-14, lengths, np.inf))


def padded(sums: Terms, law: Law, places: Array) -> Options:
    """Return the sums at some places as options, with their own weights."""
    counts = sums.counts[places]
    used = np.arange(counts.max(initial=1)) < counts[:, None]
    chosen = sums.take(places)
    weights = np.zeros(used.shape)
    atoms = np.zeros((used.size, sums.width), dtype=np.int64)
    powers = np.zeros(atoms.shape)
    weights[used] = chosen.weights
    atoms[used.ravel()] = chosen.atoms
    powers[used.ravel()] = chosen.powers
    return Options(places, weights, law.loadings(atoms, powers).reshape(*used.shape, law.factor.shape[1]))


def batches(spreads: Terms, law: Law) -> Iterator[Options]:
    """Yield the options, rebased, in batches of like size. The weights must be the terms' values today."""
    law, counts = law.restricted(spreads.atoms), spreads.counts
    waiting = np.argsort(-counts, kind="stable")
    while waiting.size:
        longest = counts[waiting[0]]
        room = max(_BATCH_NUMBERS // (max(longest, 1) * max(longest, law.factor.shape[1])), 1)
        needs_little_padding = counts[waiting[:room]] >= 0.7 * longest - 2
        places, waiting = np.split(waiting, [needs_little_padding.sum()])
        last_atom = int(spreads.take(places).atoms.max(initial=0))
        yield padded(spreads, law.up_to(last_atom), places).rebased()
