"""The exact value of a product of maxima whose drivers are uncorrelated, kept factored.

Each maximum is a lognormal times a function of one normal driver. Taking the product of all the lognormals
as numeraire shifts the mean of each driver, and independence then splits the expectation into one factor
for each maximum.
"""

import numpy as np

from framework._algebra.kernel import option_value
from framework._algebra.options import padded
from framework._algebra.tape import Law, Tape, chunks
from framework._algebra.terms import OPTION, Terms
from framework._core.arrays import Array
from framework._core.errors import Unsupported


def product_values(products: Terms, tape: Tape, law: Law) -> Array:
    """Return the expected value of each term."""
    held = products.atoms >= OPTION
    options, which = np.unique(products.atoms[held] - OPTION, return_inverse=True)
    owners, places = np.nonzero(held)[0], np.arange(len(options))
    floors, spreads = (Terms.joined(each).take(options) for each in (tape.floors, tape.spreads))
    both = floors.plus(spreads)
    maxima = padded(both, both.weights, law, places)
    rebased = maxima.rebased()
    exact, drivers, slopes = rebased.one_driver()
    holds = np.zeros((products.size, len(options)))
    holds[owners, which] = 1
    overlap = (holds.T @ holds > 0) * (drivers @ drivers.T)
    np.fill_diagonal(overlap, 0)
    if not exact.all() or np.abs(overlap).max() > 1e-9:
        raise Unsupported(
            "it multiplies maxima that are not independent, as a yearly guarantee of any rate but the "
            "one-year rate does, and such a product has no closed form"
        )
    numeraires = law.loadings(products.atoms * ~held, products.powers * ~held)
    numeraires += holds @ (maxima.loadings - rebased.loadings)[:, 0]
    shifts = (numeraires @ drivers.T)[owners, which]
    in_floor = np.arange(slopes.shape[1]) < floors.counts[:, None]
    factors = np.empty(len(owners))
    for rows in chunks(len(owners), 8 * slopes.shape[1]):
        each = which[rows]
        weights = maxima.weights[each] * np.exp(slopes[each] * (shifts[rows, None] + slopes[each] / 2))
        factors[rows] = (weights * in_floor[each]).sum(axis=1) + option_value(weights * ~in_floor[each], slopes[each])
    scale = products.weights * np.exp((numeraires**2).sum(axis=1) / 2)
    return np.asarray(scale * np.multiply.reduceat(factors, owners.searchsorted(np.arange(products.size))))
