"""The series that a scenario file may hold, and their checks."""

import math
import warnings
from collections.abc import Mapping
from typing import NamedTuple

import attrs
import numpy as np

from framework._files import tenor_in
from framework.building import Array
from markets._curves import continuous
from markets._scenarios.curves import Curves, TabledCurves, from_par_yields

GROWING = ("cash", "fund", "price_index")
LEVELS = ("deflator", *GROWING, "bonds")
_BY_TENOR = ("bond", "real_bond", "zero_rate", "par_yield", "bonds")
_NAMES = "deflator, cash, price_index, fund, fund:NAME, bond:10, real_bond:10, zero_rate:10 or par_yield:10"
_ROUNDING = 1e-6
_LEAP = 300  # A level that is read with the wrong decimal mark is out by 1000.


class Series(NamedTuple):
    """What a series is: a kind such as `"fund"` or `"bond"`, and a name or a tenor if it has one."""

    kind: str
    detail: str | float = ""

    def __str__(self) -> str:
        detail = self.detail if isinstance(self.detail, str) else f"{self.detail:g}"
        return f"{self.kind}:{detail}" if detail else self.kind


def on_months(years: Array) -> Array:
    """Return times, with those that are whole months to the digits shown (0.0833) made exactly so."""
    months = np.rint(12 * years) / 12
    return np.where(np.abs(years - months) < 5e-4, months, years)


def series_called(name: object) -> Series | None:
    """Return the series that one of our names stands for, or None."""
    kind, colon, detail = str(name).strip().partition(":")
    kind = kind.lower().replace(" ", "_")
    if kind in _BY_TENOR:
        try:
            tenor = tenor_in(detail.strip()) or float(detail)
        except ValueError:
            return None
        return Series(kind, float(on_months(np.array(tenor)))) if 0 < tenor < math.inf else None
    if kind == "fund" and detail.strip():
        return Series(kind, detail.strip())
    return Series(kind) if kind in LEVELS and not colon else None


def named_series(series: Mapping[str, str | int], argument: str = "series") -> dict[Series, str | int]:
    """Return an argument that is by series, with its names understood."""
    named = {}
    for name, place in series.items():
        if (each := series_called(name)) is None:
            raise ValueError(f"{argument} must have names such as {_NAMES}, got {name!r}")
        named[each] = place
    return named


@attrs.define(kw_only=True)
class Found:
    """What was read from a file, in any layout.

    Attributes:
        series: Values by date and path.
        trials: The number that the file gives each path.
        places: The heading, file or sheet of each series.
        form: `"levels"` or `"returns"`, if the layout always has the same.
        has_file_for_each: Whether it is a folder, whose series may as well be in one form as the other.
        real_world: What the layout says of the measure, if anything.
        today: Today's price of a bond due on each date, for `"bond"` and `"real_bond"`.
        unchosen_funds: The heading of each fund, if nothing but the order of columns says which is the first.
    """

    title: str
    times: Array
    trials: Array
    series: dict[Series, Array]
    places: dict[Series, str] = attrs.field(factory=dict)
    form: str | None = None
    has_file_for_each: bool = False
    real_world: bool | None = None
    curves: dict[str, Curves] = attrs.field(factory=dict)
    today: dict[str, Array] = attrs.field(factory=dict)
    unchosen_funds: dict[str, str] = attrs.field(factory=dict)

    def require(self, series: object, values: Array, good: Array, rule: str) -> None:
        """Raise an error that names the first trial and date on which a series breaks a rule."""
        if not good.all():
            path, date = divmod(int(good.T.argmin()), len(good))
            raise ValueError(
                f"{self.title}: {series} must be {rule}, got {values[date, path]:g} in trial {self.trials[path]:g} at "
                f"year {self.times[date]:.6g}"
            )

    def _warn_of_leap(self, series: Series, values: Array) -> None:
        leaps = np.abs(np.diff(np.log(values), axis=0)) > np.log(_LEAP) * np.diff(self.times).clip(min=1)[:, None]
        for date, path in np.argwhere(leaps)[:1]:
            warnings.warn(
                f"{self.title}: {series} leaps from {values[date, path]:g} to {values[date + 1, path]:g} in trial "
                f"{self.trials[path]:g}. If thousands are marked, give decimal=",
                stacklevel=4,
            )

    def levels(self) -> dict[str, Array]:
        """Return the deflator, the funds and the indices, each starting at 1."""
        levels = {}
        for series in [each for each in self.series if each.kind in LEVELS]:
            values = self.series.pop(series)
            self.require(series, values, np.isfinite(values) & (values > 0), "a level above 0")
            start = 1.0 if series.kind == "deflator" else values[0, 0]
            self.require(series, values, np.abs(values[:1] / start - 1) < _ROUNDING, f"{start:g} today in every trial")
            self._warn_of_leap(series, values[:, :1000])
            values /= values[0].copy()
            levels[str(series)] = values
        return levels

    def _by_tenor(self, kind: str) -> dict[float, Array]:
        found = {}
        for series in [each for each in self.series if each.kind == kind]:
            values = found[float(series.detail)] = self.series.pop(series)
            if kind in ("zero_rate", "par_yield"):
                self.require(series, values, np.abs(values[:1]) < 0.25, "a decimal (0.05 is 5%), below 0.25 today")
                self.require(series, values, (values > -0.5) & (values < 1), "a decimal from -0.5 to 1")
            else:
                rates = -np.log(values[:1].clip(min=1e-300)) / float(series.detail)
                self.require(series, values, np.abs(rates) < 0.25, "the price of a bond that pays 1")
                self.require(series, values, values > 0, "a price above 0")
            self.require(series, values, np.abs(values[:1] - values[0, 0]) < _ROUNDING, "the same today in every trial")
        return found

    def bond_curves(self, *, compounding: str | None, interpolate: bool) -> dict[str, Curves]:
        """Return the nominal and the real curves, from bond prices, zero rates or par yields."""
        nominal, zero_rates, par_yields = map(self._by_tenor, ("bond", "zero_rate", "par_yield"))
        if bool(nominal) + bool(zero_rates) + bool(par_yields) > 1:
            raise ValueError(f"{self.title}: give the nominal curve in one form: bond, zero_rate or par_yield")
        for tenor, rates in zero_rates.items():
            if compounding is None:
                raise ValueError(f"{self.title} has zero rates; say how they are compounded with compounding=")
            nominal[tenor] = np.exp(-tenor * continuous(rates, np.array(tenor), compounding))
        if par_yields:
            nominal = from_par_yields(par_yields, interpolate=interpolate)
            for tenor, bonds in nominal.items():
                yields = par_yields.pop(tenor, bonds)
                self.require(f"par_yield:{tenor:g}", yields, bonds > 0, "one that a curve can have beside the others")
        curves = dict(self.curves)
        for name, by_tenor in (("bond", nominal), ("real_bond", self._by_tenor("real_bond"))):
            if tenors := sorted(by_tenor):
                table = np.empty((len(tenors), len(self.times), len(self.trials)))
                for row, tenor in zip(table, tenors, strict=True):
                    np.log(by_tenor.pop(tenor), out=row)
                curves[name] = TabledCurves(tenors=np.array(tenors), table=table)
        return curves
