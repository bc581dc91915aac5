"""Tables with a row for each age: the statistical offices' and a user's own."""

import re
from collections.abc import Sequence

import attrs

from framework._files import Cell, Sheet, Table, choose, find_series, only_table, words
from framework.mortality._reading.rates import IMPROVEMENT, NOT_MORTALITY, Builder, Grid, Series, age_in, series
from framework.mortality._reading.request import Request, sex_in
from framework.mortality._tables import GenerationalTable, ImprovementScale, LifeTable

YEAR = "(calendar )?year|period|jaar|jahr|annee"
_AGE = r"((attained|exact|issue) )?(ages?|alter|leeftijd|edad|eta)( (x|(in )?years|\w+ birthday))?"
_VALUES = {
    "q": r"(\b|(?<=000))q( ?[xy])?\b|\b(probability of (death|dying)|death probabilit)",
    "l": r"\bl ?[xy]\b|^l$|\b(survivors|number of lives)\b",
    "m": r"\bm ?[xy]\b|^m$|\bcentral\b",
}
_OTHER_VALUES = r"\b([pdeta] ?x|mu( ?x)?|μ ?x?|force|hazard|deaths|exposures?|expectancy|survival|population)\b"
_BIRTH = r"\b(birth|born|cohorts?|generations?|naissance|geboortejaar|geburtsjahr)\b"
_MISSING = ("", ".", "-")


def age_table(sheets: Sequence[Sheet], request: Request) -> tuple[Table, Request]:
    """Return the table by age, from the sheet of the period or the sex asked for, and what is left to ask."""
    periods = {s.name: s for s in sheets if re.fullmatch(r"[12][0-9]{3}( ?- ?[12][0-9]{3})?", s.name)}
    if periods and (len(periods) > 1 or request.year is not None):
        middles = {sum(map(int, ends)) / len(ends): name for name in periods for ends in [name.split("-")]}
        year = middles.get(request.year, request.year) if isinstance(request.year, int) else request.year
        sheets, request = [choose(periods, year, "year", sheets[0].file)], attrs.evolve(request, year=None)
    sexes = [sex_in(words(sheet.name)) for sheet in sheets]
    if {"male", "female"} <= set(sexes):
        sheets = request.of_sex(sheets, sexes, sheets[0].file)
    table = only_table(sheets, lambda sheet: find_series(sheet, _AGE, "x"), "ages, and rates beside them")
    if re.fullmatch(r"(policy )?(years?|duration)|term|tenor|maturity|date", table.names[table.key]):
        raise table.column(table.key)[0].error("the table has no column of ages; head that column 'age'")
    return table, request


def by_age(table: Table, column: int) -> Series:
    """Return a column's cells by age."""
    return series(zip(map(age_in, table.column(table.key)), table.column(column), strict=True))


def stacked(table: Table, years: int, column: int) -> Grid:
    """Return a column's cells by age and year, from a table with a row for each of both."""
    groups: dict[int, list[int]] = {}
    for index, cell in zip(table.body, table.column(years), strict=True):
        # The Human Mortality Database gives a year in which borders moved twice: before (-) and after (+).
        if not re.fullmatch("[0-9]{4}-", cell.text):
            groups.setdefault(cell._replace(value=cell.text.removesuffix("+")).whole(), []).append(index)
    grid: dict[int, dict[int, Cell]] = {}
    for year, body in sorted(groups.items()):
        for age, cell in by_age(attrs.evolve(table, body=body), column).items():
            grid.setdefault(age, {})[year] = cell
    return dict(sorted(grid.items()))


def _across(table: Table, columns: Sequence[int]) -> Grid | None:
    """Return cells by age and year, if there are columns headed by years and no others."""
    years = [re.fullmatch(r"((?:1[7-9]|2[0-3])[0-9]{2})(\.0)?\+?", table.headings[i]) for i in columns]
    if len(columns) < 2 or not all(years):
        return None
    cells = [(int(year[1]), by_age(table, i)) for year, i in zip(years, columns, strict=True) if year]
    return {age: series(((year, each[age]) for year, each in cells), "year") for age in cells[0][1]}


def _trimmed(cells: Series, *, shared: bool) -> Series:
    """Drop the ages that a column leaves out: after all are dead, or before it starts in a shared table."""
    given = [age for age, cell in cells.items() if cell.text not in _MISSING]
    if not given:
        return cells
    last = cells[given[-1]]
    ended = (last.is_number and last.number(small=True) in (0, 1)) or cells[max(cells)].text == "."
    low, high = given[0] if shared else min(cells), given[-1] if ended else max(cells)
    return {age: cell for age, cell in cells.items() if low <= age <= high}


def _select(table: Table, columns: Sequence[int], builder: Builder) -> LifeTable | None:
    """Return a select table, if the headings are q[x], q[x]+1, ..., qx+2 or q[x], q[x-1]+1, ..., qx."""
    select, ultimate, attained = {}, {}, False
    for column in columns:
        heading = re.sub(r"[\s_(){}]", "", table.headings[column].lower())
        if found := re.fullmatch(r"q\[x(-[0-9]+)?\](?:\+([0-9]+))?", heading):
            select[int(found[2] or 0)], attained = by_age(table, column), attained or bool(found[1])
        elif found := re.fullmatch(r"qx(?:\+([0-9]+))?", heading):
            cells = _trimmed(by_age(table, column), shared=True)
            ultimate = {age + int(found[1] or 0): cell for age, cell in cells.items()}
    if not select or not ultimate:
        return None
    rows = {
        age: {year: select[year][age] for year in sorted(select) if select[year][age].text not in _MISSING}
        for age in select[min(select)]
    }
    return builder.select({age: row for age, row in rows.items() if row}, ultimate, attained=attained)


