"""What a contract declares of itself."""

import contextlib
from collections.abc import Callable, Sequence
from typing import TypeAlias, TypeVar

import numpy as np

from framework._analysis.fields import find_field
from framework._engine.pools.pool import Pool
from framework._payoff.basis import Basis
from framework._payoff.contract import Contract
from framework._pricers.analytic import ClosedFormPricer
from framework._pricers.pricer import FirstOf, Pricer
from framework._results.valuation import combine
from framework.claims import Claim, ConvexIn, DominatedBy, FallsWith, HomogeneousIn, NeverNegative, RisesWith, Worth
from framework.testing._harness import NotApplicable, require
from framework.testing._probes import Pays
from framework.testing._sampling import Bench, Sides, on_shared_paths, require_agreement

C = TypeVar("C", bound=Claim)
_Case: TypeAlias = tuple[Contract, Basis]
_Sum: TypeAlias = tuple[str, Sequence[tuple[float, _Case]]]
"""A weighted sum of values: its name in a failure, and each weight with what it multiplies."""

_ONE_TODAY = Pays("1", 0, lambda _: 1.0)


def _claims(contract: Contract, *kinds: type[C]) -> list[C]:
    claims = list(contract.claims())
    for claim in claims:
        require(isinstance(claim, Claim), f"claims() must yield claims such as NeverNegative(), got {claim!r}")
    if not (found := [claim for claim in claims if isinstance(claim, kinds)]):
        raise NotApplicable(f"the contract does not claim {' or '.join(kind.__name__ for kind in kinds)}")
    return found


def _comparison(first: _Sum, second: _Sum) -> Callable[[Pricer], Sides]:
    """Return what values two sums on common random numbers."""

    def compare(simulation: Pricer) -> Sides:
        pricer = FirstOf(ClosedFormPricer(), simulation)
        left, right = (
            combine([weight for weight, _ in terms], [pricer.price(*each) for _, each in terms], "")
            for _, terms in (first, second)
        )
        left, right = on_shared_paths(left, right)
        return (first[0], left), (second[0], right)

    return compare


def _moves(case: _Case, name: str, count: int) -> list[tuple[str, _Case]]:
    """Return evenly spaced legal values of a field, in rising order and including its own."""
    field = find_field(*case, name)
    step = (field.typical[1] - field.typical[0]) / 5 if field.typical else field.scale / 5
    step = max(round(step), 1) if field.whole else step or field.scale / 5
    for first in (-(count // 2), 0, 1 - count):
        with contextlib.suppress(ValueError):
            values = [field.value + (first + index) * step for index in range(count)]
            return [(f"{name} = {value:.6g}", field.set(*case, value)) for value in values]
    raise NotApplicable(f"{name} has no room to move")


def never_negative(contract: Contract, basis: Basis, seed: int) -> None:
    """No payment is negative, as claimed."""
    _claims(contract, NeverNegative)
    bench = Bench(contract, basis, seed)
    times, labels, amounts = bench.payments(bench.draw(1024))
    tolerance = 1e-9 * (1 + np.abs(amounts).max(initial=0))
    for row, path in np.argwhere(amounts < -tolerance)[:1]:
        problem = f"On one path the {labels[row]!r} at time {times[row]:g} is {amounts[row, path]:.10g}"
        require(False, f"{problem}, but the least allowed is 0; the tolerance is {tolerance:.3g}")


def rises_or_falls(contract: Contract, basis: Basis, seed: int) -> None:
    """The value moves with a field in the direction claimed."""
    for claim in _claims(contract, RisesWith, FallsWith):
        moves = _moves((contract, basis), claim.field, 2)  # type: ignore[attr-defined]
        (less, low), (more, high) = moves if isinstance(claim, RisesWith) else reversed(moves)
        compare = _comparison((f"The value at {less}", [(1, low)]), (f"the value at {more}", [(1, high)]))
        require_agreement(compare, *low, seed, at_most=True)


def convex(contract: Contract, basis: Basis, seed: int) -> None:
    """The value is convex in a field, as claimed."""
    for claim in _claims(contract, ConvexIn):
        (less, low), (at, middle), (more, high) = _moves((contract, basis), claim.field, 3)
        chord = (f"the mean of those at {less} and {more}", [(0.5, low), (0.5, high)])
        require_agreement(_comparison((f"The value at {at}", [(1, middle)]), chord), *middle, seed, at_most=True)


def homogeneous(contract: Contract, basis: Basis, seed: int) -> None:
    """Doubling the amounts doubles the value, as claimed."""
    for claim in _claims(contract, HomogeneousIn):
        case, waiting = (contract, basis), [find_field(contract, basis, name) for name in claim.fields]
        for field in waiting * len(waiting):  # A field may be held back by another that has yet to double.
            with contextlib.suppress(ValueError):
                if field in waiting:
                    case = field.set(*case, 2 * field.value)
                    waiting = [each for each in waiting if each is not field]
        if waiting:
            raise NotApplicable(f"{waiting[0].name} cannot be doubled")
        doubled = (f"The value with {', '.join(claim.fields)} doubled", [(1.0, case)])
        compare = _comparison(doubled, ("twice the value", [(2, (contract, basis))]))
        require_agreement(compare, *case, seed, first_paths=256)  # It must hold on every path, so a few will do.


def dominated(contract: Contract, basis: Basis, seed: int) -> None:
    """Another contract is worth at least as much, as claimed."""
    for claim in _claims(contract, DominatedBy):
        other = (f"that of {claim.other!r}", [(1.0, (claim.other, basis))])
        compare = _comparison(("The value", [(1, (contract, basis))]), other)
        require_agreement(compare, claim.other - contract, basis, seed, at_most=True)


def neither_makes_nor_loses_money(contract: Contract, basis: Basis, seed: int) -> None:
    """The payments are worth what is claimed. A pool must claim something."""
    is_claimed = any(isinstance(claim, Worth) for claim in contract.claims())
    advice = "give it a field `assets`, or have claims() yield Worth(what it holds today)"
    require(is_claimed or not isinstance(contract, Pool), f"A pool must say what it is worth: {advice}")
    for claim in _claims(contract, Worth):
        payments = ("The value of all its payments", [(1.0, (contract, basis))])
        assets = ("what it holds today", [(claim.amount, (_ONE_TODAY, basis))])
        require_agreement(_comparison(payments, assets), contract, basis, seed)


RULES = (never_negative, rises_or_falls, convex, homogeneous, dominated, neither_makes_nor_loses_money)
