"""Forward prices of bonds and annuities for delivery at retirement, on given dates or at their continuous lows."""

import contextlib
import itertools

import numpy as np
from scipy import linalg, special

from framework import GaussianMarket, Market, Scenario, Unsupported, simulate
from framework.building import Array, built_in, cholesky, steps_back_from, weighted_sum

_PRICES_AT_ONCE = 1024
_MANY_DATES = 300  # From this many dates on, it pays to find the few bonds that span the rest.
_TINY = 1e-300


def forward_bonds(scenario: Scenario, t: float, delivery: float, maturities: Array) -> Array:
    """Return each bond's forward price at `t`."""
    forwards: Array = scenario.bond(t, maturities) / scenario.bond(t, delivery)
    return forwards


def forward_annuity(scenario: Scenario, dates: Array, maturities: Array, amounts: Array) -> Array:
    """Return the forward price of some amounts on each of the dates, for delivery on the last."""
    delivery = dates[-1]
    if len(dates) < _MANY_DATES or not isinstance(scenario.basis.market, GaussianMarket):
        return _forward_amounts(scenario, dates, delivery, maturities, amounts)
    few, weights = _spanning_bonds(scenario, delivery, maturities)
    first = _forward_amounts(scenario, dates[:1], delivery, maturities, amounts)  # It may be from before a stress.
    between = _forward_amounts(scenario, dates[1:-1], delivery, few, weights @ amounts)
    last = _forward_amounts(scenario, dates[-1:], delivery, maturities, amounts)
    return np.concatenate([first, between, last])


