"""Refusing a payoff that would give a wrong number in silence.

What a path is paid may depend only on that path, and only on what is known by the date of payment. Runs on made-up
paths test both. They use plain arrays, so they serve any payoff and every pricer.
"""

import contextlib
import warnings
from collections.abc import Hashable
from typing import Any

import attrs
import numpy as np

from framework._checks.code import Code
from framework._checks.rehearsal import PATHS, Rehearsal
from framework._checks.runs import Due, Paid, paid_on
from framework._checks.watching import WATCHED_NUMPY, Watcher
from framework._core.arrays import SAME_DATE, distinct_dates
from framework._market.certain import certain_prices
from framework._payoff.basis import Basis, every_life
from framework._payoff.contract import PATHS_LAST, Contract
from framework._payoff.dry_run import DryRun

_MOST_CELLS = 2**21
_MOST_TWINS = 720
_RUNS_FOR_A_DRAW = 60  # One draw a run, of an event with a chance of 10%, shows in that many 998 times in 1,000.
_FEWEST_ALONE = 2  # Paths that are run alone, where a test on all paths is named but none was seen.
_NO_DRAWS = (
    "A payoff may not draw random numbers of its own: multiply each amount by its chance instead, as with survival"
)
_FORESEES = "at year {:g} depends on a price from after that date"
_GIVE_OTYPES = f"Give np.vectorize otypes=[float], or it takes the type of the first path. {PATHS_LAST}"


