"""Paths that a check can take apart, and comparisons that allow for sampling error."""

import math
from collections.abc import Callable, Sequence
from typing import TypeAlias

import attrs
import numpy as np

from framework._core.arrays import Array
from framework._market.market import stock_of
from framework._payoff.basis import Basis
from framework._payoff.contract import Contract, rows_of
from framework._payoff.dry_run import deflated, dry_run_of
from framework._payoff.scenario import Scenario
from framework._pricers.simulation import SimulationPricer
from framework._regression.training import fitted_rules
from framework._results.valuation import Valuation, combine
from framework._sampling.draws import Grid, draw
from framework._sampling.paths import Paths
from framework.testing._harness import NotApplicable, require

LEVEL = 1 - 1e-5
"""The confidence of one comparison. A failure must be repeated on more paths and new random numbers."""

_FIRST_PATHS, _MORE_PATHS = 2**11, 2**15
_LEAST_SUPPLIED = 128

Sides: TypeAlias = tuple[tuple[str, Valuation], tuple[str, Valuation]]
"""Two valuations to compare, each with the words that a failure calls it by."""


class Bench:
    """A contract on normal draws that a check may change."""

    def __init__(self, contract: Contract, basis: Basis, seed: int) -> None:
        self.contract = contract
        self.basis = basis
        self._seed = seed
        self.stock = stock_of(basis.market)
        if self.stock is not None and self.stock < _LEAST_SUPPLIED:
            raise NotApplicable(f"the market has fewer than {_LEAST_SUPPLIED} paths")
        dry_run = dry_run_of(contract, basis)
        self.grid = Grid.covering(dry_run, [basis])
        self._rules = fitted_rules(contract, basis, dry_run, seed, 1)

    def draw(self, paths: int, stream: int = 0) -> list[Array]:
        """Return the market's normals and mortality's, for as many of some paths as the market has."""
        return draw(self.grid, self._seed, stream, min(paths, self.stock or paths))

    def scenario(self, normals: Sequence[Array]) -> Scenario:
        return Paths(self.basis.market, self.grid, normals).scenario(self.basis, self._rules)

    def payments(self, normals: Sequence[Array]) -> tuple[Array, list[str], Array]:
        """Return the date, the label and the amount on each path of every payment."""
        paths = normals[0].shape[-1]
        with np.errstate(all="ignore"):
            rows = [
                (time, flow.label, np.broadcast_to(amount, (paths,)).astype(float))
                for times, amounts, flow in rows_of(self.contract, self.scenario(normals))
                for time, amount in zip(times, amounts, strict=True)
            ]
        return (
            np.array([row[0] for row in rows]),
            [row[1] for row in rows],
            np.array([row[2] for row in rows]).reshape(-1, paths),
        )

    def values(self, normals: Sequence[Array]) -> Array:
        """Return the deflated payments on each path."""
        return np.asarray(sum(deflated(self.contract, self.scenario(normals)).values(), np.zeros(normals[0].shape[-1])))

    def rare_size(self) -> float:
        """Return how far an unusual path moves the value, from paths with three times the volatility."""
        if self.stock is not None:  # Supplied paths cannot be made wilder, so take the wildest there is.
            values = self.values(self.draw(1024))
            return float(np.abs(values - np.median(values)).max())
        normals = self.draw(256)
        with np.errstate(all="ignore"):
            moves = np.abs(self.values([3 * each for each in normals]) - np.median(self.values(normals)))
        moves = moves[np.isfinite(moves) & (moves > 0)]
        return float(np.median(moves)) if moves.size else 0.0


def span_of(valuation: Valuation, tolerance: float = 1e-8) -> tuple[float, float]:
    """Return where a valuation says that the true value lies, allowing for rounding."""
    stated = valuation.standard_error is not None or None not in (valuation.lower, valuation.upper)
    low, high = valuation.confidence_interval(LEVEL) if stated else (valuation.value, valuation.value)
    slack = tolerance * (abs(valuation.value) + sum(map(abs, valuation.parts.values()))) + 1e-9
    return low - slack, high + slack


def require_agreement(
    compare: Callable[[SimulationPricer], Sides],
    contract: Contract,
    basis: Basis,
    seed: int,
    *,
    at_most: bool = False,
    tolerance: float = 1e-8,
    first_paths: int = _FIRST_PATHS,
) -> None:
    """Fail unless two named valuations can both be right or, with `at_most`, the first can be the lower.

    `compare` gets a simulation without control variates. Events too rare to have been drawn are allowed for.
    Two sides that share their paths differ by little, and need fewer `first_paths`.
    """
    stock = stock_of(basis.market)
    attempts = sorted({first_paths, _FIRST_PATHS, _MORE_PATHS}) if stock is None else [stock]
    for paths in attempts:
        plain = SimulationPricer(paths=paths, seed=2 * seed + (paths == _MORE_PATHS), control_variates=False)
        (name, first), (other, second) = compare(plain)
        low, high = span_of(first, tolerance)
        least, most = span_of(second)
        miss = low - most if at_most else max(low - most, least - high)
        sampled = first.standard_error is not None or second.standard_error is not None
        if miss > 0 and sampled and paths == attempts[-1]:
            miss -= Bench(contract, basis, seed).rare_size() * -math.log(1 - LEVEL) / paths
        if miss <= 0:
            return
        if not sampled:
            break
    allowed = abs(first.value - second.value) - miss
    require(False, f"{name} is {first.value:.10g}, but {other} is {second.value:.10g}; the tolerance is {allowed:.3g}")


def exactly(value: float) -> Valuation:
    """Return a value that has no error."""
    return Valuation(value=value, lower=value, upper=value)


def on_shared_paths(first: Valuation, second: Valuation) -> tuple[Valuation, Valuation]:
    """Return two values with the error of their difference, which is the one that matters, all on the first."""
    gap, level = combine([1, -1], [first, second], ""), exactly(second.value)
    return combine([1, 1], [attrs.evolve(gap, parts=second.parts), level], ""), level


def require_worth(
    contract: Contract, basis: Basis, what: str, value: float, seed: int, *, tolerance: float = 1e-8
) -> None:
    """Fail unless a simulation of the contract can have a known value, which `what` names."""
    name, known = f"The simulated value of {contract!r}", (what, exactly(value))
    require_agreement(
        lambda plain: ((name, plain.price(contract, basis)), known), contract, basis, seed, tolerance=tolerance
    )
