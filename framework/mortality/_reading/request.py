"""The caller's choices, and how a file's sexes and years are matched against them."""

import re
from collections.abc import Sequence
from typing import Literal, TypeVar

import attrs

from framework._files import UNITS, Table, Where, check_option, choose, words

T = TypeVar("T")

SEX = "sex|gender|sexe|sexo|sesso|geslacht|geschlecht"
_SEXES = {
    "male": r"males?|m[ae]n|mannen|manner|mannlich|mannelijk|hommes?|hombres?|masculino?|maschi|uomini|homens",
    "female": r"females?|wom[ae]n|vrouw(en|elijk)?|frau(en)?|weiblich|femmes?|mujer(es)?|fem[ei]nino?|femmine|mulheres",
    "total": r"total|both( sexes)?|unisex|persons|insgesamt|totaal|ensemble",
}
_MOST_TITLE_ROWS = 100
_LETTERS = {"m": "male", "f": "female", "v": "female", "w": "female", "t": "total"}


def sex_in(label: str) -> str | None:
    """Return the sex that some `words` name, if they name just one."""
    named = [sex for sex, pattern in _SEXES.items() if re.search(rf"\b({pattern})\b", label)]
    if len(named) == 2 and "total" in named:
        return named[0]
    return named[0] if len(named) == 1 else None


def _sex_or_code(text: object) -> str:
    return sex_in(words(text)) or _LETTERS.get(words(text), words(text))


def _sex_column(table: Table) -> int | None:
    """Return the column that is headed as the sex, or whose every cell spells one."""
    for column in table.matching(SEX):
        return column
    anyone = re.compile("|".join(_SEXES.values())).fullmatch
    for column in (cell.column - 1 for cell in table.row(0) if anyone(words(cell.text))):
        texts = {words(text) for text in {cell.text for cell in table.column(column)}}
        if all(map(anyone, texts)) and {*map(sex_in, texts)} != {"total"}:
            return column
    return None


def _sexes_in_titles(table: Table) -> dict[int, str]:
    """Return the sexes that are named above the table, by the column in which each title starts."""
    cells = (cell for index in range(table.body[0])[:_MOST_TITLE_ROWS] for cell in table.sheet.row(index))
    above = (cell for cell in cells if not table.header or cell.row < table.header[0].row)
    return {cell.column - 1: sex for cell in above if (sex := sex_in(words(cell.text)))}


def _sexes_of_columns(table: Table, columns: Sequence[int]) -> dict[int, str | None]:
    """Return the sex that each column's labels name: by a word, a last letter, qx beside qy, or a title."""
    labels = [table.labels[column] for column in columns]
    named = [sex_in(label) for label in labels]
    if not {"male", "female"} & set(named):
        typed = [re.search("[a-z]([MFVW])$", table.headings[column]) for column in columns]  # As in TabM.
        ends = [end[1].lower() if end else label.rpartition(" ")[2] for end, label in zip(typed, labels, strict=True)]
        if {"f", "v", "w"} & set(ends) and "m" in ends:
            named = [_LETTERS.get(end) for end in ends]
        elif any(re.search(r"\b[qlm] ?y\b", label) for label in labels):
            named = ["female" if re.search(r"\b[qlm] ?y\b", label) else "male" for label in labels]
        elif len(set((titled := _sexes_in_titles(table)).values())) > 1:
            named = [titled.get(max((start for start in titled if start <= column), default=-1)) for column in columns]
    return dict(zip(columns, named, strict=True))


@attrs.frozen(kw_only=True)
class TableRequest:
    """The arguments of a reader that say what to take from a file."""

    sex: str | None = attrs.field(default=None, converter=attrs.converters.optional(_sex_or_code))
    year: int | str | None = None
    values: str | None = None
    unit: str | None = None
    generational: bool | None = None
    select_ages: str | None = None
    table: int | None = None
    column: str | int | None = None
    ages: str | int | None = None
    years: str | int | None = None
    age_groups: str | None = None
    where: Where | None = None
    fractional: Literal["uniform", "constant_force"] = "uniform"
    beyond: Literal["close", "hold"] | None = None

    def __attrs_post_init__(self) -> None:
        check_option("values", self.values, ("q", "l", "m"))
        check_option("select_ages", self.select_ages, ("at_selection", "attained"))
        check_option("age_groups", self.age_groups, ("whole_group", "each_year"))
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
        title = table.sheet.title
        if (coded := _sex_column(table)) is not None:
            texts = [cell.text for cell in table.column(coded)]
            codes = {text: _sex_or_code(text) or "blank" for text in set(texts)}
            if "h" in codes.values():  # For hombres or hommes. Then M, if there is one, is for mujeres.
                codes = {text: {"h": "male", "m": "female"}.get(text.lower(), code) for text, code in codes.items()}
            sexes = [codes[text] for text in texts]
            return attrs.evolve(table, body=self.of_sex(table.body, sexes, title)), list(columns)
        by_column = _sexes_of_columns(table, sorted({*table.numeric(), *columns}))
        named = [by_column[column] for column in columns]
        found = set(named) - {None}
        if self.column is not None and self.sex and found - {self.sex}:
            raise table.column(columns[0])[0].error(
                f"the headings say that this column is {named[0]}, so it has nothing for sex={self.sex!r}; leave out "
                "sex= or column="
            )
        if all(named) or len(found) > 1 or (self.sex and found - {"total"}):
            return table, self.of_sex(columns, named, title)
        self.check_sex(title, words(table.sheet.name), table.title, words(table.sheet.file))
        return table, list(columns)
