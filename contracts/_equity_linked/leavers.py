"""When the members of a scheme are paid: at the term, or on leaving before it by death or lapse."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from contracts import Contributions
from framework.building import Array, count_steps, distinct_dates

InForce: TypeAlias = Callable[[Array], Array]
"""The share of members in force, with a row for each of some times."""

# An option's value grows as the square root of the time since a contribution. So the moment of leaving is integrated
# over the square root of the time into the period, by Lobatto's five-point rule. The rule's first point then has no
# weight, and its last is the period's end. These are the three between.
_ROOTS = (1 + np.sqrt(3 / 7) * np.array([-1, 0, 1])) / 2
_MOMENTS = _ROOTS**2
_WEIGHTS = 2 * _ROOTS * np.array([49, 64, 49]) / 180
_INSTANT = 1e-4  # The share of a period, just before a moment, over which the rate of leaving is measured.


def period_ends(contributions: Contributions, term: float) -> Array:
    """Return today and the end of each period."""
    per_year = contributions.per_year
    first = contributions.first % (1 / per_year)
    regular = first + np.arange(count_steps(term - first, per_year)) / per_year
    dates = distinct_dates(np.concatenate([regular, contributions.times or (), [term]]))
    return dates if len(dates) > 1 else np.zeros(2)


def leavers(periods: Array, in_force: InForce, *, immediately: bool) -> tuple[Array, Array]:
    """Return the dates on which benefits are paid, and the share of members paid on each. The shares add up to 1."""
    starts, ends = periods[:-1], periods[1:]
    present = in_force(starts)
    leaving = np.concatenate([present[:-1] - present[1:], present[-1:]])  # In the last period everyone leaves.
    if not immediately:
        return ends, leaving

    lengths = ends - starts
    dates, shares = [], []
    for moment, weight in zip(_MOMENTS, _WEIGHTS, strict=True):
        times = starts + moment * lengths
        rate = (in_force(times - _INSTANT * lengths) - in_force(times)) / _INSTANT
        dates.append(times)
        shares.append(weight * rate)
    dates.append(ends)
    shares.append(leaving - sum(shares))
    in_order = np.concatenate(dates).argsort(kind="stable")
    return np.concatenate(dates)[in_order], np.concatenate(shares)[in_order]
