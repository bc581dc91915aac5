"""The value of a field at which a contract is worth a target."""

import contextlib
import itertools
import math
from collections.abc import Callable, Iterator

from framework._analysis.fields import Field, find_field
from framework._core.errors import NoSolution
from framework._core.valuation import Estimate, Valuation
from framework._payoff.basis import Basis
from framework._payoff.contract import Contract
from framework._pricers.pricer import Pricer, check_pricer_type

_Side = Callable[[Valuation], float]
_PRECISION = 1e-6


class _Search:
    """The valuations made so far, which the searches for the estimate and for each bound share."""

    def __init__(self, price: Callable[[float], Valuation], field: Field, bracket: tuple[float, float] | None) -> None:
        self._price, self._field = price, field
        self.limits = bracket or field.legal
        self.seen: dict[float, Valuation] = {}

    def at(self, x: float) -> Valuation:
        if x not in self.seen:
            self.seen[x] = self._price(x)
        return self.seen[x]

    def _trials(self) -> Iterator[float]:
        """Yield the present value and the ends of the typical range, then ever further out."""
        here, scale = self._field.value, self._field.scale
        low, high = self._field.typical or (here - scale / 2, here + scale / 2)
        low, high = min(low, here), max(high, here)
        yield from (here, low, high)
        for power in range(12):
            reach = max(high - low, scale) * 4.0**power / 2
            yield from (high + reach, low - reach)
        yield from filter(math.isfinite, self.limits)

    def crossing(self, gap: _Side) -> tuple[float, float] | None:
        """Return neighbouring points between which `gap` changes sign, the nearest to the present value."""
        trials = self._trials()
        while True:
            points = sorted(self.seen)
            pairs = [
                (a, b)
                for a, b in itertools.pairwise(points)
                if (gap(self.seen[a]) > 0) != (gap(self.seen[b]) > 0) or 0 in (gap(self.seen[a]), gap(self.seen[b]))
            ]
            if pairs:
                return min(pairs, key=lambda pair: max(pair[0] - self._field.value, self._field.value - pair[1]))
            if (x := next(trials, None)) is None:
                return None
            # Far out, a rule across fields may fail or an amount overflow. That is just no place to look.
            with contextlib.suppress(*[ValueError, ArithmeticError, RuntimeWarning] if self.seen else []):
                self.at(min(max(x, self.limits[0]), self.limits[1]))

    def root(self, gap: _Side, precision: float, side: int = 0) -> float | None:
        """Return a valued point close to a root of `gap`, where it has the sign `side` or is 0; or None.

        Prices are dear, so it interpolates through the best of all those made so far. Where that does not settle,
        as at a kink, it halves the bracket.
        """
        if (pair := self.crossing(gap)) is None:
            return None
        (low, high), tolerance = pair, max(precision * self._field.scale, 1e-14 * max(map(abs, pair)))
        rising = 1 if gap(self.seen[high]) > gap(self.seen[low]) else -1
        for step in itertools.count():
            ends = [x for x in (low, high) if side * gap(self.seen[x]) >= 0]
            best = min(ends, key=lambda x: abs(gap(self.seen[x])))
            by_gap = {gap(each): x for x, each in self.seen.items()}
            nearest = sorted(by_gap.items(), key=lambda point: abs(point[0]))
            settled = len(nearest) > 2 and abs(_inverse(nearest[:2]) - best) <= tolerance
            noise = (self.seen[best].standard_error or 0) / 20 * (step > 3)  # A refitted exercise rule jitters.
            if settled or high - low <= tolerance or abs(gap(self.seen[best])) <= noise:
                break
            guess = _inverse(nearest[:4])
            guess = guess if low < guess < high else _inverse(nearest[:2])
            if not low <= guess <= high or (step > 4 and step % 2):
                guess = (low + high) / 2
            x = min(max(guess + side * rising * tolerance / 2, low + tolerance / 2), high - tolerance / 2)
            low, high = (low, x) if rising * gap(self.at(x)) > 0 else (x, high)
        return best


def _inverse(points: list[tuple[float, float]]) -> float:
    """Return x where the gap is 0, on the polynomial through some pairs of (gap, x)."""
    return sum(x * math.prod(other / (other - gap) for other, _ in points if other != gap) for gap, x in points)


