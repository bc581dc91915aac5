"""Columns of numbers from tables too large to hold as cells.

The table reader takes the head of a long text file, and so finds its header, separator and decimal mark. A compiled
loop takes the plain numbers in the rest, several times faster than `numpy.loadtxt`. It leaves any other line to the
table reader's cells, which read it or say where it is wrong.
"""

import csv
import itertools
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from framework._files import Cell, Source, Worksheet, read_sheets
from framework.building import Array, compiled
from markets._scenarios.sampling import MOST_NUMBERS

_HEAD = 2**16
_BLOCK = 2**22
_MOST_BYTES = 6_000_000_000
_POWERS = np.array([float(10**power) for power in range(309)])
_NEWLINE, _RETURN, _SPACE, _QUOTE, _PLUS, _MINUS, _ZERO, _LOWER_E, _UPPER_E = b'\n\r "+-0eE'


@compiled
def _parse(text: Array, separator: int, mark: int, slots: Array, powers: Array, numbers: Array, ends: Array) -> None:
    """Fill a column of `numbers` from each line, and note where the line ends. NaN marks a line that is not plain.

    `slots` give each field's row in `numbers`, or -1. The text ends with a newline. A number of up to 15 digits is
    rounded correctly, and a longer one to within a unit or two in the last place.
    """
    at = 0
    for line in range(len(ends)):
        field, plain = 0, True
        while True:
            quoted = text[at] == _QUOTE
            if field < len(slots) and slots[field] >= 0:
                at += quoted
                while text[at] == _SPACE:
                    at += 1
                sign = -1.0 if text[at] == _MINUS else 1.0
                at += text[at] == _MINUS or text[at] == _PLUS
                digits, count, exponent, in_fraction = 0, 0, 0, False
                while True:
                    digit = text[at] - _ZERO
                    if 0 <= digit <= 9:
                        count += 1
                        if digits < 10**17:
                            digits, exponent = 10 * digits + digit, exponent - in_fraction
                        else:
                            exponent += not in_fraction
                    elif text[at] == mark and not in_fraction and (quoted or mark != separator):
                        in_fraction = True
                    else:
                        break
                    at += 1
                if text[at] == _LOWER_E or text[at] == _UPPER_E:
                    direction = -1 if text[at + 1] == _MINUS else 1
                    at += 1 + (text[at + 1] == _MINUS or text[at + 1] == _PLUS)
                    power, first = 0, at
                    while 0 <= text[at] - _ZERO <= 9 and power < 1000:
                        power, at = 10 * power + text[at] - _ZERO, at + 1
                    exponent, plain = exponent + direction * power, plain and at > first
                if quoted and text[at] == _QUOTE:
                    at, quoted = at + 1, False
                while text[at] == _SPACE or text[at] == _RETURN:
                    at += 1
                ended = not quoted and (text[at] == separator or text[at] == _NEWLINE)
                plain = plain and ended and count > 0 and abs(exponent) < 280
                scale = powers[min(abs(exponent), 280)]
                numbers[slots[field], line] = sign * (digits / scale if exponent < 0 else digits * scale)
            else:
                quoted = False
            while text[at] != _NEWLINE and (quoted or text[at] != separator):
                plain = plain and (field < len(slots) or text[at] == _RETURN)
                quoted ^= text[at] == _QUOTE
                at += 1
            field, at = field + 1, at + 1
            if text[at - 1] == _NEWLINE:
                break
        ends[line] = at
        if not plain or field < len(slots):
            numbers[0, line] = np.nan


def _lines_in(text: bytes) -> int:
    return int(np.count_nonzero(np.frombuffer(text, np.uint8) == _NEWLINE))


