"""The reader of option prices and implied volatilities."""

import datetime
import itertools
import warnings
from collections.abc import Sequence
from typing import Literal

import numpy as np

from framework._files import (
    SMALL_FILE,
    Cell,
    Source,
    Unit,
    Where,
    listed,
    offering_where,
    read_rates,
    read_sheets,
)
from framework.building import Array
from markets._curves import Curve
from markets._options import HIGHEST_VOLATILITY, OptionQuotes, implied_volatility
from markets._reading.option_table import Quote, Quoted, quoted_in

_NEAREST = 11  # Strikes from which parity gives the forward. Far from the money one of the two prices is stale.
_LOWEST_VOLATILITY = 0.005
_MOST_LISTED = 10


def _by_parity(quotes: Sequence[Quote], discount: float) -> float | None:
    """Return the forward that calls and puts near the money give, if both are quoted."""
    calls, puts = ({q.strike: q.cell.number() for q in quotes if q.side == side} for side in ("call", "put"))
    gaps = sorted((abs(calls[strike] - puts[strike]), strike) for strike in calls.keys() & puts.keys())
    forwards = [strike + (calls[strike] - puts[strike]) / discount for _, strike in gaps[:_NEAREST]]
    return float(np.median(forwards)) if forwards else None


def _out_of_the_money(quotes: Sequence[Quote], forward: float) -> list[Quote]:
    """Return a quote for each strike: the one out of the money, if it is there."""
    by_strike = {}
    for quote in quotes:
        if quote.strike not in by_strike or (quote.side == "call") == (quote.strike >= forward):
            by_strike[quote.strike] = quote
    return list(by_strike.values())


def _implied(quotes: Sequence[Quote], forward: float, discount: float) -> Array:
    """Return the volatilities of one expiry's prices, or NaN where none gives the price."""
    moneyness = np.array([quote.strike for quote in quotes]) / forward
    sides = np.array([1 if quote.side == "call" else -1 for quote in quotes])
    prices = np.array([quote.cell.number() for quote in quotes]) / discount / forward
    time_values = prices - np.maximum(sides * (1 - moneyness), 0)
    return np.where(time_values > 0, implied_volatility(np.array(quotes[0].expiry), moneyness, time_values), np.nan)


def _check_strikes(title: str, quotes: Sequence[Quote], moneyness: list[float]) -> None:
    if not any(0.5 < share < 2 for share in moneyness):
        raise ValueError(
            f"{title} has no strike near the forward. Are they in the units of spot=? If they are percentages of it, "
            "head them moneyness"
        )
    for quote, share in zip(quotes, moneyness, strict=True):
        if not 0.001 <= share <= 20:
            raise quote.cell.error(
                f"the strike is {share:.3g} times the forward. Are they in the same units? If so, leave it out with "
                "where="
            )


def _fault(volatility: float, forward: float) -> str:
    """Return why a quote cannot be used, or else empty text."""
    if np.isnan(volatility):
        return f"no volatility gives this price when the forward is {forward:.6g}"
    if not _LOWEST_VOLATILITY <= volatility <= HIGHEST_VOLATILITY:
        return f"this is a volatility of {volatility:.3g}, outside {_LOWEST_VOLATILITY:g} to {HIGHEST_VOLATILITY:g}"
    return ""


def _against_forwards(
    quoted: Quoted, curve: Curve, spot: float | None, dividend_yield: float, unit: Unit | None
) -> tuple[list[Quote], list[float], list[float]]:
    """Return a quote for each expiry and strike, its strike over the forward, and its volatility."""
    quotes = quoted.quotes
    if quoted.relative:
        if spot is None and (quoted.has_prices or quoted.forwards):
            raise ValueError(f"{quoted.title} gives strikes as shares of the spot price; give spot=")
        spot = spot or 1.0
        quotes = [quote._replace(strike=quote.strike * spot) for quote in quotes]
    kept, moneyness, volatilities = [], [], []
    for expiry, group in itertools.groupby(quotes, key=lambda quote: quote.expiry):
        some, discount = list(group), float(curve.discount(expiry))
        forward = quoted.forwards.get(expiry)
        if not forward and quoted.has_prices:
            forward = _by_parity(some, discount)
        if not forward and spot:
            forward = spot * np.exp(-dividend_yield * expiry) / discount
        if not forward or forward < 0:
            raise some[0].cell.error("nothing gives the forward for this expiry; give spot=, and any dividend_yield=")
        some = _out_of_the_money(some, forward)
        if quoted.has_prices:
            volatilities += _implied(some, forward, discount).tolist()
        kept += some
        moneyness += [quote.strike / forward for quote in some]
    if not quoted.has_prices:
        cells = [quote.cell for quote in kept]
        volatilities = read_rates(cells, unit, quoted.labels, lambda rates: rates > 3).tolist()
    return kept, moneyness, volatilities


def _note_left_out(title: str, faults: Sequence[tuple[Cell, str]]) -> None:
    lines = [f"- {cell.place.removeprefix(title + ', ')}: {fault}" for cell, fault in faults[:_MOST_LISTED]]
    if rows := sorted({cell.row for cell, _ in faults[_MOST_LISTED:]}):
        lines.append(f"- others in rows {listed(rows, most=100)}")
    warnings.warn("\n".join([f"{title} was read without {len(faults):,} of its quotes:", *lines]), stacklevel=3)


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
    from `spot`. Where a strike has a call and a put, in two rows or side by side, the one out of the money counts.
    Quotes that are missing or impossible are left out, with one warning. If half are impossible, that is an error.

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
    with offering_where():
        quoted = quoted_in(sheets, dict(columns or {}), valuation_date, day_first)
    quotes, moneyness, volatilities = _against_forwards(quoted, curve, spot, dividend_yield, unit)
    _check_strikes(quoted.title, quotes, moneyness)
    sound, bad = [], []
    for quote, share, volatility in zip(quotes, moneyness, volatilities, strict=True):
        if fault := _fault(volatility, quote.strike / share):
            bad.append((quote.cell, fault))
        else:
            sound.append((quote.expiry, share, volatility))
    if len(bad) >= len(sound):
        cell, fault = bad[0]
        raise cell.error(
            f"{fault}; {len(bad):,} of {len(quotes):,} quotes are bad. Check spot=, or choose rows with where="
        )
    if bad or quoted.left_out:
        _note_left_out(quoted.title, bad + quoted.left_out)
    expiries, shares, implied = zip(*sound, strict=True)
    return OptionQuotes(expiries=expiries, moneyness=shares, volatilities=implied)
