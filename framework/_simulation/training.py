"""Exercise rules, fitted on paths on which nothing is valued."""

import attrs

from framework._payoff.basis import Basis
from framework._payoff.contract import Contract
from framework._payoff.probe import Probe, deflated
from framework._simulation.draws import Grid, draw
from framework._simulation.exercise import Rule
from framework._simulation.paths import Paths

_TRAINING = 2**31  # Their replicate.
_LEAST_PATHS, _USUAL_PATHS, _MOST_PATHS = 2**12, 2**14, 2**15
_MOST_CELLS = 2**25


def fitted_rules(
    contract: Contract, basis: Basis, probe: Probe, seed: int, paths: int | None, *, controls: bool = False
) -> list[Rule] | None:
    """Return the exercise rules that a contract needs, if any, for a valuation on some number of paths."""
    if not probe.decides:
        return None
    grid = Grid.covering(probe, [basis])
    count = max(
        min(max(paths // 4 if paths else _USUAL_PATHS, _LEAST_PATHS), _MOST_PATHS, _MOST_CELLS // grid.cells), 256
    )
    normals = draw(grid, seed, _TRAINING, 1 << (count.bit_length() - 1), sobol=True)
    rules: list[Rule] = []
    deflated(contract, Paths(basis.market, grid, normals).scenario(basis, rules, fit=True))
    return [attrs.evolve(rule, controls=controls) for rule in rules]
