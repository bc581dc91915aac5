"""Running a payoff on symbols, and sorting its deflated terms by kind."""

from typing import Any

import attrs
import numpy as np

from framework._algebra.symbolic import MIXES_PATHS, Symbolic
from framework._algebra.tape import Tape
from framework._algebra.terms import OPTION, Terms
from framework._core.arrays import Array
from framework._core.errors import Unsupported
from framework._market.gaussian import GaussianMarket
from framework._payoff.basis import Basis
from framework._payoff.contract import Contract, rows_of
from framework._payoff.probe import check_paths_apart
from framework._payoff.scenario import Choice, Scenario
from framework.mortality._model import Lives, MortalityModel


class _Symbols:
    """The source of a scenario whose random values are symbolic."""

    def __init__(self, tape: Tape) -> None:
        self._tape = tape
        self.refusal: ValueError | None = None

    def price(self, name: str, t: Array, maturity: Array) -> Any:
        try:
            weights, atoms = self._tape.price(name, t, maturity)
        except ValueError as error:
            self.refusal = error
            raise
        return Symbolic(self._tape, Terms.single(weights, atoms), (*weights.shape, 1))

    def lives(self, mortality: MortalityModel, until: float) -> Lives:
        if mortality._drivers:
            raise Unsupported("mortality is stochastic, and its mean may not stand in for it inside an option")
        return mortality._lives(np.empty(0))

    def uniform(self, t: float) -> Array:
        raise Unsupported("it observes a price continuously")

    def stop(self, choice: Choice) -> Array:
        raise Unsupported("it has a right of early exercise")


@attrs.frozen(kw_only=True, eq=False)
class Trace:
    """A contract's deflated payments, one row for each date of each cash flow.

    Attributes:
        labels: The cash flows' labels, and `row_labels` the index of each row's.
        linear: Sums of lognormals, and `linear_rows` the row of each.
        spreads: Sums whose positive part is paid, times `multipliers`, in `option_rows`.
        products: Terms that hold several maxima, and `product_rows` the row of each.
    """

    tape: Tape
    labels: list[str]
    row_labels: Array
    linear: Terms
    linear_rows: Array
    spreads: Terms
    multipliers: Terms
    option_rows: Array
    products: Terms
    product_rows: Array

    def options(self) -> tuple[Array, Terms]:
        """Return 1 or -1 for each option held or written, and the sum whose positive part it then pays."""
        signs = np.sign(self.multipliers.weights)
        return signs, self.spreads.times(self.multipliers.scaled(signs))


def trace(contract: Contract, basis: Basis) -> Trace:
    """Follow a payoff, or raise `Unsupported` with the reason why not."""
    if not isinstance(basis.market, GaussianMarket):
        raise Unsupported(f"{type(basis.market).__name__} is not a GaussianMarket")
    tape = Tape(basis.market)
    symbols = _Symbols(tape)
    scenario = Scenario(basis, symbols)
    labels: dict[str, int] = {}
    times, amounts, row_labels = [np.zeros(0)], [Terms.single(np.zeros(0))], []
    try:
        for dates, rows, flow in rows_of(contract, scenario):
            if rows.shape[1] != 1:
                raise Unsupported(MIXES_PATHS)
            times.append(dates)
            amounts.append(rows.terms if isinstance(rows, Symbolic) else Terms.single(rows))
            row_labels += [labels.setdefault(flow.label, len(labels))] * len(dates)
    except (TypeError, ValueError, AttributeError) as error:
        if error is symbols.refusal:
            raise
        if isinstance(error.__cause__, Unsupported):
            raise error.__cause__ from None
        check_paths_apart(contract, basis)  # A fault of the payoff's own shows itself on plain numbers too.
        raise Unsupported(f"it does something that symbols do not support ({error})") from error
    dates = np.concatenate(times)
    paid = Terms.joined(amounts).times(Terms.single(*tape.price("deflator", dates, dates))).simplified()
    return _sorted(tape, paid, list(labels), np.array(row_labels, dtype=np.intp))


def _sorted(tape: Tape, paid: Terms, labels: list[str], row_labels: Array) -> Trace:
    if not np.isfinite(paid.weights).all():
        raise ValueError("an amount is not finite: look for a division by zero or an overflow in the payoff")
    if (paid.atoms < 0).any():
        raise Unsupported("it pays a rate or a logarithm, not a price")
    optional = paid.atoms >= OPTION
    if (paid.powers[optional] != 1).any():
        raise Unsupported("it multiplies a maximum by itself")
    count, rows = optional.sum(axis=1), paid.owners
    single, held = paid.apart(count == 1), optional[count == 1]
    options = single.atoms[held] - OPTION
    multipliers = single._replace(atoms=single.atoms * ~held, powers=single.powers * ~held)
    none = Terms.single(np.zeros(0))
    floors, spreads = (Terms.joined([none, *each]).take(options) for each in (tape.floors, tape.spreads))
    return Trace(
        tape=tape,
        labels=labels,
        row_labels=row_labels,
        linear=Terms.joined([paid.apart(count == 0), floors.times(multipliers)]),
        linear_rows=np.append(rows[count == 0], rows[count == 1]),
        spreads=spreads,
        multipliers=multipliers,
        option_rows=rows[count == 1],
        products=paid.apart(count > 1),
        product_rows=rows[count > 1],
    )
