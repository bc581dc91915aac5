"""Indexation that is reviewed once a year, between a floor and a cap."""

from typing import Any

import numpy as np

from framework import Scenario
from framework.building import Array, built_in


def limited_index(
    scenario: Scenario, reviews: Array, floor: float | None, cap: float | None, since: float = 0.0
) -> Array:
    """Return the level after each review, when a broken year has its share of the limits."""
    previous = np.append(since, reviews[:-1])
    years = (reviews - previous)[:, None]
    rises: Any = scenario.price_index(reviews) / scenario.price_index(previous)
    if floor is not None:
        rises = np.maximum(rises, (1 + floor) ** years)
    if cap is not None:
        rises = np.minimum(rises, (1 + cap) ** years)
    return np.cumprod(rises, axis=0)


def rise_between(annuity: Any, scenario: Scenario, since: float, reviews: Array, until: float) -> float:
    """Return what indexation adds between two dates, with the share of a year that is under way."""
    if not annuity.indexed:
        return 1.0
    dates = np.append(reviews[(reviews > since) & (reviews < until)], until)
    limits = built_in(annuity, "index_floor"), built_in(annuity, "index_cap")
    return float(limited_index(scenario, dates, *limits, since=since)[-1].item())
