"""What a row says of its policy, besides the contract: its id, product, count and mortality."""

import math
import numbers
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

from framework._books._reading.export import Export, Gap, SomeRows, key_of
from framework._books._reading.functions import Call
from framework._files import Cell, words
from framework.mortality._model import MortalityModel

_NUMBER = float | numbers.Real
_TOTAL = re.compile(r"(?i)(grand |sub-? ?)?(totals?|totaal|sum|summe|gesamt):?")


def supply_for(export: Export, names: Sequence[str]) -> int | Call | None:
    """Return the column or the function that gives something of every policy, under any of its names."""
    keys = [key_of(name) for name in names if key_of(name) in export.mapped]
    found = [export.mapped[key] for key in keys] or [export.headed(name) for name in names]
    supply = next((each for each in found if each is not None), None)
    if callable(supply):
        return Call(export, supply, f"columns[{keys[0]!r}]")
    if supply is not None:
        export.taken.add(supply)
    return supply


def needed(export: Export, name: str) -> int | Call | None:
    """Return the column or the function for a name, or record that there is none."""
    supply = supply_for(export, [name])
    if supply is None and key_of(name) not in export.mapped:
        export.findings.faults.append(
            f"{export.table.sheet.title} has no column {name!r}; name one with columns={{{name!r}: heading}}"
        )
    return supply


def values_of(export: Export, supply: int | Call, rows: SomeRows, convert: Callable[[Cell], Any]) -> list[Any]:
    """Return a function's results, or a column's cells converted."""
    return supply.results(rows) if isinstance(supply, Call) else export.read(supply, rows, convert)


def ids_of(export: Export, supply: int | Call | None) -> list[str]:
    """Return each row's id, which is empty if it has none."""
    rows = range(len(export.table))
    if supply is None:
        return [""] * len(rows)
    if isinstance(supply, int) and set(map(type, export.values[supply])) == {str}:
        return list(map(str, export.values[supply]))
    return ["" if each is Gap.FAILED else str(each) for each in values_of(export, supply, rows, lambda cell: cell.text)]


def of_policies(export: Export, ids: Sequence[str], ignore_others: bool) -> SomeRows:
    """Return the rows that can be policies. One that does not fit the header, or is a total, is a fault."""
    table, width = export.table, len(export.table.headings)
    faults: dict[int, ValueError] = {}
    if table.sheet.separator == " " or len(export.values) > width:
        faults = {row: error for row, index in enumerate(table.body) if (error := table.misfit(index))}
    for column, values in enumerate(export.values):
        is_known = column in export.taken or column in export.mapped.values() or column < table.sheet.unnamed_index
        if (column >= width or not table.headings[column]) and not (is_known or ignore_others):
            for row in (row for row, value in enumerate(values) if value != ""):
                problem = "this value has no heading; give it one, or give ignore_others=True"
                faults.setdefault(row, export.cell(row, column).error(problem))
        texts = "".join([value for value in values if type(value) is str]).lower()
        if "tota" in texts or "sum" in texts or "gesamt" in texts:
            for row, value in enumerate(values):
                if isinstance(value, str) and _TOTAL.fullmatch(value) and ids[row] in ("", value):
                    problem = "this row looks like a total, not a policy; remove it, or leave it out with where="
                    faults.setdefault(row, export.cell(row, column).error(problem))
    for row, error in faults.items():
        export.fail(row, error)
    return [row for row in range(len(table)) if row not in faults]


def by_product(export: Export, supply: int | Call, products: Collection[Any], rows: SomeRows) -> dict[Any, list[int]]:
    """Return the rows of each product."""
    by_name = {words(name): name for name in products} | {str(name): name for name in products}
    groups: dict[Any, list[int]] = {}
    for row, value in zip(rows, values_of(export, supply, rows, lambda cell: cell.text), strict=True):
        name = by_name.get(str(value), Gap.FAILED)
        if name is Gap.FAILED:
            unpadded = re.sub("^0+(?=[0-9])", "", str(value))
            name = by_name.get(words(value), by_name.get(unpadded, Gap.FAILED))
        if name is not Gap.FAILED:
            groups.setdefault(name, []).append(row)
        elif value is not Gap.FAILED:
            problem = (
                f"expected {' or '.join(map(str, products))}, got {value!r}; add its class, or choose rows by where="
            )
            export.fail(row, ValueError(problem), export.cell(row, supply) if isinstance(supply, int) else None)
    return groups


def counts_of(export: Export, supply: int | Call | None, rows: SomeRows) -> Sequence[Any]:
    """Return how many policies each row stands for."""
    if supply is None:
        return [1.0] * len(rows)
    quick = export.numbers(supply, rows, blanks=False) if isinstance(supply, int) else None
    counts = quick or values_of(export, supply, rows, Cell.number)
    for row, count in zip(rows, counts, strict=True):
        if count is not Gap.FAILED and not (isinstance(count, _NUMBER) and 0 <= float(count) < math.inf):
            error = ValueError(f"count must be a number of at least 0, got {count!r}")
            export.fail(row, error, export.cell(row, supply) if isinstance(supply, int) else None)
    return counts


def by_name(columns: Mapping[str, Sequence[Any]], count: int) -> list[dict[str, Any]]:
    """Return a dictionary for each row of some columns, without the values that are None."""
    rows: list[dict[str, Any]] = [{} for _ in range(count)]
    for name, values in columns.items():
        for row, value in zip(rows, values, strict=True):
            if value is not None:
                row[name] = value
    return rows


def kept_of(export: Export, supply: int | Call, rows: SomeRows) -> list[Any]:
    """Return a column to keep. A code with leading zeros, or too long for a number, stays text."""
    is_code = re.compile("0[0-9]|[0-9]{16}").match
    return values_of(export, supply, rows, lambda cell: cell.text if is_code(cell.text) else export.plain(cell))


def tables_of(call: Call, rows: SomeRows, *, optional: bool = False) -> list[Any]:
    """Return each row's mortality. If it is `optional`, a row whose arguments are all blank has none."""
    if not call.is_whole:
        return call.results(rows)
    known: dict[Any, Any] = {}
    tables = []
    for row, arguments in zip(rows, call.arguments(rows), strict=True):
        key = arguments if call.takes_cells else row
        if key not in known:
            is_absent = optional and arguments and all(argument == "" for argument in arguments)
            table = None if is_absent else call.result(row, arguments, "table")
            if not (isinstance(table, MortalityModel | Gap) or (optional and table is None)):
                table = call.refuse(row, f"gives {table!r}, not a MortalityModel", "gives no model")
            if table is Gap.FAILED:
                tables.append(table)
                continue
            known[key] = table
        tables.append(known[key])
    return tables
