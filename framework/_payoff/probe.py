"""The dry run, which finds the dates that a payoff needs and catches misuse of the paths axis."""

from collections.abc import Callable

import numpy as np

from framework._core.arrays import Array, distinct_dates, weighted_sum
from framework._market.market import BONDS
from framework._payoff.basis import Basis
from framework._payoff.contract import PATHS_LAST, Contract, rows_of
from framework._payoff.scenario import Choice, Scenario
from framework.mortality._model import Lives


class Probe:
    """A source of made-up prices that records what is asked of it."""

    def __init__(self, basis: Basis, paths: int = 1) -> None:
        self._asked = [np.zeros(1)]
        self.widest = 1
        self.lives_until = 0.0
        self.uniforms = False
        self.decides = False
        self._lives = basis.mortality.best_estimate()._lives(np.empty(0))
        self._growth = np.array([0.06, 0.02, 0.03])[-paths:]
        self._frailty = self._growth / 0.03 if basis.mortality._drivers else np.ones(1)

    @property
    def dates(self) -> Array:
        """Today and the dates asked for."""
        if len(self._asked) > 1:
            self._asked = [distinct_dates(np.concatenate(self._asked))]
        return self._asked[0]

    def absorb(self, other: "Probe") -> None:
        """Add another record to this one."""
        self._asked.append(other.dates)
        self.widest, self.lives_until = (max(self.widest, other.widest), max(self.lives_until, other.lives_until))
        self.uniforms |= other.uniforms

    def price(self, name: str, t: Array, maturity: Array) -> Array:
        self._asked.append(t.ravel())
        years = t - maturity if name in BONDS else -t if name == "deflator" else t
        self.widest = max(self.widest, years.size)
        return np.asarray(np.exp(years[..., None] * self._growth))

    def lives(self, until: float) -> Lives:
        self.lives_until = max(self.lives_until, until)
        return self

    def survival(self, age: float, t: Array) -> Array:
        return np.asarray(self._lives.survival(age, t) ** self._frailty)

    def outlook(self, age: float, t: float, horizons: Array) -> Array:
        return np.asarray(self._lives.outlook(age, t, horizons) ** self._frailty)

    def uniform(self, t: float) -> Array:
        self._asked.append(np.array([t]))
        self.uniforms = True
        return np.asarray(0.5 + self._growth)

    def stop(self, choice: Choice) -> Array:
        self.decides = True
        return np.full(choice.offers.shape[1], len(choice.offers) // 2)


def deflated(contract: Contract, scenario: Scenario) -> dict[str, Array]:
    """Return the value of a contract on each path, by label."""
    values: dict[str, Array] = {}
    for times, amounts, flow in rows_of(contract, scenario):
        deflators = scenario.deflator(times)
        if amounts.shape[1] not in (1, deflators.shape[1]):
            raise ValueError(
                f"{type(contract).__name__}'s {flow.label!r} must have one amount a path, got "
                f"{amounts.shape[1]} for {deflators.shape[1]}. {PATHS_LAST}"
            )
        values[flow.label] = values.get(flow.label, 0.0) + weighted_sum(amounts, deflators)
    return values


def dry_run(job: Callable[[Scenario], object], basis: Basis) -> Probe:
    """Return the record of what a job asks of a scenario."""
    probe = Probe(basis)
    with np.errstate(all="ignore"):
        job(Scenario(basis, probe))
    return probe


def check_paths_apart(contract: Contract, basis: Basis) -> None:
    """Raise if a path's value changes with the paths beside it, as a sum over the wrong axis makes it."""
    name, last = type(contract).__name__, []
    for paths in (1, 3):
        with np.errstate(all="ignore"):
            try:
                values = deflated(contract, Scenario(basis, Probe(basis, paths)))
            except ValueError as error:
                if "truth value of an array" in str(error):
                    raise ValueError(
                        f"{name} has an `if`, `max` or `min` on a random value, which has one entry for each "
                        "path; use np.where, np.maximum or np.minimum"
                    ) from error
                if "broadcast" in str(error) or "mismatch in its core dimension" in str(error):
                    raise ValueError(f"{name}: {str(error).strip()}. {PATHS_LAST}") from error
                raise
        last.append(np.array([value[-1] for value in values.values()]))
    scale = np.abs(last[0][np.isfinite(last[0])]).sum()
    if last[0].shape != last[1].shape or not np.allclose(last[0], last[1], 1e-7, 1e-7 * (1 + scale), equal_nan=True):
        raise ValueError(
            f"what {name} pays on a path depends on the other paths, or changes from run to run. {PATHS_LAST}"
        )
