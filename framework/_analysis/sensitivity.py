"""Derivatives of a value."""

from collections.abc import Callable
from typing import TypeVar

from framework._analysis.fields import Field, find_field
from framework._core.valuation import Valuation, combine
from framework._payoff.basis import Basis
from framework._payoff.contract import Contract
from framework._pricers.pricer import Pricer, check_pricer_type

T = TypeVar("T")


def stencil(field: Field, step: float, make: Callable[[float], T]) -> list[tuple[float, T]]:
    """Return weights and what `make` gives at some values of the field, for a first derivative.

    The difference is central, or one-sided and of the same order where one side is not legal.
    """
    schemes = [{1: 0.5, -1: -0.5}, {0: -1.5, 1: 2.0, 2: -0.5}, {0: 1.5, -1: -2.0, -2: 0.5}]
    for scheme in [{1: 1.0, 0: -1.0}, {0: 1.0, -1: -1.0}] if field.whole else schemes:
        try:
            return [(weight / step, make(field.value + count * step)) for count, weight in scheme.items()]
        except ValueError as error:
            problem = error
    raise ValueError(f"{field.name} cannot move by {step:g} either way from {field.value:g}: {problem}")


def default_step(field: Field, like: Valuation) -> float:
    """Return a step that is small, but large beside the error of the values."""
    return 1.0 if field.whole else field.scale * (1e-5 if like.lower is not None and like.lower == like.upper else 1e-3)


def sensitivity(
    pricer: Pricer, contract: Contract, basis: Basis, field: str, *, step: float | None = None
) -> Valuation:
    """Return the change in value for a unit change in a numeric field, by finite differences.

    Name the field from `contract`, `market` or `mortality`: `"contract.contributions.amount"`,
    `"market.curve.rate"`, `"market.rate_volatility[1]"`. A whole-number field moves by 1.

    A simulation uses the same random numbers on both sides, and its standard error is that of the
    difference. `lower` and `upper` bound the difference quotient; they tighten as `step` grows.
    """
    check_pricer_type(pricer)
    found = find_field(contract, basis, field)
    if step is not None and not step > 0:
        raise ValueError(f"step must be above 0, got {step}")
    here = pricer.price(contract, basis)
    pricer, step = pricer._pinned(here), step or default_step(found, here)
    weights, cases = zip(*stencil(found, step, lambda value: found.set(contract, basis, value)), strict=True)
    method = f"change in value per unit of {field}, with a step of {step:.3g}; {here.method}"
    return combine(weights, [pricer.price(*case) for case in cases], method)
