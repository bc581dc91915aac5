"""The correlation matrix of a market's named risks."""

import itertools
from collections.abc import Collection, Mapping, Sequence
from typing import TypeAlias

import numpy as np

from framework.building import Array, is_correlation

Pair: TypeAlias = tuple[str, str]


def variance_of(fund: str) -> str:
    """Return the name of the risk that drives a Heston fund's variance."""
    return f"{fund}.variance"


class Correlations:
    """Correlations by pairs of names, which are 0 until they are set."""

    def __init__(self, names: Sequence[str]) -> None:
        self._names = names
        self._values: dict[frozenset[str], float] = {}

    def __getitem__(self, pair: Pair) -> float:
        return 1.0 if pair[0] == pair[1] else self._values.get(frozenset(pair), 0.0)

    def __setitem__(self, pair: Pair, value: float) -> None:
        self._values[frozenset(pair)] = value

    def __contains__(self, pair: Pair) -> bool:
        return frozenset(pair) in self._values

    def complete_variances(self, with_own_fund: Mapping[str, float], rates: Collection[str]) -> None:
        """Fill in what was not given: a variance moves with all else only through its fund, and not with rates."""
        variances = [variance_of(fund) for fund in with_own_fund]
        others = [name for name in self._names if name not in variances and name not in rates]
        for partners in (others, variances):  # Those between variances follow from the rest.
            for (fund, correlation), other in itertools.product(with_own_fund.items(), partners):
                if other != variance_of(fund) and (variance_of(fund), other) not in self:
                    self[variance_of(fund), other] = correlation * self[fund, other]

    def _matrix(self, names: Sequence[str]) -> Array:
        return np.array([[self[one, other] for other in names] for one in names])

    def matrix(self) -> Array:
        """Return the matrix, or raise an error that names a smallest set of risks at odds with each other."""
        if is_correlation(matrix := self._matrix(self._names)):
            return matrix
        at_odds = list(self._names)
        for name in self._names:
            without = [each for each in at_odds if each != name]
            if not is_correlation(self._matrix(without)):
                at_odds = without
        listed = ", ".join(f"{pair!r}: {self[pair] + 0:.4g}" for pair in itertools.combinations(at_odds, 2))
        if "rates[1]" not in self._names:
            listed = listed.replace("'rates[0]'", "'rates'")
        raise ValueError(
            f"HybridMarket.correlations must be able to hold together, and these cannot: {listed}. "
            "Weaken one, or give one that was left out"
        )
