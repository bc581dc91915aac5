"""The market of a scenario file: exactly its paths, and no price that it does not hold."""

import functools
import hashlib
import warnings
from collections.abc import Callable, Mapping
from typing import NamedTuple

import attrs
import numpy as np
from numpy.typing import ArrayLike

from framework import Market, Unsupported
from framework.building import Array, Prices, as_years
from markets._curves import Curve
from markets._scenarios.curves import Chosen, Curves

_SAME_TIME = 1e-7
BETWEEN_DATES = ("previous", "log_linear")
BETWEEN_TENORS = ("flat_forward", "flat_zero")
_PATHS_LOOKED_AT = 20
_BIASES = {"previous": " (no growth or discounting within a step)", "log_linear": " (looks ahead within a step)"}


class _Place(NamedTuple):
    """Where times lie among some knots: `weight` of the way from one index to another."""

    lower: Array
    upper: Array
    weight: Array

    @classmethod
    def of(cls, knots: Array, times: Array) -> "_Place":
        """A time on a knot has a weight of 0, and one beyond the last a weight above 1."""
        last = len(knots) - 1
        lower = np.searchsorted(knots, times + _SAME_TIME) - 1
        on_knot = times - knots[lower] < _SAME_TIME
        upper = np.where(on_knot, lower, np.minimum(lower + 1, last))
        lower = np.where(on_knot, lower, np.maximum(upper - 1, 0))
        gaps = np.maximum(knots[upper] - knots[lower], _SAME_TIME)
        return cls(lower, upper, np.where(on_knot, 0.0, (times - knots[lower]) / gaps))

    def blend(self, values_at: Callable[[Array], Array]) -> Array:
        """Return what lies on the straight line between the values at the two indices."""
        low = values_at(self.lower)
        return low + self.weight[..., None] * (values_at(self.upper) - low) if self.weight.any() else low


def _last_digit(prices: Array) -> float:
    """Return the size of the last digit to which some prices are rounded, or 0 if they are taken to be exact."""
    prices = prices[prices >= 0.1]  # Smaller ones may have more decimals.
    for decimals in range(3, 13):
        if np.allclose(prices, prices.round(decimals), rtol=1e-14, atol=0):
            return 0.0 if decimals == 3 else 10.0**-decimals  # Three decimals or fewer are taken to be exact.
    return 0.0


def _listed(values: Array) -> str:
    words = [f"{value:.6g}" for value in values]
    return ", ".join(words if len(words) <= 12 else [*words[:4], "...", *words[-2:]])


