"""What contracts on a life share."""

from collections.abc import Mapping

from framework._core.arrays import Array
from framework._payoff.contract import Contract
from framework._payoff.scenario import Scenario


class LifeContract(Contract):
    """A contract on a life. A subclass declares the field `age`, the age today."""

    __slots__ = ()
    age: float

    def track(self, scenario: Scenario, times: Array) -> Mapping[str, Array]:
        """Return `"survival"`, the share of lives that are left."""
        return {"survival": scenario.survival(self.age, times)}
