"""xls files, through xlrd, which tells an error from an empty cell."""

import io
import struct
from typing import Any

from framework._core.extras import need
from framework._files.cells import Rows, check_span
from framework._files.workbook import UNCALCULATED, CellRange, is_for_codes, laid_out, readable

OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_FORMULA, _END_OF_SHEET = 0x06, 0x0A
_CALCULATE_ON_OPENING = 0b11


class Xls:
    """A `Workbook` in the format of Excel 97 to 2003."""

    def __init__(self, data: bytes, title: str, most_cells: int) -> None:
        self._title, self._most_cells = title, most_cells
        self._xlrd = need("xlrd", "files")
        with readable(title, Exception):  # A damaged file raises errors of all kinds in xlrd.
            self._book = self._xlrd.open_workbook(
                file_contents=data, formatting_info=True, ragged_rows=True, on_demand=True, logfile=io.StringIO()
            )
        self.names: list[str] = self._book.sheet_names()
        self.counts_from_1904 = bool(self._book.datemode)

    def _value(self, kind: int, value: Any) -> Any:
        if kind == self._xlrd.XL_CELL_ERROR:
            return self._xlrd.error_text_from_code.get(value, "#ERROR")
        if kind == self._xlrd.XL_CELL_DATE and 1 <= value < 2_000_000:
            return self._xlrd.xldate_as_datetime(value, self._book.datemode)
        return bool(value) if kind == self._xlrd.XL_CELL_BOOLEAN else value

    def _uncalculated(self, sheet: Any) -> list[tuple[CellRange, str]]:
        """Return a sheet's formulas, if all that is saved for them is what a program that cannot calculate saves.

        That is empty text, or 0 with a request to calculate. xlrd does not say which cells hold formulas.
        """
        stream, position = self._book.mem, self._book._sh_abs_posn[sheet.number]
        formulas = []
        while (record := struct.unpack_from("<HH", stream, position))[0] != _END_OF_SHEET:
            if record[0] == _FORMULA:
                row, column, flags = struct.unpack_from("<HH10xH", stream, position + 4)
                saved = sheet.cell_value(row, column)
                if not (saved == "" or (saved == 0 and flags & _CALCULATE_ON_OPENING)):
                    return []
                formulas.append((CellRange(row + 1, column + 1, row + 1, column + 1), UNCALCULATED))
            position += 4 + record[1]
        return formulas

    def _codes(self, sheet: Any) -> dict[tuple[int, int], str]:
        """Return the number formats that are for codes, by row and column."""
        every_format = {key: each.format_str or "" for key, each in self._book.format_map.items()}
        formats = {key: text for key, text in every_format.items() if is_for_codes(text)}
        if not formats:
            return {}
        cells = ((row, column) for row in range(sheet.nrows) for column in range(sheet.row_len(row)))
        keys = ((row, column, self._book.xf_list[sheet.cell_xf_index(row, column)].format_key) for row, column in cells)
        return {(row + 1, column + 1): formats[key] for row, column, key in keys if key in formats}

    def rows(self, name: str) -> Rows:
        with readable(self._title, Exception):
            sheet = self._book.sheet_by_name(name)
            faults, codes = self._uncalculated(sheet), self._codes(sheet)
        filled = [row for row in range(sheet.nrows) if any(value != "" for value in sheet.row_values(row))]
        height = max(filled, default=-1) + 1
        width = max(map(sheet.row_len, filled), default=0)
        check_span(f"{self._title}, sheet {name!r}", height, width, self._most_cells)
        grid = (list(map(self._value, sheet.row_types(row), sheet.row_values(row))) for row in range(height))
        merged = [
            CellRange(top + 1, left + 1, bottom, min(right, width)) for top, bottom, left, right in sheet.merged_cells
        ]
        return laid_out(grid, faults, merged, codes)
