"""Adding capital up by the standard formula's correlations."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import attrs
import numpy as np

from framework._results.valuation import Valuation, combine

Correlations: TypeAlias = Mapping[str, Sequence[float]]
"""A row for each risk. The columns are in the order of the rows."""

# fmt: off
EQUITY: Correlations = {"equity type 1": (1, 0.75), "equity type 2": (0.75, 1)}  # Article 168.

LIFE: Correlations = {  # Article 136.
    "mortality":   ( 1,    -0.25, 0.25, 0.25, 0,    0,    0.25),
    "longevity":   (-0.25,  1,    0,    0.25, 0.25, 0.25, 0),
    "disability":  ( 0.25,  0,    1,    0.5,  0,    0,    0.25),
    "expenses":    ( 0.25,  0.25, 0.5,  1,    0.5,  0.5,  0.25),
    "revision":    ( 0,     0.25, 0,    0.5,  1,    0,    0),
    "lapses":      ( 0,     0.25, 0,    0.5,  0,    1,    0.25),
    "catastrophe": ( 0.25,  0,    0.25, 0.25, 0,    0.25, 1),
}

MODULES: Correlations = {  # Annex IV of Directive 2009/138/EC.
    "market":   (1,    0.25, 0.25, 0.25, 0.25),
    "default":  (0.25, 1,    0.25, 0.25, 0.5),
    "life":     (0.25, 0.25, 1,    0.25, 0),
    "health":   (0.25, 0.25, 0.25, 1,    0),
    "non-life": (0.25, 0.5,  0,    0,    1),
}


def market(a: float) -> Correlations:
    """Return those of Article 164, given that of rates with equity, property and spreads."""
    return {
        "interest rates": (1,    a,    a,    a,    0, 0.25),
        "equity":         (a,    1,    0.75, 0.75, 0, 0.25),
        "property":       (a,    0.75, 1,    0.5,  0, 0.25),
        "spread":         (a,    0.75, 0.5,  1,    0, 0.25),
        "concentration":  (0,    0,    0,    0,    1, 0),
        "currency":       (0.25, 0.25, 0.25, 0.25, 0, 1),
    }
# fmt: on


def aggregated(capital: Mapping[str, Valuation], correlations: Correlations) -> Valuation:
    """Return the root of the sum of each pair of losses times its correlation, for the risks that have capital.

    That root is also the sum of each loss times the root's slope by it, which carries sampling errors through.
    It does not carry bounds through, so they are dropped.
    """
    present = [name in capital for name in correlations]
    losses = [capital[name] for name in correlations if name in capital]
    amounts = np.array([loss.value for loss in losses])
    pulls = np.array(list(correlations.values()))[np.ix_(present, present)] @ amounts
    root = np.sqrt(amounts @ pulls)
    total = combine((pulls / (root or 1)).tolist(), losses, "losses combined by their correlations")
    return total if total.lower == total.upper else attrs.evolve(total, lower=None, upper=None)
