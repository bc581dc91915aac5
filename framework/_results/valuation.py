"""What a pricer returns."""

import math
from collections.abc import Mapping, Sequence

import attrs
import numpy as np
from scipy import special

from framework._core.arrays import Array
from framework._results.display import Tabular
from framework._results.figures import BasisPoints, Rate


def _number(value: float | None) -> float | None:
    return None if value is None else float(value)


@attrs.frozen(kw_only=True)
class Valuation(Tabular):
    """A value, and how far to trust it.

    `a - b`, `a + b` and `2 * a` carry bounds and errors through. The error allows for any paths that the two share.

    Attributes:
        value: The value today, or the best estimate of it.
        lower: A proven lower bound, or None. A closed form has `lower == value == upper`.
        upper: A proven upper bound, or None.
        standard_error: The sampling error of a simulation, or None.
        method: How the value was found, in words.
        parts: The value by cash-flow label.
    """

    value: float = attrs.field(converter=float)
    lower: float | None = attrs.field(default=None, converter=_number)
    upper: float | None = attrs.field(default=None, converter=_number)
    standard_error: float | None = attrs.field(default=None, converter=_number)
    method: str = ""
    parts: Mapping[str, float] = attrs.field(factory=dict, hash=False)
    _name: str = attrs.field(default="value", init=False, repr=False, eq=False)
    _is_rate: bool = attrs.field(default=False, init=False, repr=False, eq=False)

    def __attrs_post_init__(self) -> None:
        others = (self.lower, self.upper, self.standard_error)
        if not math.isfinite(self.value) or any(x is not None and math.isnan(x) for x in others):
            raise ValueError(
                f"the value came out as {self.value} ({self.method}). Look for a division by zero in the "
                "payoff, or for terms or volatilities so large that an amount overflows"
            )

    def confidence_interval(self, level: float = 0.95) -> tuple[float, float]:
        """Return the interval that holds the true value with probability `level`.

        For a simulation it is Student's interval over the replicates. Otherwise it is the proven bounds.
        """
        if not 0 < level < 1:
            raise ValueError(f"level must be between 0 and 1, got {level}")
        if self.standard_error is not None:
            half = self.standard_error * float(special.stdtrit(self._freedom(), (1 + level) / 2))
            return self.value - half, self.value + half
        if self.lower is None or self.upper is None:
            raise ValueError(f"this value has neither bounds nor a standard error ({self.method})")
        return self.lower, self.upper

    def __add__(self, other: "Valuation") -> "Valuation":
        return combine([1, 1], [self, other], "sum") if isinstance(other, Valuation) else NotImplemented

    def __radd__(self, other: int) -> "Valuation":
        return self if isinstance(other, int) and other == 0 else NotImplemented

    def __sub__(self, other: "Valuation") -> "Valuation":
        return combine([1, -1], [self, other], "difference") if isinstance(other, Valuation) else NotImplemented

    def __mul__(self, factor: float) -> "Valuation":
        return combine([factor], [self], self.method) if isinstance(factor, int | float | np.number) else NotImplemented

    __rmul__ = __mul__

    def __neg__(self) -> "Valuation":
        return combine([-1], [self], self.method)

    def _freedom(self) -> float:
        """Return the degrees of freedom of the standard error."""
        return 1e9

    def _cell(self, number: float | None) -> float | None:
        """Return one of this valuation's numbers as a table should show it."""
        return Rate(number) if self._is_rate and number is not None else number

    def _table(self) -> tuple[str, dict[str, Sequence[object]]]:
        rows = {self._name: self._cell(self.value)}
        if self.lower != self.upper:
            rows |= {"lower": self._cell(self.lower), "upper": self._cell(self.upper)}
        if self.standard_error is not None:
            rows["standard error"] = BasisPoints(self.standard_error) if self._is_rate else self.standard_error
        if len(self.parts) > 1:
            rows |= {f"  {label}": value for label, value in self.parts.items()}
        return self.method, {"": list(rows), " ": list(rows.values())}


def named(valuation: Valuation, name: str, *, rate: bool = False) -> Valuation:
    """Return a valuation that prints under a name of its own, such as "fee", and in percent if it is a rate."""
    renamed = attrs.evolve(valuation)
    object.__setattr__(renamed, "_name", name)
    object.__setattr__(renamed, "_is_rate", rate)
    return renamed


@attrs.frozen(kw_only=True, repr=False)
class Estimate(Valuation):
    """A simulated value that keeps its replicates, so that sums and differences get honest errors.

    Attributes:
        ran: The phrases of `method` that say how the payoffs ran, and so bear on speed alone.
    """

    replicates: Array = attrs.field(eq=False)
    paths: int = 0
    ran: tuple[str, ...] = attrs.field(default=(), eq=False)

    def _freedom(self) -> float:
        return len(self.replicates) - 1

    def __repr__(self) -> str:
        names = [field.name for field in attrs.fields(Valuation) if field.init]
        return repr(Valuation(**{name: getattr(self, name) for name in names}))


def standard_error(replicates: Array) -> Array:
    """Return the error of the mean over the last axis, and no less than its rounding error."""
    spread = replicates.std(axis=-1, ddof=1) / math.sqrt(replicates.shape[-1])
    return np.asarray(np.maximum(spread, 1e-12 * np.abs(replicates).max(axis=-1)))


def combine(weights: Sequence[float], valuations: Sequence[Valuation], method: str) -> Valuation:
    """Return a weighted sum of valuations, with the bounds or the error carried through.

    Simulations are paired replicate by replicate. Errors that cannot be paired are added, which is the
    most that they can come to.
    """
    pairs = list(zip(weights, valuations, strict=True))
    value = sum(weight * each.value for weight, each in pairs)
    parts: dict[str, float] = {}
    for weight, each in pairs:
        for label, amount in each.parts.items():
            parts[label] = parts.get(label, 0.0) + weight * amount
    simulated = [(weight, each) for weight, each in pairs if each.standard_error is not None]
    if not simulated:
        lower, upper = _combined_bounds(pairs)
        return Valuation(value=value, lower=lower, upper=upper, method=method, parts=parts)
    # A value with no error at all has nothing to pair, and must not keep the others from being paired.
    simulated = [(weight, each) for weight, each in simulated if each.standard_error or isinstance(each, Estimate)]
    noises = [weight * (each.replicates - each.value) for weight, each in simulated if isinstance(each, Estimate)]
    if len(noises) < len(simulated) or len(set(map(len, noises))) != 1:
        error = sum(abs(weight) * (each.standard_error or 0.0) for weight, each in simulated)
        return Valuation(value=value, standard_error=error, method=method, parts=parts)
    replicates = value + np.sum(noises, axis=0)
    error = float(standard_error(replicates))
    ran = tuple(dict.fromkeys(way for _, each in simulated if isinstance(each, Estimate) for way in each.ran))
    return Estimate(value=value, standard_error=error, method=method, parts=parts, replicates=replicates, ran=ran)


def _combined_bounds(pairs: Sequence[tuple[float, Valuation]]) -> tuple[float, float] | tuple[None, None]:
    lower = upper = 0.0
    for weight, each in pairs:
        if each.lower is None or each.upper is None:
            return None, None
        ends = weight * each.lower, weight * each.upper
        lower += min(ends)
        upper += max(ends)
    return lower, upper
