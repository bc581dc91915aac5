"""Article 140: expenses are 10% more, and their inflation is one point more."""

import warnings
from collections.abc import Iterable

import attrs
import numpy as np

from framework._core.arrays import Array
from framework._payoff.basis import Basis
from framework._payoff.contract import Contract, legs_of, rows_of
from framework._payoff.dry_run import DryRun
from framework._payoff.scenario import Scenario
from framework._payoff.tally import Tallied, Tally
from framework._results.valuation import Valuation
from framework._risk.revaluing import Revaluer
from framework._risk.stress import StressOnPayments

_LABEL = "expenses"
_RISE = 0.1
_FURTHER_INFLATION = 0.01


@attrs.frozen
class _DearerExpenses(Tally):
    def groups(self, times: Array, in_advance: bool) -> Array:
        return np.zeros(times.shape, dtype=int)

    def heading(self, group: int, label: str) -> str:
        return label

    def restates(self, label: str) -> bool:
        return label == _LABEL

    def restated(self, scenario: Scenario, group: int, times: Array, amounts: Array) -> tuple[Array, Array]:
        return times, amounts * ((1 + _RISE) * (1 + _FURTHER_INFLATION) ** times)[:, None]


@attrs.frozen(kw_only=True, repr=False)
class Expenses(StressOnPayments):
    """Raises the payments that are labelled as expenses. Other policies are valued as before, by any formula."""

    def __repr__(self) -> str:
        return f"payments labelled {_LABEL!r} rise by {_RISE:.0%}, and by {_FURTHER_INFLATION:.0%} more each year"

    def _change_in(self, book: Revaluer) -> Valuation:
        job, tally = book.job, _DearerExpenses()
        payers = _payers_by_label(book)
        _warn_of_near_misses(payers)
        if _LABEL not in payers:
            return book.change(job)
        pairs = zip(job.contracts, payers[_LABEL], strict=True)
        return book.change(
            attrs.evolve(job, contracts=[Tallied(each, tally) if pays else each for each, pays in pairs])
        )


def _payers_by_label(book: Revaluer) -> dict[str, Array]:
    """Mark the policies that pay under each label.

    Their values say so, unless a formula or a user's pricer has labels of its own. The first of each class shows
    whether one has, and the payoffs of that class are then asked.
    """
    job, parts = book.job, book._base.parts
    payers = {label: amounts != 0 for label, amounts in parts.items()}
    is_relabelled: dict[tuple[type, ...], bool] = {}
    for place, (contract, basis) in enumerate(zip(job.contracts, job.bases, strict=True)):
        kind = tuple(type(leg) for _, leg in legs_of(contract))
        if kind not in is_relabelled:
            is_relabelled[kind] = not all(label in parts and parts[label][place] for label in _labels(contract, basis))
        for label in _labels(contract, basis) if is_relabelled[kind] else ():
            if label not in payers:
                payers[label] = np.zeros(len(job.contracts), dtype=bool)
            payers[label][place] = True
    return payers


def _labels(contract: Contract, basis: Basis) -> set[str]:
    """Return the labels under which a payoff pays something, on a made-up path."""
    with np.errstate(all="ignore"):
        return {flow.label for _, amounts, flow in rows_of(contract, Scenario(basis, DryRun())) if np.any(amounts)}


def _warn_of_near_misses(labels: Iterable[str]) -> None:
    """Warn of other spellings of the label. If nothing has it, warn of any label that speaks of expenses."""
    alike = [label for label in labels if "expens" in label.lower()]
    if _LABEL in alike:
        alike = [label for label in alike if label != _LABEL and label.strip().lower() in (_LABEL, "expense")]
    if alike:
        warnings.warn(
            f"the stress on expenses reaches the payments labelled {_LABEL!r} alone, and so misses {alike}. If those "
            "are expenses, give them that label",
            stacklevel=2,
        )
