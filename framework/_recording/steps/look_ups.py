"""Operations that read the market or the basis. Their dates and ages are nodes, so one serves every period."""

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, NoReturn, Protocol, cast

import attrs
import numpy as np

from framework._compiler.graph import Graph
from framework._core.arrays import Array, rows_of_each
from framework._payoff.basis import Basis, mortality_of
from framework._payoff.decrements import chance_of_death, chances_once_covered
from framework._payoff.dry_run import DryRun
from framework._payoff.scenario import Futures, PathSource, Scenario
from framework._payoff.tally import Tally
from framework._recording.inputs import survival_at_any_ages
from framework.mortality._model import MortalityModel, ratio


class World(Protocol):
    """The bases of some policies, and the paths if there are any yet."""

    @property
    def bases(self) -> Sequence[Basis]: ...

    @property
    def models_tried(self) -> set[int]:
        """The identities of the models that have been seen to take arrays of ages."""

    @property
    def source(self) -> Futures: ...


def and_then(earlier: Any, argument: Any) -> tuple[Any, ...]:
    """Gather the arguments of a look-up, since a node takes two at most."""
    return (*earlier, argument) if isinstance(earlier, tuple) else (earlier, argument)


and_then.written = "{}, {}"  # type: ignore[attr-defined]


class LookUp(ABC):
    """The first argument of a random look-up stands for the paths. It gives a row for each entry of the rest."""

    may_fail: ClassVar[bool] = True

    @abstractmethod
    def answer(self, world: World, *arguments: Array) -> Array:
        """Return its values for arguments of one length."""

    @abstractmethod
    def known_at(self, graph: Graph, node: int) -> int:
        """Return the node of the date on which a random one becomes known."""

    @abstractmethod
    def note(self, dry_run: DryRun, basis: Basis, dates: Array) -> None:
        """Tell a dry run that a random one is read on some dates."""

    def __call__(self, *operands: Any) -> NoReturn:
        raise TypeError("a look-up needs a basis and paths")


@attrs.frozen
class Price(LookUp):
    """A price by its name, on a date and for a maturity."""

    name: str

    @property
    def written(self) -> str:
        return f"{self.name.replace('{', '').replace('}', '')}({{}}, {{}})"

    def answer(self, world: World, *arguments: Array) -> Array:
        _, t, *maturity = arguments
        return world.source.price(self.name, t, maturity[0] if maturity else t)

    def known_at(self, graph: Graph, node: int) -> int:
        _, earlier, last = graph[node]
        return graph[earlier][2] if graph[earlier][0] is and_then else last

    def note(self, dry_run: DryRun, basis: Basis, dates: Array) -> None:
        dry_run.note_price(self.name, dates, dates, widest=1)


@attrs.frozen
class WorthOfOne(LookUp):
    """What a tally makes of 1 that is paid on a date, deflated."""

    tally: Tally
    in_advance: bool
    written: ClassVar[str] = "worth_of_1({}, {})"

    def answer(self, world: World, *arguments: Array) -> Array:
        return self._worth(Scenario(world.bases[0], cast(PathSource, world.source)), arguments[1])

    def known_at(self, graph: Graph, node: int) -> int:
        return graph[node][2]

    def note(self, dry_run: DryRun, basis: Basis, dates: Array) -> None:
        self._worth(Scenario(basis, dry_run), dates)

    def _worth(self, scenario: Scenario, t: Array) -> Array:
        groups = self.tally.groups(t, self.in_advance)
        worth = np.empty((len(t), scenario.deflator(0).shape[-1]))
        for group, rows in rows_of_each(groups):
            times, amounts = self.tally.restated(scenario, int(group), t[rows], np.ones((len(rows), 1)))
            worth[rows] = amounts * scenario.deflator(times)
        return worth


