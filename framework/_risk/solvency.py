"""Solvency II's standard stresses, and their aggregation. Articles are those of Delegated Regulation (EU) 2015/35."""

import datetime
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import attrs
import numpy as np

from framework._core.arrays import Array
from framework._core.parameter import field_error, parameter
from framework._market.market import funds_of
from framework._payoff.basis import Basis, check_basis_type
from framework._results.tables import ValuationTable, resting_on
from framework._results.valuation import Valuation, combine
from framework._risk.death_rates import DeathRatesTimes
from framework._risk.stress import Stress

# Articles 166 and 167: the relative moves of zero rates, in percent, with straight lines between maturities.
_MATURITIES = (*range(1, 21), 90)
_RISES = (70, 70, 64, 59, 55, 52, 49, 47, 44, 42, 39, 37, 35, 34, 33, 31, 30, 29, 27, 26, 20)
_FALLS = (75, 65, 56, 50, 46, 42, 39, 36, 33, 31, 30, 29, 28, 28, 27, 28, 28, 28, 29, 29, 20)

# Articles 169 and 174.
_FALLS_IN_FUNDS = {"equity type 1": 0.39, "equity type 2": 0.49, "property": 0.25}

_ALWAYS = ("interest rates up", "interest rates down", "mortality", "longevity", "lapses up", "lapses down")
_NOTHING = Valuation(value=0, lower=0, upper=0)


def _rates_up(maturities: Array, rates: Array) -> Array:
    """Raise the annually compounded rates, by at least one percentage point."""
    annual = np.expm1(rates)
    rise = np.abs(annual) * np.interp(maturities, _MATURITIES, _RISES) / 100
    return np.asarray(np.log1p(annual + np.maximum(rise, 0.01)))


def _rates_down(maturities: Array, rates: Array) -> Array:
    """Lower the annually compounded rates, but not those that are negative."""
    annual = np.expm1(rates)
    fall = np.maximum(annual, 0) * np.interp(maturities, _MATURITIES, _FALLS) / 100
    return np.asarray(np.log1p(annual - fall))


def _lapses_down(rate: Any) -> Any:
    """Halve a rate, but lower it by at most 20 percentage points, as in Article 142."""
    return np.maximum(rate / 2, rate - 0.2)


def _date(value: Any) -> Any:
    if isinstance(value, datetime.datetime):
        return value.date()
    return datetime.date.fromisoformat(value) if isinstance(value, str) else value


