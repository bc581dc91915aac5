"""How the value of a contract or a book moves, and what hedges it."""

import functools
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor

import numpy as np

from framework._analysis.differences import Steps, steps_for
from framework._analysis.fields import Volatility, volatilities_of
from framework._books.revaluing import Direction, Revaluer
from framework._books.stress import AnyStress, Stress, change_under, checked_stresses
from framework._core.arrays import Array
from framework._core.errors import Unsupported
from framework._core.progress import Progress
from framework._core.results import Hedge, ValuationTable
from framework._core.valuation import Valuation, combine
from framework._market.market import Market
from framework._market.shifted import shifted
from framework._payoff.basis import Basis
from framework._pricers.policy import Book
from framework._pricers.pricer import Pricer, check_basis_type

_KEY_RATES = (1.0, 2.0, 5.0, 10.0, 15.0, 20.0, 30.0, 50.0)
# A ratchet that starts today bends the value sharply, so steps are as fine as rounding allows.
_PRICE_STEPS = Steps(exact=1e-5, simulated=1e-5, narrow=1e-3, wide=0.08, widest=0.08)
_USUAL_DURATION = 20.0  # It sets the step when all rates move.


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


def _fund_directions(market: Market) -> list[Direction]:
    """Return a rise in all funds together and, where they have names, in each."""

    def one_fund(name: str) -> Direction:
        return Direction(
            f"fund delta {name}", "money in the fund", lambda size: shifted(market, fund={name: size}), _PRICE_STEPS
        )

    together = Direction("fund delta", "money in the fund", lambda size: shifted(market, fund=size), _PRICE_STEPS)
    return [together, *map(one_fund, market.fund_names())]


def _volatility_direction(basis: Basis, volatility: Volatility) -> Direction:
    def market_at(size: float) -> Market:
        moved = basis
        for field in volatility.fields:
            moved = field.set_in(moved, field.value + size)
        return moved.market

    steps = steps_for(volatility.fields[0])
    steps = steps._replace(widest=steps.wide)
    return Direction(volatility.name, "change in value per unit", market_at, steps, basis.market.has_rough_paths())


def _rate_steps(maturity: float) -> Steps:
    """Return steps in a zero rate. A wide one moves a bond as far as a wide step moves a fund, but at most 1%."""
    wide = min(_PRICE_STEPS.wide / maturity, 0.01)
    return Steps(exact=1e-6, simulated=1e-6, narrow=1e-4, wide=wide, widest=wide)


def _key_rate_falls(keys: tuple[float, ...], key: float, size: float, t: Array) -> Array:
    """Return the move in log discount factors when one zero rate falls, fading out at the keys beside it."""
    return np.asarray(size * t * np.interp(t, keys, np.equal(keys, key)))


def _key_rate_name(key: float) -> str:
    return f"key rate duration {key:g}"


def _key_rate_direction(market: Market, keys: tuple[float, ...], key: float) -> Direction:
    def market_at(size: float) -> Market:
        return shifted(market, log_discount=functools.partial(_key_rate_falls, keys, key, size))

    return Direction(_key_rate_name(key), "fall in value per unit of rate", market_at, _rate_steps(key))


def _inflation_directions(market: Market) -> list[Direction]:
    """Return a fall in real rates with nominal rates held, and a rise in the price level, if the market has one."""
    if not _has_inflation(market):
        return []

    def real_rates_fall(size: float) -> Market:
        return shifted(market, log_index=functools.partial(np.multiply, size))

    def prices_rise(size: float) -> Market:
        return shifted(market, log_index=functools.partial(np.full_like, fill_value=np.log1p(size), dtype=float))

    return [
        Direction(
            "real rate duration", "fall in value per unit of real rates", real_rates_fall, _rate_steps(_USUAL_DURATION)
        ),
        Direction("price index delta", "money linked to the price index", prices_rise, _PRICE_STEPS),
    ]


def _has_inflation(market: Market) -> bool:
    today = np.zeros(1)
    times = market.refine(today)
    try:
        prices = market.simulate(times, np.zeros((len(times) - 1, market.drivers, 1)))
        prices("price_index", np.zeros(1, dtype=int), today)
    except Unsupported:
        return False
    return True


def directions_of(basis: Basis, keys: tuple[float, ...]) -> list[Direction]:
    """Return each way of moving the market that has a row in a risk table. With no keys, all rates move as one."""
    market = basis.market
    rates = [_key_rate_direction(market, keys, key) for key in keys]
    all_rates = _key_rate_direction(market, (_USUAL_DURATION,), _USUAL_DURATION)._replace(name="duration")
    volatilities = [_volatility_direction(basis, each) for each in volatilities_of(basis)]
    return [*_fund_directions(market), *volatilities, *(rates or [all_rates]), *_inflation_directions(market)]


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
    executor: Executor | None = None,
) -> RiskTable:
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
    """
    check_basis_type(basis)
    keys = _keys("key_rates", key_rates)
    directions = directions_of(basis, keys)
    durations = [_key_rate_name(key) for key in keys]
    stresses = checked_stresses({} if stresses is None else stresses)
    taken = {"value", "duration", "inflation duration", "longevity", *(each.name for each in directions)}
    if clash := taken & set(stresses):
        raise ValueError(f"stresses must have names of their own, got {sorted(clash)}")
    stresses = {"longevity": Stress(mortality=lambda model: model.scaled(longevity)), **stresses}
    with Progress(1 + len(directions) + len(stresses), "revaluing") as progress:
        book = Revaluer(pricer, contracts, basis, executor, directions)
        rows = {"value": book.value}
        progress(1)
        for name, slope in book.slopes():
            rows[name] = slope
            if name in durations[-1:]:
                rows["duration"] = _sum_of([rows[each] for each in durations], "fall in value per unit of all rates")
            if name == "real rate duration":
                rows["inflation duration"] = combine(
                    [1, -1], [rows["duration"], slope], "fall in value per unit of expected inflation"
                )
            progress(1)
        for name, stress in stresses.items():
            rows[name] = change_under(stress, book)
            progress(1)
    return RiskTable(rows, "risk", book.value.method)


def _sum_of(rows: Sequence[Valuation], method: str) -> Valuation:
    return combine([1.0] * len(rows), rows, method)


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
    funds = _fund_directions(market)
    directions = [*funds, *(_key_rate_direction(market, keys, key) for key in keys)]
    slopes = []
    with Progress(len(directions), "revaluing") as progress:
        book = Revaluer(pricer, contracts, basis, executor, directions)
        for _, slope in book.slopes():
            slopes.append(slope.value)
            progress(1)
    in_all_funds, *in_each_fund = slopes[: len(funds)]
    in_bonds = np.array(slopes[len(funds) :]) / keys  # A bond's duration is its maturity.
    faces = in_bonds / market.discount(keys)
    return Hedge(
        fund=in_all_funds,
        funds=dict(zip(market.fund_names(), in_each_fund, strict=True)),
        bonds=dict(zip(keys, faces.tolist(), strict=True)),
        cash=book.value.value - in_all_funds - float(in_bonds.sum()),
    )
