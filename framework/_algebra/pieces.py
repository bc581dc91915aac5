"""Sums whose terms hold at most one maximum, taken apart into plain lognormals and options."""

import attrs
import numpy as np

from framework._algebra.tape import Tape
from framework._algebra.terms import BUNDLE, OPTION, Terms
from framework._core.arrays import Array


@attrs.frozen(kw_only=True, eq=False)
class Pieces:
    """Sums, each as a plain part and options. An option pays sign * multiplier * max(spread, 0).

    Attributes:
        plain: Lognormals, for each sum.
        owners: The sum that each option belongs to, in order.
        signs: For each option, 1 if it is held and -1 if it is written.
        multipliers: One positive lognormal for each option.
        spreads: Lognormals, for each option.
    """

    plain: Terms
    owners: Array
    signs: Array
    multipliers: Terms
    spreads: Terms

    def scaled_spreads(self) -> Terms:
        """Return each spread times its multiplier."""
        return self.spreads.times(self.multipliers)

    def spreads_by_sum(self) -> Terms:
        """Return the total of the scaled spreads of each sum's options, whatever their signs."""
        return self.scaled_spreads().grouped(self.owners.searchsorted(np.arange(self.plain.size + 1)))


def pieces_of(tape: Tape, sums: Terms) -> Pieces:
    """Take sums apart. No term may hold more than one maximum or bundle."""
    sums = _unbundled(tape, sums)
    holds_maximum = sums.maxima_per_term() > 0
    options = sums.only(holds_maximum)
    multipliers = sums.apart(holds_maximum).without_maxima()
    floors, spreads = tape.maxima(sums.atoms[sums.atoms >= OPTION])
    signs = np.sign(multipliers.weights)
    return Pieces(
        plain=sums.only(~holds_maximum).plus(floors.times(multipliers).grouped(options.starts)),
        owners=options.owners,
        signs=signs,
        multipliers=multipliers.scaled(signs),
        spreads=spreads,
    )


def _unbundled(tape: Tape, sums: Terms) -> Terms:
    is_bundle = sums.atoms >= BUNDLE
    if not is_bundle.any():
        return sums
    holds_bundle = np.asarray(is_bundle.any(axis=1))
    opened = tape.bundles(sums.atoms[is_bundle]).times(sums.apart(holds_bundle).without_maxima())
    return sums.only(~holds_bundle).plus(opened.grouped(sums.only(holds_bundle).starts))
