"""The value of a book of policies."""

import contextlib
from collections.abc import Hashable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

import attrs
import numpy as np

from framework._core.arrays import Array
from framework._core.display import Tabular
from framework._core.errors import Unsupported
from framework._core.machine import require_memory
from framework._core.parameter import field_error, parameter, part
from framework._core.progress import Progress as Progress
from framework._core.valuation import Valuation
from framework._payoff.basis import Basis, named_lives
from framework._payoff.contract import Contract
from framework._pricers.job import Job, Sheet
from framework._pricers.pricer import Pricer, check_basis_type, check_pricer_type
from framework.mortality._model import MortalityModel

MOST_LISTED = 20


def _check_columns(policy: object, field: "attrs.Attribute[Any]", columns: object) -> None:
    if not isinstance(columns, Mapping) or not all(isinstance(heading, str) for heading in columns):
        raise field_error(policy, field.name, "a value for each heading, as in {'product': 'UL'}", columns)


@attrs.frozen(kw_only=True)
class Policy:
    """A contract in a book, with what the book knows of it.

    Attributes:
        contract: What is paid.
        id: Its name in results and errors.
        mortality: That of the first life, if it differs from the basis's.
        lives: That of further lives, by name. They are added to the basis's, and replace those of the same name.
        count: How many such policies there are, if this is a model point. It need not be whole.
        columns: Whatever else is kept of it, by heading, to group results by: `{"product": "UL"}`.
    """

    contract: Contract = part(Contract)
    id: str = attrs.field(default="", converter=str)
    mortality: MortalityModel | None = part(MortalityModel, default=None)
    lives: Mapping[str, MortalityModel] = named_lives()
    count: float = parameter(at_least=0, default=1.0)
    columns: Mapping[str, Hashable] = attrs.field(factory=dict, validator=_check_columns, hash=False)


@attrs.frozen(kw_only=True, eq=False)
class BookValuation(Tabular):
    """Values by policy, in the order given, and their total.

    Attributes:
        ids: Each policy's id, or else its position from 0.
        values: Each policy's value.
        total: The whole book's. Its error allows for the scenarios that policies share. If some policies are
            simulated it has a standard error and no bounds.
    """

    ids: Sequence[str | int] = attrs.field(repr=False)
    values: Array
    total: Valuation
    _others: Array = attrs.field(repr=False)

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, position: int | str) -> Valuation:
        """Return the value of the policy at a position or with an id, and its bounds or its error."""
        if isinstance(position, str):
            if (count := self.ids.count(position)) != 1:
                raise KeyError(f"{count} policies have the id {position!r}")
            position = self.ids.index(position)
        lower, upper, error = (None if np.isnan(each) else each for each in self._others[:, position])
        return Valuation(
            value=self.values[position], lower=lower, upper=upper, standard_error=error, method="in a book"
        )

    def _table(self) -> tuple[str, dict[str, Sequence[object]]]:
        columns: dict[str, Any] = {"id": self.ids, "value": self.values}
        if (self._others[0] < self._others[1]).any():
            columns |= {"lower": self._others[0], "upper": self._others[1]}
        if not np.isnan(self._others[2]).all():
            columns["standard_error"] = self._others[2]
        error = "" if self.total.standard_error is None else f", standard error {self.total.standard_error:.3g}"
        return f"{len(self):,} policies worth {self.total.value:,.2f}{error}", columns


def job_for(
    contracts: Iterable[Contract | Policy], basis: Basis, executor: Executor | None
) -> tuple[Job, Sequence[str | int]]:
    """Return the job of valuing some policies, and their ids."""
    check_basis_type(basis)
    if not isinstance(contracts, Iterable) or hasattr(contracts, "columns"):
        raise TypeError(
            f"contracts must be a list of contracts or policies, as read_policies gives, got {type(contracts).__name__}"
        )
    if executor is not None and not isinstance(executor, Executor):
        raise TypeError(
            f"executor must be a concurrent.futures.Executor, such as client.get_executor(), got {executor!r}"
        )
    if isinstance(contracts, Sequence):
        require_memory(250 * len(contracts), f"a book of {len(contracts):,} policies", "value it in parts")
    entries: list[Any] = list(contracts)
    kinds = set(map(type, entries))
    for kind in kinds:
        if not issubclass(kind, Contract | Policy):
            raise TypeError(f"contracts must hold contracts or policies, got a {kind.__name__}")
    bases = [basis] * len(entries)
    if not any(issubclass(kind, Policy) for kind in kinds):
        return Job(entries, bases, executor), range(len(entries))
    ids: list[str | int] = list(range(len(entries)))
    counts = np.ones(len(entries))
    shared = _SharedBases(basis)
    for place, policy in enumerate(list(entries)):
        if isinstance(policy, Policy):
            entries[place] = policy.contract
            ids[place] = policy.id or place
            bases[place] = shared.basis_of(policy)
            counts[place] = policy.count
    return Job(entries, bases, executor, counts=counts), ids


class _SharedBases:
    """Gives policies with equal tables one basis, and so one batch."""

    def __init__(self, basis: Basis) -> None:
        self._basis = basis
        self._by_identity: dict[object, Basis] = {(id(None),): basis}  # Hashing a table is slow.
        self._by_value: dict[object, Basis] = {}

    def basis_of(self, policy: Policy) -> Basis:
        identity = (id(policy.mortality), *policy.lives, *map(id, policy.lives.values()))
        if identity not in self._by_identity:
            mortality = self._basis.mortality if policy.mortality is None else policy.mortality
            lives = {**self._basis.lives, **policy.lives}
            own = attrs.evolve(self._basis, mortality=mortality, lives=lives)
            with contextlib.suppress(TypeError):  # A user's model need not have a hash.
                own = self._by_value.setdefault((mortality, *lives.items()), own)
            self._by_identity[identity] = own
        return self._by_identity[identity]


def valued(pricer: Pricer, job: Job, ids: Sequence[str | int]) -> Sheet:
    """Return the results of a job, or raise one error for all the policies that failed."""
    check_pricer_type(pricer)
    sheet = pricer._price_book(job) if job.contracts else Sheet(0)
    if failures := sorted(sheet.failures.items()):
        lines = [f"policy {ids[place]!r}: {error}" for place, error in failures[:MOST_LISTED]]
        more = [f"and {len(failures) - MOST_LISTED:,} more"] * (len(failures) > MOST_LISTED)
        kind = Unsupported if all(isinstance(error, Unsupported) for _, error in failures) else ValueError
        raise kind(
            "\n".join([f"{len(failures):,} of {len(ids):,} policies cannot be valued:", *lines, *more])
        ) from failures[0][1]
    return sheet


def value_book(
    pricer: Pricer, contracts: Iterable[Contract | Policy], basis: Basis, *, executor: Executor | None = None
) -> BookValuation:
    """Value contracts or policies of any kinds, far faster than one at a time.

    Registered formulas take whole batches, and a simulation values all on the same paths, without control
    variates. The work uses all local cores where that helps, or goes to `executor`; the result is the same.
    Policies that cannot be valued are reported together in one error.
    """
    job, ids = job_for(contracts, basis, executor)
    with Progress(len(ids)) as progress:
        sheet = valued(pricer, attrs.evolve(job, advance=progress), ids)
    others = np.array([sheet.lower, sheet.upper, sheet.standard_errors]) * job.counts
    return BookValuation(ids=ids, values=sheet.values * job.counts, others=others, total=sheet.total())
