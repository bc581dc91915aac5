"""When a life annuity pays, and how much."""

from typing import NamedTuple

import attrs
import numpy as np

from framework._core.arrays import SAME_DATE, Array, count_steps
from framework._core.parameter import flag, parameter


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

    def payment_schedule(self, first_age: float) -> Payments:
        """Return the payments of an annuity that begins at `first_age`."""
        lifelong = count_steps(self.last_age - first_age + 2 * SAME_DATE, self.per_year) - (not self.in_advance)
        certain = count_steps(self.guarantee_period, self.per_year)
        if max(lifelong, certain) < 1:
            raise ValueError(f"last_age must leave room for a payment from age {first_age:g}, got {self.last_age:g}")
        index = np.arange(max(lifelong, certain))
        amounts = (1 + self.escalation) ** (index // self.per_year) / self.per_year
        return Payments((index + (not self.in_advance)) / self.per_year, amounts, index < certain)
