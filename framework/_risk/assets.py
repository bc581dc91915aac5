"""A warning for an asset that is written as a payment today, at today's price, which no stress moves."""

import contextlib
import math
import warnings
from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from framework._core.arrays import SAME_DATE, Array
from framework._engine.job import Job
from framework._payoff.basis import Basis
from framework._payoff.contract import Combination, Contract, legs_of, rows_of
from framework._payoff.dry_run import DryRun
from framework._payoff.scenario import Scenario

_ASSETS = ("fund", "bond", "real_bond", "bonds")
_FEWEST_IN_A_STREAM = 2  # With so many later dates, a payment today is the first of a stream, such as fees.


class _DearerAssets(DryRun):
    """The dry run's path, on which every fund and bond costs some times as much."""

    def __init__(self, factor: float) -> None:
        super().__init__()
        self._factor = factor

    def price(self, name: str, t: Array, maturity: Array) -> Array:
        return super().price(name, t, maturity) * (self._factor if name.partition(":")[0] in _ASSETS else 1)


def warn_of_assets_sold_today(job: Job, places: Iterable[int]) -> None:
    """Look at the first contract of each class among some of a job's, and warn if it pays an asset's price today."""
    first: dict[type, tuple[Contract, Basis]] = {}
    for place in places:
        contract = job.contracts[place]
        if type(contract) not in first or type(contract) is Combination:
            for _, leg in legs_of(contract):
                first.setdefault(type(leg), (leg, job.bases[place]))
    for contract, basis in first.values():
        for label in _labels_sold_today(contract, basis):
            warnings.warn(
                f"{type(contract).__name__} pays its {label!r} at time 0 from today's prices, which come before any "
                "stress, so that payment feels none. To hold an asset, pay its worth on a later date, as in "
                "Cashflow(1, value * scenario.fund(1)), which has the same value today",
                stacklevel=2,
            )


def _labels_sold_today(contract: Contract, basis: Basis) -> list[str]:
    with contextlib.suppress(Exception), np.errstate(all="ignore"):  # A user's pricer may not need the payoff to run.
        if paid := _paid_today(contract, Scenario(basis, DryRun())):
            doubled, trebled = (_paid_today(contract, Scenario(basis, _DearerAssets(factor))) for factor in (2, 3))
            return [label for label in paid if _is_holding(paid[label], doubled[label], trebled[label])]
    return []


def _is_holding(paid: float, doubled: float, trebled: float) -> bool:
    """Say whether an amount follows prices in a straight line, which an option that is used today does not."""
    return not math.isclose(paid, doubled) and math.isclose(doubled - paid, trebled - doubled)


def _paid_today(contract: Contract, scenario: Scenario) -> dict[str, float]:
    """Return what is paid today under each label that is no stream of payments."""
    today: dict[str, float] = defaultdict(float)
    later: dict[str, set[float]] = defaultdict(set)
    for times, amounts, flow in rows_of(contract, scenario):
        is_today = times < SAME_DATE
        later[flow.label].update(times[~is_today].tolist())
        if is_today.any():
            today[flow.label] += float(amounts[is_today].sum())
    return {label: amount for label, amount in today.items() if len(later[label]) < _FEWEST_IN_A_STREAM}
