"""Valuing on one path the contracts that have nothing random in them. Every pricer does so."""

from collections.abc import Sequence
from concurrent.futures import Executor

import numpy as np

from framework._core.errors import Unsupported
from framework._engine.certainty import Certainty, certainty_of_steps, has_sure_prices
from framework._engine.groups import add_up
from framework._engine.job import Job
from framework._engine.plan import Plan, how_they_run
from framework._engine.planning import plan_for
from framework._engine.run import Totals
from framework._engine.sheet import Sheet
from framework._engine.slopes import Move
from framework._engine.wrapping import is_stepped
from framework._machine.process import one_blas_thread
from framework._payoff.basis import Basis
from framework._payoff.contract import Contract
from framework._payoff.dry_run import dry_run_of
from framework._recording.program import Purpose


def enter_the_certain(plan: Plan, sheet: Sheet, executor: Executor | None, moves: Sequence[Move] = ()) -> Totals:
    """Enter the values that need one path, and return their totals."""
    groups = [group for group in plan._groups if group.certainty is not Certainty.NONE]
    sums = Totals.of_nothing(np.arange(len(plan._job.contracts)), range(1), len(moves), by_policy=plan._job.by_policy)
    if not groups:
        return sums
    add_up(groups, plan._job, sums, range(1), executor, seed=0, sobol=False, moves=moves)
    sheet.failures |= sums.failures
    valuers = [valuer for group in groups for valuer in group.valuers]
    places = np.concatenate([valuer.places for valuer in valuers])
    method = f"one path, since nothing in it is random, {how_they_run(valuers)}"
    if not sums.failures:
        sheet.enter_certain(places, {label: amounts[places] for label, amounts in sums.by_label.items()}, method)
    return sums


@one_blas_thread
def exact_if_certain(job: Job) -> Sheet:
    """Return a sheet with an exact value for each contract that has nothing random in it, and NaN for the rest."""
    plan = plan_for(job, paths=1, purpose=Purpose.VALUES, rules_for=lambda *_: None)
    sheet = job.blank_sheet()
    sheet.failures |= {place: error for place, error in plan._failures.items() if isinstance(error, ValueError)}
    enter_the_certain(plan, sheet, job.executor)
    sheet.lower[:] = sheet.upper[:] = sheet.values
    sheet.standard_errors[:] = np.nan
    return sheet


def is_certain(contract: Contract, basis: Basis) -> bool:
    """Say whether one contract has nothing random in it, by a dry run."""
    try:
        dry_run = dry_run_of(contract, basis)
    except (Unsupported, ValueError, TypeError):  # The checks will say what is wrong.
        return False
    has_sure_payments = is_stepped(contract) and certainty_of_steps(dry_run, basis) is Certainty.PAYMENTS
    return has_sure_payments or has_sure_prices([dry_run], [basis])
