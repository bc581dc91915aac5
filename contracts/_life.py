"""What contracts on one life share."""

from collections.abc import Mapping
from typing import Any

from framework import Contract, Scenario, parameter
from framework._core.arrays import Array


def age_today(youngest: float, oldest: float) -> Any:
    """Declare the field `age`, with its typical range."""
    return parameter(at_least=0, at_most=150, typical=(youngest, oldest))


class LifeContract(Contract):
    """A contract on one life, which has an `age` today."""

    __slots__ = ()
    age: float

    def track(self, scenario: Scenario, times: Array) -> Mapping[str, Array]:
        """Return `"survival"`, the share of lives that are left."""
        return {"survival": scenario.survival(self.age, times)}
