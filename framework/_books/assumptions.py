"""What a report's figures rest on, as rows of names and values."""

import datetime
import re
from collections.abc import Iterator, Mapping

import numpy as np

from framework._books.book import BookValuation
from framework._core.version import __version__
from framework._market.market import Market, stock_of
from framework._payoff.basis import Basis, lives_of
from framework._pricers.pricer import Pricer
from framework._results.display import Tabular
from framework._results.facts import INDENT, Numbers, Row, described, fields_of
from framework._results.figures import Rate
from framework._results.tables import ValuationTable
from framework._results.valuation import Estimate
from framework.mortality._model import NOT_GIVEN

_MATURITIES = (1, 5, 10, 20, 30)
_MOST_TABLES = 1000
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
        "Market": [*_market(basis.market), *_zero_rates(basis)],
        "Mortality": list(_mortality(basis, tables)),
        "Rest of the basis": list(_rest_of(basis)),
    }
    for title, table in tables.items():
        if isinstance(table, ValuationTable):
            sections[f"For {title}"] = list(table._settings)
    return {heading: rows for heading, rows in _with_numbers_last(sections).items() if rows}


def _pricer(pricer: Pricer, basis: Basis) -> list[Row]:
    """Return the pricer's settings, without those that supplied paths have no use for."""
    unused = () if stock_of(basis.market) is None else _FOR_DRAWN_PATHS
    return [(name, value) for name, value in described("pricer", pricer) if name.strip() not in unused]


def _how_payoffs_ran(tables: Mapping[str, Tabular]) -> list[Row]:
    ways = (way for table in tables.values() for way in HOW_IT_RAN.findall(_method_of(table)))
    return [("payoffs ran", way) for way in dict.fromkeys(ways)]


def _method_of(table: Tabular) -> str:
    return table.total.method if isinstance(table, BookValuation) else table._table()[0]


def _market(market: Market) -> Iterator[Row]:
    if stock_of(market) is None:
        yield from described("market", market)
        return
    title, *choices = repr(market).strip("<>").splitlines()  # A line for each choice made in reading it.
    yield "market", title
    for choice, _, made in (line.partition(": ") for line in choices):
        yield INDENT + choice.strip(), made


def _rest_of(basis: Basis) -> Iterator[Row]:
    """Yield whatever a basis holds besides its market and its lives, as a subclass may."""
    stated = (basis.market, basis.mortality, lives_of(basis))
    for name, value in fields_of(basis):
        if not any(value is each for each in stated) and not (isinstance(value, Mapping) and not value):
            yield from described(name, value)


def _with_numbers_last(sections: Mapping[str, list[Row]]) -> dict[str, list[Row]]:
    """Move long lists of numbers to a section of their own, which states each once."""
    titles: dict[Numbers, str] = {}

    def pointer(content: object) -> object:
        if not isinstance(content, Numbers):
            return content
        return "see " + titles.setdefault(content, f"list {len(titles) + 1}")

    moved = {heading: [(name, pointer(content)) for name, content in rows] for heading, rows in sections.items()}
    moved["Lists of numbers"] = [row for numbers, title in titles.items() for row in [(title, None), *numbers.rows()]]
    return moved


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
        yield from described("of the basis", basis.mortality)
    for name, model in lives_of(basis).items():
        yield from described(f"of the life {name}", model)
    for title, book in tables.items():
        if isinstance(book, BookValuation):
            used = [(own, count) for own, count in book._bases_used() if own is not basis]
            for own, count in used[:_MOST_TABLES]:
                yield from described(f"of {count:,} of the rows in {title}", own.mortality)
                for name, model in lives_of(own).items():
                    yield from described(name, model, (own,))
            if len(used) > _MOST_TABLES:
                yield f"of the rest in {title}", f"{len(used) - _MOST_TABLES:,} other tables"
