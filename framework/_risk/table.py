"""How the value of a contract or a book moves, and what hedges it."""

import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any, TypeAlias, TypeVar

import numpy as np

from framework._engine.grouping import kept_columns, places_by
from framework._engine.policy import Book, as_list, job_for
from framework._engine.pools.pool import by_member
from framework._machine.progress import Progress
from framework._market.market import funds_of
from framework._payoff.basis import Basis, check_basis_type
from framework._pricers.pricer import Pricer
from framework._results.tables import Hedge, ValuationTable, resting_on
from framework._results.valuation import Valuation, combine
from framework._risk.by_group import PolicyRevaluer, by_group, combined
from framework._risk.directions import directions_of, fund_directions, key_rate_direction, key_rate_name
from framework._risk.revaluing import Revaluer
from framework._risk.stress import AnyStress, Stress, change_under, checked_stresses

Row = TypeVar("Row")
_Combine: TypeAlias = Callable[[Sequence[float], Sequence[Row], str], Row]

_KEY_RATES = (1.0, 2.0, 5.0, 10.0, 15.0, 20.0, 30.0, 50.0)


class RiskTable(ValuationTable[str]):
    """The value, and how it moves. Each row is a `Valuation`, in money."""

    def relative(self, name: str) -> float:
        """Return a row over the value: a key-rate duration in years, or a stress as a fraction."""
        if not self._has_value():
            raise ValueError("the value is 0, or within its error of 0, so nothing can be relative to it")
        return self[name].value / self["value"].value

    def _has_value(self) -> bool:
        low, high = self["value"].confidence_interval(0.997)
        return low * high > 0 and abs(low) > 1e-9 * max(abs(row.value) for row in self.values())

    def _table(self) -> tuple[str, dict[str, Sequence[object]]]:
        caption, columns = super()._table()
        columns = {name: column for name, column in columns.items() if name not in ("lower", "upper")}
        return caption, columns | ({"relative": list(map(self.relative, self))} if self._has_value() else {})


def _keys(name: str, keys: Iterable[float]) -> tuple[float, ...]:
    checked = tuple(map(float, keys))
    if not np.isfinite(checked).all() or (np.diff((0.0, *checked)) <= 0).any():
        raise ValueError(f"{name} must be increasing and above 0, got {checked}")
    return checked


def risk_table(
    pricer: Pricer,
    contracts: Book,
    basis: Basis,
    *,
    key_rates: Iterable[float] = _KEY_RATES,
    longevity: float = 0.8,
    stresses: Mapping[str, AnyStress] | None = None,
    by: str | Sequence[str] | None = None,
    executor: Executor | None = None,
) -> Any:
    """Return the value of a contract or a book, and how it moves.

    | Row | Meaning |
    |---|---|
    | `"value"` | The value |
    | `"fund delta"` | The change per unit of return on all funds: the money to hold in them |
    | `"fund delta equity"`, ... | The same for each fund that has a name |
    | `"market.rate_volatility"`, ... | The change per unit of each of the market's volatilities and variances |
    | `"key rate duration 10"`, ... | The fall per unit of that zero rate. `relative` gives the duration in years |
    | `"duration"` | Their sum. Real and nominal rates move alike |
    | `"real rate duration"` | With inflation: the fall per unit of real rates, when nominal rates stay |
    | `"inflation duration"` | The fall per unit of expected inflation, when real rates stay |
    | `"price index delta"` | The change per unit of rise in the price level |
    | `"longevity"` | The change when the force of mortality of every life is multiplied by `longevity` |
    | Each name in `stresses` | The change under that `Stress`, or function from a basis to a basis |

    A stress sees each policy's own mortality. Funds, rates and the price level move just after today's purchases
    and fixings.

    The result is a `RiskTable`. With `by="id"`, or the headings of kept columns, it is `RiskTables`,
    with one for each group.
    """
    check_basis_type(basis)
    keys = _keys("key_rates", key_rates)
    directions = directions_of(basis, keys)
    stresses = checked_stresses({} if stresses is None else stresses)
    if clash := {"value", "duration", "longevity", *(each.name for each in directions)} & set(stresses):
        raise ValueError(f"stresses must have names of their own, got {sorted(clash)}")
    settings = {"longevity": longevity, **stresses}
    longer_lives = Stress(mortality=lambda model: model.scaled(longevity))
    every_stress: dict[str, AnyStress] = {"longevity": longer_lives, **stresses}
    advance = Progress(1 + len(directions) + len(every_stress), "revaluing")

    def rows_of(book: Revaluer, value: Row, combine: _Combine[Row]) -> dict[str, Row]:
        rows: dict[str, Any] = {"value": value}
        advance()
        for name, slope in book.slopes():
            rows[name] = slope
            rows |= _rows_that_follow(name, rows, keys, combine)
            advance()
        for name, stress in every_stress.items():
            rows[name] = change_under(stress, book)
            advance()
        return rows

    with advance:
        if by is None:
            book = Revaluer(pricer, contracts, basis, executor, directions)
            return resting_on(_risk_table(book.value.method, rows_of(book, book.value, combine)), settings)
        policies, headings = by_member(as_list(contracts)), [by] if isinstance(by, str) else list(by)
        places = _places_by(headings, policies, basis)
        each = PolicyRevaluer(pricer, policies, basis, executor, directions)
        rows = rows_of(each, each.values(), combined)
    tables = by_group(rows, places, headings, functools.partial(_risk_table, each.value.method))
    resting_on(tables.total, settings)
    return tables


