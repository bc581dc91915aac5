"""Operations entry by entry."""

import functools
from typing import Any, NoReturn

import numpy as np

from framework._algebra.maxima import greater
from framework._algebra.products import bundled
from framework._algebra.symbolic.array import Symbolic, aligned, follows
from framework._algebra.symbolic.rearranging import copy
from framework._algebra.tape import Tape
from framework._algebra.terms import Terms, scatter
from framework._core.errors import Unsupported
from framework._core.leaving import chance_within

_UNTIDY_ATOMS = 4  # A term may list this many atoms before it pays to merge them.


@follows(np.add)
def add(first: Any, second: Any) -> Symbolic:
    """Return the sum."""
    left, right = aligned(first, second)
    return left.like(left.tape.simplified(left.terms.plus(right.terms)))


@follows(np.negative)
def negative(value: Any) -> Any:
    """Return minus a symbolic or a plain value."""
    return value.like(value.terms.negated()) if isinstance(value, Symbolic) else -np.asarray(value, float)


@follows(np.subtract)
def _subtract(left: Any, right: Any) -> Symbolic:
    return add(left, negative(right))


@follows(np.multiply)
def multiply(first: Any, second: Any) -> Symbolic:
    """Return the product."""
    left, right = aligned(first, second)
    if right.terms.are_numbers():
        return left.like(left.terms.scaled(right.terms.weights))
    if left.terms.are_numbers():
        return right.like(right.terms.scaled(left.terms.weights))
    return left.like(_product(left.tape, left.terms, right.terms))


def _product(tape: Tape, left: Terms, right: Terms) -> Terms:
    if left.hold_maxima() and right.hold_maxima():
        left, right = bundled(tape, left), bundled(tape, right)
    count = int(left.counts @ right.counts)
    tape.require_within_budget(count)
    product = left.times(right)
    if count > max(len(left.weights), len(right.weights)):
        return tape.simplified(product)
    return product.tidied() if product.width > _UNTIDY_ATOMS else product


def _lone_lognormals(array: Symbolic, operation: str) -> Terms:
    """Return the terms of an array whose every entry is one lognormal."""
    terms = array.terms if (array.terms.counts == 1).all() else array.tape.simplified(array.terms)
    if (terms.counts != 1).any() or (terms.atoms < 0).any() or terms.hold_maxima():
        raise Unsupported(f"it {operation} a sum, a rate or a maximum")
    return terms


@follows(np.power)
def _power(base: Any, exponent: Any) -> Symbolic:
    if isinstance(exponent, Symbolic):
        return _exp(multiply(np.log(base), exponent))
    if np.ndim(exponent) == 0 and exponent in (1, 2, 3):
        return functools.reduce(multiply, [base] * (int(exponent) - 1), copy(base))
    bases, exponents = aligned(base, exponent)
    terms = _lone_lognormals(bases, "divides by, or takes a power of,")
    by = exponents.terms.weights
    return bases.like(terms._replace(weights=terms.weights**by, powers=terms.powers * by[:, None]))


@follows(np.divide)
def _divide(top: Any, bottom: Any) -> Symbolic:
    reciprocal = _power(bottom, -1) if isinstance(bottom, Symbolic) else 1 / np.asarray(bottom, float)
    return multiply(top, reciprocal)


@follows(np.log)
def _log(array: Symbolic) -> Symbolic:
    """Turn each term into a sum: the log of its weight, and each of its normals times its power."""
    terms = _lone_lognormals(array, "takes the logarithm of")
    weights = np.column_stack([np.log(terms.weights), terms.powers])
    atoms = np.column_stack([np.zeros(terms.size, dtype=np.int64), -terms.atoms])
    starts = np.arange(terms.size + 1) * atoms.shape[1]
    return array.like(Terms.single(weights, atoms).grouped(starts))


@follows(np.exp)
def _exp(array: Symbolic) -> Symbolic:
    """Turn each sum of a number and multiples of normals into one term."""
    terms = array.tape.simplified(array.terms)
    atoms, powers, owners = terms.atoms.sum(axis=1), terms.powers.sum(axis=1), terms.owners
    is_normal = atoms < 0
    if (terms.atoms > 0).any() or terms.width > 1 or (powers != is_normal).any():
        raise Unsupported("it takes the exponential of something other than a sum of rates or logarithms")
    numbers = np.bincount(owners[~is_normal], terms.weights[~is_normal], terms.size)
    new_atoms, new_powers = scatter(owners[is_normal], terms.size, -atoms[is_normal], terms.weights[is_normal])
    return array.like(Terms(np.arange(terms.size + 1), np.exp(numbers), new_atoms, new_powers))


@follows(np.maximum)
def maximum(first: Any, second: Any) -> Symbolic:
    """Return the greater."""
    left, right = aligned(first, second)
    return left.like(greater(left.tape, left.terms, right.terms))


@follows(np.minimum)
def minimum(left: Any, right: Any) -> Any:
    """Return the lesser."""
    return negative(maximum(negative(left), negative(right)))


@follows(np.clip)
def _clip(array: Symbolic, low: Any = None, high: Any = None) -> Any:
    if low is None or high is None:
        return np.minimum(array, high) if low is None else np.maximum(array, low)
    if isinstance(low, Symbolic) or isinstance(high, Symbolic) or np.any(np.greater(low, high)):
        raise Unsupported("it clips between limits that may cross")
    return maximum(array, low) - maximum(array - high, 0)


@follows(chance_within)
def _chance_within(rate: Any, years: Any) -> NoReturn:
    raise Unsupported("its rate of leaving is random")


follows(np.absolute)(lambda array: maximum(array, negative(array)))
follows(np.reciprocal)(lambda array: _power(array, -1))
follows(np.sqrt)(lambda array: _power(array, 0.5))
follows(np.square)(lambda array: _power(array, 2))
follows(np.expm1)(lambda array: add(_exp(array), -1))
follows(np.log1p)(lambda array: _log(add(array, 1)))
