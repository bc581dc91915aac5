"""A holder's decision to stop a contract."""

from collections.abc import Callable, Iterator, Sequence

import attrs
import numpy as np
from numpy.typing import ArrayLike

from framework._core.arrays import SAME_DATE, Array, as_years
from framework._core.errors import Unsupported
from framework._payoff.choice import Choice
from framework._payoff.contract import Cashflow, Contract, rows_of
from framework._payoff.scenario import Scenario
from framework._payoff.slips import warn_of_slips

_TRIAL_PATHS = 64  # A pricer first tries a payoff on a few paths, where it costs little to look for slips.


class ControlLabel(str):
    """Labels a control variate, which is no money. A user's own cash flow may have the same name."""


@attrs.frozen(kw_only=True, eq=False)
class Decision:
    """What `right_to_stop` returns.

    Attributes:
        cashflows: The contract's own until the holder stops, and then the offer, labelled `"surrender"`. A pricer
            that uses control variates adds one labelled `"control"`, whose true value is 0.
        stops: A row for each date, true on the paths where the holder stops on it.
    """

    cashflows: Sequence[Cashflow]
    stops: Array


@attrs.frozen
class _WithOffers(Contract):
    """Pays every offer on top of a contract, and so carries all the state that either needs."""

    contract: Contract
    dates: Array
    offers: Callable[[Scenario], ArrayLike]

    def cashflows(self, scenario: Scenario) -> Iterator[Cashflow]:
        yield from self.contract.cashflows(scenario)
        yield Cashflow(self.dates, self.offers(scenario))


def right_to_stop(
    scenario: Scenario,
    contract: Contract,
    dates: ArrayLike,
    offers: Callable[[Scenario], ArrayLike],
    *,
    net: bool = False,
) -> Decision:
    """Let the holder of a contract give it up for an offer, on the date that makes it worth most. Call it in a payoff.

    Stopping cancels all later cash flows, and those of the date itself that are paid in advance. The holder follows a
    rule that the pricer fits on paths of its own.

    Args:
        scenario: The one that the payoff was given.
        contract: What the holder has until then.
        dates: When the holder may stop, in order.
        offers: Gives what stopping pays in a scenario, with a row for each date, weighted by the chance of being in
            force.
        net: Whether to give the cash flows less the contract's, whose value is that of the right alone.
    """
    dates = as_years("dates", dates)
    if dates.ndim != 1 or not dates.size or (np.diff(dates) <= 0).any():
        raise ValueError(f"dates must be one or more increasing dates, got {dates.tolist()}")
    deflators = scenario.deflator(dates)
    if not issubclass(type(deflators), np.ndarray):  # They are symbols, which may pass for arrays.
        raise Unsupported("it has a right of early exercise")
    offered = np.asarray(offers(scenario), dtype=float)
    if offered.ndim not in (1, 2) or len(offered) != len(dates):
        raise ValueError(f"offers must have a row for each of the {len(dates)} dates, got the shape {offered.shape}")
    offered = np.broadcast_to(offered.reshape(len(dates), -1), deflators.shape)

    flows, payments, last = [], np.zeros((len(dates) + 1, deflators.shape[1])), 0.0
    for times, amounts, flow in rows_of(contract, scenario):
        chances_before = dates.searchsorted(times + (SAME_DATE if flow.in_advance else -SAME_DATE))
        for period, payment in zip(chances_before, amounts * scenario.deflator(times), strict=True):
            payments[period] += payment
        flows.append((attrs.evolve(flow, time=times), amounts.copy(), chances_before))
        last = max(last, times.max())
    if 0 < last < dates[-1] - SAME_DATE:
        raise ValueError(f"dates must be no later than the contract's last cash flow, at {last:g}, got {dates[-1]:g}")

    if deflators.shape[1] <= _TRIAL_PATHS:
        rows = [(np.asarray(flow.time), amounts, flow) for flow, amounts, _ in flows]
        warn_of_slips(scenario, contract, dates, offers, rows)

    end, tracked = max(last, dates[-1]), list(contract.track(scenario, dates).values())
    carriers = _WithOffers(contract, dates, offers), contract
    stop, control = scenario._stop(Choice(scenario, carriers, dates, end, offered, payments, deflators, tracked, net))
    stops = stop == np.arange(len(dates))[:, None]
    paid = [Cashflow(dates, offered * stops, "surrender")]
    for flow, amounts, chances_before in flows:
        cancelled = stop < chances_before[:, None]
        paid.insert(-1, attrs.evolve(flow, amount=-amounts * cancelled if net else amounts * ~cancelled))
    if control is not None:
        paid.append(Cashflow(end, control / scenario.deflator(end), ControlLabel("control")))
    return Decision(cashflows=paid, stops=stops)
