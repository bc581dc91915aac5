"""Changes of assumptions, and what they do to the value of a book."""

import functools
import numbers
import operator
import warnings
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from typing import Any, TypeAlias

import attrs
import numpy as np

from framework._analysis.fields import volatilities_of
from framework._core.arrays import SAME_DATE, Array
from framework._core.errors import Unsupported
from framework._core.later_terms import built_in, later_terms
from framework._core.parameter import field_error, flag, is_hidden
from framework._engine.job import Job
from framework._engine.policy import Book, has_own_tables
from framework._engine.pools.pool import pool_in, pools_among
from framework._machine.progress import Progress
from framework._market.market import Market
from framework._market.shifted import shifted
from framework._payoff.assuming import assumption_of
from framework._payoff.assumption import Assumption, as_number, is_number, with_each_value
from framework._payoff.basis import (
    Basis,
    check_basis_type,
    every_life,
    stresses_on_mortality,
    under_stress,
    with_assumptions,
)
from framework._pricers.pricer import Pricer
from framework._results.tables import ValuationTable, resting_on
from framework._results.valuation import Valuation
from framework._risk.lapses import with_new_lapses
from framework._risk.revaluing import Revaluer
from framework.mortality._model import MortalityModel


@attrs.frozen
class _InTurn:
    """Changes to one assumption that come one after the other."""

    changes: tuple[Any, ...]


def _each(change: Any) -> tuple[Any, ...]:
    """Return the changes that a field of a stress holds: none, one or several."""
    if isinstance(change, _InTurn):
        return change.changes
    return () if change == 0 or change == {} else (change,)


def _change(low: float, high: float, *, by: type | None = None, function: bool = False) -> Any:
    """Declare a field that holds a number from `low` to `high`, or such numbers `by` a key, or a function."""
    rule = f"a decimal from {low:g} to {high:g} (0.05 is 5%)"
    rule += f", or one for each {'name' if by is str else 'maturity'}" if by else ""
    rule += ", or a function" if function else ""

    def in_range(size: Any) -> bool:
        return isinstance(size, numbers.Real) and not isinstance(size, bool) and low <= float(size) <= high

    def check(owner: object, field: "attrs.Attribute[Any]", value: Any) -> None:
        if isinstance(value, dict) and by is not None:
            legal = all(isinstance(key, by) and key == key and in_range(size) for key, size in value.items())
        else:
            legal = in_range(value) or isinstance(value, _InTurn) or (function and callable(value))
        if not legal:
            raise field_error(owner, field.name, rule, value)

    def copied(value: Any) -> Any:
        return (dict(value) or 0.0) if isinstance(value, Mapping) else value

    return attrs.field(default=0.0, converter=copied, validator=check, hash=False)


def _change_of_assumptions() -> Any:
    """Declare a field that holds a relative rise, or a function, for each of some names."""

    def is_legal(change: Any) -> bool:
        return callable(change) or (is_number(as_number(change)) and -1 <= change <= 10)

    def check(owner: object, field: "attrs.Attribute[Any]", value: Any) -> None:
        is_by_name = isinstance(value, dict) and all(isinstance(name, str) for name in value)
        are_legal = is_by_name and all(map(is_legal, value.values()))
        if not (are_legal or isinstance(value, _InTurn) or is_hidden(owner, field)):
            rule = "a decimal from -1 to 10 or a function for each name, as in {'expense': 0.1}"
            raise field_error(owner, field.name, rule, value)

    def copied(value: Any) -> Any:
        return dict(value) if isinstance(value, Mapping) else value

    return attrs.field(factory=dict, converter=copied, validator=check, hash=False)


