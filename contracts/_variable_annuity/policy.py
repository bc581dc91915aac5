"""The variable annuity: each period's fees, deaths, lapses, withdrawals and top-ups, in that order."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, Self

import attrs
import numpy as np
from numpy.typing import ArrayLike

from contracts._variable_annuity.funds import Fund, growth_by_period, growth_within_periods
from contracts._variable_annuity.guarantees import Guarantee
from contracts._variable_annuity.ledger import Ledger, Rates
from framework import Cashflow, Scenario, parameter
from framework.building import (
    Array,
    LapseChange,
    LifeContract,
    as_years,
    field_error,
    locate,
    parts,
    steps_back_from,
)

_LAST_AGE = 120
_TINY = 1e-100


@attrs.frozen(kw_only=True)
class VariableAnnuity(LifeContract):
    """An account in funds, with guarantees for a fee. Its value is the top-ups less the fees.

    Periods and anniversaries are counted back from the term, so a policy in force starts part-way through one.

    Attributes:
        fund_value: The account today, or with several `funds` the amount in each.
        guarantees: Any of `DeathBenefit`, `MaturityBenefit`, `WithdrawalBenefit`, `IncomeBenefit` and your own.
            Where two top up the same account, the second pays only what the first leaves short.
        fee: The yearly rate at which a fee for the guarantees is taken from the account, continuously.
        other_charges: The same for charges that pay for no guarantee. Each period they are taken first.
        term: Years until the policy ends. By default it is for life: the whole years until age 120 is reached.
        age: The age today.
        per_year: The number of periods a year.
        funds: What the account is in; by default the market's first fund.
        lapse_rate: The yearly force with which policies lapse, without a top-up, at the end of a period.
        lapse_function: Adds to that force a NumPy function of the account over the largest base, which is
            below 1 when the guarantee is in the money. A negative total counts as 0.
    """

    fund_value: float | Sequence[float] = parameter(at_least=0, typical=(50, 150))
    guarantees: Sequence[Guarantee] = parts(Guarantee)
    fee: float = parameter(at_least=0, at_most=1, typical=(0, 0.03), default=0.0)
    other_charges: float = parameter(at_least=0, at_most=1, typical=(0, 0.02), default=0.0)
    term: float | None = parameter(at_least=0, at_most=150, typical=(1, 15), default=None)
    age: float = parameter(at_least=0, at_most=150, typical=(45, 75))
    per_year: int = parameter(at_least=1, at_most=366, typical=(1, 2), default=1)
    funds: Sequence[Fund] = parts(Fund)
    lapse_rate: float = parameter(at_least=0, at_most=1, typical=(0, 0.1), default=0.0)
    lapse_function: Callable[[Array], Any] | None = None

    def __attrs_post_init__(self) -> None:
        if len(self._holdings) != max(len(self.funds), 1) or isinstance(self._holdings[0], tuple):
            raise field_error(
                self, "fund_value", f"one amount for each of {len(self.funds) or 1} funds", self.fund_value
            )
        if self.lapse_function is not None and not (callable(self.lapse_function) and self.guarantees):
            rule = "a function of the account over the base, in a policy that has a guarantee"
            raise field_error(self, "lapse_function", rule, self.lapse_function)

    def cashflows(self, scenario: Scenario) -> Iterator[Cashflow]:
        *_, ledger = self._run(scenario)
        yield from ledger.cashflows()

    def _run(self, scenario: Scenario) -> Iterator[Ledger]:
        """Yield the policy's ledger as it stands today, and after each period."""
        dates = self._dates()
        alive = list(scenario.survival(self.age, dates))
        growths = growth_by_period(scenario, self.funds, self._holdings, dates)
        first, later = self._rates(float(dates[1])), self._rates(1 / self.per_year)
        ledger = Ledger(scenario, self.guarantees, account=sum(self._holdings), age=self.age, per_year=self.per_year)
        yield ledger
        for period, (end, growth) in enumerate(zip(dates[1:].tolist(), growths, strict=True)):
            rates = later if period else first
            before, after = alive[period], alive[period + 1]
            ledger.move_to(end, periods_left=len(dates) - 2 - period)
            ledger.grow(growth)
            ledger.take_fees(rates, before)
            ledger.roll_up()
            ledger.pay_deaths(before - after)
            ledger.lapse(self._staying(ledger, rates))
            ledger.withdraw(after)
            ledger.ratchet()
            ledger.top_up(after)
            yield ledger

    @property
    def _holdings(self) -> Sequence[Any]:
        return self.fund_value if isinstance(self.fund_value, tuple) else (self.fund_value,)

    def _dates(self) -> Array:
        """Return today and the end of each period."""
        term = max(math.ceil(_LAST_AGE - self.age), 1) if self.term is None else self.term
        dates = steps_back_from(term, self.per_year)
        return dates if len(dates) > 1 else np.zeros(2)

    def _rates(self, years: float) -> Rates:
        on_bases = [guarantee.fee_on_base for guarantee in self.guarantees]
        return Rates(
            years=years,
            retained=np.exp(-(self.fee + self.other_charges) * years),
            fees_per_unit_left=-np.expm1(self.fee * years),
            fees_on_bases={place: fee * years for place, fee in enumerate(on_bases) if fee},
            staying=np.exp(-self.lapse_rate * years),
        )

    def _staying(self, ledger: Ledger, rates: Rates) -> Any:
        """Return the share of policies that do not lapse in a period."""
        if self.lapse_function is None:
            return rates.staying
        cover = ledger.account / (functools.reduce(np.maximum, ledger.bases) + _TINY)
        force = np.maximum(self.lapse_rate + self.lapse_function(cover), 0)
        return np.exp(force * -rates.years)

    def _ledgers_at(self, scenario: Scenario, times: Array) -> Iterator[Ledger]:
        """Yield the position at each time, with the fees and death top-ups since the last period ended."""
        dates = self._dates()
        times = np.minimum(times, dates[-1])
        periods = locate(dates, times)
        starts = dates[periods]
        closed = [ledger.brought_forward() for ledger in itertools.islice(self._run(scenario), periods.max() + 1)]
        growth = growth_within_periods(scenario, self.funds, self._holdings, dates, times)
        before, after = scenario.survival(self.age, starts), scenario.survival(self.age, times)
        for row, years in enumerate((times - starts).tolist()):
            ledger = closed[periods[row]].brought_forward()
            ledger.move_to(float(times[row]), periods_left=max(len(dates) - 2 - int(periods[row]), 0))
            ledger.grow(growth[row])
            ledger.take_fees(self._rates(years), before[row])
            ledger.pay_deaths(before[row] - after[row])
            yield ledger

    def track(self, scenario: Scenario, times: Array) -> Mapping[str, Array]:
        """Return `"survival"`, `"not lapsed"`, and a stayer's `"account"`, `"withdrawn"` and each `"base 0"`."""
        series: dict[str, list[Any]] = {}
        for ledger in self._ledgers_at(scenario, times):
            position = {"account": ledger.account, "withdrawn": ledger.withdrawn, "not lapsed": ledger.staying}
            position |= {f"base {place}": base for place, base in enumerate(ledger.bases)}
            for name, value in position.items():
                series.setdefault(name, []).append(value + 0 * ledger.account)
        return {**super().track(scenario, times), **{name: np.stack(rows) for name, rows in series.items()}}

    def surrender_value(self, scenario: Scenario, t: ArrayLike) -> Array:
        """Return the death top-ups less the fees since the last period ended. The holder takes the account itself."""
        times = as_years("t", t)
        ledgers = self._ledgers_at(scenario, times.ravel())
        owed = np.stack([sum(np.sum(flow.amount, axis=0) for flow in ledger.cashflows()) for ledger in ledgers])
        return owed.reshape(*times.shape, -1)

    def surrender_penalty_base(self, scenario: Scenario, t: ArrayLike) -> Array:
        """Return the accounts of the policies in force."""
        times = as_years("t", t)
        accounts = np.stack([ledger.account * ledger.staying for ledger in self._ledgers_at(scenario, times.ravel())])
        in_force: Array = accounts.reshape(*times.shape, -1) * scenario.survival(self.age, times)
        return in_force

    def with_lapses(self, change: LapseChange) -> Self:
        if self.lapse_function is None:
            return attrs.evolve(self, lapse_rate=change(self.lapse_rate))
        changed = _ChangedLapses(self.lapse_rate, self.lapse_function, change)
        return attrs.evolve(self, lapse_rate=0, lapse_function=changed)


@attrs.frozen
class _ChangedLapses:
    """A lapse function under a stress, which acts on the whole force."""

    rate: float
    function: Callable[[Array], Any]
    change: LapseChange

    def __call__(self, cover: Array) -> Any:
        return self.change(np.maximum(self.rate + self.function(cover), 0))
