"""Paths to look at: of a market, or of what a contract pays."""

import functools
import math
from collections.abc import Iterable, Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from framework._analysis.fan import Fan
from framework._analysis.payments import SeriesReader, payers_of, payment_dates
from framework._analysis.sample import (
    DEFAULT_PATHS,
    PathBlocks,
    checked_paths,
    in_measure,
)
from framework._core.arrays import SAME_DATE, Array, as_years
from framework._core.errors import Unsupported
from framework._engine.pinning import first_missing
from framework._engine.policy import Book, Policy, as_list, job_for
from framework._engine.valuers import Case
from framework._machine.memory import require_memory
from framework._machine.progress import Progress
from framework._machine.tasks import run_all
from framework._payoff.basis import Basis
from framework._payoff.contract import Contract
from framework._payoff.dry_run import DryRun
from framework._payoff.scenario import Scenario
from framework._pricers.pricer import check_arguments
from framework._pricers.simulation import SimulationPricer
from framework._results.display import Keyed
from framework._sampling.draws import Grid, draw
from framework._sampling.paths import Paths
from framework._sampling.replicates import Replicates


class _UnlessGivenAPricer(int):
    """A default of True, which gives way to the measure in which a pricer values."""

    def __repr__(self) -> str:
        return "True"


_REAL_WORLD: Any = _UnlessGivenAPricer(True)


def _dates_of(pricer: SimulationPricer | None, paths: int, seed: int) -> Array | None:
    """Return the dates to which a pricer's paths are pinned, if one is given."""
    if pricer is None:
        return None
    if paths is not DEFAULT_PATHS or seed:
        raise ValueError("give a pricer, or paths and a seed, and not both")
    if not isinstance(pricer, SimulationPricer) or pricer._pinned_dates is None:
        raise ValueError(
            "pricer must be a SimulationPricer with dates=, such as plan_of(pricer, policies, basis).dates. Without "
            "them its paths follow from each book, and may have unequal weights; explain shows any one of those"
        )
    return pricer._pinned_dates


def _paths_of(
    pricer: SimulationPricer, dates: Array, dry_run: DryRun, bases: Sequence[Basis], policies: int
) -> Replicates:
    for date in first_missing(dates, dry_run.dates):
        raise ValueError(f"year {date:.10g} is read, and is not among the pricer's dates")
    return pricer._replicates_on(Grid.pinned(dates, dry_run, bases), bases[0].market, policies)


def simulate(
    basis: Basis,
    times: ArrayLike,
    *,
    paths: int = DEFAULT_PATHS,
    seed: int = 0,
    real_world: bool = False,
    pricer: SimulationPricer | None = None,
) -> Scenario:
    """Return a scenario of independent paths that can be read at `times`, and today.

    The paths are risk-neutral unless `real_world`. Either way, a price is the mean of the deflated payment.
    By default there are 10,000, or all those of a scenario file. With a `pricer` that has `dates`, they are the
    very paths on which it values.
    """
    pinned = _dates_of(pricer, paths, seed)
    paths = checked_paths(basis, paths, seed)
    basis = in_measure(basis, real_world)
    dry_run = DryRun()
    dates = as_years("times", times)
    dry_run.price("fund", dates, dates)
    dry_run.lives(basis.mortality, float(dates.max(initial=0)))
    if pricer is not None and pinned is not None:
        replicates = _paths_of(pricer, pinned, dry_run, [basis], 1)
        require_memory(
            32 * len(pinned) * replicates.grid.drivers * replicates.paths, "the pricer's paths", "give it fewer"
        )
        return Paths(basis.market, replicates.grid, replicates.normals(range(replicates.count))).scenario(basis)
    grid = Grid.covering(dry_run, [basis])
    require_memory(32 * grid.cells * paths, f"{paths:,} paths of {len(grid.dates):,} dates", "ask for fewer")
    return Paths(basis.market, grid, draw(grid, seed, 0, paths)).scenario(basis)