def _candidates(table: Table, request: Request) -> list[int]:
    if request.column is not None:
        return [table.pick([], request.column)]
    others = table.matching(f"{YEAR}|sex|gender|{_AGE}|x|id|index|row|no|nr")
    return [column for column in table.numeric() if column not in others] or [table.pick([], None)]


def _values(table: Table, columns: list[int], request: Request) -> tuple[list[int], str | None]:
    """Return the columns that hold mortality, and which of q, l and m they hold if anything says so."""
    labels = {column: table.labels[column] for column in columns}
    if {"f", "v", "w"} & set(table.labels):  # Then m is for males.
        labels = {column: label * (label != "m") for column, label in labels.items()}
    for values in [request.values] if request.values else _VALUES:
        if named := [column for column, label in labels.items() if re.search(_VALUES[values], label)]:
            # Beside lx, Lx is years lived.
            named = [column for column in named if not table.headings[column].startswith("L")] or named
            foreign = f"{NOT_MORTALITY}|{IMPROVEMENT}"
            if named := [column for column in named if not re.search(foreign, labels[column])]:
                return named, values
    if request.values is not None:
        return columns, request.values
    foreign = f"{NOT_MORTALITY}|{IMPROVEMENT}|{_OTHER_VALUES}"
    kept = [column for column in columns if not re.search(foreign, labels[column])]
    above = f"{NOT_MORTALITY}|{IMPROVEMENT}|\\b(deaths|exposure to risk|population) (period|cohort|size)\\b"
    found = re.search(above, f"{table.title} {words(table.sheet.name)}")
    if found := found if kept else re.search(foreign, labels[columns[0]]):
        raise table.column((kept or columns)[0])[0].error(
            f"the headings say {found[0]!r}, and mortality is q, l or m. If it is one of those, say which "
            "with values=; otherwise see read_improvement and read_experience"
        )
    if re.search(r"\bdeath rates (period|cohort) 1x1\b", table.title):
        return kept, "m"
    return kept, next((each for each, sign in _VALUES.items() if re.search(sign, table.title)), None)


def own_table(sheets: Sequence[Sheet], request: Request) -> LifeTable | GenerationalTable:
    """Return the life table in a file that has a row for each age."""
    table, request = age_table(sheets, request)
    title = table.sheet.title
    request.refuse(title, "table")
    table, candidates = request.narrow(table, _candidates(table, request))
    columns, values = _values(table, candidates, request)
    builder = Builder(
        request=request,
        name=title,
        values=values or "q",
        declared=values is not None,
        labels=[table.labels[columns[0]], table.title],
    )
    if (grid := _across(table, columns)) is not None:
        if re.search(_BIRTH, f"{table.title} {table.labels[table.key]} {builder.labels[0]}"):
            raise ValueError(f"{title} seems to have a column for each year of birth; choose one with column=")
        return builder.by_year(grid, generational=True)
    if years := table.matching(YEAR):
        column = table.pick(columns, None)
        if request.generational:
            return builder.by_year(stacked(table, years[0], column), generational=True)
        texts = [cell.text.removesuffix(".0") for cell in table.column(years[0])]
        named = {int(text) if text.isdigit() else text: text for text in texts}
        chosen = choose(named, request.year, "year", title)
        table = table.keep(text == chosen for text in texts)
        builder = attrs.evolve(builder, name=f"{title}, {chosen}")
    else:
        request.refuse(title, "year", "generational")
    if request.column is None:
        if select := _select(table, columns, builder):
            return select
        if any(re.search(r"\b(select|duration|ultimate)\b", table.labels[i]) for i in table.numeric()):
            columns = candidates
    cells = _trimmed(by_age(table, table.pick(columns, None)), shared=len(table.numeric()) > 1)
    open_end = any(re.search(r"(\+|over)$", cell.text) for cell in table.column(table.key))
    return builder.life_table(cells, open_end=open_end)


def own_improvement(sheets: Sequence[Sheet], request: Request) -> ImprovementScale:
    """Return the improvement scale in a file that has a row for each age."""
    table, request = age_table(sheets, request)
    request.refuse(table.sheet.title, "table")
    columns = _candidates(table, request)
    named = [column for column in columns if re.search(IMPROVEMENT, table.labels[column])]
    table, columns = request.narrow(table, named or columns)
    label = table.labels[columns[0]]
    if not named and request.column is None and re.search("|".join([*_VALUES.values(), NOT_MORTALITY]), label):
        raise table.column(columns[0])[0].error("the heading is not of improvement; name a column= if it is")
    builder = Builder(request=request, name=table.sheet.title, declared=False, labels=[label, table.title])
    if (grid := _across(table, columns)) is not None:
        return builder.improvement(grid, by_year=True)
    column = table.pick(columns, None)
    if years := table.matching(YEAR):
        return builder.improvement(stacked(table, years[0], column), by_year=True)
    return builder.improvement({age: {0: cell} for age, cell in by_age(table, column).items()}, by_year=False)
