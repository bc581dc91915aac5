"""What is doubtful in a policy file as a whole."""

import difflib
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from framework._books._reading.export import Export, SomeRows
from framework._books._reading.findings import some
from framework._books._reading.layout import Layout
from framework._files import listed, words


def fixed_once(export: Export, fixed: Iterable[str]) -> None:
    """Find the fields that have both a fixed value and a column."""
    for name in fixed:
        if (column := export.headed(name)) is not None and column not in export.mapped.values():
            export.taken.add(column)
            export.findings.faults.append(
                f"{export.table.sheet.title} has a column for {name}, which fixed= also gives; drop one, or use ignore="
            )


def other_products(export: Export, layouts: Mapping[Any, Layout], name: Any, rows: SomeRows, strict: bool) -> None:
    """Find the values in some rows of a product, other than 0, that only other products have a field for."""
    its_own_only = {supply for key, supply in export.mapped.items() if key.partition(".")[0] in map(words, layouts)}
    foreign = set().union(*(layout.columns for layout in layouts.values())) - layouts[name].columns
    for column in sorted(foreign - export.taken - its_own_only):
        values = export.raw(column, rows)
        is_nothing = re.compile(r"0*[.,]?0*%?").fullmatch
        filled = [row for row, value in zip(rows, values, strict=True) if value and not is_nothing(str(value))]
        if strict and column not in export.mapped.values():
            for row in filled:
                problem = f"{name} has no such field, so the cell must be blank or 0, unless ignore_others=True"
                export.fail(row, export.cell(row, column).error(problem))
        elif filled:
            export.findings.notes.append(
                f"{export.table.headings[column]!r} is not read for {name}: it has no such field"
            )


def unread(export: Export, layouts: Iterable[Layout], fields: Sequence[str], strict: bool) -> None:
    """Find the columns that nothing reads. Each may be a misspelt field."""
    table = export.table
    read = export.taken.union(export.ignored, *(layout.columns for layout in layouts))
    read.update(supply for supply in export.mapped.values() if isinstance(supply, int))
    if table.is_marked:
        read.add(0)
    unread = [heading for column, heading in enumerate(table.headings) if heading and column not in read]
    if unread and not strict:
        export.findings.notes.append(f"columns not read: {listed(unread, most=100)}")
    elif unread:
        by_words = {words(field): field for field in fields}
        for heading in unread:
            close = difflib.get_close_matches(words(heading), by_words, 1)
            close = close or [name for name in by_words if name.endswith(f" {words(heading)}")]
            advice = ""
            if close and words(heading) not in by_words:
                has_unit = re.search(r"[(\[%]|\bbps?\b", heading)
                units = " (and convert it to plain amounts or decimals)" if has_unit else ""
                advice = f": if it is meant for one, rename it {by_words[close[0]]!r}{units}"
            export.findings.faults.append(
                f"{table.sheet.title} has a column {heading!r} that is no field to read{advice}"
            )
        export.findings.faults.append(
            f"The fields are {', '.join(fields)}. Map a heading to one with columns=, or list it in keep= or ignore=, "
            "or give ignore_others=True"
        )


def thousands(export: Export) -> None:
    """Find the columns whose points may all mark thousands, as they usually do between semicolons.

    Only other columns say that they are decimal points. If those are percentages, they may well be typed by hand.
    """
    sheet = export.table.sheet
    if sheet.separator != ";" or sheet.decimal or sheet.origin.shown_decimal != ".":
        return
    may_be_whole = re.compile(r"[^0-9]*[1-9][0-9]{0,2}\.[0-9]{3}[^0-9%]*").fullmatch
    pointed = {column: {text for text in map(str, export.values[column]) if "." in text} for column in export.numeric}
    doubtful = [column for column, texts in pointed.items() if texts and all(map(may_be_whole, texts))]
    is_vouched_for = any(text[-1].isdigit() and not may_be_whole(text) for text in set().union(*pointed.values()))
    for column in sorted(doubtful):
        (export.findings.notes if is_vouched_for else export.findings.faults).append(
            f"the point in {min(pointed[column])}, under {export.table.headings[column]!r}, is taken for a decimal "
            "mark but may mark thousands; give decimal='.' or decimal=','"
        )


def defaults(export: Export, name: str, layout: Layout, count: int) -> None:
    """Note the fields of a product that took their defaults."""
    defaults = sum((each.defaults for each in layout.walk()), Counter[str]())
    fields = [field if times == count else f"{field} (in {times:,} of {count:,})" for field, times in defaults.items()]
    if fields:
        export.findings.notes.append(f"fields of {name} left at their defaults: {', '.join(fields)}")


def rounding(export: Export) -> None:
    """Note the dates that rounding has more than doubled the time to, or to whose next anniversary."""
    if (calendar := export.calendar) and calendar.put_off:
        export.findings.notes.append(
            f"dates that are, or have an anniversary, less than half a {calendar.round_to} away, which round_to puts a "
            f"whole {calendar.round_to} away: " + some(sorted(calendar.put_off))
        )


def ids(export: Export, ids: Sequence[str], drop_matured: bool) -> None:
    """Find the ids that are repeated, and the policies that have matured."""
    repeated = [repr(each) for each, times in Counter(ids).items() if times > 1 and each]
    if repeated:
        export.findings.notes.append(f"repeated ids: {some(repeated)}")
    if export.matured and export.calendar:
        names = [repr(ids[row]) if ids[row] else f"row {export.cell(row, 0).row}" for row in sorted(export.matured)]
        matured = f"policies that matured before {export.calendar.today}"
        export.findings.forgive(export.matured)
        if drop_matured:
            export.findings.notes.append(f"{matured}, left out: {some(names)}")
        else:
            export.findings.faults.append(f"{matured}: {some(names)}; give drop_matured=True to leave them out")