@attrs.frozen(eq=False)
class Projection(Keyed[str, Fan]):
    """Quantities over time, by name.

    `"payments"` are the contract's net cash flows on each date, weighted by the chance of being paid.
    `"real payments"` are the same in today's money, if the market has inflation. The rest come from
    `Contract.track`.
    """

    _sample: PathBlocks | None = attrs.field(default=None, repr=False)

    def scenario(self, path: int) -> Scenario:
        """Return one path, by its number from 0, as a scenario that can be read on the projection's dates."""
        if self._sample is None:
            raise Unsupported("this projection was pickled without the means to draw its paths; project again")
        if not isinstance(path, int | np.integer) or not 0 <= path < self._sample.paths:
            raise ValueError(f"path must be a whole number from 0 to {self._sample.paths - 1}, got {path!r}")
        place = path % self._sample.block
        return self._sample.scenario([each[..., [place]] for each in self._sample.normals(path - place)])

    def _table(self) -> tuple[str, dict[str, Sequence[object]]]:
        fans = self.values()
        columns: dict[str, Sequence[Any]] = {"quantity": list(self), "dates": [len(fan.times) for fan in fans]}
        columns["first mean"] = [float(fan.values[0].mean()) for fan in fans]
        return "", columns


def project(
    contract: Book,
    basis: Basis,
    *,
    times: ArrayLike | None = None,
    paths: int = DEFAULT_PATHS,
    seed: int = 0,
    real_world: bool = _REAL_WORLD,
    pricer: SimulationPricer | None = None,
) -> Projection:
    """Return the payments of a contract, a policy or a book on independent real-world paths.

    One contract or policy also gives whatever it tracks, at `times`: by default each whole year up to the last
    payment. A book gives its policies' payments on shared paths, each times its count: on each date, or added up
    over the periods that end at `times`. With `real_world=False` the paths are risk-neutral. By default
    there are 10,000, or all those of a scenario file. With a `pricer` that has `dates`, they are the very paths on
    which it values, and so by default risk-neutral.
    """
    pinned = _dates_of(pricer, paths, seed)
    real_world = pricer is None if real_world is _REAL_WORLD else real_world
    alone = isinstance(contract, Contract | Policy)
    if not alone and not isinstance(contract, Iterable):
        check_arguments(contract, basis)
    paths = checked_paths(basis, paths, seed)
    job, _ = job_for(as_list(contract), basis, None)
    payers = payers_of(
        job, functools.partial(in_measure, real_world=real_world), paths, seed, alone=alone, pricer=pricer
    )
    due = payment_dates(payers)
    asked = None if times is None else np.atleast_1d(as_years("times", times))
    if alone:
        tracked = np.arange(math.floor(due[-1] + SAME_DATE) + 1.0) if asked is None else asked
        reader = SeriesReader(payers=payers, ends=due, tracked=tracked)
    else:
        reader = SeriesReader(payers=payers, ends=due if asked is None else np.unique(asked), tracked=None)

    dry_run = DryRun()
    dry_run.price("deflator", due, due)
    rows = sum(len(each) for each in reader.run_dry(dry_run).values())
    measure = payers[0].valuer.bases[0] if alone else in_measure(basis, real_world)
    bases = [measure, *(basis for payer in payers for basis in payer.valuer.bases)]
    grid = Grid.covering(dry_run, bases, 1 + len(job.contracts))
    rules = payers[0].valuer.rules if alone and isinstance(payers[0].valuer, Case) else None
    sample = PathBlocks(basis=measure, grid=grid, seed=seed, paths=paths, rules=rules)
    if pricer is not None and pinned is not None:
        replicates = _paths_of(pricer, pinned, dry_run, bases, len(job.contracts))
        sample = attrs.evolve(sample, grid=replicates.grid, paths=replicates.paths, replicates=replicates)
    require_memory(8 * sample.paths * rows, f"a projection of {sample.paths:,} paths", "ask for fewer paths or times")
    fans = {
        name: Fan(name=name, times=reader.times_of(name), values=values)
        for name, values in _on_every_path(reader, sample).items()
    }
    return Projection(fans, sample)


def _on_every_path(reader: SeriesReader, sample: PathBlocks) -> dict[str, Array]:
    def block(start: int) -> dict[str, Array]:
        return reader.on(Paths(sample.basis.market, sample.grid, sample.normals(start)), advance)

    starts = sample.starts()
    values: dict[str, Array] = {}
    with Progress(len(starts) * len(reader.payers), "projecting") as advance:
        blocks = run_all((functools.partial(block, start) for start in starts), None, threads=True)
        for start, series in zip(starts, blocks, strict=True):
            for name, rows in series.items():
                if not np.isfinite(rows).all():
                    raise ValueError(
                        f"{name!r} is not finite on some paths: look for a division by zero or an overflow"
                    )
                if name not in values:
                    values[name] = np.empty((len(rows), sample.paths))
                values[name][:, start : start + sample.block] = rows
    return values
