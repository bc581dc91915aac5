"""The one table reader under every file reader. It knows how people save tables, and nothing of pensions.

A reader of records (policies) goes like this:

    sheets = read_sheets(path, sheet=sheet, decimal=decimal, encoding=encoding, where=where)
    table = only_table(sheets, lambda sheet: find_header(sheet, {"age", "term"}), "ages and terms")
    ages = [cell.number() for cell in table.column(table.named("age", "ages"))]

A reader of series (rates by age or maturity) uses `find_series` in place of `find_header`, and `read_rates`.

- `read_sheets`: a text file or a data frame as one `Worksheet`, or a workbook as one for each worksheet.
- `find_header`, `find_series`: the `Table` below any titles, with the rows that pass `where`, or None.
  `only_table` picks among sheets.
- `Table`: `names` (the header as `words`), `headings` (as typed), `labels` (with group and unit rows),
  `title`, `row(index)`, `column(index)`, `keep(mask)`, and `named` for a column that the user names.
- `Cell`: `blank`, `missing`, `text`, `number()`, `whole()`, `boolean()`, `tenor()`, and its `place`.
  `error(problem)` makes a ValueError that names the place. `Origin.plain_numbers` reads many at once.
- `words`: a heading in a form to compare: `"Fund_Value (EUR)"` and `"fundValue EUR"` give `"fund value eur"`.
- `read_dates`, `as_date`, `read_rates`: a column of dates, a date argument, a column of rates with its unit.
- `choose`, `check_option`: one of several things that a file holds, and an argument with few legal values.

Every fault in a file is a ValueError. Messages name the arguments `sheet=`, `where=`, `column=`, `decimal=`,
`encoding=`, `day_first=` and `unit=`, so a public reader passes those through under the same names.
"""

from framework._files.cells import Cell, CellError, Origin, Value
from framework._files.choices import UNITS, Unit, UnknownUnit, check_option, choose, listed, read_rates
from framework._files.dates import FIRST_SERIAL, as_date, date_readings, has_century, is_date, read_dates
from framework._files.frames import is_frame
from framework._files.series import find_series, is_value
from framework._files.sheets import SMALL_FILE, Source, Worksheet, read_bytes, read_sheets
from framework._files.spelling import PER_YEAR, TIME_UNITS, SeriesCode, code_in, span_in, tenor_in, words
from framework._files.tables import Table, find_header, find_records, only_table
from framework._files.text import decode
from framework._files.where import Where, offering_where

__all__ = [
    "FIRST_SERIAL",
    "PER_YEAR",
    "SMALL_FILE",
    "TIME_UNITS",
    "UNITS",
    "Cell",
    "CellError",
    "Origin",
    "SeriesCode",
    "Source",
    "Table",
    "Unit",
    "UnknownUnit",
    "Value",
    "Where",
    "Worksheet",
    "as_date",
    "check_option",
    "choose",
    "code_in",
    "date_readings",
    "decode",
    "find_header",
    "find_records",
    "find_series",
    "has_century",
    "is_date",
    "is_frame",
    "is_value",
    "listed",
    "offering_where",
    "only_table",
    "read_bytes",
    "read_dates",
    "read_rates",
    "read_sheets",
    "span_in",
    "tenor_in",
    "words",
]
