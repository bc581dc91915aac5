"""How the value of a contract or a book moves, and what hedges it."""

import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from typing import TypeAlias

import attrs
import numpy as np

from framework._analysis.fields import Field, find_field, names_in
from framework._analysis.sensitivity import default_step, stencil
from framework._books.book import Policy, Progress, job_for, valued
from framework._core.arrays import Array
from framework._core.results import Hedge, ValuationTable
from framework._core.valuation import Valuation, combine
from framework._market.shifted import shifted
from framework._payoff.basis import Basis, with_each_life
from framework._payoff.contract import Contract
from framework._pricers.pricer import Pricer, check_pricer_type

Stress: TypeAlias = Callable[[Basis], Basis]
Book: TypeAlias = Contract | Iterable[Contract | Policy]

_KEY_RATES = (1.0, 2.0, 5.0, 10.0, 15.0, 20.0, 30.0, 50.0)
_FUND_STEP, _RATE_STEP = 1e-3, 1e-4


class RiskTable(ValuationTable[str]):
    """The value, and how it moves. Each row is a `Valuation`, in money."""

    def relative(self, name: str) -> float:
        """Return a row over the value: a key-rate duration in years, or a stress as a fraction."""
        if not self._has_value():
            raise ValueError("the value is 0, or within its error of 0, so nothing can be relative to it")
        return self[name].value / self["value"].value

    def _has_value(self) -> bool:
        low, high = self["value"].confidence_interval(0.997)
        return low * high > 0 and abs(low) > 1e-9 * max(abs(row.value) for row in self.values())

    def _table(self) -> tuple[str, dict[str, Sequence[object]]]:
        caption, columns = super()._table()
        columns = {name: column for name, column in columns.items() if name not in ("lower", "upper")}
        return caption, columns | ({"relative": list(map(self.relative, self))} if self._has_value() else {})


def _key_rate(keys: tuple[float, ...], key: float, size: float, t: Array) -> Array:
    """Return the move in log discount factors when one zero rate moves, fading out at the keys beside it."""
    return np.asarray(-size * t * np.interp(t, keys, np.equal(keys, key)))


class _Revaluer:
    """Values one contract or book under stresses, on the same random numbers."""

    def __init__(self, pricer: Pricer, book: Book, basis: Basis, executor: Executor | None, progress: Progress) -> None:
        self._pricer, self._alone, self._progress = (pricer, isinstance(book, Contract) and executor is None, progress)
        check_pricer_type(pricer)
        self._job, self._ids = job_for([book] if isinstance(book, Contract) else book, basis, executor)
        self.base = self._value(lambda basis: basis)
        self._pricer = pricer._pinned(self.base)

    def _value(self, stress: Stress) -> Valuation:
        bases = {
            key: stress(basis)
            for key, basis in dict(zip(map(id, self._job.bases), self._job.bases, strict=True)).items()
        }
        for basis in bases.values():
            if not isinstance(basis, Basis):
                raise TypeError(f"a stress must return a Basis, got {type(basis).__name__}")
        job = attrs.evolve(self._job, bases=[bases[id(basis)] for basis in self._job.bases])
        result = (
            self._pricer.price(job.contracts[0], job.bases[0])
            if self._alone
            else valued(self._pricer, job, self._ids).total()
        )
        self._progress(1)
        return result

    def _sum(self, terms: Iterable[tuple[float, Stress | None]], method: str) -> Valuation:
        weights, values = zip(
            *((weight, self._value(stress) if stress else self.base) for weight, stress in terms), strict=True
        )
        return attrs.evolve(combine(weights, values, method), parts={})

    def change(self, stress: Stress) -> Valuation:
        return self._sum([(1, stress), (-1, None)], "change in value")

    def delta(self) -> Valuation:
        def stress(size: float) -> Stress:
            return lambda basis: attrs.evolve(basis, market=shifted(basis.market, fund=size))

        return self._sum([(0.5 / size, stress(size)) for size in (_FUND_STEP, -_FUND_STEP)], "money in the fund")

    def duration(self, keys: tuple[float, ...], key: float) -> Valuation:
        def stress(size: float) -> Stress:
            move = functools.partial(_key_rate, keys, key, size)
            return lambda basis: attrs.evolve(basis, market=shifted(basis.market, log_discount=move))

        return self._sum(
            [(-0.5 / size, stress(size)) for size in (_RATE_STEP, -_RATE_STEP)], "fall in value per unit of rate"
        )

    def slope(self, field: Field, basis: Basis) -> Valuation:
        def stress(value: float) -> Stress:
            market = field.set(self._job.contracts[0], basis, value)[1].market
            return lambda each: attrs.evolve(each, market=market)

        return self._sum(stencil(field, default_step(field, self.base), stress), "change in value per unit")


