"""A spot check that registered formulas follow a stress.

A formula that takes the fund to start at 1, or a strike from the curve after a move, is right until the market is
stressed. It then gives a wrong delta or duration, and nothing else would show it.
"""

import attrs
import numpy as np

from framework._core.errors import Unsupported
from framework._engine.job import Job
from framework._engine.sheet import Sheet
from framework._market.shifted import shifted
from framework._payoff.basis import Basis
from framework._payoff.contract import Contract, legs_of
from framework._pricers.analytic import BoundsPricer
from framework._pricers.formulas import formulas_for
from framework._pricers.pricer import Pricer
from framework._results.valuation import Valuation, combine

_BY_PAYOFF = BoundsPricer(factors=1, formulas=False)
_LEEWAY = 0.05  # A formula may be an approximation.
_FOUND_SOUND: set[tuple[object, ...]] = set()  # The check costs more than a hedge by formula, so it is made once.


class FormulaMissesStress(Unsupported):
    """A registered formula is wrong in a stressed market."""


def check_formulas_follow_stresses(pricer: Pricer, job: Job, sheet: Sheet) -> None:
    """Raise if the largest exact value of any class moves under a stress otherwise than its payoff says."""
    exact = np.flatnonzero(sheet.lower == sheet.upper)
    largest: dict[type, tuple[Contract, Basis]] = {}
    for place in exact[np.argsort(np.abs(sheet.values[exact]))].tolist():
        for _, leg in legs_of(job.contracts[place]):
            largest[type(leg)] = leg, job.bases[place]
    for contract, basis in largest.values():
        market = basis.market
        moves = {
            "a fall of 10% in the funds": shifted(market, fund=-0.1),
            "a fall of 1% in rates": shifted(market, log_discount=lambda t: 0.01 * t),
        }
        stressed = {words: attrs.evolve(basis, market=moved) for words, moved in moves.items()}
        formulas = [formula.function for each in stressed.values() for formula in formulas_for(contract, each)]
        case = (repr(pricer), type(market), *formulas)
        if formulas and case not in _FOUND_SOUND and _is_shown_sound(pricer, contract, basis, stressed):
            _FOUND_SOUND.add(case)


def _is_shown_sound(pricer: Pricer, contract: Contract, basis: Basis, stressed: dict[str, Basis]) -> bool:
    """Raise if the pricer and the payoff disagree, and say whether they were put to the test."""

    def changes(by: Pricer, before: Valuation) -> list[Valuation]:
        return [combine([1, -1], [by.price(contract, each), before], "") for each in stressed.values()]

    try:
        value = _BY_PAYOFF.price(contract, basis)
        by_payoff = changes(_BY_PAYOFF, value)
    except Unsupported:  # Only a simulation can follow the payoff, and `check_contract` makes that comparison.
        return False
    by_formula = changes(pricer, pricer.price(contract, basis))
    rounding = 1e-4 * max(abs(each.value) for each in (value, *by_payoff)) + 1e-9
    for words, found, expected in zip(stressed, by_formula, by_payoff, strict=True):
        low, high = expected.confidence_interval()
        leeway = _LEEWAY * abs(expected.value) + rounding
        if not low - leeway <= found.value <= high + leeway:
            raise FormulaMissesStress(
                f"the formula for {type(contract).__name__} does not follow a stress: {words} changes its value by "
                f"{found.value:.6g}, and the payoff's by {expected.value:.6g}. Give the pricer formulas=False, or let "
                "the formula raise Unsupported unless basis.market.before_stress() is basis.market"
            )
    return any(abs(each.value) > rounding for each in by_payoff)