@later_terms("assumptions", common=True)
@attrs.frozen(kw_only=True, repr=False)
class Stress:
    """A sudden and lasting change of assumptions. `a + b` makes both changes, and `stress(basis)` is the new basis.

    Funds, rates and inflation move just after today's purchases and fixings. Stress a basis last: giving it
    other `lives` afterwards drops the stress on the death rates that a step gives itself.

    Attributes:
        fund: The return on every fund, so that -0.39 is a fall of 39%; or on some funds, by name.
        rates: What is added to continuously compounded zero rates, real and nominal alike: one number, or one for
            each maturity with straight lines between; or `function(maturities, rates)`, which gives the new rates.
        inflation: What is added to expected inflation, while nominal rates stay: one number, or one for each maturity.
        volatility: The relative rise in every volatility, so that 0.25 takes 20% to 25%; or in some, by the names
            of their rows in `risk_table` or the start of those, such as `"market.funds.equity"`.
        mortality: The relative rise in the force of mortality of every life, or a function from a model to a model.
        lapses: The relative rise in yearly lapse rates, up to a rate of 1; or a function from rates to rates. Every
            contract must have `with_lapses`.
        assumptions: For each of some of the basis's by name, the relative rise in every value, or a function from an
            array of values to new ones.
        losses_only: Whether to stress only the policies whose value it raises.
    """

    fund: float | Mapping[str, float] = _change(-0.999999, 10, by=str)
    rates: float | Mapping[float, float] | Callable[[Array, Array], Array] = _change(
        -0.5, 0.5, by=numbers.Real, function=True
    )
    inflation: float | Mapping[float, float] = _change(-0.5, 0.5, by=numbers.Real)
    volatility: float | Mapping[str, float] = _change(-1, 10, by=str)
    mortality: float | Callable[[MortalityModel], MortalityModel] = _change(-0.999999, 10, function=True)
    lapses: float | Callable[[Any], Any] = _change(-1, 10, function=True)
    assumptions: Mapping[str, float | Callable[[Array], Array]] = _change_of_assumptions()
    losses_only: bool = flag(default=False)

    def __call__(self, basis: Basis) -> Basis:
        """Return the basis under the stress. Policies' own tables are no part of it: `stress_table` reaches those."""
        check_basis_type(basis)
        if _each(self.lapses) or self.losses_only:
            raise ValueError(f"{self!r} acts on policies, which a basis does not hold; give it to stress_table")
        return self._basis_with(self._market(basis), basis)

    def __add__(self, other: "Stress") -> "Stress":
        if not isinstance(other, Stress):
            return NotImplemented
        if self.losses_only != other.losses_only:
            raise ValueError(f"stresses that are added must agree on losses_only, got {self!r} and {other!r}")
        both: dict[str, Any] = {}
        for name in _WHAT_CHANGES:
            if changes := _each(built_in(self, name)) + _each(built_in(other, name)):
                both[name] = changes[0] if len(changes) == 1 else _InTurn(changes)
        return Stress(**both, losses_only=self.losses_only)

    def __radd__(self, other: int) -> "Stress":
        return self if isinstance(other, int) and other == 0 else NotImplemented

    def __repr__(self) -> str:
        """Write it as a sum if it changes an assumption more than once."""
        changes = {name: _each(built_in(self, name)) for name in _WHAT_CHANGES}
        terms = []
        for turn in range(max(1, *map(len, changes.values()))):
            fields = [f"{name}={each[turn]!r}" for name, each in changes.items() if turn < len(each)]
            terms.append(f"Stress({', '.join(fields + ['losses_only=True'] * self.losses_only)})")
        return " + ".join(terms)

    def _market(self, basis: Basis) -> Market:
        for change in _each(self.volatility):
            basis = _with_volatilities(basis, change)
        market = basis.market
        for change in _each(self.fund):
            market = shifted(market, fund=change)
        for change in _each(self.rates):
            market = shifted(market, log_discount=functools.partial(_move_in_log_discount, market, change))
        for change in _each(self.inflation):
            market = shifted(market, log_index=functools.partial(_accumulated, change))
        return market

    def _basis_with(self, market: Market, basis: Basis) -> Basis:
        for change in _each(self.mortality):
            basis = under_stress(basis, change if callable(change) else _force_times(1 + change))
        for changes in _each(built_in(self, "assumptions")):
            basis = with_assumptions(basis, {name: _changed(basis, name, each) for name, each in changes.items()})
        return attrs.evolve(basis, market=market)

    def _job(self, job: Job) -> Job:
        """Return the job of valuing the same policies under the stress."""
        if not job.contracts or self == Stress():
            return job
        for change in _each(self.lapses):
            new_rate = change if callable(change) else functools.partial(_scaled_lapse_rate, 1 + change)
            job = attrs.evolve(job, contracts=list(with_new_lapses(job, new_rate)))
        return job.with_bases(functools.partial(self._basis_with, self._market(job.bases[0])))


@attrs.frozen(kw_only=True, repr=False)
class StressOnPayments(Stress):
    """A stress that changes what policies pay, and no assumption. It stands alone."""

    def __call__(self, basis: Basis) -> Basis:
        raise ValueError(
            f"this stress acts on policies, which a basis does not hold; give it to stress_table: {self!r}"
        )

    def __add__(self, other: object) -> Stress:
        raise ValueError(f"this stress cannot be added to another: {self!r}")

    __radd__ = __add__

    def _change_in(self, book: Revaluer) -> Valuation:
        raise NotImplementedError


_WHAT_CHANGES = ("fund", "rates", "inflation", "volatility", "mortality", "lapses", "assumptions")
AnyStress: TypeAlias = Stress | Callable[[Basis], Basis]


def _changed(basis: Basis, name: str, change: Any) -> float | Assumption:
    return with_each_value(assumption_of(basis, name), change if callable(change) else lambda each: each * (1 + change))


