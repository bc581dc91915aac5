"""What a job puts around a contract: changes to its lapses, and outside those a tally of its payments."""

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from framework._core.arrays import Array
from framework._payoff.contract import Contract, LapseChange
from framework._payoff.periodic import WithLapses, has_a_step
from framework._payoff.tally import Tallied, Tally


@attrs.frozen
class Wrapping:
    """Calling it puts it around a contract. The program of a step does its work instead."""

    tally: Tally | None = None
    lapses: tuple[LapseChange, ...] = attrs.field(default=(), eq=lambda changes: tuple(map(id, changes)))

    def __call__(self, contract: Contract) -> Contract:
        for change in self.lapses:
            contract = WithLapses(contract=contract, change=change)
        return contract if self.tally is None else Tallied(contract, self.tally)


WRAPPERS = (Tallied, WithLapses)


def unwrapped(contract: Any) -> tuple[Any, Wrapping]:
    """Return a contract as the user gave it, and what a job has put around it."""
    tally, lapses = None, tuple[LapseChange, ...]()
    if type(contract) is Tallied:
        contract, tally = contract.contract, contract.tally
    while type(contract) is WithLapses:
        contract, lapses = contract.contract, (contract.change, *lapses)
    return contract, Wrapping(tally, lapses)


def is_stepped(contract: Contract) -> bool:
    """Say whether a contract's cash flows are those of a step, whatever a job has put around it."""
    return has_a_step(type(unwrapped(contract)[0]))


def stepped_in(contracts: Sequence[Contract]) -> tuple[list[Any], dict[Wrapping, Array]]:
    """Return the contracts without their wrappings, and the places of those that are steps."""
    kinds = {kind: has_a_step(kind) for kind in set(map(type, contracts))}
    if kinds.keys().isdisjoint(WRAPPERS):
        marks = np.fromiter(map(kinds.__getitem__, map(type, contracts)), bool, len(contracts))
        return list(contracts), {Wrapping(): np.flatnonzero(marks)} if marks.any() else {}
    inner, places = list(contracts), dict[Wrapping, list[int]]()
    for place, (contract, wrapping) in enumerate(map(unwrapped, contracts)):
        if has_a_step(type(contract)):
            inner[place] = contract
            places.setdefault(wrapping, []).append(place)
    return inner, {wrapping: np.array(each) for wrapping, each in places.items()}
