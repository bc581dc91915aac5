"""A book and its basis as they are expected to stand on a later date."""

import contextlib
import math
import numbers
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from framework._books.continuity import Journey, breaks_in, broken_period_of
from framework._books.expected_path import ExpectedPath, Returns
from framework._books.inheriting import rolled_whole
from framework._core.arrays import SAME_DATE
from framework._core.errors import Unsupported
from framework._core.later_terms import is_taken
from framework._engine.checking import checked
from framework._engine.job import Job
from framework._engine.policy import (
    MOST_LISTED,
    Book,
    Policy,
    as_list,
    checked_entries,
    job_for,
    raise_failures,
    term_of,
)
from framework._machine.progress import Progress
from framework._market.later import later
from framework._market.market import Market
from framework._payoff.assuming import MOVES_ON, TIME
from framework._payoff.assumption import Assumption
from framework._payoff.basis import Basis, assumptions_of, columns_of, with_assumptions, with_each_life
from framework._payoff.contract import Cashflow, Contract, Rolled, rows_of
from framework._payoff.dry_run import deflated
from framework._payoff.scenario import Scenario
from framework._results.display import Tabular
from framework.mortality._model import MortalityModel


@attrs.frozen(kw_only=True, eq=False)
class RolledForward(Tabular):
    """What `roll_forward` gives. It unpacks as `policies, basis`, and prints what was paid.

    Attributes:
        policies: Those that go on, each with its id and its expected count.
        basis: The basis on that date.
        paid: By label, what the whole book has paid on the way.
        with_interest: The same, rolled up to that date at today's forward rates.
    """

    policies: list[Policy] = attrs.field(repr=False)
    basis: Basis
    paid: Mapping[str, float]
    with_interest: Mapping[str, float]

    def __iter__(self) -> Iterator[Any]:
        return iter((self.policies, self.basis))

    def __getitem__(self, place: int) -> Any:
        return tuple(self)[place]

    def _table(self) -> tuple[str, dict[str, Sequence[object]]]:
        amounts = {"paid": list(self.paid.values()), "with interest": list(self.with_interest.values())}
        return f"{len(self.policies):,} policies go on", {"label": list(self.paid), **amounts}

    def _totals(self) -> Mapping[str, object]:
        return {"paid": math.fsum(self.paid.values()), "with interest": math.fsum(self.with_interest.values())}


def roll_forward(contracts: Book, basis: Basis, years: float = 1, *, returns: Returns = None) -> RolledForward:
    """Return the policies and the basis as they are expected to stand in some years, and what is paid until then.

    Prices follow the forward path, and mortality its best estimate. Counts fall by the expected leavers, and policies
    that have ended are left out. One that has no id gets its position as one. A warning names the policies that do
    not go on as they would have.

    Args:
        returns: In place of the forward rates, the whole return over those years of every fund; or of some by name,
            among which `"price_index"` gives inflation. It is a decimal, so 0.06 is 6%, and is
            earned evenly.

    Raises:
        Unsupported: For the contracts that have no `rolled_forward`, by name.
    """
    if isinstance(years, bool) or not isinstance(years, numbers.Real) or not SAME_DATE < years <= 200:
        raise ValueError(f"years must be above 0 and at most 200, got {years!r}")
    entries = checked_entries(as_list(contracts))
    job, ids = job_for(entries, basis, None)
    roll = _Roll(basis, float(years), returns)
    failures: dict[int, Exception] = {}
    with Progress(len(entries), "rolling forward") as advance:
        for place, entry in enumerate(entries):
            try:
                roll.add(place, entry, job, str(ids[place]))
            except (Unsupported, ValueError) as error:
                failures[place] = error
            advance()
    raise_failures(failures, ids, "rolled forward")
    later_job, _ = job_for(roll.expected_policies, roll.basis, None)
    for place, complaint, amount in breaks_in(roll.journeys, job, later_job, ids):
        roll.doubts.add(complaint, str(ids[place]), amount)
    roll.doubts.warn()
    paid = roll.payments
    return RolledForward(policies=roll.policies, basis=roll.basis, paid=paid.paid, with_interest=paid.with_interest)


class _Roll:
    """Takes policies to the later date, one by one.

    Attributes:
        basis: The basis then.
        policies: Those that go on, given the returns.
        expected_policies: Those that would on the forward path, and `journeys` their ways there.
    """

    def __init__(self, basis: Basis, years: float, returns: Returns) -> None:
        self._years = years
        self._moving_on = _MovingOn(years, basis.market)
        self._forward = ExpectedPath(basis.market, years)
        self._path = self._forward if returns is None else ExpectedPath(basis.market, years, returns)
        self._discount = float(basis.market.discount(years))
        self.basis = self._moving_on.basis(basis)
        self.policies: list[Policy] = []
        self.expected_policies: list[Policy] = []
        self.journeys: list[Journey] = []
        self.payments = _Outlay(basis.market, years)
        self.doubts = _Doubts()

    def add(self, place: int, entry: Contract | Policy, job: Job, name: str) -> None:
        contract, basis = job.contracts[place], job.bases[place]
        on_the_way, forward = Scenario(basis, self._path), Scenario(basis, self._forward)
        with self.doubts.noting(name):
            found = rolled_whole(contract, on_the_way, self._years)
            expected = found if self._path is self._forward else rolled_whole(contract, forward, self._years)
        self.payments.add(found.paid or (), job.counts[place], on_the_way)
        if found.contract is not None:
            self.policies.append(self._moving_on.policy(entry, found, basis, name))
        if expected.contract is None:
            checked(contract, basis)  # The others are checked as they are valued.
            return
        older = self.policies[-1] if expected is found else self._moving_on.policy(entry, expected, basis, name)
        paid = {label: each.item() for label, each in deflated(_Paying(expected.paid or ()), forward).items()}
        weight, broken_period = expected.share * self._discount, broken_period_of(contract, forward, self._years)
        self.expected_policies.append(older)
        self.journeys.append(Journey(place=place, paid=paid, weight=weight, broken_period=broken_period))