class PayoffCheck:
    """The check of one payoff. Making it runs the payoff once, and `run` does the rest.

    Attributes:
        dry_run: What the payoff asks of a scenario.
        circumstances: All that the outcome takes from the basis, unless `run` says otherwise.
    """

    def __init__(self, contract: Contract, basis: Basis) -> None:
        self._contract = contract
        self._basis = basis
        self.dry_run = dry_run = DryRun()
        self._alone = paid_on(contract, basis, dry_run, 1)
        self._random_mortality = any(model._drivers for model in every_life(basis))
        dates = dry_run.dates.tobytes(), self._alone.times.tobytes(), tuple(dry_run.last_read.items())
        self.circumstances: Hashable = (*dates, self._random_mortality)
        self._code = Code()

    def run(self) -> bool:
        """Raise `ValueError` for a mistake. Otherwise say whether the payoff would pass in any market."""
        if not self._alone.dues:
            return False
        self._make_up_paths()
        paid, pooled = self._treats_columns_rightly()
        self._keeps_paths_apart(paid, pooled=pooled)
        if self._random_mortality and self._twins:
            self._foresees_no_mortality(paid)
        passes_in_any_market = self._reads_no_later_price(paid)
        if "deflator" in self._code.names:
            self._warn_if_deflated_twice(paid)
        return passes_in_any_market

    def _make_up_paths(self) -> None:
        """The first paths are all different, and each of the rest is a twin of one of them."""
        dry_run, alone = self.dry_run, self._alone
        room = _MOST_CELLS // max(dry_run.widest, len(dry_run.dates), len(alone.dues))
        self._distinct = min(max(room // 2, 5), PATHS)

        # A twin turns aside just after a date of payment, and so must be paid the same up to that date.
        last_read = max(dry_run.dates[-1], dry_run.lives_until * self._random_mortality)
        dates = distinct_dates(alone.times)[int(alone.times.min() > SAME_DATE) :]
        dates = dates[dates < last_read - SAME_DATE]
        wanted = max(len(dates), PATHS * min(len(dates), 3))  # Each path for each of a few dates.
        self._twins = min(wanted, _MOST_TWINS, max(room - self._distinct, 6))
        turns = dates[np.arange(self._twins) * len(dates) // max(self._twins, 1)]
        turns = np.append(np.full(self._distinct, np.inf), turns)
        self._paths = Rehearsal(np.arange(len(turns)) % self._distinct, turns)
        self._turns = turns

    def _paid(self, paths: Rehearsal | None = None, **changes: Any) -> Paid:
        paths = attrs.evolve(self._paths, **changes) if paths is None else paths
        return paid_on(self._contract, self._basis, paths, len(paths.numbers))

    def _treats_columns_rightly(self) -> tuple[Paid, bool]:
        """Return the payments on all the paths, and whether the payoff was seen to pool them."""
        watcher, watched = Watcher(self._paths), None
        # If a fault is the payoff's own, it shows on arrays that are not watched too.
        with contextlib.suppress(Exception), self._code.watching(WATCHED_NUMPY, watcher):
            watched = paid_on(self._contract, self._basis, watcher, watcher.width)
        if watcher.slip:
            raise ValueError(f"{type(self._contract).__name__} {watcher.slip}")
        if watched is None:
            return self._paid(), True
        if not watcher.misuse:  # A watched array is not of NumPy's own class, which a payoff can tell by asking.
            return self._paid() if self._code.asks_what_a_value_is else watched, watcher.pooled
        paid = self._paid()
        self._require_same_again(paid, self._paths, runs=1)
        self._require_same(paid, watched, watcher.misuse)
        return paid, watcher.pooled

    def _keeps_paths_apart(self, paid: Paid, *, pooled: bool) -> None:
        may_draw, vectorizes = self._code.may_draw, self._code.vectorizes
        mend = _NO_DRAWS if may_draw else _GIVE_OTYPES if vectorizes else PATHS_LAST
        mixed = f"on one path depends on the other paths. {mend}"
        shuffled = (np.arange(self._distinct - 2) * 3 + 1) % self._distinct
        is_out_of_sight = self._code.calls_a_library and self._code.may_test_all_paths
        # A column and a flat vector may make a square on one path alone, which then has more payments.
        alone = self._distinct if pooled or is_out_of_sight or vectorizes else int(self._alone.dues != paid.dues)
        alone = max(alone, _FEWEST_ALONE * self._code.may_test_all_paths)
        for numbers in [shuffled, *np.arange(alone)[:, None]]:
            fewer = Rehearsal(numbers)
            other = self._paid(fewer)
            differences = paid.on(numbers).differences(other)
            if differences or (may_draw and numbers is shuffled):
                self._require_same_again(other, fewer, runs=_RUNS_FOR_A_DRAW if may_draw else 3)
            for due in differences:
                raise self._error(due.label, mixed)

    def _require_same_again(self, paid: Paid, paths: Rehearsal, *, runs: int) -> None:
        for _ in range(runs):
            self._require_same(paid, self._paid(paths), f"changes from run to run. {_NO_DRAWS}")

    def _reads_no_later_price(self, paid: Paid) -> bool:
        """Raise if it does. Return False if it passes only because some prices are certain in this market."""
        foreseen = self._foreseen(paid, paid.on(self._paths.numbers))
        if not foreseen or self._pays_present_values(paid, foreseen):
            return True
        if certain := certain_prices(self._basis.market, self.dry_run.dates, self.dry_run.last_read):
            foreseen = self._foreseen(self._paid(unmoved=certain), paid.on(self._paths.numbers))
        if "deflator" in certain:  # An amount that is rightly discounted is then worth the same whenever it is paid.
            by_hand = set(foreseen).intersection(self._paid(every_bond=0.5).differences(paid.times_a(0.5)))
            for due in sorted(by_hand)[:1]:
                warnings.warn(
                    f"{self._error(due.label, _FORESEES.format(due.time))}. It is valued, since rates are certain "
                    "here, but is right only if it has been discounted from the date on which it is really paid",
                    stacklevel=2,
                )
            return False
        for due in foreseen:
            raise self._error(
                due.label,
                f"{_FORESEES.format(due.time)}. Pay it when it is known, or use what is known by then, such as "
                "bond(t, maturity) for the worth of a later payment",
            )
        return False

    def _pays_present_values(self, paid: Paid, foreseen: list[Due]) -> bool:
        """Say whether all that some payments foresee is multiplied by `deflator(later) / deflator(t)`.

        That is worth just what it would be if it were paid on the later date.
        """
        undiscounted = self._paid(later_deflator=1e-30)
        if self._foreseen(undiscounted, self._paid(later_deflator=1e-30, unmoved=None)):
            return False
        if self._foreseen(self._paid(later_deflator=0.5), paid.half_way_to(undiscounted)):
            return False
        follow_the_level = paid.differences(self._paid(every_deflator=0.5))
        return {due for due in foreseen if due.time > SAME_DATE}.isdisjoint(follow_the_level)

    def _warn_if_deflated_twice(self, paid: Paid) -> None:
        halved = self._paid(every_deflator=0.5)
        in_proportion = set(paid.differences(halved)) - set(paid.times_a(0.5).differences(halved))
        for due in sorted(each for each in in_proportion if each.time > SAME_DATE)[:1]:
            fault = f"at year {due.time:g} is multiplied by a deflator, and the pricer will apply one too"
            warnings.warn(f"{self._error(due.label, fault)}. Yield amounts undiscounted", stacklevel=2)

    def _foresees_no_mortality(self, paid: Paid) -> None:
        """A payment in proportion to later survival is worth what it would be at its expectation. No other is."""
        low, middle = (self._paid(unmoved=None, later_survival=share) for share in (0.2, 0.6))
        for due in self._foreseen(middle, low.half_way_to(paid.on(self._paths.numbers))):
            raise self._error(
                due.label,
                f"at year {due.time:g} turns on random mortality from after that date. Use survival as it is "
                "expected then: scenario.survival(age, later, alive_at=t), or scenario.annuity(age, t)",
            )

    def _foreseen(self, paid: Paid, expected: Paid) -> list[Due]:
        """Return the payments that are not as expected on a path which has yet to turn aside."""
        return paid.differences(expected, until=self._turns)

    def _require_same(self, paid: Paid, other: Paid, fault: str) -> None:
        for due in paid.differences(other):
            raise self._error(due.label, fault)

    def _error(self, label: str, fault: str) -> ValueError:
        return ValueError(f"{type(self._contract).__name__}'s {label!r} {fault}")
