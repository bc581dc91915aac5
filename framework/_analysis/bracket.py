"""The value of a contract whose holder decides, from below and from above."""

import functools
import warnings
from collections.abc import Callable, Iterable, Sequence

import attrs
import numpy as np
from numpy.typing import ArrayLike

from framework._core.errors import Unsupported
from framework._machine.process import one_blas_thread
from framework._machine.progress import Progress
from framework._machine.tasks import run_all
from framework._payoff.basis import Basis
from framework._payoff.contract import Cashflow, Contract
from framework._payoff.decision import right_to_stop
from framework._payoff.dry_run import dry_run_of
from framework._payoff.scenario import Scenario
from framework._pricers.pricer import FirstOf, Pricer, check_arguments, check_pricer_type, has_own_price
from framework._pricers.simulation import SimulationPricer
from framework._regression.duality import Shortfall, effort
from framework._regression.exercise import Rule
from framework._regression.training import fitted_rules
from framework._results.valuation import Estimate, Valuation, combine, standard_error
from framework._sampling.stretch import cannot_branch


def simulation_in(pricer: Pricer, job: str) -> SimulationPricer:
    """Return the pricer, or the first of its pricers, that simulates."""
    check_pricer_type(pricer)
    waiting = [pricer]
    while waiting:
        each = waiting.pop(0)
        if isinstance(each, SimulationPricer | FirstOf) and has_own_price(each):
            warnings.warn(
                f"{job} takes its later values straight from paths, so whatever {type(each).__name__}.price changes "
                "reaches today's value alone; change the contract or the basis instead",
                stacklevel=3,
            )
        if isinstance(each, SimulationPricer):
            return each
        waiting[:0] = each.pricers if isinstance(each, FirstOf) else ()
    raise Unsupported(f"{job} needs paths, which {type(pricer).__name__} lacks; use SimulationPricer")


@attrs.frozen
class _Stoppable(Contract):
    contract: Contract
    dates: Sequence[float]
    offers: Callable[[Scenario], ArrayLike]
    net: bool = False

    def cashflows(self, scenario: Scenario) -> Iterable[Cashflow]:
        return right_to_stop(scenario, self.contract, self.dates, self.offers, net=self.net).cashflows


@one_blas_thread
def bracket_of(
    pricer: Pricer, contract: Contract, dates: Sequence[float], offers: Callable[[Scenario], ArrayLike], basis: Basis
) -> tuple[Valuation, Valuation]:
    """Return a low-biased and a high-biased estimate of the value of a contract with a `right_to_stop`.

    The first follows the fitted rule. The second adds, by duality, the most that a better rule could gain. Neither is
    a proven bound: each has a standard error.
    """
    simulation = simulation_in(pricer, "a bracket")
    check_arguments(contract, basis)
    stoppable = _Stoppable(contract, dates, offers)
    dry_run = dry_run_of(stoppable, basis)
    rule, *others = fitted_rules(stoppable, basis, dry_run, simulation.seed, simulation.paths) or []
    if others:
        raise Unsupported(
            f"{type(contract).__name__} holds a decision of its own, and a bracket is for one decision only. "
            "SimulationPricer gives the low-biased estimate"
        )
    if not isinstance(rule, Rule) or not rule.knowledge.branches:
        raise cannot_branch("a bracket", basis.market)
    with Progress(None, "bracketing") as advance:
        low = direct = simulation.price(stoppable, basis)
        assert isinstance(direct, Estimate)
        if simulation.control_variates:
            low = min(direct, _by_way_of_plain(simulation, stoppable, basis), key=_error)
        replicates = len(direct.replicates)
        shortfall = Shortfall(stoppable, basis, rule, simulation.seed, *effort(rule, direct.paths, replicates))
        tasks = [functools.partial(shortfall, replicate) for replicate in range(replicates)]
        gaps = np.empty(replicates)
        for replicate, gap in enumerate(run_all(tasks, simulation.executor, threads=True)):
            gaps[replicate] = gap
            advance(1)
    margin = Estimate(value=gaps.mean(), standard_error=float(standard_error(gaps)), replicates=gaps)
    high = combine(
        [1, 1], [low, margin], "the value under the fitted rule, plus its duality gap: a high-biased estimate"
    )
    return attrs.evolve(low, parts={}), attrs.evolve(high, parts={})


def _by_way_of_plain(pricer: Pricer, stoppable: _Stoppable, basis: Basis) -> Valuation:
    """Return the value with the contract that cannot be stopped as a control, which helps most if few stop."""
    plain = pricer.price(stoppable.contract, basis)
    right = pricer.price(attrs.evolve(stoppable, net=True), basis)
    return combine([1, 1], [plain, right], right.method)


def _error(valuation: Valuation) -> float:
    return valuation.standard_error or 0.0
