"""A workbook of results for a reader who did not run them."""

import datetime
import itertools
import math
import os
import re
import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import attrs

from framework._books.report_assumptions import assumptions, for_a_reader
from framework._files import is_frame
from framework._machine.progress import Progress
from framework._payoff.basis import Basis, check_basis_type
from framework._pricers.pricer import Pricer, check_pricer_type
from framework._results.display import Tabular, side_by_side
from framework._results.figures import Figures, figures_for
from framework._results.writing import new_cell, new_workbook, replacing, require_room

_ASSUMPTIONS = "Assumptions"
_HEADING_ROW = 4  # Under the title, the caption and a gap.
_MOST_NAME_CHARACTERS = 31
_WIDEST_COLUMN = 70
_WRAPPED_HEADING = 16
_POINTS_A_LINE = 15
_ROWS_MEASURED = 1000
_INK, _GREY = "1F3864", "595959"


def write_report(
    path: str | os.PathLike[str],
    tables: Mapping[str, Tabular | Any],
    *,
    pricer: Pricer,
    basis: Basis,
    notes: Mapping[str, object] | None = None,
) -> None:
    """Write an .xlsx workbook with a sheet for each table, and a last sheet of assumptions.

    `tables` are any of the library's results, or pandas data frames, by title. The assumptions are your `notes`, such
    as the valuation date, then the version, the pricer with its seed and paths, the basis, the mortality of the
    policies of any book among the tables, and the stresses and rules behind the others. Cells hold whole precision and
    show less. No text can act as a formula, and a file that is already there is replaced only once the new one is
    whole.
    """
    if Path(path).suffix.lower() != ".xlsx":
        raise ValueError(f"path must end in .xlsx, got {Path(path).name!r}")
    if not isinstance(tables, Mapping) or isinstance(tables, Tabular):
        raise TypeError(f"tables must be results by title, as in {{'Policies': book}}, got {type(tables).__name__}")
    results: dict[str, Tabular] = {
        title: _Frame(table) if is_frame(table) else table for title, table in tables.items()
    }
    for title, table in results.items():
        if not isinstance(table, Tabular):
            raise TypeError(f"tables[{title!r}] must be a result or a data frame, got {type(table).__name__}")
    check_pricer_type(pricer)
    check_basis_type(basis)
    sections = assumptions(pricer, basis, results, notes or {})
    contents = [(str(title), *table._table_as_shown(), table._totals()) for title, table in results.items()]
    lengths = [len(next(iter(columns.values()))) for _, _, columns, _ in contents]
    for length, (_, _, columns, _) in zip(lengths, contents, strict=True):
        require_room(_HEADING_ROW + length + 1, len(columns))
    require_room(1 + sum(2 + len(rows) for rows in sections.values()), 2)
    with replacing(path) as draft, new_workbook(draft) as book, Progress(sum(lengths), "writing") as advance:
        book.properties.creator = "Annuitas"
        for (title, caption, columns, totals), table in zip(contents, results.values(), strict=True):
            sheet = _ReportPage(book, _sheet_name(title, [*book.sheetnames, _ASSUMPTIONS]))
            sheet.write_table(
                title, for_a_reader(caption, table), columns, totals, table._digits_by_column(columns), advance
            )
        _ReportPage(book, _ASSUMPTIONS).write_sections(_ASSUMPTIONS, sections)


@attrs.frozen
class _Frame(Tabular):
    """A data frame or a series, with its index in front unless that only counts the rows."""

    frame: Any

    def _table(self) -> tuple[str, dict[str, Sequence[object]]]:
        frame = self.frame.to_frame() if self.frame.ndim == 1 else self.frame
        index = [(name or "", frame.index.get_level_values(level)) for level, name in enumerate(frame.index.names)]
        only_counts = frame.index.names == [None] and frame.index.tolist() == list(range(len(frame)))
        columns: dict[str, Sequence[object]] = {}
        for label, series in itertools.chain(() if only_counts and frame.shape[1] else index, frame.items()):
            heading = " ".join(map(str, label)).strip() if isinstance(label, tuple) else str(label)
            cells = [
                None if is_missing else cell for cell, is_missing in zip(series.tolist(), series.isna(), strict=True)
            ]
            columns = side_by_side(columns, {heading: cells}, {})
        return "", columns


def _sheet_name(title: str, taken: Sequence[str]) -> str:
    """Return the nearest name that a spreadsheet allows. The whole title stands at the top of the sheet."""
    printable = "".join(each if each.isprintable() else " " for each in title)
    stem = re.sub(r"[][:*?/\\]", " ", printable).strip(" '") or "Table"
    refused = {name.casefold() for name in [*taken, "History"]}
    for suffix in itertools.chain([""], (f" {number}" for number in itertools.count(2))):
        room = _MOST_NAME_CHARACTERS - len(suffix)  # Counted in UTF-16, as spreadsheets do.
        name = stem.encode("utf-16-le")[: 2 * room].decode("utf-16-le", "ignore").rstrip(" '") + suffix
        if name.casefold() not in refused:
            break
    return name


