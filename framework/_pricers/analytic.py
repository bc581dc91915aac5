"""Pricers that follow the payoff with the algebra."""

import contextlib
import functools
from abc import abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import attrs
import numpy as np

from framework._algebra.cells import cell_bounds
from framework._algebra.geometric import geometric_bounds
from framework._algebra.ladder import ladder_bounds
from framework._algebra.options import Options
from framework._algebra.trace import NoSuchPrice, trace
from framework._algebra.value import Method, allowing_for_rounding, value_of
from framework._core.arrays import Array
from framework._core.errors import Unsupported
from framework._core.parameter import flag, parameter
from framework._engine.checking import check_behind_a_formula, check_or_put_off, checked
from framework._engine.job import Job
from framework._engine.pools.pool import pools_among
from framework._engine.sheet import ALL, Sheet
from framework._engine.wrapping import is_stepped, stepped_in
from framework._payoff.basis import Basis
from framework._payoff.contract import Combination, Contract
from framework._payoff.scenario import Scenario
from framework._pricers.formulas import formulas_for
from framework._pricers.one_path import exact_if_certain, is_certain
from framework._pricers.pricer import Pricer, check_arguments
from framework._pricers.simulation import SimulationPricer
from framework._results.valuation import Valuation, combine

_MANY_STEPS = 8


class _NeedsBounds(Unsupported):
    """An option has no closed form, though the algebra follows it."""


class _UnsupportedMistake(Unsupported, ValueError):
    """A payoff has a mistake, and the algebra cannot follow it either. A caller may be waiting for either error."""


def _check(contract: Contract, basis: Basis) -> None:
    try:
        check_or_put_off(contract, basis)
    except ValueError as mistake:
        if reason := _why_not_followed(contract, basis):
            raise _UnsupportedMistake(f"{reason}. {mistake}") from mistake
        raise


def _why_not_followed(contract: Contract, basis: Basis) -> str:
    """Return the algebra's own reason to refuse a payoff, if it has one."""
    try:
        with np.errstate(all="ignore"):
            trace(contract, basis)
    except Unsupported as refusal:
        return "" if refusal.__cause__ else str(refusal)
    except ValueError:
        pass
    return ""


def _advice(error: Unsupported) -> str:
    if isinstance(error, NoSuchPrice):
        return ""
    if isinstance(error, _UnsupportedMistake):
        return ". Use SimulationPricer if the mended payoff needs it"
    return ". Use BoundsPricer or SimulationPricer" if isinstance(error, _NeedsBounds) else ". Use SimulationPricer"


def _refuse_bounds(options: Options, importance: Array) -> Array:
    raise _NeedsBounds("an option depends on more than one source of risk, so it has no closed form")


def _on_one_path(contract: Contract, basis: Basis) -> Valuation:
    sheet = exact_if_certain(Job([contract], [basis]))
    for error in sheet.failures.values():
        raise error
    return sheet.total()


class _ByFormula(NamedTuple):
    """The value of each of some contracts, by label."""

    parts: dict[str, Array]
    method: str


@attrs.frozen(kw_only=True)
class _AnalyticPricer(Pricer):
    formulas: bool = flag(default=True)

    @abstractmethod
    def _method(self) -> Method:
        """Return the way to bound options that have no closed form."""

    def price(self, contract: Contract, basis: Basis) -> Valuation:
        check_arguments(contract, basis)
        if isinstance(contract, Combination):
            return self._price_legs(contract, basis)
        if found := self._by_formula([contract], basis):
            parts = {label: float(values[0]) for label, values in found.parts.items()}
            value = sum(parts.values())
            return Valuation(value=value, lower=value, upper=value, method=found.method, parts=parts)
        if is_stepped(contract) and is_certain(contract, basis):
            return _on_one_path(contract, basis)
        try:
            _check(contract, basis)
            return value_of(trace(contract, basis), self._method())
        except Unsupported as error:
            if isinstance(error.__cause__, ValueError) and not isinstance(error, _UnsupportedMistake):
                checked(contract, basis)  # In a search it was put off, and the fault may be in the terms.
            if not isinstance(error, _UnsupportedMistake | NoSuchPrice) and is_certain(contract, basis):
                return _on_one_path(contract, basis)
            kind = _UnsupportedMistake if isinstance(error, _UnsupportedMistake) else Unsupported
            refusal = f"{type(self).__name__} cannot value {type(contract).__name__}: {error}{_advice(error)}"
            raise kind(refusal) from error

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
                parts = formula.parts(contracts, basis)
                check_behind_a_formula(contracts[0], basis)
                return _ByFormula(parts, method)
        return None

    def _price_book(self, job: Job) -> Sheet:
        """Value together the steps and pools that have nothing random in them, and then all the rest."""
        steps = np.sort(np.concatenate([np.zeros(0, dtype=int), *stepped_in(job.contracts)[1].values()]))
        is_pooled = pools_among(job.contracts)
        steps = np.union1d(steps, np.flatnonzero(is_pooled))
        if len(steps) < _MANY_STEPS and not is_pooled.any():
            return super()._price_book(job)
        sheet = job.blank_sheet()
        sheet.absorb(steps, exact_if_certain(job if len(steps) == len(job.contracts) else job.only(steps.tolist())))
        if sheet.failures:
            return sheet
        rest = np.flatnonzero(np.isnan(sheet.values) & ~is_pooled)
        if len(rest):
            sheet.absorb(rest, super()._price_book(job.only(rest.tolist())))
        refusal = Unsupported(f"{type(self).__name__} cannot value a pool in a random market. Use SimulationPricer")
        sheet.failures |= dict.fromkeys(np.flatnonzero(np.isnan(sheet.values) & is_pooled).tolist(), refusal)
        return sheet

    def _path_of(self, job: Job, place: int, path: int | None) -> tuple[Scenario, float]:
        if not is_certain(job.contracts[place], job.bases[place]):
            return super()._path_of(job, place, path)
        return SimulationPricer()._path_of(job.only([place]), 0, None)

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

    def _method(self) -> Method:
        return Method("", _refuse_bounds)


@attrs.frozen(kw_only=True)
class BoundsPricer(_AnalyticPricer):
    """Tight proven bounds on options on any sum of prices, and exact values where there are any.

    Its `value` is a best estimate within the bounds.

    Attributes:
        factors: The number of directions to condition on, besides the one that matters at the strike.
        formulas: Whether to use a registered formula where there is one.
    """

    factors: int = parameter(at_least=0, at_most=4, typical=(0, 2), default=2)

    def _method(self) -> Method:
        words = f"proven bounds, conditioning on {self.factors + 1} direction{'s' * (self.factors > 0)}"
        return Method(words, functools.partial(cell_bounds, factors=self.factors), threads=True)


@attrs.frozen(kw_only=True)
class GeometricBoundsPricer(_AnalyticPricer):
    """The proven bounds of Nielsen, Sandmann and Schlögl (2010): quicker than `BoundsPricer`, and far wider.

    Its `value` takes each option at its lower bound, which is the closer one.

    Attributes:
        formulas: Whether to use a registered formula where there is one.
    """

    def _method(self) -> Method:
        words = "proven bounds, conditioning on the geometric average"
        return Method(words, lambda options, importance: geometric_bounds(options), shortcut=ladder_bounds)
