"""A column of ages, which may be single, in groups, or open at either end."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

from framework._files import Cell, span_in

OLDEST_AGE = 200


class Ages(NamedTuple):
    """The ages that each row stands for. With `open_end` the last stands for all older ones too."""

    rows: list[range]
    open_end: bool

    @property
    def widths(self) -> dict[int, int]:
        """For each age that is in a group, the number of years in it."""
        return {age: len(group) for group in self.rows if len(group) > 1 for age in group}

    @property
    def is_abridged(self) -> bool:
        """Whether the groups are those of an abridged life table, which begins 0, 1-4."""
        return range(1, 5) in self.rows


def _span(cell: Cell) -> tuple[float, float]:
    span = (cell.number(small=True),) * 2 if cell.is_number else span_in(cell.text)
    ends = [end for end in span or () if math.isfinite(end)]
    if not span or span[0] > span[1] or not all(end == int(end) and 0 <= end <= OLDEST_AGE for end in ends):
        raise cell.error(
            f"expected a single whole age from 0 to {OLDEST_AGE}, or a range such as 1-4, got {cell.text[:60]!r}. "
            "Name another column with ages=, or leave the row out with where="
        )
    return span


def ages_in(cells: Sequence[Cell], *, start_groups: bool = False) -> Ages:
    """Return the ages in a column. With `start_groups`, a single age starts a group that runs until the next."""
    spans = [_span(cell) for cell in cells]
    distinct = sorted(set(spans))
    # In 65-66, 66-67 a range stops at its second birthday. In 60-64, 65-69 it includes that year.
    shares_ends = any(0 <= low < high == after[0] for (low, high), after in itertools.pairwise(distinct))
    groups: dict[tuple[float, float], range] = {}
    width = 1
    for (low, high), after in itertools.zip_longest(distinct, distinct[1:]):
        if low == -math.inf:
            groups[low, high] = range(int(high) + 1)
        elif low < high < math.inf:
            groups[low, high] = range(int(low), int(high) + (not shares_ends))
        elif start_groups and low == high:
            width = max(int(after[0] - low), 1) if after else width
            groups[low, high] = range(int(low), int(low) + width)
        else:
            groups[low, high] = range(int(low), int(low) + 1)
    youngest, *others = distinct
    if youngest[0] == -math.inf and all(len(groups[span]) == 1 for span in others):
        groups[youngest] = groups[youngest][-1:]  # Before single ages, "20 and under" is known only for 20.
    return Ages([groups[span] for span in spans], open_end=distinct[-1][1] == math.inf)
