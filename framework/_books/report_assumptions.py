"""What a report's figures rest on, as rows of names and values."""

import datetime
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from framework._books.book import BookValuation
from framework._core.version import __version__
from framework._market.market import Market, funds_of, stock_of
from framework._payoff.assumption import Assumption
from framework._payoff.basis import Basis, assumptions_of, lives_of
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
        "Other assumptions": [row for name, each in assumptions_of(basis).items() for row in _assumed(name, each)],
        "Rest of the basis": list(_rest_of(basis)),
    }
    for title, table in tables.items():
        rested = getattr(table, "total", table) if isinstance(table, Mapping) else table
        if isinstance(rested, ValuationTable):
            sections[f"For {title}"] = list(rested._settings)
    return {heading: rows for heading, rows in _with_numbers_last(sections).items() if rows}


def _pricer(pricer: Pricer, basis: Basis) -> list[Row]:
    """Return the pricer's settings, without those that supplied paths have no use for."""
    unused = () if stock_of(basis.market) is None else _FOR_DRAWN_PATHS
    return [(name, value) for name, value in described("pricer", pricer) if name.strip() not in unused]


def _how_payoffs_ran(tables: Mapping[str, Tabular]) -> list[Row]:
    return [("payoffs ran", way) for way in _ways_of_running(tables.values())]


def _ways_of_running(tables: Iterable[Tabular]) -> list[str]:
    return list(dict.fromkeys(way for estimate in _estimates_in(tables) for way in estimate.ran))


def for_a_reader(caption: str, table: Tabular) -> str:
    """Return a table's caption without the phrases that bear on speed alone."""
    for way in sorted(_ways_of_running([table]), key=len, reverse=True):
        caption = caption.replace(f", {way}", "")
    return caption


def _estimates_in(tables: Iterable[Tabular]) -> Iterator[Estimate]:
    for table in tables:
        whole = getattr(table, "total", table)
        results = whole.values() if isinstance(whole, Mapping) else [whole]
        yield from (each for each in results if isinstance(each, Estimate))


def _market(market: Market) -> Iterator[Row]:
    """Describe a market, but for any stock of paths, which its file holds."""
    if stock_of(market) is None:
        yield from described("market", market)
        return
    yield "market", " ".join(repr(market).split())
    if funds := funds_of(market):
        yield INDENT + "default fund", funds[0]
    for name, value in fields_of(market):
        if value is not None and not isinstance(value, np.ndarray | Mapping):
            yield from _market(value) if isinstance(value, Market) else described(name, value, (market,))


def _assumed(name: str, assumption: float | Assumption) -> Iterator[Row]:
    """Yield a number, or a row for each key of a table."""
    if not isinstance(assumption, Assumption):
        yield name, assumption
        return
    yield name, f"by {', '.join(assumption._names)}"
    for keys, value in zip(assumption._rows, assumption.values.values(), strict=True):
        yield INDENT + ", ".join(map(str, keys)), "none" if value is None else value


def _rest_of(basis: Basis) -> Iterator[Row]:
    """Yield whatever a basis holds besides its market, its lives and its assumptions, as a subclass may."""
    stated = (basis.market, basis.mortality, lives_of(basis), assumptions_of(basis))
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
    for paths in sorted({each.paths for each in _estimates_in(tables.values()) if each.paths}):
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
