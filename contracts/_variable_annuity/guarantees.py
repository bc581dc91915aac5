"""The guarantees of a variable annuity. Each keeps a base, and says what is owed on it."""

from typing import Any, ClassVar, NamedTuple, Self

import attrs
import numpy as np

from framework import Scenario, parameter
from framework.building import SAME_DATE, AnnuityTerms, flag, part

_TINY = 1e-100


class Position(NamedTuple):
    """What a guarantee sees of its policy at the end of a period. Money is a number, or one for each path.

    Attributes:
        scenario: The future, for prices at `time`.
        age: The holder's age today.
        time: The years from today.
        per_year: The number of periods a year.
        periods_left: The number still to come: 0 at the term.
        account: The account, after fees and whatever has been drawn or topped up so far.
        base: This guarantee's base.
        withdrawn: The total of withdrawals from today on.
    """

    scenario: Scenario
    age: float
    time: float
    per_year: int
    periods_left: int
    account: Any
    base: Any
    withdrawn: Any

    @property
    def is_anniversary(self) -> bool:
        """Whether the term is a whole number of years away."""
        return self.periods_left % self.per_year == 0


@attrs.frozen(kw_only=True)
class Guarantee:
    """A promise on a base that may roll up or ratchet. A subclass says what is owed, and sets `label`.

    It overrides any of `on_death`, `withdrawal` and `on_survival`, which give None on dates when nothing is due.

    Attributes:
        base: The base today. At issue it is usually the premium.
        roll_up: The rise in the base on each anniversary: 0.05 multiplies it by 1.05.
        roll_up_years: The years from today for which it rolls up; to the term by default.
        ratchet: Whether on each anniversary, after any withdrawal, the base rises to the account if that is more.
        pro_rata: Whether a withdrawal cuts the base in proportion to the account, or else by its amount.
        fee_on_base: A yearly fee as a share of the base, taken at the end of each period while the account lasts.
    """

    label: ClassVar[str] = "guarantee"

    base: float = parameter(at_least=0, typical=(50, 150))
    roll_up: float = parameter(at_least=0, at_most=1, typical=(0, 0.05), default=0.0)
    roll_up_years: float | None = parameter(at_least=0, typical=(0, 10), default=None)
    ratchet: bool = flag(default=False)
    pro_rata: bool = flag(default=False)
    fee_on_base: float = parameter(at_least=0, at_most=1, typical=(0, 0.01), default=0.0)

    def on_death(self, now: Position) -> Any:
        """Return what is added to the account of one who has died in the period."""
        return None

    def withdrawal(self, now: Position) -> Any:
        """Return what a survivor draws from the account. The insurer pays whatever the account lacks."""
        return None

    def on_survival(self, now: Position) -> Any:
        """Return what is added to a survivor's account, as the period's last step."""
        return None

    def rolled_up(self, now: Position) -> Any:
        """Return the base on which the period's deaths and withdrawals are paid."""
        rolling = self.roll_up_years is None or now.time <= self.roll_up_years + SAME_DATE
        return now.base * (1 + self.roll_up) if now.is_anniversary and rolling else now.base

    def reduced(self, now: Position, drawn: Any) -> Any:
        """Return the base after a withdrawal, given the position before it."""
        if self.pro_rata:
            return now.base * np.maximum(1 - drawn / (now.account + _TINY), 0)
        return np.maximum(now.base - drawn, 0)

    def ratcheted(self, now: Position) -> Any:
        """Return the base once the period's withdrawals are made."""
        return np.maximum(now.base, now.account) if self.ratchet and now.is_anniversary else now.base

    def rolled_forward(self, base: float, withdrawn: float, years: float) -> Self:
        """Return its terms in some years, given its base then and all that has been withdrawn meanwhile."""
        years_left = None if self.roll_up_years is None else max(self.roll_up_years - years, 0)
        return attrs.evolve(self, base=base, roll_up_years=years_left)


@attrs.frozen(kw_only=True)
class DeathBenefit(Guarantee):
    """On death, the account is topped up to the base."""

    label: ClassVar[str] = "death guarantee"

    def on_death(self, now: Position) -> Any:
        return np.maximum(now.base - now.account, 0)


@attrs.frozen(kw_only=True)
class MaturityBenefit(Guarantee):
    """At the term, a survivor's account is topped up to the base.

    Attributes:
        renews_every: For an accumulation benefit, the years between its maturities, counted back from the term.
            At each the account is topped up, and the guarantee starts afresh on that account.
    """

    label: ClassVar[str] = "maturity guarantee"

    renews_every: int | None = parameter(at_least=1, typical=(2, 10), default=None)

    def on_survival(self, now: Position) -> Any:
        return np.maximum(now.base - now.account, 0) if now.periods_left == 0 or self._renews(now) else None

    def ratcheted(self, now: Position) -> Any:
        return np.maximum(now.base, now.account) if self._renews(now) else super().ratcheted(now)

    def _renews(self, now: Position) -> bool:
        if self.renews_every is None or now.periods_left == 0 or not now.is_anniversary:
            return False
        return now.periods_left % (self.renews_every * now.per_year) == 0


@attrs.frozen(kw_only=True)
class WithdrawalBenefit(Guarantee):
    """A survivor draws a share of the base in arrears, even from an empty account, until the policy ends.

    In a policy with no term, that is for life. Withdrawals do not cut this base.

    Attributes:
        rate: The share of the base that is drawn in a year.
        total: The most that is still to be drawn in all; no limit by default.
        deferral: The years from today in which nothing is drawn.
        yearly: Whether it is drawn on each anniversary, or else at the end of each period.
    """

    label: ClassVar[str] = "withdrawal guarantee"

    rate: float = parameter(at_least=0, at_most=1, typical=(0.03, 0.1))
    total: float | None = parameter(at_least=0, typical=(20, 150), default=None)
    deferral: float = parameter(at_least=0, typical=(0, 3), default=0.0)
    yearly: bool = flag(default=False)

    def withdrawal(self, now: Position) -> Any:
        if now.time <= self.deferral + SAME_DATE or (self.yearly and not now.is_anniversary):
            return None
        instalment = now.base * (self.rate if self.yearly else self.rate / now.per_year)
        return instalment if self.total is None else np.minimum(instalment, np.maximum(self.total - now.withdrawn, 0))

    def reduced(self, now: Position, drawn: Any) -> Any:
        return now.base

    def rolled_forward(self, base: float, withdrawn: float, years: float) -> Self:
        total = None if self.total is None else max(self.total - withdrawn, 0)
        return attrs.evolve(
            super().rolled_forward(base, withdrawn, years), total=total, deferral=max(self.deferral - years, 0)
        )


@attrs.frozen(kw_only=True)
class IncomeBenefit(Guarantee):
    """At the term, a survivor takes the account or a life annuity on the base, whichever is worth more.

    Attributes:
        annuity_rate: The yearly income for each unit of base.
        annuity: The form of that income; by default yearly, in advance.
    """

    label: ClassVar[str] = "income guarantee"

    annuity_rate: float = parameter(at_least=0, at_most=1, typical=(0.04, 0.08))
    annuity: AnnuityTerms = part(AnnuityTerms, default=AnnuityTerms())

    def on_survival(self, now: Position) -> Any:
        if now.periods_left:
            return None
        price = now.scenario.annuity(now.age, now.time, form=self.annuity)
        return np.maximum(now.base * self.annuity_rate * price - now.account, 0)
