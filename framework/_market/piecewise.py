"""Volatilities that vary with time."""

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from framework._core.arrays import Array, as_years
from framework._core.parameter import Limits, _freeze, field_error, parameter

_MOST_CHANGES = 240


@attrs.frozen(kw_only=True)
class Piecewise:
    """A volatility that changes on given dates, and is constant between them.

    `Piecewise(times=[1, 5], values=[0.25, 0.2, 0.18])` is 25% in the first year, 20% up to year 5 and then 18%.

    Attributes:
        times: The dates of the changes, in years from today and increasing.
        values: The volatility up to the first date, and then from each date on.
    """

    times: Sequence[float] = parameter(above=0)
    values: Sequence[float] = parameter(at_least=0)

    def __attrs_post_init__(self) -> None:
        if np.ndim(self.times) != 1 or len(self.times) > _MOST_CHANGES or (np.diff(self.times) <= 0).any():
            raise field_error(self, "times", f"up to {_MOST_CHANGES} increasing dates", self.times)
        if np.shape(self.values) != (len(self.times) + 1,):
            rule = f"{len(self.times) + 1} numbers: one up to the first of times, and one from each on"
            raise field_error(self, "values", rule, self.values)

    def __call__(self, t: ArrayLike) -> Array:
        """Return the value that holds from `t` on."""
        return np.asarray(np.take(self.values, np.searchsorted(self.times, as_years("t", t), side="right")))


def _highest(volatility: Any) -> Any:
    if isinstance(volatility, tuple):
        return tuple(map(_highest, volatility))
    return max(volatility.values) if isinstance(volatility, Piecewise) else volatility


def volatility_field(*, at_most: float, typical: tuple[float, float], default: Any = attrs.NOTHING) -> Any:
    """Declare a field as `parameter(at_least=0, ...)` does, in which a `Piecewise` may stand for any number."""
    limits = Limits((("at_least", 0), ("at_most", at_most)), typical)

    def check(owner: object, field: "attrs.Attribute[Any]", value: object) -> None:
        limits(owner, field, _highest(value))

    converter = attrs.Converter(_freeze, takes_field=True)
    return attrs.field(default=default, converter=converter, validator=check, metadata={Limits: limits})
