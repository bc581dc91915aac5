"""The arguments of `read_policies` that say what to make of the columns."""

import functools
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import attrs

from framework._books._reading.export import key_of
from framework._books._reading.fields import fits_a_cell, is_our_duration
from framework._books._reading.functions import WHOLE_ROW, parameters_of
from framework._books._reading.shapes import Shape, shape_of_class
from framework._core.later_terms import is_found_by_heading
from framework._files import Table, Where, Worksheet, find_header, find_records, only_table, words
from framework._payoff.contract import Contract

ID_NAMES = ("id", "policy", "policy id", "policy number")
COUNT_NAMES = ("policy count", "count")
PRODUCT = "product"


def _as_names(names: Collection[str]) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(names)


def _can_be_built(kind: object, base: type = object) -> bool:
    return isinstance(kind, type) and issubclass(kind, base) and attrs.has(kind)


@attrs.frozen(kw_only=True)
class Request:
    """It refuses arguments that can suit no file."""

    contract: Any
    columns: Mapping[str, Any]
    fixed: Mapping[str, Any]
    parts: Mapping[str, Any]
    mortality: Callable[..., Any] | None
    lives: Mapping[str, Callable[..., Any]]
    keep: tuple[str, ...] = attrs.field(converter=_as_names)
    ignore: tuple[str, ...] = attrs.field(converter=_as_names)
    where: Where

    def __attrs_post_init__(self) -> None:
        for name in ("columns", "fixed", "parts", "lives", "where"):
            if not isinstance(getattr(self, name), Mapping):
                raise TypeError(f"{name} must be a dictionary, got {getattr(self, name)!r}")
        if not all(_can_be_built(kind, Contract) for kind in self._kinds.values()):
            raise TypeError(
                f"contract must be an attrs subclass of Contract, or a mapping to them, got {self.contract!r}"
            )
        for name, given in self.parts.items():
            kinds = given if isinstance(given, Sequence) else [given]
            if not all(map(_can_be_built, kinds)) or len(set(kinds)) < len(kinds):
                raise TypeError(
                    f"parts must give an attrs class, or a list of different ones, got {given!r} for {name}"
                )
        if not all(map(callable, [*self.lives.values(), *filter(None, [self.mortality])])):
            raise TypeError("mortality and lives take functions of columns, as in lambda sex: tables[sex]")
        self._check_names()

    def _check_names(self) -> None:
        keys = {key for shape in self.shapes.values() for inner, alias in shape.walk() for key in inner.keys(alias)}
        others = {
            key_of(name) for name in (*ID_NAMES, *COUNT_NAMES, PRODUCT, *self.keep, *self.where, *self._arguments)
        }
        for argument, known in (("fixed", keys), ("parts", keys), ("columns", keys | others)):
            if unknown := sorted(name for name in getattr(self, argument) if key_of(name) not in known):
                also = ", or id, product, count or a name in keep=" if argument == "columns" else ""
                raise ValueError(
                    f"{argument} must name fields of the contract{also}, got {unknown}. The fields are "
                    + ", ".join(self.fields)
                )
        if twice := {*map(key_of, self.fixed)} & {*map(key_of, self.columns)}:
            raise ValueError(f"columns and fixed both give {min(twice)}; drop one")

    @property
    def is_mixed(self) -> bool:
        """Whether the file has a column that says which product each row is."""
        return isinstance(self.contract, Mapping) and list(self.contract) != [""]

    @property
    def _kinds(self) -> Mapping[Any, Any]:
        return self.contract if isinstance(self.contract, Mapping) else {"": self.contract}

    def name_of(self, product: Any) -> str:
        """Return what messages call a product."""
        return str(product) or str(self._kinds[product].__name__)

    @functools.cached_property
    def shapes(self) -> dict[Any, Shape]:
        parts = {key_of(name): given for name, given in self.parts.items()}
        return {product: shape_of_class(kind, str(product), parts) for product, kind in self._kinds.items()}

    @functools.cached_property
    def fields(self) -> list[str]:
        """The shortest name of each field that a cell can hold."""
        names = (
            inner.names[field.alias][-1]
            for shape in self.shapes.values()
            for inner, alias in shape.walk()
            for field in attrs.fields(inner.kind)
            if field.alias == alias and fits_a_cell(inner.kind, field)
        )
        return list(dict.fromkeys(names))

    @functools.cached_property
    def _arguments(self) -> list[str]:
        """The names that the functions take."""
        functions = filter(callable, [self.mortality, *self.lives.values(), *self.columns.values()])
        return [parameter.name for function in functions for parameter in parameters_of(function)]

    @property
    def count_taken_by_a_function(self) -> str | None:
        """An argument that names a column of counts, unless `columns` says what the counts are."""
        counts = set(map(key_of, COUNT_NAMES))
        if counts & set(map(key_of, self.columns)):
            return None
        return next((name for name in self._arguments if key_of(name) in counts), None)

    @functools.cached_property
    def later_terms_left_alone(self) -> dict[str, str]:
        """The class of each later term whose name `columns` or `fixed` gives for another use, as it could before."""
        fields = [(inner.kind, alias) for shape in self.shapes.values() for inner, alias in shape.walk()]
        later = {key_of(alias): kind.__name__ for kind, alias in fields if not is_found_by_heading(kind, alias)}
        others = [
            alias for kind, alias in fields if is_found_by_heading(kind, alias) and not is_our_duration(kind, alias)
        ]
        other_uses = set(map(key_of, [*self._arguments, *self.keep, *self.where, *others]))
        given = set(map(key_of, [*self.columns, *self.fixed]))
        return {key: kind for key, kind in later.items() if key in given and key in other_uses}

    def not_fields(self, names: Sequence[str]) -> list[str]:
        """Return the names that no field has."""
        return [name for name in names if name not in map(words, self.fields)]

    @property
    def filter(self) -> Where:
        """`where`, by the file's own headings."""
        headings = {key_of(name): given for name, given in self.columns.items() if not callable(given)}
        return {headings.get(key_of(name), name): wanted for name, wanted in self.where.items()}

    def table_in(self, sheets: Sequence[Worksheet]) -> Table:
        """Return the table whose header has the most of the names that may be headings."""
        mapped = [given for given in self.columns.values() if isinstance(given, str)]
        names = [*self.fields, *mapped, *self._arguments, *[PRODUCT] * self.is_mixed]
        wanted = f"policies under the fields {', '.join(self.fields)}, or under headings that columns= maps to them"
        needs_no_heading = WHOLE_ROW in self._arguments or any(isinstance(each, int) for each in self.columns.values())

        def find(sheet: Worksheet) -> Table | None:
            table = find_header(sheet, names)
            return find_records(sheet) if table is None and needs_no_heading else table

        return only_table(sheets, find, wanted)
