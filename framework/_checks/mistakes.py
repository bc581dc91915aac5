"""Refusing a payoff that would give a wrong number in silence.

What a path is paid may depend only on that path, and only on what is known by the date of payment. Runs on made-up
paths test both. They use plain arrays, so they serve any payoff and every pricer.
"""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar
from typing import Any, NamedTuple

import attrs
import numpy as np

from framework._checks.own_draws import may_draw
from framework._checks.rehearsal import PATHS, Rehearsal
from framework._checks.watching import Watcher
from framework._core.arrays import SAME_DATE, Array, distinct_dates
from framework._core.errors import Unsupported
from framework._market.gaussian import GaussianMarket
from framework._market.market import Market
from framework._payoff.basis import Basis, every_life
from framework._payoff.contract import PATHS_LAST, Contract, rows_of
from framework._payoff.probe import Probe, require_paths
from framework._payoff.scenario import Scenario, Source

_MOST_CELLS = 2**21
_MOST_TWINS = 720
_RUNS_FOR_A_DRAW = 60  # One draw a run, of an event with a chance of 10%, shows in that many 998 times in 1,000.

# NumPy raises plain errors, so its words are all there is to go by. They add a hint, and decide nothing.
_HINTS = {
    "truth value of an array": "For an `if`, `max` or `min` on a random value, use np.where, np.maximum or np.minimum",
    "broadcast": PATHS_LAST,
    "mismatch in its core dimension": PATHS_LAST,
    "converted to Python scalars": "A scenario gives arrays, with an entry for each path: use NumPy, not float or math",
    "setting an array element": "A scenario gives arrays, with an entry for each path: collect them with np.stack",
}
_NO_DRAWS = (
    "A payoff may not draw random numbers of its own: multiply each amount by its chance instead, as with survival"
)


class _Paid(NamedTuple):
    """The payments of one run: a label, a date and a row of amounts for each."""

    labels: list[str]
    times: Array
    amounts: Array

    def on(self, paths: Any) -> "_Paid":
        return self._replace(amounts=self.amounts[:, paths])


def check_payoff(contract: Contract, basis: Basis) -> Probe:
    """Raise `ValueError` for a mistake in a payoff, or else return the record of what it asks of a scenario."""
    probe = Probe()
    alone = _run(contract, basis, probe, 1)
    if alone.labels:
        _Check(contract, basis, probe, alone).run()
    return probe


_PUT_OFF: ContextVar[list[Contract] | None] = ContextVar("checks put off", default=None)


@contextlib.contextmanager
def checks_put_off() -> Iterator[list[Contract]]:
    """Gather the contracts that `check_or_put_off` is given. A search checks its first and last alone."""
    waiting: list[Contract] = []
    token = _PUT_OFF.set(waiting)
    try:
        yield waiting
    finally:
        _PUT_OFF.reset(token)


def check_or_put_off(contract: Contract, basis: Basis) -> None:
    """Check a payoff, unless this is one step of a search."""
    waiting = _PUT_OFF.get()
    if waiting is None:
        check_payoff(contract, basis)
    else:
        waiting.append(contract)


def _run(contract: Contract, basis: Basis, source: Source, paths: int) -> _Paid:
    labels: list[str] = []
    times, rows = [np.zeros(0)], [np.zeros((0, paths))]
    try:
        with np.errstate(all="ignore"):
            for dates, amounts, flow in rows_of(contract, Scenario(basis, source)):
                require_paths(contract, flow, amounts, paths)
                labels += [flow.label] * len(dates)
                times.append(dates)
                rows.append(np.array(np.broadcast_to(amounts, (len(dates), paths)), dtype=float))
                if isinstance(source, Probe):
                    source.note_price("deflator", dates, dates)
    except (TypeError, ValueError) as error:
        for symptom, hint in _HINTS.items():
            if symptom in str(error):
                name, words = type(contract).__name__, str(error).strip().partition(". ")[0]
                raise ValueError(f"{name}: {words}. {hint}") from error
        raise
    return _Paid(labels, np.concatenate(times), np.vstack(rows))


