"""The books of one policy as it runs: each step of a period, and the payments that it makes."""

import copy
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from contracts._variable_annuity.guarantees import Guarantee, Position
from framework import Cashflow, Scenario


class Rates(NamedTuple):
    """What a span of time takes from a policy.

    Attributes:
        years: Its length.
        retained: The share of the account that its charges leave.
        fees_per_unit_left: The fee, which is paid by the holder and so is negative, for each unit that is left.
        fees_on_bases: The share of each base that is charged, by the place of a guarantee that has such a fee.
        staying: The share of policies that the fixed rate of lapses leaves.
    """

    years: float
    retained: Any
    fees_per_unit_left: Any
    fees_on_bases: Mapping[int, Any]
    staying: Any


class Ledger:
    """The position of a holder who stays, and the payments so far. Money is a number, or one for each path.

    Attributes:
        account: The account.
        bases: The base of each guarantee.
        withdrawn: The total of withdrawals.
        staying: The share of policies that have not lapsed.
        payments: The dates and amounts under each label.
    """

    def __init__(
        self, scenario: Scenario, guarantees: Sequence[Guarantee], *, account: float, age: float, per_year: int
    ) -> None:
        self.account: Any = account
        self.bases: list[Any] = [guarantee.base for guarantee in guarantees]
        self.withdrawn: Any = 0.0
        self.staying: Any = 1.0
        self._guarantees = guarantees
        self._scenario = scenario
        self._age = age
        self._per_year = per_year
        self._time = 0.0
        self._periods_left = 0
        self.payments: dict[str, list[tuple[float, Any]]] = {}

    def move_to(self, time: float, periods_left: int) -> None:
        """Date the steps that follow."""
        self._time = time
        self._periods_left = periods_left

    def grow(self, growth: Any) -> None:
        """Grow the account."""
        self.account = self.account * growth

    def take_fees(self, rates: Rates, alive: Any) -> None:
        """Take the charges on the account, and then those on the bases."""
        self.account = self.account * rates.retained
        self._pay("fees", self.account, rates.fees_per_unit_left * alive)
        for place, share in rates.fees_on_bases.items():
            left = np.maximum(self.account - self.bases[place] * share, 0)
            self._pay("fees", left - self.account, alive)
            self.account = left

    def roll_up(self) -> None:
        """Roll the bases up."""
        self.bases = [guarantee.rolled_up(now) for guarantee, now in self._positions()]

    def pay_deaths(self, deaths: Any) -> None:
        """Top up the accounts of those who have died."""
        top_ups: list[Any] = []
        for guarantee, base in zip(self._guarantees, self.bases, strict=True):
            top_up = guarantee.on_death(self._position(sum(top_ups, start=self.account), base))
            if top_up is not None:
                self._pay(guarantee.label, top_up, deaths)
                top_ups.append(top_up)

    def lapse(self, staying: Any) -> None:
        """Let all but a share of the policies lapse."""
        self.staying = self.staying * staying

    def withdraw(self, alive: Any) -> None:
        """Make the survivors' withdrawals, and pay what their accounts lack."""
        for guarantee, now in self._positions():
            drawn = guarantee.withdrawal(now)
            if drawn is not None:
                self._pay(guarantee.label, np.maximum(drawn - self.account, 0), alive)
                self.bases = [each.reduced(before, drawn) for each, before in self._positions()]
                self.account = np.maximum(self.account - drawn, 0)
                self.withdrawn = self.withdrawn + drawn

    def ratchet(self) -> None:
        """Ratchet the bases."""
        self.bases = [guarantee.ratcheted(now) for guarantee, now in self._positions()]

    def top_up(self, alive: Any) -> None:
        """Top up the survivors' accounts."""
        for guarantee, now in self._positions():
            top_up = guarantee.on_survival(now)
            if top_up is not None:
                self._pay(guarantee.label, top_up, alive)
                self.account = self.account + top_up

    def cashflows(self) -> Iterator[Cashflow]:
        """Yield the payments so far."""
        for label, payments in self.payments.items():
            times, amounts = zip(*payments, strict=True)
            yield Cashflow(np.array(times), np.stack(amounts), label)

    def brought_forward(self) -> Self:
        """Return a copy of the position, with no payments."""
        ledger = copy.copy(self)
        ledger.payments = {}
        return ledger

    def _positions(self) -> Iterator[tuple[Guarantee, Position]]:
        """Yield each guarantee with the position as it stands when its turn comes."""
        for place, guarantee in enumerate(self._guarantees):
            yield guarantee, self._position(self.account, self.bases[place])

    def _position(self, account: Any, base: Any) -> Position:
        return Position(
            self._scenario, self._age, self._time, self._per_year, self._periods_left, account, base, self.withdrawn
        )

    def _pay(self, label: str, amount: Any, chance: Any) -> None:
        if getattr(amount, "shape", ()) != self.account.shape:  # A sure amount is laid out over the paths.
            amount = amount + 0 * self.account
        self.payments.setdefault(label, []).append((self._time, amount * (chance * self.staying)))
