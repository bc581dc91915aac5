"""A user's functions of the columns, as in `lambda sex: tables[sex]`."""

import functools
import inspect
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from framework._books._reading.calendar import Timing, timing_of
from framework._books._reading.export import Export, Gap, SomeRows, key_of

WHOLE_ROW = "row"


class _AlreadyReported(Exception):
    """A function asked for a cell that has a fault of its own."""


class _Row(Mapping[str, Any]):
    """A row by heading, for a function that takes the whole of it."""

    def __init__(self, column_of: Callable[[str], list[Any]], headings: Sequence[str], place: int) -> None:
        self._column_of, self._headings, self._place = column_of, headings, place

    def __getitem__(self, heading: str) -> Any:
        if (value := self._column_of(heading)[self._place]) is Gap.FAILED:
            raise _AlreadyReported
        return value

    def __iter__(self) -> Iterator[str]:
        return filter(None, self._headings)

    def __len__(self) -> int:
        return sum(map(bool, self._headings))


def parameters_of(function: Callable[..., Any]) -> list[inspect.Parameter]:
    """Return the parameters of a function that can each name a column."""
    parameters = inspect.signature(function).parameters.values()
    return [each for each in parameters if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)]


class Call:
    """A function, with the column that each of its arguments names.

    An argument takes what `columns=` gives that name, or else the column with that heading. One that is named
    `row` takes the whole row.

    Attributes:
        is_whole: Whether the file has all that it needs.
        takes_cells: Whether each argument is the value of a cell, so that equal ones can share a result.
    """

    def __init__(
        self,
        export: Export,
        function: Callable[..., Any],
        name: str,
        product: object = "",
        callers: Sequence[object] = (),
    ) -> None:
        self._export, self._function, self._name = export, function, name
        self._product, self._callers = product, (*callers, function)
        self._first_column: int | None = None
        self._readers: dict[str, Callable[[SomeRows], list[Any]]] = {}
        self._by_keyword = False
        self.is_whole = self.takes_cells = True
        for parameter in parameters_of(function):
            reader = self._reader(parameter.name)
            if reader is not None:
                self._readers[parameter.name] = reader
            elif parameter.default is parameter.empty:
                self.is_whole = False
                export.findings.faults.append(f"{export.table.sheet.title} has no column {parameter.name!r} for {name}")
            self._by_keyword |= reader is None or parameter.kind is parameter.KEYWORD_ONLY

    def _reader(self, name: str) -> Callable[[SomeRows], list[Any]] | None:
        export = self._export
        keys = [key for key in (key_of(f"{self._product}.{name}"), key_of(name)) if key in export.mapped]
        # A function for `fee` that takes `fee` means the column, not itself.
        keys = [key for key in keys if export.mapped[key] not in self._callers]
        supply = export.mapped[keys[0]] if keys else export.headed(name, even_ignored=True)
        timing = timing_of(name) if keys and timing_of(name) is not Timing.EVENT else None
        self.takes_cells &= isinstance(supply, int) or (supply is None and name != WHOLE_ROW)
        if supply is None:
            return self._whole_rows if name == WHOLE_ROW else None
        if callable(supply):
            inner = Call(export, supply, f"columns[{name!r}]", self._product, self._callers)
            self.is_whole &= inner.is_whole
            return lambda rows: export.in_years(rows, inner.results(rows), timing)
        export.taken.add(supply)
        if self._first_column is None:
            self._first_column = supply
        if timing is not None and export.calendar is not None:
            return functools.partial(self._times, supply, timing)
        return lambda rows: export.plain_column(supply, rows)

    def _times(self, column: int, timing: Timing, rows: SomeRows) -> list[Any]:
        export = self._export
        times = export.read(column, rows, lambda cell: "" if cell.blank else export.time(cell, timing))
        return export.in_years(rows, times, timing, column)

    def _whole_rows(self, rows: SomeRows) -> list[Any]:
        @functools.cache
        def column_of(heading: str) -> list[Any]:
            try:
                column = self._export.table.named(heading, WHOLE_ROW)
            except ValueError:
                raise KeyError(heading) from None
            self._export.taken.add(column)
            return self._export.plain_column(column, rows)

        return [_Row(column_of, self._export.table.headings, place) for place in range(len(rows))]

    def arguments(self, rows: SomeRows) -> list[tuple[Any, ...]]:
        """Return the arguments for each row."""
        columns = [reader(rows) for reader in self._readers.values()]
        return list(zip(*columns, strict=True)) if columns else [()] * len(rows)

    def result(self, row: int, arguments: tuple[Any, ...], wanted: str = "value") -> Any:
        """Return the function's result for a row. If it raises, that is a fault of the row."""
        try:
            if row in self._export.unfit and any(argument is Gap.FAILED for argument in arguments):
                raise _AlreadyReported
            if self._by_keyword:
                return self._function(**dict(zip(self._readers, arguments, strict=True)))
            return self._function(*arguments)
        except _AlreadyReported:
            return Gap.FAILED
        except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
            given = ", ".join("this row" if isinstance(each, _Row) else repr(each) for each in arguments)
            return self.refuse(row, f"gives no {wanted} for {given} ({type(error).__name__}: {error})", str(error))

    def refuse(self, row: int, problem: str, kind: str) -> Gap:
        """Record a fault in the function's result. Faults of one `kind` are listed together."""
        self._export.unfit.add(row)
        cell = None if self._first_column is None else self._export.cell(row, self._first_column)
        self._export.findings.add(row, f"{self._name} {problem}", cell, kind=f"{self._name} {kind}")
        return Gap.FAILED

    def results(self, rows: SomeRows) -> list[Any]:
        """Return the function's result for each row."""
        if not self.is_whole:
            self._export.unfit.update(rows)
            return [Gap.FAILED] * len(rows)
        return list(map(self.result, rows, self.arguments(rows)))
