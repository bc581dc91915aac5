"""What must hold of a contract's risk table.

A slope is compared as the change in value that it predicts for a modest move, so that rare events are allowed for
as they are in a price.
"""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import attrs

from framework._analysis.differences import NoSlope
from framework._core.errors import Unsupported
from framework._payoff.basis import Basis
from framework._payoff.contract import Contract
from framework._pricers.analytic import ClosedFormPricer
from framework._pricers.pricer import Pricer
from framework._results.valuation import Valuation, combine
from framework._risk.directions import Direction, directions_of
from framework._risk.formula_check import FormulaMissesStress
from framework._risk.table import risk_table
from framework.testing._harness import NotApplicable
from framework.testing._sampling import Sides, on_shared_paths, require_agreement

_EXACT = ClosedFormPricer()
_FIRST_PATHS = 512


def _modest(direction: Direction) -> float:
    return direction.steps.wide / 4


def _rounded_like(value: Valuation, change: Valuation) -> Valuation:
    """Return a change that is allowed as much rounding as the value itself. `span_of` takes that from its parts."""
    return attrs.evolve(change, parts={"value": value.value})


class _Pairs:
    """The pairs of numbers that must agree. Each table and each price is worked out once."""

    def __init__(self, contract: Contract, basis: Basis) -> None:
        def table(pricer: Pricer) -> Any:
            return risk_table(pricer, contract, basis, key_rates=())

        def revalued(pricer: Pricer, direction: Direction, size: float) -> Valuation:
            return pricer.price(contract, attrs.evolve(basis, market=direction.market_at(size)))

        self.table = functools.cache(table)
        self._revalued = functools.cache(revalued)

    def _predicted(self, pricer: Pricer, direction: Direction) -> Valuation:
        table = self.table(pricer)
        return _rounded_like(table["value"], table[direction.name] * _modest(direction))

    def _change(self, pricer: Pricer, direction: Direction, size: float) -> Valuation:
        here = self.table(pricer)["value"]
        return _rounded_like(here, self._revalued(pricer, direction, size) - here)

    def slopes_by_pricer(self, direction: Direction, plain: Pricer) -> Sides:
        what = f"The change that {direction.name!r} predicts for a move of {_modest(direction):.3g}, in closed form,"
        return (what, self._predicted(_EXACT, direction)), ("by simulation it", self._predicted(plain, direction))

    def changes_by_pricer(self, direction: Direction, size: float, plain: Pricer) -> Sides:
        what = f"The change for a move of {size:.3g} in {direction.name!r}, in closed form,"
        exact, simulated = (self._change(pricer, direction, size) for pricer in (_EXACT, plain))
        return (what, exact), ("by simulation it", simulated)

    def slope_and_revaluation(self, direction: Direction, plain: Pricer) -> Sides:
        size = _modest(direction)
        up, down = self._change(plain, direction, size), self._change(plain, direction, -size)
        mean = attrs.evolve(combine([0.5, -0.5], [up, down], ""), parts=up.parts)
        predicted, found = on_shared_paths(self._predicted(plain, direction), mean)
        # A slope lies between the changes to either side of it, unless the curve turns, and then it is close to them.
        leeway = abs(up.value + down.value) / 2 + 0.01 * abs(found.value)
        found = attrs.evolve(found, lower=found.value - leeway, upper=found.value + leeway)
        what = f"The change that {direction.name!r} predicts for a move of {size:.3g}"
        return (what, predicted), ("by revaluation it", found)


def _can_move_both_ways(direction: Direction) -> bool:
    try:
        for side in (1, -1):
            direction.market_at(side * _modest(direction))
    except ValueError:  # A volatility of 0 cannot fall.
        return False
    return True


def risks_agree(contract: Contract, basis: Basis, seed: int) -> None:
    """Slopes and stresses are the same by any pricer, and each slope predicts the value on a basis that is so moved."""
    try:
        for compare in _comparisons(contract, basis):
            require_agreement(compare, contract, basis, seed, tolerance=1e-6, first_paths=_FIRST_PATHS)
    except FormulaMissesStress as error:
        raise AssertionError(str(error)) from error
    except NoSlope as error:
        raise NotApplicable(str(error)) from error


def _comparisons(contract: Contract, basis: Basis) -> Iterator[Callable[[Pricer], Sides]]:
    pairs = _Pairs(contract, basis)
    try:
        has_closed_form = bool(pairs.table(_EXACT))
    except FormulaMissesStress:
        raise
    except Unsupported:
        has_closed_form = False
    for direction in directions_of(basis, ()):
        if has_closed_form:
            yield functools.partial(pairs.slopes_by_pricer, direction)
        if not _can_move_both_ways(direction):
            continue
        yield functools.partial(pairs.slope_and_revaluation, direction)
        if has_closed_form:
            yield functools.partial(pairs.changes_by_pricer, direction, _modest(direction))
            yield functools.partial(pairs.changes_by_pricer, direction, -_modest(direction))


RULES = (risks_agree,)