@attrs.frozen(kw_only=True, eq=False, repr=False)
class SuppliedMarket(Market):
    """What `read_scenarios` returns.

    Attributes:
        source: The file's name.
        times: The dates, from 0.
        series: By the name of a price other than a bond, its value on each date and path.
        curves: For `"bond"` and `"real_bond"`, if the file has them.
        today: For the same two names, any further bond prices of today, on each of `times`.
        curve: Today's nominal curve, if the user gave it.
        unchosen_funds: The heading of each fund, if nothing but the order of columns says which is the first.
    """

    source: str
    times: Array
    count: int
    series: Mapping[str, Array]
    curves: Mapping[str, Curves]
    today: Mapping[str, Array]
    curve: Curve | None
    is_real_world: bool
    between_dates: str | None
    between_tenors: str | None
    unchosen_funds: Mapping[str, str] = attrs.field(factory=dict)

    @property
    def drivers(self) -> int:
        """One, which holds the index of each path."""
        return 1

    def stock_of_paths(self) -> int:
        return self.count

    def last_digit(self) -> float:
        """Return the size of the last digit to which deflators, cash and bond prices are rounded, or else 0."""
        columns = [self.series[name][:, :_PATHS_LOOKED_AT] for name in ("deflator", "cash") if name in self.series]
        for curves in self.curves.values():
            few = curves.of_paths(slice(_PATHS_LOOKED_AT))
            columns.append(np.exp(few.logs(np.arange(len(few.tenors)), np.zeros(1, dtype=int))))
        return max(map(_last_digit, [*columns, *self.today.values()]), default=0.0)

    def fund_names(self) -> tuple[str, ...]:
        return tuple(name.removeprefix("fund:") for name in self.series if name.startswith("fund:"))

    def bond_index_name(self, tenor: float) -> str | None:
        name = f"bonds:{tenor:g}"
        return name if name in self.series else None

    def real_world(self) -> Market:
        if not self.is_real_world:
            raise Unsupported(
                f"the paths of {self.source} are not known to be real-world ones. Project with real_world=False or, "
                "if they are, read them with real_world=True"
            )
        return self

    def discount(self, t: ArrayLike) -> Array:
        return self._today("bond", as_years("t", t)) if self.curve is None else self.curve.discount(t)

    def real_discount(self, t: ArrayLike) -> Array:
        """Return the value today of the price level, paid in `t` years."""
        return self._today("real_bond", as_years("t", t))

    def _today(self, name: str, t: Array) -> Array:
        known: dict[float, float] = {}
        if name in self.curves:
            tenors = self.curves[name].tenors
            logs = self.curves[name].of_paths(slice(1)).logs(np.arange(len(tenors)), np.zeros(1, dtype=int))
            known |= dict(zip(tenors.round(9), logs[:, 0], strict=True))
        if name in self.today:
            known |= dict(zip(self.times[1:].round(9), np.log(self.today[name][1:]), strict=True))
        if not known and t.any():
            raise Unsupported(f"{self.source} has no {name.replace('_', ' ')}s to give today's curve; give curve=")
        tenors, logs = np.array(sorted({0.0: 0.0, **known}.items())).T
        return np.asarray(np.exp(self._along_curve(name, tenors, lambda index: logs[index][..., None], t))[..., 0])

    def _along_curve(self, name: str, knots: Array, logs_at: Callable[[Array], Array], tenors: Array) -> Array:
        """Return log bond prices at any tenors, from those at knots that start with 0."""
        place = _Place.of(knots, tenors)
        if self.between_tenors is None and place.weight.any():
            raise Unsupported(
                f"{self.source} has no {name.replace('_', ' ')} of {tenors[place.weight > 0][0]:g} years; it has "
                f"{_listed(knots[1:]) or 'none'}. To interpolate, read it with between_tenors="
                + " or ".join(map(repr, BETWEEN_TENORS))
            )
        if self.between_tenors == "flat_zero":
            beyond = place.weight > 1
            lower, weight = np.where(beyond, 0, place.lower), np.where(beyond, tenors / knots[-1], place.weight)
            place = _Place(lower, place.upper, weight)
        return place.blend(logs_at)

    def _dates(self, t: Array) -> _Place:
        place = _Place.of(self.times, t)
        if (t > self.times[-1] + _SAME_TIME).any():
            raise Unsupported(f"{self.source} ends at {self.times[-1]:g} years, and lacks the date {t.max():g}")
        if self.between_dates is None and place.weight.any():
            raise Unsupported(
                f"{self.source} lacks the date {t[place.weight > 0][0]:g}; it has {_listed(self.times)}. To "
                "interpolate, read it with between_dates=" + " or ".join(map(repr, BETWEEN_DATES))
            )
        return place._replace(weight=0 * place.weight) if self.between_dates == "previous" else place

    def _chosen(self, draws: Array) -> Chosen:
        indices = draws[0, 0] if len(draws) else np.zeros(draws.shape[-1])  # Today all paths agree.
        if (indices % 1).any() or (draws[:, 0] != indices).any() or indices.min(initial=0) < 0:
            raise Unsupported(
                f"{self.source} takes the indices of its paths, and was given random numbers. A market that wraps "
                "it must pass on stock_of_paths()"
            )
        if indices.max(initial=0) >= self.count:
            raise ValueError(f"{self.source} has {self.count:,} paths, and more were asked for")
        if len(indices) and (np.diff(indices) == 1).all():
            return slice(int(indices[0]), int(indices[-1]) + 1)
        return indices.astype(np.intp)

    def _lacks(self, name: str) -> Unsupported:
        if name == "deflator":
            return Unsupported(
                f"{self.source} has no deflator, so its paths can be projected but not priced. If it has one, name it "
                "in series=; if its paths are risk-neutral and have cash, read them with real_world=False"
            )
        held = ", ".join(map(repr, [*self.series, *self.curves]))
        return Unsupported(f"{self.source} has no {name!r}; it has {held}. Name any other in series=")

    def _warn_of_first_fund(self) -> None:
        choices = [f"series={{{name!r}: {heading!r}}}" for name, heading in self.unchosen_funds.items()]
        warnings.warn(
            f"{self.source} has {len(choices)} funds and none was chosen, so a contract that names no fund is invested "
            f"in the leftmost, {self.fund_names()[0]}. Choose by reading it with {' or '.join(choices[:8])}",
            stacklevel=2,
        )

    def simulate(self, times: Array, normals: Array) -> Prices:
        chosen = self._chosen(normals)
        first_fund = next((name for name in self.series if name.partition(":")[0] == "fund"), "fund")

        @functools.cache
        def held(name: str) -> Array:
            if name not in self.series:
                raise self._lacks(name)
            return self.series[name][:, chosen]

        @functools.cache
        def curves_of(name: str) -> Curves:
            if name not in self.curves:
                raise self._lacks(name)
            return self.curves[name].of_paths(chosen)

        def price(name: str, steps: Array, maturities: Array) -> Array:
            t, maturities = np.broadcast_arrays(times[steps], maturities)
            if name in ("bond", "real_bond") and not t.any():
                today = self.discount(maturities) if name == "bond" else self.real_discount(maturities)
                return np.repeat(np.asarray(today)[..., None], normals.shape[-1], axis=-1)
            if name in ("bond", "real_bond"):
                return self._bonds(name, curves_of(name), t, maturities)
            if name == "fund" and self.unchosen_funds:
                self._warn_of_first_fund()
            values, dates = held(first_fund if name == "fund" else name), self._dates(t)
            if not dates.weight.any():
                return np.array(values[dates.lower])
            return np.asarray(np.exp(dates.blend(lambda index: np.log(values[index]))))

        return price

    def _bonds(self, name: str, curves: Curves, t: Array, maturities: Array) -> Array:
        knots, later = np.append(0.0, curves.tenors), t > 0

        def logs_on(date: Array) -> Array:
            def logs_at(knot: Array) -> Array:
                return np.asarray(curves.logs(np.maximum(knot - 1, 0), date) * (knot > 0)[..., None])

            return self._along_curve(name, knots, logs_at, np.asarray(np.maximum(maturities - t, 0) * later))

        bonds = np.asarray(np.exp(self._dates(t).blend(logs_on)))
        if not later.all():  # Today's curve may have more tenors than the later ones.
            bonds[~later] = (self.discount if name == "bond" else self.real_discount)(maturities[~later])[:, None]
        return bonds

    @functools.cached_property
    def _content(self) -> tuple[object, ...]:
        arrays = [self.times, *self.series.values(), *self.today.values()]
        arrays += [array for curves in self.curves.values() for array in attrs.astuple(curves, recurse=False)]
        digest = hashlib.sha256()
        for array in arrays:
            digest.update(np.ascontiguousarray(array).data)
        rules = self.curve, self.is_real_world, self.between_dates, self.between_tenors
        return digest.digest(), *self.series, *self.curves, *rules

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, SuppliedMarket) and self._content == other._content)

    def __hash__(self) -> int:
        return hash((self.count, len(self.times), *self.series))

    def __repr__(self) -> str:
        prices = [*self.series, *(f"{name}s of {_listed(each.tenors)} years" for name, each in self.curves.items())]
        paths = f"{self.count:,} {'real-world ' * self.is_real_world}paths"
        lines = [f"{self.source}: {paths} on {len(self.times):,} dates to year {self.times[-1]:g}; {', '.join(prices)}"]
        if len(self.fund_names()) > 1:
            lines.append(f"default fund: {self.fund_names()[0]}" + " (the leftmost)" * bool(self.unchosen_funds))
        if self.between_dates:
            lines.append(f"between dates: {self.between_dates}{_BIASES[self.between_dates]}")
        if self.between_tenors:
            lines.append(f"between tenors: {self.between_tenors}")
        if self.curve is not None:
            lines.append(f"today's curve: a {type(self.curve).__name__}, given in place of the file's")
        return "<" + "\n ".join(lines) + ">"
