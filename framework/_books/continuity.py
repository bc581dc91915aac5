"""Whether rolled policies go on as they would have.

On the forward path, what a policy pays on the way and what it becomes must together be worth what it is today.
Every policy is held to that, label by label, so that no verdict depends on the rest of the book.
"""

import collections
from collections.abc import Iterator, Mapping, Sequence

import attrs

from framework._books.time_value import ON_ONE_PATH, on_the_forward_path
from framework._core.arrays import SAME_DATE
from framework._engine.job import Job
from framework._engine.policy import Ids, raise_failures
from framework._payoff.contract import Contract
from framework._payoff.period import outgo_in
from framework._payoff.periodic import PeriodicContract
from framework._payoff.scenario import Scenario
from framework._payoff.stepping import Stepping

_ROUNDING = 1e-7
_OF_A_LABEL = 0.02  # Cutting a period in two may move a label's value by this share of it,
_OF_A_PERIOD = 0.25  # and by this share of what that period pays. More is a payment that is made twice.
_ADVICE_FOR_A_STEP = (
    ". Keep what depends on period.start in a field that changes, or in an Assumption by time. Pay in proportion to "
    "period.length, or pay nothing in advance of a short period"
)


@attrs.frozen(kw_only=True)
class Journey:
    """One policy's way to the later date, on the forward path.

    Attributes:
        place: Its position in today's book.
        paid: By label, the value today of what it pays on the way.
        weight: The value today of 1 for each policy that is then in force.
        broken_period: What `broken_period_of` gives.
    """

    place: int
    paid: Mapping[str, float]
    weight: float
    broken_period: Mapping[str, float] | None


def broken_period_of(contract: Contract, scenario: Scenario, years: float) -> dict[str, float] | None:
    """Return by label the worth of the payments of the period that a date falls inside, or None if there is none.

    A contract that is no step may have such a period, but does not say what it pays.
    """
    if not isinstance(contract, PeriodicContract):
        return {}
    periods_left = ((contract.term or 0) - years) * contract.per_year
    if abs(periods_left - round(periods_left)) < SAME_DATE:
        return None
    for period in Stepping(contract, scenario, until=years + 1 / contract.per_year):
        if period.start + SAME_DATE < years < period.end - SAME_DATE:
            worth = collections.defaultdict[str, float](float)
            for each in outgo_in(period):
                worth[each.label] += abs(each.amount * scenario.deflator(period.end)).item()
            return {label: each for label, each in worth.items() if each}
    return None


def breaks_in(journeys: Sequence[Journey], today: Job, later: Job, ids: Ids) -> Iterator[tuple[int, str, str]]:
    """Yield the place of each policy that does not go on as it would have, what is wrong, and by how much."""
    places = [journey.place for journey in journeys]
    befores, afters = (_on_the_forward_path(job, places, ids) for job in (today.only(places), later))
    for journey, before, after in zip(journeys, befores, afters, strict=True):
        contract = today.contracts[journey.place]
        for label in sorted({*before, *journey.paid, *after}):
            value = before.get(label, 0.0)
            gap = journey.paid.get(label, 0.0) + journey.weight * after.get(label, 0.0) - value
            if abs(gap) > _allowance(label, value, journey.broken_period) + _ROUNDING * (1 + abs(value)):
                yield journey.place, _complaint(contract), f"{label!r} by {gap:,.4g}"


def _allowance(label: str, value: float, broken_period: Mapping[str, float] | None) -> float:
    if broken_period is None:
        return 0.0
    return min(_OF_A_LABEL * abs(value), _OF_A_PERIOD * broken_period.get(label, abs(value)))


def _complaint(contract: Contract) -> str:
    is_a_plain_step = type(contract).rolled_forward is PeriodicContract.rolled_forward
    return (
        f"rolled forward, {type(contract).__name__} does not go on as it would have: its value on the forward path "
        "moves. Whatever counts from today starts afresh, and a period that the date cuts in two is taken as two"
        f"{_ADVICE_FOR_A_STEP * is_a_plain_step}"
    )


def _on_the_forward_path(job: Job, places: Sequence[int], ids: Ids) -> list[dict[str, float]]:
    """Return the value of each contract by label."""
    if not places:
        return []
    sheet = ON_ONE_PATH._price_book(on_the_forward_path(job))
    raise_failures({places[row]: error for row, error in sheet.failures.items()}, ids, "rolled forward")
    return [{label: float(values[row]) for label, values in sheet.parts.items()} for row in range(len(places))]
