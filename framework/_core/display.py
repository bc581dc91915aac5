"""Tables that print well in a terminal and in a notebook."""

import html
import math
import os
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeVar

import attrs

from framework._core.extras import need
from framework._core.writing import write_table

K = TypeVar("K")
V = TypeVar("V")
_MOST_ROWS = 40


def _text(cell: object) -> str:
    if isinstance(cell, float):
        if math.isnan(cell):
            return ""
        return f"{cell:,.2f}" if abs(cell) >= 1e5 else f"{cell + 0.0:,.7g}"
    return "" if cell is None else str(cell)


class Tabular(ABC):
    """A result that shows itself as a table. Long tables show their first and last rows."""

    __slots__ = ()

    @abstractmethod
    def _table(self) -> tuple[str, dict[str, Sequence[object]]]:
        """Return a caption and the columns by heading."""

    def to_frame(self) -> Any:
        """Return the table as a pandas data frame. It needs the `files` extra."""
        columns = self._table()[1]
        return need("pandas", "files").DataFrame(columns).set_index(next(iter(columns)))

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write the table to a .csv or .xlsx file, in which no text can act as a formula."""
        write_table(path, self._table()[1])

    def _cells(self) -> tuple[str, list[list[str]]]:
        caption, columns = self._table()
        count = len(next(iter(columns.values())))
        half = _MOST_ROWS // 2
        shown = [*range(count)] if count <= _MOST_ROWS else [*range(half), -1, *range(count - half, count)]
        cells = [[name, *("..." if i < 0 else _text(rows[i]) for i in shown)] for name, rows in columns.items()]
        return caption, [column for column in cells if any(column[1:]) or not count]

    def __str__(self) -> str:
        caption, columns = self._cells()
        widths = [max(map(len, column)) for column in columns]
        lines = [
            "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
            for row in zip(*columns, strict=True)
        ]
        return "\n".join([*filter(None, lines), caption]).rstrip()

    def _repr_html_(self) -> str:
        caption, columns = self._cells()
        rows = [
            "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row)
            for index, row in enumerate(zip(*columns, strict=True))
            for tag in ["td" if index else "th"]
        ]
        body = "".join(f"<tr>{row}</tr>" for row in rows)
        return f"<table><caption>{html.escape(caption)}</caption>{body}</table>"


@attrs.frozen(eq=False)
class Keyed(Tabular, Mapping[K, V]):
    """A result that is a mapping, and shows itself as a table."""

    _rows: Mapping[K, V]

    def __getitem__(self, key: K) -> V:
        if key not in self._rows:
            raise KeyError(f"there is no {key!r}; choose from {', '.join(map(repr, self._rows))}")
        return self._rows[key]

    def __iter__(self) -> Iterator[K]:
        return iter(self._rows)

    def __len__(self) -> int:
        return len(self._rows)
