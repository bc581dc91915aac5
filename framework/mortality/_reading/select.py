"""Select tables with a row for each age, headed in the actuary's notation or by duration."""

import re
from collections.abc import Mapping, Sequence

from framework._files import Table
from framework.mortality._reading.ages import Ages
from framework.mortality._reading.columns import by_age
from framework.mortality._reading.rates import Builder, Series, trimmed
from framework.mortality._tables import LifeTable

_DURATION = r"(?:(?:select |policy )?(?:dur(?:ation)?s?|years?|yr|t) ?)?([0-9]{1,2})(?: 0| and over)?"
_ULTIMATE = r"ult(imate)?( (q ?x?|rates?))?"


def _built(builder: Builder, select: Mapping[int, Series], ultimate: Series, lag: int, attained: bool) -> LifeTable:
    """Return the table from its columns by duration, and ultimate rates that are for `lag` years on."""
    rows = {
        age: {year: select[year][age] for year in sorted(select) if not select[year][age].missing}
        for age in select[min(select)]
    }
    later = {age + lag: cell for age, cell in trimmed(ultimate, shared=True).items()}
    return builder.select({age: row for age, row in rows.items() if row}, later, attained=attained)


def _in_notation(table: Table, columns: Sequence[int], ages: Ages, builder: Builder) -> LifeTable | None:
    """Return the table headed q[x], q[x]+1, ..., qx+2 or q[x], q[x-1]+1, ..., qx."""
    select, ultimate, lag, attained = {}, None, 0, False
    for column in columns:
        heading = re.sub(r"[\s_(){}]", "", table.headings[column].lower())
        if found := re.fullmatch(r"q\[x(-[0-9]+)?\](?:\+([0-9]+))?", heading):
            select[int(found[2] or 0)] = column
            attained = attained or bool(found[1])
        elif found := re.fullmatch(r"qx(?:\+([0-9]+))?", heading):
            ultimate, lag = column, int(found[1] or 0)
    if not select or ultimate is None:
        return None
    table.check_one_series(table.key, values=columns)
    by_duration = {duration: by_age(table, column, ages) for duration, column in select.items()}
    return _built(builder, by_duration, by_age(table, ultimate, ages), lag, attained)


def _by_duration(table: Table, columns: Sequence[int], ages: Ages, builder: Builder) -> LifeTable | None:
    """Return the table headed 0, 1, 2+ or 1, 2, ultimate. Such headings do not say what a row's age is."""
    columns = [column for column in columns if not re.fullmatch("x [0-9]+", table.names[column])]
    found = [re.fullmatch(_DURATION, table.names[column]) for column in columns]
    durations = [int(each[1]) for each in found if each]
    ends_well = len(columns) > 1 and (found[-1] or re.fullmatch(_ULTIMATE, table.names[columns[-1]]))
    if not (
        ends_well and all(found[:-1]) and durations in ([*range(start, start + len(durations))] for start in (0, 1))
    ):
        return None
    if builder.request.select_ages is None:
        raise table.header[columns[0]].error(
            "the columns seem to be durations since selection. Give select_ages='attained' if a row's rates are all "
            "at its age, or select_ages='at_selection' if they follow one life on; or read one with column="
        )
    table.check_one_series(table.key, values=columns)
    *select, ultimate = (by_age(table, column, ages) for column in columns)
    attained = builder.request.select_ages == "attained"
    pairs = [(select[-1][age], cell) for age, cell in ultimate.items() if select[-1][age].is_number and cell.is_number]
    falls = [last.number(small=True) > then.number(small=True) for last, then in pairs]
    if not attained and not found[-1] and sum(falls) > len(falls) / 2:
        raise table.header[columns[-1]].error(
            f"these are below the last select rates, so they may not be for {len(select)} years after the row's age; "
            f"head the columns q[x], q[x]+1, ..., and this one qx or qx+{len(select)}"
        )
    return _built(builder, dict(enumerate(select)), ultimate, 0 if attained else len(select), attained)


def select_table(table: Table, columns: Sequence[int], ages: Ages, builder: Builder) -> LifeTable | None:
    """Return a select table, if the columns are headed as one."""
    return _in_notation(table, columns, ages, builder) or _by_duration(table, columns, ages, builder)
