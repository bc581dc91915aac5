"""The edge with QuantLib, where its curves become immutable numbers.

Nothing here sets QuantLib's evaluation date, which all threads share.
"""

import bisect
from collections.abc import Sequence
from typing import Any, Literal

import attrs
import numpy as np

from framework import parameter
from framework.building import Array, choice, field_error
from markets._curves import PERIODS, ZeroCurve

_HORIZON = 200
_TOLERANCE = 1e-9
_MOST_TIMES = 200_000
_ACCRUALS = {"30/360": 1.0, "actual/365": 1.0, "actual/360": 365 / 360}


def _refined(log_discount: Any, times: Array) -> tuple[Array, Array]:
    """Halve each step until the middle of a straight line across it is within the tolerance."""
    logs = log_discount(times)
    open_steps = np.arange(len(times) - 1)
    while open_steps.size:
        if len(times) > _MOST_TIMES:
            raise ValueError(f"term_structure is too rough to follow with {_MOST_TIMES:,} points")
        middles = (times[open_steps] + times[open_steps + 1]) / 2
        found = log_discount(middles)
        off = abs(found - (logs[open_steps] + logs[open_steps + 1]) / 2) > _TOLERANCE * np.maximum(middles, 1)
        off &= middles - times[open_steps] > 1e-7
        split = open_steps[off]
        times, logs = np.insert(times, split + 1, middles[off]), np.insert(logs, split + 1, found[off])
        open_steps = (split[:, None] + np.arange(len(split))[:, None] + [0, 1]).ravel()
    return times, logs


def from_quantlib(term_structure: Any) -> ZeroCurve:
    """Copy a QuantLib yield term structure, or a handle to one, as it stands now.

    The copy is plain numbers: it pickles, and later changes to quotes or to QuantLib's evaluation date do
    not reach it. Its zero rates from one year on follow the original's to about 1e-9, whatever the
    interpolation. It runs to the original's last date, or to 200 years if that extrapolates, and keeps the
    last forward rate from there.

    Time 0 is the original's reference date, and years are those of its day counter. If the counter's years
    are not calendar years, as with Actual/360, then years are of 365 days.
    """
    import QuantLib as ql

    if not isinstance(term_structure, ql.YieldTermStructure | ql.YieldTermStructureHandle):
        raise ValueError(
            "term_structure must be a QuantLib YieldTermStructure or a handle to one, got "
            f"{type(term_structure).__name__}"
        )
    try:
        today = term_structure.referenceDate()
        stretch = term_structure.dayCounter().yearFraction(today, today + 1461) / (1461 / 365)
        stretch = 1.0 if abs(stretch - 1) < 0.002 else stretch
        last = _HORIZON
        if not term_structure.allowsExtrapolation():
            last = min(term_structure.maxTime() / stretch, last)

        def log_discount(times: Array) -> Array:
            factors = np.array([term_structure.discount(t * stretch, True) for t in times.tolist()])
            if not ((factors > 0) & np.isfinite(factors)).all():
                raise ValueError("term_structure must have positive, finite discount factors")
            return np.asarray(np.log(factors))

        pillars = np.array(getattr(term_structure, "times", tuple)()) / stretch
        times = np.unique(np.concatenate([np.arange(0, last, 1 / 12), pillars[pillars < last], [last]]))
        times, logs = _refined(log_discount, times[np.diff(times, append=np.inf) > 1e-7])
        if term_structure.referenceDate() != today:
            raise ValueError("QuantLib's evaluation date moved term_structure while it was being copied")
    except RuntimeError as error:
        raise ValueError(f"QuantLib cannot evaluate term_structure: {error}") from None
    bends = np.append(abs(np.diff(np.diff(logs) / np.diff(times))) > 1e-12, True)
    return ZeroCurve(times=times[1:][bends].tolist(), rates=(-logs[1:] / times[1:])[bends].tolist())


def coupon_times(maturity: float, per_year: int) -> Array:
    """Return the payment times of a fixed leg, counted back from its maturity, so that a stub comes first."""
    return np.asarray(maturity - np.arange(max(np.ceil(maturity * per_year - 1e-6), 1))[::-1] / per_year)


