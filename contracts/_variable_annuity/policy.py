"""The variable annuity: each period's premium, fees, deaths, lapses, withdrawals and top-ups, in that order."""

import functools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np
from numpy.typing import ArrayLike

from contracts._variable_annuity.funds import Fund, account_of, grown, paid_into, shared_out
from contracts._variable_annuity.guarantees import Guarantee, Position
from contracts._variable_annuity.ledger import Ledger
from framework import Cashflow, Contract, Period, PeriodicContract, Scenario, parameter
from framework.building import (
    SAME_DATE,
    Array,
    LapseChange,
    LifeContract,
    Rolled,
    as_years,
    built_in,
    carried,
    field_error,
    later_terms,
    locate,
    parts,
    steps_back_from,
    with_changed_lapses,
)

_LAST_AGE = 120
_NO_ONE = 1e-300
# What the step carries has names that no subclass can take, and that Python spells so outside the class.
_BASES = "_VariableAnnuity__bases_so_far"
_WITHDRAWN = "_VariableAnnuity__withdrawn_so_far"


@later_terms("duration", "premium", "premium_years", common=True)
@attrs.frozen(kw_only=True)
class VariableAnnuity(PeriodicContract, LifeContract):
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
            If None, the basis's assumption `"lapse"` gives a yearly chance.
        lapse_function: Adds to that force a NumPy function of the account over the largest base, which is
            below 1 when the guarantee is in the money. A negative total counts as 0.
        duration: The years since issue. Below 0 the policy begins later, with the account and bases as given.
        premium: What is paid into the account in a year, in equal parts as each whole period starts. It buys funds in
            the account's proportions, and is added to each base.
        premium_years: The years from today for which that is paid; to the term by default.
    """

    fund_value: float | Sequence[float] = parameter(at_least=0, typical=(50, 150))
    guarantees: Sequence[Guarantee] = parts(Guarantee)
    fee: float = parameter(at_least=0, at_most=1, typical=(0, 0.03), default=0.0)
    other_charges: float = parameter(at_least=0, at_most=1, typical=(0, 0.02), default=0.0)
    term: float | None = parameter(at_least=0, at_most=150, typical=(1, 15), default=None)
    age: float = parameter(at_least=0, at_most=150, typical=(45, 75))
    per_year: int = parameter(at_least=1, at_most=366, typical=(1, 2), default=1)
    funds: Sequence[Fund] = parts(Fund)
    lapse_rate: float | None = parameter(at_least=0, at_most=1, typical=(0, 0.1), default=0.0)
    lapse_function: Callable[[Array], Any] | None = None
    premium: float = parameter(at_least=0, default=0.0)
    premium_years: float | None = parameter(at_least=0, default=None)

    def __attrs_post_init__(self) -> None:
        holdings = _as_holdings(self.fund_value)
        if len(holdings) != max(len(self.funds), 1) or isinstance(holdings[0], tuple):
            raise field_error(
                self, "fund_value", f"one amount for each of {len(self.funds) or 1} funds", self.fund_value
            )
        if self.lapse_function is not None and not (callable(self.lapse_function) and self.guarantees):
            rule = "a function of the account over the base, in a policy that has a guarantee"
            raise field_error(self, "lapse_function", rule, self.lapse_function)

    @carried
    def __bases_so_far(self) -> tuple[Any, ...]:
        return tuple(guarantee.base for guarantee in self.guarantees)

    @carried
    def __withdrawn_so_far(self) -> Any:
        return 0.0

    @carried
    def __age_today(self) -> float:
        return self.age

    def step(self, period: Period) -> Mapping[str, Any]:
        """Take one period's premium, fees, deaths, lapses, withdrawals and top-ups, in that order."""
        premium = self.__premium_for(period.start, period.length)
        holdings = grown(self.funds, paid_into(_as_holdings(self.fund_value), premium), period.growth, period.length)
        now = functools.partial(
            Position, period.scenario, self.__age_today, period.end, self.per_year, period.periods_left
        )
        ledger = Ledger(
            self.guarantees,
            now,
            period.pay,
            account=account_of(holdings),
            bases=_with_premium(self.__bases_so_far, premium),
            withdrawn=self.__withdrawn_so_far,
        )
        ledger.take_fees(self.fee, self.other_charges, period.length)
        ledger.roll_up()
        ledger.pay_deaths(period.leave("death"))
        self.__take_lapses(period, ledger)
        ledger.withdraw()
        ledger.ratchet()
        ledger.top_up()
        holdings = shared_out(ledger.account, holdings)
        return {
            "fund_value": tuple(holdings) if isinstance(self.fund_value, tuple) else holdings[0],
            _BASES: ledger.bases,
            _WITHDRAWN: ledger.withdrawn,
        }

    def __premium_for(self, start: float, length: float) -> Any:
        """Return the premium of a period. That of a short one was paid before today."""
        premium, years = built_in(self, "premium"), built_in(self, "premium_years")
        is_due = length > 1 / self.per_year - SAME_DATE and (years is None or start < years - SAME_DATE)
        return premium / self.per_year if is_due else 0.0

    def __take_lapses(self, period: Period, ledger: Ledger) -> None:
        force = self.lapse_rate
        if self.lapse_function is not None:
            steady = _as_force(period.assumption("lapse")) if force is None else force
            force = np.maximum(steady + self.lapse_function(ledger.cover), 0)
        period.leave("lapse", force=force)

    def __at_times(self, scenario: Scenario, times: Array) -> Iterator["_Between"]:
        """Yield the policy at each time: as its last step left it, with the premium, growth, fees and deaths since."""
        wait = max(-built_in(self, "duration"), 0)  # The years until it begins.
        dates = steps_back_from(self.__term(), self.per_year)
        times = np.minimum(times, dates[-1])
        periods = locate(dates, times)
        starts = np.minimum(np.maximum(dates[periods], wait), times)
        at_start = PeriodicContract.track(self, scenario, starts)
        holding_names = ["fund_value"]
        if isinstance(self.fund_value, tuple):
            holding_names = [f"fund_value[{place}]" for place in range(len(self.fund_value))]
        growth = functools.cache(lambda name: scenario.fund(times, name) / scenario.fund(starts, name))
        alive_at_start = scenario.survival(self.age, starts)
        alive = scenario.survival(self.age, times)
        alive_at_issue = scenario.survival(self.age, np.minimum(wait, times))

        def at(row: int) -> _Between:
            years = float(times[row] - starts[row])
            end = dates[min(periods[row] + 1, len(dates) - 1)]
            periods_left = max(len(dates) - 2 - int(periods[row]), 0)
            # Lapses come at a period's end, so until then the number in force for each survivor stays the same.
            per_survivor = at_start["in force"][row] / np.maximum(alive_at_start[row], _NO_ONE)
            owed: dict[str, Any] = {}

            def pay(label: str, amount: Any, to: Any = alive_at_start[row]) -> None:
                owed[label] = owed.get(label, 0) + amount * (to * per_survivor)

            premium = self.__premium_for(starts[row], end - starts[row]) if years > SAME_DATE else 0.0
            holdings = paid_into([at_start[name][row] for name in holding_names], premium)
            holdings = grown(self.funds, holdings, lambda name: growth(name)[row], years)
            ledger = Ledger(
                self.guarantees,
                functools.partial(Position, scenario, self.age, float(times[row]), self.per_year, periods_left),
                pay,
                account=account_of(holdings),
                bases=[at_start[f"{_BASES}[{place}]"][row] + premium for place in range(len(self.guarantees))],
                withdrawn=at_start[_WITHDRAWN][row],
            )
            ledger.take_fees(self.fee, self.other_charges, years)
            ledger.pay_deaths(alive_at_start[row] - alive[row])
            return _Between(ledger, per_survivor * alive_at_issue[row], per_survivor * alive[row], owed, holdings)

        return map(at, range(len(times)))

    def track(self, scenario: Scenario, times: Array) -> Mapping[str, Array]:
        """Return `"survival"`, `"not lapsed"`, and a stayer's `"account"`, `"withdrawn"` and each `"base 0"`."""
        series: dict[str, list[Any]] = {}
        for ledger, not_lapsed, *_ in self.__at_times(scenario, times):
            position = {"account": ledger.account, "withdrawn": ledger.withdrawn, "not lapsed": not_lapsed}
            position |= {f"base {place}": base for place, base in enumerate(ledger.bases)}
            for name, value in position.items():
                series.setdefault(name, []).append(value)
        return {**LifeContract.track(self, scenario, times), **{name: np.stack(rows) for name, rows in series.items()}}

    def surrender_value(self, scenario: Scenario, t: ArrayLike) -> Array:
        """Return the death top-ups less the fees since the last period ended. The holder takes the account itself."""
        times = as_years("t", t)
        owed = [sum(each.owed.values()) for each in self.__at_times(scenario, times.ravel())]
        return np.stack(owed).reshape(*times.shape, -1)

    def surrender_penalty_base(self, scenario: Scenario, t: ArrayLike) -> Array:
        """Return the accounts of the policies in force."""
        times = as_years("t", t)
        accounts = [each.ledger.account * each.in_force for each in self.__at_times(scenario, times.ravel())]
        return np.stack(accounts).reshape(*times.shape, -1)

    def rolled_forward(self, scenario: Scenario, years: float) -> Rolled:
        """Return the policy with its account and its bases as they stand then. A period under way is not closed."""
        if self.__term() < years + SAME_DATE:
            return PeriodicContract.rolled_forward(self, scenario, years)
        dates = steps_back_from(self.__term(), self.per_year)
        start, end = dates[locate(dates, np.asarray(years)) :][:2]
        then, at_end = self.__at_times(scenario, np.array([years, end]))

        # The period's lapses are spread over it at a steady force, from its start or from a later issue.
        start = min(max(start, -built_in(self, "duration")), years)
        staying_to_end = at_end.not_lapsed / np.maximum(then.not_lapsed, _NO_ONE)
        staying_so_far = staying_to_end ** ((years - start) / (end - start))

        ledger = then.ledger
        holdings = [each.item() for each in shared_out(ledger.account, then.holdings)]
        guarantees = [
            built_in(guarantee, "rolled_forward")(np.asarray(base).item(), np.asarray(ledger.withdrawn).item(), years)
            for guarantee, base in zip(self.guarantees, ledger.bases, strict=True)
        ]
        premium_years = built_in(self, "premium_years")
        older = attrs.evolve(
            self,
            fund_value=holdings if isinstance(self.fund_value, tuple) else holdings[0],
            guarantees=guarantees,
            age=self.age + years,
            term=None if self.term is None and years % 1 == 0 else self.__term() - years,
            duration=built_in(self, "duration") + years,
            premium_years=None if premium_years is None else max(premium_years - years, 0),
        )
        accrued = [Cashflow(years, amount, label) for label, amount in then.owed.items() if np.any(amount)]
        return Rolled(older, then.in_force * staying_so_far, accrued=accrued)

    def __term(self) -> float:
        return max(math.ceil(_LAST_AGE - self.age), 1) if self.term is None else self.term

    def with_lapses(self, change: LapseChange) -> Contract:
        if self.lapse_function is None or self.lapse_rate is None:
            return with_changed_lapses(self, change)
        changed = _ChangedLapses(self.lapse_rate, self.lapse_function, change)
        return attrs.evolve(self, lapse_rate=0, lapse_function=changed)


def _with_premium(bases: Sequence[Any], premium: Any) -> Sequence[Any]:
    """Without one they are left alone, since a user's guarantee may keep more than a number in its base."""
    return [base + premium for base in bases] if premium else bases


def _as_force(chance: Any) -> Any:
    if np.any(np.abs(chance - 0.5) > 0.5):
        raise ValueError("the assumption 'lapse' must be a yearly chance from 0 to 1 (0.05 is 5%)")
    return -np.log(np.maximum(1 - chance, _NO_ONE))


def _as_holdings(fund_value: Any) -> Sequence[Any]:
    return fund_value if isinstance(fund_value, tuple) else (fund_value,)


class _Between(NamedTuple):
    """A policy between two periods' ends. `owed` has the fees and death top-ups since the first, by label."""

    ledger: Ledger
    not_lapsed: Any
    in_force: Any
    owed: Mapping[str, Any]
    holdings: Sequence[Any]


@attrs.frozen
class _ChangedLapses:
    """A lapse function under a stress, which acts on the whole force."""

    rate: float
    function: Callable[[Array], Any]
    change: LapseChange

    def __call__(self, cover: Array) -> Any:
        return self.change(np.maximum(self.rate + self.function(cover), 0))
