"""The standard stresses, the capital that they call for, and the risk margin."""

import datetime
import math
import numbers
import warnings
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any, ClassVar

import attrs
import numpy as np

from framework._books.rolling import roll_forward
from framework._core.later_terms import built_in, later_terms
from framework._core.parameter import field_error, flag, parameter
from framework._engine.policy import Book, as_list, checked_entries
from framework._market.market import funds_of
from framework._payoff.basis import Basis, check_basis_type
from framework._pricers.pricer import Pricer
from framework._results.facts import described
from framework._results.tables import ValuationTable, resting_on
from framework._results.valuation import Valuation, combine, named
from framework._risk.death_rates import DeathRatesTimes, MoreDeathsForAYear
from framework._risk.solvency import correlations
from framework._risk.solvency.correlations import aggregated
from framework._risk.solvency.expenses import Expenses
from framework._risk.solvency.mass_lapse import MassLapse
from framework._risk.solvency.rates import NOT_EXTRAPOLATED, shocks_in
from framework._risk.solvency.rule_sets import FROM_2016, FROM_2027, RuleSet
from framework._risk.stress import Stress, stress_table

# Articles 169 and 174.
_FALLS_IN_FUNDS = {"equity type 1": 0.39, "equity type 2": 0.49, "property": 0.25}

_ON_RATES = ("interest rates up", "interest rates down")
_ON_MARKETS = (*_ON_RATES, *_FALLS_IN_FUNDS)
_ON_LAPSES = ("lapses up", "lapses down", "mass lapse")
_ADDED_ON_TOP = ("intangibles", "operational")
_OTHER_MODULES = ("default", "health", "non-life")
_LEFT_TO_USERS = ("spread", "concentration", "currency", "disability", "revision", *_OTHER_MODULES, *_ADDED_ON_TOP)
_NOTHING = Valuation(value=0, lower=0, upper=0)
_LONGEST_RUN_OFF = 200


def _lapses_down(rate: Any) -> Any:
    """Halve a rate, but lower it by at most 20 percentage points, as in Article 142."""
    return np.maximum(rate / 2, rate - 0.2)


def _date(value: Any) -> Any:
    if isinstance(value, datetime.datetime):
        return value.date()
    return datetime.date.fromisoformat(value) if isinstance(value, str) else value


