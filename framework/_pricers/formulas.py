"""Formulas that are registered for a class of contract in a class of market."""

import functools
import inspect
import weakref
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor, ProcessPoolExecutor
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from framework._core.arrays import Array
from framework._core.later_terms import holds_a_field
from framework._machine.parcel import Parcel
from framework._machine.tasks import CAME_BY_VALUE, Luggage
from framework._market.market import Market
from framework._payoff.basis import Basis
from framework._payoff.contract import Contract

Function: TypeAlias = Callable[[Any, Basis], ArrayLike | Mapping[str, ArrayLike]]
F = TypeVar("F", bound=Function)

# Overriding these changes no payment.
_HARMLESS = frozenset(
    {
        "claims",
        "track",
        "surrender_value",
        "surrender_penalty_base",
        "rolled_forward",
        "why_unfair",
        "with_lapses",
        "_formulas",
        "_taken_terms",
        "_abc_impl",
    }
)

_CLASSES_WITH_FORMULAS: weakref.WeakSet[type] = weakref.WeakSet()


class Formula(NamedTuple):
    """A closed form for a class of contract in a class of market."""

    contract: type
    market: type
    label: str
    function: Function

    def parts(self, contracts: Sequence[Contract], basis: Basis) -> dict[str, Array]:
        """Return the value of each contract, by label."""
        found = self.function(contracts, basis)
        labelled = found if isinstance(found, Mapping) else {self.label: found}
        parts = {label: np.asarray(values, dtype=float) for label, values in labelled.items()}
        if not parts or not all(each.shape == (len(contracts),) and np.isfinite(each).all() for each in parts.values()):
            raise ValueError(
                f"the formula for {self.contract.__name__} must return one finite value for each of the "
                f"{len(contracts)} contracts, got {found!r}"
            )
        return parts

    def __call__(self, contracts: Sequence[Contract], basis: Basis) -> Array:
        return np.asarray(sum(self.parts(contracts, basis).values()))


def register_formula(contract: type[Contract], market: type, *, label: str = "payment") -> Callable[[F], F]:
    """Register a closed form, as a decorator of `function(contracts, basis) -> values`.

    The function gets a sequence of contracts, so that it can value a book in one pass, and returns a value
    for each: as one part, which `label` names, or as `{label: values}`. If it raises `Unsupported`, the payoff is
    followed as usual. Formulas go with the work to an `executor`'s processes.

    The formula serves a subclass of either class only if that overrides no method or property; an abstract
    `market`, such as `GaussianMarket`, stands for all of its kind. The latest registration comes first.
    """
    if not (inspect.isclass(contract) and issubclass(contract, Contract)):
        raise TypeError(f"contract must be a subclass of Contract, got {contract!r}")
    if not (inspect.isclass(market) and issubclass(market, Market)):
        raise TypeError(f"market must be a subclass of Market, got {market!r}")

    def register(function: F) -> F:
        # It is kept on the class, so that it lasts as long as the class does.
        formula = Formula(contract, market, label, function)
        contract._formulas = (formula, *_registered(contract))  # type: ignore[attr-defined]
        _CLASSES_WITH_FORMULAS.add(contract)
        return function

    return register


@functools.lru_cache(maxsize=1024)
def _unchanged(subclass: type, base: type) -> bool:
    """Say whether a subclass leaves all of its base's behaviour alone."""
    return all(
        inspect.getattr_static(subclass, name) is inspect.getattr_static(base, name)
        or holds_a_field(inspect.getattr_static(subclass, name))
        for name in dir(base)
        if not name.startswith("__") and name not in _HARMLESS
    )


def _registered(kind: type) -> tuple[Formula, ...]:
    return tuple(vars(kind).get("_formulas", ()))


def _known(kind: type) -> list[Formula]:
    """Return the formulas of one class: on a worker, the caller's come first."""
    sent = _unpacked(_CALLERS_FORMULAS.arrived() or (), CAME_BY_VALUE.get()).get(kind, [])
    return [*sent, *(each for each in _registered(kind) if each not in sent)]


def formulas_for(contract: Contract, basis: Basis) -> list[Formula]:
    """Return the formulas that apply, the best first."""
    return [
        formula
        for kind in type(contract).__mro__
        for formula in _known(kind)
        if isinstance(basis.market, formula.market)
        and _unchanged(type(contract), formula.contract)
        and (inspect.isabstract(formula.market) or _unchanged(type(basis.market), formula.market))
    ]


class _Packed(NamedTuple):
    """A formula on its way to another process."""

    classes: Parcel
    label: str
    name: str
    function: Parcel


def _name(function: Function) -> str:
    return getattr(function, "__qualname__", type(function).__name__)


def _pack(executor: Executor) -> tuple[_Packed, ...]:
    """Pack each formula as the executor packs contracts and markets, so that both arrive with the same classes."""
    pack = functools.partial(Parcel.of, by_name=isinstance(executor, ProcessPoolExecutor))
    return tuple(
        _Packed(pack((each.contract, each.market)), each.label, _name(each.function), pack(each.function))
        for kind in list(_CLASSES_WITH_FORMULAS)
        for each in _registered(kind)
    )


@functools.lru_cache(maxsize=4)
def _unpacked(packed: tuple[_Packed, ...], by_value: bool) -> dict[type, list[Formula]]:
    formulas: dict[type, list[Formula]] = {}
    for each in packed:
        # If the classes cannot be opened, no contract or market of theirs can come here either.
        if classes := each.classes.opened(by_value=by_value):
            contract, market = classes
            function = each.function.opened(by_value=by_value) or _own_copy(contract, market, each.name)
            formulas.setdefault(contract, []).append(Formula(contract, market, each.label, function))
    return formulas


def _own_copy(contract: type, market: type, name: str) -> Function:
    """Return this process's own copy of a function that could not be sent, or else one that says so."""

    def refuse(contracts: object, basis: Basis) -> ArrayLike:
        raise ValueError(
            f"the formula {name} for {contract.__name__} cannot be pickled, so it did not reach the workers; "
            "register it in a module that they import, or work without an executor"
        )

    copies = (each.function for each in _registered(contract) if each.market is market and _name(each.function) == name)
    return next(copies, refuse)


_CALLERS_FORMULAS = Luggage("formulas", _pack)