@attrs.frozen(kw_only=True)
class SolvencyII:
    """The standard formula's stresses on rates, equity, property, mortality, longevity and lapse rates.

    These are the rules of Delegated Regulation (EU) 2015/35 from 1 January 2016 to 29 January 2027. They are not a
    whole capital requirement. Left out are your assets, mass lapse, catastrophe, expense, disability and revision
    risk, spread, currency, concentration and default risk, operational risk, and the losses that discretionary
    benefits and deferred tax absorb.

    Attributes:
        symmetric_adjustment: What is added to the fall in equities, as EIOPA publishes it each month.
        funds: For each fund of a market that names them: `"equity type 1"`, `"equity type 2"`, `"property"`, or None
            to leave it alone. A market's one fund with no name is equity of type 1.
        valuation_date: If given, it must be one on which these rules apply.
    """

    symmetric_adjustment: float = parameter(at_least=-0.1, at_most=0.1, default=0.0)
    funds: Mapping[str, str | None] = attrs.field(factory=dict, converter=dict, hash=False)
    valuation_date: datetime.date | None = attrs.field(default=None, converter=_date)

    first_day: ClassVar[datetime.date] = datetime.date(2016, 1, 1)
    last_day: ClassVar[datetime.date] = datetime.date(2027, 1, 29)

    def __attrs_post_init__(self) -> None:
        if not set(self.funds.values()) <= {*_FALLS_IN_FUNDS, None}:
            raise field_error(self, "funds", f"one of {[*_FALLS_IN_FUNDS, None]} for each fund", self.funds)
        day = self.valuation_date
        if day is not None and not (isinstance(day, datetime.date) and self.first_day <= day <= self.last_day):
            rule = f"from {self.first_day} to {self.last_day}, when these rules apply"
            raise field_error(self, "valuation_date", rule, str(day))

    def stresses(self, basis: Basis) -> dict[str, Stress]:
        """Return the stresses by name, for `stress_table`. The last four reach only policies that they make dearer."""
        check_basis_type(basis)
        return {
            "interest rates up": Stress(rates=_rates_up),
            "interest rates down": Stress(rates=_rates_down),
            **self._fund_stresses(funds_of(basis.market)),
            "mortality": Stress(mortality=DeathRatesTimes(1.15), losses_only=True),  # Article 137.
            "longevity": Stress(mortality=DeathRatesTimes(0.8), losses_only=True),  # Article 138.
            "lapses up": Stress(lapses=0.5, losses_only=True),
            "lapses down": Stress(lapses=_lapses_down, losses_only=True),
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

    def capital(self, changes: Mapping[str, Valuation]) -> ValuationTable[str]:
        """Return the capital for each risk, for the market and life modules, and in `"total"`.

        `changes` is what `stress_table` gives for `stresses`. A value is what you owe, so a rise is a loss. Any other
        row is left out, with a warning.
        """
        counted = (*_ALWAYS, *_FALLS_IN_FUNDS)
        if missing := [name for name in counted if name not in changes]:
            raise ValueError(f"changes must have a row for each of SolvencyII.stresses, but lack {missing}")
        if others := [name for name in changes if name not in counted]:
            warnings.warn(
                f"the capital leaves out the rows {others}, since it counts those of SolvencyII.stresses alone",
                stacklevel=2,
            )

        def loss(*names: str) -> Valuation:
            return max(_NOTHING, *(changes[name] for name in names), key=lambda change: change.value)

        rates = loss("interest rates down", "interest rates up")
        equity = _aggregated([loss("equity type 1"), loss("equity type 2")], [[1, 0.75], [0.75, 1]])  # Article 168.
        rows = {"interest rates": rates, "equity": equity, "property": loss("property")}
        a = 0.0 if rates is changes["interest rates up"] else 0.5  # Article 164.
        rows["market"] = _aggregated(list(rows.values()), [[1, a, a], [a, 1, 0.75], [a, 0.75, 1]])
        life = {"mortality": loss("mortality"), "longevity": loss("longevity")}
        life["lapses"] = loss("lapses up", "lapses down")
        rows |= life
        rows["life"] = _aggregated(list(life.values()), [[1, -0.25, 0], [-0.25, 1, 0.25], [0, 0.25, 1]])  # Article 136.
        # Annex IV of Directive 2009/138/EC.
        rows["total"] = _aggregated([rows["market"], rows["life"]], [[1, 0.25], [0.25, 1]])
        caption = (
            f"Solvency II standard formula as from {self.first_day} to {self.last_day}, for these risks alone: "
            "not a whole capital requirement"
        )
        return resting_on(ValuationTable(rows, "capital for", caption), {"rules": self})


def _aggregated(losses: Sequence[Valuation], correlations: Sequence[Sequence[float]]) -> Valuation:
    """Return the root of the sum of each pair of losses times its correlation.

    That root is also the sum of each loss times the root's slope by it, which carries sampling errors through.
    It does not carry bounds through, so they are dropped.
    """
    amounts = np.array([loss.value for loss in losses])
    pulls = np.asarray(correlations) @ amounts
    root = np.sqrt(amounts @ pulls)
    total = combine((pulls / (root or 1)).tolist(), losses, "losses combined by their correlations")
    return total if total.lower == total.upper else attrs.evolve(total, lower=None, upper=None)
