"""Indexation that is reviewed once a year, between a floor and a cap."""

import warnings
from typing import Any

import numpy as np

from framework import Scenario
from framework.building import SAME_DATE, Array, built_in


def limited_index(
    scenario: Scenario, reviews: Array, floor: float | None, cap: float | None, since: float = 0.0, so_far: float = 1.0
) -> Array:
    """Return the level after each review, when a broken year has its share of the limits.

    The first year began on the date `since`. If that is before today, prices have risen by the factor `so_far`.
    """
    previous = np.append(since, reviews[:-1])
    years = (reviews - previous)[:, None]
    rises: Any = scenario.price_index(reviews) / scenario.price_index(np.maximum(previous, 0))
    if since < 0:
        rises = rises * np.append(so_far, np.ones(len(reviews) - 1))[:, None]
    if floor is not None:
        rises = np.maximum(rises, (1 + floor) ** years)
    if cap is not None:
        rises = np.minimum(rises, (1 + cap) ** years)
    return np.cumprod(rises, axis=0)


def limits_of(annuity: Any) -> tuple[float | None, float | None]:
    """Return the floor and the cap on its yearly rises."""
    return built_in(annuity, "index_floor"), built_in(annuity, "index_cap")


def rise_in_deferment(annuity: Any, scenario: Scenario, reviews: Array, until: float) -> float:
    """Return what indexation adds from today to a date, with the share of a year that is under way."""
    if not annuity.indexed:
        return 1.0
    if limits_of(annuity) != (None, None) and np.abs(reviews - until).min() > SAME_DATE:
        warnings.warn(
            f"rolled to a date between its reviews, a deferred {type(annuity).__name__} has its index_floor and "
            "index_cap applied to each part of that year, which changes its value. Roll it to a review",
            stacklevel=2,
        )
    dates = np.append(reviews[(reviews > 0) & (reviews < until)], until)
    return float(limited_index(scenario, dates, *limits_of(annuity))[-1].item())