def solve(
    pricer: Pricer,
    contract: Contract,
    basis: Basis,
    field: str,
    *,
    target: float = 0.0,
    bracket: tuple[float, float] | None = None,
) -> Valuation:
    """Return the value of a field at which the contract is worth `target`: by default, at which it is fair.

    Fields are named as for `sensitivity`. The search starts in the field's typical range and widens to its
    legal one, or keeps within `bracket`. Of several solutions it finds one near the present value.

    With bounds on the value, `lower` and `upper` are points where the value is proven to lie on either side
    of the target. A simulation uses the same random numbers throughout, and carries its error through.

    Raises:
        NoSolution: If no value of the field gives the target.
    """
    check_pricer_type(pricer)
    found = find_field(contract, basis, field)
    if found.whole:
        raise ValueError(f"field must be one that can vary smoothly, but {field} is a whole number")
    if not math.isfinite(target):
        raise ValueError(f"target must be a finite number, got {target}")
    if bracket is not None and not found.legal[0] <= bracket[0] < bracket[1] <= found.legal[1]:
        raise ValueError(f"bracket must be (low, high) within {found.legal}, got {bracket}")
    first = pricer.price(contract, basis)
    pinned = pricer._pinned(first)
    search = _Search(lambda x: pinned.price(*found.set(contract, basis, x)), found, bracket)
    if pinned == pricer and search.limits[0] <= found.value <= search.limits[1]:
        search.seen[found.value] = first
    sure = _sure_points(search, target) if first.lower != first.upper else []
    exact = first.lower is not None and first.lower == first.upper
    root = search.root(lambda each: each.value - target, 1e-12 if exact else _PRECISION)
    if root is None:
        raise NoSolution(_no_solution(search, field, target) + (contract._why_unfair(basis) if target == 0 else ""))
    there = search.at(root)
    method = f"{field} at which the value is {target:g}; {there.method}"
    if there.standard_error is not None:
        return _with_error(search, found, root, method)
    if there.lower is None or there.upper is None:
        return Valuation(value=root, method=method)
    if there.lower == there.upper:
        return Valuation(value=root, lower=root, upper=root, method=method)
    below, above = sure or _sure_points(search, target)
    if below is None or above is None:
        method += "; on one side the bounds never clear the target, so the interval runs to the field's limit"
        rising = _slope(search, found, root) > 0
        below = search.limits[not rising] if below is None else below
        above = search.limits[rising] if above is None else above
    return Valuation(value=root, lower=min(below, above, root), upper=max(below, above, root), method=method)


def _sure_points(search: _Search, target: float) -> list[float | None]:
    """Return the nearest points at which the value is proven to be at most the target, and at least it."""
    return [
        search.root(lambda each: _bounds(each)[1] - target, _PRECISION, -1),
        search.root(lambda each: _bounds(each)[0] - target, _PRECISION, 1),
    ]


def _bounds(valuation: Valuation) -> tuple[float, float]:
    if valuation.lower is None or valuation.upper is None:
        raise ValueError("the pricer gave bounds for some values of the field and not for others")
    return valuation.lower, valuation.upper


def _slope(search: _Search, field: Field, root: float) -> float:
    """Return the slope over the shortest step whose change stands clear of any sampling error."""
    there, room = search.at(root), max(search.limits[0] - root, search.limits[1] - root, key=abs)
    for share in (1e-3, 1e-2, 1e-1):
        step = math.copysign(min(share * field.scale, abs(room)), room)
        change = search.at(root + step).value - there.value
        if abs(change) > 5 * (there.standard_error or 0):
            break
    return change / step


def _with_error(search: _Search, field: Field, root: float, method: str) -> Valuation:
    there, slope = search.at(root), _slope(search, field, root)
    if not slope:
        raise NoSolution(f"the value does not change with {field.name} near {root:g}, so it settles nothing")
    error = (there.standard_error or 0.0) / abs(slope)
    if isinstance(there, Estimate):
        replicates = root - (there.replicates - there.value) / slope
        return Estimate(value=root, standard_error=error, method=method, replicates=replicates)
    return Valuation(value=root, standard_error=error, method=method)


def _no_solution(search: _Search, field: str, target: float) -> str:
    low, high = min(search.seen), max(search.seen)
    nearest = min(search.seen, key=lambda x: abs(search.seen[x].value - target))
    value = search.seen[nearest].value
    return (
        f"no {field} from {low:g} to {high:g} makes the value {target:g}: it was "
        f"{'above' if value > target else 'below'} that wherever tried, and nearest at {nearest:g}, "
        f"where it is {value:,.6g}."
    )
