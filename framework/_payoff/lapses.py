"""Lapses for a contract that is written as `cashflows`: at its own `lapse_rate`, or else by the basis."""

from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from framework._core.arrays import Array, as_years, locate
from framework._payoff.contract import Contract, LapseChange
from framework._payoff.decrements import lapse_changes
from framework._payoff.periodic import WithLapses
from framework._payoff.scenario import Scenario

_LAPSE = "lapse"


def not_lapsed(contract: Any, scenario: Scenario, periods: Array, t: ArrayLike) -> Array:
    """Return the share of policies that have not lapsed by `t`, with a last axis of length 1.

    The contract's `lapse_rate` is a yearly force. If it is None, the basis's assumption `"lapse"` is a yearly chance.
    That is looked up when each period starts, as in a step, and `periods` are today and the end of each.
    """
    t = as_years("t", t)
    if contract.lapse_rate is not None:
        steady: Array = np.exp(-contract.lapse_rate * t)
        return steady[..., None]
    starts = periods[:-1] if len(periods) > 1 else periods
    rates = _checked(scenario.assumption(_LAPSE, starts, contract))
    for change in lapse_changes():
        rates = _checked(change(rates))
    staying = 1 - rates
    through_each = staying[:-1] ** np.diff(starts)[:, None]
    at_each_start = np.cumprod(np.concatenate([staying[:1] ** 0, through_each]), axis=0)
    current = locate(starts, t)
    share: Array = at_each_start[current] * staying[current] ** np.maximum(t - starts[current], 0)[..., None]
    return share


def _checked(rates: Any) -> Any:
    if np.any(np.abs(rates - 0.5) > 0.5):
        raise ValueError(f"the assumption {_LAPSE!r} must be a yearly chance from 0 to 1 (0.05 is 5%)")
    return rates


def with_changed_lapses(contract: Any, change: LapseChange) -> Contract:
    """Do the work of `with_lapses` for a contract that lapses by `not_lapsed`."""
    if contract.lapse_rate is None:
        return WithLapses(contract=contract, change=change)
    changed: Contract = attrs.evolve(contract, lapse_rate=change(contract.lapse_rate))
    return changed
