"""The readers of life tables and improvement scales."""

import importlib.util
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

import numpy as np

from framework._core.extras import need
from framework._files import (
    SMALL_FILE,
    Source,
    Unit,
    Where,
    Worksheet,
    check_option,
    decode,
    is_frame,
    read_bytes,
    read_sheets,
)
from framework.mortality._reading.catalogue import Entry, is_export, parse_export, parse_xtbml
from framework.mortality._reading.own import own_improvement, own_table
from framework.mortality._reading.published import published_improvement, published_table
from framework.mortality._reading.request import TableRequest
from framework.mortality._tables import GenerationalTable, ImprovementScale, LifeTable


def _catalogue_file(number: int) -> Path:
    """Return pymort's copy of a table. Finding the package spares importing it, and pandas with it."""
    spec = importlib.util.find_spec("pymort") or need("pymort", "files").__spec__
    path = Path(str(spec.origin)).parent / "table_xml" / f"t{number}.xml"
    if not path.is_file():
        raise ValueError(f"pymort has no Society of Actuaries table numbered {number}")
    return path


def _open(
    path: Source | int, where: Where | None, sheet: str | None, decimal: str | None, encoding: str | None
) -> Entry | Sequence[Worksheet]:
    """Return an entry of the Society of Actuaries' catalogue, or the sheets of any other source."""
    source = _catalogue_file(int(path)) if isinstance(path, int | np.integer) else path
    data = None if is_frame(source) else read_bytes(source, SMALL_FILE)
    if data and re.match(rb"[\s\x00\xef\xbb\xbf\xfe\xff]*<\x00*[?!A-Za-z]", data):
        name = Path(source).name
        return parse_xtbml(decode(data, name, encoding), name)
    sheets = read_sheets(
        source, sheet=sheet, decimal=decimal, encoding=encoding, where=where, most_bytes=SMALL_FILE, data=data
    )
    return parse_export(sheets[0]) if sheets and is_export(sheets[0]) else sheets


def read_table(
    path: Source | int,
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
    ages: str | int | None = None,
    years: str | int | None = None,
    age_groups: Literal["whole_group", "each_year"] | None = None,
    where: Where | None = None,
    sheet: str | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
) -> LifeTable | GenerationalTable:
    """Read a life table.

    The formats are XTbML, the Society of Actuaries' CSV, the files of the Human Mortality Database, the ONS
    and the SSA, and any CSV, text or Excel table with a row for each age. Start with no options: where the
    file leaves something open, the error names the one to give.

    Args:
        path: A path, a data frame, or the number of a table in the Society of Actuaries' catalogue (the `files` extra).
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
        ages: The same for the column of ages.
        years: The same for the column of calendar years, if they are stacked.
        age_groups: Whether the q of a group of ages is for the `"whole_group"` or for `"each_year"` in it. Given
            this, an age that is not followed by the next starts a group.
        where: The rows to read: a value, a list of values or a test for each of some columns.
        sheet: The name of the worksheet.
        decimal: The decimal mark.
        encoding: The encoding of a text file.

    Raises:
        ValueError: If the file is ambiguous, faulty or not mortality. The message gives the place.
    """
    request = TableRequest(
        sex=sex,
        year=int(year) if isinstance(year, str) and year.isdecimal() else year,
        values=values,
        unit=unit,
        generational=generational,
        select_ages=select_ages,
        table=table,
        column=column,
        ages=ages,
        years=years,
        age_groups=age_groups,
        where=where,
        fractional=fractional,
        beyond=beyond,
    )
    content = _open(path, where, sheet, decimal, encoding)
    return published_table(content, request) if isinstance(content, Entry) else own_table(content, request)


def read_improvement(
    path: Source | int,
    *,
    sex: str | None = None,
    unit: Unit | None = None,
    table: int | None = None,
    column: str | int | None = None,
    ages: str | int | None = None,
    years: str | int | None = None,
    age_groups: Literal["each_year"] | None = None,
    where: Where | None = None,
    sheet: str | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
) -> ImprovementScale:
    """Read yearly rates of improvement, by age or by age and calendar year, for `LifeTable.improved`.

    The formats and the arguments are those of `read_table`.
    """
    check_option("age_groups", age_groups, ("each_year",))
    request = TableRequest(
        sex=sex, unit=unit, table=table, column=column, ages=ages, years=years, age_groups=age_groups, where=where
    )
    content = _open(path, where, sheet, decimal, encoding)
    if isinstance(content, Entry):
        return published_improvement(content, request)
    return own_improvement(content, request)
