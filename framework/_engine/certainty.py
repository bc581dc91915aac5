"""Which contracts have nothing random in them, and so are valued on one path.

| A contract | Has the path |
|---|---|
| Is a step that reads no price | On which the deflator is today's discount factor, whatever the market |
| Is in a job that reads only prices which are known today | That the market has |

Neither holds if mortality is random. A file's mean deflator need not be its curve, so the first does not hold in one.
"""

import enum
import functools
from collections.abc import Iterable, Sequence

import numpy as np

from framework._core.identity import distinct
from framework._market.certain import are_known_today
from framework._market.market import stock_of
from framework._payoff.basis import Basis, every_life
from framework._payoff.dry_run import DryRun, joined


class Certainty(enum.Enum):
    """What is known today of a contract's payments and of their worth."""

    NONE = enum.auto()
    PAYMENTS = enum.auto()
    PRICES = enum.auto()


def certainty_of_steps(dry_run: DryRun, basis: Basis) -> Certainty:
    """Return `PAYMENTS` if steps that read what a dry run has noted pay the same on every path."""
    reads_a_price = dry_run.step_reads_a_price or set(dry_run.last_read) - {"deflator"}
    is_sure = not reads_a_price and stock_of(basis.market) is None and not has_random_lives([basis])
    return Certainty.PAYMENTS if is_sure else Certainty.NONE


def has_sure_prices(dry_runs: Sequence[DryRun], bases: Sequence[Basis]) -> bool:
    """Say whether all that some contracts read is the same on every path."""
    if any(dry_run.decides or dry_run.uniforms for dry_run in dry_runs):
        return False
    joint = joined(dry_runs)
    known = functools.partial(are_known_today, bases[0].market, joint.last_read)
    today_and_the_last = np.unique(joint.dates[[0, -1]])  # Most markets are seen at once to be random.
    return known(today_and_the_last) and known(joint.dates) and not has_random_lives(bases)


def has_random_lives(bases: Iterable[Basis]) -> bool:
    """Say whether any life in some bases has stochastic mortality."""
    return any(model._drivers for basis in distinct(bases) for model in every_life(basis))
