"""What a portfolio of constant-tenor bonds, the fund and cash earns."""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from contracts._pensions.exposures import asset_exposures, jump_shocks, priced_risks, step_shocks
from framework import Basis, Scenario, Unsupported
from framework.building import Array, Risks, built_in


class PortfolioReturns(NamedTuple):
    """A portfolio along some paths.

    Attributes:
        growth: What 1 has grown to on each date.
        exposures: A row for each step: its exposure to each risk.
        shocks: Gives each step's shock to a risk.
        risks: The market's risks. Without them there is one, which is the portfolio's own return over cash.
    """

    growth: Array
    exposures: Array
    shocks: Callable[[int], Array]
    risks: Risks | None


def portfolio_returns(
    scenario: Scenario, times: Array, weights: Array, bond_tenors: Sequence[float]
) -> PortfolioReturns:
    """Return what a portfolio earns, given a row of weights for each time: in each bond, and last in the fund."""
    if _has_constant_volatilities(scenario.basis):
        return _rebalanced_continuously(scenario, times, weights, bond_tenors)
    return _rebalanced_on_dates(scenario, times, weights[:-1], bond_tenors)


def portfolio_exposures(basis: Basis, weights: Array, bond_tenors: Sequence[float]) -> Array:
    """Return the exposure to each risk, for each row of weights."""
    risks = priced_risks(basis)
    if risks.fund is None and weights[..., -1].any():
        market = type(basis.market).__name__
        raise Unsupported(f"this {market} has no fund of constant volatility; give it a fund_volatility")
    return np.asarray(weights @ asset_exposures(risks, bond_tenors))


def _has_constant_volatilities(basis: Basis) -> bool:
    try:
        risks = built_in(basis.market, "brownian_risks")()
    except Unsupported:
        return False
    return not risks.scales and (risks.fund is not None or not built_in(basis.market, "fund_names")())


def _rebalanced_continuously(
    scenario: Scenario, times: Array, weights: Array, tenors: Sequence[float]
) -> PortfolioReturns:
    risks = priced_risks(scenario.basis)
    exposures = portfolio_exposures(scenario.basis, weights, tenors)
    # A stress of the curve moves the bonds in full, whether or not the market's factors can.
    beyond_factors = weights[0, :-1] @ scenario.bond_jump(tenors) - exposures[0] @ jump_shocks(scenario, tenors)
    exposures, shocks = exposures[:-1], step_shocks(scenario, times, tenors)

    premiums = exposures @ risks.known_prices() - risks.variance(exposures) / 2
    over_cash = (premiums * np.diff(times) + beyond_factors * (times[:-1] == 0))[:, None]
    for risk in np.flatnonzero(exposures.any(axis=0)).tolist():
        over_cash = over_cash + exposures[:, risk, None] * shocks(risk)
    so_far = np.cumsum(np.concatenate([np.zeros((1, over_cash.shape[1])), over_cash]), axis=0)
    return PortfolioReturns(scenario.cash(times) * np.exp(so_far), exposures, shocks, risks)


def _rebalanced_on_dates(scenario: Scenario, times: Array, weights: Array, tenors: Sequence[float]) -> PortfolioReturns:
    if (weights < 0).any() or (weights.sum(axis=1) > 1 + 1e-9).any():
        raise Unsupported(
            f"in this {type(scenario.basis.market).__name__} the portfolio is rebalanced on the dates of payment, "
            "so one that borrows or sells short could lose more than all its wealth"
        )
    starts, ends = times[:-1], times[1:]
    cash = scenario.cash(ends) / scenario.cash(starts)
    growth = (1 - weights.sum(axis=1))[:, None] * cash
    if weights[:, -1].any():
        growth = growth + weights[:, -1, None] * scenario.fund(ends) / scenario.fund(starts)
    for place, tenor in enumerate(tenors):
        growth = growth + weights[:, place, None] * scenario.bond_growth(starts, ends, tenor)
    so_far = np.cumprod(np.concatenate([scenario.cash(times[:1]), growth]), axis=0)
    return PortfolioReturns(
        so_far, np.ones((len(starts), 1)), functools.cache(lambda risk: np.log(growth / cash)), None
    )