def _places_by(headings: Sequence[str], policies: Sequence[Any], basis: Basis) -> dict[Any, list[int]]:
    job, ids = job_for(policies, basis, None)
    return places_by(headings, ids, [type(each).__name__ for each in job.contracts], kept_columns(job.columns))


def _risk_table(method: str, rows: Mapping[str, Valuation]) -> RiskTable:
    return RiskTable(rows, "risk", method, shown_as="amount")


def _rows_that_follow(
    name: str, rows: Mapping[str, Row], keys: tuple[float, ...], combine: _Combine[Row]
) -> dict[str, Row]:
    """Return the sum or the difference of rows that a new row completes."""
    if keys and name == key_rate_name(keys[-1]):
        durations = [rows[key_rate_name(key)] for key in keys]
        return {"duration": combine([1.0] * len(keys), durations, "fall in value per unit of all rates")}
    if name == "real rate duration":
        meaning = "fall in value per unit of expected inflation"
        return {"inflation duration": combine([1, -1], [rows["duration"], rows[name]], meaning)}
    return {}


def hedge(
    pricer: Pricer,
    contracts: Book,
    basis: Basis,
    *,
    maturities: Iterable[float] = _KEY_RATES,
    executor: Executor | None = None,
) -> Hedge:
    """Return the funds, zero-coupon bonds and cash that match a contract's or a book's value, deltas and key rates.

    A payment between two `maturities` is shared between them, so put them close where the payments are large.
    """
    check_basis_type(basis)
    keys = _keys("maturities", maturities)
    market = basis.market
    funds = fund_directions(market)
    directions = [*funds, *(key_rate_direction(market, keys, key) for key in keys)]
    slopes = []
    with Progress(len(directions), "revaluing") as advance:
        book = Revaluer(pricer, contracts, basis, executor, directions)
        for _, slope in book.slopes():
            slopes.append(slope.value)
            advance()
    in_all_funds, *in_each_fund = slopes[: len(funds)]
    in_bonds = np.array(slopes[len(funds) :]) / keys  # A bond's duration is its maturity.
    faces = in_bonds / market.discount(keys)
    return Hedge(
        fund=in_all_funds,
        funds=dict(zip(funds_of(market), in_each_fund, strict=True)),
        bonds=dict(zip(keys, faces.tolist(), strict=True)),
        cash=book.value.value - in_all_funds - float(in_bonds.sum()),
    )
