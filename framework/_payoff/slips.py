"""Warnings of the usual slips in a contract that may be surrendered. They change no value."""

import contextlib
import re
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from framework._core.arrays import SAME_DATE, Array
from framework._core.errors import Unsupported
from framework._payoff.contract import Cashflow, Contract, rows_of
from framework._payoff.scenario import Scenario

_PREMIUM = re.compile(r"(?i)premium|contribution|deposit")
_CHARGE = re.compile(r"(?i)fee|charge|arrear")

_Flows = Sequence[tuple[Array, Array, Cashflow]]


def warn_of_slips(
    scenario: Scenario, contract: Contract, dates: Array, offers: Callable[[Scenario], ArrayLike], rows: _Flows
) -> None:
    """Warn of premiums that surrender does not cancel, and of offers that are made to the dead too."""
    name = type(contract).__name__
    for label in _unmarked_premiums(rows, dates):
        warnings.warn(
            f"{name}'s {label!r} looks like a premium, and a holder who surrenders on its date still pays it. Give its "
            "Cashflow in_advance=True; or, if it is due for the period just ended, put 'in arrears' in its label",
            stacklevel=2,
        )
    is_unweighted = False
    with contextlib.suppress(Exception):  # A payoff need not run on other survival. Then nothing can be told.
        is_unweighted = _is_unweighted(scenario, contract, dates, offers, rows)
    if is_unweighted:
        warnings.warn(
            f"{name}'s cash flows depend on survival and its surrender value does not, so those who have died are "
            "paid it too. Multiply it by the chance of being in force, such as scenario.survival(age, t)",
            stacklevel=2,
        )


def _unmarked_premiums(rows: _Flows, dates: Array) -> list[str]:
    """Return the labels that the holder pays on one of the dates, if their name or their timing is a premium's."""
    paid_on: dict[str, list[float]] = {}
    for times, amounts, flow in rows:
        if not flow.in_advance and not _CHARGE.search(flow.label):
            holder_pays = (amounts.max(axis=1) <= 0) & (amounts.min(axis=1) < 0)
            paid_on.setdefault(flow.label, []).extend(times[holder_pays])
    end = max((times.max() for times, _, _ in rows), default=0.0)
    labels = []
    for label, paid in paid_on.items():
        if (np.abs(np.subtract.outer(paid, dates)) < SAME_DATE).any():
            starts_periods = min(paid) < SAME_DATE and max(paid) < end - SAME_DATE
            if starts_periods or _PREMIUM.search(label):
                labels.append(label)
    return labels


class _DyingFaster(Scenario):
    """The same paths, with twice the force of mortality from today."""

    @property
    def basis(self) -> NoReturn:
        raise Unsupported("it may take survival from the basis")

    def survival(self, age: float, t: ArrayLike, *, alive_at: float | None = None, life: str | None = None) -> Array:
        chances = super().survival(age, t, alive_at=alive_at, life=life)
        return chances**2 if alive_at is None else chances

    def _stop(self, choice: Any) -> NoReturn:
        raise Unsupported("a decision must not be made twice")


def _is_unweighted(
    scenario: Scenario, contract: Contract, dates: Array, offers: Callable[[Scenario], ArrayLike], rows: _Flows
) -> bool:
    """Say whether more deaths change the contract's cash flows, and leave the offers after today just as they are."""
    faster = _DyingFaster(scenario._basis, scenario._source)
    offered = np.asarray(offers(scenario))
    if not offered[dates > SAME_DATE].any() or not np.array_equal(offered, offers(faster)):
        return False
    pairs = zip(rows, rows_of(contract, faster), strict=True)
    return not all(np.allclose(before[1], after[1], rtol=1e-9, atol=0) for before, after in pairs)
