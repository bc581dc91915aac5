"""Policies from a file or a data frame, by field name."""

import difflib
import inspect
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any

import attrs

from framework._books.book import MOST_LISTED, Policy
from framework._core.parameter import faults_in, limits_of, shape_of
from framework._core.schema import literals, nested_class, options_of
from framework._files import Cell, FilePath, Origin, find_header, only_table, read_sheets, words
from framework._payoff.contract import Contract
from framework.mortality._model import MortalityModel

_ID_NAMES = ("id", "policy", "policy id", "policy number")
_PRODUCT = "product"
_TOTAL = re.compile(r"(?i)(grand |sub-? ?)?(totals?|totaal|sum|summe|gesamt):?")


class BadRows(ValueError):
    """Rows of a policy file that cannot be read. `problems` has them all; the message has the first few."""

    def __init__(self, message: str, problems: tuple[str, ...] = ()) -> None:
        super().__init__(message)
        self.problems = problems


def _reader(owner: type, field: "attrs.Attribute[Any]") -> Callable[[Cell], Any] | None:
    """Return what turns a cell into the field's value, if a cell can hold one."""
    options, values, shape = options_of(owner, field.name), literals(owner, field.name), shape_of(field)
    if bool in options:
        return Cell.boolean
    if values:
        return lambda cell: next((value for value in values if words(value) == words(cell.text)), cell.text)
    if str in options:
        return lambda cell: cell.text
    if not (limits_of(field) or float in options or int in options):
        return None
    if not shape.sequence:
        return Cell.whole if shape.whole else Cell.number

    def numbers(cell: Cell) -> Any:
        items = [cell._replace(value=item.strip()).number() for item in re.split("[;|]", cell.text)]
        return items[0] if shape.number and len(items) == 1 else items

    return numbers


class _Layout:
    """How one class is built from columns, which are named by the `words` of a field's dotted path."""

    def __init__(self, kind: type, fixed: Mapping[str, Any], prefix: str = "") -> None:
        self.kind, self.prefix = kind, prefix
        self.fixed: dict[str, Any] = {}
        self.plain: dict[str, tuple[str, Callable[[Cell], Any]]] = {}
        self.nested: dict[str, _Layout] = {}
        self.required = {field.alias for field in attrs.fields(kind) if field.init and field.default is attrs.NOTHING}
        for field in (field for field in attrs.fields(kind) if field.init):
            path = prefix + field.alias
            if path in fixed:
                self.fixed[field.alias] = fixed[path]
            elif inner := nested_class(kind, field.name):
                self.nested[field.alias] = _Layout(inner, fixed, f"{path}.")
            elif read := _reader(kind, field):
                self.plain[words(path)] = field.alias, read

    def paths(self, *, fixed: bool = False) -> Iterator[str]:
        yield from (self.prefix + name for name in (self.fixed if fixed else (name for name, _ in self.plain.values())))
        for inner in self.nested.values():
            yield from inner.paths(fixed=fixed)

    def missing(self, columns: Collection[str]) -> Iterator[str]:
        given = {name for column, (name, _) in self.plain.items() if column in columns}
        for name in sorted(self.required - given - set(self.fixed)):
            yield from self.nested[name].missing(columns) if name in self.nested else [self.prefix + name]

    def build(self, cells: Mapping[str, Cell], problems: list[str]) -> Any:
        terms, before = dict(self.fixed), len(problems)
        for column, (name, read) in self.plain.items():
            cell = cells.get(column)
            if cell is not None and (name in self.required or not cell.blank):
                try:
                    terms[name] = read(cell)
                except ValueError as error:
                    problems.append(str(error))
        for name, inner in self.nested.items():
            if name in self.required or any(
                not cells[each].blank for each in map(words, inner.paths()) if each in cells
            ):
                terms[name] = inner.build(cells, problems)
        try:
            if len(problems) == before:
                return self.kind(**terms)
            errors: list[Exception] = []
        except (ValueError, TypeError) as error:
            errors = [error]
        for fault in dict.fromkeys(map(str, [*errors, *faults_in(self.kind, terms)])):
            named, first = re.match(r"\w+\.(\w+)", fault), next(iter(cells.values()))
            cell = cells.get(words(self.prefix + named[1])) if named else None
            problems.append(f"{cell.place if cell else f'{first.origin.title}, row {first.row}'}: {fault}")
        return None


