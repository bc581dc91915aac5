"""Three ways to value contracts on a block of paths: on plain arrays, or by a program of `cashflows` or of a step."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, Protocol, TypeAlias

import attrs
import numpy as np

from framework._core.arrays import Array
from framework._core.errors import Unsupported
from framework._engine.certainty import Certainty
from framework._machine.tasks import stop_if_cancelled
from framework._payoff.basis import Basis
from framework._payoff.contract import Contract
from framework._payoff.dry_run import DryRun, deflated
from framework._recording.policies import Policies
from framework._recording.program import Program, RunningPass
from framework._recording.steps.program import StepProgram
from framework._recording.steps.running import RunningSteps
from framework._recording.tangents import Quotient
from framework._sampling.control import Control
from framework._sampling.paths import Decider, Paths

# Rough times in nanoseconds, by which work is cut into tasks. No policy's value depends on them.
_AN_INSTRUCTION_A_PATH = 0.06
_AN_OPERATION_A_PATH = 0.02
_A_PLAIN_PRICE_A_PATH = 30.0
_A_CALL_OF_THE_LOOP = 3e7

_MOST_SUMS = 2**18
_FEWEST_IN_A_PART = 32  # Each part reads the prices again.
_MOST_REFUSALS = 200


class Piece(NamedTuple):
    """What some of a valuer's contracts pay on a block of paths.

    Attributes:
        rows: Which they are, among the valuer's.
        values: Their deflated payments by label, each as (contracts, paths).
        failures: The error of each that these paths show to be at fault, by its place in the job.
        slopes: As (moves, contracts, paths), the slope of each, if quotients were given for it.
        are_summed: Whether the values are instead added over the paths of each replicate, with their weights.
    """

    rows: slice
    values: dict[str, Array]
    failures: dict[int, Exception]
    slopes: Array | None = None
    are_summed: bool = False


OnPaths: TypeAlias = Callable[[Paths, Sequence[Quotient]], Iterator[Piece]]
"""Values some contracts. With quotients, a backward pass gives each one's slopes along those, and not their total's."""


class Derivatives(Protocol):
    """Gathers what backward passes find."""

    def add(self, name: str, times: Array, maturities: Array, rows: Array) -> None:
        """Add the derivative by some prices, on each path."""

    def spoil(self) -> None:
        """Note that a backward pass cannot be trusted."""


@attrs.frozen(kw_only=True, eq=False)
class Case:
    """One contract, whose payoff runs on plain arrays.

    Attributes:
        places: Its place in the job, alone in an array.
        dry_run: The dates that it reads.
        reason: Why it is not compiled, unless it is.
        rules: How its holder decides, if there is a choice.
        control: Its control variate, if it has one.
        certainty: What is known of it today.
    """

    places: Array
    contract: Contract
    basis: Basis
    dry_run: DryRun
    reason: str
    rules: Sequence[Decider] | None = None
    control: Control | None = None
    certainty: Certainty = Certainty.NONE

    @property
    def bases(self) -> Sequence[Basis]:
        return [self.basis]

    @property
    def contracts(self) -> int:
        return 1

    @property
    def is_compiled(self) -> bool:
        """Only the members of a large pool may be."""
        return not self.reason

    @property
    def paths_wanted(self) -> int:
        """The least that a block should have."""
        return 0

    @property
    def has_backward_pass(self) -> bool:
        return False

    @property
    def cost(self) -> float:
        """The nanoseconds that a path takes, roughly."""
        return _A_PLAIN_PRICE_A_PATH * (len(self.dry_run.dates) + self.dry_run.widest + 16)

    def in_parts(self, paths: int, work: float = math.inf) -> Iterator["Case"]:
        """Yield it, since it cannot be cut."""
        yield self

    def ready(self, derivatives: Derivatives | None = None) -> OnPaths:
        """Return what gives its values on any block of paths."""
        return self._on

    def _on(self, paths: Paths, quotients: Sequence[Quotient]) -> Iterator[Piece]:
        try:
            values = deflated(self.contract, paths.scenario(self.basis, self.rules))
        except ValueError as error:
            yield Piece(slice(0, 1), {}, {int(self.places[0]): error})
        else:
            yield Piece(slice(0, 1), {label: each[None] for label, each in values.items()}, {})


@attrs.frozen(kw_only=True, eq=False)
class _Compiled:
    """Policies that share a program.

    Attributes:
        control: The control variate of a policy that is valued alone, if it has one.
        certainty: What is known of them today.
    """

    policies: Policies
    control: Control | None = None
    certainty: Certainty = Certainty.NONE

    @property
    def places(self) -> Array:
        return self.policies.places

    @property
    def bases(self) -> Sequence[Basis]:
        return self.policies.bases

    @property
    def contracts(self) -> int:
        return len(self.policies)

    def as_given(self, contract: Contract) -> Contract:
        """Return a policy's contract as the job has it."""
        return contract

    def _piece(self, paths: Paths, rows: slice, values: dict[str, Array], unsure: Array) -> Piece:
        """Return some compiled values. The payoff itself has the last word on those that are unsure."""
        failures: dict[int, Exception] = {}
        for row in np.flatnonzero(unsure).tolist():
            stop_if_cancelled()
            contract, basis = self.policies.one(rows.start + row)
            for each in values.values():
                each[row] = 0
            if len(failures) >= _MOST_REFUSALS:
                continue
            try:
                plain = deflated(self.as_given(contract), paths.scenario(basis))
            except ValueError as error:
                failures[int(self.places[rows.start + row])] = error
                continue
            for label, value in plain.items():
                if label not in values:
                    values[label] = np.zeros((len(unsure), paths.count))
                values[label][row] = value
        return Piece(rows, values, failures)


