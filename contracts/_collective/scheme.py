"""What both collective pensions have: yearly steps, one retirement age, and a table of expected pensions by age."""

import functools
from typing import Any, ClassVar

import attrs
import numpy as np

from framework import Basis, Pool, parameter
from framework.building import SAME_DATE, Array, field_error

LAST_AGE = 120
NO_ONE = 1e-200  # A share in force, or a total, that is too small to divide by.


@attrs.frozen(kw_only=True)
class PensionPool(Pool):
    """Members contribute as each year starts until they retire, and are then paid a pension in advance.

    Attributes:
        retirement_age: The first pension is paid in the first year that starts at or after it.
    """

    _member_class: ClassVar[type]

    retirement_age: int = parameter(at_least=0, below=LAST_AGE, typical=(60, 70), default=67)

    def __attrs_post_init__(self) -> None:
        if self.per_year != 1:
            raise field_error(self, "per_year", "1", self.per_year)
        for kind in set(map(type, self._contracts)):
            if not issubclass(kind, self._member_class):
                raise field_error(self, "members", f"policies of {self._member_class.__name__}", kind.__name__)
        for term in {each.term or 0 for each in self._contracts}:
            if abs(term - round(term)) > SAME_DATE:
                raise field_error(self, "members", "with terms in whole years", term)

    @property
    def _youngest(self) -> int:
        """The least age at which anyone is a member."""
        return _youngest(_ByIdentity(self.members))

    @property
    def _contracts(self) -> list[Any]:
        return [member.contract for member in self.members]

    def _expected_pensions(self, basis: Basis, year: float) -> Array:
        """Return what a pension of 1 is expected to pay, by whole age in some year and by the years from then.

        The scheme takes the basis's mortality at its best estimate for all, whatever tables members have of their own.
        """
        key = _ByIdentity(basis.mortality), int(year), self._youngest, self.retirement_age
        # Every run starts in year 0, whose table shows whether a user's model has been changed in place since the last.
        if year == 0 and not np.array_equal(_expected_pensions(*key), _expected_pensions.__wrapped__(*key)):
            _expected_pensions.cache_clear()
        return _expected_pensions(*key)


@attrs.frozen
class _ByIdentity:
    """A cache's key for one object, which may have no hash or be slow to compare.

    A pool is made afresh for each step, and so cannot keep what is the same in all of them.
    """

    value: Any = attrs.field(eq=id)


@functools.lru_cache(maxsize=2)
def _youngest(members: _ByIdentity) -> int:
    contracts = [member.contract for member in members.value]
    return int(min(each.age - min(each.duration, 0) + SAME_DATE for each in contracts))


@functools.lru_cache(maxsize=2 * LAST_AGE)
def _expected_pensions(model: _ByIdentity, year: int, youngest: int, retirement_age: int) -> Array:
    today = model.value.best_estimate()
    mortality = today.later(year) if year else today
    ages, years = np.arange(LAST_AGE + 1)[:, None], np.arange(LAST_AGE + 1)
    # The table need not cover the ages that no member can have. Their rows repeat the survival of the nearest.
    oldest = youngest + np.count_nonzero(mortality.survival(youngest, years[: LAST_AGE - youngest])) - 1
    is_paid = (retirement_age <= ages + years) & ((ages + years < LAST_AGE) | (years == 0))
    return np.asarray(mortality.survival(ages.clip(youngest, oldest), years * is_paid) * is_paid)


def whole_age(age: float) -> float:
    """Return the age last birthday, which decides when a member retires, and so picks the row of a table."""
    return np.floor(age + SAME_DATE)  # type: ignore[no-any-return]


def ratio(amount: Any, total: Any, *, otherwise: Any = 0.0) -> Any:
    """Divide by a total, which is 0 when no one is in force."""
    return np.where(total > NO_ONE, amount / np.maximum(total, NO_ONE), otherwise)
