"""The books of one policy within one period: each thing that happens to its account, and the payments that it makes."""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from contracts._variable_annuity.guarantees import Guarantee, Position

_TINY = 1e-100


class Ledger:
    """The position of a holder who stays. Money is a number, or one for each path.

    Args:
        position: Gives what a guarantee sees now, from the account, its base and the total of withdrawals.
        pay: Takes a label and an amount for each policy in force, as `Period.pay` does.

    Attributes:
        account: The account.
        bases: The base of each guarantee.
        withdrawn: The total of withdrawals.
    """

    def __init__(
        self,
        guarantees: Sequence[Guarantee],
        position: Callable[[Any, Any, Any], Position],
        pay: Callable[..., None],
        *,
        account: Any,
        bases: Sequence[Any],
        withdrawn: Any,
    ) -> None:
        self._guarantees = guarantees
        self._position = position
        self._pay = pay
        self.account = account
        self.bases = tuple(bases)
        self.withdrawn = withdrawn

    def take_fees(self, fee: float, other_charges: float, years: float) -> None:
        """Take the charges on the account, and then those on the bases."""
        self.account = self.account * np.exp(-(fee + other_charges) * years)
        self._pay("fees", self.account * -np.expm1(fee * years))
        for guarantee, base in zip(self._guarantees, self.bases, strict=True):
            if guarantee.fee_on_base:
                left = np.maximum(self.account - base * (guarantee.fee_on_base * years), 0)
                self._pay("fees", left - self.account)
                self.account = left

    def roll_up(self) -> None:
        """Roll the bases up."""
        self.bases = tuple(guarantee.rolled_up(now) for guarantee, now in self._positions())

    def pay_deaths(self, deaths: Any) -> None:
        """Top up the accounts of those who have died."""
        top_ups: list[Any] = []
        for guarantee, base in zip(self._guarantees, self.bases, strict=True):
            top_up = guarantee.on_death(self._position(sum(top_ups, start=self.account), base, self.withdrawn))
            if top_up is not None:
                self._pay(guarantee.label, top_up, to=deaths)
                top_ups.append(top_up)

    @property
    def cover(self) -> Any:
        """The account over the largest base."""
        return self.account / (functools.reduce(np.maximum, self.bases) + _TINY)

    def withdraw(self) -> None:
        """Make the survivors' withdrawals, and pay what their accounts lack."""
        for guarantee, now in self._positions():
            drawn = guarantee.withdrawal(now)
            if drawn is not None:
                self._pay(guarantee.label, np.maximum(drawn - self.account, 0))
                self.bases = tuple(each.reduced(before, drawn) for each, before in self._positions())
                self.account = np.maximum(self.account - drawn, 0)
                self.withdrawn = self.withdrawn + drawn

    def ratchet(self) -> None:
        """Ratchet the bases."""
        self.bases = tuple(guarantee.ratcheted(now) for guarantee, now in self._positions())

    def top_up(self) -> None:
        """Top up the survivors' accounts."""
        for guarantee, now in self._positions():
            top_up = guarantee.on_survival(now)
            if top_up is not None:
                self._pay(guarantee.label, top_up)
                self.account = self.account + top_up

    def _positions(self) -> Iterator[tuple[Guarantee, Position]]:
        """Yield each guarantee with the position as it stands when its turn comes."""
        for place, guarantee in enumerate(self._guarantees):
            yield guarantee, self._position(self.account, self.bases[place], self.withdrawn)
