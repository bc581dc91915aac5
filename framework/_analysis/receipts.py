"""What a contract pays to one holder who is alive and has not lapsed."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from framework._core.arrays import Array
from framework._core.errors import Unsupported
from framework._core.later_terms import built_in
from framework._engine.pools.pool import Share
from framework._payoff.basis import lives_of, with_lives
from framework._payoff.contract import Combination, Contract, legs_of, rows_of
from framework._payoff.decrements import lapses_changed
from framework._payoff.parts import parts_of
from framework._payoff.period import Period
from framework._payoff.periodic import WithLapses, has_a_step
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
    if isinstance(contract, WithLapses):
        with lapses_changed(contract.change):
            return iter(list(receipts_of(contract.contract, scenario)))
    if isinstance(contract, Combination):
        return _of_a_sum(contract, scenario)
    return _of_cashflows(contract, scenario)


def receipts_in(periods: Iterable[Period]) -> Iterator[Receipt]:
    """Yield what some periods pay to each of those in force."""
    for period in periods:
        for each in period._payments:
            if each.is_for_all:
                yield Receipt(each.label, period.start if each.in_advance else period.end, each.amount, each.share)


def _of_a_sum(combination: Combination, scenario: Scenario) -> Iterator[Receipt]:
    """Legs that pay on one date are one holder's only if the chance of being in force is the same."""
    chances: dict[tuple[str, float], Any] = {}
    for weight, leg in legs_of(combination):
        receipts = list(receipts_of(leg, scenario))
        own_chances = {(each.label, each.date): each.in_force for each in receipts}
        for each in receipts:
            key = each.label, each.date
            is_alike = np.allclose(chances.setdefault(key, own_chances[key]), own_chances[key], rtol=1e-9, atol=0)
            yield each._replace(amount=weight * each.amount, is_known=each.is_known and is_alike)


def _of_cashflows(contract: Contract, scenario: Scenario) -> Iterator[Receipt]:
    """These come weighted. So take them for a holder who cannot leave, and see that only the weights then change."""
    as_given = _by_label_and_date(contract, scenario)
    contract = _without_lapses(contract)
    basis, age = scenario._basis, getattr(contract, "age", None)
    weighted = _by_label_and_date(contract, scenario)

    sure_to_live: MortalityModel = NoMortality()
    if age is not None and not basis.mortality._drivers:  # An annuity that is bought on the last date keeps its price.
        last = max((date for _, date in weighted), default=0.0)
        sure_to_live = sure_to_live.switched(at_age=age + last, to=basis.mortality)
    alive = Scenario(with_lives(basis, sure_to_live, lives_of(basis)), scenario._source)

    for (label, date), amount in _by_label_and_date(contract, alive).items():
        survival = 1.0 if age is None else scenario.survival(age, date)
        paid = weighted.get((label, date), 0.0)
        is_known = any(np.allclose(paid, amount * weight, rtol=1e-9, atol=0) for weight in (survival, 1.0))
        not_lapsed = _share_of(paid, as_given.get((label, date), 0.0))
        yield Receipt(label, date, amount, survival * not_lapsed, is_known)


def _without_lapses(contract: Contract) -> Contract:
    """One that does not say how it lapses is taken to have none, unless a field shows that it has."""
    try:
        loyal: Contract = built_in(contract, "with_lapses")(lambda rate: 0 * rate)
    except Unsupported:
        if any("lapse" in str(name) for name in parts_of(contract) or ()):
            raise
        return contract
    return loyal


def _share_of(whole: Any, part: Any) -> Any:
    """Return their ratio on each path. Where the whole is 0, it is that of their totals over the paths."""
    whole, part = np.broadcast_arrays(whole, part)
    overall = part.sum() / whole.sum() if whole.sum() else 1.0
    return np.divide(part, whole, out=np.full(whole.shape, overall), where=whole != 0)


def _by_label_and_date(contract: Contract, scenario: Scenario) -> dict[tuple[str, float], Array]:
    totals: dict[tuple[str, float], Array] = {}
    for dates, amounts, flow in rows_of(contract, scenario):
        for date, amount in zip(dates.tolist(), amounts, strict=True):
            totals[flow.label, date] = totals.get((flow.label, date), 0.0) + amount
    return totals
