"""Tables that print well in a terminal and in a notebook."""

import html
import itertools
import os
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeVar

import attrs

from framework._core.extras import need
from framework._results.figures import Figures, figures_for, figures_for_a_manager
from framework._results.writing import write_table

K = TypeVar("K")
V = TypeVar("V")
_MOST_ROWS = 40
_GAP = "..."


class Tabular(ABC):
    """A result that shows itself as a table. Long tables show their first and last rows."""

    __slots__ = ()

    @abstractmethod
    def _table(self) -> tuple[str, dict[str, Sequence[object]]]:
        """Return a caption and the columns by heading. Cells that are a `Rate` show in percent."""

    def _totals(self) -> Mapping[str, object]:
        """Return the total under each heading that has one. Printed tables and reports end with them."""
        return {}

    def _table_as_shown(self) -> tuple[str, dict[str, Sequence[object]]]:
        """Return the table as a person reads it. Programs get the headings of `_table`, which never change."""
        return self._table()

    def _digits_by_column(self, columns: Mapping[str, Sequence[object]]) -> dict[str, Figures]:
        """Return how a report shows each column."""
        return figures_for_a_manager(columns)

    def to_frame(self) -> Any:
        """Return the table as a pandas data frame. It needs the `files` extra."""
        columns = self._table()[1]
        return need("pandas", "files").DataFrame(columns).set_index(next(iter(columns)))

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write the table to a .csv or .xlsx file, in which no text can act as a formula."""
        write_table(path, self._table()[1])

    def _printed(self) -> tuple[str, list[list[str]]]:
        """Return the caption, and the text of each column that is not blank, from its heading down."""
        caption, columns = self._table_as_shown()
        totals = self._totals()
        shown = {heading: _ends(cells) for heading, cells in columns.items()}
        if totals:
            for place, (heading, cells) in enumerate(shown.items()):
                cells.append(totals.get(heading) if place else "total")
        figures = figures_for(shown)
        printed = [[heading, *map(figures[heading].text, cells)] for heading, cells in shown.items()]
        return caption, [column for column in printed if len(column) == 1 or set(column[1:]) - {"", _GAP}]

    def __str__(self) -> str:
        caption, columns = self._printed()
        widths = [max(map(len, column)) for column in columns]
        lines = []
        for name, *cells in zip(*columns, strict=True):
            lines.append("  ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])]).rstrip())
        return "\n".join([*filter(None, lines), caption]).rstrip()

    def _repr_html_(self) -> str:
        caption, columns = self._printed()
        rows = []
        for place, cells in enumerate(zip(*columns, strict=True)):
            tag = "td" if place else "th"
            rows.append("".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells))
        body = "".join(f"<tr>{row}</tr>" for row in rows)
        return f"<table><caption>{html.escape(caption)}</caption>{body}</table>"


def side_by_side(
    left: Mapping[str, Sequence[object]], named: Mapping[str, Sequence[object]], right: Mapping[str, Sequence[object]]
) -> dict[str, Sequence[object]]:
    """Put columns that a user `named` between ours. One that has the heading of one of ours gets a mark."""
    columns = dict(left)
    for heading, cells in named.items():
        while heading in columns or heading in right:
            heading += "*"
        columns[heading] = cells
    return columns | dict(right)


def _ends(cells: Sequence[object]) -> list[object]:
    """Return a column, without its middle if it is long."""
    if len(cells) <= _MOST_ROWS:
        return list(cells)
    return [*cells[: _MOST_ROWS // 2], _GAP, *cells[-_MOST_ROWS // 2 :]]


@attrs.frozen(eq=False)
class Keyed(Tabular, Mapping[K, V]):
    """A result that is a mapping, and shows itself as a table."""

    _rows: Mapping[K, V]

    def __getitem__(self, key: K) -> V:
        if key not in self._rows:
            choices = ", ".join(map(repr, itertools.islice(self._rows, _MOST_ROWS)))
            more = ", ..." if len(self) > _MOST_ROWS else ""
            raise KeyError(f"there is no {key!r}; choose from {choices}{more}")
        return self._rows[key]

    def __iter__(self) -> Iterator[K]:
        return iter(self._rows)

    def __len__(self) -> int:
        return len(self._rows)