@later_terms("whole_life_module")
@attrs.frozen(kw_only=True)
class SolvencyII:
    """The standard formula's market and life stresses, their capital, and the risk margin.

    They are not a whole capital requirement: `capital` takes your own figures for the other risks, and leaves out
    the losses that discretionary benefits and deferred tax absorb.

    Attributes:
        symmetric_adjustment: What is added to the fall in equities, as EIOPA publishes it each month.
        funds: For each fund of a market that names them: `"equity type 1"`, `"equity type 2"`, `"property"`, or None
            to leave it alone. A market's one fund with no name is equity of type 1.
        valuation_date: It chooses the rules. Those of Delegated Regulation (EU) 2015/35 apply from `first_day` to
            `last_day`, or if none is given. From 30 January 2027 they are as Regulation (EU) 2026/269 amends them.
        whole_life_module: Whether to add `"mass lapse"`, `"expenses"` and `"catastrophe"` to the stresses.
    """

    symmetric_adjustment: float = parameter(at_least=-0.13, at_most=0.13, default=0.0)
    funds: Mapping[str, str | None] = attrs.field(factory=dict, converter=dict, hash=False)
    valuation_date: datetime.date | None = attrs.field(default=None, converter=_date)
    whole_life_module: bool = flag(default=False)

    first_day: ClassVar[datetime.date] = FROM_2016.first_day
    last_day: ClassVar[datetime.date] = FROM_2027.first_day - datetime.timedelta(days=1)

    def __attrs_post_init__(self) -> None:
        if not set(self.funds.values()) <= {*_FALLS_IN_FUNDS, None}:
            raise field_error(self, "funds", f"one of {[*_FALLS_IN_FUNDS, None]} for each fund", self.funds)
        rule_set = _rule_set(self)
        if abs(self.symmetric_adjustment) > rule_set.most_adjustment:
            rule = f"within {rule_set.most_adjustment:g} of 0 under the rules {rule_set.dates}"
            raise field_error(self, "symmetric_adjustment", rule, self.symmetric_adjustment)

    def stresses(self, basis: Basis) -> dict[str, Stress]:
        """Return the stresses by name, for `stress_table`.

        Those on deaths and lapses reach only the policies that they make dearer. From 2027 the shocks to rates are
        for this basis's curve, which should be a `markets.ExtrapolatedCurve`.
        """
        check_basis_type(basis)
        rule_set = _rule_set(self)
        up, down = shocks_in(basis.market, rule_set.rates_up, rule_set.rates_down)
        return {
            "interest rates up": Stress(rates=up),
            "interest rates down": Stress(rates=down),
            **self._fund_stresses(funds_of(basis.market)),
            **_life_stresses(self),
        }

    def _fund_stresses(self, names: Sequence[str]) -> dict[str, Stress]:
        if set(names) != set(self.funds):
            rule = f"one of {[*_FALLS_IN_FUNDS, None]} for each of the market's named funds, {list(names)}"
            raise field_error(self, "funds", rule, self.funds)
        stresses = {}
        for kind, standard_fall in _FALLS_IN_FUNDS.items():
            fall = standard_fall if kind == "property" else standard_fall + self.symmetric_adjustment
            if not names and kind == "equity type 1":
                stresses[kind] = Stress(fund=-fall)
            else:
                stresses[kind] = Stress(fund={name: -fall for name in names if self.funds[name] == kind})
        return stresses

    def capital(
        self, changes: Mapping[str, Valuation], *, others: Mapping[str, float | Valuation] | None = None
    ) -> ValuationTable[str]:
        """Return the capital for each risk, for the market and life modules, and in `"total"`.

        Args:
            changes: What `stress_table` gives for `stresses`. A value is what you owe, so a rise is a loss. Any other
                row is left out, with a warning.
            others: Your own capital for some of `"spread"`, `"concentration"`, `"currency"`, `"disability"`,
                `"revision"`, `"default"`, `"health"` and `"non-life"`, which are combined by their correlations, and
                for `"intangibles"` and `"operational"`, which are added.
        """
        counted = (*_ON_MARKETS, *_life_stresses(self))
        if missing := [name for name in counted if name not in changes]:
            raise ValueError(f"changes must have a row for each of SolvencyII.stresses, but lack {missing}")
        if uncounted := [name for name in changes if name not in counted]:
            warnings.warn(
                f"the capital leaves out the rows {uncounted}, since it counts those of SolvencyII.stresses alone",
                stacklevel=2,
            )
        _warn_of_other_rules(self, changes)
        if unknown := [name for name in others or {} if name not in _LEFT_TO_USERS]:
            raise ValueError(f"others must be for some of {list(_LEFT_TO_USERS)}, got {unknown}")
        own = {name: _amount(f"others[{name!r}]", amount) for name, amount in (others or {}).items()}
        rows = _capital({name: changes[name] for name in counted}, own)
        return _table(self, rows, "capital for", "for these risks alone: not a whole capital requirement")

    def run_off(
        self, pricer: Pricer, contracts: Book, basis: Basis, *, executor: Executor | None = None
    ) -> ValuationTable[int]:
        """Return the life module's capital today and after each year, until no policy is left, for `risk_margin`.

        Each year it stresses the book that `roll_forward` expects: with no new business, and on today's forward curve.
        """
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", NOT_EXTRAPOLATED)  # No shock to rates is used.
            stresses = {name: stress for name, stress in self.stresses(basis).items() if name not in _ON_MARKETS}
        policies, rows = checked_entries(as_list(contracts)), dict[int, Valuation]()
        while policies:
            if len(rows) > _LONGEST_RUN_OFF:
                raise ValueError(f"the book must run off, but {len(policies):,} policies outlast {len(rows)} years")
            changes = stress_table(pricer, policies, basis, stresses, executor=executor)
            rows[len(rows)] = self.capital({**dict.fromkeys(_ON_MARKETS, _NOTHING), **changes})["life"]
            policies, basis = roll_forward(policies, basis, years=1)
        return _table(self, rows, "year", f"the life module's capital for {', '.join(stresses)}")

    def risk_margin(
        self, capital_by_year: Iterable[float | Valuation] | Mapping[int, float | Valuation], basis: Basis
    ) -> Valuation:
        """Return the cost of holding some capital today, in one year, and so on. Each year's is paid at its end.

        The capital should leave out interest rate risk and any market risk that can be avoided, and the basis's curve
        any volatility adjustment.
        """
        check_basis_type(basis)
        by_year = dict(capital_by_year.items() if isinstance(capital_by_year, Mapping) else enumerate(capital_by_year))
        if set(by_year) != set(range(len(by_year))):
            raise ValueError(f"capital_by_year must have every year from 0 to its last, got {list(by_year)}")
        capital = [_amount(f"capital_by_year[{year}]", by_year[year]) for year in range(len(by_year))]
        rule_set, years = _rule_set(self), np.arange(len(capital), dtype=float)
        weights = np.maximum(rule_set.taper**years, rule_set.least_weight)
        costs = rule_set.cost_of_capital * weights * basis.market.discount(years + 1)
        method = f"cost of capital of {rule_set.cost_of_capital:.2%}, under Solvency II as {rule_set.dates}"
        return named(attrs.evolve(combine(costs.tolist(), capital, method), parts={}), "risk margin")


