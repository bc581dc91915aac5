"""Holding the contracts of a plan to the dates on which a user has pinned its paths."""

from collections.abc import Iterator

import numpy as np

from framework._core.arrays import SAME_DATE, Array, locate
from framework._engine.job import Job
from framework._engine.valuers import Valuer
from framework._payoff.dry_run import dry_run_of

_MOST_TRIED = 200


def first_missing(dates: Array, read: Array) -> list[float]:
    """Return the first date that is read and is not among some, in a list that may be empty."""
    return list(read[np.abs(dates[locate(dates, read)] - read) > SAME_DATE][:1])


def off_the_dates(valuer: Valuer, job: Job, dates: Array) -> Iterator[tuple[int, ValueError]]:
    """Yield the place of a contract that reads another date, with its error, if there is any among a valuer's."""

    def error(who: str, date: float) -> ValueError:
        return ValueError(
            f"{who} reads year {date:.10g}, which is not among the pricer's dates. Add it, or round the policies' "
            "dates, as read_policies(round_to='month') does"
        )

    for date in first_missing(dates, valuer.dry_run.dates):
        for place in valuer.places[:: -(-len(valuer.places) // _MOST_TRIED)].tolist():
            for own in first_missing(dates, dry_run_of(job.contracts[place], job.bases[place]).dates):
                yield place, error("it", own)
                return
        yield int(valuer.places[0]), error("another policy of its product", date)
