"""The parts of a table with a row for each age: its sheet, its years, and the columns that hold mortality."""

import re
from collections.abc import Sequence

import attrs

from framework._files import Cell, Table, Worksheet, choose, find_series, only_table, words
from framework.mortality._reading.ages import Ages, ages_in
from framework.mortality._reading.rates import IMPROVEMENT, NOT_MORTALITY, Grid, Series, series
from framework.mortality._reading.request import SEX, TableRequest, sex_in

_YEAR = "(calendar )?year|period|jaar|jahr|annee|ano|anno"
_TIME = "time( period)?"
AGE = (
    r"((attained|exact|issue) )?(ages?|alter|leeftijd|edad|eta)( (x|(in )?years|\w+ birthday))?"
    r"|age ?(grp|group|band|class|interval)( start)?"
)
VALUES = {
    "q": r"(\b|(?<=000))q( ?[xy])?\b|\bnqx\b|\b(prob(ability of)? ?(death|dying)|death probabilit)",
    "l": r"\bl ?[xy]\b|^l$|\b(survivors|number of lives|number surviving)\b",
    "m": r"\bn?m ?[xy]\b|^m$|\bcentral (death|mortality|rate)|\bdeathrate\b",
}
_OTHER_VALUES = r"\b([pdeta] ?x|mu( ?x)?|μ ?x?|force|hazard|deaths|exposures?|expectancy|survival|population)\b"


def age_table(sheets: Sequence[Worksheet], request: TableRequest) -> tuple[Table, TableRequest]:
    """Return the table by age, from the sheet of the period or the sex asked for, and what is left to ask."""
    periods = {s.name: s for s in sheets if re.fullmatch(r"[12][0-9]{3}( ?- ?[12][0-9]{3})?", s.name)}
    if periods and (len(periods) > 1 or request.year is not None):
        middles = {sum(map(int, ends)) / len(ends): name for name in periods for ends in [name.split("-")]}
        year = middles.get(request.year, request.year) if isinstance(request.year, int) else request.year
        sheets, request = [choose(periods, year, "year", sheets[0].file)], attrs.evolve(request, year=None)
    sexes = [sex_in(words(sheet.name)) for sheet in sheets]
    if {"male", "female"} <= set(sexes):
        sheets = request.of_sex(sheets, sexes, sheets[0].file)

    def find(sheet: Worksheet) -> Table | None:
        return find_series(sheet, AGE, "x", named=request.ages, argument="ages", column=request.column)

    table = only_table(sheets, find, "ages, in a column that ages= can name, and rates beside them")
    is_time = re.fullmatch(r"(policy )?(years?|duration)|term|tenor|maturity|date", table.names[table.key])
    if is_time and request.ages is None:
        raise table.column(table.key)[0].error("the table has no column of ages; name one with ages=")
    return table, request


def year_column(table: Table, request: TableRequest) -> int | None:
    """Return the column of years, in a table that stacks them."""
    if request.years is not None:
        return table.named(request.years, "years")
    timed = [i for i in table.matching(_TIME) if re.match("[12][0-9]{3}", table.sheet.cell(table.body[0], i).text)]
    return next(iter([*table.matching(_YEAR), *timed]), None)


def ages_of(table: Table, request: TableRequest) -> Ages:
    """Return the ages that each row stands for."""
    return ages_in(table.column(table.key), start_groups=request.age_groups is not None)


def by_age(table: Table, column: int, ages: Ages) -> Series:
    """Return a column's cells by age. A group's cell stands at each age in it."""
    return series((age, cell) for group, cell in zip(ages.rows, table.column(column), strict=True) for age in group)


def stacked(table: Table, years: int, column: int, ages: Ages) -> Grid:
    """Return a column's cells by age and year, from a table with a row for each of both."""
    table.check_one_series(table.key, years, values=[column])
    entries: dict[int, list[tuple[int, Cell]]] = {}
    for group, when, cell in zip(ages.rows, table.column(years), table.column(column), strict=True):
        # The Human Mortality Database gives a year in which borders moved twice: before (-) and after (+).
        if not re.fullmatch("[0-9]{4}-", when.text):
            year = when._replace(value=when.text.removesuffix("+")).whole()
            entries.setdefault(year, []).extend((age, cell) for age in group)
    grid: dict[int, dict[int, Cell]] = {}
    for year in sorted(entries):
        for age, cell in series(entries[year]).items():
            grid.setdefault(age, {})[year] = cell
    return dict(sorted(grid.items()))


