"""What a report's figures rest on, as rows of names and values."""

import datetime
import re
from collections.abc import Iterator, Mapping
from typing import Any, TypeAlias

import attrs
import numpy as np

from framework._books.book import BookValuation
from framework._core.version import __version__
from framework._engine.policy import MOST_LISTED
from framework._market.market import Market, stock_of
from framework._payoff.basis import Basis, lives_of
from framework._pricers.pricer import FirstOf, Pricer
from framework._results.brief import brief, has_plain_repr
from framework._results.display import Tabular
from framework._results.figures import Rate
from framework._results.valuation import Estimate
from framework.mortality._model import NOT_GIVEN

Row: TypeAlias = tuple[str, object]

_MATURITIES = (1, 5, 10, 20, 30)
_IS_A_RATE = re.compile(r"(^|_)(rates?|volatility)$")
_INDENT = "    "
_FOR_DRAWN_PATHS = ("sobol", "replicates")
HOW_IT_RAN = re.compile(r", ((?:compiled, but for [0-9,]+ )?on plain arrays \((?:[^()]|\([^()]*\))*\)|compiled)")
"""The part of a caption that bears on speed alone."""


def assumptions(
    pricer: Pricer, basis: Basis, tables: Mapping[str, Tabular], notes: Mapping[str, object]
) -> dict[str, list[Row]]:
    """Return rows under headings."""
    run: list[Row] = [(str(name), note) for name, note in notes.items()]
    run.append(("Annuitas version", __version__))
    run.append(("Written", f"{datetime.datetime.now(datetime.UTC):%Y-%m-%d %H:%M} UTC"))
    sections = {
        "Run": run,
        "Method": [*_pricer(pricer, basis), *_paths_simulated(tables), *_how_payoffs_ran(tables)],
        "Market": [*_described("market", basis.market), *_zero_rates(basis)],
        "Mortality": list(_mortality(basis, tables)),
    }
    return {heading: rows for heading, rows in sections.items() if rows}


def _pricer(pricer: Pricer, basis: Basis) -> list[Row]:
    """Return the pricer's settings, without those that supplied paths have no use for."""
    unused = () if stock_of(basis.market) is None else _FOR_DRAWN_PATHS
    return [(name, value) for name, value in _described("pricer", pricer) if name.strip() not in unused]


def _how_payoffs_ran(tables: Mapping[str, Tabular]) -> list[Row]:
    ways = (way for table in tables.values() for way in HOW_IT_RAN.findall(_method_of(table)))
    return [("payoffs ran", way) for way in dict.fromkeys(ways)]


def _method_of(table: Tabular) -> str:
    return table.total.method if isinstance(table, BookValuation) else table._table()[0]


def _described(name: str, value: Any, indent: str = "") -> Iterator[Row]:
    """Yield a row for a value, and under it a row for each of its fields."""
    inside: list[Row] = []
    shown: object
    if isinstance(value, FirstOf):
        shown = "the first of these that can value a policy"
        inside = [(f"pricer {place}", each) for place, each in enumerate(value.pricers, start=1)]
    elif attrs.has(type(value)) and has_plain_repr(value):
        shown = type(value).__name__
        inside = [(field.alias, getattr(value, field.name)) for field in attrs.fields(type(value)) if field.repr]
    elif isinstance(value, Market) and stock_of(value) is not None:
        shown, *choices = repr(value).strip("<>").splitlines()  # A line for each choice made in reading it.
        inside = [(choice.strip(), made) for choice, _, made in (line.partition(": ") for line in choices)]
    elif isinstance(value, Mapping) and 0 < len(value) <= MOST_LISTED:
        shown = None
        inside = [(", ".join(map(str, key)) if isinstance(key, tuple) else str(key), value[key]) for key in value]
    elif isinstance(value, bool):
        shown = "yes" if value else "no"
    elif isinstance(value, float) and _IS_A_RATE.search(name):
        shown = Rate(value)
    elif isinstance(value, tuple) and len(value) <= MOST_LISTED and all(type(each) is float for each in value):
        shown = ", ".join(f"{100 * each:.6g}%" if _IS_A_RATE.search(name) else f"{each:.6g}" for each in value)
    else:
        shown = value if isinstance(value, int | float | str | datetime.date) else _in_a_line(value)
    yield indent + name.replace("_", " "), shown
    for field, each in inside:
        if each is not None and not (isinstance(each, tuple | dict) and not each):
            yield from _described(field, each, indent + _INDENT)


def _in_a_line(value: object) -> str:
    return " ".join(brief(value).split())


def _paths_simulated(tables: Mapping[str, Tabular]) -> Iterator[Row]:
    """Yield the paths that the results really took, which a tolerance or a default leaves open."""
    results: list[object] = []
    for table in tables.values():
        results += table.values() if isinstance(table, Mapping) else [getattr(table, "total", table)]
    for paths in sorted({each.paths for each in results if isinstance(each, Estimate) and each.paths}):
        yield "paths simulated", float(paths)


def _zero_rates(basis: Basis) -> Iterator[Row]:
    for years in _MATURITIES:
        try:
            discount = float(basis.market.discount(np.array(float(years))))
        except Exception:  # A market need not reach this far, and may say so in any way.
            return
        yield f"{years}-year spot rate, compounded yearly", Rate(discount ** (-1 / years) - 1)


def _mortality(basis: Basis, tables: Mapping[str, Tabular]) -> Iterator[Row]:
    if basis.mortality is NOT_GIVEN:
        yield "of the basis", "none given"
    else:
        yield from _described("of the basis", basis.mortality)
    for name, model in lives_of(basis).items():
        yield from _described(f"of the life {name}", model)
    for title, book in tables.items():
        if isinstance(book, BookValuation):
            used = [(own, count) for own, count in book._bases_used() if own is not basis]
            for own, count in used[:MOST_LISTED]:
                yield from _described(f"of {count:,} of the rows in {title}", own.mortality)
                for name, model in lives_of(own).items():
                    yield from _described(name, model, _INDENT)
            if len(used) > MOST_LISTED:
                yield f"of the rest in {title}", f"{len(used) - MOST_LISTED:,} other tables"
