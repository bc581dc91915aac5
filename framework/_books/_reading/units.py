"""Units in the headings of a policy file.

They are refused and not converted: under "AMC (%)", exports write both 0.75 and 0.0075 for the same fee.
"""

import re
from typing import NamedTuple

from framework._books._reading.calendar import Timing
from framework._books._reading.export import FIRST_BIRTH_SERIAL
from framework._files import Cell, words
from framework._files.spelling import readings


class StatedUnit(NamedTuple):
    """A unit other than ours, the words for it, and the arithmetic that converts it."""

    name: str
    pattern: str
    conversion: str
    is_time: bool = False


_UNITS = (
    StatedUnit("percent", r"%|pct|perc|per ?cent|percentage", "/ 100"),
    StatedUnit("parts per thousand", r"‰|per ?mille|per (1 ?000|thousand)", "/ 1000"),
    StatedUnit("basis points", r"bps?|basis points?", "/ 10_000"),
    StatedUnit("millions", r"millions?|mn|mio|000 ?000s?|(money|bracket) m", "* 1_000_000"),
    StatedUnit("thousands", r"thousands?|1?000s?|(money|bracket|last) k|k(eur|gbp|usd)", "* 1000"),
    StatedUnit(
        "months", r"\w*(months?|mths?|mnths?)|mos?|monate|maanden|mois|(bracket|last) mm?", "/ 12", is_time=True
    ),
    StatedUnit("quarters", r"quarters|qtrs|last q", "/ 4", is_time=True),
    StatedUnit("weeks", r"weeks|wks|last w", "/ 52.18", is_time=True),
    StatedUnit("days", r"days", "/ 365.25", is_time=True),
)
_POLICY_YEARS = StatedUnit("policy years", r"pol(icy)? (years?|yrs?)|py", "- 1", is_time=True)


def _names(text: str, unit: StatedUnit) -> bool:
    spelt = re.sub(r"(?i)[€$£¥]|(?<![a-z])(eur|gbp|usd)", " money ", re.sub(r"[(\[]", " bracket ", text))
    # A last letter may be a unit, as in TERM_M or TermM. After an age it is more likely a sex.
    if last := re.search(r"(?i:(?<!age))([_ .]|(?<=[a-z])(?=[A-Z]))([A-Za-z]{1,2})$", text):
        spelt += f" last {last[2]}"
    return re.search(f" ({unit.pattern}) ", f" {words(spelt)} ") is not None


def foreign_unit(heading: str, field: str, timing: Timing | None) -> StatedUnit | None:
    """Return the unit that a heading states, unless the field's own name states it too."""
    units = (*_UNITS, _POLICY_YEARS) if timing is Timing.ISSUE else _UNITS
    stated = (unit for unit in units if unit.is_time == (timing is not None) and _names(heading, unit))
    return next((unit for unit in stated if not _names(field, unit)), None)


def refuse_bare_numbers(cell: Cell, unit: StatedUnit, field: str) -> None:
    """Raise if a cell holds a number that the heading's unit would change. One with its own % is clear."""
    # A large number of months is a spreadsheet's date.
    for text in re.split("[;|]", cell.text):
        found, own_unit = readings(text.strip())
        size = max(map(abs, found.values()), default=0)
        if size and not own_unit and not (unit.name == "months" and size > FIRST_BIRTH_SERIAL):
            raise cell.error(
                f"the heading says {unit.name}, and {field} is not in {unit.name}. Convert it in columns= with "
                f"lambda row: row[{cell.heading!r}] {unit.conversion}, or with no arithmetic if the heading is wrong"
            )
