"""The sure amount that a holder likes as much as a random one."""

import math
from collections.abc import Iterable

import attrs
import numpy as np

from framework._analysis.fan import Fan
from framework._analysis.projection import DEFAULT_PATHS, project
from framework._core.arrays import Array, as_years, locate
from framework._engine.policy import Policy
from framework._payoff.basis import Basis
from framework._payoff.contract import Contract
from framework._results.valuation import Valuation, named


def certainty_equivalent(
    contract: Contract | Policy,
    basis: Basis,
    *,
    risk_aversion: float,
    of: str = "payments",
    times: Iterable[float] | None = None,
    time_preference: float = 0.0,
    paths: int = DEFAULT_PATHS,
    seed: int = 0,
) -> Valuation:
    """Return the sure, level amount that a holder likes as much as a random sum or income, on real-world paths.

    The holder has a constant relative risk aversion, and weighs each date by the chance of being in force then.

    Args:
        of: `"payments"` or `"real payments"`, which are taken for one who is in force; or whatever else `project`
            gives, such as an `"income"`.
        times: The dates that count. By default they are all on which the amount is above 0 on average.
        time_preference: The continuous rate at which the holder discounts later dates.
    """
    if not (0 <= risk_aversion < math.inf and math.isfinite(time_preference)):
        raise ValueError(
            f"risk_aversion must be at least 0, and time_preference finite, got {risk_aversion}, {time_preference}"
        )
    contract = attrs.evolve(contract, count=1) if isinstance(contract, Policy) else contract
    asked = None if times is None else np.unique(as_years("times", list(times)))
    projection = project(contract, basis, times=asked, paths=paths, seed=seed)
    fan = projection[of]
    dates = fan.times[fan.mean() > 0] if asked is None else asked
    if not len(dates) or (amounts := _on_dates(fan, dates)) is None:
        raise ValueError(f"times must be dates on which there are {of!r}, which are {fan.times.tolist()[:10]}")

    in_force = np.ones((1, 1))
    for name in [name for name in ("in force", "survival") if name in projection][:1]:
        found = _on_dates(projection[name], dates)
        in_force = (
            project(contract, basis, times=dates, paths=paths, seed=seed)[name].values if found is None else found
        )
    weights = np.broadcast_to(np.exp(-time_preference * dates)[:, None] * in_force, amounts.shape)
    if of.endswith("payments"):
        amounts = amounts / np.where(in_force > 0, in_force, 1)
    return named(_equivalent(amounts, weights, risk_aversion, of), "certainty equivalent")


def _on_dates(fan: Fan, dates: Array) -> Array | None:
    """Return a fan's rows for some dates, or None if it lacks one."""
    rows = locate(fan.times, dates)
    return fan.values[rows] if np.allclose(fan.times[rows], dates) else None


def _equivalent(amounts: Array, weights: Array, risk_aversion: float, name: str) -> Valuation:
    """Return the amount whose utility is the weighted mean, with its error by the delta method."""
    amounts = np.where(weights > 0, amounts, 1.0)
    if (amounts < 0).any() or (risk_aversion >= 1 and not amounts.all()):
        raise ValueError(f"{name!r} is not above 0 on every path and date, so it has no such utility. Give times=")
    scale, power = np.average(amounts, weights=weights), 1 - risk_aversion
    with np.errstate(divide="ignore"):
        logs = np.log(amounts / scale)
    utilities = np.expm1(power * logs) / power if power else logs
    mean = np.average(utilities, weights=weights)
    errors = (weights * (utilities - mean)).sum(axis=0) / weights.sum(axis=0).mean()
    equivalent = scale * np.exp(np.log1p(power * mean) / power if power else mean)
    error = equivalent / (1 + power * mean) * errors.std(ddof=1) / math.sqrt(len(errors))
    method = f"{name} on {len(errors):,} real-world paths, at a risk aversion of {risk_aversion:g}"
    return Valuation(value=equivalent, standard_error=error, method=method)
