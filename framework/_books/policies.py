"""Policies from a file or a data frame."""

import contextlib
import datetime
import gc
import itertools
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import Any, Literal

from framework._books._reading import checks, rows
from framework._books._reading.calendar import DAY_COUNTS, STEPS_A_YEAR, Calendar
from framework._books._reading.export import Export, SomeRows, key_of
from framework._books._reading.findings import BadRows
from framework._books._reading.functions import Call
from framework._books._reading.instances import build_all
from framework._books._reading.layout import Layout
from framework._books._reading.request import COUNT_NAMES, ID_NAMES, PRODUCT, Request
from framework._books.book import Policy
from framework._files import Source, Where, as_date, check_option, read_sheets
from framework._payoff.contract import Contract
from framework.mortality._model import MortalityModel

__all__ = ["BadRows", "read_policies"]


def read_policies(
    source: Source,
    contract: type[Contract] | Mapping[str, type[Contract]],
    *,
    columns: Mapping[str, str | int | Callable[..., Any]] | None = None,
    fixed: Mapping[str, Any] | None = None,
    parts: Mapping[str, type | Sequence[type]] | None = None,
    mortality: Callable[..., MortalityModel] | None = None,
    lives: Mapping[str, Callable[..., MortalityModel | None]] | None = None,
    valuation_date: datetime.date | str | None = None,
    day_count: Literal["actual/actual", "actual/365.25", "actual/365", "30/360"] = "actual/actual",
    round_to: Literal["month", "year"] | None = None,
    drop_matured: bool = False,
    keep: Collection[str] = (),
    ignore: Collection[str] = (),
    ignore_others: bool = False,
    where: Where | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
    encoding: str | None = None,
) -> list[Policy]:
    """Return a policy for each row of a CSV file, a workbook or a pandas data frame.

    A column fills the field that it is named for, in any case and spacing: `Fund value`, `contributions.amount`.
    A blank cell takes the field's default, and `;` or `|` separates the items of a sequence. Columns `id`,
    `product` and `count` say which policy it is, of what kind, and how many it stands for.

    In `columns`, `fixed` and `parts`, a product's name before a field, as in `"GAO.fund_value"`, means that
    product's alone. A function's arguments name the columns that it takes; one named `row` takes them all.

    Args:
        source: A path or a data frame.
        contract: The class of the contracts, or the class for each value of the column `product`.
        columns: For a field, or for `id`, `product` or `count`: its column's heading or position from 1, or a
            function of columns, as in `{"age": "DOB", "fee": lambda fee_bp: fee_bp / 10_000}`.
        fixed: Values for fields that have no column.
        parts: The class for a field that may hold any of several, or the classes for one that holds a list, as
            in `{"contract": UnitLinkedGuarantee}` or `{"guarantees": [DeathBenefit, MaturityBenefit]}`.
        mortality: Gives a policy's mortality, as in `lambda sex: tables[sex]`.
        lives: The same for further lives, by name. A row whose cells for one are blank has no table for it.
        valuation_date: The date at which dates of birth become ages, and other dates become years to go.
        day_count: How ages and terms are counted. `"actual/actual"` counts anniversaries, then days in the year that
            runs. None changes how many anniversaries a policy has, or where its other dates fall among them.
        round_to: Rounds the ages and times that come from dates, so that policies share their dates. Each keeps its
            anniversaries, so a term is rounded up where the nearest would lose one.
        drop_matured: Whether policies that ended before the valuation date are left out, or are an error.
        keep: Columns to keep in each policy's `columns`, to group results by. `product` is always kept.
        ignore: Columns to leave out. Any other that is not used is an error, since it may be a misspelt field.
        ignore_others: Whether such columns are only listed in a warning.
        where: The rows to read: a value, a list of values or a test for each of some columns.
        sheet: The worksheet, if several hold policies.
        decimal: `"."` or `","`, if the numbers leave it open.
        day_first: Whether 01/02/2025 is in February, if the dates leave it open.
        encoding: The text's encoding, if it cannot be told.

    Raises:
        BadRows: With every faulty row and column, and whatever the warning would have said.

    Warns:
        UserWarning: Once, for repeated ids, policies and columns left out and, if `columns`, `valuation_date` or
            `ignore_others` is given, the fields left at their defaults.
    """
    check_option("day_count", day_count, DAY_COUNTS)
    check_option("round_to", round_to, STEPS_A_YEAR)
    for name, flag in (("drop_matured", drop_matured), ("ignore_others", ignore_others), ("day_first", day_first)):
        check_option(name, flag, (True, False))
    calendar = None
    if valuation_date is not None:
        calendar = Calendar(today=as_date("valuation_date", valuation_date), day_count=day_count, round_to=round_to)
    elif round_to or drop_matured:
        raise ValueError("round_to and drop_matured apply to dates; give valuation_date= too")
    request = Request(
        contract=contract,
        columns=columns or {},
        fixed=fixed or {},
        parts=parts or {},
        mortality=mortality,
        lives=lives or {},
        keep=keep,
        ignore=ignore,
        where=where or {},
    )
    with _without_collection():
        sheets = read_sheets(source, sheet=sheet, decimal=decimal, encoding=encoding, where=request.filter)
        export = Export(request.table_in(sheets), request.columns, request.ignore, calendar, day_first)
        checks.fixed_once(export, request.fixed)
        reading = _PolicyFile(export, request)
        policies: dict[int, Policy] = {}
        for product, places in reading.by_product(ignore_others).items():
            policies |= reading.policies(product, places)
            checks.other_products(export, reading.layouts, product, places, strict=not ignore_others)
            if columns or calendar or ignore_others:
                checks.defaults(export, request.name_of(product), reading.layouts[product], len(places))
    checks.unread(export, reading.layouts.values(), request.fields, strict=not ignore_others)
    checks.thousands(export)
    checks.rounding(export)
    checks.ids(export, reading.ids, drop_matured)
    export.findings.report()
    return [policies[row] for row in sorted(policies)]


