"""What a contract pays to one holder who is alive and has not lapsed."""

import contextlib
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from framework._core.arrays import Array
from framework._core.errors import Unsupported
from framework._core.later_terms import built_in
from framework._engine.pools.pool import Share
from framework._payoff.basis import lives_of, with_lives
from framework._payoff.contract import Contract, rows_of
from framework._payoff.period import Period
from framework._payoff.periodic import has_a_step
from framework._payoff.scenario import Scenario
from framework._payoff.stepping import Stepping
from framework.mortality._model import MortalityModel, NoMortality


class Receipt(NamedTuple):
    """An amount for one holder, and the chance of being in force for it.

    Attributes:
        is_known: False if the amount could not be told from the chances by which the contract weighs it.
    """

    label: str
    date: float
    amount: Any
    in_force: Any
    is_known: bool = True


def receipts_of(contract: Contract, scenario: Scenario) -> Iterator[Receipt]:
    """Yield what those in force are paid. What goes to leavers or their heirs is left out, or is 0."""
    if isinstance(contract, Share):
        return receipts_in(contract.steps(scenario)[1])
    if has_a_step(type(contract)):
        return receipts_in(Stepping(contract, scenario))
    return _of_cashflows(contract, scenario)


def receipts_in(periods: Iterable[Period]) -> Iterator[Receipt]:
    """Yield what some periods pay to each of those in force."""
    for period in periods:
        for each in period._payments:
            if each.is_for_all:
                yield Receipt(each.label, period.start if each.in_advance else period.end, each.amount, each.share)


def _of_cashflows(contract: Contract, scenario: Scenario) -> Iterator[Receipt]:
    """These come weighted. So take them for a holder who cannot die, and see that only the weights then change."""
    with contextlib.suppress(Unsupported):
        contract = built_in(contract, "with_lapses")(lambda rate: 0 * rate)
    basis, age = scenario._basis, getattr(contract, "age", None)
    weighted = _by_label_and_date(contract, scenario)

    sure_to_live: MortalityModel = NoMortality()
    if age is not None and not basis.mortality._drivers:  # An annuity that is bought on the last date keeps its price.
        last = max((date for _, date in weighted), default=0.0)
        sure_to_live = sure_to_live.switched(at_age=age + last, to=basis.mortality)
    alive = Scenario(with_lives(basis, sure_to_live, lives_of(basis)), scenario._source)

    for (label, date), amount in _by_label_and_date(contract, alive).items():
        in_force = 1.0 if age is None else scenario.survival(age, date)
        paid = weighted.get((label, date), 0.0)
        is_known = any(np.allclose(paid, amount * weight, rtol=1e-9, atol=0) for weight in (in_force, 1.0))
        yield Receipt(label, date, amount, in_force, is_known)


def _by_label_and_date(contract: Contract, scenario: Scenario) -> dict[tuple[str, float], Array]:
    totals: dict[tuple[str, float], Array] = {}
    for dates, amounts, flow in rows_of(contract, scenario):
        for date, amount in zip(dates.tolist(), amounts, strict=True):
            totals[flow.label, date] = totals.get((flow.label, date), 0.0) + amount
    return totals