def _rule_set(rules: SolvencyII) -> RuleSet:
    """Return the rules of the valuation date. A subclass may have given the earlier ones other dates."""
    day = rules.valuation_date
    if day is None or (isinstance(day, datetime.date) and rules.first_day <= day <= rules.last_day):
        return attrs.evolve(FROM_2016, first_day=rules.first_day, last_day=rules.last_day)
    if isinstance(day, datetime.date) and day >= FROM_2027.first_day:
        return FROM_2027
    raise field_error(rules, "valuation_date", f"a date from {rules.first_day} on, when these rules apply", str(day))


def _warn_of_other_rules(rules: SolvencyII, changes: Mapping[str, Valuation]) -> None:
    """Warn if a table of changes states that it rests on the shocks of another rule set."""
    own, stated = _rule_set(rules), [content for _, content in getattr(changes, "_settings", ())]
    for other in (FROM_2016, FROM_2027):
        _, shock = next(described("shock", other.rates_down))
        if other.source != own.source and shock in stated:
            warnings.warn(
                f"the changes come from the stresses {other.dates}, but the capital is for the rules {own.dates}. Take "
                "stresses and capital from one SolvencyII",
                stacklevel=3,
            )


def _life_stresses(rules: SolvencyII) -> dict[str, Stress]:
    stresses = {
        "mortality": Stress(mortality=DeathRatesTimes(1.15), losses_only=True),  # Article 137.
        "longevity": Stress(mortality=DeathRatesTimes(0.8), losses_only=True),  # Article 138.
        "lapses up": Stress(lapses=0.5, losses_only=True),
        "lapses down": Stress(lapses=_lapses_down, losses_only=True),
    }
    if built_in(rules, "whole_life_module"):
        stresses["mass lapse"] = MassLapse(losses_only=True)
        stresses["expenses"] = Expenses()
        stresses["catastrophe"] = Stress(mortality=MoreDeathsForAYear(0.0015), losses_only=True)  # Article 143.
    return stresses


def _capital(changes: Mapping[str, Valuation], own: Mapping[str, Valuation]) -> dict[str, Valuation]:
    """Return the risks of each module, then the module, and last the total."""

    def worst(names: Iterable[str]) -> Valuation:
        return max(_NOTHING, *(changes[name] for name in names if name in changes), key=lambda change: change.value)

    risks = {name: worst([name]) for name in changes} | dict(own)
    risks["interest rates"] = worst(reversed(_ON_RATES))
    risks["equity"] = aggregated(risks, correlations.EQUITY)
    risks["lapses"] = worst(_ON_LAPSES)
    rise_costs_more = risks["interest rates"] is changes["interest rates up"]
    market = correlations.market(0 if rise_costs_more else 0.5)

    rows: dict[str, Valuation] = {}
    for module, matrix in (("market", market), ("life", correlations.LIFE)):
        rows |= {name: risks[name] for name in matrix if name in risks}
        rows[module] = aggregated(rows, matrix)
    rows |= {name: own[name] for name in (*_OTHER_MODULES, *_ADDED_ON_TOP) if name in own}
    basic, on_top = aggregated(rows, correlations.MODULES), [own[name] for name in _ADDED_ON_TOP if name in own]
    rows["total"] = combine([1] * (1 + len(on_top)), [basic, *on_top], basic.method) if on_top else basic
    return rows


def _amount(name: str, amount: object) -> Valuation:
    """Return an amount of capital that a user has given."""
    value = amount.value if isinstance(amount, Valuation) else amount
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 <= float(value) < math.inf:
        raise ValueError(f"{name} must be an amount of capital, of at least 0, got {value!r}")
    return amount if isinstance(amount, Valuation) else Valuation(value=value, lower=float(value), upper=float(value))


def _table(rules: SolvencyII, rows: Mapping[Any, Valuation], heading: str, scope: str) -> ValuationTable[Any]:
    """Return a table that tells its reader, and a report, which rules it follows."""
    rule_set = _rule_set(rules)
    table = ValuationTable(rows, heading, f"Solvency II standard formula as {rule_set.dates}, {scope}")
    return resting_on(table, {"rules": rules, "rule set": f"{rule_set.source}, {rule_set.dates}"})
