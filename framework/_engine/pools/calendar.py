"""The periods of a pool, and those in which each member takes part."""

from collections.abc import Sequence

import numpy as np

from framework._core.arrays import SAME_DATE, locate
from framework._engine.policy import Policy
from framework._payoff.timetable import Timetable
from framework._recording.steps.walk import years_and_waits


class PoolCalendar:
    """It refuses members who are out of step.

    Attributes:
        term: The years until the last member ends.
        firsts, lasts: The first and the last period of each member, counted from 0.
    """

    def __init__(self, members: Sequence[Policy], per_year: int) -> None:
        contracts = [member.contract for member in members]
        years, waits = years_and_waits(contracts)
        self.term = float(years.max())
        dates = np.append(0.0, Timetable(np.array([self.term]), np.zeros(1), per_year).ends)
        self.firsts, self.lasts = locate(dates, waits), locate(dates, years) - 1

        def refuse(is_wrong: np.ndarray, fault: str) -> None:
            for place in np.flatnonzero(is_wrong)[:1].tolist():
                raise ValueError(f"members step together, but member {members[place].id or place!r} {fault}")

        own_per_year = np.array([each.per_year for each in contracts])  # type: ignore[attr-defined]
        refuse(own_per_year != per_year, f"has another per_year than the pool's {per_year}")
        refuse(years < SAME_DATE, "has a term of 0; leave out those who have ended")
        is_off = np.maximum(np.abs(dates[self.firsts] - waits), np.abs(dates[self.lasts + 1] - years)) > SAME_DATE
        refuse(
            is_off,
            f"begins or ends inside one of the pool's periods, which are counted back from year {self.term:g}. Round "
            "the terms, and any durations below 0, to whole periods",
        )
