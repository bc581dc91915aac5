"""What must hold of every market. Dates are whole years, so that a market on a grid can be tested."""

import contextlib
from collections.abc import Callable, Sequence

import numpy as np

from framework._analysis.projection import simulate
from framework._core.arrays import Array
from framework._core.errors import Unsupported
from framework._market.gaussian import GaussianMarket
from framework._market.market import Market
from framework._payoff.basis import Basis
from framework._payoff.contract import Contract
from framework._payoff.scenario import Scenario
from framework._pricers.analytic import ClosedFormPricer
from framework.testing._harness import NotApplicable, require, require_close
from framework.testing._probes import Pays
from framework.testing._sampling import require_worth

_DATES = (5, 15)
_REAL_WORLD_DATES = (1, 2)  # A stochastic discount factor soon has tails too heavy to test.
_MATURITY = 25

_Asset = Callable[[Scenario, float], Array]
_ASSETS: dict[str, _Asset] = {
    "the fund": lambda s, t: s.fund(t),
    "cash": lambda s, t: s.cash(t),
    "a bond": lambda s, t: s.bond(t, _MATURITY),
    "an indexed bond": lambda s, t: s.price_index(t) * s.real_bond(t, _MATURITY),
}


def _today(market: Market, asset: _Asset) -> float:
    try:
        return float(asset(simulate(Basis(market=market), (), paths=1), 0)[0])
    except Unsupported as error:
        raise NotApplicable(str(error)) from error


def _require_worth(contract: Contract, market: Market, what: str, value: float, seed: int) -> None:
    require_worth(contract, Basis(market=market), what, value, seed)


def _option(name: str, sign: int, strike: float, t: float) -> Contract:
    words = f"a {'call' if sign > 0 else 'put'} on {name}"
    return Pays(words, t, lambda s: np.maximum(sign * (_ASSETS[name](s, t) - strike), 0))


def _root(name: str, *, of_growth: bool) -> Contract:
    asset, (early, late) = _ASSETS[name], _DATES
    words, power = (f"the growth in {name}", -0.5) if of_growth else (name, 0.0)
    return Pays(f"the root of {words}", late, lambda s: asset(s, late) ** 0.5 * asset(s, early) ** power)


def _require_martingale(market: Market, name: str, seed: int, dates: Sequence[float] = _DATES) -> None:
    asset, (early, late) = _ASSETS[name], dates
    today = _today(market, asset)
    for t in dates:
        _require_worth(Pays(name, t, lambda s, t=t: asset(s, t)), market, "its price today", today, seed)  # type: ignore[misc]

    def timed(s: Scenario) -> Array:
        """Borrow to buy more of the asset the worse it has done. No such rule makes money."""
        price = asset(s, early)
        return np.asarray((asset(s, late) - price / s.bond(early, late)) / (1 + price * s.deflator(early) / today))

    gain = Pays(f"the gain from trading {name} at time {early}, paid", late, timed)
    _require_worth(gain, market, "its cost", 0, seed)


def prices_start_right(market: Market, seed: int) -> None:
    """Today's prices are 1 where they should be, bonds start on the curve, and a bond that is due is worth 1."""
    scenario = simulate(Basis(market=market), _DATES, paths=8, seed=seed)
    require_close("The discount factor for today", float(market.discount(0)), "1", 1, 1e-12)
    require_close("Today's deflator", scenario.deflator(0)[0], "1", 1, 1e-12)
    require_close("A bond that is due", scenario.bond(_DATES[0], _DATES[0])[0], "its face amount", 1, 1e-12)
    curve = market.discount(np.arange(_MATURITY + 1.0))
    require(
        np.shape(curve) == (_MATURITY + 1,) and (curve > 0).all(), f"Discount factors must be positive, got {curve}"
    )
    require_close("Today's bond", scenario.bond(0, _MATURITY)[0], "the curve's discount factor", curve[-1], 1e-10)
    with contextlib.suppress(Unsupported):  # It has no fund.
        require_close("Today's fund", scenario.fund(0)[0], "1", 1, 1e-12)


def curve_is_repriced(market: Market, seed: int) -> None:
    """The mean deflator is today's discount factor."""
    for t in (1, *_DATES, _MATURITY):
        _require_worth(Pays("1", t, lambda s: 1.0), market, "the discount factor", float(market.discount(t)), seed)


def fund_is_a_martingale(market: Market, seed: int) -> None:
    """The deflated fund is a martingale: holding it earns nothing beyond its risk."""
    _require_martingale(market, "the fund", seed)


def cash_is_a_martingale(market: Market, seed: int) -> None:
    """Deflated cash is a martingale."""
    _require_martingale(market, "cash", seed)


def bonds_are_martingales(market: Market, seed: int) -> None:
    """Deflated bonds are martingales."""
    _require_martingale(market, "a bond", seed)


def indexed_bonds_are_martingales(market: Market, seed: int) -> None:
    """Deflated indexed bonds are martingales."""
    _require_martingale(market, "an indexed bond", seed)


def put_call_parity(market: Market, seed: int) -> None:
    """A call less a put is worth the asset less the strike."""
    for name in ("a bond", "the fund"):
        asset, t = _ASSETS[name], _DATES[0]
        try:
            today = _today(market, asset)
        except NotApplicable:
            continue
        strike = 0.95 * today / float(market.discount(t))
        call, put = (_option(name, sign, strike, t) for sign in (1, -1))
        _require_worth(call - put, market, "the asset less the discounted strike", 0.05 * today, seed)


def real_world_gives_the_same_prices(market: Market, seed: int) -> None:
    """Deflated real-world paths give the prices of today."""
    try:
        real = market.real_world()
    except Unsupported as error:
        raise NotApplicable(str(error)) from error
    for name in _ASSETS:
        with contextlib.suppress(NotApplicable):  # It has no such asset.
            _require_martingale(real, name, seed, _REAL_WORLD_DATES)


def law_matches_paths(market: Market, seed: int) -> None:
    """The Gaussian law that the market states is that of its paths, whatever the steps."""
    if not isinstance(market, GaussianMarket):
        raise NotApplicable("the market is not a GaussianMarket")
    early, late = _DATES
    decay, noise = market.transition(np.array([0.0, early, 0.0]), np.array([early, late, late], dtype=float))
    for what, direct, stepped in (
        ("decay", decay[2], decay[1] @ decay[0]),
        ("covariance", noise[2], decay[1] @ noise[0] @ decay[1].T + noise[1]),
    ):
        tolerance = 1e-8 * np.abs(direct).max(initial=0) + 1e-14
        for i, j in np.argwhere(np.abs(direct - stepped) > tolerance)[:1]:
            require_close(f"The {what}[{i}, {j}] over one step", direct[i, j], "over two it", stepped[i, j], tolerance)
    for name in _ASSETS:
        for product in (_root(name, of_growth=False), _root(name, of_growth=True)):
            try:
                stated = ClosedFormPricer().price(product, Basis(market=market)).value
            except Unsupported:
                continue
            _require_worth(product, market, "by the stated law it", stated, seed)


RULES = (
    prices_start_right,
    curve_is_repriced,
    fund_is_a_martingale,
    cash_is_a_martingale,
    bonds_are_martingales,
    indexed_bonds_are_martingales,
    put_call_parity,
    real_world_gives_the_same_prices,
    law_matches_paths,
)
