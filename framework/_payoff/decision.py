"""A decision by the holder: what may be stopped, when, and for what."""

import contextlib
from collections.abc import Callable, Sequence
from typing import NamedTuple

import attrs
import numpy as np
from numpy.typing import ArrayLike

from framework._core.arrays import SAME_DATE, Array, as_years
from framework._core.errors import Unsupported
from framework._payoff.contract import Cashflow, Contract, rows_of
from framework._payoff.scenario import Choice, Scenario


class Decision(NamedTuple):
    """What comes of a right to stop.

    Attributes:
        cashflows: What is paid, with the offer that is taken.
        stops: A row for each date, which is true on the paths that stop then.
    """

    cashflows: list[Cashflow]
    stops: Array


def right_to_stop(
    scenario: Scenario,
    contract: Contract,
    dates: Sequence[float],
    offer: Callable[[float], ArrayLike],
    *,
    label: str = "surrender",
) -> Decision:
    """Let the holder stop a contract on one of some dates for `offer(date)`, whenever that is worth more.

    Stopping cancels all later cash flows, and those of the date itself that are paid in advance. The offer is
    weighted by the chance of being in force, as any amount is, and is paid under `label`. It needs simulation.
    """
    chances = as_years("dates", dates)
    if chances.ndim != 1 or not chances.size or (np.diff(chances) <= 0).any():
        raise ValueError(f"dates must be one or more increasing dates, got {dates!r}")
    deflators = scenario.deflator(chances)
    if not isinstance(deflators, np.ndarray):
        raise Unsupported("it has a right of early exercise")
    flows, at_stake = [], np.zeros((len(chances) + 1, deflators.shape[1]))
    for times, amounts, flow in rows_of(contract, scenario):
        passed = chances.searchsorted(times + (SAME_DATE if flow.in_advance else -SAME_DATE))
        np.add.at(at_stake, passed, amounts * scenario.deflator(times))
        flows.append((attrs.evolve(flow, time=times), amounts.copy(), passed))
    last = max((np.max(flow.time) for flow, _, _ in flows), default=0)
    if 0 < last < chances[-1] - SAME_DATE:
        raise ValueError(f"dates must be no later than the contract's last cash flow, at {last:g}, got {chances[-1]:g}")
    offers = np.zeros(deflators.shape)
    for row, date in zip(offers, chances.tolist(), strict=True):
        row += offer(date)
    known, moves = _outlook(scenario, contract, chances, np.append(chances[1:], max(chances[-1], last)))
    stop = scenario._stop(Choice(offers, at_stake[1:], deflators, _by_date([offers, *known]), _by_date(moves)))
    paid = [attrs.evolve(flow, amount=amounts * (stop >= passed[:, None])) for flow, amounts, passed in flows]
    stops = stop == np.arange(len(chances))[:, None]
    return Decision([*paid, Cashflow(chances, offers * stops, label)], stops)


def _outlook(scenario: Scenario, contract: Contract, dates: Array, ends: Array) -> tuple[list[Array], list[Array]]:
    """Return what the holder knows on each date, and deflated returns from then to each end."""
    known = [*contract.track(scenario, dates).values(), *(scenario.spot_rate(dates, tenor) for tenor in (1, 10))]
    growths = [scenario.bond(ends, ends + 5) / scenario.bond(dates, ends + 5)]
    with contextlib.suppress(Unsupported):
        known.append(scenario.fund(dates))
        growths.insert(0, scenario.fund(ends) / known[-1])
    return known, [each * scenario.deflator(ends) / scenario.deflator(dates) - 1 for each in growths]


def _by_date(series: Sequence[Array]) -> Array:
    return np.stack(np.broadcast_arrays(*series), axis=1)