def _accumulated(rate: float | Mapping[float, float], t: Array) -> Array:
    """Return `t` times a rate, which may be given by maturity."""
    if not isinstance(rate, Mapping):
        return rate * t
    maturities = sorted(rate)
    return np.asarray(np.interp(t, maturities, [rate[each] for each in maturities]) * t)


def _move_in_log_discount(market: Market, change: Any, t: Array) -> Array:
    if not callable(change):
        return -_accumulated(change, t)
    is_later = np.asarray(t > SAME_DATE)  # A zero rate needs some time to run, and none moves the price of 1 today.
    moves = np.zeros(is_later.shape)
    if is_later.any():
        maturities = np.asarray(t)[is_later]
        rates = -np.log(market.discount(maturities)) / maturities
        moves[is_later] = (rates - change(maturities, rates)) * maturities
    return moves


def _with_volatilities(basis: Basis, change: float | Mapping[str, float]) -> Basis:
    rises = change if isinstance(change, Mapping) else {"market": change}
    for start, rise in rises.items():
        known = volatilities_of(basis)
        if not known:
            raise Unsupported(f"{type(basis.market).__name__} has no field for a volatility, so none can be stressed")
        chosen = [each for each in known if f"{each.name}.".startswith((f"{start}.", f"{start}["))]
        if not chosen:
            names = ", ".join(each.name for each in known)
            raise ValueError(f"Stress.volatility must name some of {names}, got {start!r}")
        for volatility in chosen:
            factor = (1 + rise) ** (2 if volatility.is_variance else 1)
            for field in volatility.fields:
                basis = field.set_in(basis, field.value * factor)
    return basis


@functools.lru_cache(maxsize=64)
def _force_times(factor: float) -> Callable[[MortalityModel], MortalityModel]:
    """Return one object for all the bases of a job, so that their steps can share a program."""
    return operator.methodcaller("scaled", factor)


def _scaled_lapse_rate(factor: float, rate: Any) -> Any:
    return np.minimum(factor * rate, np.maximum(rate, 1.0))  # A force of lapse may be above 1 already.


def checked_stresses(stresses: Mapping[str, AnyStress]) -> dict[str, AnyStress]:
    """Return stresses by name, or raise if they are something else."""
    if not isinstance(stresses, Mapping) or not all(map(callable, stresses.values())):
        raise TypeError(
            "stresses must map each name to a Stress or to a function from a basis to a basis, as in "
            f"{{'equity': Stress(fund=-0.39)}}, got {stresses!r}"
        )
    return dict(stresses)


def change_under(stress: AnyStress, book: Revaluer) -> Valuation:
    """Return the change in a book's value under a stress of either kind."""
    if isinstance(stress, StressOnPayments):
        return stress._change_in(book)
    if isinstance(stress, Stress):
        return book.change(stress._job(book.job), losses_only=stress.losses_only)

    def stressed(basis: Basis) -> Basis:
        result = stress(basis)
        if not isinstance(result, Basis):
            raise TypeError(f"a stress must return a Basis, got {type(result).__name__}")
        return result

    job = book.job.with_bases(stressed)
    _warn_if_members_are_missed(book.job, job)
    return book.change(job)


def _warn_if_members_are_missed(before: Job, after: Job) -> None:
    """A function sees the basis of a pool, and not those of its members."""
    pooled = np.flatnonzero(pools_among(before.contracts)).tolist()
    for place in {id(pool_in(before.contracts[place])): place for place in pooled}.values():
        old, new, pool = before.bases[place], after.bases[place], pool_in(before.contracts[place])
        has_other_tables = list(map(id, every_life(old))) != list(map(id, every_life(new)))
        is_a_stress = stresses_on_mortality(old) != stresses_on_mortality(new)
        if has_other_tables and not is_a_stress and any(map(has_own_tables, pool.members)):
            warnings.warn(
                "a function changes the mortality of the basis, which does not reach the tables that members of a "
                f"{type(pool).__name__} have of their own. To stress those too, give Stress(mortality=...)",
                stacklevel=4,
            )


def stress_table(
    pricer: Pricer,
    contracts: Book,
    basis: Basis,
    stresses: Mapping[str, AnyStress],
    *,
    executor: Executor | None = None,
) -> ValuationTable[str]:
    """Return the change in the value of a contract or a book under each stress, by name.

    A stress is a `Stress`, or a function from a basis to a basis, which sees each policy's own mortality. Each is a
    full revaluation on the same random numbers, so a simulation's error is that of the difference.
    """
    stresses = checked_stresses(stresses)
    rows = {}
    with Progress(1 + len(stresses), "revaluing") as advance:
        book = Revaluer(pricer, contracts, basis, executor)
        advance()
        for name, stress in stresses.items():
            rows[name] = change_under(stress, book)
            advance()
    table = ValuationTable(
        rows, "stress", f"changes from a value of {book.value.value:,.2f}; {book.value.method}", shown_as="change"
    )
    return resting_on(table, stresses)
