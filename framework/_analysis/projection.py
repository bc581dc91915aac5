"""Paths to look at: of a market, or of what a contract pays."""

import contextlib
import functools
import math
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from framework._analysis.fan import Fan
from framework._core.arrays import Array, as_years, distinct_dates, locate
from framework._core.display import Keyed
from framework._core.errors import Unsupported
from framework._core.machine import require_memory, run_all
from framework._payoff.basis import Basis, with_each_life
from framework._payoff.contract import Contract, rows_of
from framework._payoff.probe import Probe, check_paths_apart, dry_run, probe_of
from framework._payoff.scenario import Scenario
from framework._pricers.pricer import check_arguments
from framework._simulation.draws import Grid, draw
from framework._simulation.paths import Paths
from framework._simulation.run import fitted_rules


def _measure(basis: Basis, real_world: bool, paths: int, seed: int) -> Basis:
    for name, value, least in (("paths", paths, 1), ("seed", seed, 0)):
        if not isinstance(value, int | np.integer) or value < least:
            raise ValueError(f"{name} must be a whole number of at least {least}, got {value!r}")
    if not real_world:
        return basis
    return with_each_life(attrs.evolve(basis, market=basis.market.real_world()), lambda model: model._real_world())


def simulate(
    basis: Basis, times: ArrayLike, *, paths: int = 10_000, seed: int = 0, real_world: bool = False
) -> Scenario:
    """Return a scenario of independent paths that can be read at `times`, and today.

    The paths are risk-neutral unless `real_world`. Either way, a price is the mean of the deflated payment.
    """
    basis, probe = _measure(basis, real_world, paths, seed), Probe(basis)
    dates = as_years("times", times)
    probe.price("fund", dates, dates)
    probe.lives(basis.mortality, float(dates.max(initial=0)))
    grid = Grid.covering(probe, [basis])
    require_memory(32 * grid.cells * paths, f"{paths:,} paths of {len(grid.dates):,} dates", "ask for fewer")
    return Paths(basis.market, grid, draw(grid, seed, 0, paths)).scenario(basis)


@attrs.frozen(kw_only=True, eq=False)
class _Sample:
    """Independent paths, in blocks that can be drawn again."""

    basis: Basis
    grid: Grid
    seed: int
    paths: int
    rules: Any

    def starts(self) -> range:
        return range(0, self.paths, self.grid.block)

    def normals(self, start: int) -> list[Array]:
        return draw(self.grid, self.seed, start // self.grid.block, min(self.grid.block, self.paths - start))

    def scenario(self, normals: Sequence[Array]) -> Scenario:
        return Paths(self.basis.market, self.grid, normals).scenario(self.basis, self.rules)


@attrs.frozen(eq=False)
class Projection(Keyed[str, Fan]):
    """Quantities over time, by name.

    `"payments"` are the contract's net cash flows on each date, weighted by the chance of being paid.
    `"real payments"` are the same in today's money, if the market has inflation. The rest come from
    `Contract.track`.
    """

    _sample: _Sample = attrs.field(repr=False)

    def scenario(self, path: int) -> Scenario:
        """Return one path, by its number from 0, as a scenario that can be read on the projection's dates."""
        if not isinstance(path, int | np.integer) or not 0 <= path < self._sample.paths:
            raise ValueError(f"path must be a whole number from 0 to {self._sample.paths - 1}, got {path!r}")
        place = path % self._sample.grid.block
        return self._sample.scenario([each[..., [place]] for each in self._sample.normals(path - place)])

    def _table(self) -> tuple[str, dict[str, Sequence[object]]]:
        fans = self.values()
        columns: dict[str, Sequence[Any]] = {"quantity": list(self), "dates": [len(fan.times) for fan in fans]}
        columns["first mean"] = [float(fan.values[0].mean()) for fan in fans]
        return "", columns


def project(
    contract: Contract,
    basis: Basis,
    *,
    times: ArrayLike | None = None,
    paths: int = 10_000,
    seed: int = 0,
    real_world: bool = True,
) -> Projection:
    """Return a contract's payments, and whatever it tracks, on independent real-world paths.

    `times` are the dates of the tracked quantities: by default each whole year up to the last payment.
    With `real_world=False` the paths are risk-neutral.
    """
    check_arguments(contract, basis)
    check_paths_apart(contract, basis)
    measure = _measure(basis, real_world, paths, seed)
    rules = fitted_rules(contract, basis, probe_of(contract, basis), seed, paths)
    paid: list[Array] = []
    dry_run(lambda scenario: paid.extend(dates for dates, _, _ in rows_of(contract, scenario)), basis)
    due = np.concatenate([np.zeros(0), *paid]) if paid else np.zeros(1)
    due = distinct_dates(due)[int(due.min() > 0) :]
    tracked = np.arange(math.floor(due[-1] + 1e-9) + 1.0) if times is None else np.atleast_1d(as_years("times", times))

    def read(scenario: Scenario) -> dict[str, Array]:
        payments = np.zeros(scenario.deflator(due).shape)
        for dates, amounts, _ in rows_of(contract, scenario):
            np.add.at(payments, locate(due, dates), amounts)
        series = {"payments": payments}
        with contextlib.suppress(Unsupported):
            series["real payments"] = payments / scenario.price_index(due)
        return series | dict(contract.track(scenario, tracked))

    rows: dict[str, int] = {}
    grid = Grid.covering(
        dry_run(lambda each: rows.update({k: len(v) for k, v in read(each).items()}), basis), [measure]
    )
    require_memory(8 * paths * sum(rows.values()), f"a projection of {paths:,} paths", "ask for fewer paths or times")

    sample = _Sample(basis=measure, grid=grid, seed=seed, paths=paths, rules=rules)
    starts = sample.starts()
    tasks = [functools.partial(lambda start: read(sample.scenario(sample.normals(start))), each) for each in starts]
    values: dict[str, Array] = {}
    for start, series in zip(starts, run_all(tasks, None, threads=True), strict=True):
        for name, each in series.items():
            if not np.isfinite(each).all():
                raise ValueError(f"{name!r} is not finite on some paths: look for a division by zero or an overflow")
            if name not in values:
                values[name] = np.empty((len(each), paths))
            values[name][:, start : start + grid.block] = each
    dates = {"payments": due, "real payments": due}
    return Projection(
        {name: Fan(name=name, times=dates.get(name, tracked), values=each) for name, each in values.items()}, sample
    )
