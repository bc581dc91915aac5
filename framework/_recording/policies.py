"""Some members of a family of contracts, as a program takes them."""

from collections.abc import Iterator, Sequence
from typing import Any

import attrs
import numpy as np

from framework._core.arrays import Array
from framework._payoff.basis import Basis
from framework._payoff.contract import Contract


@attrs.frozen(kw_only=True, eq=False)
class Policies:
    """Each array has an entry for each policy, on its last axis.

    Attributes:
        places: Where they are in their book.
        contracts: Their contracts.
        terms: The terms that vary, as (terms, policies).
        counts: How many there are of each.
        bases: The distinct bases, and `basis_of` the index of each policy's.
    """

    places: Array
    contracts: Array
    terms: Array
    counts: Array
    bases: Sequence[Basis]
    basis_of: Array

    @classmethod
    def among(
        cls, contracts: Sequence[Contract], bases: Sequence[Basis], counts: Array, *, places: Array, terms: Array
    ) -> "Policies":
        """Return those at some places in a book."""
        own = [bases[place] for place in places.tolist()]
        _, firsts, basis_of = np.unique(list(map(id, own)), return_index=True, return_inverse=True)
        by_first_use = firsts.argsort()  # Unlike their addresses, this order is the same in every run.
        return cls(
            places=places,
            contracts=np.fromiter((contracts[place] for place in places.tolist()), object, len(places)),
            terms=terms,
            counts=counts[places],
            bases=[own[first] for first in firsts[by_first_use]],
            basis_of=by_first_use.argsort()[basis_of],
        )

    def __len__(self) -> int:
        return len(self.places)

    def __getitem__(self, chosen: Any) -> "Policies":
        used, basis_of = np.unique(self.basis_of[chosen], return_inverse=True)
        return Policies(
            places=self.places[chosen],
            contracts=self.contracts[chosen],
            terms=self.terms[:, chosen],
            counts=self.counts[chosen],
            bases=[self.bases[index] for index in used],
            basis_of=basis_of,
        )

    def one(self, row: int) -> tuple[Contract, Basis]:
        """Return a policy's contract and basis."""
        return self.contracts[row], self.bases[self.basis_of[row]]

    def by_basis(self) -> Iterator[tuple[Basis, Array]]:
        """Yield each basis, and the rows of the policies that have it."""
        for index, basis in enumerate(self.bases):
            yield basis, np.flatnonzero(self.basis_of == index)
