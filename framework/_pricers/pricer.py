"""The pricer interface, and its way with many contracts at once."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from typing import NamedTuple, TypeAlias

import attrs
import numpy as np

from framework._core.arrays import Array
from framework._core.errors import Unsupported
from framework._core.machine import run_all
from framework._core.valuation import Valuation, combine
from framework._market.market import Market
from framework._payoff.basis import Basis
from framework._payoff.contract import DECORATOR, Contract

_UNBUILT_FIELD = type(attrs.field())


class Sheet:
    """The results for a list of contracts.

    Attributes:
        numbers: Rows of values, lower bounds, upper bounds and standard errors, with NaN for none.
        totals: Valuations that add up to the contracts that did not fail.
        failures: The error of each contract that did, by its place.
    """

    def __init__(self, count: int) -> None:
        self.numbers = np.full((4, count), np.nan)
        self.totals: list[Valuation] = []
        self.failures: dict[int, Exception] = {}

    def absorb(self, places: Array, other: "Sheet") -> None:
        """Take in the results for some of the contracts."""
        self.numbers[:, places] = other.numbers
        self.totals += other.totals
        self.failures |= {int(places[place]): error for place, error in other.failures.items()}

    def total(self) -> Valuation:
        """Return the sum."""
        methods = "; ".join(dict.fromkeys(each.method for each in self.totals))
        return combine([1.0] * len(self.totals), self.totals, methods)


@attrs.frozen(eq=False)
class Job:
    """Contracts, the basis of each (all with one market), where to work, and whom to tell of progress."""

    contracts: Sequence[Contract]
    bases: Sequence[Basis]
    executor: Executor | None = None
    advance: Callable[[float], None] = lambda done: None

    def only(self, places: Sequence[int]) -> "Job":
        """Return the job for some of the contracts."""
        return attrs.evolve(self, contracts=[self.contracts[i] for i in places], bases=[self.bases[i] for i in places])


Move: TypeAlias = Sequence[tuple[float, Market]]
"""A difference quotient: weights that add up to 0, and the slightly moved markets whose values they weigh."""


class Slopes(NamedTuple):
    """Derivatives that were found in one pass.

    Attributes:
        sheet: The value of every contract.
        by_move: For each move, the derivative of the total of the contracts that are not `left`. It is empty if all
            are left.
        left: The places of the contracts whose derivatives must be found by revaluing them.
    """

    sheet: Sheet
    by_move: list[Valuation]
    left: list[int]


class Pricer(ABC):
    """A method of valuation. A subclass supplies `price`."""

    __slots__ = ()

    @abstractmethod
    def price(self, contract: Contract, basis: Basis) -> Valuation:
        """Return the value of a contract today, or raise `Unsupported` and name a pricer that can."""

    def _pinned(self, like: Valuation) -> "Pricer":
        """Return a pricer that spends the effort that gave `like`, so that close prices share their errors."""
        return self

    def _slopes(self, job: Job, moves: Sequence[Move]) -> Slopes | None:
        """Value contracts and find their derivatives in the same pass, or return None if that saves nothing."""
        return None

    def _may_jump(self, job: Job) -> bool:
        """Say whether a small move may change a value in steps, as it does when a sampled path crosses a barrier."""
        return False

    def _batch_size(self, contract: Contract, basis: Basis) -> int:
        """Return how many contracts of this class make one task. Over 100 says that NumPy does the work."""
        return 8

    def _price_batch(self, contracts: Sequence[Contract], basis: Basis) -> Sheet:
        """Value contracts of one class."""
        sheet, valuations = Sheet(len(contracts)), []
        for place, contract in enumerate(contracts):
            try:
                each = self.price(contract, basis)
            except (Unsupported, ValueError) as error:
                sheet.failures[place] = error
            else:
                sheet.numbers[:, place] = each.value, each.lower, each.upper, each.standard_error
                valuations.append(each)
        sheet.totals = valuations
        sheet.totals = [sheet.total()] if valuations else []
        return sheet

    def _price_book(self, job: Job) -> Sheet:
        """Value any contracts."""
        groups: dict[tuple[type, int], list[int]] = {}
        for place, key in enumerate(zip(map(type, job.contracts), map(id, job.bases), strict=True)):
            groups.setdefault(key, []).append(place)
        batches = [
            places[start : start + size]
            for places in groups.values()
            for size in [self._batch_size(job.contracts[places[0]], job.bases[places[0]])]
            for start in range(0, len(places), size)
        ]
        tasks = [
            functools.partial(self._price_batch, [job.contracts[i] for i in places], job.bases[places[0]])
            for places in batches
        ]
        sheet, threads = Sheet(len(job.contracts)), any(len(places) > 100 for places in batches)
        for places, result in zip(batches, run_all(tasks, job.executor, threads=threads), strict=True):
            sheet.absorb(np.array(places), result)
            job.advance(len(places) - len(result.failures))
        return sheet


def check_pricer_type(pricer: object) -> None:
    """Raise unless given a pricer."""
    if not isinstance(pricer, Pricer):
        raise TypeError(f"pricer must be an instance such as ClosedFormPricer(), got {pricer!r}")


def check_basis_type(basis: object) -> None:
    """Raise unless given a basis."""
    if not isinstance(basis, Basis):
        raise TypeError(f"basis must be a Basis(market=..., mortality=...), got {type(basis).__name__}")


def check_arguments(contract: object, basis: object) -> None:
    """Raise if a pricer is not given a contract and a basis, in that order."""
    if not isinstance(contract, Contract):
        raise TypeError(f"contract must be a Contract, got {type(contract).__name__}")
    if any(isinstance(each, _UNBUILT_FIELD) for each in vars(type(contract)).values()):
        raise TypeError(f"{type(contract).__name__} uses parameter(), so it needs {DECORATOR}")
    check_basis_type(basis)


@attrs.frozen(init=False, repr=False)
class FirstOf(Pricer):
    """Uses the first of its pricers that supports the contract. `Valuation.method` says which."""

    pricers: tuple[Pricer, ...]

    def __init__(self, *pricers: Pricer) -> None:
        if not pricers or not all(isinstance(each, Pricer) for each in pricers):
            raise ValueError(f"FirstOf needs one or more pricers, such as ClosedFormPricer(), got {pricers!r}")
        object.__setattr__(self, "pricers", pricers)

    def price(self, contract: Contract, basis: Basis) -> Valuation:
        reasons = []
        for pricer in self.pricers:
            try:
                return pricer.price(contract, basis)
            except Unsupported as error:
                reasons.append(str(error))
        raise Unsupported("\n".join(dict.fromkeys(reasons)))

    def _pinned(self, like: Valuation) -> Pricer:
        return FirstOf(*(pricer._pinned(like) for pricer in self.pricers))

    def _may_jump(self, job: Job) -> bool:
        return any(pricer._may_jump(job) for pricer in self.pricers)

    def _price_book(self, job: Job) -> Sheet:
        sheet, left = Sheet(len(job.contracts)), list(range(len(job.contracts)))
        for pricer in self.pricers:
            for place in left:
                sheet.failures.pop(place, None)
            sheet.absorb(np.array(left), pricer._price_book(job.only(left)))
            left = sorted(place for place, error in sheet.failures.items() if isinstance(error, Unsupported))
            if not left:
                break
        return sheet

    def __repr__(self) -> str:
        return f"FirstOf({', '.join(map(repr, self.pricers))})"
