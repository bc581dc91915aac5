"""An income that is promised in advance: today's income, times a trend, times the moves that shocks give it."""

from collections.abc import Callable, Sequence

import attrs
import numpy as np
from scipy import linalg

from contracts._pensions.buffers import Buffers, buffered, buffered_by_risk, funding_ratios_at, risks_by_buffer
from contracts._pensions.exposures import STEP_WEIGHTS, step_shocks, within_steps
from framework import Scenario
from framework.building import Array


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

    def moves(self, scenario: Scenario, times: Array) -> Callable[[int], Array]:
        """Return a function of a number of steps: the factor by which shocks up to then move each payment."""
        passed_on = self._passed_on(scenario, times)

        def after(steps: int) -> Array:
            moves = self.past_moves(times)[:, None]
            for shares, shocks in passed_on:
                moves = moves * np.exp(shares[:, :steps] @ shocks[:steps])
            return moves

        return after

    def past_moves(self, times: Array) -> Array:
        """Return the factor by which the shocks from before today move the payment at each time."""
        return funding_ratios_at(times, self.funding_ratios, self.funding_horizons)

    def _passed_on(self, scenario: Scenario, times: Array) -> list[tuple[Array, Array]]:
        """Return, for each buffer, the share of each step's shock that is in each payment, and those shocks."""
        if self.exposures is None:
            return []
        count = len(times) - 1
        shocks = step_shocks(scenario, times, self.bond_tenors)
        passed_on = []
        for buffer, places in risks_by_buffer(self.buffer, len(self.exposures)):
            borne = [self.exposures[risk] * shocks(risk) for risk in places if self.exposures[risk]]
            if borne:
                by_horizon = buffered(buffer, within_steps(count, self.per_year)) @ STEP_WEIGHTS
                shares = linalg.toeplitz(np.append(0.0, by_horizon), np.zeros(count))
                passed_on.append((shares, sum(borne[1:], start=borne[0])))
        return passed_on

    def exposures_at(self, horizons: Array, risks: int) -> Array:
        """Return the exposure of the payment at each horizon to each of the market's `risks`, on a last axis."""
        if self.exposures is None:
            return np.zeros((*horizons.shape, risks))
        return np.asarray(self.exposures * buffered_by_risk(self.buffer, risks, horizons))
