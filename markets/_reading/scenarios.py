"""The reader of scenario files."""

import math
import numbers
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

from framework import Market
from framework._files import Source, Where, check_option
from markets._curves import COMPOUNDINGS, Compounding, Curve
from markets._reading.bulk import Bulk
from markets._reading.scenario_grids import is_dutch, read_dutch, read_folder
from markets._reading.scenario_growth import turn_into_levels
from markets._reading.scenario_series import Found
from markets._reading.scenario_table import read_table
from markets._scenarios.screening import warn_unless_martingale
from markets._scenarios.supplied import BETWEEN_DATES, BETWEEN_TENORS, SuppliedMarket


def _refuse(layout: str, **arguments: object) -> None:
    for name, value in arguments.items():
        if value is not None:
            raise ValueError(f"{name}= does not apply to {layout}; leave it out")


def _read(
    path: Source, series: Mapping[str, str | int], per_year: float | None, economy: str | None, **options: Any
) -> Found:
    if isinstance(path, str | os.PathLike) and Path(path).expanduser().is_dir():
        _refuse("a folder", economy=economy, where=options["where"], sheet=options["sheet"])
        return read_folder(Path(path).expanduser(), series, per_year, **options)
    bulk = Bulk(path, **options)
    if is_dutch(bulk.sheets):
        _refuse("De Nederlandsche Bank's workbook", per_year=per_year, economy=economy, where=options["where"])
        return read_dutch(bulk, series)
    return read_table(bulk, series, per_year, economy)


def read_scenarios(
    path: Source,
    *,
    series: Mapping[str, str | int] | None = None,
    values: Literal["levels", "returns"] | Mapping[str, Literal["levels", "returns"]] | None = None,
    per_year: float | None = None,
    real_world: bool | None = None,
    between_dates: Literal["previous", "log_linear"] | None = None,
    between_tenors: Literal["flat_forward", "flat_zero"] | None = None,
    curve: Curve | None = None,
    economy: str | None = None,
    compounding: Compounding | None = None,
    where: Where | None = None,
    sheet: str | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
) -> Market:
    """Read a market of exactly the paths in a scenario file.

    A valuation uses each path once, and its standard error is theirs. More paths than the file has are refused, and
    so is a date or a tenor that it lacks, unless you choose a rule for it. Printing the market shows what was read.
    Paths that grossly fail the martingale test get a warning.

    Args:
        path: A long table with a row for each trial and date, as `write_scenarios` and commercial generators write;
            a folder with a file for each series, as the American Academy of Actuaries' generator writes; or De
            Nederlandsche Bank's workbook. A long table may be a data frame.
        series: The heading, file or sheet of each series that does not name itself. The names are `"deflator"`,
            `"cash"`, `"price_index"`, `"fund"` or `"fund:NAME"`, and with a tenor in years `"bond:10"`,
            `"real_bond:10"`, `"zero_rate:10"` and `"par_yield:10"` (half-yearly). In a long table there are also
            `"trial"` and `"time"`. The first fund is the first named here, or else the first in the file; to use
            that one of a generator's several gives a warning.
        values: Whether funds, cash and the price index are `"levels"` or each step's own `"returns"`, for all of them
            or by name. Returns are gross if today's is 1, and simple if it is 0. It is asked for where in doubt.
        per_year: How many steps make a year. A folder has 12 by default.
        real_world: Whether the paths are real-world ones, which `project` takes. By default they are if the file
            says so or has no deflator. If False, and there is no deflator, cash gives it.
        between_dates: For a date between two of the file's, `"previous"` takes the earlier prices and `"log_linear"`
            interpolates their logs. Both understate volatility. The first takes the earlier deflator too, so it
            discounts too little; the second looks ahead.
        between_tenors: Either keeps the forward rate constant between tenors. After the last, `"flat_forward"` keeps
            that forward rate and `"flat_zero"` the zero rate. Par yields beyond a year need one of them.
        curve: Today's nominal curve, in place of the file's.
        economy: Which to read, where headings name several.
        compounding: That of zero rates.
        where: Keeps the rows of a long table that have these values in these columns.
        sheet: The worksheet of a long table.
        decimal: The decimal mark.
        encoding: The encoding of a text file.
    """
    check_option("between_dates", between_dates, BETWEEN_DATES)
    check_option("between_tenors", between_tenors, BETWEEN_TENORS)
    check_option("compounding", compounding, COMPOUNDINGS)
    check_option("real_world", real_world, (True, False))
    if not isinstance(series, Mapping | None):
        raise ValueError(f"series must give a place for each of some names, as in {{'fund': 'Equity'}}, got {series!r}")
    if per_year is not None and not (isinstance(per_year, numbers.Real) and 0 < per_year < math.inf):
        raise ValueError(f"per_year must be a number above 0, got {per_year!r}")
    if not isinstance(curve, Curve | None):
        raise ValueError(f"curve must be a Curve, got {type(curve).__name__}")
    found = _read(path, series or {}, per_year, economy, where=where, sheet=sheet, decimal=decimal, encoding=encoding)
    if None not in (real_world, found.real_world) and real_world != found.real_world:
        raise ValueError(f"{found.title} has real_world={found.real_world}, got {real_world}; leave it out")
    turn_into_levels(found, values)
    levels = found.levels()
    if "fund" in levels and any(name.startswith("fund:") for name in levels):
        first = {"fund:fund": levels.pop("fund")}  # Beside named funds, it needs a name too.
        levels = first | levels
    if real_world is False and "deflator" not in levels and "cash" in levels:
        levels["deflator"] = 1 / levels["cash"]
    stated = found.real_world if real_world is None else real_world
    market = SuppliedMarket(
        source=found.title,
        times=found.times,
        count=len(found.trials),
        series=levels,
        curves=found.bond_curves(compounding=compounding, interpolate=between_tenors is not None),
        today=found.today,
        curve=curve,
        is_real_world="deflator" not in levels if stated is None else bool(stated),
        between_dates=between_dates,
        between_tenors=between_tenors,
        unchosen_funds=found.unchosen_funds,
    )
    warn_unless_martingale(market)
    return market