class _PolicyFile:
    """A file, with the column or function for all that its policies need."""

    def __init__(self, export: Export, request: Request) -> None:
        self._export, self._request = export, request
        fixed = {key_of(name): value for name, value in request.fixed.items()}
        left_alone = request.later_terms_left_alone
        self.layouts = {product: Layout(shape, export, fixed, left_alone) for product, shape in request.shapes.items()}
        self.ids = rows.ids_of(export, rows.supply_for(export, ID_NAMES))
        self._count = rows.supply_for(export, request.not_fields(COUNT_NAMES))
        if isinstance(self._count, int) and (name := request.count_taken_by_a_function):
            export.findings.notes.append(
                f"a function takes the column {name!r}, which is also how many policies each row stands for, so values "
                "are multiplied by it. If that is meant, give columns={'count': heading}, or else rename it"
            )
        export.findings.notes += [
            f"{name!r} has another use here, so it does not fill that field of {kind}. If it should, give the other "
            "use another name, or put the product's name before this one"
            for name, kind in request.later_terms_left_alone.items()
        ]
        self._kept = {name: rows.needed(export, name) for name in request.keep}
        self._product = rows.needed(export, PRODUCT) if request.is_mixed else None
        if PRODUCT in export.mapped and not request.is_mixed:
            self._kept[PRODUCT] = rows.needed(export, PRODUCT)
        export.taken.update(export.table.named(name, "where") for name in request.filter)

    def by_product(self, ignore_others: bool) -> Mapping[Any, SomeRows]:
        """Return the rows of each product."""
        places = rows.of_policies(self._export, self.ids, ignore_others)
        if not self._request.is_mixed:
            return {"": places}
        return {} if self._product is None else rows.by_product(self._export, self._product, self.layouts, places)

    def policies(self, product: Any, places: SomeRows) -> dict[int, Policy]:
        """Return the policies of one product, by row. A row that has a fault gives none."""
        export, request, layout = self._export, self._request, self.layouts[product]
        layout.fix_schedules(places)
        contracts = layout.build(places)
        counts = rows.counts_of(export, self._count, places)
        tables: Sequence[Any] = [None] * len(places)
        if request.mortality is not None:
            tables = rows.tables_of(Call(export, request.mortality, "mortality", product), places)
        lives = {
            life: rows.tables_of(Call(export, function, f"lives[{life!r}]", product), places, optional=True)
            for life, function in request.lives.items()
        }
        kept = {name: rows.kept_of(export, supply, places) for name, supply in self._kept.items() if supply is not None}
        if request.is_mixed:
            kept[PRODUCT] = [product] * len(places)
        terms: dict[str, Sequence[Any]] = {
            "contract": contracts,
            "id": [self.ids[row] for row in places],
            "mortality": tables,
            "lives": rows.by_name(lives, len(places)),
            "count": counts,
            "columns": rows.by_name(kept, len(places)),
        }
        fit = [row not in export.unfit for row in places]
        terms = {name: list(itertools.compress(values, fit)) for name, values in terms.items()}
        policies = build_all(Policy, terms, sum(fit), trusted=terms.keys() - {"count"})
        policies = policies or [
            Policy(**dict(zip(terms, each, strict=True))) for each in zip(*terms.values(), strict=True)
        ]
        return dict(zip(itertools.compress(places, fit), policies, strict=True))


@contextlib.contextmanager
def _without_collection() -> Iterator[None]:
    """Hold off the garbage collector, which would search the growing book again and again for nothing."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
