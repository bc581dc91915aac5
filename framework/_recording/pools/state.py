"""What the steps of some members have changed so far."""

from collections.abc import Callable, Collection

import numpy as np

from framework._compiler.bodies import WIDTH
from framework._core.arrays import Array, aligned_zeros
from framework._payoff.parts import Route


class MemberState:
    """Each number that changes has a value for each member, or once it is random a row of paths for each.

    Attributes:
        sure: The former, by route.
        random: The routes of the latter.
        rows: Those, as (members, routes, paths). The paths are filled up to whole strips.
    """

    def __init__(self, members: int, paths: int) -> None:
        self.paths = paths
        self.sure: dict[Route, Array] = {}
        self.random: list[Route] = []
        self.rows = aligned_zeros(members, 0, paths + -paths % WIDTH)

    def take_in(self, routes: Collection[Route], random: Collection[Route], today: Callable[[Route], Array]) -> None:
        """Make room for what has been learnt to change, or to be random. Until now it has not."""
        for route in routes:
            if route not in self.sure and route not in self.random:
                self.sure[route] = np.array(np.broadcast_to(today(route), len(self.rows)), dtype=float)
        if new := [route for route in self.sure if route in random]:
            before = self.rows
            self.rows = aligned_zeros(len(before), len(self.random) + len(new), before.shape[-1])
            self.rows[:, : len(self.random)] = before
            for route in new:
                self.rows[:, len(self.random)] = self.sure.pop(route)[:, None]
                self.random.append(route)

    def of(self, member: int) -> dict[Route, Array]:
        """Return one member's."""
        random = dict(zip(self.random, self.rows[member, :, : self.paths].copy(), strict=True))
        return {route: values[member] for route, values in self.sure.items()} | random

    def part(self, members: Array) -> "MemberState":
        """Return that of some members."""
        part = MemberState(len(members), self.paths)
        part.sure, part.random = {route: each[members] for route, each in self.sure.items()}, list(self.random)
        part.rows = aligned_zeros(len(members), *self.rows.shape[1:])
        part.rows[:] = self.rows[members]
        return part
