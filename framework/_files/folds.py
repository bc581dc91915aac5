"""A long table that is folded to fit a page, so that its rows go on in further columns."""

import itertools
import re
from collections.abc import Sequence

import attrs

from framework._files.cells import Cell
from framework._files.sheets import Worksheet
from framework._files.spelling import span_in, tenor_in, words


def _key_in(cell: Cell) -> float | None:
    span = span_in(cell.text)
    return cell.number(small=True) if cell.is_number else span[0] if span else tenor_in(cell.text)


def _blocks(sheet: Worksheet, header: int, key: int) -> list[range]:
    """Return the columns of each repeat of the header, if it repeats. pandas numbers such headings."""
    names = [words(re.sub(r"\.[1-9]$", "", cell.text)) for cell in sheet.row(header)]
    starts = [column for column, name in enumerate(names) if name and [name] == names[key : key + 1]]
    blocks = [range(*ends) for ends in itertools.pairwise([*starts, len(names)])]
    headings = {tuple(filter(None, names[block.start : block.stop])) for block in blocks}
    return blocks if len(blocks) > 1 and len(headings) == 1 and not any(names[:key]) else []


def unfolded(sheet: Worksheet, header: int, body: Sequence[int], key: int) -> Worksheet | None:
    """Return the sheet down to the end of a table, with the table's blocks of columns put one below another.

    That is for blocks that are headed alike, have no titles of their own, and whose keys go on from one to the next.
    """
    blocks = _blocks(sheet, header, key)
    if not blocks or any(len(sheet.row(index)) > blocks[1].start for index in range(header)):
        return None
    rows = [(number, values[: blocks[0].stop]) for number, values in sheet.origin.rows[: body[0]]]
    if any(values.count("") == len(values) for _, values in rows):  # A unit row for a later block alone.
        return None
    keys, shifts = [], {}
    for block, index in itertools.product(blocks, body):
        number, values = sheet.origin.rows[index]
        part = values[block.start : None if block is blocks[-1] else block.stop]
        if part.count("") < len(part):
            keys.append(_key_in(sheet.cell(index, block.start)))
            shifts[len(rows)] = block.start - key
            rows.append((number, [*[""] * key, *part]))
    known = [each for each in keys if each is not None]
    if known != sorted(set(known)) or len(known) <= len(keys) / 2:
        return None
    return attrs.evolve(sheet, load=lambda: rows, shifts=shifts)
