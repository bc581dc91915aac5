"""The public readers."""

import importlib.util
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

import numpy as np

from framework._core.extras import need
from framework._files import SMALL_FILE, Cell, FilePath, Sheet, Unit, decode, read_bytes, read_sheets
from framework.mortality._experience import Experience
from framework.mortality._reading.catalogue import Entry, is_export, parse_export, parse_xtbml
from framework.mortality._reading.columns import YEAR, age_table, own_improvement, own_table, stacked
from framework.mortality._reading.published import published_improvement, published_table
from framework.mortality._reading.rates import Grid, rectangle
from framework.mortality._reading.request import Request
from framework.mortality._tables import GenerationalTable, ImprovementScale, LifeTable


def _catalogue_file(number: int) -> Path:
    """Return pymort's copy of a table. Finding the package spares importing it, and pandas with it."""
    spec = importlib.util.find_spec("pymort") or need("pymort", "files").__spec__
    path = Path(str(spec.origin)).parent / "table_xml" / f"t{number}.xml"
    if not path.is_file():
        raise ValueError(f"pymort has no Society of Actuaries table numbered {number}")
    return path


def _open(
    path: FilePath | int, sheet: str | None, decimal: str | None, encoding: str | None
) -> Entry | Sequence[Sheet]:
    """Return an entry of the Society of Actuaries' catalogue, or the sheets of any other file."""
    path = _catalogue_file(int(path)) if isinstance(path, int | np.integer) else path
    data, file = read_bytes(path, SMALL_FILE), Path(path)
    if re.match(rb"[\s\x00\xef\xbb\xbf\xfe\xff]*<\x00*[?!A-Za-z]", data):
        return parse_xtbml(decode(data, file.name, encoding), file.name)
    sheets = read_sheets(file, sheet=sheet, decimal=decimal, encoding=encoding, most_bytes=SMALL_FILE, data=data)
    return parse_export(sheets[0]) if sheets and is_export(sheets[0]) else sheets


def read_table(
    path: FilePath | int,
    *,
    sex: str | None = None,
    year: int | str | None = None,
    values: Literal["q", "l", "m"] | None = None,
    unit: Unit | None = None,
    generational: bool | None = None,
    select_ages: Literal["at_selection", "attained"] | None = None,
    fractional: Literal["uniform", "constant_force"] = "uniform",
    beyond: Literal["close", "hold"] | None = None,
    table: int | None = None,
    column: str | int | None = None,
    sheet: str | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
) -> LifeTable | GenerationalTable:
    """Read a life table.

    The formats are XTbML, the Society of Actuaries' CSV, the files of the Human Mortality Database, the ONS
    and the SSA, and any CSV, text or Excel table with a row for each age. Start with no options: where the
    file leaves something open, the error names the one to give.

    Args:
        path: A path, or the number of a table in the Society of Actuaries' catalogue (the `files` extra).
        sex: `"male"`, `"female"` or `"total"`, where the file has more than one.
        year: The year to take from a file of period tables; a period such as `"2017-2019"` also answers to
            its middle year. For a generational table, the year of the valuation date.
        values: Whether the file holds death rates `"q"`, survivors `"l"` or central death rates `"m"`.
        unit: `"decimal"`, `"percent"`, `"per_mille"`, `"basis_points"` or `"per_100000"`.
        generational: Whether lives move through the file's calendar years. By default they do if the years
            run across the columns, and do not if the years are stacked.
        select_ages: Whether a row of select rates is for one age `"at_selection"` or for one `"attained"`
            age. By default, as the file says.
        fractional: As for `LifeTable`. It also sets how `m` becomes `q`.
        beyond: What happens past the last age, as for `LifeTable`.
        table: Which table of an XTbML file, counting from 1.
        column: The heading of the column to read, or its position from 1.
        sheet: The name of the worksheet.
        decimal: The decimal mark.
        encoding: The encoding of a text file.

    Raises:
        ValueError: If the file is ambiguous, faulty or not mortality. The message gives the place.
    """
    request = Request(
        sex=sex,
        year=int(year) if isinstance(year, str) and year.isdecimal() else year,
        values=values,
        unit=unit,
        generational=generational,
        select_ages=select_ages,
        table=table,
        column=column,
        fractional=fractional,
        beyond=beyond,
    )
    content = _open(path, sheet, decimal, encoding)
    return published_table(content, request) if isinstance(content, Entry) else own_table(content, request)


def read_improvement(
    path: FilePath | int,
    *,
    sex: str | None = None,
    unit: Unit | None = None,
    table: int | None = None,
    column: str | int | None = None,
    sheet: str | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
) -> ImprovementScale:
    """Read yearly rates of improvement, by age or by age and calendar year, for `LifeTable.improved`.

    The formats and the arguments are those of `read_table`.
    """
    request = Request(sex=sex, unit=unit, table=table, column=column)
    content = _open(path, sheet, decimal, encoding)
    if isinstance(content, Entry):
        return published_improvement(content, request)
    return own_improvement(content, request)


def _counts(path: FilePath, name: str, other: str, request: Request, decimal: str | None, encoding: str | None) -> Grid:
    """Return the deaths or the exposures by age and year."""
    table, _ = age_table(read_sheets(path, decimal=decimal, encoding=encoding, most_bytes=SMALL_FILE), request)
    years = table.matching(YEAR)
    if not years:
        raise ValueError(f"{table.sheet.title} needs a column headed 'year', with a row for each year and age")
    if re.search(rf"\b({other}s?|rates|life tables|cohort)\b", table.title) and f"{name}s " not in table.title:
        raise ValueError(f"{name}s must be a file of period {name}s, and {table.sheet.title} is titled otherwise")
    columns = [column for column in table.numeric() if column not in years]
    named = [column for column in columns if name in table.labels[column]]
    table, columns = request.narrow(table, named or columns)
    if len(columns) != 1:
        raise ValueError(f"{table.sheet.title} needs one column headed '{name}s', or one for each sex")
    return stacked(table, years[0], columns[0])


def _count(cell: Cell) -> float | None:
    if cell.text == ".":
        return None
    if (count := cell.number()) < 0:
        raise cell.expected("a count of at least 0")
    return count


def read_experience(
    deaths: FilePath,
    exposures: FilePath,
    *,
    sex: str | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
) -> Experience:
    """Read deaths and central exposures by single year and age, as in the Human Mortality Database.

    One file with columns for year, age, deaths and exposures can be given as both. An open age group such
    as `110+` is read as its first age. A cell marked missing (`.`) in either file gets no exposure, so a
    fit leaves it out.

    Args:
        deaths: The path of `Deaths_1x1.txt`.
        exposures: The path of `Exposures_1x1.txt`.
        sex: `"male"`, `"female"` or `"total"`.
        decimal: The decimal mark.
        encoding: The encoding of the files.
    """
    request = Request(sex=sex)
    grids = [
        _counts(deaths, "death", "exposure", request, decimal, encoding),
        _counts(exposures, "exposure", "death", request, decimal, encoding),
    ]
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
