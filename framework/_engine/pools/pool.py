"""The base of a fund whose members share one fate, and the parts into which its payments fall."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NoReturn

import attrs
import numpy as np

from framework._core.arrays import Array, as_years
from framework._core.errors import Unsupported
from framework._core.parameter import field_error, parameter
from framework._engine.columns import Columns, ColumnsInAPool
from framework._engine.policy import Book, Policy, as_list, checked_entries, term_of
from framework._engine.pools.calendar import PoolCalendar
from framework._engine.pools.sample import DryRunOfAPool, Sampled, is_large, sampled
from framework._engine.pools.stepping import PoolPeriod, PoolStepping
from framework._engine.wrapping import WRAPPERS, unwrapped
from framework._payoff.basis import Basis
from framework._payoff.contract import Cashflow, Contract, LapseChange
from framework._payoff.decrements import lapses_changed
from framework._payoff.period import Period
from framework._payoff.periodic import WithLapses, has_a_step, payments_of, tracked
from framework._payoff.scenario import Scenario
from framework._payoff.stepping import Stepping
from framework.claims import Claim, Worth


def _as_policies(members: Any) -> Any:
    if not isinstance(members, Iterable) or hasattr(members, "columns") or isinstance(members, Sampled):
        return members
    return tuple(Policy(contract=each) if isinstance(each, Contract) else each for each in members)


def _check_members(pool: object, field: "attrs.Attribute[Any]", members: Any) -> None:
    if not (isinstance(members, tuple) and members):
        raise field_error(pool, field.name, "a list of one or more policies, as read_policies gives", members)
    for member in members:
        if not (isinstance(member, Policy) and has_a_step(type(member.contract))):
            raise field_error(pool, field.name, "policies of a PeriodicContract", member)
        if any(model and model._drivers for model in (member.mortality, *term_of(member, "lives").values())):
            raise field_error(
                pool, field.name, "without random mortality of their own; give it to the basis", member.id
            )


@attrs.frozen(kw_only=True)
class Pool(Contract):
    """A fund whose members step together, until the last has ended. A subclass supplies `step`.

    Its cash flows are all that the members are paid, and its own. `value_book`, `explain` and `risk_table(by=...)` take
    it apart into its members, and its own payments under its id or `"pool"`.

    Attributes:
        members: Policies of any `PeriodicContract`. One with a `duration` below 0 joins later. All must begin and end
            where the periods of the longest do.
        per_year: The number of periods a year, which must be the members' too.
    """

    members: Sequence[Policy] = attrs.field(
        converter=_as_policies, validator=_check_members, hash=False, repr=lambda members: f"<{len(members):,} members>"
    )
    per_year: int = parameter(at_least=1, at_most=366, default=1)

    @per_year.validator
    def _has_members_in_step(self, field: object, per_year: int) -> None:
        PoolCalendar(self.members, per_year)

    @abstractmethod
    def step(self, period: PoolPeriod) -> Mapping[str, Any] | None:
        """Step the members once, make the pool's own payments, and return the fields that change."""

    def stakes(self, basis: Basis) -> Sequence[float]:
        """Return what one of each member's policies has in the pool today, for `net_gains`. By default it is 0."""
        return [0.0] * len(self.members)

    def member(self, id: str | int) -> Contract:
        """Return what one of a member's policies is paid, as a contract. It tracks that member's fields and notes."""
        places = [place for place, name in enumerate(ids_in(self)) if name == str(id)]
        if len(places) != 1:
            raise ValueError(f"id must be that of one member, but {len(places)} have the id {id!r}")
        return Share(self, places[0])

    def cashflows(self, scenario: Scenario) -> Iterator[Cashflow]:
        """Yield the payments to all the members, and the pool's own."""
        stepping = PoolStepping(self, scenario)
        return payments_of(stepping.with_the_members_payments(), stepping.zeros)

    def track(self, scenario: Scenario, times: Array) -> Mapping[str, Array]:
        """Return each of the pool's fields that change and each note, as the last step before a time left it."""
        times = as_years("times", times)
        stepping = PoolStepping(self, scenario, until=times.max(initial=0))
        return tracked(stepping, stepping, times)

    def with_lapses(self, change: LapseChange) -> Contract:
        return WithLapses(contract=self, change=change)

    def rolled_forward(self, scenario: Scenario, years: float) -> NoReturn:
        """Refuse: a pool cannot be rolled forward."""
        raise Unsupported("a Pool cannot be rolled forward; project it, or build the later pool from its members then")

    def claims(self) -> Iterable[Claim]:
        """A pool that has `assets` claims that all its payments are worth those: it neither makes nor loses money."""
        return [Worth(self.assets)] if hasattr(self, "assets") else []


