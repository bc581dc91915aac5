"""Which payoffs are checked for mistakes, and the one memory of those that have passed.

| A payoff that | Is checked |
|---|---|
| Runs on plain arrays, or goes to the algebra | Always |
| Has a program that shows no sign of a mistake | Once for its class: the program shows what each payment rests on |
| Has a program that does | Always |
| Is valued by a registered formula | Once for its class, since a check takes far longer than the formula |
| Is a large pool's | Always, on a sample of members that goes every way |
| Is one step of a search | Only if the search ends on it |
"""

import contextlib
import weakref
from collections.abc import Hashable, Iterator
from contextvars import ContextVar

import attrs

from framework._checks.mistakes import PayoffCheck
from framework._engine.pools.pool import behind_its_sample, thinned
from framework._payoff.basis import Basis
from framework._payoff.contract import Contract
from framework._payoff.dry_run import DryRun, dry_run_of
from framework._payoff.tally import Tallied

_PASSED: weakref.WeakValueDictionary[Hashable, Contract | type] = weakref.WeakValueDictionary()
_PUT_OFF: ContextVar[list[Contract] | None] = ContextVar("checks put off", default=None)


def checked(contract: Contract, basis: Basis, thin: Contract | None = None) -> DryRun:
    """Raise `ValueError` for a mistake in a payoff, or else return the record of what it asks of a scenario.

    A frozen contract that has passed is not checked again while it reads and pays on the same dates.

    Args:
        thin: The contract as `thinned` gives it, if that is at hand.
    """
    thin = thinned(contract, basis) if thin is None else thin
    if isinstance(contract, Tallied) and isinstance(thin, Tallied):  # Any mistake is in what the user wrote.
        checked(contract.contract, basis, thin.contract)
        return _with_the_whole_pool(dry_run_of(thin, basis), thin)
    check = PayoffCheck(thin, basis)
    key = id(contract), check.circumstances
    if key not in _PASSED:
        passes_in_any_market = check.run()
        is_frozen = attrs.has(type(contract)) and type(contract).__setattr__ is not object.__setattr__
        if passes_in_any_market and is_frozen:
            with contextlib.suppress(TypeError):  # Its class allows no weak reference.
                _PASSED[key] = contract
    return _with_the_whole_pool(check.dry_run, thin)


def _with_the_whole_pool(dry_run: DryRun, thin: Contract) -> DryRun:
    """Members who are left out of a sample may read other dates."""
    if (whole := behind_its_sample(thin)) is not None:
        dry_run.absorb(whole)
    return dry_run


def check_behind_a_formula(contract: Contract, basis: Basis) -> None:
    """Check the payoff of a class that has a formula."""
    if id(type(contract)) not in _PASSED:
        checked(contract, basis)
        _PASSED[id(type(contract))] = type(contract)


@contextlib.contextmanager
def checks_put_off() -> Iterator[list[Contract]]:
    """Gather the contracts that `check_or_put_off` is given."""
    waiting: list[Contract] = []
    token = _PUT_OFF.set(waiting)
    try:
        yield waiting
    finally:
        _PUT_OFF.reset(token)


def check_or_put_off(contract: Contract, basis: Basis) -> None:
    """Check a payoff, unless this is one step of a search."""
    waiting = _PUT_OFF.get()
    if waiting is None:
        checked(contract, basis)
    else:
        waiting.append(contract)
