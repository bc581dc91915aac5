"""What a pension bears of the market's risks, and the portfolio that bears the same."""

import functools
from collections.abc import Callable, Mapping, Sequence

import attrs
import numpy as np
from numpy.polynomial import legendre

from framework import Basis, Scenario
from framework.building import Array, Risks, Tabular, built_in

INSTANT = 1e-6
"""The years over which an instantaneous rate is measured."""

_NODES, _WEIGHTS = legendre.leggauss(8)
STEP_WEIGHTS = _WEIGHTS / 2


def within_steps(count: int, per_year: int) -> Array:
    """Return a row of horizons in each of the first steps. With `STEP_WEIGHTS` they give a mean over the step."""
    return np.asarray((np.arange(count)[:, None] + (_NODES + 1) / 2) / per_year)


def priced_risks(basis: Basis) -> Risks:
    """Return the market's risks, or raise if it does not say what they earn."""
    risks: Risks = built_in(basis.market, "brownian_risks")()
    risks.known_prices()
    return risks


def step_shocks(scenario: Scenario, times: Array, bond_tenors: Sequence[float]) -> Callable[[int], Array]:
    """Return a function that gives each step's real-world shock to a risk."""
    jumps = jump_shocks(scenario, bond_tenors)

    @functools.cache
    def shocks(risk: int) -> Array:
        steps = np.diff(scenario.shock(risk, times), axis=0)
        return steps + jumps[risk] * (times[:-1, None] == 0) if jumps[risk] else steps

    return shocks


def jump_shocks(scenario: Scenario, bond_tenors: Sequence[float]) -> Array:
    """Return the shock to each risk that moves the pension's own bonds as a stress of the curve does, or else 0."""
    risks, jumps = priced_risks(scenario.basis), scenario.bond_jump(bond_tenors)[:, 0]
    if not jumps.any():
        return np.zeros(len(risks.nominal))
    today = attrs.evolve(risks, scales={}).bond(np.array(bond_tenors))
    for risk, scale in risks.scales.items():
        today[:, risk] *= scale.values[0]
    return np.asarray(np.linalg.pinv(today, rcond=1e-9) @ jumps)


def index_exposures(risks: Risks) -> Array:
    """Return the price level's own exposure to each risk."""
    return np.zeros(len(risks.nominal)) if risks.index is None else risks.index


@attrs.frozen(kw_only=True)
class MarketDiscount:
    """Discounting at some shares of the market's nominal and real rates: P^nominal R^real, for bonds P and R.

    If `indexed`, what is discounted moves with the price level to the power `real`, and its exposures count too.
    """

    nominal: float
    real: float
    indexed: bool = False

    def __bool__(self) -> bool:
        return bool(self.nominal or self.real)

    def factors(self, scenario: Scenario, t: float, horizons: Array) -> Array:
        """Return the discount factor at `t` for each horizon."""
        factors = np.ones((*horizons.shape, 1))
        if self.nominal:
            factors = scenario.bond(t, t + horizons) ** self.nominal
        if self.real:
            factors = factors * scenario.real_bond(t, t + horizons) ** self.real
        return factors

    def forward_rates(self, today: Scenario, horizons: Array) -> Array:
        """Return today's instantaneous forward rate at each horizon."""
        fall = self.factors(today, 0, horizons) / self.factors(today, 0, horizons + INSTANT)
        return np.asarray(np.log(fall[..., 0]) / INSTANT)

    def short_rate(self, today: Scenario) -> float:
        """Return today's rate for the next instant."""
        return float(self.forward_rates(today, np.zeros(1))[0])

    def exposures(self, risks: Risks, horizons: Array) -> Array:
        """Return each factor's exposure to each risk, on a last axis."""
        real = risks.bond(horizons, real=True) + self.indexed * index_exposures(risks)
        return np.asarray(self.nominal * risks.bond(horizons) + self.real * real)

    def convexity(self, risks: Risks, horizons: Array) -> Array:
        """Return the yearly growth that the log of each factor loses to the variance of its bonds."""
        nominal = risks.variance(risks.bond(horizons))
        real = risks.variance(risks.bond(horizons, real=True) + index_exposures(risks))
        if not self.indexed:
            real = real - risks.variance(index_exposures(risks))
        return (self.nominal * nominal + self.real * real) / 2


@attrs.frozen(kw_only=True)
class Portfolio(Tabular):
    """Shares of wealth by asset, such as `"fund"` or `"bond 30"`. The rest is in cash.

    Where nominal bonds cannot hedge real rates or the price level, it has index-linked ones too: `"real bond 30"`.

    Attributes:
        speculative: What gives the income its volatility.
        hedge: What offsets changes in the cost of the income.
    """

    speculative: Mapping[str, float] = attrs.field(hash=False)
    hedge: Mapping[str, float] = attrs.field(hash=False)

    def tabulate(self) -> tuple[str, dict[str, Sequence[object]]]:
        speculative, hedge = list(self.speculative.values()), list(self.hedge.values())
        total = np.add(speculative, hedge).tolist()
        return "", {"asset": list(self.hedge), "speculative": speculative, "hedge": hedge, "total": total}


def asset_exposures(risks: Risks, bond_tenors: Sequence[float]) -> Array:
    """Return a row of exposures for each bond, and last one for the fund."""
    fund = np.zeros(len(risks.nominal)) if risks.fund is None else risks.fund
    return np.vstack([risks.bond(np.array(bond_tenors)), fund])


def weights_that_bear(exposures: Array, risks: Risks, bond_tenors: Sequence[float]) -> Array:
    """Return a row of weights for each asset, given a row of exposures for each risk.

    The assets are the bonds, the fund and, if they bear risks that nominal bonds do not, index-linked bonds.
    """
    assets = asset_exposures(risks, bond_tenors)
    linked = risks.bond(np.array(bond_tenors), real=True) + index_exposures(risks)
    if linked[:, risks.nominal == 0].any():
        assets = np.vstack([assets, linked])
    weights: Array = np.linalg.pinv(assets.T, rcond=1e-9) @ exposures
    if np.abs(assets.T @ weights - exposures).max() > 1e-9:
        raise ValueError(
            f"bond_tenors {bond_tenors} cannot span the risks of this pension: that takes bonds of "
            "different tenors, one for each rate factor, and factors that revert at different speeds"
        )
    return weights


def by_asset(bond_tenors: Sequence[float], weights: Array, word: str = "") -> dict[str, Array]:
    """Return the rows of weights by name: `"bond 5"`, or with a word `"bond weight 5"`."""
    bonds = [f"bond{word} {tenor:g}" for tenor in bond_tenors]
    names = [*bonds, f"fund{word}", *(f"real {name}" for name in bonds)]
    named: dict[str, Array] = {}
    for name, weight in zip(names, weights, strict=False):
        named[name] = named.get(name, 0) + weight
    return named


def portfolio_of(bond_tenors: Sequence[float], speculative: Array, hedge: Array) -> Portfolio:
    """Return the portfolio with these weights in each asset."""
    return Portfolio(
        speculative={name: float(weight) for name, weight in by_asset(bond_tenors, speculative).items()},
        hedge={name: float(weight) for name, weight in by_asset(bond_tenors, hedge).items()},
    )
