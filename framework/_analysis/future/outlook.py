"""What a book pays before and after a horizon, path by path, and what is known at the horizon."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import attrs
import numpy as np

from framework._core.arrays import SAME_DATE, Array
from framework._core.identity import distinct
from framework._engine.job import Job
from framework._engine.planning import plan_for
from framework._machine.tasks import stop_if_cancelled
from framework._market.market import Market
from framework._payoff.basis import Basis
from framework._payoff.contract import Contract
from framework._payoff.dry_run import DryRun, joined
from framework._payoff.scenario import Scenario
from framework._payoff.tally import Tallied, Tally
from framework._pricers.simulation import SimulationPricer
from framework._recording.program import Purpose
from framework._recording.state import carried_state
from framework._regression.knowledge import market_state
from framework._regression.training import fitted_rules
from framework._sampling.draws import Grid, draw
from framework._sampling.horizon import Block, Horizon
from framework._sampling.paths import Decider, Paths
from framework._sampling.stretch import can_branch, cannot_branch

_PAID, _LATER = "paid", "later"
_FEW_CONTRACTS = 4
_MOST_CARRIED = 64
_PaymentsOn: TypeAlias = Callable[[Paths], dict[str, Array]]


@attrs.frozen
class _AboutAHorizon(Tally):
    """Labels payments by their side of a horizon. Those before it earn interest until then."""

    horizon: float

    def groups(self, times: Array, in_advance: bool) -> Array:
        return (times > self.horizon + (-SAME_DATE if in_advance else SAME_DATE)).astype(int)

    def heading(self, group: int, label: str) -> str:
        return _LATER if group else _PAID

    def restated(self, scenario: Scenario, group: int, times: Array, amounts: Array) -> tuple[Array, Array]:
        if group:
            return times, amounts
        return np.full(len(times), self.horizon), amounts / scenario.bond(times, self.horizon)


class Pasts(NamedTuple):
    """What some paths come to at the horizon. Amounts are in money of that date, and paths are the last axis.

    Attributes:
        known: Rows of what is known then.
        carried: Rows of the state that the payoffs carry past it, if they are few.
        paid: The payments until then.
        weights: How likely each path is.
        idle: Whether nothing more would be paid on it, if the market then rose or if it fell.
    """

    known: Array
    carried: Array
    paid: Array
    weights: Array
    idle: Array


class Sequel(NamedTuple):
    """What follows on those paths.

    Attributes:
        later: The payments after the horizon, deflated to it.
        twin: Those that the same later draws give after a past without shocks. They share most of the noise.
        normals: Rows of standard normals that drive them.
    """

    later: Array
    twin: Array
    normals: Array


class Outlook:
    """A book that is ready to run on blocks of paths."""

    def __init__(
        self, job: Job, market: Market, date: float, pricer: SimulationPricer, paths: int, *, real_world: bool
    ) -> None:
        def rules_for(contract: Contract, basis: Basis, dry_run: DryRun) -> Sequence[Decider] | None:
            return fitted_rules(contract, basis, dry_run, pricer.seed, pricer.paths)

        self._basis, self._counts = job.bases[0], job.counts
        tally = _AboutAHorizon(date)
        split = Job([Tallied(contract, tally) for contract in job.contracts], job.bases, counts=job.counts)
        plan = plan_for(split, paths=paths, purpose=Purpose.VALUES, rules_for=rules_for)
        self._valuers = plan._valuers
        for place, error in plan._failures.items():
            raise type(error)(f"{type(job.contracts[place]).__name__} at place {place}: {error}") from error
        joint = joined(valuer.dry_run for valuer in self._valuers)
        joint.note_price("deflator", np.array([date]), np.array([date]))
        grid = Grid.covering(joint, [attrs.evolve(basis, market=market) for basis in distinct(job.bases)])
        self._grid = grid = attrs.evolve(grid, shared=len(job.contracts) > 8)

        few = zip(job.contracts, job.bases, strict=True) if len(job.contracts) <= _FEW_CONTRACTS else ()
        states = [(carried_state(contract, basis, np.array([date])), basis) for contract, basis in few]
        self._states = [(state, basis) for state, basis in states if state and len(state.nodes[0]) <= _MOST_CARRIED]

        trial = Paths(market, grid, draw(grid, pricer.seed, 0, 2))
        self._totals()(trial)
        self._names = list(trial.names)
        if not can_branch(market, grid, self._names, [date]):
            raise cannot_branch("future_value", self._basis.market)
        self.horizon = Horizon(market, grid, date, pricer.seed, real_world=real_world)

    def _totals(self) -> _PaymentsOn:
        """Return what gives the book's deflated payments on any paths, by label."""
        parts = [part for valuer in self._valuers for part in valuer.in_parts(self._grid.block)]
        ready = [(self._counts[part.places], part.ready()) for part in parts]

        def totals(paths: Paths) -> dict[str, Array]:
            sums = {label: np.zeros(paths.count) for label in (_PAID, _LATER)}
            for counts, values_on in ready:
                stop_if_cancelled()
                for piece in values_on(paths, ()):
                    for error in piece.failures.values():
                        raise error
                    for label, values in piece.values.items():
                        sums[label] += counts[piece.rows] @ values
            return sums

        return totals

    def _payments(self, totals: _PaymentsOn, paths: Paths) -> tuple[Array, Array]:
        """Return what is paid up to the horizon and after it, in money of the horizon."""
        sums, deflator = totals(paths), paths.scenario(self._basis).deflator(self.horizon.date)
        if not all(np.isfinite(each).all() for each in sums.values()):
            raise ValueError("an amount is not finite on some paths: look for a division by zero or an overflow")
        return sums[_PAID] / deflator, sums[_LATER] / deflator

    def outcomes(self, block: Block) -> tuple[Pasts, Sequel]:
        """Run a block of paths."""
        horizon, totals = self.horizon, self._totals()
        normals = horizon.draw(block)
        weights = horizon.spread_out(normals)
        paths = horizon.paths(normals)
        paid, later = self._payments(totals, paths)
        steady = [self._payments(totals, horizon.paths(horizon.steady(normals, move)))[1] for move in (-1, 1)]
        prices = market_state(paths.scenario(self._basis), self._names, np.array([horizon.date]))
        mortality = horizon.past.of(normals)[1].sum(axis=0)
        known = np.vstack([*steady, *np.broadcast_arrays(*prices, later)[:-1], mortality])
        states = [state(paths.scenario(basis))[0] for state, basis in self._states]
        carried = np.nan_to_num(np.vstack([known[:0], *states]), posinf=0, neginf=0)
        return Pasts(known, carried, paid, weights, idle=~np.any(steady, axis=0)), self._futures(totals, normals, later)

    def past_of(self, block: Block, path: int) -> list[Array]:
        """Return the draws up to the horizon of one path of a block."""
        normals = self.horizon.draw(block)
        self.horizon.spread_out(normals)
        return [each[..., [path]] for each in self.horizon.past.of(normals)]

    def nested(self, block: Block, past: Sequence[Array]) -> Sequel:
        """Run a block of paths that all have one past."""
        totals, normals = self._totals(), self.horizon.with_past(self.horizon.draw(block), past)
        return self._futures(totals, normals, self._payments(totals, self.horizon.paths(normals))[1])

    def _futures(self, totals: _PaymentsOn, normals: Sequence[Array], later: Array) -> Sequel:
        twin = self._payments(totals, self.horizon.paths(self.horizon.with_past(normals)))[1]
        return Sequel(later, twin, self.horizon.later_shocks(normals))
