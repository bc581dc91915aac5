"""Taking a pool through its periods."""

import collections
import contextlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from framework._core.errors import Unsupported
from framework._core.leaving import is_followed
from framework._engine.policy import job_of, term_of
from framework._engine.pools.calendar import PoolCalendar
from framework._engine.pools.cohorts import Cohorts
from framework._engine.pools.members import Amounts, Member, MemberLedger, Members, PaymentKind
from framework._engine.pools.sample import DryRunOfAPool, Sampled, is_large, those_who_step
from framework._machine.tasks import stop_if_cancelled
from framework._payoff.basis import stresses_on_mortality
from framework._payoff.period import Payment, Period
from framework._payoff.position import position_today, unchanging
from framework._payoff.scenario import Scenario
from framework._payoff.stepping import Stepping
from framework._payoff.up_to_now import UpToNow
from framework._recording.pools.calls import Now
from framework.mortality._model import MortalityModel


class PoolPeriod(Period):
    """What a `Pool` is given to take one step. It is a `Period` in which no one leaves, and that has members."""

    _surroundings: "PoolStepping"
    _paid_to_members: Mapping[PaymentKind, Any] | None = None
    _is_among_the_members = False

    def total(self, amount: Callable[[Any], Any]) -> Any:
        """Return the sum of `amount(member)` over the members in force, weighted by their counts and shares in force.

        Members are as the period begins or, after `step_members`, as the next does. If `amount` gives a tuple, so does
        this. With no one in force, an amount comes to 0.
        """
        with self._among_the_members():
            totals, is_a_tuple = self._surroundings.totals(amount, is_after=self._paid_to_members is not None)
        for each in totals:
            self._require_one_a_path("what total adds up", each)
        return tuple(totals) if is_a_tuple else totals[0]

    def step_members(self, **declared: Any) -> Any:
        """Take the members through the period, and return what they were paid at its end.

        Their steps read each keyword with `period.declared(name)`. What they were paid at its start, which is below 0
        for contributions, is then `paid_at_start`.
        """
        if self._paid_to_members is not None:
            raise self._error("step_members was called twice in one period")
        self._declared = {name: unchanging(each) for name, each in declared.items()}
        with self._among_the_members():
            self._paid_to_members = self._surroundings.step_members(self._declared)
        return self._paid(in_advance=False)

    @contextlib.contextmanager
    def _among_the_members(self) -> Iterator[None]:
        if self._is_among_the_members:
            raise self._error("a total was asked for inside another, or inside a member's step; work it out beforehand")
        self._is_among_the_members = True
        try:
            yield
        finally:
            self._is_among_the_members = False

    @property
    def paid_at_start(self) -> Any:
        """What the members were paid in advance. It is known once they have stepped."""
        return self._paid(in_advance=True)

    @property
    def _paid_in_all(self) -> Any:
        return self.paid_at_start + self._paid(in_advance=False)

    def _paid(self, *, in_advance: bool) -> Any:
        if self._paid_to_members is None:
            raise self._error("call period.step_members() once in each period, and before reading paid_at_start")
        return sum((each for (_, early), each in self._paid_to_members.items() if early is in_advance), np.float64(0))

    def leave(self, cause: str, rate: Any = None, *, force: Any = None) -> Any:
        """Refuse: members leave in their own steps."""
        raise self._error("members leave in their own steps, and not in the pool's")


@attrs.frozen
class _DatesOfAPool:
    """Has the dates of a pool."""

    term: float
    per_year: int
    duration: float = 0.0


