"""What must hold of every pricer, on each contract that it supports."""

import functools

import attrs

from framework._core.errors import Unsupported
from framework._payoff.basis import Basis
from framework._payoff.contract import Contract
from framework._pricers.analytic import BoundsPricer
from framework._pricers.pricer import FirstOf, Pricer
from framework._pricers.simulation import SimulationPricer
from framework._results.valuation import Valuation, combine
from framework.testing._harness import require, require_close
from framework.testing._sampling import Sides, require_agreement

_UNSTATED = 1e-4
"""The relative error allowed to a value that states neither bounds nor a standard error."""


def _supported(pricer: Pricer, contracts: tuple[Contract, ...], basis: Basis) -> list[tuple[Contract, Valuation]]:
    priced, refusal = [], Unsupported("there are no contracts")
    for contract in contracts:
        try:
            priced.append((contract, pricer.price(contract, basis)))
        except Unsupported as error:
            refusal = error
    if not priced:
        raise refusal
    return priced


def _tolerance(valuation: Valuation) -> float:
    return _UNSTATED if valuation.standard_error is None and valuation.lower is None else 1e-8


def valuations_are_well_formed(pricer: Pricer, contracts: tuple[Contract, ...], basis: Basis, seed: int) -> None:
    """A value lies within its own bounds, its parts add up, and its method is named."""
    for contract, each in _supported(pricer, contracts, basis):
        require(isinstance(each, Valuation), f"price must return a Valuation, got {each!r}")
        require(each.method, "The method is blank")
        require((each.standard_error or 0) >= 0, f"The standard error is {each.standard_error}")
        lower = each.value if each.lower is None else each.lower
        upper = each.value if each.upper is None else each.upper
        within = min(max(each.value, lower), upper)
        require_close(f"The value of {contract!r}", each.value, "its nearest bound", within, 1e-12 * abs(each.value))
        if each.parts:
            tolerance = 1e-9 * sum(map(abs, each.parts.values())) + 1e-12
            require_close("The sum of the parts", sum(each.parts.values()), "the value", each.value, tolerance)


def prices_are_repeatable(pricer: Pricer, contracts: tuple[Contract, ...], basis: Basis, seed: int) -> None:
    """Asking twice gives one answer."""
    for contract, first in _supported(pricer, contracts, basis):
        second = pricer.price(contract, basis).value
        require_close(f"The value of {contract!r}", first.value, "the second time it", second, 1e-12 * abs(second))


def prices_are_right(pricer: Pricer, contracts: tuple[Contract, ...], basis: Basis, seed: int) -> None:
    """The true value lies within the pricer's bounds, or within its error."""

    def compare(contract: Contract, found: Valuation, plain: SimulationPricer) -> Sides:
        bounds = "" if found.lower == found.upper else f" within [{found.lower:.10g}, {found.upper:.10g}]"
        reference = FirstOf(BoundsPricer(factors=3), attrs.evolve(plain, control_variates=True))
        return (f"The value of {contract!r}{bounds}", found), ("the reference", reference.price(contract, basis))

    for contract, each in _supported(pricer, contracts, basis):
        require_agreement(functools.partial(compare, contract, each), contract, basis, seed, tolerance=_tolerance(each))


def prices_are_linear(pricer: Pricer, contracts: tuple[Contract, ...], basis: Basis, seed: int) -> None:
    """The value of a sum of contracts is the sum of their values."""
    priced = _supported(pricer, contracts, basis)
    (one, first), (other, second) = priced[len(priced) // 2], priced[-1]
    contract = 2 * one - other
    # The errors are added, since the pricer may share random numbers between the two in its own way.
    plain = (
        Valuation(
            value=each.value, lower=each.lower, upper=each.upper, standard_error=each.standard_error, parts=each.parts
        )
        for each in (first, second)
    )
    sides = (
        (f"The value of {contract!r}", pricer.price(contract, basis)),
        ("from its legs it", combine([2, -1], list(plain), "")),
    )
    require_agreement(lambda _: sides, contract, basis, seed, tolerance=_tolerance(first))


RULES = (valuations_are_well_formed, prices_are_repeatable, prices_are_right, prices_are_linear)
