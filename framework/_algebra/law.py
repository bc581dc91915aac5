"""The joint law of the prices that a payoff has read."""

import functools
import itertools
from collections.abc import Iterator

import attrs
import numpy as np
from scipy import sparse

from framework._algebra.sharing import shared
from framework._algebra.terms import Terms
from framework._core.arrays import Array

_CACHE = 2**18  # Numbers.


def chunks(count: int, width: int) -> Iterator[slice]:
    """Yield slices of `count` rows that are small enough to stay in the cache."""
    step = max(_CACHE // max(width, 1), 1)
    return (slice(start, start + step) for start in range(0, count, step))


@attrs.frozen(eq=False)
class Law:
    """Row i of `factor` holds the loadings of atom i on independent standard normals."""

    factor: Array

    def loadings(self, atoms: Array, powers: Array) -> Array:
        """Return the loadings of the log of each term."""
        count, width = atoms.shape
        if width == 1:
            return np.asarray(self.factor[atoms[:, 0]] * powers)
        layout = (powers.ravel(), atoms.ravel(), np.arange(count + 1) * width)
        return np.asarray(sparse.csr_array(layout, shape=(count, len(self.factor))) @ self.factor)

    def valued(self, terms: Terms) -> Terms:
        """Return the terms with each one's expected value as its weight."""
        return terms._replace(weights=terms.weights * _means(self.factor, terms.atoms, terms.powers))

    @functools.cached_property
    def covariances(self) -> Array:
        """Those of the atoms' normals."""
        return _covariances(self.factor)

    def log_variances(self, atoms: Array, powers: Array) -> Array:
        """Return the variance of the log of each term."""
        (count, width), known = atoms.shape, len(self.factor)
        variances = np.zeros(count)
        if width <= 6 and 4 * known <= count and known <= 4096:  # Many short terms on few atoms.
            columns, exponents = atoms.T.copy(), powers.T.copy()
            for i, j in itertools.combinations_with_replacement(range(width), 2):
                pair = self.covariances.take(columns[i] * known + columns[j]) * exponents[i] * exponents[j]
                variances += pair if i == j else 2 * pair
            return variances
        for rows in chunks(count, self.factor.shape[1]):
            loadings = self.loadings(atoms[rows], powers[rows])
            variances[rows] = np.einsum("ij,ij->i", loadings, loadings)
        return variances

    def restricted(self, atoms: Array) -> "Law":
        """Return the law of some atoms alone, on as few normals as will do. Earlier atoms need fewer of them."""
        used = np.flatnonzero(np.bincount(atoms.ravel(), minlength=1))
        rows = self.factor[used]
        rows = rows[:, rows.any(axis=0)]
        if rows.shape[1] > len(used):
            rows = np.transpose(np.linalg.qr(rows.T, mode="r"))
        factor = np.zeros((len(self.factor), max(rows.shape[1], 1)))
        factor[used, : rows.shape[1]] = rows
        return Law(factor)

    def up_to(self, atom: int) -> "Law":
        """Return the law of the atoms up to one, without the last normals, which only later atoms need."""
        needed = self.factor[: atom + 1].any(axis=0)
        return Law(self.factor[: atom + 1, : np.flatnonzero(needed).max(initial=0) + 1])


@shared
def _covariances(factor: Array) -> Array:
    return np.asarray(factor @ factor.T)


@shared
def _means(factor: Array, atoms: Array, powers: Array) -> Array:
    """Return the expected value of each term, at a weight of 1."""
    return np.asarray(np.exp(Law(factor).log_variances(atoms, powers) / 2))
