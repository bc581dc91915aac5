"""Valuing one contract or book again and again, on the same random numbers."""

import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any, cast

import attrs
import numpy as np

from framework._analysis.differences import Line, Slope, quotient
from framework._engine.job import Job
from framework._engine.policy import Book, as_list, job_for
from framework._engine.pools.pool import places_of_whole_pools
from framework._engine.sheet import ALL, Places, Sheet, Slopes
from framework._market.market import unstressed
from framework._payoff.basis import Basis
from framework._payoff.contract import Contract
from framework._pricers.pricer import Pricer, check_pricer_type, for_books, valued
from framework._results.valuation import Valuation
from framework._risk.assets import warn_of_assets_sold_today
from framework._risk.directions import Direction
from framework._risk.formula_check import check_formulas_follow_stresses


class Revaluer:
    """The value of a contract or a book, its slopes along some directions, and its changes under stresses."""

    _by_policy = False

    def __init__(
        self, pricer: Pricer, book: Book, basis: Basis, executor: Executor | None, directions: Sequence[Direction] = ()
    ) -> None:
        check_pricer_type(pricer)
        self._pricer = pricer
        self._directions = directions
        # A contract that is priced alone may have control variates.
        self._alone = isinstance(book, Contract) and executor is None and not self._by_policy
        job, self.ids = job_for(as_list(book), basis, executor)
        self.job = attrs.evolve(job, by_policy=self._by_policy)
        self._base, self._found = self._first_pass()
        self.value = attrs.evolve(self._base.total(), parts={})
        self._pricer = pricer._pinned(self.value)
        self._check_formulas = functools.cache(lambda: check_formulas_follow_stresses(pricer, self.job, self._base))
        self._check_assets = functools.cache(lambda: warn_of_assets_sold_today(self.job, range(len(self.ids))))

    def _first_pass(self) -> tuple[Sheet, Slopes | None]:
        """Return the value of each contract, and the slopes that the pricer can find along with it."""
        if not self._alone:
            found = self._slopes_in_one_pass()
            return (found.sheet if found else self._sheet(self.job, self.ids)), found
        base, found = self._sheet(self.job, self.ids), self._slopes_in_one_pass()
        controls_help = found is not None and found.sheet.standard_errors[0] > 2 * base.standard_errors[0]
        return base, None if controls_help else found

    def _slopes_in_one_pass(self) -> Slopes | None:
        if not (self._directions and self.job.contracts):
            return None
        moves = [quotient(each.name, each.market_at, each.steps.narrow) for each in self._directions]
        found = for_books(self._pricer)._slopes(self.job, moves)
        return None if found is None or found.sheet.failures else found  # Valuing again reports the failures.

    def _sheet(self, job: Job, ids: Sequence[str | int]) -> Sheet:
        if not self._alone:
            return valued(self._pricer, job, ids)
        sheet = job.blank_sheet()
        sheet.enter(0, self._pricer.price(job.contracts[0], job.bases[0]))
        return sheet

    def slopes(self) -> Iterator[tuple[str, Valuation]]:
        """Yield the slope along each direction: what the first pass found, and differences for the rest."""
        self._check_formulas()
        self._check_assets()
        whole = self._differencer(self.job, self.ids, self._base)
        found: Sequence[Valuation | Sheet | None] = [None] * len(self._directions)
        rest = None
        if self._found is not None and any(slope is not None for slope in self._found.by_move):
            found, left = self._found.by_move, self._found.left
            if left:  # On their own these contracts may have other paths, so they need a value of their own too.
                job, ids = self.job.only(left), [self.ids[place] for place in left]
                rest = self._differencer(job, ids, self._sheet(job, ids))
        for direction, slope in zip(self._directions, found, strict=True):
            differencer = whole if slope is None else rest
            yield direction.name, self._completed(direction, slope, differencer and differencer(direction))

    def _completed(self, direction: Direction, found: Any, rest: Any) -> Valuation:
        """Return the sum of the slope from the first pass and that of the rest. Either may be None."""
        slope = rest if found is None else found if rest is None else found + rest
        return attrs.evolve(cast(Valuation, slope), method=direction.meaning, parts={})

    def _slope_from(self, slope: Slope, sheets: Mapping[float, Sheet]) -> Valuation:
        return slope.valuation

    def _differencer(self, job: Job, ids: Sequence[str | int], base: Sheet) -> Callable[[Direction], Valuation]:
        """Return what finds the slope of some of the contracts by revaluing them."""
        here = base.total()
        may_jump = functools.cache(lambda: here.standard_error is not None and self._pricer._may_jump(job))

        def slope(direction: Direction) -> Valuation:
            sheets = {0.0: base}

            def value_at(size: float) -> Valuation:
                market = direction.market_at(size)
                sheets[size] = self._sheet(job.with_bases(lambda basis: attrs.evolve(basis, market=market)), ids)
                return sheets[size].total()

            line = Line(direction.name, value_at, here)
            return self._slope_from(line.slope(direction.steps, may_jump=direction.is_rough or may_jump()), sheets)

        return slope

    def change(self, stressed: Job, *, losses_only: bool = False) -> Valuation:
        """Return what the value gains in a stressed job: that of all policies, or of those whose value rises."""
        after = self._base if stressed is self.job else self._sheet(stressed, self.ids)
        if any(unstressed(basis.market) is not basis.market for basis in stressed.bases[:1]):
            self._check_formulas()
            self._check_assets()
            unmoved = (after.values == self._base.values) & (after.values != 0)  # The likeliest of each class.
            warn_of_assets_sold_today(self.job, np.flatnonzero(unmoved).tolist())
        places: Places = self._rising_in(after) if losses_only else ALL
        method = "change in the value of the policies whose value rises" if losses_only else "change in value"
        return self._difference(after, places, method)

    def _rising_in(self, after: Sheet) -> Places:
        """Return the policies whose value rises. A pool's shares count all together, or not at all."""
        rises = after.values - self._base.values
        for shares in places_of_whole_pools(self.job.contracts):
            rises[shares] = rises[shares] @ self.job.counts[shares]
        return np.flatnonzero(rises > 0)

    def _difference(self, after: Sheet, counted: Places, method: str) -> Valuation:
        return attrs.evolve(after.total(counted) - self._base.total(counted), method=method, parts={})