@attrs.frozen(kw_only=True, eq=False)
class Batch(_Compiled):
    """Policies that share the program of their `cashflows`."""

    program: Program

    @property
    def dry_run(self) -> DryRun:
        return self.program.dry_run

    @property
    def has_backward_pass(self) -> bool:
        return self.program.slopes is not None

    @property
    def cost(self) -> float:
        """The nanoseconds that a path takes, roughly."""
        return _AN_INSTRUCTION_A_PATH * (len(self.program.values) + 50) * len(self.policies)

    def in_parts(self, paths: int, work: float = math.inf) -> Iterator["Batch"]:
        """Yield batches that take little memory on a block of so many paths, and end soon after Ctrl-C."""
        size = min(
            self.program.values.most_policies,
            max(_MOST_SUMS // (paths * max(len(self.program.labels), 1)), _FEWEST_IN_A_PART),
            int(_A_CALL_OF_THE_LOOP * len(self.policies) / (self.cost * paths)),
        )
        size = max(size, 1)
        alike = [rows for _, rows in self.policies.by_basis()]
        for rows in alike if self.program.guards.mortality_is_random else [np.concatenate(alike)]:
            for some in np.array_split(rows, -(-len(rows) // size)):
                yield attrs.evolve(self, policies=self.policies[some])

    def ready(self, derivatives: Derivatives | None = None) -> OnPaths:
        """Work out the policies' figures, and return what gives their values on any block of paths."""
        program, everyone = self.program, slice(0, len(self.policies))
        backward = program.slopes if derivatives else None
        running = RunningPass(program, backward or program.values, self.policies)

        def on(paths: Paths, quotients: Sequence[Quotient]) -> Iterator[Piece]:
            slopes = None
            try:
                if quotients and backward:
                    sums, slopes = running.by_policy(paths, paths.count, quotients)
                else:
                    sums = running.on(paths, paths.count)
            except Unsupported:  # The market lacks a price, which the payoff may be ready to do without.
                values, unsure = {}, np.ones(len(self.policies), dtype=bool)
            else:
                values = dict(zip(program.labels, sums.each, strict=False))
                unsure = ~running.sound | ~np.isfinite(sums.each.sum(axis=(0, 2)))
            if derivatives and backward and unsure.any():
                derivatives.spoil()
            elif derivatives and backward and not quotients:
                first = 0
                for name, times, maturities, nodes in program.guards.inputs.prices:
                    derivatives.add(name, times, maturities, sums.pooled[first : first + len(nodes)])
                    first += len(nodes)
            yield self._piece(paths, everyone, values, unsure)._replace(slopes=slopes)

        return on


@attrs.frozen(kw_only=True, eq=False)
class StepBatch(_Compiled):
    """Policies that share the program of their step, in order of their dates.

    Attributes:
        dry_run: The dates that they read.
        cycle: The earliest end of a first period, by which batches with the same dates are told.
        periods: How many each has.
        own_rows: About how many rows of paths each needs that the policy before it does not.
        wrap: Puts back what the job has around each contract.
    """

    program: StepProgram
    dry_run: DryRun
    cycle: float
    periods: Array
    own_rows: Array
    wrap: Callable[[Contract], Contract]

    def as_given(self, contract: Contract) -> Contract:
        return self.wrap(contract)

    @property
    def has_backward_pass(self) -> bool:
        return self.program.has_slopes

    @property
    def cost(self) -> float:
        """The nanoseconds that a path takes, roughly."""
        in_the_loop = _AN_OPERATION_A_PATH * (self.program.operations + 10) * self.periods.sum()
        return float(in_the_loop + _A_PLAIN_PRICE_A_PATH * self.own_rows.sum())

    def in_parts(self, paths: int, work: float = math.inf) -> Iterator["StepBatch"]:
        """Yield equal batches, each of which takes at least about so many nanoseconds a path."""
        loads = np.cumsum(self.periods)
        count = shares_well(int(self.cost / work))
        for rows in np.split(np.arange(len(loads)), loads.searchsorted(loads[-1] * np.arange(1, count) / count)):
            if len(rows):
                policies, periods, own_rows = self.policies[rows], self.periods[rows], self.own_rows[rows]
                yield attrs.evolve(self, policies=policies, periods=periods, own_rows=own_rows)

    def ready(self, derivatives: Derivatives | None = None) -> OnPaths:
        """Return what gives the policies' values on any block of paths."""
        running = RunningSteps(self.program, self.policies, self.own_rows)
        backward = derivatives if self.has_backward_pass else None

        def piece(paths: Paths, rows: slice, values: dict[str, Array], unsure: Array) -> Piece:
            if backward and unsure.any():
                backward.spoil()
            return self._piece(paths, rows, values, unsure)

        def on(paths: Paths, quotients: Sequence[Quotient]) -> Iterator[Piece]:
            wanted = None if backward is None else quotients or backward.add
            compiled, done = running.on(paths, paths.count, wanted), 0
            while True:
                try:
                    rows, values, failed, slopes = next(compiled)
                except StopIteration:
                    return
                except (Unsupported, ValueError):  # The paths lack a price, which the step may be ready to do without.
                    break
                yield piece(paths, rows, values, np.isnan(failed.max(axis=1)))._replace(slopes=slopes)
                done = rows.stop
            for row in range(done, len(self.policies)):
                yield piece(paths, slice(row, row + 1), {}, np.ones(1, dtype=bool))

        return on


def shares_well(count: int) -> int:
    """Return a number of equal tasks, at most another, that keeps 2, 4 or 8 cores equally busy."""
    return count if count > 16 else 1 << (max(count, 1).bit_length() - 1)


Valuer: TypeAlias = Case | Batch | StepBatch
