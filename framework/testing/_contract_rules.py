"""What must hold of every contract."""

import functools
import math
from collections.abc import Sequence

import attrs
import numpy as np

from framework._analysis.projection import Projection, project
from framework._core.arrays import SAME_DATE, Array
from framework._core.errors import Unsupported
from framework._core.later_terms import built_in
from framework._engine.checking import checked
from framework._payoff.basis import Basis
from framework._payoff.contract import Contract
from framework._pricers.analytic import BoundsPricer, ClosedFormPricer, GeometricBoundsPricer
from framework._pricers.formulas import formulas_for
from framework._pricers.pricer import FirstOf, Pricer
from framework._pricers.simulation import SimulationPricer
from framework._results.valuation import Valuation, combine
from framework.testing._harness import NotApplicable, require, require_close
from framework.testing._probes import Pays
from framework.testing._sampling import Bench, Sides, exactly, on_shared_paths, require_agreement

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
    if bench.stock is not None:
        raise NotApplicable("supplied paths cannot be given another future")
    normals, fresh = bench.draw(64), bench.draw(64, stream=1)
    times, labels, amounts = bench.payments(normals)
    dates = np.unique(times)
    spread = dates[np.linspace(0, len(dates) - 1, min(len(dates), _MOST_CUTS)).astype(int)]
    for cut in np.union1d(spread, times[np.unique(labels, return_index=True)[1]][:_MOST_CUTS]):
        known = int((bench.grid.dates[1:] <= cut + SAME_DATE).sum()), math.ceil(cut - SAME_DATE)
        mixed = [
            np.concatenate([old[:count], new[count:]]) for old, new, count in zip(normals, fresh, known, strict=True)
        ]
        is_due = (times <= cut)[:, None]
        paid = np.where(is_due, amounts, 0)
        paid_otherwise = np.where(is_due, bench.payments(mixed)[2], 0)
        _require_same(times, labels, paid, paid_otherwise, f"with another future after time {cut:g}")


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
    checked(contract, basis)


def value_is_linear(contract: Contract, basis: Basis, seed: int) -> None:
    """Three contracts less half of one are worth two and a half."""

    def compare(simulation: Pricer) -> Sides:
        pricer = FirstOf(ClosedFormPricer(), simulation)
        whole, one = pricer.price(3 * contract - contract / 2, basis), pricer.price(contract, basis)
        whole, from_one = on_shared_paths(whole, combine([2.5], [one], ""))
        return ("The value of the combination", whole), ("2.5 times the contract's", from_one)

    require_agreement(compare, contract, basis, seed, first_paths=256)


def _doubles(contract: Contract) -> dict[str, Contract]:
    return {"2 * contract": 2 * contract, "contract + contract": contract + contract}


def _require_rows(what: str, found: Array, other: str, expected: Array) -> None:
    require(found.shape == expected.shape, f"{what} has the shape {found.shape}, but {other} has {expected.shape}")
    tolerance = 1e-9 * np.abs(expected).max(initial=0) + 1e-12
    for place in np.argwhere(np.abs(found - expected) > tolerance)[:1]:
        require_close(f"On one path {what}", found[tuple(place)], other, expected[tuple(place)], tolerance)


def multiples_project_alike(contract: Contract, basis: Basis, seed: int) -> None:
    """Two of a contract pay twice as much in a projection, and track what one does."""

    def projected(each: Contract) -> Projection:
        return project(each, basis, times=[0], paths=8, seed=seed, real_world=False)

    one = projected(contract)
    for words, double in _doubles(contract).items():
        two = projected(double)
        for name, fan in one.items():
            require(name in two, f"A projection of {words} has no {name!r}")
            factor = 2 if name in ("payments", "real payments") else 1
            expected = "twice that of one" if factor == 2 else "that of one"
            _require_rows(f"the {name!r} of {words}", two[name].values, expected, factor * fan.values)


def multiples_surrender_alike(contract: Contract, basis: Basis, seed: int) -> None:
    """Two of a contract have twice the surrender value, and bear twice the penalty."""
    bench = Bench(contract, basis, seed)
    dates = np.unique(bench.payments(bench.draw(1))[0])
    t = float(dates[len(dates) // 2]) if len(dates) else 0.0

    def on_surrender(each: Contract, method: str) -> Array:
        leaving = Bench(Pays(method, t, lambda scenario: built_in(each, method)(scenario, t)), basis, seed)
        return leaving.payments(leaving.draw(16))[2]

    for method in ("surrender_value", "surrender_penalty_base"):
        try:
            one = on_surrender(contract, method)
        except (Unsupported, ValueError) as error:  # It has no such value, or none on this date.
            raise NotApplicable(str(error)) from error
        for words, double in _doubles(contract).items():
            what = f"the {method} of {words} at time {t:g}"
            _require_rows(what, on_surrender(double, method), "twice that of one", 2 * one)


def _priced(pricer: Pricer, contract: Contract, basis: Basis) -> Valuation:
    try:
        return pricer.price(contract, basis)
    except Unsupported as error:
        raise NotApplicable(str(error)) from error


def closed_form_agrees(contract: Contract, basis: Basis, seed: int) -> None:
    """The closed form that the payoff gives agrees with a simulation of it."""
    exact = ("The closed form", _priced(ClosedFormPricer(formulas=False), contract, basis))
    require_agreement(lambda plain: (exact, ("plain simulation", plain.price(contract, basis))), contract, basis, seed)


def simulations_agree(contract: Contract, basis: Basis, seed: int) -> None:
    """Simulations with and without control variates agree."""

    def compare(plain: SimulationPricer) -> Sides:
        controlled = attrs.evolve(plain, control_variates=True).price(contract, basis)
        return ("The value with control variates", controlled), ("the value without", plain.price(contract, basis))

    require_agreement(compare, contract, basis, seed)


def bounds_enclose_the_estimate(contract: Contract, basis: Basis, seed: int) -> None:
    """A simulation falls within the proven bounds."""
    simulated = functools.cache(lambda plain: ("plain simulation", plain.price(contract, basis)))
    for pricer in (GeometricBoundsPricer(formulas=False), BoundsPricer(factors=1, formulas=False)):
        bounds = _priced(pricer, contract, basis)
        stated = (f"The estimate within [{bounds.lower:.10g}, {bounds.upper:.10g}]", bounds)
        require_agreement(lambda plain, stated=stated: (stated, simulated(plain)), contract, basis, seed)  # type: ignore[misc]


def formula_agrees_with_payoff(contract: Contract, basis: Basis, seed: int) -> None:
    """A registered formula gives the value of the payoff."""

    def compare(value: float, plain: SimulationPricer) -> Sides:
        of_payoff = FirstOf(BoundsPricer(formulas=False), plain).price(contract, basis)
        return ("The formula", exactly(value)), ("the payoff's value", of_payoff)

    reason = "no formula is registered"
    for formula in formulas_for(contract, basis):
        try:
            value, together = formula([contract], basis)[0], formula([contract, contract], basis)
        except Unsupported as error:
            reason = f"the formula declines: {error}"
            continue
        require_close("The formula in a batch", together[1], "alone it", value, 1e-9 * abs(value) + 1e-12)
        return require_agreement(functools.partial(compare, value), contract, basis, seed)
    raise NotApplicable(reason)


RULES = (
    amounts_are_finite,
    amounts_are_repeatable,
    no_payment_sees_the_future,
    paths_are_independent,
    value_is_linear,
    multiples_project_alike,
    multiples_surrender_alike,
    closed_form_agrees,
    simulations_agree,
    bounds_enclose_the_estimate,
    formula_agrees_with_payoff,
)