@attrs.frozen
class Survival(LookUp):
    """`Scenario.survival`, given the index of a basis, an age, a date and perhaps a date on which the life is alive."""

    life: str | None
    is_random: bool
    written: ClassVar[str] = "survival({}, {})"

    def answer(self, world: World, *arguments: Array) -> Array:
        basis_of, *others = arguments[self.is_random :]
        models = [mortality_of(basis, self.life) for basis in world.bases]
        first_with: dict[int, int] = {}
        firsts = np.array([first_with.setdefault(id(model), place) for place, model in enumerate(models)])
        if len(first_with) == 1:
            return self._of_one_model(world, models[0], others)

        def of_one(first: int, rows: Array) -> Array:
            return self._of_one_model(world, models[first], [each[rows] for each in others])

        return _by_each(firsts[basis_of.astype(np.intp)], of_one)

    def _of_one_model(self, world: World, model: MortalityModel, arguments: Sequence[Array]) -> Array:
        return self._on_paths(world, model, *arguments) if self.is_random else self._sure(world, model, *arguments)

    def known_at(self, graph: Graph, node: int) -> int:
        return graph[node][2]

    def note(self, dry_run: DryRun, basis: Basis, dates: Array) -> None:
        dry_run.lives_until = max(dry_run.lives_until, float(dates.max()))

    def _sure(self, world: World, model: MortalityModel, ages: Array, t: Array, *alive_at: Array) -> Array:
        if not alive_at:
            return _or_nan(world, model, ages, t)
        return ratio(_or_nan(world, model, ages, np.maximum(t, *alive_at)), _or_nan(world, model, ages, *alive_at))

    def _on_paths(self, world: World, model: MortalityModel, ages: Array, t: Array, *alive_at: Array) -> Array:
        lives = world.source.lives(model, float((alive_at or (t,))[0].max()))
        if not alive_at:
            return _by_each(ages, lambda age, rows: lives.survival(age, t[rows]))

        def outlooks(age: float, rows: Array) -> Array:
            horizons = np.maximum(t - alive_at[0], 0)[rows]
            return _by_each(alive_at[0][rows], lambda start, some: lives.outlook(age, start, horizons[some]))

        return _by_each(ages, outlooks)


@attrs.frozen
class Dying(Survival):
    """The chance that the first life dies between two dates, if alive on the earlier."""

    written: ClassVar[str] = "chance_of_death({}, {})"

    def _sure(self, world: World, model: MortalityModel, ages: Array, t: Array, *alive_at: Array) -> Array:
        (starts,) = alive_at
        # Most periods start where the one before them ended.
        others = np.append(0, np.flatnonzero((starts[1:] != t[:-1]) | (ages[1:] != ages[:-1])) + 1)
        alive = _or_nan(world, model, np.concatenate([ages, ages[others]]), np.concatenate([t, starts[others]]))
        before, after = np.concatenate([[1.0], alive[: len(t) - 1]]), alive[: len(t)]
        before[others] = alive[len(t) :]
        chances = np.asarray(chance_of_death(before, after))
        if len(later := np.flatnonzero(np.isnan(chances) & (starts >= 1))):
            with contextlib.suppress(ValueError):
                chances[later] = chances_once_covered(model, ages[later], starts[later], t[later])
        return chances

    def _on_paths(self, world: World, model: MortalityModel, ages: Array, t: Array, *alive_at: Array) -> Array:
        lives, dates = world.source.lives(model, float(t.max())), np.array([*alive_at, t])
        return _by_each(ages, lambda age, rows: chance_of_death(*lives.survival(age, dates[:, rows])))


def _or_nan(world: World, model: MortalityModel, ages: Array, t: Array) -> Array:
    """Return chances of survival, with NaN for an age that the model does not cover."""
    try:
        return survival_at_any_ages(model, ages, t, world.models_tried)
    except ValueError:
        middle = (ages.min() + ages.max()) / 2
        if (ages <= middle).all():
            return np.full(len(ages), np.nan)
        return _by_each(ages <= middle, lambda _, rows: _or_nan(world, model, ages[rows], t[rows]))


def _by_each(keys: Array, answer: Callable[[Any, Array], Array]) -> Array:
    """Return the answers for the rows of each key, as one array in the rows' own order."""
    found = [(rows, answer(key, rows)) for key, rows in rows_of_each(keys)]
    if len(found) == 1:
        return found[0][1]
    whole = np.empty((sum(len(rows) for rows, _ in found), *found[0][1].shape[1:]))
    for rows, answers in found:
        whole[rows] = answers
    return whole
