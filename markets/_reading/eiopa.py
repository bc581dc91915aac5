"""EIOPA's monthly workbooks of risk-free rates."""

import datetime
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from framework._files import SMALL_FILE, Cell, Source, Worksheet, choose, is_value, read_sheets, words
from markets._curves import ZeroCurve
from markets._smith_wilson import SmithWilsonCurve, wilson

_CODE = re.compile(r"([A-Z]{2,3})_([0-9]{1,2})_([0-9]{1,2})_([0-9]{4})_.*UFR.*")
# Outside the euro EIOPA names a country. An ISO currency code begins with its country's.
_CURRENCIES = (
    "AUD BGN BRL CAD CHF CLP CNY COP CZK DKK HKD HRK HUF INR ISK JPY KRW MXN MYR NOK NZD PLN RON RUB SEK SGD "
    "THB TRY TWD USD ZAR"
)
_COUNTRIES = {code.lower(): [code[:2]] for code in _CURRENCIES.split()}
_COUNTRIES |= {name: ["UK", "GB"] for name in ("gbp", "gb", "uk")}


class Published(NamedTuple):
    """One currency's column: its curve, and the parameters above it by the `words` of their names."""

    code: str
    date: datetime.date
    curve: ZeroCurve
    parameters: dict[str, Cell]


def pick_sheet(sheets: Sequence[Worksheet], prefix: str, adjusted: bool) -> Worksheet | None:
    """Return the sheet with or without the volatility adjustment, if this is one of EIOPA's workbooks."""
    named = {sheet.name: sheet for sheet in sheets if words(sheet.name).startswith(prefix)}
    if len(sheets) == 1 and not adjusted:
        return next(iter(named.values()), None)
    name = f"{prefix} {'with' if adjusted else 'no'} va"
    return choose(named, name, "sheet", sheets[0].file) if named else None


def code_row(sheet: Worksheet) -> int | None:
    """Return the row of codes such as EUR_31_12_2025_SWP_LLP_20_EXT_40_UFR_3.30, if there is one."""
    top = range(1, min(len(sheet), 12))
    return next((index for index in top if any(_CODE.fullmatch(x.text) for x in sheet.row(index))), None)


def read_column(sheet: Worksheet, currency: str | None) -> Published:
    """Return the curve of a currency, a country or a country's code."""
    row = code_row(sheet)
    if row is None:
        raise ValueError(f"{sheet.title} is not one of EIOPA's term structures: it has no row of curve codes")
    codes = {cell.column - 1: code for cell in sheet.row(row) if (code := _CODE.fullmatch(cell.text))}
    countries = {words(sheet.cell(row - 1, column).text): [code[1]] for column, code in codes.items()}
    columns = {code[1]: column for column, code in codes.items()}
    spellings = (countries | _COUNTRIES).get(words(currency), []) if currency else []
    column = choose(columns, next((each for each in spellings if each in columns), currency), "currency", sheet.title)
    key = min(codes) - 1
    code = codes[column]
    parameters: dict[str, Cell] = {}
    times: list[float] = []
    rates = []
    for index in range(row + 1, len(sheet)):
        name, cell = sheet.cell(index, key), sheet.cell(index, column, code[1])
        if is_value(name):
            if name.whole() != len(times) + 1:
                raise name.expected(f"the maturity {len(times) + 1}")
            if not -1 < cell.number(small=True) < 1:
                raise cell.expected("a rate as a decimal")
            times.append(name.whole())
            rates.append(cell.number(small=True))
        elif not times:
            parameters[words(name.text)] = cell
    date = datetime.date(int(code[4]), int(code[3]), int(code[2]))
    return Published(code[1], date, ZeroCurve(times=times, rates=rates, compounding="annual"), parameters)


def _vector(sheet: Worksheet, code: str) -> tuple[list[float], list[float]]:
    """Return the payment dates and the Qb values under a code."""
    for index in range(min(len(sheet), 12)):
        for heading in sheet.row(index)[1:]:
            if heading.text == code:
                rows = range(index + 1, len(sheet))
                pairs = [[sheet.cell(row, heading.column - back, code) for back in (2, 1)] for row in rows]
                filled = [pair for pair in pairs if not (pair[0].blank and pair[1].blank)]
                return [t.number() for t, _ in filled], [weight.number() for _, weight in filled]
    raise ValueError(f"{sheet.title} has no Qb vector for {code}")


def read_smith_wilson(
    vectors: Source, term_structures: Source, *, currency: str | None = None, volatility_adjustment: bool = False
) -> SmithWilsonCurve:
    """Read EIOPA's own Smith-Wilson curve, which gives unrounded rates at any maturity.

    It takes two workbooks of one month, and the result is checked against the published rates. In place of
    either, give the one sheet as a data frame or as CSV.

    Args:
        vectors: The path of the workbook of Qb vectors, `EIOPA_RFR_..._Qb_SW.xlsx`.
        term_structures: The path of `EIOPA_RFR_..._Term_Structures.xlsx`, which has alpha and the ultimate
            forward rate.
        currency: A currency such as `"EUR"`, or a country.
        volatility_adjustment: Whether to take the curve that includes it.
    """
    sheets = []
    for name, path, prefix in (("vectors", vectors, "sw qb"), ("term_structures", term_structures, "rfr spot")):
        found = read_sheets(path, most_bytes=SMALL_FILE)
        is_alone = len(found) == 1 and not found[0].name and not volatility_adjustment
        sheet = found[0] if is_alone else pick_sheet(found, prefix, volatility_adjustment)
        if sheet is None:
            raise ValueError(f"{name} must be EIOPA's workbook with sheets named {prefix!r}..., got {found[0].file}")
        sheets.append(sheet)
    published = read_column(sheets[1], currency)
    if missing := {"ufr", "alpha"} - set(published.parameters):
        raise ValueError(f"{sheets[1].title} has no row for {min(missing)}")
    alpha, ultimate = published.parameters["alpha"].number(), published.parameters["ufr"].number() / 100
    dates, weights = map(np.array, _vector(sheets[0], published.code))

    def rates_at(times: np.ndarray) -> np.ndarray:
        level = np.maximum(1 + wilson(times, dates, alpha) @ weights, 1e-9)
        return np.asarray((1 + ultimate) * level ** (-1 / times) - 1)

    gap = abs(rates_at(np.array(published.curve.times)) - published.curve.rates).max()
    if not gap <= 1e-5:
        raise ValueError(
            f"{sheets[0].title} misses the rates of {sheets[1].title} for {published.code} by "
            f"{gap * 1e4:.2f} basis points; the two workbooks must be of the same month"
        )
    # The curve through its own zero rates at the payment dates has the same vector.
    return SmithWilsonCurve(
        times=dates.tolist(), rates=rates_at(dates).tolist(), ultimate_forward_rate=ultimate, convergence_speed=alpha
    )
