"""The search for where a value crosses a level, when each valuation is dear."""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeAlias

from framework._analysis.fields import Field
from framework._results.valuation import Valuation

Excess: TypeAlias = Callable[[Valuation], float]
"""How far a valuation is above the level that is sought."""

_HALVINGS_TO_A_LIMIT = 10


class _Point(NamedTuple):
    gap: float
    x: float


class Search:
    """The valuations made so far, which the searches for the estimate and for each bound share."""

    def __init__(self, price: Callable[[float], Valuation], field: Field, bracket: tuple[float, float] | None) -> None:
        self._price = price
        self.field = field
        self.lowest, self.highest = bracket or field.legal
        self.seen: dict[float, Valuation] = {}

    def at(self, x: float) -> Valuation:
        """Return the value when the field is `x`."""
        if x not in self.seen:
            self.seen[x] = self._price(x)
        return self.seen[x]

    def within_limits(self, x: float) -> float:
        """Return the nearest point to `x` at which the search may look."""
        return min(max(x, self.lowest), self.highest)

    def tolerance(self, precision: float, near: float) -> float:
        """Return how closely a root is to be found."""
        return max(precision * self.field.scale, 1e-14 * abs(near))

    def _trials(self) -> Iterator[float]:
        """Yield the present value and the ends of the typical range, then ever further out."""
        here, scale = self.field.value, self.field.scale
        low, high = self.field.typical or (here - scale / 2, here + scale / 2)
        low, high = min(low, here), max(high, here)
        yield from (here, low, high)
        for power in range(12):
            reach = max(high - low, scale) * 4.0**power / 2
            yield from (high + reach, low - reach)
        yield from filter(math.isfinite, (self.lowest, self.highest))

    def _crossing(self, gap: Excess) -> tuple[float, float] | None:
        """Return neighbouring points between which `gap` changes sign, the nearest to the present value."""

        def crosses(pair: tuple[float, float]) -> bool:
            first, second = (gap(self.seen[x]) for x in pair)
            return min(first, second) <= 0 <= max(first, second)

        def distance(pair: tuple[float, float]) -> float:
            return max(pair[0] - self.field.value, self.field.value - pair[1])

        trials, edges_sought = self._trials(), set[bool]()
        while not (pairs := list(filter(crosses, itertools.pairwise(sorted(self.seen))))):
            if (x := next(trials, None)) is None:
                return None
            # Far out, a rule across fields may fail or an amount overflow. That is just no place to look.
            expected = (ValueError, ArithmeticError, RuntimeWarning) if self.seen else ()
            try:
                self.at(self.within_limits(x))
            except expected:
                if (side := x > self.field.value) not in edges_sought and not math.isfinite(self.field.legal[side]):
                    edges_sought.add(side)
                    self._approach(self.within_limits(x))
        return min(pairs, key=distance)

    def _approach(self, illegal: float) -> None:
        """Value points ever nearer to a limit that the field does not declare, as a rate of lapse has at 0."""
        legal = min(self.seen, key=lambda x: abs(x - illegal))
        for _ in range(_HALVINGS_TO_A_LIMIT):
            middle = (legal + illegal) / 2
            try:
                self.at(middle)
                legal = middle
            except (ValueError, ArithmeticError, RuntimeWarning):
                illegal = middle

    def root(self, gap: Excess, precision: float, side: int = 0) -> float | None:
        """Return a valued point close to a root of `gap`, where it has the sign `side` or is 0; or None.

        It interpolates through the best of all the valuations so far. Where that does not settle, as at a kink, it
        halves the bracket.
        """
        if (pair := self._crossing(gap)) is None:
            return None
        low, high = pair
        tolerance = self.tolerance(precision, max(pair, key=abs))
        rising = 1 if gap(self.seen[high]) > gap(self.seen[low]) else -1
        for step in itertools.count():
            ends = [x for x in (low, high) if side * gap(self.seen[x]) >= 0]
            best = min(ends, key=lambda x: abs(gap(self.seen[x])))
            nearest = self._nearest_first(gap)
            settled = len(nearest) > 2 and abs(_interpolated_root(nearest[:2]) - best) <= tolerance
            jitter = (self.seen[best].standard_error or 0) / 20 if step > 3 else 0  # From a refitted exercise rule.
            if settled or high - low <= tolerance or abs(gap(self.seen[best])) <= jitter:
                break
            guess = _interpolated_root(nearest[:4])
            if not low < guess < high:
                guess = _interpolated_root(nearest[:2])
            if not low <= guess <= high or (step > 4 and step % 2):
                guess = (low + high) / 2
            guess += side * rising * tolerance / 2  # Aim just to the side that is wanted.
            x = min(max(guess, low + tolerance / 2), high - tolerance / 2)
            low, high = (low, x) if rising * gap(self.at(x)) > 0 else (x, high)
        return best

    def _nearest_first(self, gap: Excess) -> list[_Point]:
        """Return a point for each distinct gap, from the smallest."""
        distinct = {gap(valuation): x for x, valuation in self.seen.items()}
        return sorted(itertools.starmap(_Point, distinct.items()), key=lambda point: abs(point.gap))


def _interpolated_root(points: list[_Point]) -> float:
    """Return x where the gap is 0, on Lagrange's polynomial through some points."""
    return sum(
        point.x * math.prod(other.gap / (other.gap - point.gap) for other in points if other is not point)
        for point in points
    )
