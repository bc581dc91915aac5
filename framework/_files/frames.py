"""A pandas data frame as the rows that its file would have."""

import datetime
import decimal
import numbers
import re
from typing import Any

import numpy as np

from framework._files.cells import Rows, Value

_EXACT_IN_A_FLOAT = 2**53


def is_frame(source: object) -> bool:
    """Return whether a source is a data frame or a series, without importing pandas."""
    return hasattr(source, "iloc") and hasattr(source, "index")


def _value(value: Any) -> Value:
    if type(value) is float or type(value) is bool:
        return value
    if isinstance(value, str):
        return value.strip()
    if isinstance(value, np.bool_):
        return bool(value)
    if isinstance(value, numbers.Real | decimal.Decimal):
        # A long policy number stays text, so that it keeps its last digits.
        return float(value) if -_EXACT_IN_A_FLOAT < float(value) < _EXACT_IN_A_FLOAT else str(value)
    if isinstance(value, datetime.date):
        return datetime.date(value.year, value.month, value.day)
    if isinstance(value, list | tuple | np.ndarray):
        return ";".join(map(str, value))
    return str(value)


def _column(series: Any) -> list[Value]:
    values = series.tolist()
    if series.dtype != float:
        values = list(map(_value, values))
    for row in np.flatnonzero(series.isna()).tolist():
        values[row] = ""
    return list(values)


def _heading(label: Any) -> Value:
    """Return a column's label, without the name that pandas makes up for one that has none."""
    return "" if label is None or re.match("Unnamed: [0-9]+", str(label)) else _value(label)


def _counts_from_0(index: Any) -> bool:
    return index.nlevels == 1 and index.name is None and index.dtype.kind == "i" and [*index] == [*range(len(index))]


def frame_rows(source: Any) -> tuple[Rows, int]:
    """Return the rows of a frame under its header, and how many of the first columns are an index with no name."""
    frame = source.to_frame() if source.ndim == 1 else source
    labels = [label if frame.columns.nlevels > 1 else (label,) for label in frame.columns]
    columns = [_column(frame.iloc[:, place]) for place in range(len(labels))]
    unnamed = 0
    for level in reversed(range(0 if _counts_from_0(frame.index) else frame.index.nlevels)):
        name, values = frame.index.names[level], _column(frame.index.get_level_values(level))
        label = (None,) * (frame.columns.nlevels - 1) + (name,)
        if (label, values) not in zip(labels, columns, strict=True):
            place = 0 if name is None else unnamed
            labels.insert(place, label)
            columns.insert(place, values)
            unnamed += name is None
    header = [list(map(_heading, level)) for level in zip(*labels, strict=True)]
    if _counts_from_0(frame.columns):
        named = [name for name in frame.index.names if name is not None]
        header = [[*header[0][: len(columns) - frame.shape[1]], *map(str, frame.columns)]] if named else []
    rows = enumerate([*header, *zip(*columns, strict=True)], -len(header))
    return [(number, row) for number, row in rows if row.count("") < len(row)], unnamed
