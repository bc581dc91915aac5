"""A pool's members in plain Python. This is what their steps and totals mean, and compiled cohorts are held to it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, Protocol, TypeAlias

import numpy as np

from framework._core.arrays import Array
from framework._payoff.basis import Basis
from framework._payoff.parts import put_together
from framework._payoff.period import Period, outgo_in
from framework._payoff.position import moved_on
from framework._payoff.scenario import Scenario
from framework._payoff.stepping import Stepping
from framework._recording.pools.calls import Now

PaymentKind: TypeAlias = tuple[str, bool]
"""A label, and whether it is paid in advance."""

Amounts: TypeAlias = Callable[[Any], Sequence[Any]]
"""Gives some amounts for a member."""


class MemberLedger(Protocol):
    """Keeps what each member's payments are worth, in columns that each add up some of the paths."""

    columns: int

    def worths(self, date: float) -> Array:
        """Return what 1 on a date is worth on each path."""

    def add(self, label: str, places: Array, worth: Array) -> None:
        """Add a row of columns for each of some members, or one of paths for one."""


class Members(Protocol):
    """Some of a pool's members, as they stand."""

    def total(self, amounts: Amounts, now: Now) -> Iterator[Sequence[Any]]:
        """Yield parts of the totals over those who are in force as a period begins."""

    def step(
        self, declared: Mapping[str, Any], now: Now, ledger: MemberLedger | None
    ) -> Iterator[tuple[PaymentKind, Any]]:
        """Take their steps, and yield parts of all that they are paid."""


class Member:
    """One member, from some period of the pool on.

    Attributes:
        period: The one that it has just taken, or None if it took no part in the pool's last.
    """

    def __init__(
        self, contract: Any, scenario: Scenario, basis: Basis, periods: range, place: int, count: float
    ) -> None:
        self._contract = contract
        self._periods = periods
        self._place = place
        self._count = count
        self.stepping = Stepping(contract, Scenario(basis, scenario._source), only=np.arange(len(periods))[::-1])
        self._steps = iter(self.stepping)
        self.period: Period | None = None

    def total(self, amounts: Amounts, now: Now) -> Iterator[Sequence[Any]]:
        if now.number in self._periods:
            stepping = self.stepping
            clock = {name: float(each) for name, each in moved_on(self._contract, stepping.term, now.start).items()}
            member = put_together(type(self._contract), stepping.position | clock)
            yield [self._count * (amount * stepping.in_force) for amount in amounts(member)]

    def step(
        self, declared: Mapping[str, Any], now: Now, ledger: MemberLedger | None
    ) -> Iterator[tuple[PaymentKind, Any]]:
        self.stepping.declared = declared
        self.period = next(self._steps) if now.number in self._periods else None
        for label, in_advance, date, amount in outgo_in(self.period) if self.period else ():
            if ledger is not None:
                ledger.add(label, np.array([self._place]), amount * ledger.worths(date))
            yield (label, in_advance), self._count * amount
