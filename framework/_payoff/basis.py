"""The assumptions of a valuation."""

import warnings
from collections.abc import Callable, Hashable, Mapping
from typing import Any

import attrs

from framework._core.later_terms import built_in, is_taken, later_terms, redeclarable_terms
from framework._core.parameter import field_error, is_hidden, part
from framework._market.market import Market
from framework._payoff.assumption import Assumption, as_number, is_number
from framework._results.brief import brief_repr
from framework.mortality._model import NOT_GIVEN, MortalityModel


class StressedLives(dict[str, MortalityModel]):
    """The `lives` of a basis whose mortality a `Stress` has changed. It equals a plain dictionary.

    Attributes:
        changes: What the stresses do to a model, in turn. They are kept for the death rates that a step gives itself.
    """

    changes: tuple[Callable[[MortalityModel], MortalityModel], ...] = ()

    def with_models(self, lives: Mapping[str, MortalityModel]) -> "StressedLives":
        """Return other lives under the same stresses."""
        stressed = StressedLives(lives)
        stressed.changes = self.changes
        return stressed


def named_lives() -> Any:
    """Declare a field that holds a mortality model for each of some names."""

    def copied(lives: object) -> object:
        if isinstance(lives, StressedLives):
            return lives.with_models(lives)
        return dict(lives) if isinstance(lives, Mapping) else lives

    def check(owner: object, field: "attrs.Attribute[Any]", lives: object) -> None:
        if is_hidden(owner, field):
            return
        if not isinstance(lives, dict) or not all(
            isinstance(name, str) and isinstance(model, MortalityModel) for name, model in lives.items()
        ):
            raise field_error(owner, field.name, "a mortality model for each name, as in {'spouse': table}", lives)

    return attrs.field(factory=dict, converter=copied, validator=check, hash=False)


class AssumptionsOfAPolicy(dict[str, float | Assumption]):
    """The `assumptions` of the basis that a policy has in a book. It equals a plain dictionary.

    Attributes:
        columns: The policy's kept columns, of those that tables go by.
    """

    columns: Mapping[str, Hashable]


def _copied_assumptions(assumptions: object) -> object:
    if isinstance(assumptions, AssumptionsOfAPolicy) or not isinstance(assumptions, Mapping):
        return assumptions
    return {name: as_number(each) for name, each in assumptions.items()}


def _check_assumptions(owner: object, field: "attrs.Attribute[Any]", assumptions: object) -> None:
    if is_hidden(owner, field):
        return
    if not isinstance(assumptions, dict) or not all(isinstance(name, str) for name in assumptions):
        raise field_error(owner, field.name, "a number or a table for each name, as in {'expense': 60}", assumptions)
    for name, each in assumptions.items():
        if not (is_number(each) or isinstance(each, Assumption)):
            raise field_error(owner, f"{field.name}[{name!r}]", "a finite number or an Assumption(by=, values=)", each)


def _named_assumptions() -> Any:
    return attrs.field(factory=dict, converter=_copied_assumptions, validator=_check_assumptions, hash=False)


@later_terms("assumptions", common=True)
@redeclarable_terms("lives")
@attrs.frozen(kw_only=True, repr=False)
class Basis:
    """A market, mortality that is independent of it, and whatever else is assumed.

    Attributes:
        market: Prices today and their paths.
        mortality: That of the first life.
        lives: That of further lives, by name, such as `{"spouse": table}`. Lives are independent, except that
            stochastic models share the shocks to their trend.
        assumptions: A number or an `Assumption` for each of some names, such as `"lapse"` and `"expense"`.
    """

    market: Market = part(Market)
    mortality: MortalityModel = part(MortalityModel, default=NOT_GIVEN)
    lives: Mapping[str, MortalityModel] = named_lives()
    assumptions: Mapping[str, float | Assumption] = _named_assumptions()

    def __repr__(self) -> str:
        return brief_repr(self)


def check_basis_type(basis: object) -> None:
    """Raise unless given a basis."""
    if not isinstance(basis, Basis):
        raise TypeError(f"basis must be a Basis(market=..., mortality=...), got {type(basis).__name__}")


def lives_of(basis: Basis) -> Mapping[str, MortalityModel]:
    """Return the mortality of each further life, by name."""
    lives: Mapping[str, MortalityModel] = built_in(basis, "lives")
    return lives


def assumptions_of(basis: Basis) -> Mapping[str, float | Assumption]:
    """Return the numbers and tables that are assumed, by name."""
    assumptions: Mapping[str, float | Assumption] = built_in(basis, "assumptions")
    return assumptions


def columns_of(basis: Basis) -> Mapping[str, Hashable]:
    """Return the kept columns of the policy whose basis this is, of those that its assumptions go by."""
    return getattr(assumptions_of(basis), "columns", {})


def with_assumptions(basis: Basis, changed: Mapping[str, float | Assumption]) -> Basis:
    """Return the basis with some of its assumptions changed."""
    return attrs.evolve(basis, assumptions={**assumptions_of(basis), **changed})


def with_lives(basis: Basis, mortality: MortalityModel, lives: Mapping[str, MortalityModel]) -> Basis:
    """Return the basis with other mortality for the first life and for further lives."""
    if not is_taken(basis, "lives"):
        if isinstance(basis.lives, StressedLives) and not isinstance(lives, StressedLives):
            lives = basis.lives.with_models(lives)
        return attrs.evolve(basis, mortality=mortality, lives=lives)
    if lives:
        raise ValueError(
            f"{type(basis).__name__} has a lives of its own, so it cannot hold {list(lives)}; rename yours"
        )
    return attrs.evolve(basis, mortality=mortality)


def mortality_of(basis: Basis, life: str | None) -> MortalityModel:
    """Return the mortality of a named life, or of the first."""
    if life is None:
        return basis.mortality
    if life not in lives_of(basis):
        raise ValueError(f"the basis has no life {life!r}; give it lives={{{life!r}: table}}")
    return lives_of(basis)[life]


def warn_if_stress_is_missed(basis: Basis) -> None:
    """Warn, for policies that have tables of their own, if the basis is under a stress on mortality."""
    if isinstance(lives_of(basis), StressedLives):
        warnings.warn(
            "the basis is under a Stress on mortality, which does not reach the tables that some policies have of "
            "their own. To stress those too, give the stress and the unstressed basis to stress_table",
            stacklevel=2,
        )


def stresses_on_mortality(basis: Basis) -> tuple[Callable[[MortalityModel], MortalityModel], ...]:
    """Return the changes that stresses have made to the mortality of a basis."""
    return basis.lives.changes if isinstance(basis.lives, StressedLives) else ()


def every_life(basis: Basis) -> list[MortalityModel]:
    """Return the mortality of each life."""
    return [basis.mortality, *lives_of(basis).values()]


def with_each_life(basis: Basis, change: Callable[[MortalityModel], MortalityModel]) -> Basis:
    """Return the basis with the same change made to the mortality of every life."""
    lives = {name: change(model) for name, model in lives_of(basis).items()}
    return with_lives(basis, change(basis.mortality), lives)


def under_stress(basis: Basis, change: Callable[[MortalityModel], MortalityModel]) -> Basis:
    """Return the basis with a stress on the mortality of every life, and on any death rate that a step gives."""
    lives = StressedLives({name: change(model) for name, model in lives_of(basis).items()})
    lives.changes = (*stresses_on_mortality(basis), change)
    return with_lives(basis, change(basis.mortality), lives)
