"""The exact value of a product of maxima whose drivers are uncorrelated, kept factored.

Each factor is a lognormal times a function of one normal driver. Taking the product of all the lognormals
as numeraire shifts the mean of each driver, and independence then splits the expectation into one for each factor.
"""

import numpy as np

from framework._algebra.kernel import option_value
from framework._algebra.law import Law, chunks
from framework._algebra.options import padded
from framework._algebra.pieces import Pieces, pieces_of
from framework._algebra.tape import Tape
from framework._algebra.terms import BUNDLE, OPTION, Terms, ranges
from framework._core.arrays import Array
from framework._core.errors import Unsupported

_LONGEST_BUNDLE = 8


def bundled(tape: Tape, sums: Terms) -> Terms:
    """Make one atom of each sum that is piecewise linear in two prices, as a return between a floor and a cap is.

    Multiplied out, a product of n such sums would have 2^n terms or more.
    """
    is_maximum = sums.atoms >= OPTION
    maxima = sums.maxima_per_term()
    awkward = (maxima > 1) | (sums.atoms >= BUNDLE).any(axis=1) | (is_maximum & (sums.powers != 1)).any(axis=1)
    simple = (sums.counts > 1) & (sums.counts <= _LONGEST_BUNDLE) & (sums.totals(awkward) == 0)
    simple &= sums.totals(maxima) > 0
    if not simple.any():
        return sums
    candidates = sums.only(simple[sums.owners])
    lognormals = _every_lognormal(pieces_of(tape, candidates))
    distinct = lognormals._replace(weights=np.ones(len(lognormals.weights))).simplified()
    return tape.new_bundles(candidates).where(simple & (distinct.counts <= 2), sums)


def _every_lognormal(pieces: Pieces) -> Terms:
    """Return the terms of each sum's plain part, and then those of each of its options."""
    return pieces.plain.plus(pieces.spreads_by_sum())


def product_values(products: Terms, tape: Tape, law: Law) -> tuple[Array, Array]:
    """Return the expected value of each term, and what it would be if nothing in it cancelled."""
    is_factor = products.atoms >= OPTION
    atoms, factor_of_use = np.unique(products.atoms[is_factor], return_inverse=True)
    term_of_use = np.nonzero(is_factor)[0]
    holds = np.zeros((len(products.weights), len(atoms)))
    holds[term_of_use, factor_of_use] = 1

    pieces = pieces_of(tape, Terms.single(np.ones(len(atoms)), atoms))
    lognormals = _every_lognormal(pieces)
    factors = padded(lognormals, law, np.arange(len(atoms)))
    rebased = factors.rebased()
    has_one_driver, drivers, slopes = rebased.one_driver()
    correlations = (holds.T @ holds > 0) * (drivers @ drivers.T)
    np.fill_diagonal(correlations, 0)
    if not has_one_driver.all() or np.abs(correlations).max() > 1e-9:
        raise Unsupported(
            "it multiplies maxima that are not independent, as a yearly guarantee of any rate but the "
            "one-year rate does, and such a product has no closed form"
        )

    multipliers = products.without_maxima()
    numeraires = law.loadings(multipliers.atoms, multipliers.powers)
    numeraires += holds @ (factors.loadings - rebased.loadings)[:, 0]
    shifts = (numeraires @ drivers.T)[term_of_use, factor_of_use]
    means, sizes = np.empty((2, len(shifts)))
    for uses in chunks(len(shifts), 8 * slopes.shape[1]):
        each = factor_of_use[uses]
        values = factors.weights[each] * np.exp(slopes[each] * (shifts[uses, None] + slopes[each] / 2))
        means[uses], sizes[uses] = _means(pieces, each, values, slopes[each])

    first_uses = term_of_use.searchsorted(np.arange(len(products.weights)))
    scale = products.weights * np.exp((numeraires**2).sum(axis=1) / 2)
    values = scale * np.multiply.reduceat(means, first_uses)
    # The relative errors of the factors add up. One that has cancelled to nothing is taken at its last digit.
    magnitudes = np.abs(means) + 1e-16 * sizes + 1e-300
    cancellation = np.add.reduceat(sizes / magnitudes, first_uses)
    return values, np.abs(scale) * np.multiply.reduceat(magnitudes, first_uses) * cancellation


def _means(pieces: Pieces, factors: Array, values: Array, slopes: Array) -> tuple[Array, Array]:
    """Return the mean of some factors and the size of what makes it up, given `_every_lognormal`'s values."""
    columns = np.arange(values.shape[1])
    plain = values * (columns < pieces.plain.counts[factors, None])
    first_options = pieces.owners.searchsorted(np.arange(pieces.plain.size + 1))
    option_counts = np.diff(first_options)[factors]
    options, _ = ranges(first_options[factors], option_counts)
    rows = np.arange(len(factors)).repeat(option_counts)
    earlier_terms = pieces.spreads.starts[options] - pieces.spreads.starts[first_options[factors[rows]]]
    first = (pieces.plain.counts[factors[rows]] + earlier_terms)[:, None]
    in_spread = (first <= columns) & (columns < first + pieces.spreads.counts[options, None])
    paid = option_value(values[rows] * in_spread, slopes[rows])
    means = plain.sum(axis=1) + np.bincount(rows, pieces.signs[options] * paid, len(factors))
    return means, np.abs(plain).sum(axis=1) + np.bincount(rows, paid, len(factors))
