"""The ways in which a market can move, each of which has a row in a risk table."""

import contextlib
import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from framework._analysis.differences import StepSizes, steps_for
from framework._analysis.fields import Volatility, volatilities_of
from framework._core.arrays import Array
from framework._market.market import Market, funds_of, is_rough
from framework._market.shifted import shifted
from framework._payoff.basis import Basis

# A ratchet that starts today bends the value sharply, so steps are as fine as rounding allows.
_PRICE_STEPS = StepSizes(exact=1e-5, simulated=1e-5, narrow=1e-3, wide=0.08, widest=0.08)
_USUAL_DURATION = 20.0  # It sets the step when all rates move.


class Direction(NamedTuple):
    """A way in which the market can move.

    Attributes:
        name: The name of its row in a risk table.
        meaning: What the slope along it is, in words.
        market_at: Gives the market after a move of some size.
        steps: The sizes that suit it.
        is_rough: Whether a small move can take a rare path far, so that a simulation needs a wide step.
    """

    name: str
    meaning: str
    market_at: Callable[[float], Market]
    steps: StepSizes
    is_rough: bool = False


def fund_directions(market: Market) -> list[Direction]:
    """Return a rise in all funds together and, where they have names, in each."""

    def one_fund(name: str) -> Direction:
        return Direction(
            f"fund delta {name}", "money in the fund", lambda size: shifted(market, fund={name: size}), _PRICE_STEPS
        )

    together = Direction("fund delta", "money in the fund", lambda size: shifted(market, fund=size), _PRICE_STEPS)
    return [together, *map(one_fund, funds_of(market))]


def _volatility_direction(basis: Basis, volatility: Volatility) -> Direction:
    def market_at(size: float) -> Market:
        moved = basis
        for field in volatility.fields:
            moved = field.set_in(moved, field.value + size)
        return moved.market

    steps = steps_for(volatility.fields[0])
    steps = steps._replace(widest=steps.wide)
    return Direction(volatility.name, "change in value per unit", market_at, steps, is_rough(basis.market))


def _rate_steps(maturity: float) -> StepSizes:
    """Return steps in a zero rate. A wide one moves a bond as far as a wide step moves a fund, but at most 1%."""
    wide = min(_PRICE_STEPS.wide / maturity, 0.01)
    return StepSizes(exact=1e-6, simulated=1e-6, narrow=1e-4, wide=wide, widest=wide)


def _key_rate_falls(keys: tuple[float, ...], key: float, size: float, t: Array) -> Array:
    """Return the move in log discount factors when one zero rate falls, fading out at the keys beside it."""
    return np.asarray(size * t * np.interp(t, keys, np.equal(keys, key)))


def key_rate_name(key: float) -> str:
    return f"key rate duration {key:g}"


def key_rate_direction(market: Market, keys: tuple[float, ...], key: float) -> Direction:
    def market_at(size: float) -> Market:
        return shifted(market, log_discount=functools.partial(_key_rate_falls, keys, key, size))

    return Direction(key_rate_name(key), "fall in value per unit of rate", market_at, _rate_steps(key))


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
    """Ask for today's price level: on today's date alone, which a file always has, or on steps, as a model may need."""
    for dates in (np.zeros(1), np.arange(3.0)):
        with contextlib.suppress(Exception):  # A user's market may say in any way that it lacks a price.
            times = market.refine(dates)
            prices = market.simulate(times, np.zeros((len(times) - 1, market.drivers, 1)))
            return bool(np.all(prices("price_index", np.zeros(1, dtype=int), np.zeros(1)) > 0))
    return False


def directions_of(basis: Basis, keys: tuple[float, ...]) -> list[Direction]:
    """Return each way of moving the market that has a row in a risk table. With no keys, all rates move as one."""
    market = basis.market
    rates = [key_rate_direction(market, keys, key) for key in keys]
    all_rates = key_rate_direction(market, (_USUAL_DURATION,), _USUAL_DURATION)._replace(name="duration")
    volatilities = [_volatility_direction(basis, each) for each in volatilities_of(basis)]
    return [*fund_directions(market), *volatilities, *(rates or [all_rates]), *_inflation_directions(market)]