def _forward_amounts(scenario: Scenario, dates: Array, delivery: float, maturities: Array, amounts: Array) -> Array:
    values = []
    count = max(_PRICES_AT_ONCE // len(maturities), 1)
    for start in range(0, len(dates), count):
        bonds = scenario.bond(dates[start : start + count, None], maturities)
        values.append(amounts[:, 0] @ bonds if amounts.shape[1] == 1 else (amounts * bonds).sum(axis=1))
    forwards: Array = np.concatenate(values) / scenario.bond(dates, delivery)
    return forwards


def _spanning_bonds(scenario: Scenario, delivery: float, maturities: Array) -> tuple[Array, Array]:
    """Return a few of the maturities, and a column for each bond: how much of those few has its price after today.

    A Gaussian market moves the curve smoothly, so about twenty bonds give all the others' growth to rounding. They
    are found by a pivoted factorisation of that growth on trial paths.
    """
    market = scenario.basis.market
    dates = np.unique(steps_back_from(delivery, 12)[:: -max(int(12 * delivery) // 4, 1)])
    trial = simulate(scenario.basis, dates, paths=128)
    today = market.discount(maturities) / market.discount(delivery)
    growth = np.hstack([forward_bonds(trial, t, delivery, maturities) for t in dates]) / today[:, None]
    growth /= np.abs(growth).max(axis=0)
    triangle, order = linalg.qr(growth.T, mode="r", pivoting=True)
    rank = int((np.abs(np.diag(triangle)) > 1e-14 * abs(triangle[0, 0])).sum())
    weights = linalg.solve_triangular(triangle[:rank, :rank], triangle[:rank])[:, order.argsort()]
    start = today * np.exp(scenario.bond_jump(maturities)[:, 0])
    return maturities[order[:rank]], weights * start / start[order[:rank], None]


def forward_noise(market: Market, start: float, end: float, delivery: float, maturities: Array) -> Array:
    """Return a row for each bond: how independent normal draws move the log of its forward price over a step."""
    dates = np.append(delivery, maturities)
    loadings = None
    if isinstance(market, GaussianMarket) and market.continuous_time:
        loadings = market.log_price("bond", np.array(end), dates)[1]
        covariance = market.transition(np.array([start]), np.array([end]))[1][0]
    else:
        with contextlib.suppress(Unsupported):  # Its rates may be Gaussian though its fund is not.
            risks = built_in(market, "brownian_risks")()
            loadings = risks.bond(dates - end)
            decays = np.add.outer(risks.reversion, risks.reversion) * (start - end)
            covariance = risks.correlation * (end - start) * special.exprel(decays)
    if loadings is None:
        raise Unsupported(
            f"continuous observation needs Gaussian interest rates in continuous time, which "
            f"{type(market).__name__} does not have; give the dates of observation"
        )
    noise = (loadings[1:] - loadings[0]) @ cholesky(covariance)
    return np.asarray(noise[:, noise.any(axis=0)])


def _just_after_today(scenario: Scenario, delivery: float, maturities: Array) -> Array:
    """Return each bond's forward price once a stress, if there is one, has moved it from today's."""
    jumps = scenario.bond_jump(maturities) - scenario.bond_jump(delivery)
    moved: Array = forward_bonds(scenario, 0, delivery, maturities) * np.exp(jumps)
    return moved


def lowest_bonds(scenario: Scenario, delivery: float, maturities: Array) -> Array:
    """Return each bond's lowest forward price, observed continuously. One Brownian bridge gives it exactly."""
    variances = (forward_noise(scenario.basis.market, 0, delivery, delivery, maturities) ** 2).sum(axis=1)
    today = forward_bonds(scenario, 0, delivery, maturities)
    if not delivery:
        return today
    ends = [_just_after_today(scenario, delivery, maturities), scenario.bond(delivery, maturities)]
    lows: Array = np.minimum(today, scenario.lowest([0, delivery], ends, [variances[:, None]]))
    return lows


def lowest_annuity(scenario: Scenario, delivery: float, maturities: Array, amounts: Array) -> Array:
    """Return the lowest forward price of some amounts, observed continuously.

    Each month's low is that of a Brownian bridge. An annuity is less volatile where it is cheaper, since its long
    bonds then weigh less. So the low is found twice, from the same random number: roughly, with the variance at the
    month's two ends, and then with the variance that the annuity has halfway down to that rough low.
    """
    lowest = weighted_sum(amounts, forward_bonds(scenario, 0, delivery, maturities))
    bonds, delivery_bond = _just_after_today(scenario, delivery, maturities), np.ones(1)
    for step in itertools.pairwise(steps_back_from(delivery, 12).tolist()):
        noise = forward_noise(scenario.basis.market, *step, delivery, maturities)
        value, variance_before, _ = _moments(noise, amounts, bonds)
        before = value / delivery_bond
        bonds, delivery_bond = scenario.bond(step[1], maturities), scenario.bond(step[1], delivery)
        value, variance_after, elasticity = _moments(noise, amounts, bonds)
        after = value / delivery_bond

        variance = np.sqrt(variance_before * variance_after)
        rough = scenario.lowest(step, [before, after], [variance])
        halfway_down = np.sqrt(rough / (np.sqrt(before) * np.sqrt(after)))
        lowest = np.minimum(lowest, scenario.lowest(step, [before, after], [variance * halfway_down**elasticity]))
    return lowest


def _moments(noise: Array, amounts: Array, bonds: Array) -> tuple[Array, Array, Array]:
    """Return the value of amounts of bonds, its log's variance in a step, and that variance's elasticity to it.

    The elasticity is twice the variance, over the bonds by value, of their betas to the whole.
    """
    draws = noise.shape[1]
    pairs = list(itertools.product(range(draws), repeat=2))
    rows = np.array([np.ones(len(noise)), *noise.T, *(noise[:, i] * noise[:, j] for i, j in pairs)])
    sums = (rows * amounts.T) @ bonds if amounts.shape[1] == 1 else rows @ (amounts * bonds)
    value = np.maximum(sums[0], _TINY)
    exposures, squares = sums[1 : 1 + draws] / value, sums[1 + draws :] / value
    variance = (exposures**2).sum(axis=0)
    squared_covariance = sum(
        exposures[i] * exposures[j] * square for (i, j), square in zip(pairs, squares, strict=True)
    )
    return value, variance, 2 * (squared_covariance / np.maximum(variance**2, _TINY) - 1)
