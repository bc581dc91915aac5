"""The slope of a value, from revaluations on the same random numbers.

A value that moves smoothly needs only a narrow step. A simulated value whose payoff jumps does not move smoothly:
it changes only when a path crosses the jump, so a narrow step sees few paths or none. A wide step sees many, but
is biased by the value's curvature. That bias grows as the square of the step, so quotients D over two steps give

    slope = D(h) + (D(h) - D(2h)) / 3.

The correction is also counted as an error, and the step is halved while it stands clear of the sampling error.
"""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple, TypeVar

import attrs
import numpy as np

from framework._analysis.fields import Field
from framework._results.valuation import Estimate, Valuation, combine

T = TypeVar("T")

_ROUNDING = 1e-9  # Changes below this share of the value may be rounding.
_HARMLESS_BIAS = 1e-3  # As shares of the slope: no narrower step is tried for a bias below this,
_HARMLESS_NOISE = 1e-2  # and no wider one for a sampling error below this.


class StepSizes(NamedTuple):
    """The sizes of step that suit a quantity.

    Attributes:
        exact: For values that have no error.
        simulated: For simulated values that move smoothly.
        narrow: For values that are only close, such as estimates within bounds.
        wide: Where to start when paths may cross a jump.
        widest: How far to go from there.
    """

    exact: float
    simulated: float
    narrow: float
    wide: float
    widest: float


def steps_for(field: Field) -> StepSizes:
    """Return the steps that suit a field. One that is nearly 0 may still be a rate that can move by points."""
    wide = max(field.scale, field.typical_width) / 10
    narrow = 1e-3 * field.scale
    return StepSizes(exact=narrow / 100, simulated=narrow, narrow=narrow, wide=wide, widest=max(64 * wide, 0.1))


class _Scheme(NamedTuple):
    """Weights, by the number of steps from the start, that give a first difference and a second."""

    rise: Mapping[int, float]
    bend: Mapping[int, float]


# Central, or else one-sided and of the same order.
_SCHEMES = (
    _Scheme(rise={1: 0.5, -1: -0.5}, bend={-1: 1, 0: -2, 1: 1}),
    _Scheme(rise={0: -1.5, 1: 2.0, 2: -0.5}, bend={0: 1, 1: -2, 2: 1}),
    _Scheme(rise={0: 1.5, -1: -2.0, -2: 0.5}, bend={0: 1, -1: -2, -2: 1}),
)


class NoSlope(ValueError):
    """The value jumps where its slope was asked for."""


class _NoRoom(ValueError):
    """A quantity cannot move so far either way."""


def _legal_scheme(name: str, at: Callable[[float], object], *steps: float) -> _Scheme:
    """Return the first scheme whose points `at` accepts, for all of some steps."""
    for scheme in _SCHEMES:
        try:
            for offset in sorted(count * step for count in scheme.rise for step in steps):
                at(offset)
        except ValueError as error:
            problem = error
        else:
            return scheme
    raise _NoRoom(f"{name} cannot move by {steps[-1]:g} either way: {problem}") from problem


def quotient(name: str, at: Callable[[float], T], step: float) -> list[tuple[float, T]]:
    """Return the weights of a difference quotient, each with what `at` gives for its offset from the start."""
    scheme = _legal_scheme(name, at, step)
    return [(weight / step, at(count * step)) for count, weight in scheme.rise.items()]


class Slope(NamedTuple):
    """A slope, and the step that gave it.

    Attributes:
        weights: What the value at each offset was weighted by.
        correction: The weights of the part that corrects for a wide step, if any.
    """

    valuation: Valuation
    step: float
    weights: Mapping[float, float]
    correction: Mapping[float, float] | None = None


def _weights(by_count: Mapping[int, float], step: float) -> dict[float, float]:
    return {count * step: weight / step for count, weight in by_count.items()}


def _mixed(
    share: float, first: Mapping[float, float], other_share: float, other: Mapping[float, float]
) -> dict[float, float]:
    return {offset: share * first.get(offset, 0) + other_share * other.get(offset, 0) for offset in {**first, **other}}


class _Trial(NamedTuple):
    """The corrected slope over a wide step, and its two kinds of error."""

    slope: Valuation
    step: float
    noise: float
    bias: float
    scheme: _Scheme

    @property
    def too_wide(self) -> bool:
        return self.bias > max(2 * self.noise, _HARMLESS_BIAS * abs(self.slope.value))

    @property
    def too_narrow(self) -> bool:
        """Whether sampling error matters. While few paths cross the jump, it can pass for a bias."""
        return self.noise >= max(_HARMLESS_NOISE * abs(self.slope.value), self.bias / 5)