def _keys(name: str, keys: Iterable[float]) -> tuple[float, ...]:
    checked = tuple(map(float, keys))
    if not np.isfinite(checked).all() or (np.diff((0.0, *checked)) <= 0).any():
        raise ValueError(f"{name} must be increasing and above 0, got {checked}")
    return checked


def risk_table(
    pricer: Pricer,
    contracts: Book,
    basis: Basis,
    *,
    key_rates: Iterable[float] = _KEY_RATES,
    longevity: float = 0.8,
    stresses: Mapping[str, Stress] | None = None,
    executor: Executor | None = None,
) -> RiskTable:
    """Return the value of a contract or a book, and how it moves.

    | Row | Meaning |
    |---|---|
    | `"value"` | The value |
    | `"fund delta"` | The change per unit of the fund's return: the money to hold in the fund |
    | `"market.rate_volatility"`, ... | The change per unit of each of the market's volatilities |
    | `"key rate duration 10"`, ... | The fall per unit of that zero rate. `relative` gives the duration in years |
    | `"duration"` | Their sum |
    | `"longevity"` | The change when the force of mortality is multiplied by `longevity` |
    | Each name in `stresses` | The change under that function from a basis to a basis |

    A stress sees each policy's own mortality. The fund and the rates move just after today's purchases and
    fixings.
    """
    keys, stresses = _keys("key_rates", key_rates), dict(stresses or {})
    volatilities = [name for name in names_in(basis.market, "market") if "volatility" in name]
    if clash := {
        "value",
        "fund delta",
        "duration",
        "longevity",
        *volatilities,
        *(f"key rate duration {key:g}" for key in keys),
    } & set(stresses):
        raise ValueError(f"stresses must have names of their own, got {sorted(clash)}")
    with Progress(4 + 2 * (len(keys) + len(volatilities)) + len(stresses)) as progress:
        book = _Revaluer(pricer, contracts, basis, executor, progress)
        rows = {"value": attrs.evolve(book.base, parts={}), "fund delta": book.delta()}
        rows |= {name: book.slope(find_field(None, basis, name), basis) for name in volatilities}
        rows |= {f"key rate duration {key:g}": book.duration(keys, key) for key in keys}
        durations = [row for name, row in rows.items() if name.startswith("key rate")]
        rows["duration"] = combine([1.0] * len(keys), durations, "fall in value per unit of all rates")
        rows["longevity"] = book.change(lambda each: with_each_life(each, lambda model: model.scaled(longevity)))
        rows |= {name: book.change(stress) for name, stress in stresses.items()}
    return RiskTable(rows, "risk", book.base.method)


def hedge(
    pricer: Pricer,
    contracts: Book,
    basis: Basis,
    *,
    maturities: Iterable[float] = _KEY_RATES,
    executor: Executor | None = None,
) -> Hedge:
    """Return the fund, zero-coupon bonds and cash that match a contract's or a book's value, delta and key rates.

    A payment between two `maturities` is shared between them, so put them close where the payments are large.
    """
    keys = _keys("maturities", maturities)
    with Progress(3 + 2 * len(keys)) as progress:
        book = _Revaluer(pricer, contracts, basis, executor, progress)
        fund, money = book.delta().value, np.array([book.duration(keys, key).value / key for key in keys])
    bonds = dict(zip(keys, (money / basis.market.discount(keys)).tolist(), strict=True))
    return Hedge(fund=fund, bonds=bonds, cash=book.base.value - fund - float(money.sum()))
