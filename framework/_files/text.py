"""Text files: the encoding, the separator, and columns aligned by spaces."""

import codecs
import contextlib
import csv
import io
import itertools
import re
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator

from framework._files.cells import Rows, check_span
from framework._files.dates import is_date
from framework._files.spelling import readings, span_in, tenor_in

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_SEPARATORS = "\t;|,"
_WIDE, _NARROW = r"\s{2,}|\t", r"\s+"
_SAMPLE_LINES = 120
_BEYOND_ASCII = re.compile(rb"[\x80-\xff]+")
_PUNCTUATION = "\xa0\u2013\u2014\u2018\u2019\u201c\u201d\u201e«»…•€£‰°®™"


def _from_either(run: re.Match[bytes]) -> bytes:
    """Return some bytes beyond ASCII as UTF-8, whether they are that already or Windows-1252."""
    with contextlib.suppress(UnicodeError):
        # In Windows-1252, a letter such as ß before a quotation mark passes for UTF-8 of one of these rare letters.
        if not re.search("[\u0240-\u02ff\u0700-\u07ff]", run[0].decode()):
            return run[0]
    return run[0].decode("cp1252", errors="replace").encode()


def _warn_unless_western(data: bytes, title: str) -> None:
    """Warn if some bytes, read as Windows-1252, make a run of signs that no Western word has."""
    for run in dict.fromkeys(_BEYOND_ASCII.findall(data)):
        text = run.decode("cp1252", errors="replace")
        signs = text.strip(_PUNCTUATION)
        is_utf_8 = "\ufffd" not in run.decode(errors="replace")
        if not is_utf_8 and (len(signs) > 3 or (len(signs) > 1 and not signs.isalpha())):
            warnings.warn(
                f"{title} is not UTF-8, and has {text[:20]!r} in Windows-1252; give its encoding=", stacklevel=5
            )
            return


def decode(data: bytes, title: str, encoding: str | None) -> str:
    """Return a file's text, by its byte-order mark, else as UTF-8 with any other bytes as Windows-1252."""
    found = encoding or next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if found is None and data[:400].count(0) > len(data[:400]) / 3:
        found = "utf-16-le" if data[1:400:2].count(0) > data[:400:2].count(0) else "utf-16-be"
    try:
        text = data.decode(found or "utf-8")
    except LookupError:
        raise ValueError(f"encoding must be one that Python knows, got {encoding!r}") from None
    except UnicodeError as error:
        if found:
            raise ValueError(f"{title} is not {found} text ({error}); give its encoding=") from None
        # Code pages agree on digits and separators, so the wrong one can only misspell a label.
        text = _BEYOND_ASCII.sub(_from_either, data).decode()
        _warn_unless_western(data, title)
    if "\0" in text:
        raise ValueError(f"{title} is neither text nor an Excel workbook")
    return text.lstrip("\ufeff").rstrip("\x1a")


def _fields(lines: Iterable[str], separator: str, title: str = "") -> Iterator[tuple[int, list[str]]]:
    """Yield the number of each row's first line, and its fields. Without a `title`, faults end the rows."""
    if separator in (_WIDE, _NARROW):
        for number, line in enumerate(lines, 1):
            yield number, [field.strip('"') for field in re.split(separator, line.strip())]
        return
    # A quote that is never closed would swallow the rows after it. The line added here shows that.
    reader = csv.reader(itertools.chain(lines, ["\0"]), delimiter=separator, skipinitialspace=True)
    number = 1
    try:
        for fields in reader:
            if fields and fields[-1].endswith("\0"):
                if reader.line_num > number:
                    raise csv.Error("a quotation mark is never closed")
                return
            yield number, list(map(str.strip, fields))
            number = reader.line_num + 1
    except csv.Error as error:
        if title:
            raise ValueError(f"{title}, row {number}: {error}") from None


def _separator(sample: list[str]) -> str:
    """Return the separator that leaves the most fields holding a number, a tenor or a date."""
    scores = {}
    for separator in (*_SEPARATORS, _WIDE, _NARROW):
        rows = [fields[:40] for _, fields in _fields(sample, separator) if len(fields) > 1]
        values = sum(bool(readings(x)[0] or tenor_in(x) or span_in(x) or is_date(x)) for row in rows for x in row if x)
        scores[separator] = (values, len(rows))
    marked = max(_SEPARATORS, key=scores.__getitem__)
    # Spaces also split dates and titles into numbers, so they must win by a wide margin.
    if scores[_NARROW][0] <= 1.75 * scores[marked][0]:
        return marked if scores[marked][1] else ","
    return _WIDE if scores[_WIDE][0] >= 0.6 * scores[_NARROW][0] else _NARROW


def _aligned(lines: list[str], separator: str) -> list[tuple[int, list[str]]]:
    """Split aligned columns, by the other rule of spacing where only that fills the usual columns."""
    rows = list(_fields(lines, separator))
    widths = Counter(len(fields) for _, fields in rows if len(fields) > 1)
    width = max(widths, key=lambda each: (widths[each], each), default=1)
    others = _fields(lines, _NARROW if separator == _WIDE else _WIDE)
    return [other if len(row[1]) != width == len(other[1]) else row for row, other in zip(rows, others, strict=True)]


def split(text: str, title: str, most_cells: int) -> tuple[Rows, str]:
    """Return the rows of a text table, and its separator: a space if the columns are aligned."""
    too_large = ValueError(f"{title} is over the limit of {most_cells // 5:,} rows or {most_cells:,} cells")
    ends = max(text.count("\n"), text.count("\r"))
    if ends > most_cells / 5 or ends + max(map(text.count, _SEPARATORS)) > most_cells:
        raise too_large
    lines = ["\n" if line.startswith("```") else line for line in io.StringIO(text, newline=None)]
    declared = re.match(r'(?i)"?sep=(.)', text)
    if declared and declared[1] in _SEPARATORS:
        separator, lines[0] = declared[1], "\n"
    else:
        filled = itertools.islice((line[:4000] for line in lines if line.strip()), _SAMPLE_LINES)
        separator = _separator(list(filled))
    rows: Rows
    if separator in _SEPARATORS:
        rows = [row for row in _fields(lines, separator, title) if any(row[1])]
    else:
        counts = itertools.accumulate(len(line.split(maxsplit=most_cells)) for line in lines)
        if any(count > most_cells for count in counts):
            raise too_large
        rows, separator = [row for row in _aligned(lines, separator) if any(row[1])], " "
    check_span(title, len(rows), max((len(fields) for _, fields in rows), default=0), most_cells)
    return rows, separator