@attrs.frozen(kw_only=True)
class ParRates:
    """The arguments of `bootstrap_curve`."""

    times: Sequence[float] = parameter(at_least=1 / 366, at_most=120)
    rates: Sequence[float] = parameter(at_least=-0.5, at_most=1)
    compounding: str = choice(*PERIODS)
    day_count: str = choice(*_ACCRUALS)

    def __attrs_post_init__(self) -> None:
        if not self.times or np.ndim(self.times) != 1 or (np.diff(np.rint(360 * np.array(self.times))) < 1).any():
            raise field_error(self, "times", "one or more maturities, each a day or more after the last", self.times)
        if np.shape(self.rates) != (len(self.times),):
            raise field_error(self, "rates", f"one rate for each of the {len(self.times)} times", self.rates)


def _zero_rates(bonds: Sequence[tuple[Array, float]]) -> Array | None:
    """Return the zero rates at which bonds, each its dates and its coupon, are worth par, if QuantLib finds any."""
    import QuantLib as ql

    # With 360 days to the year, months are even. A start in the future keeps the evaluation date out of it.
    start, days = ql.Settings.instance().evaluationDate + 3660, ql.Actual360()
    helpers, maturities = [], [float(dates[-1]) for dates, _ in bonds]
    for dates, coupon in bonds:
        schedule = ql.Schedule([start + round(360 * date) for date in dates.tolist()])
        par = ql.QuoteHandle(ql.SimpleQuote(100))
        helpers.append(ql.FixedRateBondHelper(par, 0, 100, schedule, [coupon], days, ql.Unadjusted, 100, start))
    try:
        built = ql.PiecewiseLogLinearDiscount(start, helpers, days)
        return np.asarray(-np.log([built.discount(maturity) for maturity in maturities]) / maturities)
    except RuntimeError:
        return None


def bootstrap_curve(
    *,
    times: Sequence[float],
    rates: Sequence[float],
    compounding: Literal["annual", "semiannual", "quarterly", "monthly"],
    day_count: Literal["30/360", "actual/365", "actual/360"] = "30/360",
) -> ZeroCurve:
    """Return the curve on which swaps, or bonds, at these par rates are worth par.

    QuantLib bootstraps it, with a constant forward rate between maturities. The instruments start today
    and pay at even intervals back from maturity, with no holidays. One curve both discounts and projects.
    For market calendars or two curves, build the curve in QuantLib and use `from_quantlib`.

    Args:
        times: Maturities in years, increasing.
        rates: The par rate to each maturity, as a decimal.
        compounding: How often the fixed leg pays. A shorter instrument pays simple interest once.
        day_count: The fixed leg's. Under `"actual/360"` a year accrues 365/360 of the rate.
    """
    quotes = ParRates(times=times, rates=rates, compounding=compounding, day_count=day_count)
    days = [np.unique(np.rint(360 * np.append(0, coupon_times(each, PERIODS[compounding])))) for each in quotes.times]
    bonds = [(offsets / 360, rate * _ACCRUALS[day_count]) for offsets, rate in zip(days, quotes.rates, strict=True)]
    if (zeros := _zero_rates(bonds)) is None:
        place = bisect.bisect(range(len(bonds)), False, key=lambda last: _zero_rates(bonds[: last + 1]) is None)
        raise ValueError(
            f"rates must be par rates that some curve gives, and no curve gives the {quotes.times[place]:g}-year rate "
            f"of {quotes.rates[place]:.4%} together with the shorter ones"
        )
    pillars = np.array([dates[-1] for dates, _ in bonds])
    curve = ZeroCurve(times=pillars.tolist(), rates=zeros.tolist())
    for dates, coupon in bonds:
        if abs(coupon * np.diff(dates) @ curve.discount(dates[1:]) + curve.discount(dates[-1]) - 1) > 1e-9:
            raise ValueError(f"the bootstrapped curve does not reprice the quote at {dates[-1]:g} years")
    return curve
