"""A contract or a book whose value is wanted as one field moves."""

from collections.abc import Callable, Iterable

import attrs

from framework._analysis.fields import Field, find_field
from framework._engine.job import Job
from framework._engine.policy import Book, Policy, as_list, checked_entries, job_for
from framework._payoff.basis import Basis
from framework._payoff.contract import Contract
from framework._pricers.pricer import Pricer, check_arguments, valued
from framework._results.valuation import Valuation


class Subject:
    """What `solve` and `sensitivity` ask about.

    Attributes:
        field: The field, as the basis or the first contract has it.
        alone: The contract, if it is not in a book.
    """

    def __init__(self, book: Book, basis: Basis, name: str) -> None:
        if not isinstance(book, Policy | Iterable) or isinstance(book, Contract):
            check_arguments(book, basis)
        self.alone = book if isinstance(book, Contract) else None
        self._entries = checked_entries(as_list(book))
        self._basis = basis
        job, ids = job_for(self._entries, basis, None)
        if not job.contracts:
            raise ValueError("the book has no policies")
        self.job: Job = job
        self.field = find_field(job.contracts[0], basis, name)
        self._own_fields = [self.field]
        for contract, called in zip(job.contracts[1:], ids[1:], strict=True) if self.field.is_a_term else ():
            try:
                self._own_fields.append(find_field(contract, basis, name))
            except ValueError as error:
                raise ValueError(f"policy {called!r}: {error}") from error

    @property
    def is_alike_in_all(self) -> bool:
        """Whether every policy has the field at the same value."""
        return all(each.value == self.field.value for each in self._own_fields)

    def value(self, pricer: Pricer, change: Callable[[float], float] | None = None) -> Valuation:
        """Return the value, as it is or after a change that takes the field's present value."""
        entries, basis = self._entries, self._basis
        if change is not None and self.field.is_a_term:
            entries = list(map(_with_term, entries, self._own_fields, [change] * len(entries)))
        elif change is not None:
            basis = self.field.set_in(basis, change(self.field.value))
        if self.alone is not None:
            return pricer.price(entries[0], basis)
        return valued(pricer, *job_for(entries, basis, None)).total()


def _with_term(entry: Contract | Policy, field: Field, change: Callable[[float], float]) -> Contract | Policy:
    if isinstance(entry, Policy):
        return attrs.evolve(entry, contract=field.set_in_contract(entry.contract, change(field.value)))
    return field.set_in_contract(entry, change(field.value))
