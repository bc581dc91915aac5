"""When a life annuity pays, and how much."""

import math
import numbers
from typing import NamedTuple

import attrs
import numpy as np

from framework._core.arrays import SAME_DATE, Array, count_steps
from framework._core.parameter import flag, parameter

_AGES_ALIKE = 50


class Payments(NamedTuple):
    """The payments of an annuity of 1 a year.

    Attributes:
        horizons: The years from its start to each payment.
        amounts: The size of each.
        certain: Whether each is paid even after death.
    """

    horizons: Array
    amounts: Array
    certain: Array


def _no_payments() -> Payments:
    """Return a schedule that pays nothing."""
    return Payments(np.zeros(1), np.zeros(1), np.zeros(1, dtype=bool))


@attrs.frozen(kw_only=True)
class AnnuityTerms:
    """The form of a life annuity.

    Attributes:
        per_year: The number of payments a year.
        in_advance: Whether each is paid at the start of its period, or else at the end.
        guarantee_period: Years for which the annuity is paid, once begun, even after death.
        escalation: The rise on each anniversary: 0.03 multiplies the payments by 1.03.
        last_age: The age after which nothing is paid.
    """

    per_year: int = parameter(at_least=1, at_most=366, typical=(1, 4), default=1)
    in_advance: bool = flag(default=True)
    guarantee_period: float = parameter(at_least=0, at_most=150, typical=(0, 10), default=0.0)
    escalation: float = parameter(above=-1, at_most=1, typical=(0, 0.03), default=0.0)
    last_age: float = parameter(above=0, at_most=200, default=120.0)


def payment_schedule(terms: AnnuityTerms, first_age: float) -> Payments:
    """Return the payments of an annuity that begins at `first_age`.

    One in arrears that begins too near `last_age` for any has a single payment of 0, at once.
    """
    years_left = terms.last_age - first_age + 2 * SAME_DATE
    delay = 0 if terms.in_advance else 1
    lifelong = count_steps(years_left, terms.per_year) - delay
    certain = count_steps(terms.guarantee_period, terms.per_year)
    if max(lifelong, certain) < 1:
        if years_left < SAME_DATE:
            raise ValueError(f"last_age must be at least the annuity's first, {first_age:g}, got {terms.last_age:g}")
        return _no_payments()
    index = np.arange(max(lifelong, certain))
    amounts = (1 + terms.escalation) ** (index // terms.per_year) / terms.per_year
    return Payments((index + delay) / terms.per_year, amounts, index < certain)


def payments_from(terms: AnnuityTerms, age: float, t: float) -> Payments:
    """Return the payments of an annuity that begins at `t`, by when a life may have passed the last age."""
    first_age = age + t
    if age <= terms.last_age < first_age - SAME_DATE and not terms.guarantee_period:
        return _no_payments()
    if issubclass(type(first_age), numbers.Real | np.ndarray) or first_age > terms.last_age:
        return payment_schedule(terms, first_age)
    # The age is a recording's stand-in. So that one program serves many ages, they share the schedule of the
    # youngest, with 0 for the payments that come too late.
    horizons, amounts, certain = payment_schedule(terms, _AGES_ALIKE * math.floor(first_age / _AGES_ALIKE))
    in_time = first_age + horizons < terms.last_age + SAME_DATE
    return Payments(horizons, amounts * np.where(certain, 1.0, in_time), certain)
