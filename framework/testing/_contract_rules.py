"""What must hold of every contract."""

import math
from collections.abc import Sequence

import attrs
import numpy as np

from framework._core.arrays import SAME_DATE, Array
from framework._core.errors import Unsupported
from framework._core.valuation import Valuation, combine
from framework._payoff.basis import Basis
from framework._payoff.contract import Contract
from framework._payoff.probe import check_paths_apart
from framework._pricers.analytic import BoundsPricer, ClosedFormPricer, GeometricBoundsPricer
from framework._pricers.formulas import formulas_for
from framework._pricers.pricer import FirstOf, Pricer
from framework.testing._harness import NotApplicable, require, require_close
from framework.testing._sampling import Bench, exactly, require_agreement

_MOST_CUTS = 12


def _require_same(times: Array, labels: Sequence[str], amounts: Array, others: Array, change: str) -> None:
    require(amounts.shape == others.shape, f"It makes {len(amounts)} payments, but {len(others)} {change}")
    tolerance = 1e-9 * np.abs(amounts[np.isfinite(amounts)]).max(initial=0) + 1e-12
    for row, path in np.argwhere(np.abs(amounts - others) > tolerance)[:1]:
        what = f"On one path the {labels[row]!r} at time {times[row]:g}"
        require_close(what, amounts[row, path], f"{change} it", others[row, path], tolerance)


def amounts_are_finite(contract: Contract, basis: Basis, seed: int) -> None:
    """Every payment is a finite number."""
    bench = Bench(contract, basis, seed)
    times, labels, amounts = bench.payments(bench.draw(256))
    for row, path in np.argwhere(~np.isfinite(amounts))[:1]:
        require(False, f"On one path the {labels[row]!r} at time {times[row]:g} is {amounts[row, path]}")


def amounts_are_repeatable(contract: Contract, basis: Basis, seed: int) -> None:
    """The same scenario always gives the same payments."""
    bench = Bench(contract, basis, seed)
    normals = bench.draw(32)
    _require_same(*bench.payments(normals), bench.payments(normals)[2], "on a second run")


def no_payment_sees_the_future(contract: Contract, basis: Basis, seed: int) -> None:
    """A payment depends only on what is known on the day that it is paid."""
    bench = Bench(contract, basis, seed)
    normals, fresh = bench.draw(64), bench.draw(64, stream=1)
    times, labels, amounts = bench.payments(normals)
    dates = np.unique(times)
    spread = dates[np.linspace(0, len(dates) - 1, min(len(dates), _MOST_CUTS)).astype(int)]
    for cut in np.union1d(spread, times[np.unique(labels, return_index=True)[1]][:_MOST_CUTS]):
        known = int((bench.grid.dates[1:] <= cut + SAME_DATE).sum()), math.ceil(cut - SAME_DATE)
        mixed = [
            np.concatenate([old[:count], new[count:]]) for old, new, count in zip(normals, fresh, known, strict=True)
        ]
        due, others = (times <= cut)[:, None], bench.payments(mixed)[2]
        _require_same(
            times,
            labels,
            np.where(due, amounts, 0),
            np.where(due, others, 0),
            f"with another future after time {cut:g}",
        )


def paths_are_independent(contract: Contract, basis: Basis, seed: int) -> None:
    """What is paid in one scenario does not depend on the other scenarios."""
    bench = Bench(contract, basis, seed)
    normals, fresh = bench.draw(64), bench.draw(37, stream=1)
    times, labels, amounts = bench.payments(normals)
    mixed = [np.concatenate([new, old[..., 32:]], axis=-1) for old, new in zip(normals, fresh, strict=True)]
    _require_same(times, labels, amounts[:, 32:], bench.payments(mixed)[2][:, -32:], "beside other paths")
    for path in (*amounts.sum(axis=0).argsort()[[0, -1]], *normals[0].sum(axis=(0, 1)).argsort()[[0, -1]]):
        alone = bench.payments([each[..., [path]] for each in normals])[2]
        _require_same(times, labels, amounts[:, [path]], alone, "with no other paths")
    check_paths_apart(contract, basis)


def value_is_linear(contract: Contract, basis: Basis, seed: int) -> None:
    """Three contracts less half of one are worth two and a half."""

    def compare(simulation: Pricer) -> tuple[tuple[str, Valuation], tuple[str, Valuation]]:
        pricer = FirstOf(ClosedFormPricer(), simulation)
        whole, one = pricer.price(3 * contract - contract / 2, basis), pricer.price(contract, basis)
        return ("The value of the combination", whole), ("2.5 times the contract's", combine([2.5], [one], ""))

    require_agreement(compare, contract, basis, seed)


def _against_simulation(name: str, value: Valuation, contract: Contract, basis: Basis, seed: int) -> None:
    require_agreement(
        lambda plain: ((name, value), ("plain simulation", plain.price(contract, basis))), contract, basis, seed
    )


def _priced(pricer: Pricer, contract: Contract, basis: Basis) -> Valuation:
    try:
        return pricer.price(contract, basis)
    except Unsupported as error:
        raise NotApplicable(str(error)) from error


def closed_form_agrees(contract: Contract, basis: Basis, seed: int) -> None:
    """The closed form that the payoff gives agrees with a simulation of it."""
    _against_simulation(
        "The closed form", _priced(ClosedFormPricer(formulas=False), contract, basis), contract, basis, seed
    )


def simulations_agree(contract: Contract, basis: Basis, seed: int) -> None:
    """Simulations with and without control variates agree."""
    require_agreement(
        lambda plain: (
            ("The value with control variates", attrs.evolve(plain, control_variates=True).price(contract, basis)),
            ("the value without", plain.price(contract, basis)),
        ),
        contract,
        basis,
        seed,
    )


def bounds_enclose_the_estimate(contract: Contract, basis: Basis, seed: int) -> None:
    """A simulation falls within the proven bounds."""
    for pricer in (GeometricBoundsPricer(formulas=False), BoundsPricer(factors=1, formulas=False)):
        bounds = _priced(pricer, contract, basis)
        _against_simulation(
            f"The estimate within [{bounds.lower:.10g}, {bounds.upper:.10g}]", bounds, contract, basis, seed
        )


def formula_agrees_with_payoff(contract: Contract, basis: Basis, seed: int) -> None:
    """A registered formula gives the value of the payoff."""
    reason = "no formula is registered"
    for formula in formulas_for(contract, basis):
        try:
            value, together = formula([contract], basis)[0], formula([contract, contract], basis)
        except Unsupported as error:
            reason = f"the formula declines: {error}"
            continue
        require_close("The formula in a batch", together[1], "alone it", value, 1e-9 * abs(value) + 1e-12)
        exact = exactly(value)
        return require_agreement(
            lambda plain, exact=exact: (  # type: ignore[misc]
                ("The formula", exact),
                ("the payoff's value", FirstOf(BoundsPricer(formulas=False), plain).price(contract, basis)),
            ),
            contract,
            basis,
            seed,
        )
    raise NotApplicable(reason)


RULES = (
    amounts_are_finite,
    amounts_are_repeatable,
    no_payment_sees_the_future,
    paths_are_independent,
    value_is_linear,
    closed_form_agrees,
    simulations_agree,
    bounds_enclose_the_estimate,
    formula_agrees_with_payoff,
)
