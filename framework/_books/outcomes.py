"""Who gains from a pool, and what its members may end up with."""

import collections
import functools
import math
from collections.abc import Iterable, Sequence
from typing import Any

import attrs
import numpy as np

from framework._analysis.receipts import receipts_in
from framework._analysis.sample import DEFAULT_PATHS, independent_paths
from framework._books.book import value_book
from framework._core.arrays import SAME_DATE, Array, as_years
from framework._core.errors import Unsupported
from framework._engine.grouping import kept_columns, places_by
from framework._engine.policy import term_of
from framework._engine.pools.pool import Pool, ids_in
from framework._engine.pools.stepping import PoolStepping
from framework._machine.memory import require_memory
from framework._machine.progress import Progress
from framework._payoff.basis import Basis
from framework._payoff.dry_run import run_dry
from framework._payoff.scenario import Scenario
from framework._pricers.pricer import Pricer
from framework._results.display import Keyed
from framework._results.tables import ValuationTable
from framework._results.valuation import Valuation

_LEVELS = (0.05, 0.5, 0.95)
_FOLLOWED_AT_ONCE = 2000


def _check_pool(pool: object) -> None:
    if not isinstance(pool, Pool):
        raise TypeError(f"pool must be a Pool, got {type(pool).__name__}")


def net_gains(pricer: Pricer, pool: Pool, basis: Basis, *, by: str | Sequence[str] | int = 10) -> ValuationTable[Any]:
    """Return for each generation the value of all that it gets from a pool, less all that it pays in.

    It pays in its contributions, and the `stakes` that it has today. The last row, `"pool"`, is the value of the pool's
    own payments.

    Args:
        by: The width of the bands of age today, each of which is keyed by its first; or `"id"`, or the headings of kept
            columns.
    """
    _check_pool(pool)
    ids, members = ids_in(pool), pool.members
    if isinstance(by, int):
        if by < 1:
            raise ValueError(f"by must be a number of years from 1, or headings, got {by}")
        bands = [by * math.floor(member.contract.age / by + SAME_DATE) for member in members]  # type: ignore[attr-defined]
        headings, kept = ["age today"], {"age today": bands}
    else:
        headings = [by] if isinstance(by, str) else list(by)
        kept = kept_columns([term_of(member, "columns") for member in members])
    groups = places_by(headings, ids, [type(member.contract).__name__ for member in members], kept)
    stakes = np.multiply(pool.stakes(basis), [term_of(member, "count") for member in members])
    book = value_book(pricer, pool, basis)

    def gain(places: Sequence[int]) -> Valuation:
        stake = -float(stakes[places].sum())
        return book._value_of(places) + Valuation(value=stake, lower=stake, upper=stake, parts={"stake today": stake})

    rows = {key: gain(places) for key, places in groups.items()} | {"pool": book[len(members)]}
    return ValuationTable(
        rows, ", ".join(headings), f"value less what is paid in; {book.total.method}", shown_as="gain"
    )


@attrs.frozen(eq=False)
class _Percentiles(Keyed[tuple[str, float], tuple[float, ...]]):
    _levels: Sequence[float]
    _caption: str

    def _table(self) -> tuple[str, dict[str, Sequence[object]]]:
        columns: dict[str, Sequence[object]] = {"id": [name for name, _ in self], "age": [age for _, age in self]}
        for place, level in enumerate(self._levels):
            columns[f"{100 * level:g}%"] = [row[place] for row in self.values()]
        return self._caption, columns


def pension_percentiles(
    pool: Pool,
    basis: Basis,
    *,
    ages: Iterable[float],
    label: str = "pensions",
    levels: Sequence[float] = _LEVELS,
    members: Iterable[str] | None = None,
    paths: int = DEFAULT_PATHS,
    seed: int = 0,
) -> Any:
    """Return percentiles of each member's real yearly pension, on real-world paths or a file's, as `table[id, age]`.

    It is what one who is in force is paid under a label, in the first whole period from each of some ages.
    A member who is older today has a row for today. In a market without inflation the money is that of the day.

    Args:
        members: The ids of those to follow. By default it is all, at some milliseconds each.
    """
    _check_pool(pool)
    ids, wanted_ages = ids_in(pool), np.unique(as_years("ages", list(ages)))
    chosen = set(ids if members is None else map(str, members))
    if unknown := chosen - set(ids):
        raise ValueError(f"members must be ids of the pool's, got {sorted(unknown)[0]!r}")
    places = [place for place, name in enumerate(ids) if name in chosen]
    if len(places) > len(chosen):
        ((name, _),) = collections.Counter(ids[place] for place in places).most_common(1)
        raise ValueError(f"each member needs an id of its own, but several have the id {name!r}")
    dry_run = run_dry(lambda scenario: list(pool.cashflows(scenario)), basis)
    dry_run.widest = max(dry_run.widest, len(ids))
    sample = independent_paths(basis, dry_run, paths, seed)
    require_memory(
        8 * sample.paths * len(wanted_ages) * min(len(places), _FOLLOWED_AT_ONCE), "the pensions", "ask for fewer paths"
    )

    rows: dict[tuple[str, float], tuple[float, ...]] = {}
    with Progress(len(places) * len(sample.starts()), "projecting") as advance, np.errstate(all="ignore"):
        for first in range(0, len(places), _FOLLOWED_AT_ONCE):
            some, blocks = places[first : first + _FOLLOWED_AT_ONCE], dict[tuple[int, float], list[Array]]()
            for start in sample.starts():
                scenario = sample.scenario(sample.normals(start))
                for key, pensions in _pensions(pool, scenario, some, wanted_ages, label).items():
                    blocks.setdefault(key, []).append(pensions)
                advance(len(some))
            for (place, age), each in sorted(blocks.items()):
                rows[ids[place], age] = tuple(np.quantile(np.concatenate(each), levels).tolist())
    if not any(map(any, rows.values())):
        raise ValueError(f"no member is paid anything under the label {label!r} at the ages {wanted_ages.tolist()}")
    money = (
        "today's money" if _price_level(scenario, 0.0) is not None else "money of the day: the market has no inflation"
    )
    return _Percentiles(rows, tuple(levels), f"{label} a year on {sample.paths:,} paths, in {money}")


def _price_level(scenario: Scenario, date: float) -> Array | None:
    try:
        return scenario.price_index(date)
    except Unsupported:
        return None


def _pensions(
    pool: Pool, scenario: Scenario, places: Sequence[int], ages: Array, label: str
) -> dict[tuple[int, float], Array]:
    """Return by place and age what one member in force is paid, as a real yearly amount."""
    stepping, found = PoolStepping(pool, scenario), dict[tuple[int, float], Array]()
    waiting = {place: (stepping.follow(place), 0) for place in places}
    level_on = functools.cache(functools.partial(_price_level, scenario))
    for _ in stepping:
        for place, (member, ages_passed) in list(waiting.items()):
            if member.period is None or member.period.length * pool.per_year < 1 - SAME_DATE:
                continue
            age = member.stepping.position["age"]
            if (reached := int(ages.searchsorted(age + SAME_DATE))) > ages_passed:
                paid = [each for each in receipts_in([member.period]) if each.label == label]
                real = [each.amount / (1 if (level := level_on(each.date)) is None else level) for each in paid]
                found[place, round(age, 6)] = sum(real, stepping.zeros) * pool.per_year
                waiting[place] = member, reached
            if reached == len(ages):
                stepping.forget(waiting.pop(place)[0])
        if not waiting:
            break
    return found
