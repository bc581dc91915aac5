"""The sure amount that a holder likes as much as a random one."""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from framework._analysis.projection import project
from framework._analysis.receipts import receipts_of
from framework._analysis.sample import DEFAULT_PATHS, independent_paths
from framework._core.arrays import Array, as_years
from framework._core.errors import Unsupported
from framework._engine.checking import checked
from framework._engine.policy import Policy, job_for
from framework._engine.pools.pool import Pool
from framework._machine.memory import require_memory
from framework._payoff.basis import Basis
from framework._payoff.contract import Combination, Contract
from framework._payoff.dry_run import DryRun
from framework._payoff.scenario import Scenario
from framework._results.valuation import Valuation, named

_DIGITS_OF_A_DATE = 7


class _Received(NamedTuple):
    """An amount on each path, and the chance of being in force for it."""

    amounts: Array
    in_force: Array
    is_known: bool = True


def certainty_equivalent(
    contract: Contract | Policy,
    basis: Basis,
    *,
    risk_aversion: float,
    of: str | None = None,
    real: bool = False,
    times: Iterable[float] | None = None,
    time_preference: float = 0.0,
    paths: int = DEFAULT_PATHS,
    seed: int = 0,
) -> Valuation:
    """Return the sure, level amount that a holder likes as much as a random sum or income, on real-world paths.

    It is an amount on each date of payment, for a holder who is alive and has not lapsed. What is paid to leavers does
    not count. The holder has a constant relative risk aversion, and weighs each date by the chance of being in force.
    A `cashflows` contract may weigh its amounts only by its holder's survival, and by lapses if it has `with_lapses`.

    Args:
        of: The label of the payments, if there are several; or else something that the contract tracks, such as a
            pension's `"income"`. That is weighed by the `"in force"`, `"survival"` or `"not lapsed"` that it tracks.
        real: Whether to take the payments in today's money.
        times: The dates that count. By default they are all on which the amount is above 0 on average.
        time_preference: The continuous rate at which the holder discounts later dates.
    """
    if not (0 <= risk_aversion < math.inf and math.isfinite(time_preference)):
        raise ValueError(
            f"risk_aversion must be at least 0, and time_preference finite, got {risk_aversion}, {time_preference}"
        )
    job, _ = job_for([contract], basis, None)
    (contract,), (basis,) = job.contracts, job.bases
    if isinstance(contract, Pool):
        raise ValueError("a pool has many holders; give one of them, as pool.member(id)")
    asked = None if times is None else np.unique(as_years("times", list(times)))

    dry_run = checked(contract, basis)
    if of is None or any(each.label == of for each in receipts_of(contract, Scenario(basis, DryRun()))):
        by_label = _paid(contract, basis, dry_run, paths, seed, real=real)
        name = _only_label(by_label) if of is None else of
        outcomes = by_label[name]
    elif real:
        raise ValueError(f"real is for payments, but {of!r} is not the label of any to those in force")
    else:
        name, outcomes = of, _tracked(contract, basis, of, asked, paths, seed)

    paying = [date for date, each in outcomes.items() if each.amounts.mean() > 0]
    dates = paying if asked is None else [round(date, _DIGITS_OF_A_DATE) for date in asked.tolist()]
    if not dates or not outcomes.keys() >= set(dates):
        raise ValueError(f"times must be one or more dates on which there are {name!r}, such as {paying[:10]}")
    if not all(outcomes[date].is_known for date in dates):
        raise Unsupported(
            f"{type(contract).__name__}'s {name!r} cannot be told apart from the chances that weigh it. Give as of= "
            "something that it tracks, such as its income, or write it as a PeriodicContract"
        )
    amounts = np.array([outcomes[date].amounts for date in dates])
    weights = np.array([outcomes[date].in_force * math.exp(-time_preference * date) for date in dates])
    return named(_equivalent(amounts, weights, risk_aversion, name), "certainty equivalent")


def _paid(
    contract: Contract, basis: Basis, dry_run: DryRun, paths: int, seed: int, *, real: bool
) -> dict[str, dict[float, _Received]]:
    """Return by label and date what one holder is paid."""
    receipts = list(receipts_of(contract, Scenario(basis, dry_run)))
    sample = independent_paths(basis, dry_run, paths, seed)
    require_memory(16 * sample.paths * len(receipts), "the payments", "ask for fewer paths")
    found: dict[str, dict[float, _Received]] = {}
    for start in sample.starts():
        scenario, block = sample.scenario(sample.normals(start)), slice(start, start + sample.block)
        for label, date, amount, in_force, is_known in receipts_of(contract, scenario):
            by_date, key = found.setdefault(label, {}), round(date, _DIGITS_OF_A_DATE)
            outcome = by_date.get(key) or _Received(np.zeros(sample.paths), np.zeros(sample.paths))
            outcome.amounts[block] += amount / scenario.price_index(date) if real else amount
            outcome.in_force[block] = in_force
            by_date[key] = outcome._replace(is_known=outcome.is_known and is_known)
    return found


def _only_label(by_label: Mapping[str, Mapping[float, _Received]]) -> str:
    labels = [label for label, by_date in by_label.items() if any(each.amounts.max() > 0 for each in by_date.values())]
    if len(labels) != 1:
        raise ValueError(f"of must say what the holder gets, since those in force are paid under the labels {labels}")
    return labels[0]


def _tracked(
    contract: Contract, basis: Basis, name: str, times: Array | None, paths: int, seed: int
) -> dict[float, _Received]:
    """Return by date something that a contract tracks."""
    if isinstance(contract, Combination):
        raise ValueError(f"of must be the label of payments, since a sum or a multiple does not add up its {name!r}")
    projection = project(contract, basis, times=times, paths=paths, seed=seed)
    names = [each for each in projection if each not in ("payments", "real payments")]
    if name not in names:
        raise ValueError(f"of must be the label of payments to those in force, or one of {names}, got {name!r}")
    fan = projection[name]
    chances = ["in force"] if "in force" in names else [each for each in ("survival", "not lapsed") if each in names]
    in_force = math.prod((projection[each].values for each in chances), start=np.ones_like(fan.values))
    dates = [round(date, _DIGITS_OF_A_DATE) for date in fan.times.tolist()]
    return dict(zip(dates, map(_Received, fan.values, in_force), strict=True))


def _equivalent(amounts: Array, weights: Array, risk_aversion: float, name: str) -> Valuation:
    """Return the amount whose utility is the weighted mean, with its error by the delta method."""
    amounts = np.where(weights > 0, amounts, 1.0)
    if not (np.isfinite(amounts) & (amounts >= 0)).all() or (risk_aversion >= 1 and not amounts.all()):
        raise ValueError(
            f"{name!r} is not finite and above 0 on every path and date, so it has no such utility. Give times="
        )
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
