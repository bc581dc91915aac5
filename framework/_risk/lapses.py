"""Changing the lapse rates of every contract in a book."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

from framework._core.errors import Unsupported
from framework._core.later_terms import built_in
from framework._engine.job import Job
from framework._payoff.contract import Combination, Contract
from framework._payoff.periodic import PeriodicContract
from framework._payoff.stepping import step_of


def with_new_lapses(job: Job, new_rate: Callable[[Any], Any]) -> Iterator[Contract]:
    """Yield each contract with its lapse rates changed, and raise one error for all the kinds that cannot be."""
    refusals: dict[str, None] = {}
    for contract in job.contracts:
        try:
            _require_own_lapses(type(contract))
            yield _checked_result(contract, built_in(contract, "with_lapses")(new_rate))
        except Unsupported as error:
            refusals[str(error)] = None
    if refusals:
        raise Unsupported("\n".join(["a stress on lapses cannot reach every policy:", *refusals]))


def _checked_result(contract: Contract, changed: object) -> Contract:
    """Return what `with_lapses` gave, or name the class whose method gave no contract."""
    if not isinstance(changed, Contract):
        raise TypeError(f"{type(contract).__name__}.with_lapses must return a contract, got {changed!r}")
    if isinstance(contract, Combination) and isinstance(changed, Combination):
        for leg, changed_leg in zip(contract.legs, changed.legs, strict=False):
            _checked_result(leg, changed_leg)
    return changed


@functools.lru_cache(maxsize=256)
def _require_own_lapses(kind: type) -> None:
    """Refuse a new payoff on another package's class, whose method cannot know of any lapses that it adds."""
    lapses = next(base for base in kind.__mro__ if "with_lapses" in vars(base))
    # What a step does in `leave` is reached by the one method that all steps share, and by no other.
    has_own_step = issubclass(kind, PeriodicContract) and lapses is not PeriodicContract
    payoff = next(
        base
        for base in kind.__mro__
        if "cashflows" in vars(base) or (has_own_step and step_of(kind) is vars(base).get("step"))
    )
    elsewhere = payoff.__module__.partition(".")[0] != lapses.__module__.partition(".")[0]
    if elsewhere and lapses is not Contract and issubclass(payoff, lapses):
        raise Unsupported(
            f"{payoff.__name__} has a payoff of its own and inherits with_lapses(); override that too, returning "
            "super().with_lapses(change) if it adds no lapses"
        )
