"""Policies, and the job of valuing some."""

import contextlib
import operator
from collections.abc import Hashable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any, TypeAlias

import attrs
import numpy as np

from framework._core.errors import Unsupported
from framework._core.later_terms import built_in, redeclarable_terms
from framework._core.parameter import field_error, is_hidden, parameter, part
from framework._engine.columns import with_columns
from framework._engine.job import Job
from framework._machine.memory import require_memory
from framework._payoff.basis import (
    Basis,
    check_basis_type,
    lives_of,
    named_lives,
    stresses_on_mortality,
    warn_if_stress_is_missed,
    with_lives,
)
from framework._payoff.contract import Contract
from framework._payoff.doubts import warn_of_doubts
from framework.mortality._model import MortalityModel

MOST_LISTED = 20
_BYTES_A_POLICY = 250

Ids: TypeAlias = Sequence[str | int]


def _check_columns(policy: object, field: "attrs.Attribute[Any]", columns: object) -> None:
    if not isinstance(columns, dict | Mapping) and not is_hidden(policy, field):
        raise field_error(policy, field.name, "a value for each heading, as in {'product': 'UL'}", columns)


@redeclarable_terms("lives", "count", "columns")
@attrs.frozen(kw_only=True)
class Policy:
    """A contract in a book, with what the book knows of it.

    Attributes:
        contract: What is paid.
        id: Its name in results and errors.
        mortality: That of the first life, if it differs from the basis's.
        lives: That of further lives, by name. They are added to the basis's, and replace those of the same name.
        count: How many such policies there are, if this is a model point. It need not be whole.
        columns: Whatever else is kept of it, by heading, such as `{"product": "UL"}`. Results can be grouped by
            them, and an `Assumption` can go by them. They play no part in comparing policies.
    """

    contract: Contract = part(Contract)
    id: str = attrs.field(default="", converter=str)
    mortality: MortalityModel | None = part(MortalityModel, default=None)
    lives: Mapping[str, MortalityModel] = named_lives()
    count: float = parameter(at_least=0, default=1.0)
    columns: Mapping[str, Hashable] = attrs.field(factory=dict, validator=_check_columns, eq=False)


Book: TypeAlias = Contract | Policy | Iterable[Contract | Policy]


def term_of(policy: Policy, name: str) -> Any:
    """Return a policy's `lives`, `count` or `columns`, which a subclass may have for its own ends."""
    return getattr(policy, name) if type(policy) is Policy else built_in(policy, name)


def has_own_tables(policy: Policy) -> bool:
    """Say whether any of a policy's lives has other mortality than the basis's."""
    return policy.mortality is not None or bool(term_of(policy, "lives"))


def as_list(book: Book) -> Iterable[Contract | Policy]:
    """Return one contract or policy as a book of one, and a book as it is."""
    return [book] if isinstance(book, Contract | Policy) else book


def job_for(contracts: Iterable[Contract | Policy], basis: Basis, executor: Executor | None) -> tuple[Job, Ids]:
    """Return the job of valuing some policies, and their ids."""
    check_basis_type(basis)
    if executor is not None and not isinstance(executor, Executor):
        raise TypeError(
            f"executor must be a concurrent.futures.Executor, such as client.get_executor(), got {executor!r}"
        )
    entries = checked_entries(contracts)
    ids: Ids = range(len(entries))
    if any(issubclass(kind, Policy) for kind in set(map(type, entries))):
        policies = [each if isinstance(each, Policy) else Policy(contract=each) for each in entries]
        job, ids = job_of(policies, basis, executor), [policy.id or place for place, policy in enumerate(policies)]
        if stresses_on_mortality(basis) and any(map(has_own_tables, policies)):
            warn_if_stress_is_missed(basis)
    else:
        job = Job(entries, [basis] * len(entries), executor)
    warn_of_doubts(job.contracts, basis)
    return job, ids


def job_of(policies: Sequence[Policy], basis: Basis, executor: Executor | None) -> Job:
    """Return the job of valuing policies, each on its own basis."""

    def each(name: str) -> list[Any]:
        return list(map(operator.attrgetter(name), policies)) if are_plain else [term_of(own, name) for own in policies]

    are_plain = set(map(type, policies)) == {Policy}
    contracts, columns, bases = each("contract"), each("columns"), [basis] * len(policies)
    if any(each("lives")) or any(model is not None for model in each("mortality")):
        bases = list(map(_SharedBases(basis).basis_of, policies))
    job = Job(contracts, bases, executor, counts=np.array(each("count"), dtype=float))
    return attrs.evolve(job, bases=with_columns(bases, contracts, columns), columns=columns) if any(columns) else job


def checked_entries(contracts: Iterable[Contract | Policy]) -> list[Any]:
    """Return a book as a new list, or raise if it is no book or too large."""
    if not isinstance(contracts, Iterable) or hasattr(contracts, "columns"):
        raise TypeError(
            f"contracts must be a list of contracts or policies, as read_policies gives, got {type(contracts).__name__}"
        )
    if isinstance(contracts, Sequence):
        require_memory(_BYTES_A_POLICY * len(contracts), f"a book of {len(contracts):,} policies", "value it in parts")
    entries = list(contracts)
    for kind in set(map(type, entries)):
        if not issubclass(kind, Contract | Policy):
            raise TypeError(f"contracts must hold contracts or policies, got a {kind.__name__}")
    return entries


class _SharedBases:
    """Gives policies with equal tables one basis, and so one batch."""

    def __init__(self, basis: Basis) -> None:
        self._basis = basis
        self._by_identity: dict[object, Basis] = {(id(None),): basis}  # Hashing a table is slow.
        self._by_value: dict[object, Basis] = {}

    def basis_of(self, policy: Policy) -> Basis:
        own_lives = term_of(policy, "lives")
        identity = (id(policy.mortality), *own_lives, *map(id, own_lives.values()))
        if identity not in self._by_identity:
            mortality = self._basis.mortality if policy.mortality is None else policy.mortality
            lives = {**lives_of(self._basis), **own_lives}
            own = with_lives(self._basis, mortality, lives)
            with contextlib.suppress(TypeError):  # A user's model need not have a hash.
                own = self._by_value.setdefault((mortality, *lives.items()), own)
            self._by_identity[identity] = own
        return self._by_identity[identity]


def raise_failures(failures: Mapping[int, Exception], ids: Ids, done: str = "valued") -> None:
    """Raise one error for all the policies that failed, if any did."""
    if not failures:
        return
    places = sorted(failures)
    lines = [f"{len(places):,} of {len(ids):,} policies cannot be {done}:"]
    lines += [f"policy {ids[place]!r}: {failures[place]}" for place in places[:MOST_LISTED]]
    if len(places) > MOST_LISTED:
        lines.append(f"and {len(places) - MOST_LISTED:,} more")
    kind = Unsupported if all(isinstance(error, Unsupported) for error in failures.values()) else ValueError
    raise kind("\n".join(lines)) from failures[places[0]]
