"""Tables with a row for each age: the statistical offices' and a user's own."""

import re
import warnings
from collections.abc import Sequence

import attrs

from framework._files import Table, Worksheet, choose, words
from framework.mortality._reading.ages import Ages
from framework.mortality._reading.columns import (
    VALUES,
    across,
    age_table,
    ages_of,
    by_age,
    candidates,
    mortality_in,
    stacked,
    year_column,
)
from framework.mortality._reading.rates import IMPROVEMENT, NOT_MORTALITY, Builder, Grid, trimmed
from framework.mortality._reading.request import TableRequest
from framework.mortality._reading.select import select_table
from framework.mortality._tables import GenerationalTable, ImprovementScale, LifeTable

_BORN = r"\b(birth|born|naissance|geboortejaar|geburtsjahr|jahrgang|yob)\b"
_BIRTH = rf"{_BORN}|\b(cohorts?|generations?)\b"


def _over_whole_groups(table: Table, ages: Ages, builder: Builder) -> Builder:
    """Return the builder, with the groups whose q is the chance of dying in all their years together."""
    if builder.values != "q" or not ages.widths:
        return builder
    said = builder.request.age_groups
    if said is None:
        labels = " ".join([*table.labels, table.title])
        if not (ages.is_abridged or re.search(rf"abridged|\b5x[0-9]|\b[n5] ?qx\b|{VALUES['l']}", labels)):
            first = next(cell for cell, group in zip(table.column(table.key), ages.rows, strict=True) if len(group) > 1)
            raise first.error(
                f"{first.text} is not a single whole age; give age_groups='whole_group' if a rate is the chance of "
                "dying anywhere in its group, or age_groups='each_year' if it is for each year in it"
            )
    return builder if said == "each_year" else attrs.evolve(builder, widths=ages.widths)


def _by_calendar_year(table: Table, grid: Grid, builder: Builder) -> LifeTable | GenerationalTable:
    """Return the table with a column for each year, unless those may be years of birth."""
    request, years = builder.request, sorted(grid[min(grid)])
    one_cohort = f"column='{years[len(years) // 2]}' or the like, in place of year="
    if re.search(_BIRTH, f"{table.title} {table.labels[table.key]} {builder.labels[0]}"):
        raise ValueError(f"{builder.name} seems to have a column for each year of birth; choose one with {one_cohort}")
    if request.generational is None and request.year is None:
        raise ValueError(
            f"{builder.name} has a column for each year from {years[0]} to {years[-1]}. If they are calendar years, "
            f"give the year of the valuation date as year=. If they are years of birth, give {one_cohort}"
        )
    return builder.by_year(grid)


def _check_not_by_birth(table: Table, years: int) -> None:
    """Refuse stacked years that the title says are of birth, and warn if it only speaks of cohorts."""
    titles = f"{table.title} {words(table.sheet.name)}"
    choices = (
        "years of birth; leave out generational=, and year= picks one. "
        f"If they are calendar years, give years={table.called(years)!r}"
    )
    if re.search(rf"{_BORN}|\bcohort [15]x[0-9]", titles):
        raise ValueError(f"{table.sheet.title} is titled as by cohort, so its years are {choices}")
    if re.search(_BIRTH, titles):
        warnings.warn(f"{table.sheet.title} was read by calendar year, but its title may mean {choices}", stacklevel=4)


def _one_year(table: Table, years: int, builder: Builder) -> tuple[Table, Builder]:
    """Return the rows of the year asked for, from a table that stacks them."""
    texts = [cell.text.removesuffix(".0") for cell in table.column(years)]
    named = {int(text) if text.isdecimal() else text: text for text in texts}
    chosen = choose(named, builder.request.year, "year", builder.name)
    return table.keep(text == chosen for text in texts), attrs.evolve(builder, name=f"{builder.name}, {chosen}")


def own_table(sheets: Sequence[Worksheet], request: TableRequest) -> LifeTable | GenerationalTable:
    """Return the life table in a file that has a row for each age."""
    table, request = age_table(sheets, request)
    title = table.sheet.title
    request.refuse(title, "table")
    table, of_the_sex = request.narrow(table, candidates(table, request))
    columns, values = mortality_in(table, of_the_sex, request)
    labels = [table.labels[columns[0]], table.shared_text(), table.title]
    builder = Builder(request=request, name=title, values=values or "q", declared=values is not None, labels=labels)
    years = year_column(table, request)
    if years is not None and not request.generational:
        table, builder = _one_year(table, years, builder)
    ages = ages_of(table, request)
    builder = _over_whole_groups(table, ages, builder)
    if (grid := across(table, columns, ages)) is not None:
        return _by_calendar_year(table, grid, builder)
    if years is None:
        request.refuse(title, "year", "generational")
    elif request.generational:
        if request.years is None:
            _check_not_by_birth(table, years)
        return builder.by_year(stacked(table, years, table.pick(columns, None), ages))
    if request.column is None:
        if select := select_table(table, columns, ages, builder):
            return select
        if any(re.search(r"\b(select|duration|ultimate)\b", table.labels[i]) for i in table.numeric()):
            columns = of_the_sex
    column = table.pick(columns, None)
    table.check_one_series(table.key, values=[column])
    cells = trimmed(by_age(table, column, ages), shared=len(table.numeric()) > 1)
    return builder.life_table(cells, open_end=ages.open_end or bool(ages.widths))


def own_improvement(sheets: Sequence[Worksheet], request: TableRequest) -> ImprovementScale:
    """Return the improvement scale in a file that has a row for each age."""
    table, request = age_table(sheets, request)
    request.refuse(table.sheet.title, "table")
    columns = candidates(table, request)
    named = [column for column in columns if re.search(IMPROVEMENT, table.labels[column])]
    table, columns = request.narrow(table, named or columns)
    label, ages = table.labels[columns[0]], ages_of(table, request)
    if not named and request.column is None and re.search("|".join([*VALUES.values(), NOT_MORTALITY]), label):
        raise table.column(columns[0])[0].error(
            f"the heading is not of improvement; give column={table.called(columns[0])!r} if the values are"
        )
    labels = [label, table.shared_text(), table.title]
    builder = Builder(request=request, name=table.sheet.title, declared=False, labels=labels)
    if (grid := across(table, columns, ages)) is not None:
        if re.search(_BORN, f"{table.title} {table.labels[table.key]} {label}"):
            raise ValueError(f"{builder.name} seems to have a column for each year of birth; choose one with column=")
        return builder.improvement(grid, by_year=True)
    column = table.pick(columns, None)
    if (years := year_column(table, request)) is not None:
        return builder.improvement(stacked(table, years, column, ages), by_year=True)
    table.check_one_series(table.key, values=[column])
    cells = trimmed(by_age(table, column, ages), shared=len(table.numeric()) > 1)
    return builder.improvement({age: {0: cell} for age, cell in cells.items()}, by_year=False)
