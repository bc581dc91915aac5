"""Running a payoff on symbols, and sorting its deflated terms by kind."""

from typing import Any

import attrs
import numpy as np

from framework._algebra.pieces import Pieces, pieces_of
from framework._algebra.symbolic import IN_PLACE, MIXES_PATHS, NEEDS_NUMBERS, Symbolic
from framework._algebra.tape import Budget, Tape
from framework._algebra.terms import OPTION, Terms
from framework._checks.code import Code
from framework._core.arrays import Array
from framework._core.errors import Unsupported
from framework._machine.memory import unsupported_without_memory
from framework._market.gaussian import GaussianMarket
from framework._payoff.basis import Basis
from framework._payoff.choice import Choice, Outcome
from framework._payoff.contract import Contract, rows_of
from framework._payoff.scenario import Scenario
from framework._tracing.lending import FOLLOWING_NUMPY
from framework.mortality._model import Lives, MortalityModel


class NoSuchPrice(Unsupported):
    """The market lacks a price that the payoff reads, so no other pricer would do better."""


class _Symbols:
    """The source of a scenario whose random values are symbolic.

    Attributes:
        refusal: The market's own error, if it has raised one.
    """

    def __init__(self, market: GaussianMarket, tape: Tape) -> None:
        self._market = market
        self._tape = tape
        self.refusal: ValueError | None = None

    def price(self, name: str, t: Array, maturity: Array) -> Any:
        try:
            weights, atoms = self._tape.price(name, t, maturity)
        except ValueError as error:
            self.refusal = error
            raise
        except Unsupported as error:
            if self._can_simulate(name):
                raise
            raise NoSuchPrice(str(error)) from error
        return Symbolic(self._tape, Terms.single(weights, atoms), (*weights.shape, 1))

    def _can_simulate(self, name: str) -> bool:
        today = np.zeros(1)
        try:
            prices = self._market.simulate(today, np.zeros((0, self._market.drivers, 1)))
            prices(name, np.zeros(1, dtype=np.intp), today)
        except Unsupported:
            return False
        return True

    def lives(self, mortality: MortalityModel, until: float) -> Lives:
        if mortality._drivers:
            raise Unsupported("mortality is stochastic, and its mean may not stand in for it inside an option")
        return mortality._lives(np.empty(0))

    def uniform(self, t: float) -> Array:
        raise Unsupported("it observes a price continuously")

    def stop(self, choice: Choice) -> Outcome:
        raise Unsupported("it has a right of early exercise")


@attrs.frozen(kw_only=True, eq=False)
class Trace:
    """A contract's deflated payments, as a sum for each date of each cash flow.

    Attributes:
        labels: The cash flows' labels.
        label_of_payment: For each payment, the index of its label.
        pieces: The terms of each payment that hold one maximum or none.
        products: The terms of each payment that hold several.
    """

    tape: Tape
    labels: list[str]
    label_of_payment: Array
    pieces: Pieces
    products: Terms


@unsupported_without_memory
def trace(contract: Contract, basis: Basis, budget: Budget | None = None) -> Trace:
    """Follow a payoff, or raise `Unsupported` with the reason why not.

    The payoff must have passed its checks, so that any error now is due to the symbols.
    """
    if not isinstance(basis.market, GaussianMarket):
        raise Unsupported(f"{type(basis.market).__name__} is not a GaussianMarket")
    tape = Tape(basis.market, budget or Budget())
    symbols = _Symbols(basis.market, tape)
    try:
        labels, dates, amounts = _followed(contract, Scenario(basis, symbols), tape)
    except (TypeError, ValueError, AttributeError) as error:
        if error is symbols.refusal:
            raise
        if isinstance(error.__cause__, Unsupported):
            raise error.__cause__ from None
        raise Unsupported(f"it does something that symbols do not support ({error})") from error
    deflators = Terms.single(*tape.price("deflator", dates, dates))
    paid = tape.simplified(amounts.times(deflators))
    _require_prices(paid)
    several_maxima = paid.maxima_per_term() > 1
    places = {label: place for place, label in enumerate(dict.fromkeys(labels))}
    return Trace(
        tape=tape,
        labels=list(places),
        label_of_payment=np.array([places[label] for label in labels], dtype=np.intp),
        pieces=pieces_of(tape, paid.only(~several_maxima)),
        products=paid.only(several_maxima),
    )


def _followed(contract: Contract, scenario: Scenario, tape: Tape) -> tuple[list[str], Array, Terms]:
    """Return the payments. A payoff that puts symbols into arrays of its own is run again, with ours in their place."""
    try:
        return _payments(contract, scenario)
    except (Unsupported, ValueError) as error:
        if not {NEEDS_NUMBERS, IN_PLACE} & {str(error), str(error.__cause__)}:
            raise
    with Code().watching(FOLLOWING_NUMPY, Symbolic(tape, Terms.single(np.zeros(1)), (1,))):
        return _payments(contract, scenario)


def _payments(contract: Contract, scenario: Scenario) -> tuple[list[str], Array, Terms]:
    """Return the label, the date and the amount of every payment."""
    labels: list[str] = []
    dates, amounts = [np.zeros(0)], []
    for times, rows, flow in rows_of(contract, scenario):
        if rows.shape[1] != 1 or getattr(rows, "paths_at", -1) != -1:
            raise Unsupported(MIXES_PATHS)
        labels += [flow.label] * len(times)
        dates.append(times)
        amounts.append(rows.terms if isinstance(rows, Symbolic) else Terms.single(rows))
    return labels, np.concatenate(dates), Terms.joined(amounts)


def _require_prices(paid: Terms) -> None:
    if not np.isfinite(paid.weights).all():
        raise ValueError("an amount is not finite: look for a division by zero or an overflow in the payoff")
    if (paid.atoms < 0).any():
        raise Unsupported("it pays a rate or a logarithm, not a price")
    if (paid.powers[paid.atoms >= OPTION] != 1).any():
        raise Unsupported("it multiplies a maximum by itself")
