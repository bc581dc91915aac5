"""What an entry in the Society of Actuaries' catalogue holds, and the model to make of it."""

import re
import warnings

import attrs

from framework._files import choose, words
from framework.mortality._reading.ages import OLDEST_AGE, ages_in
from framework.mortality._reading.catalogue import LAST_ROW, Entry, Part
from framework.mortality._reading.rates import IMPROVEMENT, NOT_MORTALITY, Builder
from framework.mortality._reading.request import TableRequest
from framework.mortality._tables import GenerationalTable, ImprovementScale, LifeTable


def _warn_if_short(entry: Entry, part: Part) -> None:
    """Warn if a table's ages stop before the last that it states, as they do in a file that was cut short."""
    stated, last = part.facts.get(LAST_ROW, ""), max(row for row, _, _ in part.entries)
    if part.axes[0] == "age" and stated.isdecimal() and last < int(stated):
        final = part.entries[-1][2]
        if not (final.is_number and final.number(small=True) == 1):
            warnings.warn(f"{entry.title} says that its last age is {stated}, but stops at {last}", stacklevel=5)


def _parts(entry: Entry, request: TableRequest) -> list[Part]:
    """Return the tables asked for, once they are known to be by age and of the sex asked for."""
    request.refuse(entry.title, "where", "ages", "years")
    parts = entry.parts
    if not parts or not all(part.entries for part in parts):
        raise ValueError(f"{entry.title} has no table, or one with no values")
    if request.table is not None:
        parts = [choose(dict(enumerate(parts, 1)), request.table, "table", entry.title)]
    for part in parts:
        cell = part.entries[0][2]
        if any(re.search("month|week|day", axis) for axis in part.axes) or "monthly" in words(part.description):
            raise cell.error("the table runs by months, weeks or days, not by years of age")
        if "age" not in part.axes or max(row for row, _, _ in part.entries) > OLDEST_AGE:
            raise cell.error(f"the rows are not ages: the table runs by {' and '.join(part.axes) or 'no axis'}")
        scaling = part.facts.get("scaling factor", "0")
        if not re.fullmatch(r"0(\.0*)?", scaling) and request.unit is None:
            raise cell.error(f"the table has a scaling factor of {scaling}; give its unit=")
        _warn_if_short(entry, part)
    request.check_sex(entry.title, words(parts[0].description), words(entry.facts.get("table name", "")))
    return parts


def _one(entry: Entry, parts: list[Part]) -> Part:
    if len(parts) > 1:
        listed = "; ".join(f"{number}: {part.description[-90:]}" for number, part in enumerate(parts, 1))
        raise ValueError(f"{entry.title} holds more than one table ({listed}); choose a number with table=")
    return parts[0]


def _name(entry: Entry, request: TableRequest) -> str:
    name = entry.facts.get("table name", entry.title)
    return name if request.table is None else f"{name}, table {request.table}"


def _is_abridged(parts: list[Part]) -> bool:
    """Return whether the tables are of ages 0 and 1, then of every fifth age up to a certain death."""
    if len(parts) != 2 or any(part.is_grid for part in parts):
        return False
    young, old = (part.series() for part in parts)
    closed = old[max(old)].number(small=True) == 1
    return closed and list(young) == [0, 1] and list(old) == [*range(5, max(old) + 1, 5)]


def _is_select(parts: list[Part]) -> bool:
    """Return whether the tables are of select rates, perhaps for just a year, and then of ultimate ones."""
    if len(parts) != 2 or parts[1].is_grid:
        return False
    first, second = (words(part.description) for part in parts)
    return len(parts[0].axes) == 2 or ("select age" in first and "ultimate age" in second)


