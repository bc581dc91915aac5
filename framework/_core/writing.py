"""Writing a table so that a spreadsheet treats its text as text."""

import csv
import itertools
import math
import os
import re
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from framework._core.extras import need

_MOST_SHEET_ROWS = 1_048_575


def write_table(path: str | os.PathLike[str], columns: Mapping[str, Sequence[Any]]) -> None:
    """Write columns as CSV or xlsx. A file that is already there is replaced only once the new one is whole."""
    target = Path(path).expanduser()
    writers, count = {".csv": _write_csv, ".xlsx": _write_xlsx}, len(next(iter(columns.values())))
    if target.suffix.lower() not in writers:
        raise ValueError(f"path must end in .csv or .xlsx, got {target.name!r}")
    if target.suffix.lower() == ".xlsx" and count > _MOST_SHEET_ROWS:
        raise ValueError(f"a worksheet holds {_MOST_SHEET_ROWS:,} rows, not {count:,}; write a .csv file")
    if not target.parent.is_dir():
        raise ValueError(f"path must be in a folder that exists, got {str(target)!r}")
    rows = (
        [None if isinstance(x, float) and math.isnan(x) else x for x in row]
        for row in zip(*columns.values(), strict=True)
    )
    with tempfile.TemporaryDirectory(dir=target.parent) as folder:
        draft = Path(folder, target.name)
        writers[target.suffix.lower()](draft, list(columns), rows)
        draft.replace(target)


def _write_csv(path: Path, header: list[str], rows: Iterable[list[Any]]) -> None:
    """An apostrophe goes before text that would start a formula."""
    with path.open("w", newline="", encoding="utf-8-sig") as file:
        writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
        for row in itertools.chain([header], rows):
            writer.writerow(["'" + x if isinstance(x, str) and re.match(r"\s*[-=+@]|[\t\r]", x) else x for x in row])


def _write_xlsx(path: Path, header: list[str], rows: Iterable[list[Any]]) -> None:
    book = need("openpyxl", "files").Workbook(write_only=True)
    sheet, new_cell = book.create_sheet("values"), need("openpyxl.cell", "files").WriteOnlyCell

    def text(value: str) -> Any:
        # The format spells a control character as _xHHHH_, and so must escape that spelling too.
        cell = new_cell(
            sheet, re.sub(r"[\x00-\x08\x0b-\x1f]|_(?=x[0-9A-Fa-f]{4}_)", lambda odd: f"_x{ord(odd[0]):04X}_", value)
        )
        cell.data_type = "s"
        return cell

    for row in itertools.chain([header], rows):
        sheet.append([text(x) if isinstance(x, str) else x for x in row])
    book.save(path)