class Line:
    """A value as one quantity moves. Each point is valued once.

    `value_at` takes the offset from where the quantity stands, and raises ValueError if that is not legal.
    """

    def __init__(self, name: str, value_at: Callable[[float], Valuation], here: Valuation) -> None:
        self._name = name
        self._value_at = value_at
        self._known = {0.0: here}
        self._rounding = _ROUNDING * (1 + abs(here.value) + sum(map(abs, here.parts.values())))

    def slope(self, steps: StepSizes, *, may_jump: bool) -> Slope:
        """Return the slope by steps that suit the values, or raise `NoSlope` if the value itself jumps here."""
        here = self._known[0.0]
        if here.standard_error is not None:
            return self._wide_slope(steps) if may_jump else self._narrow_slope(steps.simulated)
        if here.lower is not None and here.lower == here.upper:
            return self._narrow_slope(steps.exact, straight=2e-4)
        return self._narrow_slope(steps.narrow)

    def slope_over(self, step: float) -> Slope:
        """Return the difference quotient over a given step."""
        return self._slope_by(_legal_scheme(self._name, self._at, step).rise, step)

    def slope_over_whole(self, step: float) -> Slope:
        """Return the quotient from here to a step on, or else from a step back, as suits a whole number."""
        try:
            return self._slope_by({1: 1, 0: -1}, step)
        except ValueError:
            return self._slope_by({0: 1, -1: -1}, step)

    def _slope_by(self, rise: Mapping[int, float], step: float) -> Slope:
        return Slope(
            self._sum({count: weight / step for count, weight in rise.items()}, step), step, _weights(rise, step)
        )

    def _at(self, offset: float) -> Valuation:
        if offset not in self._known:
            self._known[offset] = self._value_at(offset)
        return self._known[offset]

    def _sum(self, weights: Mapping[int, float], step: float) -> Valuation:
        return combine(list(weights.values()), [self._at(count * step) for count in weights], "")

    def _quotient(self, scheme: _Scheme, step: float) -> Valuation:
        return self._slope_by(scheme.rise, step).valuation

    def _narrow_slope(self, step: float, *, straight: float = 0.01) -> Slope:
        """Return the quotient over a step that holds no jump, and is shortened if it bends by more than `straight`.

        The second difference of a curve or a kink shrinks at least as fast as the step. That of a jump does not, nor
        that of an option whose term starts to grow from nothing.
        """
        scheme = _legal_scheme(self._name, self._at, step)
        last_bend = 0.0
        shapes = set()
        for shorter in step / 8.0 ** np.arange(4):
            slope, bend = self._quotient(scheme, shorter), self._sum(scheme.bend, shorter)
            is_straight = abs(bend.value) <= max(straight * abs(slope.value) * shorter, self._rounding)
            if is_straight or within_error(bend, 0) or abs(bend.value) < last_bend / 6:
                return Slope(slope, shorter, _weights(scheme.rise, shorter))
            last_bend = abs(bend.value)
            shapes.add((np.sign(bend.value), np.sign(slope.value)))
        # A jump looks the same at every step. Rounding, where large amounts cancel, does not.
        if len(shapes) > 1 or not slope.value:
            return self.slope_over(step)
        raise NoSlope(
            f"the value has no slope by {self._name} here: a move of {shorter:.1g} changes it by {last_bend:,.4g}, as "
            "when a payment is added or dropped. For the change over a whole step, value both ends of it"
        )

    def _wide_slope(self, steps: StepSizes) -> Slope:
        step = steps.wide
        while (trial := self._trial(step)) is None:
            step /= 2
            if step < steps.narrow:
                return self._narrow_slope(steps.narrow)
        while trial.too_narrow and 2 * trial.step <= steps.widest and (wider := self._trial(2 * trial.step)):
            trial = wider
        while trial.too_wide:
            # A narrower step cannot be less noisy. If it seems so, too few paths crossed it to tell.
            narrower = self._trial(trial.step / 2, trial.noise) if trial.step > steps.narrow else None
            if narrower is None:
                self._narrow_slope(steps.narrow)  # It raises if the value itself jumps.
                break
            trial = narrower
        near, far = (_weights(trial.scheme.rise, count * trial.step) for count in (1, 2))
        slope = with_more_error(trial.slope, math.hypot(trial.noise, trial.bias))
        return Slope(slope, trial.step, _mixed(4 / 3, near, -1 / 3, far), _mixed(1 / 3, near, -1 / 3, far))

    def _trial(self, step: float, least_noise: float = 0.0) -> _Trial | None:
        """Return the corrected slope over a step, or None if there is no room for it."""
        try:
            scheme = _legal_scheme(self._name, self._at, step, 2 * step)
        except _NoRoom:
            return None
        near, far = self._quotient(scheme, step), self._quotient(scheme, 2 * step)
        slope = combine([4 / 3, -1 / 3], [near, far], "")
        # A feature that is narrower than the step can leave the two quotients equal, but shows in the bends.
        uneven = (self._sum(scheme.bend, 2 * step).value - 4 * self._sum(scheme.bend, step).value) / (24 * step)
        bias = math.hypot(slope.value - near.value, uneven)
        noise = max(slope.standard_error or 0.0, least_noise)
        return _Trial(slope, step, noise, bias if bias * step > self._rounding else 0.0, scheme)


def within_error(valuation: Valuation, target: float) -> bool:
    """Say whether the true value may be the target, for all that its bounds or its sampling error tell."""
    if valuation.standard_error is not None:
        return abs(valuation.value - target) <= 5 * valuation.standard_error
    if valuation.lower is None or valuation.upper is None:
        return valuation.value == target
    return valuation.lower <= target <= valuation.upper


def with_more_error(slope: Valuation, error: float) -> Valuation:
    """Return a simulated slope with a larger error, which sums of such slopes inherit through its replicates."""
    if not isinstance(slope, Estimate):
        return attrs.evolve(slope, standard_error=error)
    count = len(slope.replicates)
    added = math.sqrt(max(error**2 - (slope.standard_error or 0.0) ** 2, 0))
    pattern = (-1.0) ** np.arange(count)
    pattern = (pattern - pattern.mean()) / pattern.std(ddof=1)
    return attrs.evolve(slope, standard_error=error, replicates=slope.replicates + added * math.sqrt(count) * pattern)
