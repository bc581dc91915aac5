"""Which policies a recording holds for, and what it reads for them."""

import contextlib
from typing import Any, NamedTuple

import numpy as np

from framework._compiler.evaluation import Recipe
from framework._core.arrays import Array
from framework._payoff.basis import Basis, mortality_of
from framework._payoff.scenario import Futures
from framework._recording.inputs import Chances
from framework._recording.policies import Policies
from framework._recording.recording import Recording

_POLICIES_AT_ONCE = 4096


class _Test(NamedTuple):
    """The values that some nodes must have."""

    steps: Recipe
    nodes: Array
    values: Array


class Guards:
    """The part of a recording that faces the policies. It is kept when the graph is let go.

    Attributes:
        inputs: What the graph takes.
    """

    def __init__(self, recording: Recording) -> None:
        self.inputs = recording.inputs
        self._ages = Recipe(recording.graph, [chances.age for chances in self.inputs.chances])
        self._random_ages = {each.age: recording.graph.values[each.age] for each in self.inputs.chances if each.random}
        # The first condition is usually on the term, and rules most policies out at little cost.
        conditions = list(recording.conditions.items())
        self._tests = [
            _Test(Recipe(recording.graph, some), np.array(list(some)), np.array(list(some.values())))
            for some in (dict(conditions[:1]), dict(conditions[1:]))
            if some
        ]

    @property
    def mortality_is_random(self) -> bool:
        """Whether it reads survival that differs by path."""
        return any(chances.random for chances in self.inputs.chances)

    def holds_for(self, policies: Policies) -> Array:
        """Mark the policies whose payoff does just what was recorded, and whose lives their tables cover."""
        holds = np.array([self.inputs.hold_on(basis) for basis in policies.bases])[policies.basis_of]
        tests = [test for test in self._tests if set(test.steps.inputs) <= set(self.inputs.terms)]
        for test in tests:
            for rows in _in_parts(holds):
                holds[rows] = _passes(test, dict(zip(self.inputs.terms, policies.terms[:, rows], strict=True)))
        for rows in _in_parts(holds):
            holds[rows] = self._covered(policies[rows])
        for test in self._tests:
            if not any(test is each for each in tests):
                for rows in _in_parts(holds):
                    holds[rows] = _passes(test, self.figures(policies[rows]))
        return holds

    def _covered(self, policies: Policies) -> Array:
        with contextlib.suppress(ValueError):
            self._with_chances(policies, [chances.at_the_last_date() for chances in self.inputs.chances])
            return np.ones(len(policies), dtype=bool)
        if len(policies) == 1:
            return np.zeros(1, dtype=bool)
        half = len(policies) // 2
        return np.append(self._covered(policies[:half]), self._covered(policies[half:]))

    def figures(self, policies: Policies) -> dict[int, Any]:
        """Return the inputs that differ by policy, by node."""
        return self._with_chances(policies, list(self.inputs.chances))

    def _with_chances(self, policies: Policies, wanted: list[Chances]) -> dict[int, Any]:
        values = self._ages(dict(zip(self.inputs.terms, policies.terms, strict=True)))
        values[self.inputs.count] = policies.counts
        for chances in wanted:
            if not chances.random:
                ages = np.broadcast_to(values[chances.age], len(policies))
                table = np.empty((len(chances.nodes), len(policies)))
                for basis, rows in policies.by_basis():
                    table[:, rows] = chances.under_fixed_table(mortality_of(basis, chances.life), ages[rows])
                values.update(zip(chances.nodes.tolist(), table, strict=True))
        return values

    def random_inputs(self, source: Futures, basis: Basis, paths: int) -> Array:
        """Return a row of values by path for each of the inputs' `random_nodes`."""
        rows = [source.price(name, times, maturities) for name, times, maturities, _ in self.inputs.prices]
        for chances in self.inputs.chances:
            if chances.random:
                lives = source.lives(mortality_of(basis, chances.life), float(chances.known_at.max()))
                rows.append(chances.on_paths(lives, self._random_ages[chances.age]))
        return np.vstack([np.empty((0, paths)), *(np.broadcast_to(each, (len(each), paths)) for each in rows)])


def _in_parts(marked: Array) -> list[Array]:
    rows = np.flatnonzero(marked)
    return [rows[start : start + _POLICIES_AT_ONCE] for start in range(0, len(rows), _POLICIES_AT_ONCE)]


def _passes(test: _Test, inputs: dict[int, Any]) -> Array:
    values = test.steps(inputs)
    return np.asarray((np.array([values[node] for node in test.nodes.tolist()]) == test.values[:, None]).all(axis=0))