class PoolStepping(Stepping):
    """A pool on its way through a scenario.

    Attributes:
        ledger: What keeps each member's values, if anything does.
    """

    def __init__(
        self, pool: Any, scenario: Scenario, *, until: float = np.inf, ledger: MemberLedger | None = None
    ) -> None:
        members = those_who_step(pool.members)
        self._calendar = PoolCalendar(members, pool.per_year)
        super().__init__(_DatesOfAPool(self._calendar.term, pool.per_year), scenario, until=until)
        self._kind, self.position, self.ledger = type(pool), position_today(pool), ledger
        self._job = job_of(_under_stresses(members, scenario), scenario._basis, None)
        self._followed: dict[Member, None] = {}
        self._totals_asked_for = collections.Counter[int]()

        self._members: Sequence[Members]
        if is_large(pool.members) and is_followed(self.zeros):
            raise Unsupported("it is a pool of many members")
        if is_large(pool.members) and type(self.zeros) is np.ndarray:
            self._members = [Cohorts(self._job, self._calendar, scenario, self.paths, self._member)]
        else:
            self._members = [self._member(place) for place in range(len(members))]

    def _member(self, place: int, since: int = 0) -> Member:
        periods = range(max(self._calendar.firsts[place], since), self._calendar.lasts[place] + 1)
        job = self._job
        return Member(job.contracts[place], self._whole, job.bases[place], periods, place, float(job.counts[place]))

    def follow(self, place: int) -> Member:
        """Return a twin of a member, which takes the same steps in plain Python and counts for nothing."""
        twin = self._member(place)
        self._followed[twin] = None
        return twin

    def forget(self, member: Member) -> None:
        """Stop following one."""
        del self._followed[member]

    def _clock(self) -> dict[str, list[float]]:
        return {}

    def _new_period(self, **terms: Any) -> Period:
        stop_if_cancelled()
        return PoolPeriod(self, **terms)

    def __iter__(self) -> Iterator[Period]:
        period: Any
        for period in super().__iter__():
            if "members" in self.changed:
                raise period._error("it returned 'members', who change in their own steps")
            paid = period._paid_in_all
            if not (self.is_made_up or is_followed(paid) or np.isfinite(paid).all()):
                raise period._error(
                    f"what the members are paid is not finite in the period that ends at year {self.end:g}. Look for a "
                    "division by a total, which is 0 when no one is in force, or by assets that have run out"
                )
            yield period

    def with_the_members_payments(self) -> Iterator[Period]:
        """Yield each period with those among its own."""
        period: Any
        for period in self:
            paid = period._paid_to_members.items()
            period._payments[:0] = [Payment(label, amount, 1.0, early) for (label, early), amount in paid]
            yield period

    # What the period asks for.

    @property
    def scenario(self) -> Scenario:
        return UpToNow(self._whole, self.start, self.end, None)

    def totals(self, amount: Callable[[Any], Any], *, is_after: bool) -> tuple[list[Any], bool]:
        """Return the total of each amount that a function gives, and whether it gives a tuple."""
        are_tuples = []

        def amounts(member: Any) -> Sequence[Any]:
            found = amount(member)
            are_tuples.append(type(found) in (tuple, list))
            return found if are_tuples[-1] else [found]

        now = Now(self._row, self.start, self.end, self.length)
        if is_after:
            now = Now(self._row + 1, self.end, self.end + 1 / self._per_year, 1 / self._per_year)
        totals: list[Any] = []
        for part in (part for members in self._members for part in members.total(amounts, now)):
            totals = [total + each for total, each in zip(totals or [np.float64(0)] * len(part), part, strict=True)]
        return self._as_in_the_whole_pool(totals or self._nothing_for_each(amounts)), are_tuples[-1]

    def _as_in_the_whole_pool(self, totals: list[Any]) -> list[Any]:
        """A large pool's dry run keeps its totals, for the sample that is then checked."""
        self._totals_asked_for[self._row] += 1
        call, source = (self._row, self._totals_asked_for[self._row]), self._whole._source
        if isinstance(source, DryRunOfAPool):
            source.totals[call] = totals
        members = self.position["members"]
        return members.whole.in_place_of(call, totals) if isinstance(members, Sampled) else totals

    def _nothing_for_each(self, amounts: Amounts) -> list[Any]:
        """With no one in force, a member as it stands today shows how many amounts there are."""
        with np.errstate(all="ignore"):
            return [np.float64(0) for _ in amounts(self._job.contracts[0])]

    def step_members(self, declared: Mapping[str, Any]) -> dict[PaymentKind, Any]:
        now, paid = Now(self._row, self.start, self.end, self.length), dict[PaymentKind, Any]()
        for members in self._members:
            for due, amount in members.step(declared, now, self.ledger):
                paid[due] = paid.get(due, 0.0) + amount
        for member in self._followed:
            list(member.step(declared, now, None))
        return paid


def _under_stresses(members: Sequence[Any], scenario: Scenario) -> Sequence[Any]:
    """Return the members with any stress on the basis's mortality made to their own tables too."""
    changes, tables = stresses_on_mortality(scenario._basis), dict[int, MortalityModel]()

    def stressed(model: MortalityModel) -> MortalityModel:
        if id(model) not in tables:
            tables[id(model)] = model
            for change in changes:
                tables[id(model)] = change(tables[id(model)])
        return tables[id(model)]

    def with_stressed_tables(member: Any) -> Any:
        own: dict[str, Any] = {} if member.mortality is None else {"mortality": stressed(member.mortality)}
        if lives := term_of(member, "lives"):
            own["lives"] = {name: stressed(model) for name, model in lives.items()}
        return attrs.evolve(member, **own) if own else member

    return list(map(with_stressed_tables, members)) if changes else members
