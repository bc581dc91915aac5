"""The reader of option prices and implied volatilities."""

import datetime
import itertools
from collections.abc import Sequence
from typing import Literal

import numpy as np

from framework._files import (
    SMALL_FILE,
    Source,
    Unit,
    Where,
    read_rates,
    read_sheets,
)
from framework.building import Array
from markets._curves import Curve
from markets._options import HIGHEST_VOLATILITY, OptionQuotes, implied_volatility
from markets._reading.option_table import Quote, quoted_in

_NEAREST = 11  # Strikes from which parity gives the forward. Far from the money one of the two prices is stale.


def _by_parity(quotes: Sequence[Quote], discount: float) -> float | None:
    """Return the forward that calls and puts near the money give, if both are quoted."""
    calls, puts = ({q.strike: q.cell.number() for q in quotes if q.kind == side} for side in ("call", "put"))
    gaps = sorted((abs(calls[strike] - puts[strike]), strike) for strike in calls.keys() & puts.keys())
    forwards = [strike + (calls[strike] - puts[strike]) / discount for _, strike in gaps[:_NEAREST]]
    return float(np.median(forwards)) if forwards else None


def _from_prices(quotes: Sequence[Quote], forward: float, discount: float) -> tuple[list[Quote], Array]:
    """Return a quote for each strike, the one out of the money if it is there, and their implied volatilities."""
    by_strike = {}
    for quote in quotes:
        if quote.strike not in by_strike or (quote.kind == "call") == (quote.strike >= forward):
            by_strike[quote.strike] = quote
    chosen = list(by_strike.values())
    moneyness = np.array([quote.strike for quote in chosen]) / forward
    sides = np.array([1 if quote.kind == "call" else -1 for quote in chosen])
    prices = np.array([quote.cell.number() for quote in chosen]) / discount / forward
    time_values = prices - np.maximum(sides * (1 - moneyness), 0)
    volatilities = implied_volatility(np.array(chosen[0].expiry), moneyness, time_values)
    for place in np.flatnonzero(np.isnan(volatilities) | (time_values <= 0))[:1]:
        raise chosen[place].cell.error(
            f"no volatility gives this price when the forward is {forward:.6g}; correct it, or leave it out with where="
        )
    return chosen, volatilities


def _checked(title: str, quotes: Sequence[Quote], moneyness: list[float], volatilities: list[float]) -> OptionQuotes:
    if not any(0.5 < share < 2 for share in moneyness):
        raise ValueError(
            f"{title} has no strike near the forward. Are they in the units of spot=? If they are percentages of it, "
            "head them moneyness"
        )
    for quote, share, volatility in zip(quotes, moneyness, volatilities, strict=True):
        if not 0.001 <= share <= 20:
            raise quote.cell.error(f"the strike is {share:.3g} times the forward; are they in the same units?")
        if not 0.005 <= volatility <= HIGHEST_VOLATILITY:
            raise quote.cell.error(f"this is a volatility of {volatility:.3g}, outside 0.005 to {HIGHEST_VOLATILITY:g}")
    return OptionQuotes(expiries=[quote.expiry for quote in quotes], moneyness=moneyness, volatilities=volatilities)


def read_options(
    path: Source,
    *,
    curve: Curve,
    valuation_date: datetime.date | str | None = None,
    spot: float | None = None,
    dividend_yield: float = 0.0,
    columns: dict[str, str | int] | None = None,
    unit: Unit | None = None,
    day_first: bool | None = None,
    where: Where | None = None,
    sheet: str | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
) -> OptionQuotes:
    """Read European options on one fund or index, as prices or as implied volatilities.

    The file is a list with an expiry, a strike or a moneyness (the strike over the spot price), and then a
    volatility, a call and a put, or a type and a price. Or it is a grid of volatilities, with a row for each expiry
    and a column for each strike or percentage of the spot price.

    Each expiry's forward comes from a column headed forward, or else from put-call parity near the money, or else
    from `spot`. Where a strike has both prices, the one out of the money counts.

    Args:
        path: The CSV, text or Excel file, or a data frame.
        curve: Today's discount curve.
        valuation_date: Today, if the expiries are dates. A year is 365 days.
        spot: The price today. It is needed only where nothing else gives the forward or the strike.
        dividend_yield: What the index pays out, yearly and continuously. It goes with `spot` or with moneyness.
        columns: The heading or position of any of expiry, strike, moneyness, forward, call, put, type, price and
            volatility that the file calls something else.
        unit: That of volatilities: `"decimal"` or `"percent"`.
        day_first: Whether a date such as 03/04/2030 has its day first.
        where: Keeps the rows that have these values in these columns.
        sheet: The name of the worksheet.
        decimal: The decimal mark.
        encoding: The encoding of a text file.
    """
    if not isinstance(curve, Curve):
        raise ValueError(f"curve must be a Curve, got {type(curve).__name__}")
    if spot is not None and not 0 < spot < np.inf:
        raise ValueError(f"spot must be above 0, got {spot!r}")
    if not -0.25 <= dividend_yield <= 0.25:
        raise ValueError(f"dividend_yield must be a decimal from -0.25 to 0.25, got {dividend_yield!r}")
    sheets = read_sheets(path, sheet=sheet, decimal=decimal, encoding=encoding, where=where, most_bytes=SMALL_FILE)
    title, quotes, relative, forwards, labels = quoted_in(sheets, dict(columns or {}), valuation_date, day_first)
    has_prices = quotes[0].kind != "volatility"
    if relative:
        if spot is None and (has_prices or forwards):
            raise ValueError(f"{title} gives strikes as shares of the spot price; give spot=")
        spot = spot or 1.0
        quotes = [quote._replace(strike=quote.strike * spot) for quote in quotes]
    kept, moneyness, volatilities = [], [], []
    for expiry, group in itertools.groupby(quotes, key=lambda quote: quote.expiry):
        some, discount = list(group), float(curve.discount(expiry))
        from_spot = spot and spot * np.exp(-dividend_yield * expiry) / discount
        forward = forwards.get(expiry) or _by_parity(some, discount) or from_spot
        if not forward or forward < 0:
            raise some[0].cell.error("nothing gives the forward for this expiry; give spot=, and any dividend_yield=")
        if has_prices:
            some, implied = _from_prices(some, forward, discount)
            volatilities += implied.tolist()
        kept += some
        moneyness += [quote.strike / forward for quote in some]
    if not has_prices:
        volatilities = read_rates([quote.cell for quote in kept], unit, labels, lambda rates: rates > 3).tolist()
    return _checked(title, kept, moneyness, volatilities)
