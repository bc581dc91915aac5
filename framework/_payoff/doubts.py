"""Warnings for a book and assumptions that can be valued together, but probably not as was meant."""

import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import attrs
import numpy as np

from framework._core.arrays import SAME_DATE
from framework._core.parameter import shape_of
from framework._payoff.assumption import Assumption
from framework._payoff.basis import Basis, assumptions_of

_LAPSE = "lapse"
A_FEW_DAYS = 0.01


def warn_of_doubts(contracts: Sequence[Any], basis: Basis) -> None:
    """Give any such warning."""
    tables = [each for each in assumptions_of(basis).values() if isinstance(each, Assumption)]
    if any("duration" in table._names for table in tables):
        _warn_if_anniversaries_come_early(contracts)
    if _LAPSE in assumptions_of(basis):
        _warn_if_lapses_are_missed(contracts)


def _warn_if_anniversaries_come_early(contracts: Sequence[Any]) -> None:
    """Periods are counted back from the term. One that starts days before a policy year ends takes that year's rate."""
    try:
        whole_terms = np.array([each.duration + each.term for each in contracts], dtype=float)
    except (AttributeError, TypeError):
        pairs = [(getattr(each, "duration", None), getattr(each, "term", None)) for each in contracts]
        whole_terms = np.array([past + left for past, left in pairs if type(past) is float and type(left) is float])
    shortfalls = -whole_terms % 1
    for whole_term in whole_terms[(shortfalls > SAME_DATE) & (shortfalls < A_FEW_DAYS)][:1]:
        warnings.warn(
            f"a policy's duration and term add up to {whole_term:.6g}, so its anniversaries come just before whole "
            "durations, and a table by duration gives each the rate of the year before. Make them add up to "
            f"{whole_term:.0f}",
            stacklevel=2,
        )


def _warn_if_lapses_are_missed(contracts: Sequence[Any]) -> None:
    """Warn if a contract that could take the basis's lapses has been left with none."""
    for kind in filter(attrs.has, set(map(type, contracts))):
        fields = attrs.fields_dict(kind)
        alike: Iterable[Any] = (each for each in contracts if type(each) is kind)
        if "lapse_rate" in fields and shape_of(fields["lapse_rate"]).none:
            if any(each.lapse_rate == 0 and not getattr(each, "lapse_function", None) for each in alike):
                warnings.warn(
                    f"the basis has an assumption {_LAPSE!r}, but a {kind.__name__} has lapse_rate=0 and so never "
                    "lapses. Give lapse_rate=None to follow the basis",
                    stacklevel=2,
                )
        elif not fields.keys().isdisjoint(["contract", "legs"]):
            inner = (getattr(each, "legs", None) or [getattr(each, "contract", None)] for each in alike)
            _warn_if_lapses_are_missed([leg for legs in inner if isinstance(legs, tuple | list) for leg in legs])
