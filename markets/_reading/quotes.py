"""The values of a curve by maturity, as a file gives them."""

import warnings
from collections.abc import Sequence
from typing import NamedTuple

from framework._files import Cell

LONGEST = 200
VALUES = {
    "zero_rate": r"\b(zeros?|spot|zc)\b",
    "par_rate": r"\b(par|swaps?|ois|irs)\b",
    "discount_factor": r"\b(discount(?! (rates?|curve))|dfs?|factors?|prices?)\b",
}
KINDS = VALUES | {"forward_rate": r"\b(forwards?|fwds?)\b"}
PLAIN_FORWARDS = r"(forward|fwd)( rates?|s)?( %| in %| percent| pct| bps?)?"


class Quotes(NamedTuple):
    """A curve as a file gives it.

    Attributes:
        labels: The `words` that describe the values, the nearest first.
        family: The code of the series, if their maturities are inside it.
    """

    times: list[float]
    keys: list[Cell]
    cells: list[Cell]
    labels: list[str]
    family: str = ""


def _taken(quotes: Quotes, places: Sequence[int]) -> Quotes:
    times, keys, cells = quotes.times, quotes.keys, quotes.cells
    return quotes._replace(
        times=[times[i] for i in places], keys=[keys[i] for i in places], cells=[cells[i] for i in places]
    )


def without_missing(quotes: Quotes) -> Quotes:
    """Return the maturities that have a value."""
    places = [i for i, cell in enumerate(quotes.cells) if not cell.missing]
    if not places:
        raise quotes.cells[0].error("there are no rates here, perhaps for a holiday; give another date= or column=")
    return _taken(quotes, places)


def counts_rows(cells: Sequence[Cell], starts: Sequence[int] = (0, 1)) -> bool:
    """Return whether some cells count up from one of `starts`."""
    numbers = [cell.number(small=True) if cell.is_number else None for cell in cells]
    return any(numbers == list(range(start, start + len(cells))) for start in starts)


def warn_if_rows_count_from_0(quotes: Quotes) -> None:
    """Warn of a rate at maturity 0 among 0, 1, 2, ..., which may be no more than the numbers of the rows."""
    if counts_rows(quotes.keys, starts=[0]) and quotes.cells[0].number(small=True) != 0:
        warnings.warn(
            f"{quotes.keys[0].place}: the rate at maturity 0 is left out. If the rows only count from 0 and it is the "
            f"one-year rate, give maturities=range(1, {len(quotes.keys) + 1}). If not, give "
            f"maturities={quotes.keys[0].column}, the position of this column",
            stacklevel=4,
        )


def in_order(quotes: Quotes) -> Quotes:
    """Return the quotes by maturity, or raise at one that is out of range or repeated."""
    order = sorted(range(len(quotes.times)), key=quotes.times.__getitem__)
    for before, index in zip([None, *order], order, strict=False):
        key, time = quotes.keys[index], quotes.times[index]
        if not 0 <= time <= LONGEST:
            raise key.error(
                f"{key.text} is {time:g} years from the valuation date, and must be 0 to {LONGEST}. For "
                "months or days, put that word in the heading; or give the years of each row as maturities=[...]"
            )
        if before is not None and time - quotes.times[before] < 1e-6:
            raise key.error(f"the maturity {key.text} is repeated; it is also in row {quotes.keys[before].row}")
    return _taken(quotes, order)
