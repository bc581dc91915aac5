"""A scenario as a step sees it: up to the end of its period, and never later."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from framework._core.arrays import SAME_DATE, Array
from framework._core.errors import Unsupported
from framework._payoff.annuity import AnnuityTerms
from framework._payoff.basis import Basis
from framework._payoff.dry_run import DryRun
from framework._payoff.scenario import Scenario


class UpToNow(Scenario):
    """Passes each question on to the whole scenario, unless it is about a later date.

    Args:
        older_age: The very object that the step has as `self.age`, which is easily given where today's age is due.
    """

    def __init__(self, whole: Scenario, start: float, end: float, older_age: object) -> None:
        super().__init__(whole._basis, whole._source)
        self._whole = whole
        self._start = start
        self._end = end
        self._older_age = older_age

    def _known(self, t: Any) -> Any:
        if t is not self._end and t is not self._start and np.any(np.subtract(t, self._end) > SAME_DATE):
            raise ValueError(
                f"a step cannot read a price of year {np.max(t):g} in the period that ends at year {self._end:g}. Use "
                "what is known by then, such as bond(period.end, maturity) for the worth of a later payment"
            )
        return t

    def _todays(self, age: float) -> float:
        if age is self._older_age:
            raise ValueError("a scenario takes today's age, and self.age has moved on: give self.age - period.start")
        return age

    @property
    def basis(self) -> Basis:
        return self._whole.basis

    def _price(self, name: str, t: ArrayLike) -> Array:
        # A later deflator may bring a payment forward, which the checks on every payoff know how to judge.
        if isinstance(self._source, DryRun):
            self._source.step_reads_a_price = True
        return self._whole._price(name, t if name == "deflator" else self._known(t))

    def _bond(self, name: str, t: ArrayLike, maturity: ArrayLike) -> Array:
        return self._whole._bond(name, self._known(t), maturity)

    def spot_rate(self, t: ArrayLike, tenor: ArrayLike) -> Array:
        return self._whole.spot_rate(self._known(t), tenor)

    def bond_growth(self, start: ArrayLike, end: ArrayLike, tenor: float) -> Array:
        return self._whole.bond_growth(self._known(start), self._known(end), tenor)

    def survival(self, age: float, t: ArrayLike, *, alive_at: float | None = None, life: str | None = None) -> Array:
        return self._whole.survival(self._todays(age), t, alive_at=alive_at, life=life)

    def assumption(self, name: str, t: ArrayLike = 0.0, contract: object = None) -> Array:
        if contract is not None:
            raise ValueError(f"in a step the policy has moved on, so ask for period.assumption({name!r})")
        return self._whole.assumption(name, t)

    def annuity(self, age: float, t: ArrayLike, *, indexed: bool = False, **terms: Any) -> Array:
        return self._whole.annuity(self._todays(age), self._known(t), indexed=indexed, **terms)

    def annuity_payments(self, age: float, t: float, terms: AnnuityTerms) -> tuple[Array, Array]:
        return self._whole.annuity_payments(self._todays(age), self._known(t), terms)

    def lowest(self, times: ArrayLike, prices: Any, variances: Any) -> Array:
        return self._whole.lowest(self._known(times), prices, variances)

    def _stop(self, choice: Any) -> Any:
        raise Unsupported("a step cannot hold a right to stop; wrap the contract in Surrenderable")
