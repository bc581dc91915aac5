"""A pool's members, compiled.

What a pool declares, and what it adds up, is new in every period. So each call is recorded afresh, on one member for
each way in which its `if`s go, with the period's own arrays as inputs. The machine code is kept, since the operations
seldom change. Members that cannot be recorded go on in plain Python, from where they stand.
"""

import contextlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from framework._compiler.graph import NotRecordable
from framework._core.arrays import Array
from framework._engine.job import Job
from framework._engine.pools.calendar import PoolCalendar
from framework._engine.pools.members import Amounts, Member, MemberLedger, PaymentKind
from framework._engine.pools.sample import DryRunOfAPool
from framework._payoff.decrements import rate_changes
from framework._payoff.parts import Route, with_leaves
from framework._payoff.position import unchanging
from framework._payoff.scenario import Scenario
from framework._recording.attempt import RecordAgain, SplitAgain
from framework._recording.families import Family, families_of
from framework._recording.forms import Reading
from framework._recording.policies import Policies
from framework._recording.pools.calls import MemberCall, MemberValues, Now, RecordedCall
from framework._recording.pools.running import Passage
from framework._recording.pools.state import MemberState
from framework._recording.steps.variants import IN_FORCE_ROUTE, Lessons
from framework._tracing.entries import TRUTH

_MOST_VARIANTS = 256


class Cohorts:
    """All the members of a pool, sorted into families.

    Args:
        plain: Gives the member at a place, to go on in plain Python from some period.

    Attributes:
        dry_run: In the pool's dry run, it is told which members go each way, and which are not compiled.
    """

    def __init__(
        self, job: Job, calendar: PoolCalendar, scenario: Scenario, paths: int, plain: Callable[[int, int], Member]
    ) -> None:
        self.job = job
        self.calendar = calendar
        self.scenario = scenario
        self.plain = plain
        self.dry_run = scenario._source if isinstance(scenario._source, DryRunOfAPool) else None
        everyone = np.arange(len(job.contracts))
        families = families_of(job.contracts, everyone, Reading())
        self._cohorts = [
            _Cohort(self, family, MemberState(len(family.places), paths), Lessons(beforehand=True))
            for family in families
        ]
        self._in_plain_python: list[Member] = []

    def total(self, amounts: Amounts, now: Now) -> Iterator[Sequence[Any]]:
        for passage in self._passages(MemberCall(amounts=amounts), now):
            yield [amount for _, amount in passage.run(None, now)]
        for member in self._in_plain_python:
            yield from member.total(amounts, now)

    def step(
        self, declared: Mapping[str, Any], now: Now, ledger: MemberLedger | None
    ) -> Iterator[tuple[PaymentKind, Any]]:
        for passage in self._passages(MemberCall(declared=declared), now):
            yield from passage.run(ledger, now)
        for member in self._in_plain_python:
            yield from member.step(declared, now, ledger)

    def _passages(self, call: MemberCall, now: Now) -> list[Passage]:
        """Record a call for every cohort, before any state is changed."""
        passages, waiting, self._cohorts = list[Passage](), self._cohorts, []
        while waiting:
            cohort = waiting.pop(0)
            try:
                passages += cohort.passages(call, now)
                self._cohorts.append(cohort)
            except SplitAgain as news:
                waiting += cohort.split(news.reading)
            except NotRecordable as refusal:
                self._in_plain_python += cohort.in_plain_python(now, str(refusal))
        return passages


class _Cohort:
    """The members of one family."""

    def __init__(self, whole: Cohorts, family: Family, state: MemberState, lessons: Lessons) -> None:
        self._whole = whole
        self._family = family
        self._state = state
        self._lessons = lessons
        job = whole.job
        self._policies = Policies.among(job.contracts, job.bases, job.counts, places=family.places, terms=family.terms)
        self._firsts, self._lasts = whole.calendar.firsts[family.places], whole.calendar.lasts[family.places]
        self._values = MemberValues(self._policies, state, whole.scenario._source, self._lasts)
        self._bodies_checked: set[object] = set()
        if whole.dry_run is not None:
            whole.dry_run.choose_among(family.places, family.terms)
            whole.dry_run.choose_each_code(family.places, family.terms)

    def passages(self, call: MemberCall, now: Now) -> list[Passage]:
        """Return what takes all who are in force through a call."""
        rows = np.flatnonzero((self._firsts <= now.number) & (now.number <= self._lasts))
        while len(rows):
            with contextlib.suppress(RecordAgain):
                return list(self._recorded(call, now, rows))
        return []

    def _recorded(self, call: MemberCall, now: Now, rows: Array) -> Iterator[Passage]:
        changes = rate_changes(self._policies.bases[0])
        recorded = RecordedCall(call, self._family, self._lessons, changes, self._values, now)
        for _ in range(_MOST_VARIANTS):
            passage = Passage(recorded, *recorded.variant_of(rows))
            if passage.body not in self._bodies_checked:
                self._hold_to_plain_python(passage, call, now)
                self._bodies_checked.add(passage.body)
            if self._whole.dry_run is not None:
                self._whole.dry_run.choose_among(self._family.places[passage.rows], self._family.terms[:, passage.rows])
            yield passage
            if not len(rows := np.setdiff1d(rows, passage.rows, assume_unique=True)):
                return
        raise NotRecordable("it needs as a plain number something that differs for every member")

    def _hold_to_plain_python(self, passage: Passage, call: MemberCall, now: Now) -> None:
        """Take the last member of a passage through the call both ways."""
        row = int(passage.rows[-1])
        member, count = self._member(row, now), self._policies.counts[row]
        with np.errstate(all="ignore"):
            if call.amounts is None:
                plain = [amount for _, amount in member.step(call.declared, now, None)]
            else:
                plain = list(next(member.total(call.amounts, now)))
            recorded = [count * each for each in passage.payments_of(row)]
        pairs = zip(plain, recorded, strict=False)
        if len(plain) != len(recorded) or not all(
            np.allclose(*pair, rtol=1e-9, atol=0, equal_nan=True) for pair in pairs
        ):
            raise NotRecordable("it does not do on stand-ins what it does on numbers")

    def _member(self, row: int, now: Now) -> Member:
        member, state = self._whole.plain(int(self._family.places[row]), now.number), self._state.of(row)

        def as_it_stands(route: Route, leaf: Any) -> Any:
            if route not in state:
                return leaf
            dtype = self._lessons.state[route]
            return unchanging(state[route].astype(float if state[route].ndim and dtype != TRUTH else dtype))

        stepping = member.stepping
        stepping.position = with_leaves(stepping.position, as_it_stands)
        stepping.in_force = as_it_stands(IN_FORCE_ROUTE, 1.0)
        return member

    def in_plain_python(self, now: Now, reason: str) -> list[Member]:
        """Return the members who have not ended, as they stand."""
        rows = np.flatnonzero(self._lasts >= now.number)
        if self._whole.dry_run is not None:
            self._whole.dry_run.choose_all(self._family.places[rows], reason)
        return [self._member(row, now) for row in rows.tolist()]

    def split(self, reading: Reading) -> Iterator["_Cohort"]:
        """Yield the cohorts that it falls into, now that more is known of what is read."""
        places, lessons = self._family.places, self._lessons
        for family in families_of(self._whole.job.contracts, places, self._family.reading | reading):
            own = Lessons(dict(lessons.state), set(lessons.random), beforehand=True)
            yield _Cohort(self._whole, family, self._state.part(places.searchsorted(family.places)), own)
