"""The value of a traced contract: exact where it can be, and bounded elsewhere."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import attrs
import numpy as np

from framework._algebra.kernel import exercise_region, shares
from framework._algebra.law import Law
from framework._algebra.netting import netting_of
from framework._algebra.options import Options, batches
from framework._algebra.products import product_values
from framework._algebra.terms import Terms
from framework._algebra.trace import Trace
from framework._core.arrays import Array
from framework._machine.memory import unsupported_without_memory
from framework._machine.process import one_blas_thread
from framework._machine.progress import Progress
from framework._machine.tasks import run_all
from framework._results.valuation import Valuation


class Method(NamedTuple):
    """A way to bound the options that have no closed form.

    Attributes:
        words: Its description.
        enclose: Takes options and their shares of the contract's; gives rows of lower bounds, estimates and upper
            bounds.
        shortcut: Takes all the spreads and their law; gives the places and rows of those that it can do sooner.
        threads: Whether it spends its time in NumPy.
    """

    words: str
    enclose: Callable[[Options, Array], Array]
    shortcut: Callable[[Terms, Law], tuple[Array, Array]] | None = None
    threads: bool = False


EXACT = "closed form, derived from the payoff"

_ROUNDING = 1e-14  # Of a closed form, as a share of the amounts that go into it.
_ROUNDING_OF_BOUNDS = 1e-12
_REMOTE = 1e3  # A strike this many times the value of the gains is all but out of reach.
_UNPRINTED = 1e-8  # A value is printed to seven digits. One below 1 is trusted to as many decimals.


@unsupported_without_memory
@one_blas_thread
def value_of(trace: Trace, method: Method) -> Valuation:
    """Value a trace."""
    law, pieces = trace.tape.law(), trace.pieces
    plain = law.valued(pieces.plain).weights
    by_payment = pieces.plain.totals(plain) + 0.0
    gross = np.abs(plain).sum() + trace.tape.cancelled
    if len(trace.products.weights):
        products, sizes = product_values(trace.products, trace.tape, law)
        by_payment += trace.products.totals(products)
        gross += sizes.sum()

    spreads = pieces.spreads._replace(weights=law.valued(pieces.scaled_spreads()).weights)
    netting = netting_of(spreads)
    holdings = pieces.signs * netting.multiples
    positions = np.bincount(netting.kinds, holdings, len(netting.distinct))
    options = _OptionValues(spreads.take(netting.distinct), positions, method)
    options.find(law)
    by_payment += np.bincount(pieces.owners, holdings * options.estimates[netting.kinds], len(by_payment))
    gross += netting.multiples @ options.gross[netting.kinds]

    value = by_payment.sum()
    parts = np.bincount(trace.label_of_payment, by_payment).tolist()
    misses = np.sort(positions * (np.stack([options.lower, options.upper]) - options.estimates), axis=0).sum(axis=1)
    mismatch = netting.mismatches.sum()
    if not options.any_bounded:  # It is nearly always rounding, which a closed form need not show.
        gross, mismatch = gross + mismatch / _ROUNDING, 0.0
    found = Valuation(
        value=value,
        lower=value + misses[0] - mismatch,
        upper=value + misses[1] + mismatch,
        method=method.words if options.any_bounded else EXACT,
        parts=dict(zip(trace.labels, parts, strict=True)),
    )
    return allowing_for_rounding(found, float(gross))


def allowing_for_rounding(found: Valuation, gross: float) -> Valuation:
    """Widen the bounds if amounts of the size `gross` have cancelled so far that rounding could be printed."""
    error = _ROUNDING * gross
    if found.lower is None or found.upper is None or error <= _UNPRINTED * max(abs(found.value), 1):
        return found
    method = f"{found.method}, widened for rounding because amounts of {gross:.0e} cancel"
    return attrs.evolve(found, lower=found.lower - error, upper=found.upper + error, method=method)


class _OptionValues:
    """The values of options, given their spreads with each term's value today as its weight.

    Attributes:
        gross: For each value, the size of the amounts that went into it.
    """

    def __init__(self, spreads: Terms, positions: Array, method: Method) -> None:
        self._spreads = spreads
        self._method = method
        gains, losses = (spreads.totals(np.maximum(sign * spreads.weights, 0)) for sign in (1, -1))
        self._sizes = gains + losses
        at_stake = np.abs(positions) * self._sizes * (losses <= _REMOTE * gains)
        self._importance = at_stake / (at_stake.sum() + 1e-300)
        self.lower, self.estimates, self.upper, self.gross = np.zeros((4, spreads.size))
        self.any_bounded = False

    def find(self, law: Law) -> None:
        """Value every option."""
        waiting = np.ones(self._spreads.size, dtype=bool)
        if self._method.shortcut:
            places, rows = self._method.shortcut(self._spreads, law)
            self._enter_bounds(places, rows)
            waiting[places] = False
        tasks = (functools.partial(self._settle, each) for each in batches(self._spreads, law, np.flatnonzero(waiting)))
        with Progress(self._spreads.counts[waiting].sum(), "bounding") as advance:
            for terms in run_all(tasks, None, threads=self._method.threads):
                advance(terms)

    def _settle(self, options: Options) -> int:
        """Value a batch, and return how many terms it had."""
        has_one_driver, _, slopes = options.one_driver()
        has_both_signs = (options.weights > 0).any(axis=1) & (options.weights < 0).any(axis=1)
        exact = has_one_driver | ~has_both_signs
        if exact.any():
            self._settle_exactly(options[exact], slopes[exact])
        if not exact.all():
            self._settle_within_bounds(options[~exact])
        return int(np.count_nonzero(options.weights))

    def _settle_exactly(self, options: Options, slopes: Array) -> None:
        paid = options.weights * shares(exercise_region(options.weights, slopes), slopes)
        places = options.places
        self.lower[places] = self.estimates[places] = self.upper[places] = np.maximum(paid.sum(axis=1), 0)
        self.gross[places] = np.abs(paid).sum(axis=1)

    def _settle_within_bounds(self, options: Options) -> None:
        rows = self._method.enclose(options, self._importance[options.places])
        self._enter_bounds(options.places, rows, _most_beyond_remote_strike(options))

    def _enter_bounds(self, places: Array, rows: Array, at_most: Array | float = np.inf) -> None:
        lower, estimates, upper = rows
        margin = _ROUNDING_OF_BOUNDS * self._sizes[places]
        self.lower[places] = np.maximum(lower - margin, 0)
        self.upper[places] = np.minimum(upper + margin, at_most)
        self.estimates[places] = np.clip(estimates, self.lower[places], self.upper[places])
        self.gross[places] = self.upper[places]
        if len(places):
            self.any_bounded = True


def _most_beyond_remote_strike(options: Options) -> Array:
    """Return a bound whose rounding does not grow with the strike K, or infinity if K is not far above the gains G.

    With K as numeraire, max(G - K, 0) <= G^2 / 4K, and G's root mean square is at most the sum of its terms'.
    """
    bounds = np.full(len(options.places), np.inf)
    strikes = -options.weights.min(axis=1)
    for each in np.flatnonzero(strikes > _REMOTE * np.maximum(options.weights, 0).sum(axis=1)):
        weights, loadings = options.weights[each], options.loadings[each]
        variances = ((loadings - loadings[weights.argmin()]) ** 2).sum(axis=1)
        if variances.max() < 500:
            bounds[each] = (np.maximum(weights, 0) @ np.exp(variances / 2)) ** 2 / (4 * strikes[each])
    return bounds
