"""The geometric bounds on many options on one savings plan, all at once.

On each date k the plan holds a sum over i of w_i S_k / S_i, against a strike. In units of S_k every option is on the
same lognormals 1 / S_i, so one matrix of covariances serves them all.

The variance in their upper bound is found by interpolating in the terms' slopes on the geometric average, at up to 32
Chebyshev nodes. The remainder of the interpolation is proven to be under e = 1e-11, from bounds on the derivatives. Let
M be the square of the sum of the terms' root mean squares. The mean square of the sum is then missed by under 4.3 e M,
since Lebesgue's constant is under 3.3, and that of its conditional mean by under 2.1 e M. So 10 e M is added to the
variance. Where 32 nodes are too few, or the addition would show, every pair of terms is used. The lower bound uses no
interpolation.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from framework._algebra.conditioning import sure_level
from framework._algebra.geometric import published_bounds
from framework._algebra.law import Law, chunks
from framework._algebra.sharing import shared
from framework._algebra.terms import Terms
from framework._core.arrays import Array

_FEWEST_TERMS = 1000  # In all. Below this, little is saved.
_MOST_NODES = 32
_MISS = 1e-11  # Of an interpolation, as a share of what it is applied to.
_MISSES = 10  # In a variance: under 4.3 in the mean square, and 2.1 in that given z.
_LEAST_VARIANCE = 1e-7  # As a share of the mean square. Below it, the allowance for the miss would show.
_NONE = np.zeros(0, dtype=np.intp), np.zeros((3, 0))


class _Ladder(NamedTuple):
    """Options on the same lognormals.

    Attributes:
        places: Which options of the contract these are.
        weights: The value today of each lognormal in each, as (options, lognormals).
        strikes: For each option, the lognormal that stands against all the others.
        covariance: That of the lognormals' logs.
    """

    places: Array
    weights: Array
    strikes: Array
    covariance: Array


def ladder_bounds(spreads: Terms, law: Law) -> tuple[Array, Array]:
    """Return the places of the options that it can bound, and their rows as `geometric_bounds` gives them."""
    ladder = _as_ladder(spreads, law) if len(spreads.weights) >= _FEWEST_TERMS and spreads.width == 2 else None
    if ladder is None:
        return _NONE
    weights, covariance, strikes = ladder.weights, ladder.covariance, ladder.strikes
    each, held = np.arange(len(weights)), weights != 0
    variances, exponents, deviation, slopes, rebasing = _conditioned(held, strikes, covariance)
    sure = sure_level(np.abs(weights / weights[each, strikes, None]), exponents, variances, deviation)

    # The mean product of two terms is that of the two lognormals, times a factor for each that rebases it.
    variance = _variance(weights, weights * rebasing, np.exp(covariance), slopes, sure)
    mean_square = (np.abs(weights) * np.exp(variances / 2)).sum(axis=1) ** 2  # At most, by Minkowski's inequality.
    is_clear = variance > _LEAST_VARIANCE * mean_square
    is_exact = held.sum(axis=1) == 2
    variance = np.where(is_exact, 0, variance + _MISSES * _MISS * mean_square)
    done = (is_clear | is_exact) & (deviation**2 > 2 * _LEAST_VARIANCE)
    if not (done & ~is_exact).any():
        return _NONE
    return ladder.places[done], published_bounds(weights[done], slopes[done], sure[done], variance[done])


@shared
def _conditioned(held: Array, strikes: Array, covariance: Array) -> tuple[Array, Array, Array, Array, Array]:
    """Take each strike as numeraire, and condition on the mean of the other terms' logs.

    Return the variances of the logs, their shares in the mean, its deviation, their slopes on it, and the factors that
    rebase the terms.
    """
    each = np.arange(len(held))
    with_strike, strike_variance = covariance[strikes], covariance.diagonal()[strikes, None]
    variances = (covariance.diagonal() - 2 * with_strike + strike_variance) * held
    exponents = held / np.maximum(held.sum(axis=1, keepdims=True) - 1, 1)
    exponents[each, strikes] = 0
    with_mean = exponents @ covariance - with_strike
    with_mean -= with_mean[each, strikes, None]
    deviation = np.sqrt(np.maximum((exponents * with_mean).sum(axis=1), _LEAST_VARIANCE))
    slopes = with_mean * held / deviation[:, None]
    return variances, exponents, deviation, slopes, np.exp(strike_variance / 2 - with_strike)


def _as_ladder(spreads: Terms, law: Law) -> _Ladder | None:
    """Gather the options whose terms are one fixed strike and others, of the other sign, like S_k / S_i or S_k."""
    owners, (first, second), (first_power, second_power) = spreads.owners, spreads.atoms.T, spreads.powers.T
    tops = first * (first_power == 1) + second * (second_power == 1)
    bottoms = first * (first_power == -1) + second * (second_power == -1)
    is_strike = (first_power == 0) & (second_power == 0) & (spreads.weights != 0)
    lesser_power = np.minimum(first_power, second_power)
    is_growth = (np.maximum(first_power, second_power) == 1) & ((lesser_power == 0) | (lesser_power == -1))
    units = np.zeros(spreads.size, dtype=np.int64)
    np.maximum.at(units, owners, tops)
    strike_signs = np.sign(spreads.totals(spreads.weights * is_strike))
    fits = is_strike | (is_growth & (tops == units[owners]) & (spreads.weights * strike_signs[owners] < 0))
    chosen = (spreads.totals(fits) == spreads.counts) & (spreads.totals(is_strike) == 1) & (spreads.counts > 1)

    rows = chosen[owners]
    lognormals = np.where(is_strike, units[owners], bottoms)[rows]
    is_used = np.bincount(lognormals, minlength=1) > 0
    atoms, columns = np.flatnonzero(is_used), is_used.cumsum()[lognormals] - 1
    if rows.sum() < max(_FEWEST_TERMS, len(atoms) * chosen.sum() / 8):
        return None
    weights = np.zeros((chosen.sum(), len(atoms)))
    weights[chosen.cumsum()[owners[rows]] - 1, columns] = spreads.weights[rows]
    covariance = law.covariances[np.ix_(atoms, atoms)]
    if covariance.max() > 50:
        return None
    return _Ladder(np.flatnonzero(chosen), weights, columns[is_strike[rows]], covariance)


def _variance(weights: Array, rebased: Array, mean_products: Array, slopes: Array, sure: Array) -> Array:
    """Return the mean of Var[sum | z] over z < sure, or 0 where the slopes are too far apart to interpolate.

    It is the mean of the sum's square, less that of its square given z. Each pair of terms, of slopes m and n, enters
    both with the chance N(sure - m - n). Interpolating in m and n leaves that to be found for a few nodes only.
    """
    variance = np.zeros(len(weights))
    for some in chunks(len(weights), 4 * _MOST_NODES * weights.shape[1]):
        used = slice(np.flatnonzero(weights[some].any(axis=0))[-1] + 1)
        if not (interpolation := _interpolation(slopes[some, used])):
            continue
        nodes, shares = interpolation  # The shares are laid out as (options, nodes, terms).
        given_z = shares @ weights[some, used, None]
        shares = shares * rebased[some, None, used]
        squares = (shares.reshape(-1, used.stop) @ mean_products[used, used]).reshape(shares.shape)
        squares = squares @ shares.swapaxes(1, 2)
        squares -= given_z * given_z.swapaxes(1, 2) * np.exp(np.outer(nodes, nodes))
        variance[some] = np.einsum("pab,pab->p", squares, ndtr(sure[some, None, None] - nodes[:, None] - nodes))
    return variance


@shared
def _interpolation(slopes: Array) -> tuple[Array, Array] | None:
    """Return Chebyshev's nodes, and Lagrange's polynomials at the slopes, or None if the miss would be too large.

    On k nodes within h of a centre, a function is missed by at most 2 (h / 2)^k / k! times its k-th derivative. For
    |m| <= r, that of exp(m z - m^2 / 2) has a root mean square of at most sqrt(k!) exp(r^2 / 2 + r sqrt(k)), and
    that of N is less, by Cramér's inequality.
    """
    centre, h = (slopes.max() + slopes.min()) / 2, (slopes.max() - slopes.min()) / 2 + 1e-9
    r = abs(centre) + h
    for k in range(4, _MOST_NODES + 1):
        if 2 * (h / 2) ** k / math.sqrt(math.factorial(k)) * math.exp(min(r * r / 2 + r * k**0.5, 500)) < _MISS:
            angles = np.pi * (np.arange(k) + 0.5) / k
            nodes = centre + h * np.cos(angles)
            shares = ((-1) ** np.arange(k) * np.sin(angles))[:, None] / (slopes[:, None] - nodes[:, None] + 1e-100)
            shares /= shares.sum(axis=1, keepdims=True)  # The barycentric formula.
            return nodes, shares
    return None
