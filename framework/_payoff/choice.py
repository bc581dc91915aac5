"""What a payoff and a simulation tell each other about a holder's right to stop."""

from typing import Any, NamedTuple

from framework._core.arrays import Array


class Choice(NamedTuple):
    """A right to stop on some dates. Arrays have paths last.

    Attributes:
        scenario: The scenario in which it arises.
        carriers: Contracts whose state bears on it: what may be stopped, with the offers and without.
        dates: When the holder may stop.
        end: The last of those dates and of the contract's payments.
        offers: What stopping pays on each date.
        payments: The contract's deflated payments up to the first date, and from each date to the next or to the end.
        deflators: The deflator on each date.
        tracked: What the contract tracks, each with a row for each date.
        net: Whether the value that is wanted is what the right adds to the contract.
    """

    scenario: Any
    carriers: tuple[Any, Any]
    dates: Array
    end: float
    offers: Array
    payments: Array
    deflators: Array
    tracked: list[Array]
    net: bool


class Outcome(NamedTuple):
    """What comes of a choice on each path.

    Attributes:
        stop: The index of the date on which the holder stops, or the number of dates if there is none.
        control: A deflated amount of mean 0 that offsets the noise in the value, if one is wanted.
    """

    stop: Array
    control: Array | None = None
