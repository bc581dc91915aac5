"""The reader of deaths and exposures."""

import re
from collections.abc import Sequence
from typing import Literal

import attrs

from framework._files import SMALL_FILE, Cell, Source, Where, Worksheet, read_sheets
from framework.mortality._experience import Experience
from framework.mortality._reading.columns import age_table, ages_of, candidates, stacked, year_column
from framework.mortality._reading.rates import Grid, rectangle
from framework.mortality._reading.request import TableRequest


def _counts(sheets: Sequence[Worksheet], name: str, other: str, request: TableRequest) -> Grid:
    """Return the deaths or the exposures by age and year."""
    table, _ = age_table(sheets, request)
    title, years = table.sheet.title, year_column(table, request)
    if years is None:
        raise ValueError(f"{title} needs a row for each year and age; name its column of years with years=")
    is_other = re.search(rf"\b({other}s?|rates|life tables|cohort)\b", table.title) and f"{name}s " not in table.title
    if is_other and request.column is None:
        raise ValueError(
            f"{name}s must be a file of period {name}s, and {title} is titled otherwise; if it is, name the "
            "columns=(deaths, exposures)"
        )
    columns = candidates(table, request)
    table, columns = request.narrow(table, [column for column in columns if name in table.labels[column]] or columns)
    if len(columns) != 1:
        raise ValueError(
            f"{title} needs one column headed '{name}s', or one for each sex; or name the columns=(deaths, exposures)"
        )
    ages = ages_of(table, request)
    for cell, group in zip(table.column(table.key), ages.rows, strict=True):
        if len(group) > 1:
            raise cell.expected("a single whole age")
    return stacked(table, years, columns[0], ages)


def _count(cell: Cell) -> float | None:
    if cell.missing and not cell.blank:
        return None
    if (count := cell.number()) < 0:
        raise cell.expected("a count of at least 0")
    return count


def read_experience(
    deaths: Source,
    exposures: Source,
    *,
    sex: str | None = None,
    columns: tuple[str | int, str | int] | None = None,
    ages: str | int | None = None,
    years: str | int | None = None,
    where: Where | None = None,
    sheet: str | tuple[str, str] | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
) -> Experience:
    """Read deaths and central exposures by single year and age, as in the Human Mortality Database.

    One file with columns for year, age, deaths and exposures can be given as both. An open age group such
    as `110+` is read as its first age. A cell marked missing (`.`, `NA`) in either file gets no exposure, so a
    fit leaves it out. The arguments not listed are those of `read_table`.

    Args:
        deaths: The path of `Deaths_1x1.txt`, or a data frame.
        exposures: The path of `Exposures_1x1.txt`, or a data frame.
        columns: The column of deaths and that of exposures, each by heading or by position from 1.
        sheet: The worksheet of both, or that of each.
    """
    if columns is not None and (isinstance(columns, str) or len(columns) != 2):
        raise ValueError(f"columns must name the column of deaths and that of exposures, got {columns!r}")
    request = TableRequest(sex=sex, ages=ages, years=years)
    names, grids = ("death", "exposure"), []
    for place, source in enumerate((deaths, exposures)):
        own = sheet[place] if isinstance(sheet, tuple | list) else sheet
        sheets = read_sheets(source, sheet=own, decimal=decimal, encoding=encoding, where=where, most_bytes=SMALL_FILE)
        asked = attrs.evolve(request, column=columns[place] if columns else None)
        grids.append(_counts(sheets, names[place], names[1 - place], asked))
    died, lived = ([[_count(cell) for cell in row] for row in rectangle(grid)] for grid in grids)
    spans = [(min(grid), max(grid), min(grid[min(grid)]), max(grid[min(grid)])) for grid in grids]
    if spans[0] != spans[1]:
        first, second = ("ages {} to {} in {} to {}".format(*span) for span in spans)
        raise ValueError(f"deaths and exposures must cover the same cells, got {first} and {second}")
    if died == lived:
        raise ValueError("deaths and exposures must differ, got the same numbers for both")
    pairs = [list(zip(*rows, strict=True)) for rows in zip(died, lived, strict=True)]
    return Experience(
        deaths=[[count or 0.0 for count, _ in row] for row in pairs],
        exposures=[[0.0 if count is None else time or 0.0 for count, time in row] for row in pairs],
        first_age=spans[0][0],
        first_year=spans[0][2],
    )
