"""The record of one symbolic run: what each atom stands for."""

import math
from typing import NamedTuple

import numpy as np

from framework._algebra.law import Law
from framework._algebra.sharing import shared
from framework._algebra.terms import BUNDLE, OPTION, Terms
from framework._core.arrays import SAME_DATE, Array, distinct_dates, locate
from framework._core.errors import Unsupported
from framework._market.gaussian import GaussianMarket, steps_of

_MOST_LOADINGS = 60_000_000


class _Store:
    """Numbered sums, kept in the batches in which they came."""

    def __init__(self) -> None:
        self._batches: list[Terms] = []
        self._firsts = [0]  # The number of the first sum of each batch, and of the next batch to come.

    def put(self, sums: Terms) -> Array:
        """Keep some sums, and return their numbers."""
        self._batches.append(sums)
        self._firsts.append(self._firsts[-1] + sums.size)
        return np.arange(self._firsts[-2], self._firsts[-1])

    def get(self, numbers: Array) -> Terms:
        """Return the sums of the given numbers."""
        firsts = np.array(self._firsts)
        batches = firsts.searchsorted(numbers, side="right") - 1
        needed = np.bincount(batches, minlength=len(self._batches)) > 0
        sizes = (firsts[1:] - firsts[:-1]) * needed
        places = (sizes.cumsum() - sizes)[batches] + numbers - firsts[batches]
        return Terms.joined([self._batches[each] for each in np.flatnonzero(needed)]).take(places)


class Budget(NamedTuple):
    """When to give up, for a caller who has little use for a large result.

    Attributes:
        terms: The most terms of one array.
        nested_maxima: Whether to follow a maximum of a value that holds one.
    """

    terms: float = math.inf
    nested_maxima: bool = True


class Tape:
    """The prices that a payoff has read, and the maxima that it has taken.

    Attributes:
        cancelled: The total size of the weights that have cancelled, whose rounding has stayed behind.
    """

    def __init__(self, market: GaussianMarket, budget: Budget) -> None:
        self._market = market
        self.budget = budget
        self._atoms: dict[tuple[str, float, float], int] = {}
        self._times: list[Array] = [np.zeros(1)]
        self._loadings: list[Array] = [np.zeros((1, market.drivers))]
        self._floors = _Store()
        self._spreads = _Store()
        self._bundles = _Store()
        self.cancelled = 0.0

    def require_within_budget(self, terms: int) -> None:
        """Give up if an array would have more terms than the result is worth."""
        if terms > self.budget.terms:
            raise Unsupported(f"it expands into more than {self.budget.terms:,} terms")

    def simplified(self, terms: Terms) -> Terms:
        """Merge like terms, and keep count of what cancels."""
        merged = terms.simplified()
        before = float(np.abs(terms.weights).sum())
        if math.isfinite(before):
            self.cancelled += max(before - float(np.abs(merged.weights).sum()), 0)
        return merged

    def price(self, name: str, t: Array, maturity: Array) -> tuple[Array, Array]:
        """Return the weights and atoms of prices. A price that is known today has atom 0."""
        mean, loadings = self._market.log_price(name, t, maturity)
        times = np.broadcast_to(t, mean.shape).ravel()
        maturities = np.broadcast_to(maturity, mean.shape).ravel()
        drivers = loadings.shape[-1]
        loadings = np.broadcast_to(loadings, (*mean.shape, drivers)).reshape(len(times), drivers)
        random = np.flatnonzero((times > SAME_DATE) & loadings.any(axis=1))
        dates = np.rint(times[random] / SAME_DATE).tolist()
        due_dates = np.rint(maturities[random] / SAME_DATE).tolist()
        known, numbers = len(self._atoms), self._atoms
        atoms = np.zeros(len(times), dtype=np.int64)
        atoms[random] = [
            numbers.setdefault((name, date, due), len(numbers) + 1) for date, due in zip(dates, due_dates, strict=True)
        ]
        if len(numbers) > known:
            distinct, first_read = np.unique(atoms, return_index=True)
            new = first_read[distinct > known]
            self._times.append(times[new])
            self._loadings.append(loadings[new])
        return np.exp(mean), atoms

    def new_maxima(self, floors: Terms, spreads: Terms) -> Terms:
        """Return an atom for each floor plus the positive part of its spread. Neither may hold a maximum."""
        self._floors.put(floors)
        return Terms.single(np.ones(spreads.size), OPTION + self._spreads.put(spreads))

    def maxima(self, atoms: Array) -> tuple[Terms, Terms]:
        """Return the floor and the spread of each of some maxima."""
        return self._floors.get(atoms - OPTION), self._spreads.get(atoms - OPTION)

    def new_bundles(self, sums: Terms) -> Terms:
        """Return an atom for each sum, whose terms may each hold one maximum."""
        return Terms.single(np.ones(sums.size), BUNDLE + self._bundles.put(sums))

    def bundles(self, atoms: Array) -> Terms:
        """Return the sum that each of some bundles stands for."""
        return self._bundles.get(atoms - BUNDLE)

    def law(self, dates: Array | None = None) -> Law:
        """Return the law of the atoms, on the normals that `simulate` takes for `dates` or for their own."""
        times, loadings = np.concatenate(self._times), np.concatenate(self._loadings)
        dates = distinct_dates(times) if dates is None else dates
        drivers = loadings.shape[1]
        normals = max((len(dates) - 1) * drivers, 1)
        if len(times) * normals > _MOST_LOADINGS:
            raise Unsupported(f"it reads {len(times):,} prices on {len(dates):,} dates, which is too many")
        return Law(_factor(loadings, locate(dates, times), *steps_of(self._market, dates)))


@shared
def _factor(loadings: Array, steps: Array, decay: Array, root: Array) -> Array:
    """Turn loadings on the market's state, each after some steps, into loadings on the normals of every step."""
    drivers = loadings.shape[1]
    normals = max(len(root) * drivers, 1)
    order = steps.argsort(kind="stable")
    ends = steps[order].searchsorted(np.arange(len(root) + 1), side="right").tolist()
    loadings = loadings[order]
    in_order = np.zeros((len(steps), normals))
    state = np.zeros((drivers, normals))
    for step in range(len(root)):
        state = decay[step].dot(state)
        state[:, step * drivers : (step + 1) * drivers] = root[step]
        read = slice(ends[step], ends[step + 1])
        np.dot(loadings[read], state, out=in_order[read])
    return np.asarray(in_order[order.argsort()])
