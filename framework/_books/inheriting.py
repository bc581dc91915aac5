"""Rolling a subclass whose payoff is newer than the `rolled_forward` that it inherits.

Its own `cashflows` may rest on anything, so it is refused. Its own `step` says what it changes, so that is carried.
"""

import functools
from typing import Any

import attrs

from framework._core.errors import Unsupported
from framework._core.later_terms import built_in
from framework._payoff.contract import Combination, Contract, Rolled, rolled
from framework._payoff.parts import with_leaves
from framework._payoff.periodic import PeriodicContract
from framework._payoff.position import carried_names
from framework._payoff.rolling import are_alike, as_plain_number
from framework._payoff.scenario import Scenario
from framework._payoff.stepping import Stepping, step_of

_REMEDY = "override rolled_forward(scenario, years) to return framework.building.Rolled(contract, share)"


def rolled_whole(contract: Contract, scenario: Scenario, years: float) -> Rolled:
    """Return what a contract becomes, with all that its class adds to its base, or else refuse it."""
    _require_known_payoff(contract)
    found = rolled(contract, scenario, years)
    if found.contract is None or not _has_newer_step(contract):
        return found
    return attrs.evolve(found, contract=_with_what_its_step_changes(found.contract, contract, scenario, years))


def _require_known_payoff(contract: Contract, *, is_a_leg: bool = False) -> None:
    kind, author = type(contract), _author_of(contract)
    if author is not Contract and _has_newer_cashflows(kind, author):
        raise Unsupported(
            f"{kind.__name__} has cash flows of its own, of which the rolled_forward that it inherits knows nothing; "
            f"{_REMEDY}"
        )
    if is_a_leg and _has_newer_step(contract):
        raise Unsupported(
            f"{kind.__name__} has a step of its own, and is part of a sum or a multiple. Make it a policy with a "
            f"count, or {_REMEDY}"
        )
    for leg in contract.legs if isinstance(contract, Combination) else ():
        _require_known_payoff(leg, is_a_leg=True)


def _author_of(contract: Contract) -> type:
    """Return the class that its `rolled_forward` was written for."""
    method = getattr(built_in(contract, "rolled_forward"), "__func__", None)
    bases = (base for base in type(contract).__mro__ if method and vars(base).get("rolled_forward") is method)
    return next(bases, type(contract))


@functools.lru_cache(maxsize=1024)
def _has_newer_cashflows(kind: type, author: type) -> bool:
    """To fill in an abstract method replaces nothing."""
    writers = [base for base in kind.__mro__ if "cashflows" in vars(base) and not _is_abstract(base, "cashflows")]
    return len(writers) > 1 and writers[0] not in author.__mro__


def _has_newer_step(contract: Contract) -> bool:
    author = _author_of(contract)
    if not issubclass(author, PeriodicContract) or _is_abstract(author, "step"):
        return False
    return step_of(type(contract)) is not step_of(author)


def _is_abstract(kind: type, method: str) -> bool:
    return bool(getattr(getattr(kind, method), "__isabstractmethod__", False))


def _with_what_its_step_changes(older: Any, contract: Any, scenario: Scenario, years: float) -> Any:
    kind: type = type(contract)

    def refusal(reason: str) -> Unsupported:
        return Unsupported(f"{kind.__name__} has a step of its own, {reason}; {_REMEDY}")

    stepping = Stepping(contract, scenario, until=years, cut=True)
    if any(stepping.is_cut_short for _ in stepping):
        raise refusal("and the date falls inside one of its periods")
    position = with_leaves(stepping.position, lambda _, leaf: as_plain_number(leaf))

    fields = attrs.fields_dict(kind)
    changed = [name for name in stepping.changed if name in fields]
    for name in changed:
        if not any(are_alike(getattr(older, name), each) for each in (getattr(contract, name), position[name])):
            raise refusal(f"which changes {name} otherwise than the rolled_forward that it inherits")
    older = attrs.evolve(older, **{fields[name].alias or name: position[name] for name in changed})

    for name in carried_names(kind):
        if name not in carried_names(_author_of(contract)) and not are_alike(getattr(older, name), position[name]):
            raise refusal(f"which carries {name}, and none of its fields would hold that on a later date")
    return older
