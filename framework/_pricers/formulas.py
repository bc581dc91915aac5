"""Formulas that are registered for a class of contract in a class of market."""

import functools
import inspect
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from framework._core.arrays import Array
from framework._market.market import Market
from framework._payoff.basis import Basis
from framework._payoff.contract import Contract

F = TypeVar("F", bound=Callable[[Any, Basis], ArrayLike])

# Overriding these changes no payment.
_HARMLESS = frozenset({"claims", "track", "surrender_value", "_formulas", "_abc_impl"})


class Formula(NamedTuple):
    contract: type
    market: type
    label: str
    function: Callable[[Any, Basis], ArrayLike]

    def __call__(self, contracts: Sequence[Contract], basis: Basis) -> Array:
        values = np.asarray(self.function(contracts, basis), dtype=float)
        if values.shape != (len(contracts),) or not np.isfinite(values).all():
            raise ValueError(
                f"the formula for {self.contract.__name__} must return one finite value for each of the "
                f"{len(contracts)} contracts, got {values!r}"
            )
        return values


def register_formula(contract: type[Contract], market: type, *, label: str = "payment") -> Callable[[F], F]:
    """Register a closed form, as a decorator of `function(contracts, basis) -> values`.

    The function gets a sequence of contracts, so that it can value a book in one pass, and returns a value
    for each. If it raises `Unsupported`, the payoff is followed as usual. `label` names the one part.

    The formula serves a subclass of either class only if that overrides no method or property; an abstract
    `market`, such as `GaussianMarket`, stands for all of its kind. The latest registration comes first.
    """
    if not (inspect.isclass(contract) and issubclass(contract, Contract)):
        raise TypeError(f"contract must be a subclass of Contract, got {contract!r}")
    if not (inspect.isclass(market) and issubclass(market, Market)):
        raise TypeError(f"market must be a subclass of Market, got {market!r}")

    def register(function: F) -> F:
        # It is kept on the class, so that it goes with a class that is sent to a cluster.
        known = (Formula(contract, market, label, function), *vars(contract).get("_formulas", ()))
        contract._formulas = known  # type: ignore[attr-defined]
        return function

    return register


@functools.lru_cache(maxsize=1024)
def _unchanged(subclass: type, base: type) -> bool:
    """Say whether a subclass leaves all of its base's behaviour alone."""
    return all(
        inspect.getattr_static(subclass, name) is inspect.getattr_static(base, name)
        or inspect.ismemberdescriptor(inspect.getattr_static(subclass, name))
        for name in dir(base)
        if not name.startswith("__") and name not in _HARMLESS
    )


def formulas_for(contract: Contract, basis: Basis) -> list[Formula]:
    """Return the formulas that apply, the best first."""
    return [
        formula
        for kind in type(contract).__mro__
        for formula in vars(kind).get("_formulas", ())
        if isinstance(basis.market, formula.market)
        and _unchanged(type(contract), formula.contract)
        and (inspect.isabstract(formula.market) or _unchanged(type(basis.market), formula.market))  # type: ignore[arg-type]
    ]
