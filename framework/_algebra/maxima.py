"""The greater of two sums, written as a floor plus the positive part of a spread: max(a, b) = b + max(a - b, 0).

A spread must be a plain sum of lognormals. Where a - b holds a maximum itself, with a positive multiplier, it is the
greater of two plain sums u and v, and what is wanted is max(u, v, 0). That is still one option if the sign of u or v is
certain:

    u <= 0:  max(u, v, 0) = max(v, 0)
    u >= 0:  max(u, v, 0) = max(u, v) = a - b

The first is the rule for an account that is floored at 0: for g > 0 and w >= 0,
max(g max(x, 0) - w, 0) = max(g x - w, 0). With a negative multiplier, a and b change places.
"""

import numpy as np

from framework._algebra.pieces import pieces_of
from framework._algebra.tape import Tape
from framework._algebra.terms import BUNDLE, OPTION, Terms
from framework._core.arrays import Array
from framework._core.errors import Unsupported

_REMOTE = 1e3  # A floor this many times the size of the other side would cost three digits.
_NESTED = (
    "it takes a maximum or minimum of a value that already holds one, as a ratchet does, and not only to keep an "
    "account above a floor"
)


def greater(tape: Tape, left: Terms, right: Terms) -> Terms:
    """Return the greater of each pair of sums."""
    if _hold_rates(left) or _hold_rates(right):
        raise Unsupported("it takes a maximum or minimum of a rate or a logarithm, not of a price")
    if left.hold_maxima() or right.hold_maxima():
        return _greater_of_maxima(tape, left, right)
    left_is_floor = _better_floor(left, right)
    floors, others = left.where(left_is_floor, right), right.where(left_is_floor, left)
    return _new_maxima(tape, floors, _difference(tape, others, floors))


def _hold_rates(sums: Terms) -> bool:
    return bool(sums.atoms.min(initial=0) < 0 and sums.simplified().atoms.min(initial=0) < 0)


def _difference(tape: Tape, left: Terms, right: Terms) -> Terms:
    return tape.simplified(left.plus(right.negated()))


def _better_floor(left: Terms, right: Terms) -> Array:
    """Say where the left sum makes the better floor: where it is shorter, unless one lies far below the other.

    A cap of 1e20, taken as the floor, would give its value as 1e20 less a put that is worth nearly as much.
    """
    return np.asarray((_far_below(right, left) | (left.counts < right.counts)) & ~_far_below(left, right))


def _far_below(sums: Terms, others: Terms) -> Array:
    losses = sums.totals(np.maximum(-sums.weights, 0))
    gains = sums.totals(np.maximum(sums.weights, 0))
    return np.asarray(losses > _REMOTE * (gains + others.totals(np.abs(others.weights))))


def _new_maxima(tape: Tape, floors: Terms, spreads: Terms) -> Terms:
    """Return atoms for the maxima, or the floor itself where the spread has an infinite strike."""
    never_pays = spreads.totals(np.minimum(spreads.weights, 0)) == -np.inf
    return floors.where(never_pays, tape.new_maxima(floors, spreads))


def _greater_of_maxima(tape: Tape, left: Terms, right: Terms) -> Terms:
    if not tape.budget.nested_maxima:
        raise Unsupported(_NESTED)
    gaps = _difference(tape, left, right)
    holds_maximum = gaps.maxima_per_term()
    maxima = gaps.totals(holds_maximum)
    if (maxima > 1).any() or (gaps.powers[gaps.atoms >= OPTION] != 1).any() or (gaps.atoms >= BUNDLE).any():
        raise Unsupported(_NESTED)

    # Turn each gap so that its maximum has a positive multiplier. It is then a - b.
    left_is_a = gaps.totals(np.where(holds_maximum, gaps.weights, 0)) >= 0
    a, b = left.where(left_is_a, right), right.where(left_is_a, left)
    u, v = _alternatives(tape, gaps.scaled(np.where(left_is_a, 1.0, -1.0)))

    a_is_greater = _never_negative(u) | _never_negative(v)
    u_drops_out, v_drops_out = _never_negative(u.negated()), _never_negative(v.negated())
    if not (a_is_greater | u_drops_out | v_drops_out | (maxima == 0)).all():
        raise Unsupported(_NESTED)
    options = _new_maxima(tape, Terms.zeros(gaps.size), v.where(u_drops_out, u))
    return a.where(a_is_greater, b.plus(options))


def _alternatives(tape: Tape, sums: Terms) -> tuple[Terms, Terms]:
    """Return sums that hold at most one maximum, with each of its two sides in its place."""
    pieces = pieces_of(tape, sums)
    above_floor = pieces.plain.plus(pieces.spreads_by_sum())
    return tape.simplified(pieces.plain), tape.simplified(above_floor)


def _never_negative(sums: Terms) -> Array:
    """Say which plain sums have no term but gains. Lognormals are positive."""
    return np.asarray(sums.totals(~(sums.weights >= 0)) == 0)
