"""The ways people spell headings, numbers, tenors and ranges."""

import math
import re
import unicodedata
from typing import NamedTuple

_PLAIN = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | {
    ord(odd): ord(plain) for odd, plain in zip("\u2212\u2013\xa0\u202f\u2009\u2019", "--   '", strict=True)
}
SIGNS = {"%": 100, "‰": 1000, "bp": 10_000, "bps": 10_000}
_AMOUNT = re.compile(r"(?i)([-+]?)[€$£¥]? ?([0-9.,][0-9.,' ]*?(?:e[-+]?[0-9]+)?) ?(%|‰|bps?|[€$£¥])?")
_LEDGER = re.compile(r"^(?:\(([0-9]*[.,][0-9.,]+%?)\)|([0-9]*[.,][0-9.,]+)-)$")  # (0.5) and 0.5- are -0.5.
_NOTATIONS = {
    mark: re.compile(
        rf"(?i)(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{group}' ][0-9]{{3}})+|(?=[{mark}][0-9]))"
        rf"(?:[{mark}][0-9]*)?(?:e[-+]?[0-9]+)?"
    )
    for mark, group in (".,", ",.")
}
TIME_UNITS = {
    "y": "years?|yrs?|y|jahren?|jahr|jaren|jaar|ann[eé]es?|ans?|a[nñ]os?|anni",
    "m": "months?|mths?|mos?|m|monate?|maand(?:en)?|mois",
    "w": "weeks?|wks?|w",
    "d": "days?|d|tage?|dag(?:en)?|jours?",
}
_TENOR_PART = (
    r"([0-9]+(?:[.,][0-9]+)?) ?(?:" + "|".join(f"({names})" for names in TIME_UNITS.values()) + r")(?![a-zñ])\.? ?"
)
_CODED_TENOR = re.compile(
    r"(?i)(?<![0-9.])((?:[0-9]+y(?=[0-9]+m))?[0-9]{1,3}(?:\.[0-9]+)?[ _]?"
    r"(?:y(?:ea)?rs?|y|months?|mths?|mos?|m|weeks?|wks?|w|days?|d))(?![a-z0-9])"
)
_CODED_YEARS = re.compile(r"(?i)(?<![0-9.])((?:(?<![a-z])[ymwd])?[0-9]{1,3})(?![0-9.])(?=[^0-9]*$)")
_SPAN = re.compile(
    r"(?:ages? |y_?)?(?:(?P<upto>≤|<=|up to|le)|(?P<under><|under|less than|lt)|(?P<least>≥|>=|ge))? ?"
    r"(?P<first>[0-9]{1,3})(?: ?(?:-|—|to|t) ?y?(?P<last>[0-9]{1,3}))?"
    rf"(?: ?(?:{TIME_UNITS['y']})\.?)? ?"
    r"(?:(?P<over>\+|(?:and|or|&) (?:over|older|above|more))|(?P<younger>(?:and|or|&) (?:under|younger|less)))?"
)
PER_YEAR = {"y": 1, "m": 12, "w": 365 / 7, "d": 365}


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
    return found, unit.lower() if unit.lower() in SIGNS else ""


def tenor_in(text: str) -> float | None:
    """Return the years in a tenor such as `18m`, `1 Yr` or `1Y6M`, or None if `text` is not one."""
    text = text.translate(_PLAIN).lower()
    if text in ("on", "o/n", "overnight"):
        return 1 / 365
    if len(text) > 32 or not re.fullmatch(f"(?:{_TENOR_PART})+", text):
        return None
    parts = re.findall(_TENOR_PART, text)
    spans = ((count, unit) for count, *names in parts for unit, name in zip(TIME_UNITS, names, strict=True) if name)
    return sum(float(count.replace(",", ".")) / PER_YEAR[unit] for count, unit in spans)


class SeriesCode(NamedTuple):
    """The name of a series with a tenor inside it: `SR_10Y` is 10 years in the family `SR_*`."""

    family: str
    years: float
    has_unit: bool


def code_in(text: str) -> SeriesCode | None:
    """Return the last tenor inside a name such as `DGS3MO` or `rate_10y_pct`. With no unit it is in years."""
    if len(text) > 200:
        return None
    found = [*_CODED_TENOR.finditer(text)] or [*_CODED_YEARS.finditer(text)]
    if not found:
        return None
    start, end = found[-1].span(1)
    tenor = text[start:end].replace("_", "")
    if tenor[0].isalpha():
        tenor = tenor[1:] + tenor[0]
    years = tenor_in(tenor)
    return SeriesCode(f"{text[:start]}*{text[end:]}", float(tenor) if years is None else years, years is not None)


def span_in(text: str) -> tuple[float, float] | None:
    """Return the ends of a range of ages such as `1-4`, `85+`, `under 1` or `Y65`. An open end is infinite."""
    span = _SPAN.fullmatch(text.translate(_PLAIN).lower()) if len(text) < 32 else None
    if not span:
        return None
    first = int(span["first"])
    if span["under"]:
        return -math.inf, first - 1
    if span["upto"] or span["younger"]:
        return -math.inf, first
    return first, math.inf if span["least"] or span["over"] else int(span["last"] or first)
