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
from framework._pricers.pricer import Pricer

_Side = Callable[[Valuation], float]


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
        yield from (here, high, low)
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

    def narrow(self, gap: _Side, precision: float) -> tuple[float, float, float] | None:
        """Return a root of `gap`, and valued points on either side of it, or None if there is none."""
        from scipy import optimize

        if (pair := self.crossing(gap)) is None:
            return None
        root = optimize.brentq(lambda x: gap(self.at(x)), *pair, xtol=precision * self._field.scale, rtol=1e-14)
        inside = [x for x in self.seen if pair[0] <= x <= pair[1]]
        below, above = ([x for x in inside if sign * gap(self.seen[x]) >= 0] for sign in (-1, 1))
        return root, min(below, key=lambda x: abs(x - root)), min(above, key=lambda x: abs(x - root))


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
    exact = first.lower is not None and first.lower == first.upper
    narrowed = search.narrow(lambda each: each.value - target, 1e-12 if exact else 1e-7)
    if narrowed is None:
        raise NoSolution(_no_solution(search, field, target) + (contract._why_unfair(basis) if target == 0 else ""))
    root, below, above = narrowed
    there = search.at(root)
    method = f"{field} at which the value is {target:g}; {there.method}"
    if there.standard_error is not None:
        return _with_error(search, found, root, method)
    if there.lower is None or there.upper is None:
        return Valuation(value=root, method=method)
    if there.lower == there.upper:
        return Valuation(value=root, lower=root, upper=root, method=method)
    sure_below = search.narrow(lambda each: _bounds(each)[1] - target, 1e-7)
    sure_above = search.narrow(lambda each: _bounds(each)[0] - target, 1e-7)
    rising = _slope(search, found, root) > 0 if below == above else below < above
    if not (sure_below and sure_above):
        method += "; on one side the bounds never clear the target, so the interval runs to the field's limit"
    ends = (
        sure_below[1] if sure_below else search.limits[not rising],
        sure_above[2] if sure_above else search.limits[rising],
    )
    return Valuation(value=root, lower=min(*ends, root), upper=max(*ends, root), method=method)


def _bounds(valuation: Valuation) -> tuple[float, float]:
    if valuation.lower is None or valuation.upper is None:
        raise ValueError("the pricer gave bounds for some values of the field and not for others")
    return valuation.lower, valuation.upper


def _slope(search: _Search, field: Field, root: float) -> float:
    step = 1e-3 * field.scale * (1 if search.limits[1] - root > root - search.limits[0] else -1)
    return (search.at(root + step).value - search.at(root).value) / step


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
