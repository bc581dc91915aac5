"""Scenarios as a grid of numbers for each series, with a row for each scenario and a column for each date.

The American Academy of Actuaries' generator writes a file for each, and De Nederlandsche Bank a worksheet.
"""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from framework._files import Worksheet, choose, listed, tenor_in
from framework.building import Array
from markets._reading.bulk import Bulk
from markets._reading.scenario_series import GROWING, Found, Series, named_series
from markets._scenarios.curves import AffineCurves

_DUTCH_SHEET = re.compile(r"(?i)([1-8])_(Toestandsvariabele|Aandelenrendement|Prijsinflatie|Renteparameter)(_\w*)?")


def _require_same_shape(grids: Mapping[str, Array]) -> None:
    """Each grid is by date and path."""
    for axis, what, first in ((1, "scenario", 1), (0, "step", 0)):
        by_size = sorted(grids, key=lambda title: grids[title].shape[axis])
        fewest, most = by_size[0], by_size[-1]
        counts = grids[fewest].shape[axis], grids[most].shape[axis]
        if counts[0] < counts[1]:
            raise ValueError(
                f"{fewest} lacks {what} {counts[0] + first}, or an earlier one: it has {counts[0]:,} {what}s, and "
                f"{most} has {counts[1]:,}"
            )


def _found(title: str, grids: Mapping[str, Array], per_year: float) -> Found:
    _require_same_shape(grids)
    dates, paths = next(iter(grids.values())).shape
    if dates < 2:
        raise ValueError(f"{title} has no date after today")
    return Found(title=title, times=np.arange(dates) / per_year, trials=np.arange(paths) + 1, series={})


def _files(folder: Path, series: Mapping[str, str | int]) -> dict[Series, Path]:
    present = sorted(file for file in folder.iterdir() if file.suffix.lower() in (".csv", ".txt") and file.is_file())
    options = {file.stem: file for file in present} | {file.name: file for file in present}
    files = {}
    for each, name in named_series(series).items():
        named = folder / str(name)
        files[each] = named if named.is_file() else choose(options, name, f"series[{str(each)!r}]", str(folder))
    others = []
    for file in present:
        if (found := re.fullmatch(r"(?i)(?:.*_)?UST_(\w+)", file.stem)) and (tenor := tenor_in(found[1])):
            files.setdefault(Series("par_yield", tenor), file)
        elif not file.name.startswith("."):
            others.append(file)
    if not series and len(others) == 1:
        files[Series("fund", others[0].stem)] = others[0]
    elif not series and (others or not files):
        raise ValueError(
            f"say which files of {folder} to read, as in series={{'fund:equity': 'US.csv', 'cash': 'MONEY.csv'}}; "
            f"besides yields it has {listed((file.name for file in others), most=30) or 'no CSV files'}"
        )
    return files


def read_folder(folder: Path, series: Mapping[str, str | int], per_year: float | None, **options: Any) -> Found:
    """Read a file for each series."""
    files, grids = _files(folder, series), {}
    for file in dict.fromkeys(files.values()):
        bulk = Bulk(file, **options)
        grids[str(file)] = bulk.grid(bulk.sheets[0])
    found = _found(folder.resolve().name, grids, per_year or 12)
    for each, file in files.items():
        shared = list(files.values()).count(file) > 1
        found.series[each] = grids[str(file)].copy() if shared else grids.pop(str(file))
    found.places = {each: file.name for each, file in files.items()}
    found.has_file_for_each = True
    return found


def is_dutch(sheets: Sequence[Worksheet]) -> bool:
    """Return whether these are the sheets of De Nederlandsche Bank's workbook."""
    return any(_DUTCH_SHEET.fullmatch(sheet.name) for sheet in sheets)


def _dutch_returns(
    sheets: Mapping[int, Worksheet], bulk: Bulk, series: Mapping[str, str | int]
) -> dict[Series, Worksheet]:
    """Return the sheets of simple returns. Of the two of inflation, the user must choose."""
    by_name = {sheet.name: sheet for sheet in bulk.sheets}
    chosen = {}
    for each, name in named_series(series).items():
        if each.kind not in GROWING:
            raise ValueError(f"this workbook's sheets of returns can be a fund, cash or the price_index, not {each}")
        chosen[each] = choose(by_name, name, f"series[{str(each)!r}]", bulk.sheets[0].file)
    if 4 in sheets and not any(each.kind == "fund" for each in chosen):
        chosen[Series("fund")] = sheets[4]
    if len(inflation := [sheets[number] for number in (5, 6) if number in sheets]) == 1:
        chosen.setdefault(Series("price_index"), inflation[0])
    return chosen


def read_dutch(bulk: Bulk, series: Mapping[str, str | int]) -> Found:
    """Read De Nederlandsche Bank's yearly, real-world scenarios, or those of its sheets that are there."""
    title = bulk.sheets[0].file
    sheets = {int(name[1]): sheet for sheet in bulk.sheets if (name := _DUTCH_SHEET.fullmatch(sheet.name))}

    def grid(sheet: Worksheet) -> Array:
        return bulk.grid(attrs.evolve(sheet))  # A copy, so that its cells are let go once they are read.

    returns = _dutch_returns(sheets, bulk, series)
    of_curves = {number: sheets[number] for number in (1, 2, 3, 7, 8) if number in sheets}
    if not returns and not of_curves.keys() & {1, 2, 3}:
        raise ValueError(f"{title} has no sheet of scenarios, such as 4_Aandelenrendement")
    if of_curves.keys() & {1, 2, 3} and (missing := {1, 2, 3, 7, 8} - of_curves.keys()):
        raise ValueError(f"{title} lacks sheet {min(missing)}; its bonds need sheets 1, 2, 3, 7 and 8")
    states = [sheets[number] for number in (1, 2, 3) if number in sheets]
    grids = {sheet.title: grid(sheet) for sheet in states}
    grids |= {sheet.title: np.pad(grid(sheet), ((1, 0), (0, 0))) for sheet in returns.values()}
    found = _found(title, grids, 1)
    found.real_world = True
    found.series = {each: grids[sheet.title] for each, sheet in returns.items()}
    found.places = {each: f"sheet {sheet.name!r}" for each, sheet in returns.items()}
    found.form = "returns"
    for sheet in states:
        values = grids[sheet.title]
        found.require(f"sheet {sheet.name!r}", values, values[:1] == values[0, 0], "the same today in every trial")
    if states:
        constants, slopes = grid(sheets[7]).T, grid(sheets[8]).T
        if constants.shape[1] < len(found.times) or slopes.shape != (len(constants), 3):
            raise ValueError(
                f"{title}: sheets 7 and 8 must have a row for each maturity, with {len(found.times)} dates in the "
                f"first and 3 states in the second, got {constants.shape} and {slopes.shape}"
            )
        found.curves["bond"] = AffineCurves(
            tenors=np.arange(1.0, len(slopes) + 1),
            constants=constants,
            slopes=slopes,
            states=np.stack([grids[sheet.title] for sheet in states], axis=1),
        )
    return found
