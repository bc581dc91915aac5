"""The one table reader under every file reader. It knows how people save tables, and nothing of pensions.

A reader of records (policies) goes like this:

    sheets = read_sheets(path, sheet=sheet, decimal=decimal, encoding=encoding)
    table = only_table(sheets, lambda sheet: find_header(sheet, {"age", "term"}), "a header with ...")
    for index in range(len(table)):
        cells = table.row(index)            # ValueError if this row does not fit the header
        cells[table.names.index("age")].number()

A reader of series (rates by age or maturity) uses `find_series` in place of `find_header`, then
`table.column(index)` and `read_rates`.

- `read_sheets`: a text file as one `Sheet`, or a workbook as one for each worksheet, without empty rows.
- `find_header`, `find_series`: the `Table` below any titles, or None. `only_table` picks among sheets.
- `Table`: `names` (the header as `words`), `headings` (as typed), `labels` (with group and unit rows),
  `title`, `row(index)`, `column(index)`, `keep(mask)`.
- `Cell`: `blank`, `text`, `number()`, `whole()`, `boolean()`, `tenor()`, and its `row`, `column`,
  `heading` and `place`. `error(problem)` makes a ValueError that names the place.
- `words`: a heading in a form to compare: `"Fund_Value (EUR)"` and `"fundValue EUR"` give `"fund value eur"`.
- `read_dates`, `as_date`, `read_rates`: a column of dates, a date argument, a column of rates with its unit.
- `choose`, `check_option`: one of several things that a file holds, and an argument with few legal values.

Every fault in a file is a ValueError. Messages name the arguments `sheet=`, `decimal=`, `encoding=`,
`day_first=` and `unit=`, so a public reader passes those through under the same names.
"""

from framework._files.cells import PER_YEAR, Cell, Origin, tenor_in, words
from framework._files.choices import UNITS, Unit, check_option, choose, read_rates
from framework._files.dates import as_date, is_date, read_dates
from framework._files.sheets import SMALL_FILE, FilePath, Sheet, read_bytes, read_sheets
from framework._files.tables import Table, find_header, find_series, is_value, only_table
from framework._files.text import decode

__all__ = [
    "PER_YEAR",
    "SMALL_FILE",
    "UNITS",
    "Cell",
    "FilePath",
    "Origin",
    "Sheet",
    "Table",
    "Unit",
    "as_date",
    "check_option",
    "choose",
    "decode",
    "find_header",
    "find_series",
    "is_date",
    "is_value",
    "only_table",
    "read_bytes",
    "read_dates",
    "read_rates",
    "read_sheets",
    "tenor_in",
    "words",
]