def _rows(
    source: Any, names: Collection[str], options: dict[str, Any]
) -> tuple[str, list[str], list[Callable[[], list[Cell]]]]:
    """Return the source's title, its headings, and a function for each row that gives its cells."""
    if not hasattr(source, "itertuples"):
        wanted = f"a header with field names, such as {', '.join(list(names)[:4])}"
        table = only_table(read_sheets(source, **options), lambda sheet: find_header(sheet, names), wanted)
        return table.sheet.title, list(table.headings), [lambda i=i: table.row(i) for i in range(len(table))]  # type: ignore[misc]
    frame = source.reset_index() if any(source.index.names) else source
    origin, headings = (Origin("the data frame", [], decimal=options["decimal"] or "."), list(map(str, frame.columns)))

    def cells(row: int, values: tuple[Any, ...]) -> list[Cell]:
        plain = (
            x.strip() if isinstance(x, str) else float(x) if type(x) is int and abs(x) < 2**53 else x for x in values
        )
        return [Cell(x, origin, row, column + 1, headings[column]) for column, x in enumerate(plain)]

    filled = frame.astype(object).where(frame.notna(), "").itertuples(index=False, name=None)
    return origin.title, headings, [lambda pair=pair: cells(*pair) for pair in enumerate(filled)]  # type: ignore[misc]


