"""The two ways to value contracts on a block of paths: one on plain arrays, or many by a compiled program."""

from collections.abc import Callable, Iterator, Sequence
from typing import TypeAlias

import attrs
import numpy as np

from framework._compiler.routine import Sums
from framework._core.arrays import Array
from framework._core.errors import Unsupported
from framework._payoff.basis import Basis
from framework._payoff.contract import Contract
from framework._payoff.probe import Probe, deflated
from framework._recording.passes import Pass
from framework._recording.policies import Policies
from framework._recording.program import Program
from framework._recording.reach import Supply
from framework._sampling.control import Control
from framework._sampling.paths import Decider, Paths

Values: TypeAlias = dict[str, Array]
"""Deflated payments by label, each as (contracts, paths)."""

# Rough times in nanoseconds, by which work is cut into tasks. No result depends on them.
_AN_INSTRUCTION_A_PATH = 0.06
_A_PLAIN_PRICE_A_PATH = 30.0
_A_CALL_OF_THE_LOOP = 3e7
_MOST_SUMS = 2**18
_FEWEST_IN_A_PART = 32  # Each part reads the prices again.


@attrs.frozen(kw_only=True, eq=False)
class Case:
    """One contract, whose payoff runs on plain arrays.

    Attributes:
        places: Its place in the job, alone in an array.
        probe: The dates that it reads.
        reason: Why it is not compiled.
        rules: How its holder decides, if there is a choice.
        control: Its control variate, if it has one.
    """

    places: Array
    contract: Contract
    basis: Basis
    probe: Probe
    reason: str
    rules: Sequence[Decider] | None = None
    control: Control | None = None

    @property
    def bases(self) -> Sequence[Basis]:
        return [self.basis]

    @property
    def cost(self) -> float:
        """The nanoseconds that a path takes, roughly."""
        return _A_PLAIN_PRICE_A_PATH * (len(self.probe.dates) + self.probe.widest + 16)

    def in_parts(self, paths: int) -> Iterator["Case"]:
        """Yield it, since it cannot be cut."""
        yield self

    def ready(self) -> Callable[[Paths], Values]:
        """Return what gives its values on any block of paths."""
        return self._values

    def _values(self, paths: Paths) -> Values:
        values = deflated(self.contract, paths.scenario(self.basis, list(self.rules or ())))
        return {label: each[None] for label, each in values.items()}


@attrs.frozen(kw_only=True, eq=False)
class Batch:
    """Policies that share a program.

    Attributes:
        control: The control variate of a policy that is valued alone, if it has one.
    """

    program: Program
    policies: Policies
    control: Control | None = None

    @property
    def places(self) -> Array:
        return self.policies.places

    @property
    def probe(self) -> Probe:
        return self.program.probe

    @property
    def bases(self) -> Sequence[Basis]:
        return [self.policies.bases[index] for index in self.policies.basis_of.tolist()]

    @property
    def cost(self) -> float:
        """The nanoseconds that a path takes, roughly."""
        return _AN_INSTRUCTION_A_PATH * (len(self.program.values) + 50) * len(self.policies)

    def in_parts(self, paths: int) -> Iterator["Batch"]:
        """Yield batches that take little memory on a block of so many paths, and end soon after Ctrl-C."""
        size = min(
            self.program.values.most_policies,
            max(_MOST_SUMS // (paths * max(len(self.program.labels), 1)), _FEWEST_IN_A_PART),
            int(_A_CALL_OF_THE_LOOP * len(self.policies) / (self.cost * paths)),
        )
        size = max(size, 1)
        alike = [rows for _, rows in self.policies.by_basis()]
        for rows in alike if self.program.reach.mortality_is_random else [np.concatenate(alike)]:
            for some in np.array_split(rows, -(-len(rows) // size)):
                yield attrs.evolve(self, policies=self.policies[some])

    def ready(self) -> Callable[[Paths], Values]:
        """Work out the policies' figures, and return what gives their values on any block of paths."""
        running = Running(self, self.program.values)

        def values(paths: Paths) -> Values:
            try:
                each = running.on(paths, paths.count).each
                unsure = ~running.sound | ~np.isfinite(each.sum(axis=(0, 2)))
            except Unsupported:  # The market lacks a price, which the payoff may be ready to do without.
                each = np.zeros((len(self.program.labels), len(self.policies), paths.count))
                unsure = np.ones(len(self.policies), dtype=bool)
            by_label = dict(zip(self.program.labels, each, strict=True))
            for row in np.flatnonzero(unsure).tolist():  # The payoff itself has the last word on these.
                contract, basis = self.policies.one(row)
                each[:, row] = 0
                for label, value in deflated(contract, paths.scenario(basis)).items():
                    by_label.setdefault(label, np.zeros(each.shape[1:]))[row] = value
            return by_label

        return values


class Running:
    """A pass of a batch's program, with the figures of its policies.

    Attributes:
        sound: Marks the policies whose figures came out without an overflow or a division by 0.
    """

    def __init__(self, batch: Batch, which: Pass) -> None:
        self._reach = batch.program.reach
        self._basis = batch.policies.bases[0]
        self._pass = which
        self._figures, self.sound = which.figures(self._reach.figures(batch.policies), len(batch.policies))

    def on(self, source: Supply, paths: int) -> Sums:
        """Return the sums on some paths."""
        return self._pass.run(self._figures, self._reach.random_inputs(source, self._basis, paths))


Valuer: TypeAlias = Case | Batch
