"""Pricers that follow the payoff with the algebra."""

import contextlib
from abc import abstractmethod
from collections.abc import Sequence
from typing import ClassVar, NamedTuple

import attrs

from framework._algebra.cells import cell_bounds
from framework._algebra.geometric import geometric_bounds
from framework._algebra.options import Options
from framework._algebra.trace import NoSuchPrice, trace
from framework._algebra.value import allowing_for_rounding, value_of
from framework._core.arrays import Array
from framework._core.errors import Unsupported
from framework._core.parameter import flag, parameter
from framework._core.valuation import Valuation, combine
from framework._payoff.basis import Basis
from framework._payoff.contract import Combination, Contract
from framework._pricers.formulas import formulas_for
from framework._pricers.job import ALL, Sheet
from framework._pricers.pricer import Pricer, check_arguments


class _NeedsBounds(Unsupported):
    """An option has no closed form, though the algebra follows it."""


def _advice(error: Unsupported) -> str:
    if isinstance(error, NoSuchPrice):
        return ""
    return ". Use BoundsPricer or SimulationPricer" if isinstance(error, _NeedsBounds) else ". Use SimulationPricer"


class _ByFormula(NamedTuple):
    """The value of each of some contracts, by label."""

    parts: dict[str, Array]
    method: str


@attrs.frozen(kw_only=True)
class _AnalyticPricer(Pricer):
    formulas: bool = flag(default=True)

    _threads: ClassVar[bool] = False

    @abstractmethod
    def _enclose(self, options: Options, importance: Array) -> Array:
        """Return rows of lower bounds, estimates and upper bounds for options that have no closed form."""

    def _method(self) -> str:
        return ""

    def price(self, contract: Contract, basis: Basis) -> Valuation:
        check_arguments(contract, basis)
        if isinstance(contract, Combination):
            return self._price_legs(contract, basis)
        if found := self._by_formula([contract], basis):
            parts = {label: float(values[0]) for label, values in found.parts.items()}
            value = sum(parts.values())
            return Valuation(value=value, lower=value, upper=value, method=found.method, parts=parts)
        try:
            return value_of(trace(contract, basis), self._enclose, self._method(), threads=self._threads)
        except Unsupported as error:
            refusal = f"{type(self).__name__} cannot value {type(contract).__name__}: {error}{_advice(error)}"
            raise Unsupported(refusal) from error

    def _price_legs(self, combination: Combination, basis: Basis) -> Valuation:
        legs = [self.price(leg, basis) for leg in combination.legs]
        total = combine(combination.weights, legs, "; ".join(dict.fromkeys(leg.method for leg in legs)))
        gross = sum(abs(weight * leg.value) for weight, leg in zip(combination.weights, legs, strict=True))
        return allowing_for_rounding(total, gross)

    def _by_formula(self, contracts: Sequence[Contract], basis: Basis) -> _ByFormula | None:
        """Return the values of contracts of one class, if a formula gives them."""
        for formula in formulas_for(contracts[0], basis) if self.formulas else ():
            with contextlib.suppress(Unsupported):
                method = f"closed form, registered for {formula.contract.__name__}"
                return _ByFormula(formula.parts(contracts, basis), method)
        return None

    def _batch_size(self, contract: Contract, basis: Basis) -> int:
        return 1024 if self.formulas and formulas_for(contract, basis) else super()._batch_size(contract, basis)

    def _price_batch(self, contracts: Sequence[Contract], basis: Basis) -> Sheet:
        found = None
        if type(self).price is _AnalyticPricer.price:
            with contextlib.suppress(ValueError):  # One at a time, the fault is pinned on the contract that has it.
                found = self._by_formula(contracts, basis)
        if found is None:
            return super()._price_batch(contracts, basis)
        sheet = Sheet(len(contracts))
        sheet.enter_exact(ALL, found.parts, found.method)
        return sheet


@attrs.frozen(kw_only=True)
class ClosedFormPricer(_AnalyticPricer):
    """Exact values in a Gaussian market, derived from the payoff.

    It values sums of products of prices, options on such sums that one normal variable decides, and
    products of options that are independent.

    Attributes:
        formulas: Whether to use a registered formula where there is one.
    """

    def _enclose(self, options: Options, importance: Array) -> Array:
        raise _NeedsBounds("an option depends on more than one source of risk, so it has no closed form")


@attrs.frozen(kw_only=True)
class BoundsPricer(_AnalyticPricer):
    """Tight proven bounds on options on any sum of prices, and exact values where there are any.

    Its `value` is a best estimate within the bounds.

    Attributes:
        factors: The number of directions to condition on, besides the one that matters at the strike.
        formulas: Whether to use a registered formula where there is one.
    """

    factors: int = parameter(at_least=0, at_most=4, typical=(0, 2), default=2)

    _threads: ClassVar[bool] = True

    def _enclose(self, options: Options, importance: Array) -> Array:
        return cell_bounds(options, importance, self.factors)

    def _method(self) -> str:
        return f"proven bounds, conditioning on {self.factors + 1} direction{'s' * (self.factors > 0)}"


@attrs.frozen(kw_only=True)
class GeometricBoundsPricer(_AnalyticPricer):
    """The proven bounds of Nielsen, Sandmann and Schlögl (2010): quicker than `BoundsPricer`, and far wider.

    Its `value` takes each option at its lower bound, which is the closer one.

    Attributes:
        formulas: Whether to use a registered formula where there is one.
    """

    def _enclose(self, options: Options, importance: Array) -> Array:
        return geometric_bounds(options)

    def _method(self) -> str:
        return "proven bounds, conditioning on the geometric average"
