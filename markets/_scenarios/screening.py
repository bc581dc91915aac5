"""A quick martingale test of supplied paths, which speaks only of a gross failure."""

import math
import warnings

import attrs
import numpy as np

from framework import Unsupported
from markets._scenarios.martingales import martingale_report
from markets._scenarios.supplied import SuppliedMarket

_YEARS = (1, 2, 3, 5, 10, 20, 30, 50)
_ERRORS_ABOVE = 6
_ERRORS_BELOW = 10  # Paths that miss a rare high price understate both the mean and its error.
_ALLOWANCE = 0.02  # For a generator's time steps and rounding.

# With fewer paths, or a higher ratio of standard deviation to mean, a standard error is itself too uncertain.
_FEWEST_PATHS = 50
_WIDEST_SPREAD = 1.5


def warn_unless_martingale(market: SuppliedMarket) -> None:
    """Warn if a mean deflated price is far from today's, on any of a few of the file's dates."""
    if "deflator" not in market.series or market.count < _FEWEST_PATHS:
        return
    places = np.searchsorted(market.times, _YEARS).clip(max=len(market.times) - 1)
    try:  # An interpolated price might fail through no fault of the file's.
        report = martingale_report(attrs.evolve(market, between_tenors=None), market.times[places])
    except Unsupported:
        return
    misses = {}
    rows = zip(report.assets, report.times, report.today, report.means, report.standard_errors, strict=True)
    for asset, t, today, mean, error in rows:
        is_measured = error * math.sqrt(market.count) < _WIDEST_SPREAD * mean
        errors = _ERRORS_ABOVE if mean > today else _ERRORS_BELOW
        if is_measured and abs(math.log(mean / today)) > _ALLOWANCE + errors * error / mean:
            misses[asset] = f"{asset} averages {mean:.4g} at year {t:g} against {today:.4g}"
    if misses:
        warnings.warn(
            f"{market.source} fails the martingale test, so values on it are not market-consistent. Deflated, and "
            f"against today's price, {'; '.join(list(misses.values())[:3])}. Check that the deflator runs from today "
            "and suits these paths, and that funds are total returns in its currency. See martingale_report",
            stacklevel=3,
        )