class _Check:
    """The runs of one payoff. The first paths are all different, and each of the rest is a twin of one of them."""

    def __init__(self, contract: Contract, basis: Basis, probe: Probe, alone: _Paid) -> None:
        self._contract = contract
        self._basis = basis
        self._probe = probe
        self._alone = alone
        room = _MOST_CELLS // max(probe.widest, len(probe.dates), len(alone.times))
        self._distinct = min(max(room // 2, 5), PATHS)

        # A twin turns aside just after a date of payment, and so must be paid the same up to that date.
        last_read = max(probe.dates[-1], probe.lives_until * self._mortality_is_random)
        dates = distinct_dates(alone.times)[int(alone.times.min() > SAME_DATE) :]
        dates = dates[dates < last_read - SAME_DATE]
        twins = min(max(len(dates), PATHS), _MOST_TWINS, max(room - self._distinct, 6)) if len(dates) else 0
        turns = np.append(np.full(self._distinct, np.inf), dates[np.arange(twins) * len(dates) // max(twins, 1)])
        self._paths = Rehearsal(np.arange(len(turns)) % self._distinct, turns)

    @property
    def _mortality_is_random(self) -> bool:
        return any(model._drivers for model in every_life(self._basis))

    def _paid_on(self, paths: Rehearsal) -> _Paid:
        return _run(self._contract, self._basis, paths, len(paths.numbers))

    def run(self) -> None:
        watcher = Watcher(self._paths)
        try:
            paid = _run(self._contract, self._basis, watcher, watcher.width)
        except Exception:  # If the fault is the payoff's own, it shows on arrays that are not watched too.
            paid, watcher.pooled, watcher.misuse = self._paid_on(self._paths), True, None
        if watcher.misuse:
            spoilt, paid = paid, self._paid_on(self._paths)
            self._require_same_again(paid, self._paths, runs=1)
            self._require_same(paid, spoilt, watcher.misuse)
        self._keeps_paths_apart(paid, pooled=watcher.pooled)
        self._reads_no_later_price(paid)
        if self._mortality_is_random:
            self._foresees_no_mortality(paid)

    def _keeps_paths_apart(self, paid: _Paid, *, pooled: bool) -> None:
        draws = may_draw(self._contract)
        mixed = f"on one path depends on the other paths. {_NO_DRAWS if draws else PATHS_LAST}"
        shuffled = (np.arange(self._distinct - 2) * 3 + 1) % self._distinct
        for numbers in [shuffled, *(np.arange(self._distinct)[:, None] if pooled else ())]:
            fewer = Rehearsal(numbers)
            other = self._paid_on(fewer)
            differs = self._first_difference(paid.on(numbers), other) is not None
            if differs or (draws and numbers is shuffled):
                self._require_same_again(other, fewer, runs=_RUNS_FOR_A_DRAW)
            self._require_same(paid.on(numbers), other, mixed)
        if self._alone.labels != paid.labels:  # As when a column and a flat vector make a square on one path alone.
            self._require_same(paid, self._alone, mixed)

    def _require_same_again(self, paid: _Paid, paths: Rehearsal, *, runs: int) -> None:
        for _ in range(runs):
            self._require_same(paid, self._paid_on(paths), f"changes from run to run. {_NO_DRAWS}")

    def _reads_no_later_price(self, paid: _Paid) -> None:
        row = self._first_foreseen(paid, paid.on(self._paths.numbers))
        if row is not None and (certain := _certain_prices(self._basis.market, self._probe)):
            paid = self._paid_on(attrs.evolve(self._paths, unmoved=certain))
            row = self._first_foreseen(paid, paid.on(self._paths.numbers))
        if row is not None:
            raise self._error(
                paid.labels[row],
                f"at year {paid.times[row]:g} depends on a price from after that date. Pay it when it is known, or "
                "use what is known by then, such as bond(t, maturity) for the worth of a later payment",
            )

    def _foresees_no_mortality(self, paid: _Paid) -> None:
        """A payment in proportion to later survival is worth what it would be at its expectation. No other is."""
        if len(self._paths.numbers) == self._distinct:
            return
        whole = paid.on(self._paths.numbers)
        low, middle = (self._paid_on(attrs.evolve(self._paths, unmoved=None, later_survival=x)) for x in (0.2, 0.6))
        row = self._first_foreseen(middle, low._replace(amounts=(low.amounts + whole.amounts) / 2))
        if row is not None:
            raise self._error(
                paid.labels[row],
                f"at year {paid.times[row]:g} turns on random mortality from after that date. Use survival as it is "
                "expected then: scenario.survival(age, later, alive_at=t), or scenario.annuity(age, t)",
            )

    def _first_foreseen(self, paid: _Paid, expected: _Paid) -> int | None:
        """Return the first payment that is not as expected on a path which has yet to turn aside."""
        assert self._paths.turns is not None
        return self._first_difference(paid, expected, among=paid.times[:, None] <= self._paths.turns + SAME_DATE)

    def _first_difference(self, paid: _Paid, other: _Paid, among: Array | bool = True) -> int | None:
        if paid.labels != other.labels:
            pairs = zip(paid.labels, other.labels, strict=False)
            return next((row for row, (label, same) in enumerate(pairs) if label != same), len(paid.labels) - 1)
        sizes = np.abs(paid.amounts)
        rounding = 1e-9 * np.max(sizes, axis=0, where=np.isfinite(sizes), initial=1) + 1e-7 * sizes
        with np.errstate(invalid="ignore"):
            differs = (np.abs(paid.amounts - other.amounts) > rounding) | (np.isnan(sizes) != np.isnan(other.amounts))
        rows = np.flatnonzero((differs & among).any(axis=1) | (np.abs(paid.times - other.times) > SAME_DATE))
        return int(rows[0]) if rows.size else None

    def _require_same(self, paid: _Paid, other: _Paid, fault: str) -> None:
        row = self._first_difference(paid, other)
        if row is not None:
            raise self._error((paid.labels or other.labels)[row], fault)

    def _error(self, label: str, fault: str) -> ValueError:
        return ValueError(f"{type(self._contract).__name__}'s {label!r} {fault}")


def _certain_prices(market: Market, probe: Probe) -> list[str]:
    """Return the prices that were read and are known today, as bonds are where rates have no volatility."""
    if not isinstance(market, GaussianMarket):
        return []
    certain = []
    for name, last in probe.last_read.items():
        try:
            loadings = market.log_price(name, np.array([last]), np.array([last + 1]))[1]
        except (Unsupported, ValueError):
            continue
        if not loadings.any():
            certain.append(name)
    return certain
