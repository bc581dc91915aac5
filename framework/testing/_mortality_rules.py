"""What must hold of every mortality model, at each age that it accepts."""

import warnings

import numpy as np

from framework._core.arrays import Array
from framework._core.errors import Unsupported
from framework._payoff.basis import Basis
from framework._payoff.scenario import Scenario
from framework.mortality._model import MortalityModel
from framework.testing._harness import NotApplicable, require, require_close
from framework.testing._probes import HullWhite, Pays
from framework.testing._sampling import require_worth

_AGES = np.union1d(np.arange(0.0, 111, 5), np.arange(3.75, 110, 10))
_TIMES = np.arange(12 * 130 + 1) / 12
_ROUNDING = 1e-10


def _survival(mortality: MortalityModel, age: object, t: object) -> Array:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # A short table warns that it is being read to its end.
        return np.asarray(mortality.survival(np.asarray(age), np.asarray(t)), dtype=float)


def _curves(mortality: MortalityModel) -> dict[float, Array]:
    curves, refusal = {}, None
    for age in _AGES.tolist():
        try:
            _survival(mortality, age, 0.0)
        except ValueError as error:
            refusal = error
        else:
            curves[age] = _survival(mortality, age, _TIMES)
    if not curves:
        raise Unsupported(f"it accepts none of the ages tried: {refusal}")
    return curves


def survival_starts_at_one(mortality: MortalityModel, seed: int) -> None:
    """Everyone is alive today."""
    for age, alive in _curves(mortality).items():
        require_close(f"Survival from age {age:g} for no time", alive[0], "1", 1, _ROUNDING)


def survival_is_a_probability(mortality: MortalityModel, seed: int) -> None:
    """Survival stays between 0 and 1."""
    for age, alive in _curves(mortality).items():
        for step in np.flatnonzero(~(np.abs(alive - 0.5) <= 0.5 + _ROUNDING))[:1]:
            what = f"Survival from age {age:g} for {_TIMES[step]:g} years"
            require_close(what, alive[step], "the nearest probability", np.clip(alive[step], 0, 1), _ROUNDING)


def survival_never_rises(mortality: MortalityModel, seed: int) -> None:
    """The dead stay dead: survival never rises with time."""
    for age, alive in _curves(mortality).items():
        for step in np.flatnonzero(np.diff(alive) > _ROUNDING)[:1]:
            what = f"Survival from age {age:g} for {_TIMES[step + 1]:g} years"
            require_close(what, alive[step + 1], "a month earlier it", alive[step], _ROUNDING)


def survival_composes(mortality: MortalityModel, seed: int) -> None:
    """Living through two periods is living through one and then the other, by the model as it is `later`."""
    central = mortality.best_estimate()
    curves = _curves(central)
    for years in (1, 7):
        later = central.later(years)
        for age, alive in curves.items():
            if alive[12 * years] > 1e-6:
                both = alive[12 * years] * _survival(later, age + years, _TIMES[: -12 * years])
                worst = np.abs(both - alive[12 * years :]).argmax()
                what = f"Survival from age {age:g} for {years + _TIMES[worst]:g} years"
                require_close(what, alive[12 * years + worst], f"for {years} and then the rest it", both[worst], 1e-9)


def ages_broadcast(mortality: MortalityModel, seed: int) -> None:
    """Many ages at once give what each gives alone, as a book needs."""
    curves = _curves(mortality)
    together, alone = (_survival(mortality, np.array(list(curves))[:, None], _TIMES), np.array(list(curves.values())))
    require(together.shape == alone.shape, f"The result has shape {together.shape}, not {alone.shape}")
    worst = int(np.abs(together - alone).argmax())
    require_close("Survival among other ages", together.item(worst), "alone it", alone.item(worst), _ROUNDING)


def outlook_is_a_martingale(mortality: MortalityModel, seed: int) -> None:
    """Stochastic survival, on paths and as foreseen along the way, averages to that expected today."""
    if not mortality._drivers:
        raise NotApplicable("the model is deterministic")
    basis = Basis(market=HullWhite(), mortality=mortality)
    age = min(_curves(mortality), key=lambda age: abs(age - 63.75))
    expected = float(_survival(mortality, age, 25))

    def realised(s: Scenario) -> Array:
        return s.survival(age, 25) / s.deflator(25)

    def foreseen(s: Scenario) -> Array:
        return np.asarray(s.survival(age, 9.5) * s.survival(age, 25, alive_at=9.5) / s.deflator(25))

    for words, alive in (("survival, undiscounted,", realised), ("survival as foreseen after 9.5 years,", foreseen)):
        require_worth(Pays(words, 25, alive), basis, "the expected survival", expected, seed, tolerance=1e-4)


RULES = (
    survival_starts_at_one,
    survival_is_a_probability,
    survival_never_rises,
    survival_composes,
    ages_broadcast,
    outlook_is_a_martingale,
)
