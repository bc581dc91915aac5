"""An income that is promised in advance: today's income, times a trend, times the moves that shocks give it."""

from collections.abc import Sequence
from typing import NamedTuple

import attrs
import numpy as np

from contracts._pensions.buffers import Buffer, Buffers, buffered, buffered_by_risk, funding_ratios_at, risks_by_buffer
from contracts._pensions.exposures import STEP_WEIGHTS, step_shocks, within_steps
from framework import Scenario
from framework.building import Array


class BufferedShocks(NamedTuple):
    """The shocks that go through one buffer.

    Attributes:
        shocks: A row for each step: the exposures times what the market did in it.
        shares: The share of each step's shock (a column) that has reached each payment (a row).
    """

    shocks: Array
    shares: Array


@attrs.frozen(kw_only=True, eq=False)
class Promise:
    """The terms of `DefinedAmbitionPension`, with `exposures` to each of a market's risks, if it bears any."""

    per_year: int
    bond_tenors: Sequence[float]
    base_growth: float = 0.0
    inflation_link: float = 0.0
    real_rate_link: float = 0.0
    exposures: Array | None = None
    buffer: Buffers = None
    funding_ratios: Sequence[float] = ()
    funding_horizons: Sequence[float] | None = None

    def trend(self, scenario: Scenario, times: Array) -> Array:
        """Return the growth up to each time. Cash earns inflation and the real rate, and the index earns inflation."""
        trend: Array = np.exp(self.base_growth * times)[..., None]
        if self.real_rate_link:
            trend = trend * scenario.cash(times) ** self.real_rate_link
        if self.inflation_link != self.real_rate_link:
            trend = trend * scenario.price_index(times) ** (self.inflation_link - self.real_rate_link)
        return trend

    def moves(self, scenario: Scenario, times: Array) -> Array:
        """Return the factor by which all the shocks before each payment have moved it."""
        return self.moves_known_after(len(times) - 1, times, self.buffered_shocks(scenario, times))

    def moves_known_after(self, steps: int, times: Array, buffers: Sequence[BufferedShocks]) -> Array:
        """Return the factor by which the shocks of the first steps, and those from before today, move each payment."""
        moves = self.past_moves(times)[:, None]
        for buffer in buffers:
            passed_on = buffer.shares[:, :steps] @ buffer.shocks[:steps]
            moves = moves * np.exp(passed_on)
        return moves

    def past_moves(self, times: Array) -> Array:
        """Return the factor by which the shocks from before today move the payment at each time."""
        return funding_ratios_at(times, self.funding_ratios, self.funding_horizons)

    def buffered_shocks(self, scenario: Scenario, times: Array) -> list[BufferedShocks]:
        """Return the shocks that the income bears, buffer by buffer."""
        if self.exposures is None:
            return []
        market_shocks = step_shocks(scenario, times, self.bond_tenors)
        buffers = []
        for buffer, risks in risks_by_buffer(self.buffer, len(self.exposures)):
            borne = [self.exposures[risk] * market_shocks(risk) for risk in risks if self.exposures[risk]]
            if borne:
                shocks = sum(borne[1:], start=borne[0])
                buffers.append(BufferedShocks(shocks, self._shares_reached(buffer, len(times) - 1)))
        return buffers

    def _shares_reached(self, buffer: Buffer | None, steps: int) -> Array:
        """Return the share of each step's shock in each payment: the buffer at the time between them, or else 0."""
        by_delay = buffered(buffer, within_steps(steps, self.per_year)) @ STEP_WEIGHTS
        shares = np.zeros((steps + 1, steps))
        for step in range(steps):
            shares[step + 1 :, step] = by_delay[: steps - step]
        return shares

    def exposures_at(self, horizons: Array, risks: int) -> Array:
        """Return the exposure of the payment at each horizon to each of the market's `risks`, on a last axis."""
        if self.exposures is None:
            return np.zeros((*horizons.shape, risks))
        return np.asarray(self.exposures * buffered_by_risk(self.buffer, risks, horizons))
