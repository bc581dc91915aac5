"""The record of one symbolic run: what each atom stands for, and their joint law."""

from collections.abc import Iterator

import attrs
import numpy as np
from scipy import sparse

from framework._algebra.terms import OPTION, Terms
from framework._core.arrays import SAME_DATE, Array, distinct_dates, locate
from framework._core.errors import Unsupported
from framework._market.gaussian import GaussianMarket, steps_of

_MOST_LOADINGS = 60_000_000
_CHUNK = 2**18


@attrs.frozen(eq=False)
class Law:
    """Row i of `factor` holds the loadings of atom i on independent standard normals."""

    factor: Array

    def loadings(self, atoms: Array, powers: Array) -> Array:
        """Return the loadings of the log of each term."""
        count, width = atoms.shape
        layout = (powers.ravel(), atoms.ravel(), np.arange(count + 1) * width)
        return np.asarray(sparse.csr_array(layout, shape=(count, len(self.factor))) @ self.factor)

    def expectations(self, terms: Terms) -> Array:
        """Return the expected value of each term."""
        count, width = terms.atoms.shape
        if width <= 4 and len(self.factor) <= min(count / 4, 1024):  # Many short terms on few atoms.
            pairs = (self.factor @ self.factor.T).take(
                terms.atoms[:, :, None] * len(self.factor) + terms.atoms[:, None]
            )
            return np.asarray(terms.weights * np.exp(np.einsum("ti,tij,tj->t", terms.powers, pairs, terms.powers) / 2))
        variances = np.empty(count)
        for rows in chunks(len(variances), self.factor.shape[1]):
            loadings = self.loadings(terms.atoms[rows], terms.powers[rows])
            variances[rows] = np.einsum("ij,ij->i", loadings, loadings)
        return np.asarray(terms.weights * np.exp(variances / 2))

    def restricted(self, atoms: Array) -> "Law":
        """Return the law of some atoms alone, on as few normals as will do."""
        used = np.flatnonzero(np.bincount(atoms.ravel(), minlength=1))
        rows = self.factor[used]
        rows = rows[:, rows.any(axis=0)]
        if rows.shape[1] > len(used):
            rows = np.transpose(np.linalg.qr(rows.T, mode="r"))
        factor = np.zeros((len(self.factor), max(rows.shape[1], 1)))
        factor[used, : rows.shape[1]] = rows
        return Law(factor)


def chunks(count: int, width: int) -> Iterator[slice]:
    """Yield slices of `count` rows that are small enough to stay in the cache."""
    step = max(_CHUNK // max(width, 1), 1)
    return (slice(start, start + step) for start in range(0, count, step))


class Tape:
    """The prices that a payoff has read, and the maxima that it has taken."""

    def __init__(self, market: GaussianMarket) -> None:
        self._market = market
        self._atoms: dict[tuple[str, float, float], int] = {}
        self._times: list[Array] = [np.zeros(1)]
        self._loadings: list[Array] = [np.zeros((1, market.drivers))]
        self.floors: list[Terms] = []
        self.spreads: list[Terms] = []
        self._options = 0

    def price(self, name: str, t: Array, maturity: Array) -> tuple[Array, Array]:
        """Return the weights and atoms of prices. A price that is known today has atom 0."""
        mean, loadings = self._market.log_price(name, t, maturity)
        times, maturities = (np.broadcast_to(each, mean.shape).ravel() for each in (t, maturity))
        loadings = np.broadcast_to(loadings, (*mean.shape, loadings.shape[-1])).reshape(len(times), loadings.shape[-1])
        random = np.flatnonzero((times > SAME_DATE) & loadings.any(axis=1))
        known, ids = len(self._atoms), self._atoms
        keys = zip(*(np.rint(each[random] / SAME_DATE).tolist() for each in (times, maturities)), strict=True)
        atoms = np.zeros(len(times), dtype=np.int64)
        atoms[random] = [ids.setdefault((name, date, due), len(ids) + 1) for date, due in keys]
        if len(ids) > known:
            distinct, first = np.unique(atoms, return_index=True)
            self._times.append(times[first[distinct > known]])
            self._loadings.append(loadings[first[distinct > known]])
        return np.exp(mean), atoms

    def maximum(self, left: Terms, right: Terms) -> Terms:
        """Return atoms for the greater of each pair of sums, kept as a floor plus a spread's positive part."""
        both = Terms.joined([left, right]).simplified()
        if (both.atoms >= OPTION).any():
            raise Unsupported("it takes a maximum or minimum of a value that already holds one")
        if (both.atoms < 0).any():
            raise Unsupported("it takes a maximum or minimum of a rate or a logarithm, not of a price")
        count, counts = left.size, both.counts
        floors = np.arange(count) + count * (counts[count:] <= counts[:count])
        floor = both.take(floors)
        self.floors.append(floor)
        self.spreads.append(both.take((floors + count) % (2 * count or 1)).plus(floor.scaled(-1.0)).simplified())
        self._options += count
        return Terms.single(np.ones(count), OPTION + np.arange(self._options - count, self._options))

    def law(self, dates: Array | None = None) -> Law:
        """Return the law of the atoms, on the normals that `simulate` takes for `dates` or for their own."""
        times, loadings = np.concatenate(self._times), np.concatenate(self._loadings)
        dates = distinct_dates(times) if dates is None else dates
        size = loadings.shape[1]
        width = (len(dates) - 1) * size
        if len(times) * width > _MOST_LOADINGS:
            raise Unsupported(f"it reads {len(times):,} prices on {len(dates):,} dates, which is too many")
        decay, root = steps_of(self._market, dates)
        steps = locate(dates, times)
        order = steps.argsort(kind="stable")
        edges = steps[order].searchsorted(np.arange(len(dates) + 1))
        factor, state = np.zeros((len(times), max(width, 1))), np.zeros((size, max(width, 1)))
        for step in range(1, len(dates)):
            state = decay[step - 1] @ state
            state[:, (step - 1) * size : step * size] = root[step - 1]
            rows = order[edges[step] : edges[step + 1]]
            factor[rows] = loadings[rows] @ state
        return Law(factor)