def _in_words(heading: str) -> str:
    words = "standard error" if heading == "standard_error" else str(heading)
    return words[:1].upper() + words[1:]


def _width(heading: Sequence[str], cells: Sequence[object], total: object, figures: Figures) -> int:
    """Return the characters that a column needs. A number that does not fit would show as ###."""
    numbers = [cell for cell in cells if isinstance(cell, float) and math.isfinite(cell)]
    widest = [*itertools.islice(cells, _ROWS_MEASURED), total, min(numbers, default=0), max(numbers, default=0)]
    return max(map(len, [*heading, *map(figures.text, widest)]))


def _side(cells: Sequence[object]) -> str:
    numbers = (isinstance(cell, int | float | datetime.date) for cell in itertools.islice(cells, _ROWS_MEASURED))
    return "right" if any(numbers) else "left"


class _ReportPage:
    """A worksheet in the report's style, written from the top down."""

    def __init__(self, book: Any, name: str) -> None:
        from openpyxl import styles

        self._sheet = book.create_sheet(name)
        self._sheet.sheet_view.showGridLines = False
        self._sheet.sheet_properties.pageSetUpPr.fitToPage = True
        self._sheet.page_setup.orientation = "landscape"
        self._sheet.page_setup.fitToHeight = 0

        def font(size: int = 11, **look: object) -> Any:
            return styles.Font(name="Calibri", size=size, **look)

        self._looks = {
            "title": {"font": font(14, bold=True, color=_INK)},
            "caption": {"font": font(10, italic=True, color=_GREY)},
            "heading": {"font": font(bold=True, color="FFFFFF"), "fill": styles.PatternFill("solid", fgColor=_INK)},
            "total": {"font": font(bold=True), "border": styles.Border(top=styles.Side("thin"))},
            "left": {"alignment": styles.Alignment(horizontal="left", vertical="center", wrap_text=True)},
            "right": {"alignment": styles.Alignment(horizontal="right", vertical="center", wrap_text=True)},
        }

    def _cell(self, content: object, *looks: str, figures: Figures | None = None) -> Any:
        cell = new_cell(self._sheet, content)
        if figures is not None and isinstance(content, float):
            cell.number_format = figures.spreadsheet_format(content)
        for look in looks:
            for aspect, style in self._looks[look].items():
                setattr(cell, aspect, style)
        return cell

    def _set_widths(self, widths: Sequence[int]) -> None:
        from openpyxl.utils import get_column_letter

        for place, width in enumerate(widths, start=1):
            self._sheet.column_dimensions[get_column_letter(place)].width = min(width + 3, _WIDEST_COLUMN)

    def write_table(
        self,
        title: str,
        caption: str,
        columns: Mapping[str, Sequence[object]],
        totals: Mapping[str, object],
        figures: Mapping[str, Figures],
        advance: Progress,
    ) -> None:
        last_row = [totals.get(heading) if place else "Total" for place, heading in enumerate(columns)]
        wrapped = [textwrap.wrap(_in_words(heading), _WRAPPED_HEADING, break_long_words=False) for heading in columns]
        self._set_widths(list(map(_width, wrapped, columns.values(), last_row, figures.values())))
        self._sheet.row_dimensions[_HEADING_ROW].height = _POINTS_A_LINE * max(1, *map(len, wrapped)) + 2
        self._sheet.freeze_panes = f"B{_HEADING_ROW + 1}"
        self._sheet.print_title_rows = f"{_HEADING_ROW}:{_HEADING_ROW}"

        self._sheet.append([self._cell(title, "title")])
        self._sheet.append([self._cell(caption[:1].upper() + caption[1:], "caption")])
        self._sheet.append([])
        headings = zip(map(_in_words, columns), map(_side, columns.values()), strict=True)
        self._sheet.append([self._cell(heading, "heading", side) for heading, side in headings])
        for row in zip(*columns.values(), strict=True):
            self._append(row, figures, *(["total"] if row[0] == "total" and not totals else []))
            advance(1)
        if totals:
            self._append(last_row, figures, "total")

    def _append(self, row: Sequence[object], figures: Mapping[str, Figures], *looks: str) -> None:
        cells = zip(row, figures.values(), strict=True)
        self._sheet.append([self._cell(content, *looks, figures=each) for content, each in cells])

    def write_sections(self, title: str, sections: Mapping[str, Sequence[tuple[str, object]]]) -> None:
        names = [name for rows in sections.values() for name, _ in rows]
        self._set_widths([max(map(len, [*names, *sections])), _WIDEST_COLUMN])
        self._sheet.append([self._cell(title, "title")])
        for heading, rows in sections.items():
            self._sheet.append([])
            self._sheet.append([self._cell(heading, "heading"), self._cell(None, "heading")])
            for name, value in rows:
                figures = figures_for({name: [value]})[name]
                self._sheet.append([self._cell(name, "left"), self._cell(value, "left", figures=figures)])