def across(table: Table, columns: Sequence[int], ages: Ages) -> Grid | None:
    """Return cells by age and year, if there are columns headed by years and no others."""
    years = [re.fullmatch(r"X?((?:1[7-9]|2[0-3])[0-9]{2})(\.0)?\+?", table.headings[i]) for i in columns]
    if len(columns) < 2 or not all(years):
        return None
    table.check_one_series(table.key, values=columns)
    cells = [(int(year[1]), by_age(table, i, ages)) for year, i in zip(years, columns, strict=True) if year]
    return {age: series(((year, each[age]) for year, each in cells), "year") for age in cells[0][1]}


def candidates(table: Table, request: TableRequest) -> list[int]:
    """Return the column that `column=` names, or else all that may hold values."""
    if request.column is not None:
        return [table.pick([], request.column)]
    others = [*table.matching(f"{SEX}|({AGE})( [1-9])?|x|id|index|row|no|nr"), *table.matching(_YEAR)]
    years = year_column(table, request)
    columns = [column for column in table.numeric() if column not in others and column != years]
    return table.of_values(columns) or [table.pick([], None)]


def _named(table: Table, columns: Sequence[int], values: str) -> list[int]:
    """Return the columns whose labels say that they hold q, l or m."""
    has_letters = bool({"f", "v", "w"} & set(table.labels))  # Then m is for males.
    labels = {column: "" if has_letters and table.labels[column] == "m" else table.labels[column] for column in columns}
    named = [column for column, label in labels.items() if re.search(VALUES[values], label)]
    named = [column for column in named if not re.match("n?L", table.headings[column])] or named  # Lx is years lived.
    return [column for column in named if not re.search(f"{NOT_MORTALITY}|{IMPROVEMENT}", labels[column])]


def _check_agreement(table: Table, column: int, values: str) -> None:
    """Raise if `column=` names a column of one kind and `values=` another, which the table has too."""
    stated = [each for each in VALUES if _named(table, [column], each)]
    if stated and values not in stated and (rivals := _named(table, table.numeric(), values)):
        raise table.column(column)[0].error(
            f"the heading says {stated[0]}, and values={values!r}; give values={stated[0]!r} or "
            f"column={table.called(rivals[0])!r}"
        )


def mortality_in(table: Table, columns: list[int], request: TableRequest) -> tuple[list[int], str | None]:
    """Return the columns that hold mortality, and which of q, l and m they hold if anything says so."""
    for values in [request.values] if request.values else VALUES:
        if named := _named(table, columns, values):
            return named, values
    if request.values is not None:
        if request.column is not None:
            _check_agreement(table, columns[0], request.values)
        return columns, request.values
    foreign = f"{NOT_MORTALITY}|{IMPROVEMENT}|{_OTHER_VALUES}"
    kept = [column for column in columns if not re.search(foreign, table.labels[column])]
    title = f"{table.title} {table.shared_text()}"
    above = f"{NOT_MORTALITY}|{IMPROVEMENT}|\\b(deaths|exposure to risk|population) (period|cohort|size)\\b"
    if kept:
        found = re.search(above, f"{title} {words(table.sheet.name)}")
    else:
        found = re.search(foreign, table.labels[columns[0]])
    if found:
        raise table.column((kept or columns)[0])[0].error(
            f"the headings say {found[0]!r}, and mortality is q, l or m. If it is one of those, say which "
            "with values=; otherwise see read_improvement and read_experience"
        )
    if re.search(r"\bdeath rates (period|cohort) [15]x[0-9]+\b", title):
        return kept, "m"
    return kept, next((each for each, sign in VALUES.items() if re.search(sign, title)), None)
