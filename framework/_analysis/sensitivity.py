"""The derivative of a value by one field."""

import math

import attrs

from framework._analysis.differences import Line, steps_for
from framework._analysis.subject import Subject
from framework._engine.policy import Book
from framework._market.market import is_rough
from framework._payoff.basis import Basis
from framework._pricers.pricer import Pricer, check_pricer_type
from framework._results.valuation import Valuation


def sensitivity(pricer: Pricer, contract: Book, basis: Basis, field: str, *, step: float | None = None) -> Valuation:
    """Return the change in the value of a contract or a book for a unit change in a field, by finite differences.

    Name the field from `contract`, `market`, `mortality`, `lives` or `assumptions`:
    `"contract.contributions.amount"`, `"market.rate_volatility[1]"`, `"assumptions.expense"`. A whole-number field
    moves by 1. Of a table, `"assumptions.lapse"` is an amount that is added to every value,
    `"assumptions.lapse.factor"` multiplies them all, and `"assumptions.lapse[5]"` is the value at one key.

    A simulation uses the same random numbers on both sides, and its standard error is that of the difference.
    If the payoff may jump, the step is wide and the error covers its bias too. With a `step` of your own, the
    result is the plain difference quotient. `lower` and `upper` bound that quotient; they tighten as `step` grows.

    Raises:
        ValueError: If the value jumps at the field's present value, as when a longer term adds a payment.
    """
    check_pricer_type(pricer)
    subject = Subject(contract, basis, field)
    found = subject.field
    if step is not None and not 0 < step < math.inf:
        raise ValueError(f"step must be above 0, got {step}")
    here = subject.value(pricer)
    pinned = pricer._pinned(here)
    line = Line(field, lambda offset: subject.value(pinned, lambda value: value + offset), here)
    if found.whole:
        slope = line.slope_over_whole(step or 1)
    elif step is not None:
        slope = line.slope_over(step)
    else:
        goes_far = found.keys[0] == "market" and is_rough(basis.market)
        may_jump = here.standard_error is not None and (goes_far or pinned._may_jump(subject.job))
        slope = line.slope(steps_for(found), may_jump=may_jump)
    method = f"change in value per unit of {field}, with a step of {slope.step:.3g}; {here.method}"
    return attrs.evolve(slope.valuation, method=method)