class _Doubts:
    """Gathers warnings, to give each once with the policies that it is about."""

    def __init__(self) -> None:
        self._policies: dict[tuple[str, type[Warning]], dict[str, list[str]]] = {}

    def add(self, message: str, policy: str, *details: str, category: type[Warning] = UserWarning) -> None:
        self._policies.setdefault((message, category), {}).setdefault(policy, []).extend(details)

    @contextlib.contextmanager
    def noting(self, policy: str) -> Iterator[None]:
        """Gather the warnings that one policy gives meanwhile."""
        with warnings.catch_warnings(record=True, action="always") as caught:
            yield
        for each in caught:
            self.add(str(each.message), policy, category=each.category)

    def warn(self) -> None:
        for (message, category), policies in self._policies.items():
            names = [repr(name) + f" ({', '.join(details)})" * bool(details) for name, details in policies.items()]
            others = f" and {len(names) - MOST_LISTED:,} more" * (len(names) > MOST_LISTED)
            warnings.warn(f"{message}. Policies: {', '.join(names[:MOST_LISTED])}{others}", category, stacklevel=3)


class _MovingOn:
    """Makes bases and policies some years older. Those that shared a table still do."""

    def __init__(self, years: float, market: Market) -> None:
        self.years = years
        self._market = later(market, years)
        self._tables: dict[int, MortalityModel] = {}

    def table(self, model: MortalityModel) -> MortalityModel:
        if id(model) not in self._tables:
            if self.years % 1 and model.later(1) != model:
                raise ValueError(f"years must be whole, since the mortality changes by year, got {self.years:g}")
            self._tables[id(model)] = model.later(int(self.years))
        return self._tables[id(model)]

    def basis(self, basis: Basis) -> Basis:
        by_time = {
            name: self._assumption(each)
            for name, each in assumptions_of(basis).items()
            if isinstance(each, Assumption) and TIME in each._names
        }
        older = with_each_life(attrs.evolve(basis, market=self._market), self.table)
        return with_assumptions(older, by_time) if by_time else older

    def _assumption(self, table: Assumption) -> Assumption:
        def nearer(row: tuple[Any, ...]) -> Any:
            keys = tuple(key - self.years if name == TIME else key for name, key in zip(table._names, row, strict=True))
            return keys if len(keys) > 1 else keys[0]

        return attrs.evolve(table, values=dict(zip(map(nearer, table._rows), table.values.values(), strict=True)))

    def policy(self, entry: Contract | Policy, found: Rolled, basis: Basis, name: str) -> Policy:
        policy = entry if isinstance(entry, Policy) else Policy(contract=entry)
        terms: dict[str, Any] = {
            "contract": found.contract,
            "id": name,
            "count": term_of(policy, "count") * found.share,
        }
        if type(policy) is not Policy and is_taken(policy, "count"):
            raise Unsupported(f"{type(policy).__name__} has a count of its own, so it cannot hold ours; rename yours")
        if policy.mortality is not None:
            terms["mortality"] = self.table(policy.mortality)
        if lives := term_of(policy, "lives"):
            terms["lives"] = {life: self.table(model) for life, model in lives.items()}
        if clocks := MOVES_ON.keys() & columns_of(basis).keys():
            columns: Any = policy.columns
            terms["columns"] = {**columns, **{each: columns[each] + MOVES_ON[each] * self.years for each in clocks}}
        return attrs.evolve(policy, **terms)


class _Outlay:
    """Adds payments up by label, as they are and with interest."""

    def __init__(self, market: Market, years: float) -> None:
        self._discount = market.discount
        self._at_the_end = float(market.discount(years))
        self.paid: dict[str, float] = {}
        self.with_interest: dict[str, float] = {}

    def add(self, flows: Iterable[Cashflow], count: float, scenario: Scenario) -> None:
        for times, amounts, flow in rows_of(_Paying(flows), scenario):
            if not np.isfinite(amounts).all():
                raise ValueError(f"its {flow.label!r} is not finite: look for a division by zero or an overflow")
            self.paid[flow.label] = self.paid.get(flow.label, 0.0) + float(count * amounts.sum())
            rolled_up = float(count * self._discount(times) @ amounts[:, 0]) / self._at_the_end
            self.with_interest[flow.label] = self.with_interest.get(flow.label, 0.0) + rolled_up


@attrs.frozen
class _Paying(Contract):
    flows: Iterable[Cashflow]

    def cashflows(self, scenario: Scenario) -> Iterable[Cashflow]:
        return self.flows
