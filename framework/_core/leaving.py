"""From a yearly chance of leaving to the chance within one period."""

from typing import Any

import numpy as np


def chance_within(rate: Any, years: Any) -> Any:
    """Return the chance of leaving within some years, at a steady force. It is NaN for a rate outside 0 to 1."""
    for operand in (rate, years):
        if is_followed(operand):
            return operand.__array_function__(chance_within, (), (rate, years), {})
    if np.ndim(years) == 0 and years == 1:
        chance = rate
    else:
        with np.errstate(all="ignore"):
            chance = np.where(years > 0, -np.expm1(years * np.log1p(np.negative(rate))), 0.0)
    return np.where((rate >= 0) & (rate <= 1), chance, np.nan)[()]


def is_followed(value: Any) -> bool:
    """Say whether a value is a stand-in or a symbol, which follows what a payoff does and holds no numbers."""
    return hasattr(type(value), "__array_function__") and not issubclass(type(value), np.ndarray)
