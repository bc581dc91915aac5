"""Options on sums of lognormals, as padded arrays."""

import functools
from collections.abc import Iterator

import attrs
import numpy as np

from framework._algebra.law import Law
from framework._algebra.terms import Terms
from framework._core.arrays import Array

_SMALL_BATCH = 2**16  # Numbers. Below this, padding costs less than another batch.
_LARGE_BATCH = 2**18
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

    @property
    def counts(self) -> Array:
        """The number of terms of each option, up to its last that has any value."""
        return np.asarray(self.weights.shape[1] - (self.weights[:, ::-1] != 0).argmax(axis=1))

    @functools.cached_property
    def variances(self) -> Array:
        """The variance of the log of each term."""
        return np.asarray(np.einsum("pnr,pnr->pn", self.loadings, self.loadings))

    def rebased(self) -> "Options":
        """Return the same options in units of their `numeraires`."""
        units = self.loadings[np.arange(len(self.places)), numeraires(self.weights)]
        if not units.any():
            return self
        loadings = self.loadings - units[:, None]
        loadings[self.weights == 0] = 0
        return Options(self.places, self.weights, loadings)

    def longest(self) -> Array:
        """Return the direction of each option's longest loading."""
        return unit(self.loadings[np.arange(len(self.places)), self.variances.argmax(axis=1)])

    def blend(self, mix: Array) -> Array:
        """Return a weighted sum of each option's loadings."""
        return np.asarray((mix[:, None] @ self.loadings)[:, 0])

    def slopes(self, directions: Array) -> Array:
        """Return the loadings along one direction for each option."""
        return np.asarray((self.loadings @ directions[:, :, None])[:, :, 0])

    def one_driver(self) -> tuple[Array, Array, Array]:
        """Return which rebased options depend on one normal alone, with its direction and the slopes."""
        directions = self.longest()
        slopes = self.slopes(directions)
        # A difference of variances is quick, but has too few digits to say more than which options have several.
        found = (self.variances - slopes**2 <= 1e-12 * (1 + self.variances)).all(axis=1)
        if found.any():
            rest = self[found].loadings - slopes[found, :, None] * directions[found, None]
            found[found.copy()] = np.einsum("pnr,pnr->pn", rest, rest).max(axis=1) < _NO_RISK**2
        return found, directions, slopes


def numeraires(weights: Array) -> Array:
    """Return for each option the term that is alone in its sign, as a strike is, or else the largest."""
    lone = lone_terms(weights)
    return np.asarray(np.where(lone.any(axis=1), lone.argmax(axis=1), np.abs(weights).argmax(axis=1)))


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
    powers[used.ravel()] = chosen.powers * (chosen.weights != 0)[:, None]
    return Options(places, weights, law.loadings(atoms, powers).reshape(*used.shape, law.factor.shape[1]))


def batches(spreads: Terms, law: Law, places: Array) -> Iterator[Options]:
    """Yield the options at some places, rebased, in batches of like size. Weights must be the terms' values today."""
    if not len(places):
        return
    chosen, counts = spreads.take(places), spreads.counts
    law = law.restricted(chosen.atoms)
    last_atoms = np.zeros(spreads.size, dtype=np.int64)
    np.maximum.at(last_atoms, places[chosen.owners].repeat(chosen.width), chosen.atoms.ravel())
    waiting = places[np.argsort(-counts[places], kind="stable")]
    while waiting.size:
        longest = max(counts[waiting[0]], 1)
        law = law.up_to(int(last_atoms[waiting].max()))
        numbers = longest * max(longest, law.factor.shape[1])
        needs_little_padding = counts[waiting] >= 0.7 * longest - 2
        size = min(max(needs_little_padding.sum(), _SMALL_BATCH // numbers), max(_LARGE_BATCH // numbers, 1))
        yield padded(spreads, law, waiting[:size]).rebased()
        waiting = waiting[size:]
