"""The caller's choices, and how a file's sexes and years are matched against them."""

import re
from collections.abc import Sequence
from typing import Literal, TypeVar

import attrs

from framework._files import UNITS, Table, check_option, choose, words

T = TypeVar("T")

_SEXES = {
    "male": r"males?|m[ae]n|mannen|manner|hommes?|hombres",
    "female": r"females?|wom[ae]n|vrouw(en)?|frauen|femmes?|mujeres",
    "total": r"total|both( sexes)?|unisex|persons",
}
_LETTERS = {"m": "male", "f": "female", "v": "female", "w": "female"}


def sex_in(label: str) -> str | None:
    """Return the sex that some `words` name, if they name just one."""
    named = [sex for sex, pattern in _SEXES.items() if re.search(rf"\b({pattern})\b", label)]
    if len(named) == 2 and "total" in named:
        return named[0]
    return named[0] if len(named) == 1 else None


def _sex_or_code(text: object) -> str:
    return sex_in(words(text)) or _LETTERS.get(words(text), words(text))


@attrs.frozen(kw_only=True)
class Request:
    """The arguments of a reader that say what to take from a file."""

    sex: str | None = attrs.field(default=None, converter=attrs.converters.optional(_sex_or_code))
    year: int | str | None = None
    values: str | None = None
    unit: str | None = None
    generational: bool | None = None
    select_ages: str | None = None
    table: int | None = None
    column: str | int | None = None
    fractional: Literal["uniform", "constant_force"] = "uniform"
    beyond: Literal["close", "hold"] | None = None

    def __attrs_post_init__(self) -> None:
        check_option("values", self.values, ("q", "l", "m"))
        check_option("select_ages", self.select_ages, ("at_selection", "attained"))
        check_option("unit", self.unit, UNITS)
        check_option("generational", self.generational, (True, False))

    def refuse(self, title: str, *names: str) -> None:
        """Raise if any of the arguments `names`, which this file has no use for, was given."""
        for name in names:
            if getattr(self, name) not in (None, False):
                raise ValueError(f"{title} has no use for {name}={getattr(self, name)!r}; leave it out")

    def check_sex(self, title: str, *labels: str) -> None:
        """Raise if the first of `labels` to name a sex names another than the one asked for."""
        check_option("sex", self.sex, _SEXES)
        stated = next((sex for label in labels if (sex := sex_in(label)) in ("male", "female")), None)
        if stated and self.sex:
            choose({stated: None}, self.sex, "sex", title)

    def of_sex(self, items: Sequence[T], sexes: Sequence[str | None], title: str) -> list[T]:
        """Return the items of the sex asked for."""
        pairs = list(zip(items, sexes, strict=True))
        groups = {sex: [item for item, its in pairs if its == sex] for sex in dict.fromkeys(sexes) if sex}
        return choose(groups, self.sex, "sex", title)

    def narrow(self, table: Table, columns: Sequence[int]) -> tuple[Table, list[int]]:
        """Return the rows and columns of the sex asked for, wherever the table says which those are."""
        title, labels = table.sheet.title, [table.labels[column] for column in columns]
        if coded := table.matching("sex|gender|sexe|geslacht|geschlecht"):
            sexes = [_sex_or_code(cell.text) or "blank" for cell in table.column(coded[0])]
            return attrs.evolve(table, body=self.of_sex(table.body, sexes, title)), list(columns)
        named = [sex_in(label) for label in labels]
        if not {"male", "female"} & set(named):
            ends = [label.rpartition(" ")[2] for label in labels]
            if {"f", "v", "w"} & set(ends) and "m" in ends:
                named = [_LETTERS.get(end) for end in ends]
            elif any(re.search(r"\b[qlm] ?y\b", label) for label in labels):
                named = ["female" if re.search(r"\b[qlm] ?y\b", label) else "male" for label in labels]
        found = set(named) - {None}
        if all(named) or len(found) > 1 or (self.sex and found - {"total"}):
            return table, self.of_sex(columns, named, title)
        self.check_sex(title, words(table.sheet.name), table.title, words(table.sheet.file))
        return table, list(columns)
