"""The test that deflated assets keep today's prices as their means."""

import contextlib
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np

from framework import Basis, Market, Scenario, Unsupported, simulate
from framework.building import Array, Tabular, built_in, labelled_axes
from markets._scenarios.sampling import available, checked_times, funds_of
from markets._scenarios.supplied import SuppliedMarket

_USUAL_TENORS = (5.0, 10.0, 30.0)
_ROUNDING = 1e-12
# The error from rounding, in units of a file's last digit. A row rests on three rounded prices, of which one above 1
# may have a decimal fewer.
_ROUNDING_UNITS = 5


@attrs.frozen(kw_only=True)
class MartingaleReport(Tabular):
    """Mean deflated prices beside today's. Each tuple has an entry for each row, which is an asset on a date.

    Attributes:
        assets: `"deflator"` is 1 paid on the date, and `"bond:10"` a bond that then has ten years to run.
        times: The dates.
        today: The price today of the asset, delivered on the date.
        means: Its mean deflated price over the paths.
        standard_errors: The sampling errors of those means or, if that is more, the error from rounding in a file.
        paths: The number of paths.
        untested: How many rows are left out because the market has no price today to compare with.
    """

    assets: tuple[str, ...]
    times: tuple[float, ...]
    today: tuple[float, ...]
    means: tuple[float, ...]
    standard_errors: tuple[float, ...]
    paths: int
    untested: int = 0

    @property
    def scores(self) -> Array:
        """For each row, the mean less today's price, in standard errors. About 1 in 20 should be beyond 2."""
        errors = np.maximum(self.standard_errors, _ROUNDING * np.array(self.today))
        return np.asarray(np.subtract(self.means, self.today) / errors)

    def plot(self, axes: Any = None) -> Any:
        """Draw each asset's mean over today's price, less 1, with a band of two standard errors. Return the axes."""
        axes = labelled_axes(axes, "years from today", "mean deflated price against today's", percent=True)
        excess = np.divide(self.means, self.today) - 1
        margin = 2 * np.divide(self.standard_errors, self.today)
        for asset in dict.fromkeys(self.assets):
            rows = np.array(self.assets) == asset
            times = np.array(self.times)[rows]
            (line,) = axes.plot(times, excess[rows], marker=".", label=asset.replace("$", r"\$"))
            band = (excess - margin)[rows], (excess + margin)[rows]
            axes.fill_between(times, *band, color=line.get_color(), alpha=0.12, linewidth=0)
        axes.axhline(0, color="black", linewidth=0.8)
        axes.legend()
        return axes

    def tabulate(self) -> tuple[str, dict[str, Sequence[object]]]:
        worst = int(np.abs(self.scores).argmax())
        caption = (
            f"{self.paths:,} paths; the largest miss is {abs(self.scores[worst]):.1f} standard errors, for "
            f"{self.assets[worst]} at year {self.times[worst]:g}"
        )
        if self.untested:
            caption += f"\n{self.untested:,} more rows have no price today to compare with"
        return caption, {
            "asset": self.assets,
            "time": self.times,
            "today": self.today,
            "mean": self.means,
            "standard_error": self.standard_errors,
            "score": self.scores.round(2).tolist(),
        }


class _Asset(NamedTuple):
    """Prices on each date and path, and the price today for delivery on a date."""

    prices: Array
    today: Callable[[float], Array | float]


def _assets(market: Market, scenario: Scenario, dates: Array, tenors: Array | None) -> dict[str, _Asset]:
    def bond(tenor: float) -> _Asset:
        return _Asset(scenario.bond(dates, dates + tenor), lambda t: scenario.bond(0, t + tenor)[0])

    def indexed_bond(tenor: float) -> _Asset:
        left = scenario.real_bond(dates, dates + tenor) if tenor else 1.0
        return _Asset(scenario.price_index(dates) * left, lambda t: scenario.real_bond(0, t + tenor)[0])

    assets = {"deflator": _Asset(np.ones((len(dates), 1)), lambda t: scenario.bond(0, t)[0])}
    rolled_up = funds_of(market, scenario, dates) | available({"cash": lambda: scenario.cash(dates)})
    assets |= {name: _Asset(prices, lambda t: 1.0) for name, prices in rolled_up.items()}
    for tenor in _USUAL_TENORS if tenors is None else tenors:
        with contextlib.suppress(Unsupported) if tenors is None else contextlib.nullcontext():
            assets[f"bond:{tenor:g}"] = bond(tenor)
    for tenor in (0.0, *(_USUAL_TENORS if tenors is None else tenors)):
        with contextlib.suppress(Unsupported):
            assets[f"real_bond:{tenor:g}" if tenor else "price_index"] = indexed_bond(tenor)
    return assets


def martingale_report(
    market: Market,
    times: Iterable[float],
    *,
    tenors: Iterable[float] | None = None,
    paths: int | None = None,
    seed: int = 0,
) -> MartingaleReport:
    """Compare the mean deflated price of bonds, funds, cash and indexed bonds with today's, for any market.

    Args:
        market: A model, or what `read_scenarios` gives. For real-world paths give `market.real_world()`.
        times: The dates to test, in years.
        tenors: The years that bonds have left to run on those dates. By default 5, 10 and 30, if the market has them.
        paths: How many independent paths. By default 10,000, or all that a market from a file has.
        seed: Picks the random numbers.
    """
    basis, dates = Basis(market=market), checked_times("times", times)
    paths = (built_in(market, "stock_of_paths")() or 10_000) if paths is None else paths
    if not dates.size:
        raise ValueError("times must have a date after today")
    if paths == 1:
        raise ValueError("paths must be at least 2 for a standard error, got 1")
    scenario = simulate(basis, dates, paths=paths, seed=seed)
    deflators = np.broadcast_to(scenario.deflator(dates), (len(dates), paths))
    assets = _assets(market, scenario, dates, None if tenors is None else checked_times("tenors", tenors))
    last_digit = market.last_digit() if isinstance(market, SuppliedMarket) else 0.0
    rows = []
    for name, asset in assets.items():
        for t, deflated, discount in zip(dates.tolist(), asset.prices * deflators, deflators.mean(axis=1), strict=True):
            with contextlib.suppress(Unsupported):
                price = float(asset.today(t))
                rounding = _ROUNDING_UNITS * last_digit * price / min(price, discount, 1)
                error = max(deflated.std(ddof=1) / np.sqrt(paths), rounding)
                rows.append((name, t, price, float(deflated.mean()), float(error)))
    if not rows:
        raise Unsupported("the market has no prices today to compare with; give read_scenarios a curve=")
    names, dated, today, means, errors = zip(*rows, strict=True)
    return MartingaleReport(
        assets=names,
        times=dated,
        today=today,
        means=means,
        standard_errors=errors,
        paths=paths,
        untested=len(assets) * len(dates) - len(rows),
    )
