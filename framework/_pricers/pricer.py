"""The pricer interface, and its way with many contracts at once."""

import copy
import functools
from abc import ABC, abstractmethod
from collections.abc import Sequence

import attrs
import numpy as np

from framework._core.errors import Unsupported
from framework._engine.job import Job, Move
from framework._engine.policy import Ids, raise_failures
from framework._engine.sheet import Sheet, Slopes
from framework._machine.tasks import run_all
from framework._payoff.basis import Basis, check_basis_type
from framework._payoff.contract import DECORATOR, Contract
from framework._payoff.doubts import warn_of_doubts
from framework._payoff.scenario import Scenario
from framework._results.valuation import Valuation

_UNBUILT_FIELD = type(attrs.field())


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

    def _path_of(self, job: Job, place: int, path: int | None) -> tuple[Scenario, float]:
        """Return one of the paths on which a contract of a job is valued, and its weight. None is for the only one."""
        raise Unsupported(f"{type(self).__name__} has no paths to show. Leave path out, for the forward path")

    def _may_jump(self, job: Job) -> bool:
        """Say whether a small move may change a value in steps, as it does when a sampled path crosses a barrier."""
        return False

    def _batch_size(self, contract: Contract, basis: Basis) -> int:
        """Return how many contracts of this class make one task. Over 100 says that NumPy does the work."""
        return 8

    def _price_batch(self, contracts: Sequence[Contract], basis: Basis) -> Sheet:
        """Value contracts of one class."""
        sheet = Sheet(len(contracts))
        for place, contract in enumerate(contracts):
            try:
                sheet.enter(place, self.price(contract, basis))
            except (Unsupported, ValueError) as error:
                sheet.failures[place] = error
        return sheet

    def _price_book(self, job: Job) -> Sheet:
        """Value any contracts."""
        batches = _batches(self, job)
        tasks = [
            functools.partial(self._price_batch, [job.contracts[place] for place in places], job.bases[places[0]])
            for places in batches
        ]
        threads = any(len(places) > 100 for places in batches)
        sheet = job.blank_sheet()
        for places, result in zip(batches, run_all(tasks, job.executor, threads=threads), strict=True):
            sheet.absorb(np.array(places), result)
            job.advance(len(places) - len(result.failures))
        return sheet


@attrs.frozen
class _OneAtATime(Pricer):
    """Asks a pricer's own `price` for every value."""

    pricer: Pricer

    def price(self, contract: Contract, basis: Basis) -> Valuation:
        return self.pricer.price(contract, basis)


def has_own_price(pricer: Pricer) -> bool:
    """Say whether a pricer overrides the `price` of a class whose ways with many contracts do not call it."""
    kinds = type(pricer).__mro__
    first_shortcut = next(kind for kind in kinds if {"_price_book", "_price_batch", "_slopes"} & set(vars(kind)))
    return first_shortcut is not Pricer and any("price" in vars(kind) for kind in kinds[: kinds.index(first_shortcut)])


def for_books(pricer: Pricer) -> Pricer:
    """Return what values many contracts, and finds their slopes, just as a pricer's `price` would."""
    return _OneAtATime(pricer) if has_own_price(pricer) else pricer


def _batches(pricer: Pricer, job: Job) -> list[list[int]]:
    """Return the places of contracts that share a class and a basis, a task's worth at a time."""
    groups: dict[tuple[type, int], list[int]] = {}
    for place, key in enumerate(zip(map(type, job.contracts), map(id, job.bases), strict=True)):
        groups.setdefault(key, []).append(place)
    batches = []
    for places in groups.values():
        size = pricer._batch_size(job.contracts[places[0]], job.bases[places[0]])
        batches += [places[start : start + size] for start in range(0, len(places), size)]
    return batches


def valued(pricer: Pricer, job: Job, ids: Ids) -> Sheet:
    """Return the results of a job, or raise one error for all the policies that failed."""
    check_pricer_type(pricer)
    sheet = for_books(pricer)._price_book(job) if job.contracts else Sheet(0)
    raise_failures(sheet.failures, ids)
    return sheet


def check_pricer_type(pricer: object) -> None:
    """Raise unless given a pricer."""
    if not isinstance(pricer, Pricer):
        raise TypeError(f"pricer must be an instance such as ClosedFormPricer(), got {pricer!r}")


def check_arguments(contract: object, basis: Basis) -> None:
    """Raise if a pricer is not given a contract and a basis, in that order."""
    if not isinstance(contract, Contract):
        raise TypeError(f"contract must be a Contract, got {type(contract).__name__}")
    if any(isinstance(each, _UNBUILT_FIELD) for each in vars(type(contract)).values()):
        raise TypeError(f"{type(contract).__name__} uses parameter(), so it needs {DECORATOR}")
    check_basis_type(basis)
    warn_of_doubts([contract], basis)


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
        pinned = copy.copy(self)  # A subclass keeps its class and its attributes.
        getattr(pinned, "__dict__", {}).update(getattr(self, "__dict__", {}))
        object.__setattr__(pinned, "pricers", tuple(pricer._pinned(like) for pricer in self.pricers))
        return pinned

    def _may_jump(self, job: Job) -> bool:
        return any(pricer._may_jump(job) for pricer in self.pricers)

    def _path_of(self, job: Job, place: int, path: int | None) -> tuple[Scenario, float]:
        waiting = list(range(len(job.contracts)))
        *earlier, pricer = map(for_books, self.pricers)
        for each in earlier:
            failures = each._price_book(job.only(waiting)).failures
            left = [waiting[row] for row in sorted(failures) if isinstance(failures[row], Unsupported)]
            if place not in left:
                pricer = each
                break
            waiting = left
        return pricer._path_of(job.only(waiting), waiting.index(place), path)

    def _price_book(self, job: Job) -> Sheet:
        return self._slopes(job, ()).sheet

    def _slopes(self, job: Job, moves: Sequence[Move]) -> Slopes:
        sheet = job.blank_sheet()
        by_move: list[Valuation | Sheet | None] = [None] * len(moves)
        done_in_one_pass: set[int] = set()
        waiting = list(range(len(job.contracts)))
        for pricer in map(for_books, self.pricers):
            for place in waiting:
                sheet.failures.pop(place, None)
            share = job.only(waiting)
            found = pricer._slopes(share, moves) if moves and not done_in_one_pass else None
            if found is not None:
                by_move = [_among(job, waiting, each) if isinstance(each, Sheet) else each for each in found.by_move]
                done_in_one_pass = set(waiting) - {waiting[place] for place in found.left}
            sheet.absorb(np.array(waiting), pricer._price_book(share) if found is None else found.sheet)
            waiting = sorted(place for place, error in sheet.failures.items() if isinstance(error, Unsupported))
            if not waiting:
                break
        return Slopes(sheet, by_move, [place for place in range(len(job.contracts)) if place not in done_in_one_pass])

    def __repr__(self) -> str:
        return f"FirstOf({', '.join(map(repr, self.pricers))})"


def _among(job: Job, places: Sequence[int], part: Sheet) -> Sheet:
    sheet = job.blank_sheet()
    sheet.absorb(np.array(places), part)
    return sheet
