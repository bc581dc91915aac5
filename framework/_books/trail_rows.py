"""The rows of a trail: one for each period of a step, or for each date of any other contract."""

import contextlib
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from framework._core.arrays import Array, distinct_dates, locate
from framework._core.errors import Unsupported
from framework._engine.pools.pool import Share
from framework._engine.pools.stepping import PoolPeriod
from framework._market.market import BONDS
from framework._payoff.choice import Choice, Outcome
from framework._payoff.contract import Contract, rows_of
from framework._payoff.period import Period, outgo_in
from framework._payoff.scenario import PathSource, Scenario
from framework._payoff.stepping import Stepping
from framework.mortality._model import Lives, MortalityModel

_MOST_PRICES_SHOWN = 12
AT_START, AT_END, PAID, DEFLATOR, WORTH = "paid at start", "paid at end", "paid", "deflator", "present value"


class _Logged:
    """A source that notes which prices are read."""

    def __init__(self, source: PathSource) -> None:
        self._source = source
        self.read: list[tuple[str, Array, Array, Array]] = []

    def price(self, name: str, t: Array, maturity: Array) -> Array:
        prices = self._source.price(name, t, maturity)
        times, maturities = (np.broadcast_to(each, prices.shape[:-1]).ravel() for each in (t, maturity))
        self.read.append((name, times, maturities, prices.flatten()))
        return prices

    def lives(self, mortality: MortalityModel, until: float) -> Lives:
        return self._source.lives(mortality, until)

    def uniform(self, t: float) -> Array:
        return self._source.uniform(t)

    def stop(self, choice: Choice) -> Outcome:
        return self._source.stop(choice)


_PRIVATE = re.compile(r"^_([A-Za-z0-9]+__)?")  # As in `_bases`, or `__bases` in a class.
_Cells = list[dict[str, Any]]
"""A group of columns, as the cells that each row has."""


def by_period(contract: Any, scenario: Scenario) -> dict[str, _Cells]:
    """Return the groups of columns for a step, or for a share of a pool."""
    logged = _Logged(scenario._source)
    stepping, periods = _steps_of(contract, Scenario(scenario._basis, logged))
    groups: dict[str, _Cells] = {
        kind: [] for kind in ("dates", "prices", "assumptions", "leavers", "state", "payments", "sums")
    }
    positions = []
    for period in periods:
        paid = list(outgo_in(period))
        at_start = sum(each.amount for each in paid if each.in_advance)
        at_end = sum(each.amount for each in paid if not each.in_advance)
        first, last = scenario.deflator([period.start, period.end])
        groups["dates"].append({"start": period.start, "end": period.end, "age": stepping.position.get("age")})
        groups["prices"].append(_prices_in(period, logged))
        assumed = {f"assumed {name}": value for name, value in period._assumed.items()}
        declared = {f"declared {name}": each for name, each in (period._declared or {}).items() if _is_a_number(each)}
        groups["assumptions"].append(assumed | declared)
        leavers = _added_up([(f"leavers by {cause}", share) for cause, share in period._leavers])
        groups["leavers"].append(leavers | {"in force": stepping.in_force})
        positions.append((dict(stepping.position), period._notes))
        if isinstance(period, PoolPeriod):
            period.note("paid to members", period._paid_in_all)
        groups["payments"].append(_added_up([(each.label, each.amount) for each in paid]))
        groups["sums"].append(
            {AT_START: at_start, f"{DEFLATOR} at start": first, AT_END: at_end, DEFLATOR: last}
            | {WORTH: at_start * first + at_end * last}
        )
    groups["state"] = [
        {_PRIVATE.sub("", name): value for name, value in stepping.quantities(*each).items()} for each in positions
    ]
    return groups


def _steps_of(contract: Contract, scenario: Scenario) -> tuple[Stepping, Iterable[Period]]:
    if isinstance(contract, Share):
        return contract.steps(scenario)
    stepping = Stepping(contract, scenario)
    return stepping, stepping


def _is_a_number(value: Any) -> bool:
    return np.size(value) == 1 and np.asarray(value).dtype.kind in "fib"


def _added_up(amounts: Sequence[tuple[str, Any]]) -> dict[str, Any]:
    return {name: sum(amount for other, amount in amounts if other == name) for name, _ in amounts}


def _prices_in(period: Period, logged: _Logged) -> dict[str, Any]:
    """Return the growths that a step asked for, and the prices that it read one at a time."""
    prices = {"growth" if name is None else f"growth of {name}": each for name, each in period._grown.items()}
    for name, t, maturity, values in [each for each in logged.read if len(each[1]) == 1][:_MOST_PRICES_SHOWN]:
        when = {period.start: "start", period.end: "end"}.get(t.item(), f"year {t.item():g}")
        tenor = f" of {(maturity - t).item():g} years" * (name in BONDS)
        prices[f"{_in_words(name)}{tenor} at {when}"] = values
    logged.read.clear()
    return dict(list(prices.items())[:_MOST_PRICES_SHOWN])


def _in_words(price: str) -> str:
    return price.replace("_", " ").replace(":", " ")


def by_date(contract: Contract, scenario: Scenario) -> dict[str, _Cells]:
    """Return the groups of columns for a contract that is written as `cashflows`."""
    logged = _Logged(scenario._source)
    flows = list(rows_of(contract, Scenario(scenario._basis, logged)))
    series = [each for each in logged.read if each[0] not in (*BONDS, "deflator")]
    dates = distinct_dates(np.concatenate([[], *(times for times, _, _ in flows), *(each[1] for each in series)]))
    prices: _Cells = [{} for _ in dates]
    for name, times, _, values in series:
        for row, price in zip(locate(dates, times), values, strict=True):
            prices[row][_in_words(name)] = price
    payments: _Cells = [{} for _ in dates]
    for times, amounts, flow in flows:
        for row, amount in zip(locate(dates, times), amounts, strict=True):
            payments[row][str(flow.label)] = payments[row].get(flow.label, 0.0) + amount
    tracked: Mapping[str, Array] = {}
    with contextlib.suppress(ValueError, Unsupported):  # It may need dates that the valuation's paths do not have.
        tracked = contract.track(scenario, dates)
    totals = zip((sum(row.values()) for row in payments), scenario.deflator(dates), strict=True)
    return {
        "dates": [{"time": date} for date in dates],
        "prices": prices,
        "state": [{name: values[row] for name, values in tracked.items()} for row in range(len(dates))],
        "payments": payments,
        "sums": [{PAID: paid, DEFLATOR: deflator, WORTH: paid * deflator} for paid, deflator in totals],
    }
