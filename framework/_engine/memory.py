"""What the valuations of one book remember of its recordings, when it is revalued under stresses or along slopes."""

import operator
from collections.abc import Callable, Hashable, Sequence

import attrs

from framework._core.arrays import Array
from framework._engine.certainty import certainty_of_steps
from framework._engine.sorting import Plain
from framework._engine.valuers import StepBatch
from framework._payoff.basis import Basis, stresses_on_mortality
from framework._payoff.contract import Contract
from framework._recording.policies import Policies
from framework._recording.program import Program


class Memory:
    """All the jobs that are made from one job share its memory.

    Attributes:
        programs: Those of `cashflows`, by the form of their family. Their guards say which policies each serves.
    """

    def __init__(self) -> None:
        self.programs: dict[Hashable, list[Program]] = {}
        self._contracts: Sequence[Contract] = ()
        self._bases: Sequence[Basis] = ()
        self._steps: Sequence[StepBatch | Plain] = ()

    def steps(
        self,
        contracts: Sequence[Contract],
        bases: Sequence[Basis],
        counts: Array,
        record: Callable[[], Sequence[StepBatch | Plain]],
    ) -> Sequence[StepBatch | Plain]:
        """Return the batches of some steps: the last ones, if only the market has changed, or else new ones."""
        if contracts is not self._contracts or not self._steps_hold_on(bases):
            self._contracts, self._bases, self._steps = contracts, bases, record()
            return self._steps

        def on_these_bases(batch: StepBatch) -> StepBatch:
            old = batch.policies
            new = Policies.among(contracts, bases, counts, places=old.places, terms=old.terms)
            policies = attrs.evolve(new, contracts=old.contracts)  # These have no wrappings.
            return attrs.evolve(batch, policies=policies, certainty=certainty_of_steps(batch.dry_run, new.bases[0]))

        return [on_these_bases(each) if isinstance(each, StepBatch) else each for each in self._steps]

    def _steps_hold_on(self, bases: Sequence[Basis]) -> bool:
        recorded = [each.program.step for each in self._steps if isinstance(each, StepBatch)]
        if not all(variant.holds_in(bases[0].market) for step in recorded for variant in step.variants):
            return False
        pairs = {(id(old), id(new)): (old, new) for old, new in zip(self._bases, bases, strict=True)}
        are_shared_as_before = len(pairs) == len(set(map(id, self._bases)))
        return are_shared_as_before and all(_alike_but_for_market(*each) for each in pairs.values())


def _alike_but_for_market(old: Basis, new: Basis) -> bool:
    def are_alike(first: object, second: object) -> bool:
        if isinstance(first, dict) and isinstance(second, dict):
            return first.keys() == second.keys() and all(map(operator.is_, first.values(), second.values()))
        return first is second

    if type(old) is not type(new) or stresses_on_mortality(old) != stresses_on_mortality(new):
        return False
    names = attrs.fields_dict(type(old)).keys() - {"market"}
    return all(are_alike(getattr(old, name), getattr(new, name)) for name in names)
