"""The dry run, which finds the dates that a payoff needs and catches misuse of the paths axis."""

from collections.abc import Callable, Sequence

import numpy as np

from framework._core.arrays import Array, distinct_dates, weighted_sum
from framework._market.market import BONDS
from framework._payoff.basis import Basis
from framework._payoff.choice import Choice, Outcome
from framework._payoff.contract import PATHS_LAST, Cashflow, Contract, rows_of
from framework._payoff.scenario import Scenario
from framework.mortality._model import Lives, MortalityModel

_MOODS = (-1.5, 0.1, 1.5)  # Far enough apart to leave any usual option in the money on one path.
_HINTS = {
    "truth value of an array": "For an `if`, `max` or `min` on a random value, use np.where, np.maximum or np.minimum",
    "broadcast": PATHS_LAST,
    "mismatch in its core dimension": PATHS_LAST,
    "converted to Python scalars": "A scenario gives arrays, with an entry for each path: use NumPy, not float or math",
    "setting an array element": "A scenario gives arrays, with an entry for each path: collect them with np.stack",
}


class _FrailLives:
    """Made-up paths of mortality, each with its own multiple of the expected force."""

    def __init__(self, expected: Lives, frailty: Array) -> None:
        self._expected = expected
        self._frailty = frailty

    def survival(self, age: float, t: Array) -> Array:
        return np.asarray(self._expected.survival(age, t) ** self._frailty)

    def outlook(self, age: float, t: float, horizons: Array) -> Array:
        return np.asarray(self._expected.outlook(age, t, horizons) ** self._frailty)


class Probe:
    """A source of made-up prices, rising on each path by its mood, that records what is asked of it."""

    def __init__(self, basis: Basis, moods: Sequence[float] = (0.1,)) -> None:
        self._asked = [np.zeros(1)]
        self.widest = 1
        self.lives_until = 0.0
        self.fund_until = 0.0
        self.uniforms = False
        self.decides = False
        self._growth = np.array(moods)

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
        self.fund_until = max(self.fund_until, other.fund_until)
        self.uniforms |= other.uniforms

    def price(self, name: str, t: Array, maturity: Array) -> Array:
        self._asked.append(t.ravel())
        if name.startswith("fund"):
            self.fund_until = float(t.max(initial=self.fund_until))
        years = t - maturity if name in BONDS else -t / 100 if name == "deflator" else t
        self.widest = max(self.widest, years.size)
        return np.asarray(np.exp((years / np.sqrt(1 + np.abs(years)))[..., None] * self._growth))

    def lives(self, mortality: MortalityModel, until: float) -> Lives:
        self.lives_until = max(self.lives_until, until)
        expected = mortality.best_estimate()._lives(np.empty(0))
        return _FrailLives(expected, np.exp(self._growth)) if mortality._drivers else expected

    def uniform(self, t: float) -> Array:
        self._asked.append(np.array([t]))
        self.uniforms = True
        return np.asarray(0.5 + self._growth / 4)

    def stop(self, choice: Choice) -> Outcome:
        self.decides = True
        return Outcome(np.full(choice.offers.shape[1], len(choice.offers) // 2))


def _require_paths(contract: Contract, flow: Cashflow, amounts: Array, paths: int) -> None:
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
        _require_paths(contract, flow, amounts, deflators.shape[1])
        values[flow.label] = values.get(flow.label, 0.0) + weighted_sum(amounts, deflators)
    return values


def dry_run(job: Callable[[Scenario], object], basis: Basis) -> Probe:
    """Return the record of what a job asks of a scenario."""
    probe = Probe(basis)
    with np.errstate(all="ignore"):
        job(Scenario(basis, probe))
    return probe


def probe_of(contract: Contract, basis: Basis) -> Probe:
    """Return the record of what valuing a contract asks of a scenario."""
    return dry_run(lambda scenario: deflated(contract, scenario), basis)


def _amounts(contract: Contract, basis: Basis, moods: Sequence[float]) -> Array:
    """Return a row for each payment, on made-up paths."""
    name, rows = type(contract).__name__, [np.zeros((0, len(moods)))]
    try:
        with np.errstate(all="ignore"):
            for _, amounts, flow in rows_of(contract, Scenario(basis, Probe(basis, moods))):
                _require_paths(contract, flow, amounts, len(moods))
                rows.append(np.broadcast_to(amounts, (len(amounts), len(moods))).copy())
    except (TypeError, ValueError) as error:
        for hint in (hint for symptom, hint in _HINTS.items() if symptom in str(error)):
            raise ValueError(f"{name}: {str(error).strip().partition('. ')[0]}. {hint}") from error
        raise
    return np.vstack(rows)


def check_paths_apart(contract: Contract, basis: Basis) -> None:
    """Raise if a path's payments change with the paths beside it, as a sum over the wrong axis makes them."""
    amounts = _amounts(contract, basis, _MOODS)
    scale = np.abs(amounts[np.isfinite(amounts)]).max(initial=1)
    for mood, together in zip(_MOODS, amounts.T, strict=True):
        alone = _amounts(contract, basis, [mood])[:, 0]
        if alone.shape != together.shape or not np.allclose(alone, together, 1e-7, 1e-8 * scale, equal_nan=True):
            raise ValueError(
                f"what {type(contract).__name__} pays on a path depends on the other paths, or changes from run to "
                f"run. {PATHS_LAST}"
            )