def read_policies(
    source: FilePath | Any,
    contract: type[Contract] | Mapping[str, type[Contract]],
    *,
    mortality: Callable[..., MortalityModel] | None = None,
    fixed: Mapping[str, Any] | None = None,
    ignore: Collection[str] = (),
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> list[Policy]:
    """Return a policy for each row of a CSV file, a workbook or a pandas data frame.

    Columns are named for fields, in any case and spacing: `Fund value`, `contributions.amount`. A blank cell
    takes the field's default, and `;` or `|` separates the items of a sequence. A column `id`, `policy`,
    `policy id` or `policy number` names the policies.

    Args:
        source: A path or a data frame.
        contract: The class of the contracts, or the class for each value of a column `product`.
        mortality: Gives a policy's mortality. Its arguments name the columns that it takes, as in
            `lambda sex: tables[sex]`.
        fixed: Values for fields that have no column, by dotted name.
        ignore: Columns to leave out. Any other that is not used is an error, since it may be a misspelt field.
        sheet: The worksheet, if several hold policies.
        decimal: `"."` or `","`, if the numbers leave it open.
        encoding: The text's encoding, if it cannot be told.

    Raises:
        BadRows: With every faulty row and column. No row is ever dropped.
    """
    kinds = dict(contract) if isinstance(contract, Mapping) else {"": contract}
    if not all(isinstance(kind, type) and issubclass(kind, Contract) and attrs.has(kind) for kind in kinds.values()):
        raise TypeError(f"contract must be an attrs subclass of Contract, or a mapping to them, got {contract!r}")
    layouts = {words(name): _Layout(kind, fixed or {}) for name, kind in kinds.items()}
    if unused := set(fixed or ()) - {path for layout in layouts.values() for path in layout.paths(fixed=True)}:
        raise ValueError(f"fixed must name fields of the contract, got {sorted(unused)}")
    fields = {words(path): path for layout in layouts.values() for path in layout.paths()}
    keys = [] if mortality is None else [words(name) for name in inspect.signature(mortality).parameters]
    others = [*keys, *[_PRODUCT] * ("" not in layouts)]
    title, headings, rows = _rows(
        source, [*fields.values(), *others], {"sheet": sheet, "decimal": decimal, "encoding": encoding}
    )
    names, skipped = (list(map(words, headings)), {*map(words, [ignore] if isinstance(ignore, str) else ignore)})
    if twice := [name for name in fixed or () if words(name) in set(names) - skipped]:
        raise ValueError(f"{title} has a column for {twice[0]}, which fixed= also gives; drop one, or use ignore=")
    id_column = next((name for name in _ID_NAMES if name in names and name not in skipped), None)
    _check_header(title, headings, fields, {*others, id_column or "", *skipped}, others)
    if "" in layouts and (absent := list(layouts[""].missing(set(names) - skipped))):
        raise ValueError(f"{title} has no column for {', '.join(absent)}; add one, or give a value in fixed=")
    policies, models = [], {}
    problems: list[str] = []
    for row in rows:
        try:
            found = row()
            for cell in found:
                if not (cell.heading or cell.blank):
                    raise cell.error("this value has no heading")
                if isinstance(cell.value, str) and _TOTAL.fullmatch(cell.value):
                    raise cell.error("this row looks like a total, not a policy; remove it")
            cells = {name: cell for name, cell in zip(names, found, strict=True) if name and name not in skipped}
            layout = layouts[""] if "" in layouts else _layout_for(layouts, cells, fields)
            built, key = layout.build(cells, problems), tuple(_plain(cells[name]) for name in keys)
            if key not in models:
                models[key] = _model(mortality, key, [cells[name] for name in keys])
        except ValueError as error:
            problems.append(str(error))
        else:
            if built is not None:
                policies.append(
                    Policy(contract=built, id=cells[id_column].text if id_column else "", mortality=models[key])
                )
    if problems:
        more = [f"and {len(problems) - MOST_LISTED:,} more, in this error's `problems`"] * (len(problems) > MOST_LISTED)
        summary = f"{len(rows) - len(policies):,} of {len(rows):,} rows cannot be read:"
        raise BadRows("\n".join([summary, *problems[:MOST_LISTED], *more]), tuple(problems))
    return policies


def _check_header(
    title: str, headings: list[str], fields: Mapping[str, str], known: set[str], needed: list[str]
) -> None:
    names = list(map(words, headings))
    for heading, name in zip(headings, names, strict=True):
        if name and name not in fields and name not in known:
            close = difflib.get_close_matches(name, fields, 1) or [each for each in fields if each.endswith(f" {name}")]
            units = " (and convert it to plain amounts or decimals)" * bool(re.search(r"[(\[%]|\bbps?\b", heading))
            advice = (
                f"rename it {fields[close[0]]!r}{units}, or"
                if close
                else f"the fields are {', '.join(fields.values())};"
            )
            raise ValueError(f"{title} has a column {heading!r} that is no field to read: {advice} list it in ignore=")
        if name and names.count(name) > 1:
            raise ValueError(f"{title} has more than one column {heading!r}")
    if absent := [name for name in needed if name not in names]:
        raise ValueError(f"{title} has no column {absent[0]!r}")


def _layout_for(layouts: Mapping[str, _Layout], cells: Mapping[str, Cell], fields: Collection[str]) -> _Layout:
    product = cells[_PRODUCT]
    if (layout := layouts.get(words(product.text))) is None:
        raise product.expected(" or ".join(layouts))
    if absent := list(layout.missing(cells)):
        raise product.error(f"{layout.kind.__name__} needs a column for {', '.join(absent)}")
    own = set(map(words, layout.paths()))
    for name, cell in cells.items():
        if name in fields and name not in own and not cell.blank:
            raise cell.error(f"{layout.kind.__name__} has no such field, so the cell must be blank")
    return layout


def _plain(cell: Cell) -> str | float:
    if not cell.is_number:
        return cell.text
    return int(number) if (number := cell.number()).is_integer() else number


def _model(
    mortality: Callable[..., MortalityModel] | None, key: tuple[Any, ...], cells: list[Cell]
) -> MortalityModel | None:
    if mortality is None:
        return None
    try:
        model = mortality(*key)
    except (LookupError, ValueError, TypeError) as error:
        message = f"mortality gives no table for {', '.join(map(repr, key))} ({type(error).__name__}: {error})"
        raise (cells[0].error(message) if cells else ValueError(message)) from error
    if not isinstance(model, MortalityModel):
        raise ValueError(f"{cells[0].place if cells else 'a row'}: mortality gives {model!r}, not a MortalityModel")
    return model
