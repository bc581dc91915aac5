"""What a recorded payoff reads: a policy's terms, its chances of survival, and prices."""

import contextlib
from collections.abc import Sequence
from typing import NamedTuple

import attrs
import numpy as np

from framework._core.arrays import Array, rows_of_each
from framework._market.market import bond_index_of
from framework._payoff.basis import Basis, assumptions_of, columns_of, mortality_of
from framework.mortality._model import Lives, MortalityModel, checked_survival, ratio


class PricesRead(NamedTuple):
    """The dates and maturities for which one price is read, and the node of each."""

    name: str
    times: Array
    maturities: Array
    nodes: Array


class Chances(NamedTuple):
    """The dates to which one life's survival is read, and the node of each. `age` is a node too."""

    life: str | None
    age: int
    alive_at: float | None
    random: bool
    times: Array
    nodes: Array

    @property
    def known_at(self) -> Array:
        """The date on which each becomes known, if mortality is random."""
        return self.times if self.alive_at is None else np.full(len(self.times), self.alive_at)

    def on_paths(self, lives: Lives, age: float) -> Array:
        """Return the chances as (dates, paths)."""
        if self.alive_at is None:
            return lives.survival(age, self.times)
        return lives.outlook(age, self.alive_at, np.maximum(self.times - self.alive_at, 0))

    def under_fixed_table(self, model: MortalityModel, ages: Array) -> Array:
        """Return the chances as (dates, ages)."""
        if self.alive_at is None:
            return _survival(model, ages, self.times)
        alive = _survival(model, ages, np.append(self.alive_at, np.maximum(self.times, self.alive_at)))
        return ratio(alive[1:], alive[0])

    def at_the_last_date(self) -> "Chances":
        """Return what it takes to learn whether a table covers a life."""
        last = [self.times.argmax()]
        return self._replace(times=self.times[last], nodes=self.nodes[last])


def _survival(model: MortalityModel, ages: Array, times: Array) -> Array:
    distinct, places = np.unique(ages, return_inverse=True)
    times_by_age = np.broadcast_to(times[:, None], (len(times), len(distinct)))
    return survival_at_any_ages(model, distinct, times_by_age, set())[:, places]


def survival_at_any_ages(model: MortalityModel, ages: Array, times: Array, tried: set[int]) -> Array:
    """Work out all ages at once, unless the model was written for one at a time. Ages are the last axis of times.

    `tried` has the identities of the models that are known to take arrays, and gains this one's if it does.
    """
    if id(model) in tried:
        return checked_survival(model, ages, times)

    def alone(columns: Array) -> Array:
        own = times[..., columns]
        return checked_survival(model, float(ages[columns[0]]), own.ravel()).reshape(own.shape)

    youngest, oldest = (np.flatnonzero(ages == age) for age in (ages.min(), ages.max()))
    if len(youngest) == len(ages):
        return alone(youngest)
    with contextlib.suppress(Exception):  # A fault that is not about arrays comes again below.
        table = checked_survival(model, ages, times)
        if all((np.abs(table[..., each] - alone(each)) <= 1e-13).all() for each in (youngest, oldest)):
            tried.add(id(model))
            return table
    alone(youngest), alone(oldest)  # If the model does not cover some age, it is most likely one of these.
    table = np.empty(times.shape)
    for _, columns in rows_of_each(ages):
        table[..., columns] = alone(columns)
    return table


def as_assumed(basis: Basis, name: str) -> object:
    """Return all that a payoff takes from a basis when it reads an assumption."""
    return assumptions_of(basis).get(name), columns_of(basis)


@attrs.frozen(kw_only=True, eq=False)
class Inputs:
    """The inputs of a graph, and what else it took from the basis.

    Attributes:
        terms: The node of each varying term of the contract's family.
        count: That of the number of policies that a contract stands for.
        prices: Those of the prices.
        chances: Those of survival.
        basis: The basis, if the payoff read it. The graph then holds on that basis alone.
        bond_indices: For each tenor of `bond_growth`, the market's name for the price that gave it.
        assumed: What `as_assumed` gave for each assumption that it read.
    """

    terms: Sequence[int]
    count: int
    prices: Sequence[PricesRead]
    chances: Sequence[Chances]
    basis: Basis | None
    bond_indices: dict[float, str | None]
    assumed: dict[str, object]

    @property
    def random_nodes(self) -> Array:
        """The inputs that differ by path: the prices, and then any random chances."""
        groups = [prices.nodes for prices in self.prices] + [each.nodes for each in self.chances if each.random]
        return np.concatenate([np.zeros(0, dtype=int), *groups])

    @property
    def known_at(self) -> Array:
        """The date on which each of those becomes known."""
        dates = [prices.times for prices in self.prices] + [each.known_at for each in self.chances if each.random]
        return np.concatenate([np.zeros(0), *dates])

    def hold_on(self, basis: Basis) -> bool:
        """Say whether the payoff would do the same on another basis."""
        if self.basis is not None:
            return basis is self.basis
        if any(as_assumed(basis, name) != each for name, each in self.assumed.items()):
            return False
        for chances in self.chances:
            if chances.life is not None and chances.life not in basis.lives:
                return False
            if bool(mortality_of(basis, chances.life)._drivers) != chances.random:
                return False
        return all(bond_index_of(basis.market, tenor) == name for tenor, name in self.bond_indices.items())
