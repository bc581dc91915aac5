"""A book and its basis as they are expected to stand on a later date."""

import contextlib
import math
import numbers
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NoReturn

import attrs
import numpy as np

from framework._books.continuity import Journey, breaks_in, broken_period_of
from framework._books.inheriting import rolled_whole
from framework._core.arrays import SAME_DATE, Array
from framework._core.errors import Unsupported
from framework._core.later_terms import is_taken
from framework._engine.checking import checked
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
from framework._market.forward import forward_price, real_discount_in
from framework._market.later import later
from framework._market.market import Market, funds_of
from framework._payoff.assuming import MOVES_ON, TIME
from framework._payoff.assumption import Assumption
from framework._payoff.basis import Basis, assumptions_of, columns_of, with_assumptions, with_each_life
from framework._payoff.contract import Cashflow, Contract, Rolled, rows_of
from framework._payoff.dry_run import deflated
from framework._payoff.scenario import Scenario
from framework._results.display import Tabular
from framework.mortality._model import Lives, MortalityModel

Returns = float | Mapping[str, float] | None

_PRICE_INDEX = "price_index"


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
            among which `"price_index"` gives inflation. It is earned evenly.

    Raises:
        Unsupported: For the contracts that have no `rolled_forward`, by name.
    """
    if isinstance(years, bool) or not isinstance(years, numbers.Real) or not SAME_DATE < years <= 200:
        raise ValueError(f"years must be above 0 and at most 200, got {years!r}")
    entries = checked_entries(as_list(contracts))
    job, ids = job_for(entries, basis, None)
    moving_on = _MovingOn(float(years), basis.market)
    forward, later_basis = ExpectedPath(basis.market, years), moving_on.basis(basis)
    path = forward if returns is None else ExpectedPath(basis.market, years, returns)
    discount = float(basis.market.discount(years))

    policies, payments, failures = [], _Payments(basis.market, years), dict[int, Exception]()
    journeys, expected_policies, doubts = [], [], _Doubts()
    with Progress(len(entries), "rolling forward") as advance:
        for place, (entry, contract, own) in enumerate(zip(entries, job.contracts, job.bases, strict=True)):
            name, on_the_way, today = str(ids[place]), Scenario(own, path), Scenario(own, forward)
            try:
                with doubts.noting(name):
                    found = rolled_whole(contract, on_the_way, years)
                    expected = found if returns is None else rolled_whole(contract, today, years)
                payments.add(found.paid or (), job.counts[place], on_the_way)
                if expected.contract is None:
                    checked(contract, own)  # The others are checked as they are valued.
                else:
                    paid = {label: each.item() for label, each in deflated(_Paying(expected.paid or ()), today).items()}
                    broken = broken_period_of(contract, today, years)
                    journeys.append(
                        Journey(place=place, paid=paid, weight=expected.share * discount, broken_period=broken)
                    )
            except (Unsupported, ValueError) as error:
                failures[place] = error
                continue
            if found.contract is not None:
                policies.append(moving_on.policy(entry, found, own, name))
            if expected.contract is not None:
                expected_policies.append(
                    policies[-1] if expected is found else moving_on.policy(entry, expected, own, name)
                )
            advance()
    raise_failures(failures, ids, "rolled forward")
    later_job, _ = job_for(expected_policies, later_basis, None)
    for place, complaint, amount in breaks_in(journeys, job, later_job, ids):
        doubts.add(complaint, str(ids[place]), amount)
    doubts.warn()
    return RolledForward(policies=policies, basis=later_basis, paid=payments.paid, with_interest=payments.with_interest)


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


class ExpectedPath:
    """The source of a scenario of one path, which can be read on any date."""

    def __init__(self, market: Market, years: float, returns: Returns = None) -> None:
        self._market = market
        self._years = years
        self._real_discount = real_discount_in(market)
        names = funds_of(market)
        funds = list(names) or ["fund"]
        given = {} if returns is None else returns if isinstance(returns, Mapping) else dict.fromkeys(funds, returns)
        for name, each in given.items():
            if name not in (*funds, _PRICE_INDEX):
                raise ValueError(f"returns must be for some of {[*funds, _PRICE_INDEX]}, got {name!r}")
            if isinstance(each, bool) or not isinstance(each, numbers.Real) or not -1 < each < math.inf:
                raise ValueError(f"returns must be decimals above -1 (0.05 is 5%), got {each!r}")
        self._returns = {f"fund:{name}" if name in names else name: each for name, each in given.items()}
        if names and names[0] in given:
            self._returns["fund"] = given[names[0]]

    def price(self, name: str, t: Array, maturity: Array) -> Array:
        def forward(t: Array) -> Array:
            t, due = np.broadcast_arrays(t, maturity)
            return forward_price(name, t, due, self._market.discount, self._real_discount)

        if name not in self._returns:
            return forward(t)[..., None]
        so_far = np.minimum(t, self._years)
        return np.asarray((1 + self._returns[name]) ** (so_far / self._years) * forward(t) / forward(so_far))[..., None]

    def lives(self, mortality: MortalityModel, until: float) -> Lives:
        return mortality.best_estimate()._lives(np.empty(0))

    def uniform(self, t: float) -> NoReturn:
        raise Unsupported("it observes prices between dates, which the forward path does not fix")

    def stop(self, choice: object) -> NoReturn:
        raise Unsupported("it has a right of early exercise")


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


class _Payments:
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
