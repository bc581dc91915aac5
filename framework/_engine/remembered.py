"""Using the batches of a book's steps again, when it is revalued in another market."""

import operator
from collections.abc import Callable, Sequence

import attrs

from framework._engine.job import Job
from framework._engine.sorting import Plain
from framework._engine.valuers import StepBatch
from framework._payoff.basis import Basis, stresses_on_mortality
from framework._payoff.contract import Contract
from framework._recording.policies import Policies


@attrs.frozen
class _Last:
    contracts: Sequence[Contract]
    bases: Sequence[Basis]
    found: Sequence[StepBatch | Plain]

    def serves(self, job: Job) -> bool:
        steps = [each.program.step for each in self.found if isinstance(each, StepBatch)]
        if job.contracts is not self.contracts or any(each.read_basis for step in steps for each in step.variants):
            return False
        pairs = {(id(old), id(new)): (old, new) for old, new in zip(self.bases, job.bases, strict=True)}
        are_shared_as_before = len(pairs) == len(set(map(id, self.bases)))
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


def remembered(job: Job, record: Callable[[], Sequence[StepBatch | Plain]]) -> Sequence[StepBatch | Plain]:
    """Return the batches of a job's steps: those of the last job that was made from the same one, or else new ones."""
    if not (job.last_steps and job.last_steps[0].serves(job)):
        job.last_steps[:] = [_Last(job.contracts, job.bases, found := record())]
        return found

    def on_todays_bases(batch: StepBatch) -> StepBatch:
        places, terms = batch.policies.places, batch.policies.terms
        policies = Policies.among(job.contracts, job.bases, job.counts, places=places, terms=terms)
        return attrs.evolve(batch, policies=attrs.evolve(policies, contracts=batch.policies.contracts))

    return [on_todays_bases(each) if isinstance(each, StepBatch) else each for each in job.last_steps[0].found]
