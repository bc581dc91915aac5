"""The dry run, which finds the dates that a payoff needs."""

from collections.abc import Callable, Iterable

import numpy as np

from framework._core.arrays import MOST_DATES, Array, distinct_dates, weighted_sum
from framework._market.market import BONDS
from framework._payoff.basis import Basis
from framework._payoff.choice import Choice, Outcome
from framework._payoff.contract import PATHS_LAST, Cashflow, Contract, rows_of
from framework._payoff.scenario import Scenario
from framework.mortality._model import Lives, MortalityModel


class DryRun:
    """A source of one made-up path, which notes what is asked of it.

    Attributes:
        widest: The most prices that were asked for at once.
        last_read: The last date on which each price was read, by its name.
        lives_until: The last date up to which mortality must be known.
        uniforms: Whether a price was observed continuously.
        decides: Whether the holder has a choice.
        step_reads_a_price: Whether a step has asked for one. The deflator is read for its payments in any case.
    """

    is_made_up = True

    def __init__(self) -> None:
        self._asked = [np.zeros(1)]
        self._unsorted = 0
        self.widest = 1
        self.last_read: dict[str, float] = {}
        self.lives_until = 0.0
        self.uniforms = False
        self.decides = False
        self.step_reads_a_price = False

    @property
    def dates(self) -> Array:
        """Today and the dates asked for."""
        if len(self._asked) > 1:
            self._asked = [distinct_dates(np.concatenate(self._asked))]
            self._unsorted = 0
        return self._asked[0]

    def absorb(self, other: "DryRun") -> None:
        """Add another record to this one."""
        self._asked.append(other.dates)
        self.widest = max(self.widest, other.widest)
        for name, date in other.last_read.items():
            self.last_read[name] = max(self.last_read.get(name, 0.0), date)
        self.lives_until = max(self.lives_until, other.lives_until)
        self.uniforms |= other.uniforms

    def note_price(self, name: str, t: Array, maturity: Array, *, widest: int = 0) -> None:
        """Note that a price is read. Too many dates are refused at once, and not when the payoff has run its course."""
        self._asked.append(t.ravel())
        self._unsorted += t.size
        if self._unsorted > MOST_DATES // 4 and len(self.dates) > MOST_DATES:
            raise ValueError(f"the payoff reads {len(self.dates):,} dates or more; the limit is {MOST_DATES:,}")
        self.widest = max(self.widest, widest or np.broadcast(t, maturity).size)
        self.last_read[name] = float(t.max(initial=self.last_read.get(name, 0.0)))

    def price(self, name: str, t: Array, maturity: Array) -> Array:
        self.note_price(name, t, maturity)
        years = t - maturity if name in BONDS else -t / 100 if name == "deflator" else t
        return np.asarray(np.exp(0.1 * years / np.sqrt(1 + np.abs(years)))[..., None])

    def lives(self, mortality: MortalityModel, until: float) -> Lives:
        self.lives_until = max(self.lives_until, until)
        return mortality.best_estimate()._lives(np.empty(0))

    def uniform(self, t: float) -> Array:
        self._asked.append(np.array([t]))
        self.uniforms = True
        return np.array([0.5])

    def stop(self, choice: Choice) -> Outcome:
        self.decides = True
        return Outcome(np.full(choice.offers.shape[1], len(choice.offers) // 2))


def joined(dry_runs: Iterable[DryRun]) -> DryRun:
    """Return the record of all that some dry runs read."""
    joint = DryRun()
    for dry_run in dry_runs:
        joint.absorb(dry_run)
    return joint


def require_paths(contract: Contract, flow: Cashflow, amounts: Array, paths: int) -> None:
    """Raise unless a cash flow has one amount a path, or one for all."""
    if amounts.shape[1] not in (1, paths):
        raise ValueError(
            f"{type(contract).__name__}'s {flow.label!r} must have one amount a path, got {amounts.shape[1]} for "
            f"{paths}. {PATHS_LAST}"
        )


def deflated(contract: Contract, scenario: Scenario) -> dict[str, Array]:
    """Return the value of a contract on each path, by label."""
    values: dict[str, Array] = {}
    for times, amounts, flow in rows_of(contract, scenario):
        deflators = scenario.deflator(times)
        require_paths(contract, flow, amounts, deflators.shape[1])
        values[flow.label] = values.get(flow.label, 0.0) + weighted_sum(amounts, deflators)
    return values


def run_dry(job: Callable[[Scenario], object], basis: Basis) -> DryRun:
    """Return the record of what a job asks of a scenario."""
    dry_run = DryRun()
    with np.errstate(all="ignore"):
        job(Scenario(basis, dry_run))
    return dry_run


def dry_run_of(contract: Contract, basis: Basis) -> DryRun:
    """Return the record of what valuing a contract asks of a scenario."""
    return run_dry(lambda scenario: deflated(contract, scenario), basis)