@attrs.frozen(repr=False)
class Share(Contract):
    """What a pool pays to one policy of the member at a place, or with None what it pays of its own."""

    pool: Pool
    place: int | None

    @property
    def row(self) -> int:
        """Its row in the pool's ledger, where the pool's own payments come last."""
        return len(self.pool.members) if self.place is None else self.place

    def steps(self, scenario: Scenario) -> tuple[Stepping, Iterable[Period]]:
        """Return what has the position as it goes, and the periods."""
        stepping = PoolStepping(self.pool, scenario)
        if self.place is None:
            return stepping, stepping
        member = stepping.follow(self.place)
        return member.stepping, (member.period for _ in stepping if member.period is not None)

    def cashflows(self, scenario: Scenario) -> Iterator[Cashflow]:
        stepping, periods = self.steps(scenario)
        return payments_of(periods, stepping.zeros)

    def track(self, scenario: Scenario, times: Array) -> Mapping[str, Array]:
        times = as_years("times", times)
        return tracked(*self.steps(scenario), times)

    def with_lapses(self, change: LapseChange) -> Contract:
        return WithLapses(contract=self, change=change)

    def __repr__(self) -> str:
        part = "own payments" if self.place is None else f"member {ids_in(self.pool)[self.place]!r}"
        return f"<{type(self.pool).__name__}'s {part}>"


def ids_in(pool: Pool) -> list[str]:
    """Return each member's id, or else its position."""
    return [member.id or str(place) for place, member in enumerate(pool.members)]


def by_member(book: Book) -> list[Any]:
    """Return a book in which each pool has given way to its members' shares and its own."""
    entries = checked_entries(as_list(book) if isinstance(getattr(book, "contract", book), Pool) else book)  # type: ignore[arg-type]
    kinds = {type(each.contract if isinstance(each, Policy) else each) for each in entries}
    if not any(issubclass(kind, Pool) for kind in kinds):
        return entries
    policies = [each if isinstance(each, Policy) else Policy(contract=each) for each in entries]
    return [share for place, policy in enumerate(policies) for share in _shares_of(policy, place)]


def _shares_of(policy: Policy, position: int) -> Iterator[Policy]:
    pool = policy.contract
    if not isinstance(pool, Pool):
        yield attrs.evolve(policy, id=policy.id or position)
        return

    def listed(product: Contract, own: Columns) -> ColumnsInAPool:
        columns = ColumnsInAPool({"product": type(product).__name__, **policy.columns, **own})
        columns.of_the_pool = policy.columns
        return columns

    for place, (name, member) in enumerate(zip(ids_in(pool), pool.members, strict=True)):
        columns = listed(member.contract, term_of(member, "columns"))
        count = policy.count * term_of(member, "count")
        yield attrs.evolve(policy, contract=Share(pool, place), id=name, count=count, columns=columns)
    yield attrs.evolve(policy, contract=Share(pool, None), id=policy.id or "pool", columns=listed(pool, {}))


def places_of_whole_pools(contracts: Sequence[Contract]) -> Iterator[slice]:
    """Yield the places of the shares of each pool that `by_member` has taken apart."""
    for place, contract in enumerate(contracts):
        if isinstance(contract, Share) and contract.place is None:
            yield slice(place - len(contract.pool.members), place + 1)


def is_pooled(contract: Contract) -> bool:
    """Say whether a contract is a pool or a share of one, whatever a job has put around it."""
    return isinstance(unwrapped(contract)[0], Pool | Share)


def pool_in(contract: Contract) -> Pool:
    """Return the pool of a contract that `is_pooled`."""
    inner: Pool | Share = unwrapped(contract)[0]
    return inner.pool if isinstance(inner, Share) else inner


def pools_among(contracts: Sequence[Contract]) -> Array:
    """Mark the contracts that are pools or shares of one."""
    if not any(issubclass(kind, (Pool, Share, *WRAPPERS)) for kind in set(map(type, contracts))):
        return np.zeros(len(contracts), dtype=bool)
    return np.array(list(map(is_pooled, contracts)))


def thinned(contract: Contract, basis: Basis) -> Contract:
    """Return a contract in whose pool, if that is large, just a sample of members step, for the checks."""
    if not is_pooled(contract):
        return contract
    pool = pool_in(contract)
    _, wrapping = unwrapped(contract)
    if is_large(pool.members):
        with lapses_changed(*wrapping.lapses):
            pool = attrs.evolve(pool, members=sampled(pool.members, _dry_run_of(pool, basis)))
    return wrapping(pool)


def _dry_run_of(pool: Pool, basis: Basis) -> DryRunOfAPool:
    whole = DryRunOfAPool(len(pool.members))
    with np.errstate(all="ignore"):
        for _ in PoolStepping(pool, Scenario(basis, whole)):
            pass
    return whole


def behind_its_sample(thin: Contract) -> DryRunOfAPool | None:
    """Return the dry run of the whole pool, if a contract has been `thinned` to a sample of one."""
    members = pool_in(thin).members if is_pooled(thin) else ()
    return members.whole if isinstance(members, Sampled) else None
