"""Options that are multiples of each other, whose bounds need not add up.

The account after one withdrawal pays the next fee and meets the next withdrawal, so one option turns up in several
payments, held in some and written in others. Its value depends only on the values today of its terms and on the
differences between their loadings. So options on the same lognormals, with values in proportion, are one position.
"""

from typing import NamedTuple

import numpy as np

from framework._algebra.terms import Terms
from framework._core.arrays import Array

_ALIKE = 1e-10  # As a share of an option's gains or its losses, whichever are less.


class Netting(NamedTuple):
    """Each option is a multiple of one of the distinct options, give or take its mismatch.

    Attributes:
        distinct: The places of the distinct options.
        kinds: For each option, the index of its own among the distinct.
        multiples: The positive multiple that it is of that.
        mismatches: The most by which its value can differ from that multiple: the total of the terms' differences.
    """

    distinct: Array
    kinds: Array
    multiples: Array
    mismatches: Array


def netting_of(spreads: Terms) -> Netting:
    """Find which options are alike, given their spreads with each term's value today as its weight."""
    sizes = spreads.totals(np.abs(spreads.weights)) + 1e-300
    models = _likely_models(spreads, sizes)
    mismatches = np.zeros(spreads.size)
    copies = np.flatnonzero(models != np.arange(spreads.size))
    if copies.size:
        own, model = spreads.take(copies), spreads.take(models[copies]).scaled(sizes[copies] / sizes[models[copies]])
        same_lognormal = ((own.atoms == model.atoms) & (own.powers == model.powers)).all(axis=1)
        mismatch = own.totals(np.where(same_lognormal, np.abs(own.weights - model.weights), np.inf))
        lesser_side = (sizes[copies] - np.abs(own.totals(own.weights))) / 2
        alike = mismatch <= _ALIKE * lesser_side
        mismatches[copies[alike]] = mismatch[alike]
        models[copies[~alike]] = copies[~alike]
    distinct, kinds = np.unique(models, return_inverse=True)
    return Netting(distinct, kinds, sizes / sizes[models], mismatches)


def _likely_models(spreads: Terms, sizes: Array) -> Array:
    """Return for each option the first that has as many terms and the same fingerprint, which may be itself."""
    marks = np.einsum("ta,ta->t", spreads.powers, spreads.atoms * 2654435761 % 1000003) % 1009 / 1009
    prints = spreads.totals(marks + (1 + marks) * spreads.weights / sizes.repeat(spreads.counts))
    order = np.lexsort((prints, spreads.counts))
    is_new = np.ones(spreads.size, dtype=bool)
    is_new[1:] = (np.diff(spreads.counts[order]) != 0) | ~(np.diff(prints[order]) <= _ALIKE)
    models = np.empty(spreads.size, dtype=np.intp)
    models[order] = order[is_new][is_new.cumsum() - 1]
    return models