def _warn_of_am92(entry: Entry, select: Part, request: TableRequest) -> None:
    """Warn of the catalogue's AM92, whose row for 60 holds the q[59]+1 of the CMI's table."""
    if request.select_ages is None and entry.facts.get("table identity") == "2360":
        misplaced = (cell for age, duration, cell in select.entries if (age, duration) == (60, 2))
        if any(cell.number(small=True) == 0.00776 for cell in misplaced):
            warnings.warn(
                f"{entry.title} is read as it is labelled, by age at selection, but its second-year rates "
                "stand at the attained age. Give select_ages='attained' for AM92 as the CMI published it, or "
                "select_ages='at_selection' to accept the label",
                stacklevel=4,
            )


def published_table(entry: Entry, request: TableRequest) -> LifeTable | GenerationalTable:
    """Return the life table in an entry, or raise with the reason that it has none."""
    content, name = entry.facts.get("content type", ""), entry.facts.get("table name", "")
    if re.search(IMPROVEMENT, words(content)):
        raise ValueError(
            f"{entry.title} is an improvement scale (its content type is {content!r}), not mortality; read "
            "it with read_improvement"
        )
    if content and not re.search("mortality|cso|life", words(content)):
        raise ValueError(f"{entry.title} does not hold mortality: its content type is {content!r}")
    if re.search(NOT_MORTALITY, words(name)) and request.values is None:
        raise ValueError(f"{entry.title} does not hold mortality: its table name is {name!r}")
    parts = _parts(entry, request)
    values = request.values or ("l" if words(content) == "life table" else "q")
    builder = Builder(
        request=request, name=_name(entry, request), values=values, declared=bool(content or request.values)
    )
    if "year" in parts[0].axes and parts[0].is_grid:
        return _by_year(entry, _one(entry, parts), builder)
    request.refuse(entry.title, "year", "generational", "column")
    if request.age_groups is not None:
        return _in_groups(_one(entry, parts), builder)
    if values == "q" and _is_abridged(parts):
        return builder.abridged({**parts[0].series(), **parts[1].series()})
    if _is_select(parts):
        _warn_of_am92(entry, parts[0], request)
        attained = "q[x-t]+t" in parts[0].description.replace(" ", "")
        return builder.select(parts[0].grid(), parts[1].series(), attained=attained)
    part = _one(entry, parts)
    if part.is_grid:
        raise ValueError(f"{entry.title} has select rates with no ultimate rates to follow them")
    return builder.life_table(part.series())


def _in_groups(part: Part, builder: Builder) -> LifeTable:
    """Return the table whose ages each start a group."""
    given = part.series()
    ages = ages_in([cell._replace(value=float(age)) for age, cell in given.items()], start_groups=True)
    if builder.request.age_groups == "whole_group" and builder.values == "q":
        builder = attrs.evolve(builder, widths=ages.widths)
    cells = {age: cell for group, cell in zip(ages.rows, given.values(), strict=True) for age in group}
    return builder.life_table(cells, open_end=True)


def _by_year(entry: Entry, part: Part, builder: Builder) -> LifeTable | GenerationalTable:
    grid, request = part.grid(), builder.request
    if request.column is not None:
        request.refuse(entry.title, "year", "generational")
        year = choose({year: year for _, year, _ in part.entries}, request.column, "column", entry.title)
        return builder.life_table({age: row[year] for age, row in grid.items() if year in row})
    if "generation table" in words(builder.name):
        raise ValueError(
            f"{entry.title} has a column for each year of birth; choose one with column=, and give "
            "values='l' if it holds survivors"
        )
    return builder.by_year(grid)


def published_improvement(entry: Entry, request: TableRequest) -> ImprovementScale:
    """Return the improvement scale in an entry, or raise with the reason that it has none."""
    content = entry.facts.get("content type", "")
    if content and not re.search(IMPROVEMENT, words(content)):
        raise ValueError(f"{entry.title} is not an improvement scale: its content type is {content!r}")
    request.refuse(entry.title, "column", "age_groups")
    part = _one(entry, _parts(entry, request))
    if part.is_grid and "year" not in part.axes:
        raise ValueError(f"{entry.title} runs by {' and '.join(part.axes)}, not by age and calendar year")
    builder = Builder(request=request, name=_name(entry, request))
    return builder.improvement(part.grid(), by_year=part.is_grid)
