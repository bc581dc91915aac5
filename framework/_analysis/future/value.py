"""What a contract or a book will be worth on a later date.

Each path runs through the real world to the horizon, and on from there once. What it pays after the horizon is
regressed on what is known at the horizon. That includes what the contracts would pay if the market then rose steadily,
and if it fell: two numbers that reflect whatever state they carry, however many policies there are. A few
contracts also get that state itself, from their recorded payoffs.
"""

import math
import numbers
import warnings
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor
from typing import Any

from framework._analysis.bracket import simulation_in
from framework._analysis.future.distribution import FutureValue
from framework._analysis.future.outlook import Outlook
from framework._analysis.future.study import Study
from framework._core.arrays import SAME_DATE
from framework._core.later_terms import built_in
from framework._engine.policy import Policy, as_list, job_for
from framework._machine.process import one_blas_thread
from framework._machine.progress import Progress
from framework._machine.tasks import run_all
from framework._market.market import stock_of
from framework._payoff.basis import Basis
from framework._payoff.contract import Contract
from framework._pricers.pricer import Pricer, valued
from framework._pricers.simulation import SimulationPricer
from framework._results.valuation import Estimate, Valuation
from framework._sampling.stretch import cannot_branch

_LEAST_PATHS, _USUAL_PATHS, _MOST_PATHS = 2**11, 2**16, 2**17


@one_blas_thread
def future_value(
    pricer: Pricer,
    contracts: Contract | Policy | Iterable[Contract | Policy],
    basis: Basis,
    *,
    horizon: float = 1.0,
    real_world: bool = True,
    executor: Executor | None = None,
) -> FutureValue:
    """Return the distribution of the value of a contract, or of a book, at a horizon.

    Markets and mortality follow the real world until then, and what is left to pay is priced. The fit is checked in
    both tails against a nested simulation, with a warning if they differ.

    Args:
        pricer: It gives the value today. It must be a `SimulationPricer`, or a `FirstOf` that has one, whose seed is
            used. One contract gets twice its paths and a book half, within 2,048 and 131,072.
        contracts: One contract, or contracts and policies as for `value_book`.
        basis: The assumptions for pricing. Its market needs prices of risk, unless `real_world` is False.
        horizon: Years from today.
        real_world: Whether the paths up to the horizon are real-world, or else risk-neutral.
        executor: Where to do the work. The default is the pricer's.
    """
    simulation = simulation_in(pricer, "future_value")
    if not isinstance(horizon, numbers.Real) or not SAME_DATE < horizon <= 200:
        raise ValueError(f"horizon must be a number of years above 0 and at most 200, got {horizon!r}")
    job, ids = job_for(as_list(contracts), basis, executor)
    if not job.contracts:
        raise ValueError("contracts must hold at least one contract or policy, got none")
    if stock_of(basis.market) is not None:
        raise cannot_branch("future_value", basis.market)
    market = built_in(basis.market.real_world(), "priced_after")(horizon) if real_world else basis.market

    with Progress(None, "valuing ahead") as advance:

        def work(tasks: Sequence[Callable[[], Any]]) -> list[Any]:
            results = []
            for result in run_all(tasks, executor or simulation.executor, threads=True):
                results.append(result)
                advance(1)
            return results

        today = pricer.price(contracts, basis) if isinstance(contracts, Contract) else valued(pricer, job, ids).total()
        paths = _paths_for(simulation, today, alone=len(ids) == 1)
        outlook = Outlook(job, market, float(horizon), simulation, paths, real_world=real_world)
        study = Study(outlook, paths, work)
        check = study.check()
    if not check.passed:
        warnings.warn(
            f"the fitted values at year {horizon:g} differ from a nested simulation in the tails, so their quantiles "
            "may be out by more than their standard errors. See the result's `check`; more paths give a closer fit",
            stacklevel=3,
        )
    measure = "real-world" if real_world else "risk-neutral"
    return FutureValue(
        horizon=float(horizon),
        today=today,
        values=study.values,
        weights=study.pasts.weights / study.pasts.weights.sum(),
        check=check,
        method=f"least squares on {len(study.values):,} {measure} paths",
        refitted=study.refitted,
        paid=study.pasts.paid,
        discount=float(basis.market.discount(horizon)),
    )


def _paths_for(pricer: SimulationPricer, today: Valuation, *, alone: bool) -> int:
    """Return a power of 2 from the paths that the pricer has or needed. Each is run five times, which a book feels."""
    asked = pricer.paths or (today.paths if isinstance(today, Estimate) else 0) or _USUAL_PATHS
    paths = 1 << math.ceil(math.log2(2 * asked if alone else asked / 2))
    return min(max(paths, _LEAST_PATHS), _MOST_PATHS)