class Bulk:
    """A file or a frame. Its `sheets` hold all of it or, if it is long text, its head."""

    def __init__(self, source: Source, **options: Any) -> None:
        self._source, self._encoding = source, options.get("encoding") or "utf-8"
        self._head = b"" if options.get("where") else self._head_of_long_text()
        self.sheets = read_sheets(source, data=self._head or None, **options)
        if self._head and self.sheets[0].separator == " ":
            self._head, self.sheets = b"", read_sheets(source, **options)

    def _head_of_long_text(self) -> bytes:
        if not isinstance(self._source, str | os.PathLike) or not (file := Path(self._source).expanduser()).is_file():
            return b""
        if file.stat().st_size > _MOST_BYTES:
            raise ValueError(f"{file.name} is over the limit of {_MOST_BYTES / 1e9:g} GB")
        with file.open("rb") as stream:
            head = stream.read(_HEAD) + stream.readline(_BLOCK)
            is_long = head.endswith(b"\n") and bool(stream.read(_HEAD).strip())
        return head if is_long and b"\0" not in head else b""

    def columns(
        self, sheet: Worksheet, rows: Sequence[int], headings: Sequence[str], wanted: Sequence[int]
    ) -> list[Array]:
        """Return some columns of these rows of a sheet, and of all the rows beyond its head."""
        found = [self._numbers(sheet, *sheet.origin.rows[index], headings, wanted) for index in rows]
        most_rows = len(rows) + (sum(map(_lines_in, self._blocks())) if self._head else 0)
        if most_rows * len(wanted) > MOST_NUMBERS:
            raise ValueError(f"{sheet.title} is over the limit of {MOST_NUMBERS:,} numbers")
        columns, filled = [np.empty(most_rows) for _ in wanted], 0
        head = np.array(found).reshape(len(rows), len(wanted)).T
        for block in itertools.chain([head], self._rest(sheet, headings, wanted)):
            for column, piece in zip(columns, block, strict=True):
                column[filled : filled + len(piece)] = piece
            filled += block.shape[1]
        return [column[:filled] for column in columns]

    def _blocks(self) -> Iterator[bytes]:
        """Yield the text after the head, as whole lines."""
        with Path(self._source).expanduser().open("rb") as stream:
            stream.seek(len(self._head))
            while text := stream.read(_BLOCK) + stream.readline(_BLOCK):
                yield text if text.endswith(b"\n") else text + b"\n"

    def _numbers(
        self, sheet: Worksheet, row: int, values: Sequence[Any], headings: Sequence[str], wanted: Sequence[int]
    ) -> list[float]:
        def cell(column: int) -> Cell:
            value = values[column] if column < len(values) else ""
            return Cell(value, sheet.origin, row, column + 1, headings[column] if column < len(headings) else "")

        for extra in range(len(headings), len(values)):
            if values[extra] != "":
                raise cell(extra).error(f"the row has more fields than the table's {len(headings)} columns")
        plain = len(values) > max(wanted) and sheet.origin.plain_numbers([values[column] for column in wanted])
        # An index may be in thousands, so the file's decimal mark goes before the smaller reading of 1,050.
        return plain or [cell(column).number(small=sheet.origin.shown_decimal is None) for column in wanted]

    def _rest(self, sheet: Worksheet, headings: Sequence[str], wanted: Sequence[int]) -> Iterator[Array]:
        """Yield the numbers after the head, a block of lines at a time."""
        if not self._head:
            return
        separator, mark = sheet.separator or ",", sheet.origin.decimal or sheet.origin.shown_decimal or "."
        distinct, order = np.unique(wanted, return_inverse=True)
        slots = np.full(len(headings), -1)
        slots[distinct] = np.arange(len(distinct))
        lines_before = self._head.count(b"\n")
        for text in self._blocks():
            ends = np.empty(_lines_in(text), dtype=np.int64)
            numbers, filled = np.zeros((len(distinct), len(ends))), np.ones(len(ends), dtype=bool)
            _parse(np.frombuffer(text, np.uint8), ord(separator), ord(mark), slots, _POWERS, numbers, ends)
            for line in np.flatnonzero(np.isnan(numbers[0])).tolist():
                row = lines_before + line + 1
                values = self._fields(sheet, row, text[ends[line - 1] if line else 0 : ends[line]])
                filled[line] = any(values)
                if filled[line]:
                    numbers[:, line] = self._numbers(sheet, row, values, headings, distinct.tolist())
            lines_before += len(ends)
            yield (numbers if filled.all() else numbers[:, filled])[order]

    def _fields(self, sheet: Worksheet, row: int, line: bytes) -> list[str]:
        text = line.decode(self._encoding, errors="replace").rstrip("\x1a\r\n")
        try:
            fields = next(csv.reader([text], delimiter=sheet.separator or ",", skipinitialspace=True), [])
        except csv.Error as error:
            raise ValueError(f"{sheet.title}, row {row}: {error}") from None
        return [field.strip() for field in fields]

    def grid(self, sheet: Worksheet) -> Array:
        """Return a sheet that holds numbers alone, by column and row. No row may be left empty between others."""
        rows = [number for number, _ in sheet.origin.rows]
        if not rows:
            raise ValueError(f"{sheet.title} is empty")
        if missing := set(range(rows[0], rows[-1])).difference(rows):
            raise ValueError(f"{sheet.title}, row {min(missing)}: the row is empty, so a scenario is missing")
        width = len(sheet.row(0))
        return np.array(self.columns(sheet, range(len(sheet)), [""] * width, range(width)))
