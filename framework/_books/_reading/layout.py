"""How a class of contract is built from columns."""

import math
import re
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

import attrs

from framework._books._reading.calendar import Calendar, Matured, Timing, YearsAhead, timing_of
from framework._books._reading.export import Export, Gap, SomeRows
from framework._books._reading.fields import FieldReader, ends_policy, fits_a_cell
from framework._books._reading.functions import Call
from framework._books._reading.instances import build_all
from framework._books._reading.shapes import Shape
from framework._core.later_terms import is_found_by_heading
from framework._core.parameter import faults_in
from framework._files import listed

_NUMBER = (float, int)
# The fields that a contract counts its anniversaries from, the likeliest first.
_ENDS = (
    "term|maturity|expiry",
    ".*_(term|maturity|expiry)",
    "(.*_)?(retirement|pension|vesting|conversion|maturity|end)_age",
)


class Layout:
    """A shape, with the column, the function or the fixed value for each of its fields.

    Args:
        left_alone: The names in `columns` and `fixed` that are not meant for a later term.

    Attributes:
        columns: The columns that it reads into fields.
        defaults: For each field that took its default, the number of policies in which it did.
    """

    def __init__(self, shape: Shape, export: Export, fixed: Mapping[str, Any], left_alone: Collection[str]) -> None:
        self._shape, self._export = shape, export
        self._left_alone = left_alone
        self._fixed: dict[str, Any] = {}
        self._readers: dict[str, FieldReader] = {}
        self._parts: dict[str, Layout | list[Layout]] = {}
        self._unset: list[str] = []
        self._read_early: dict[str, dict[int, Any]] = {}
        self._fields = {field.alias: field for field in attrs.fields(shape.kind) if field.init}
        self.defaults: Counter[str] = Counter()
        for alias in self._fields:
            self._find(alias, fixed)

    def _find(self, alias: str, fixed: Mapping[str, Any]) -> None:
        shape, export, field = self._shape, self._export, self._fields[alias]
        is_by_heading = is_found_by_heading(shape.kind, field.name)
        keys = [key for key in shape.keys(alias) if is_by_heading or key not in self._left_alone]
        key = next((key for key in keys if key in fixed or key in export.mapped), None)
        supply: Any = None
        if key is not None and key in fixed:
            self._fixed[alias] = fixed[key]
            return
        if key is not None:
            supply = export.mapped[key]
        elif (inner := shape.parts.get(alias)) is not None:
            if isinstance(inner, list):
                self._parts[alias] = [Layout(each, export, fixed, self._left_alone) for each in inner]
            else:
                self._parts[alias] = Layout(inner, export, fixed, self._left_alone)
            return
        elif not is_by_heading:
            return
        elif fits_a_cell(shape.kind, field):
            supply = next((column for name in shape.names[alias] if (column := export.headed(name)) is not None), None)
        if callable(supply):
            supply = Call(export, supply, f"columns[{self._name(alias)!r}]", shape.product)
        elif supply is not None and not fits_a_cell(shape.kind, field):
            export.findings.faults.append(f"a cell cannot hold {self._name(alias)}; give a function for it in columns=")
        if supply is None:
            self._unset.append(alias)
        else:
            self._readers[alias] = FieldReader(export=export, owner=shape.kind, field=field, supply=supply)

    def _name(self, alias: str) -> str:
        return self._shape.names[alias][-1]

    def _is_required(self, alias: str) -> bool:
        return self._fields[alias].default is attrs.NOTHING

    def _inner(self) -> Iterator[tuple[str, "Layout"]]:
        for alias, inner in self._parts.items():
            yield from ((alias, layout) for layout in (inner if isinstance(inner, list) else [inner]))

    def walk(self) -> Iterator["Layout"]:
        """Yield this layout and those of its parts."""
        yield self
        for _, layout in self._inner():
            yield from layout.walk()

    def _supplies(self) -> list[int | Call]:
        return [reader.supply for layout in self.walk() for reader in layout._readers.values()]

    @property
    def columns(self) -> set[int]:
        return {supply for supply in self._supplies() if isinstance(supply, int)}

    def _refuse_missing(self, aliases: Sequence[str]) -> None:
        table = self._export.table
        advice = "name one in columns=, or give a value in fixed="
        if not all(fits_a_cell(self._shape.kind, self._fields[alias]) for alias in aliases):
            advice += ", or a class in parts="
        self._export.findings.faults.append(
            f"{table.sheet.title} has no column for {', '.join(map(self._name, aliases))} of "
            f"{self._shape.kind.__name__}; {advice}. Its headings are {listed(filter(None, table.headings), most=60)}"
        )

    def _wanted_in(self, rows: SomeRows, otherwise: bool) -> SomeRows:
        """Return the rows that have this optional part: those with something in its columns, if it has any."""
        if self.columns:
            cells = zip(*(self._export.raw(column, rows) for column in self.columns), strict=True)
            return [row for row, values in zip(rows, cells, strict=True) if values.count("") < len(values)]
        return rows if otherwise or self._supplies() or any(layout._fixed for layout in self.walk()) else []

    def _part(self, alias: str, rows: SomeRows) -> list[Any]:
        inner = self._parts[alias]
        if isinstance(inner, Layout) and self._is_required(alias):
            return inner.build(rows)
        found: dict[int, list[Any]] = {row: [] for row in rows}
        for layout in inner if isinstance(inner, list) else [inner]:
            wanted = layout._wanted_in(rows, otherwise=isinstance(inner, list))
            for row, built in zip(wanted, layout.build(wanted), strict=True):
                found[row].append(built)
        if isinstance(inner, Layout):
            return [items[0] if items else Gap.BLANK for items in found.values()]
        return [Gap.FAILED if any(item is Gap.FAILED for item in items) else items for items in found.values()]

    def _core(self) -> Iterator["Layout"]:
        """Yield this layout, and those of the parts that every policy has, such as the contract in a wrapper."""
        yield self
        for alias, inner in self._parts.items():
            if isinstance(inner, Layout) and self._is_required(alias):
                yield from inner._core()

    def _early(self, alias: str, rows: SomeRows) -> dict[int, float]:
        """Return a field's number in each row that has one. It is read once, before the other fields."""
        if alias in self._readers:
            values = self._readers[alias].values(rows) if rows else []
            self._read_early.setdefault(alias, {}).update(zip(rows, values, strict=True))
        else:
            values = [self._fixed.get(alias, getattr(self._fields.get(alias), "default", None))] * len(rows)
        pairs = zip(rows, values, strict=True)
        return {row: value for row, value in pairs if isinstance(value, _NUMBER) and math.isfinite(value)}

    def _values(self, alias: str, rows: SomeRows) -> list[Any]:
        if (known := self._read_early.pop(alias, None)) is None:
            return self._readers[alias].values(rows)
        if others := [row for row in rows if row not in known]:
            known.update(zip(others, self._readers[alias].values(others), strict=True))
        return [known[row] for row in rows]

    def _years_to(self, alias: str, rows: SomeRows, calendar: Calendar) -> dict[int, float]:
        """Return the years until a term or an age, in each row that gives it."""
        ends = self._early(alias, rows)
        if timing_of(alias) is Timing.MATURITY:
            return ends
        waits = {}
        for row, age in self._early("age", list(ends)).items():
            if type(ends[row]) is not YearsAhead:
                waits[row] = ends[row] - age
                continue
            waits[row] = float(ends[row])
            if "age" in self._read_early:
                self._read_early["age"][row], self._read_early[alias][row] = calendar.ages_around(row, age, waits[row])
        return waits

    def fix_schedules(self, rows: SomeRows) -> None:
        """Count each policy's anniversaries from its term, or else from its retirement, or else from today."""
        if (calendar := self._export.calendar) is None:
            return
        for layout in self._core():
            calendar.monthly.update(row for row, count in layout._early("per_year", rows).items() if count > 1)
        fields = [(layout, alias) for layout in self._core() for alias in layout._fields]
        for layout, alias in [field for name in _ENDS for field in fields if re.fullmatch(name, field[1])]:
            calendar.forget_sources(rows)
            calendar.ends.update(ends := layout._years_to(alias, rows, calendar))
            if timing_of(alias) is Timing.MATURITY or ends_policy(layout._fields[alias]):
                for row in (row for row, end in ends.items() if end < 0 or (end == 0 and calendar.has_ended(row))):
                    self._export.fail(row, Matured())
            rows = [row for row in rows if row not in ends]
        calendar.forget_sources(rows)
        calendar.ends.update(dict.fromkeys(rows, 0.0))

    def _add_ages(self, terms: dict[str, list[Any]], rows: SomeRows) -> None:
        """Turn the years until an event into the age at it. A policy has matured if the event that ends it is past."""
        for alias, reader in self._readers.items():
            if reader.timing is not Timing.EVENT or self._export.calendar is None:
                continue
            ages = terms.get("age") or [self._fixed.get("age")] * len(rows)
            values, is_end = terms[alias], ends_policy(reader.field)
            for place, (value, age) in enumerate(zip(values, ages, strict=True)):
                if not isinstance(value, _NUMBER):
                    continue
                if isinstance(age, _NUMBER):
                    reached = age + value if type(value) is YearsAhead else value
                    values[place] = self._export.fail(rows[place], Matured()) if is_end and reached < age else reached
                elif type(value) is YearsAhead:
                    error = ValueError(f"a date for {alias} needs the holder's age")
                    values[place] = age if age is Gap.FAILED else self._export.fail(rows[place], error)

    def build(self, rows: SomeRows) -> list[Any]:
        """Return an instance for each row, or `Gap.FAILED`."""
        if not rows:
            return []
        terms = {alias: self._values(alias, rows) for alias in self._readers}
        terms |= {alias: self._part(alias, rows) for alias in self._parts}
        self._add_ages(terms, rows)
        if missing := list(filter(self._is_required, self._unset)):
            self._refuse_missing(missing)
            self._export.unfit.update(rows)
            return [Gap.FAILED] * len(rows)
        self.defaults.update({self._name(alias): len(rows) for alias in self._unset})
        failed: set[int] = set()
        for alias, values in terms.items():
            if Gap in set(map(type, values)):
                failed.update(place for place, value in enumerate(values) if value is Gap.FAILED)
                self.defaults[self._name(alias)] += sum(value is Gap.BLANK for value in values)
        terms |= {alias: [value] * len(rows) for alias, value in self._fixed.items()}
        built = None if failed else build_all(self._shape.kind, terms, len(rows))
        return built or [self._build_one(row, terms, place, place in failed) for place, row in enumerate(rows)]

    def _build_one(self, row: int, terms: Mapping[str, Sequence[Any]], place: int, has_failed: bool) -> Any:
        given = {alias: values[place] for alias, values in terms.items() if type(values[place]) is not Gap}
        if has_failed:
            return self._refuse(row, given)
        try:
            return self._shape.kind(**given)
        except (ValueError, TypeError) as error:
            return self._refuse(row, given, error)

    def _refuse(self, row: int, terms: Mapping[str, Any], *errors: Exception) -> Gap:
        """Record every term of a row that is out of range, at its cell."""
        for fault in dict.fromkeys(map(str, [*errors, *faults_in(self._shape.kind, terms)])):
            named = re.match(r"\w+\.(\w+)", fault)
            column = self._readers[named[1]].supply if named and named[1] in self._readers else None
            self._export.fail(
                row, ValueError(fault), self._export.cell(row, column) if isinstance(column, int) else None
            )
        return Gap.FAILED
