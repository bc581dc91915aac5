"""A cell that knows its place in the file, and the ways people spell numbers and tenors."""

import datetime
import functools
import math
import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import attrs

Value: TypeAlias = str | float | bool | datetime.date
Rows: TypeAlias = list[tuple[int, Sequence[Value]]]
"""The rows that are not empty, each with its number in the file."""

_PLAIN = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | {
    ord(odd): ord(plain) for odd, plain in zip("\u2212\u2013\xa0\u202f\u2009\u2019", "--   '", strict=True)
}
_SIGNS = {"%": 100, "‰": 1000, "bp": 10_000, "bps": 10_000}
_AMOUNT = re.compile(r"(?i)([-+]?)[€$£¥]? ?([0-9.,][0-9.,' ]*?(?:e[-+]?[0-9]+)?) ?(%|‰|bps?|[€$£¥])?")
_LEDGER = re.compile(r"^(?:\(([0-9]*[.,][0-9.,]+%?)\)|([0-9]*[.,][0-9.,]+)-)$")  # (0.5) and 0.5- are -0.5.
_NOTATIONS = {
    mark: re.compile(
        rf"(?i)(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{group}' ][0-9]{{3}})+|(?=[{mark}][0-9]))"
        rf"(?:[{mark}][0-9]*)?(?:e[-+]?[0-9]+)?"
    )
    for mark, group in (".,", ",.")
}
_TENOR_PART = r"([0-9]+(?:[.,][0-9]+)?) ?(y(?:ea)?rs?|y|months?|mths?|mos?|m|weeks?|wks?|w|days?|d)\.? ?"
PER_YEAR = {"y": 1, "m": 12, "w": 365 / 7, "d": 365}
_BOOLEANS = dict.fromkeys(["true", "yes", "y", "t", "1", "wahr", "waar", "vrai", "ja", "oui"], True)
_BOOLEANS |= dict.fromkeys(["false", "no", "n", "f", "0", "falsch", "onwaar", "faux", "nee", "nein", "non"], False)


def words(text: object) -> str:
    """Return a heading in lower case, without accents or punctuation, with one space between words."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", unicodedata.normalize("NFKD", str(text)))
    plain = "".join(letter for letter in spaced if not unicodedata.combining(letter)).casefold()
    return " ".join(re.findall(r"[^\W_]+|[%‰]", plain))


def readings(text: str) -> tuple[dict[str, float], str]:
    """Return what `text` is worth under each decimal mark that it allows, and its sign of unit, if any."""
    amount = _AMOUNT.fullmatch(_LEDGER.sub(r"-\1\2", text.translate(_PLAIN))) if len(text) < 64 else None
    if not amount:
        return {}, ""
    sign, digits, unit = amount.groups("")
    found = {
        mark: float(sign + re.sub(rf"[^0-9eE+\-{mark}]", "", digits).replace(",", "."))
        for mark, notation in _NOTATIONS.items()
        if notation.fullmatch(digits)
    }
    return found, unit.lower() if unit.lower() in _SIGNS else ""


def tenor_in(text: str) -> float | None:
    """Return the years in a tenor such as `18m`, `1 Yr` or `1Y6M`, or None if `text` is not one."""
    text = text.translate(_PLAIN).lower()
    if text in ("on", "o/n", "overnight"):
        return 1 / 365
    if len(text) > 32 or not re.fullmatch(f"(?:{_TENOR_PART})+", text):
        return None
    parts = re.findall(_TENOR_PART, text)
    return sum(float(count.replace(",", ".")) / PER_YEAR[unit[0]] for count, unit in parts)


@attrs.frozen(eq=False, repr=False)
class Origin:
    """What the cells of a sheet share: its name in messages, and what settles its decimal mark."""

    title: str
    rows: Rows
    lettered: bool = False
    decimal: str | None = None
    usual_decimal: str | None = None

    @functools.cached_property
    def shown_decimal(self) -> str | None:
        """The decimal mark of the numbers that can be read in one way only, if they agree."""
        marks: set[str] = set()
        for _, values in self.rows[:20_000]:
            for value in values:
                if isinstance(value, str) and len(found := readings(value)[0]) == 1:
                    marks.update(found)
        return None if len(marks) > 1 else next(iter(marks), self.usual_decimal)


class Cell(NamedTuple):
    """A value as the file holds it. `row` and `column` count from 1, as an editor shows them."""

    value: Value
    origin: Origin
    row: int
    column: int
    heading: str = ""

    @property
    def blank(self) -> bool:
        return self.value == ""

    @property
    def text(self) -> str:
        """The value as text. A workbook's 1001.0 is "1001", as the spreadsheet shows it."""
        value = self.value
        return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)

    @property
    def place(self) -> str:
        column, rest = "", self.column
        while rest and self.origin.lettered:
            rest, letter = divmod(rest - 1, 26)
            column = chr(65 + letter) + column
        heading = f" ({self.heading[:40]})" if self.heading else ""
        return f"{self.origin.title}, row {self.row}, column {column or self.column}{heading}"

    @property
    def unit(self) -> str:
        """The sign of unit typed after a number, such as "%", which `number` has allowed for."""
        return readings(self.value)[1] if isinstance(self.value, str) else ""

    @property
    def is_number(self) -> bool:
        return type(self.value) is float or (isinstance(self.value, str) and bool(readings(self.value)[0]))

    def error(self, problem: str) -> ValueError:
        """Return the error for a problem with this cell."""
        return ValueError(f"{self.place}: {problem}")

    def expected(self, kind: str) -> ValueError:
        """Return the error for a cell that holds something other than `kind`."""
        return self.error(f"expected {kind}, got {'an empty cell' if self.blank else repr(self.text[:60])}")

    def number(self, *, small: bool = False) -> float:
        """Return a finite number; "4%" is 0.04. With `small`, "1,234" is known not to be in thousands."""
        value = self.value
        if type(value) is float and math.isfinite(value):
            return value
        if not isinstance(value, str):
            raise self.expected("a number")
        if value.isascii() and len(value) < 64:
            whole, point, fraction = value.partition(".")
            plain = not point or (fraction.isdigit() and len(fraction) != 3 and self.origin.decimal != ",")
            if plain and whole.isdigit():
                return float(value)
        found, unit = readings(value)
        mark = self.origin.decimal
        if found and mark is None:
            mark = next(iter(found))
            if len(set(found.values())) > 1:
                mark = min(found, key=lambda each: abs(found[each])) if small else self.origin.shown_decimal
            if mark is None:
                raise self.error(f"{value!r} may be {found['.']:g} or {found[',']:g}; give decimal='.' or decimal=','")
        if mark not in found or not math.isfinite(found[mark]):
            raise self.expected(f"a number with decimal={mark!r}" if len(found) == 1 else "a number")
        return found[mark] / _SIGNS.get(unit, 1)

    def whole(self, *, small: bool = False) -> int:
        """Return a whole number."""
        number = self.number(small=small)
        if not number.is_integer():
            raise self.expected("a whole number")
        return int(number)

    def boolean(self) -> bool:
        """Return true or false, from a workbook's own or from yes, no, true, false, 1 or 0."""
        if self.text.lower() not in _BOOLEANS:
            raise self.expected("true or false")
        return _BOOLEANS[self.text.lower()]

    def tenor(self, per_year: float = 1) -> float:
        """Return years, from a tenor such as `18m` or from a bare number of which `per_year` make a year."""
        years = tenor_in(self.text)
        if years is None and (not self.is_number or self.unit):
            raise self.expected("a number of years or a tenor such as 6m or 10y")
        return self.number(small=per_year == 1) / per_year if years is None else years
