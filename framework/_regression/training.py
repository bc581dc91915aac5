"""Exercise rules, fitted on paths other than those that they decide on."""

import itertools
import math
from collections.abc import Sequence

import attrs
import numpy as np

from framework._core.arrays import Array
from framework._market.market import stock_of
from framework._payoff.basis import Basis
from framework._payoff.choice import Choice, Outcome
from framework._payoff.contract import Contract
from framework._payoff.dry_run import DryRun, deflated
from framework._regression.exercise import Rule, fit_rule
from framework._sampling.draws import Grid, draw
from framework._sampling.paths import Decider, Paths, Sample

_TRAINING = 2**31  # The replicate of the training paths, past any that a valuation takes.
_LEAST_PATHS, _MOST_PATHS = 2**12, 2**15
_USUAL_VALUATION = 2**16  # Paths.
_MOST_CELLS = 2**25
_LEAST_IN_STOCK = 32


@attrs.frozen(eq=False)
class _CrossFitted:
    """A rule from each half of a stock of paths. Each path is decided on by the rule that never saw it."""

    from_first_half: Rule
    from_second_half: Rule
    half: int

    def __call__(self, choice: Choice, sample: Sample) -> Outcome:
        in_first_half = sample.normals[0][0, 0] < self.half if len(sample.normals[0]) else True
        stops = self.from_second_half(choice, sample).stop, self.from_first_half(choice, sample).stop
        return Outcome(np.where(in_first_half, *stops))


def fitted_rules(
    contract: Contract, basis: Basis, dry_run: DryRun, seed: int, paths: int | None, *, controls: bool = False
) -> list[Decider] | None:
    """Return the exercise rules that a contract needs, if any, for a valuation on some number of paths."""
    if not dry_run.decides:
        return None
    grid = Grid.covering(dry_run, [basis])
    affordable = max(min(_MOST_PATHS, _MOST_CELLS // grid.cells), 256)

    def fitted_on(normals: Sequence[Array]) -> list[Rule]:
        rules: list[Rule] = []

        def fit_and_decide(choice: Choice, sample: Sample) -> Outcome:
            rules.append(fit_rule(choice, sample))
            return rules[-1](choice, sample)

        deflated(contract, Paths(basis.market, grid, normals).scenario(basis, itertools.repeat(fit_and_decide)))
        return rules

    if (stock := stock_of(basis.market)) is not None:
        if stock < _LEAST_IN_STOCK:
            raise ValueError(
                f"to fit an exercise rule the market must have {_LEAST_IN_STOCK} paths or more, got {stock}"
            )
        half = stock // 2
        halves = [fitted_on(draw(grid, seed, _TRAINING, min(half, affordable), first=first)) for first in (0, half)]
        return [_CrossFitted(first, second, half) for first, second in zip(*halves, strict=True)]
    # A rule's shortfall falls as 1 / count, and a price's error as 1 / sqrt(paths). This keeps them in step.
    count = min(max(48 * math.isqrt(paths or _USUAL_VALUATION), _LEAST_PATHS), affordable)
    normals = draw(grid, seed, _TRAINING, 1 << (count.bit_length() - 1), sobol=True)
    return [attrs.evolve(rule, controls=controls and rule.knowledge.branches) for rule in fitted_on(normals)]
