"""The derivative of a value by one field."""

import math

import attrs

from framework._analysis.differences import Line, steps_for
from framework._analysis.fields import find_field
from framework._engine.job import Job
from framework._market.market import is_rough
from framework._payoff.basis import Basis
from framework._payoff.contract import Contract
from framework._pricers.pricer import Pricer, check_arguments, check_pricer_type
from framework._results.valuation import Valuation


def sensitivity(
    pricer: Pricer, contract: Contract, basis: Basis, field: str, *, step: float | None = None
) -> Valuation:
    """Return the change in value for a unit change in a numeric field, by finite differences.

    Name the field from `contract`, `market`, `mortality` or `lives`: `"contract.contributions.amount"`,
    `"market.rate_volatility[1]"`, `"market.funds.equity.volatility"`. A whole-number field moves by 1.

    A simulation uses the same random numbers on both sides, and its standard error is that of the difference.
    If the payoff may jump, the step is wide and the error covers its bias too. With a `step` of your own, the
    result is the plain difference quotient. `lower` and `upper` bound that quotient; they tighten as `step` grows.

    Raises:
        ValueError: If the value jumps at the field's present value, as when a longer term adds a payment.
    """
    check_pricer_type(pricer)
    check_arguments(contract, basis)
    found = find_field(contract, basis, field)
    if step is not None and not 0 < step < math.inf:
        raise ValueError(f"step must be above 0, got {step}")
    here = pricer.price(contract, basis)
    pinned = pricer._pinned(here)
    line = Line(field, lambda offset: pinned.price(*found.set(contract, basis, found.value + offset)), here)
    if found.whole:
        slope = line.slope_over_whole(step or 1)
    elif step is not None:
        slope = line.slope_over(step)
    else:
        goes_far = found.keys[0] == "market" and is_rough(basis.market)
        may_jump = here.standard_error is not None and (goes_far or pinned._may_jump(Job([contract], [basis])))
        slope = line.slope(steps_for(found), may_jump=may_jump)
    method = f"change in value per unit of {field}, with a step of {slope.step:.3g}; {here.method}"
    return attrs.evolve(slope.valuation, method=method)
