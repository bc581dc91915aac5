"""Scenarios as one long table, with a row for each trial and date: our own layout, and commercial generators'."""

import re
from collections.abc import Mapping

import numpy as np

from framework._files import Table, choose, find_header, listed, offering_where, only_table, words
from framework.building import Array
from markets._reading.bulk import Bulk
from markets._reading.scenario_series import Found, Series, named_series, on_months, series_called
from markets._scenarios.layout import FORMAT, REAL_WORLD, TODAY, TRIALS, VERSION

_TRIAL = ("trial", "scenario", "simulation", "sim", "path")
_PER_YEAR = {"time": 1, "year": 1, "years": 1, "month": 12, "months": 12, "quarter": 4}
_STEP = ("timestep", "time step", "step", "period", "t")
_ECONOMY = re.compile(r"(?i)\bEconomies\.([^.]+)\.")
_GENERATORS = {
    "deflator": r"(?:.*\.)?Deflator()",
    "cash": r"(?:.*\.)?CashTotalReturnIndex()",
    "price_index": r"(?:.*\.)?InflationIndex()",
    "bond": r"(?:.*\.)?NominalZCBP\(\s*Govt\s*,\s*([0-9.]+)\s*(?:,.*)?\)",
    "real_bond": r"(?:.*\.)?RealZCBP\(\s*Govt\s*,\s*([0-9.]+)\s*(?:,.*)?\)",
    "fund": r"(?:.*\.)?([^.]+)\.TotalReturnIndex",
}


def _meaning(heading: str) -> Series | None:
    """Return the series that a heading names, in our words or a generator's."""
    for kind, pattern in _GENERATORS.items():
        if found := re.fullmatch(pattern, heading, re.IGNORECASE):
            return series_called(f"{kind}:{found[1]}" if found[1] else kind)
    return series_called(heading)


def _series_columns(table: Table, given: Mapping[str, str | int], economy: str | None) -> dict[Series, int]:
    """Return the column of each series: those that the user names, and then those whose headings say what they are."""
    named = {series: table.named(place, f"series[{str(series)!r}]") for series, place in named_series(given).items()}
    economies = {column: found[1] for column, text in enumerate(table.headings) if (found := _ECONOMY.search(text))}
    if economy is not None or economies:
        used = {economies[column] for column in named.values() if column in economies}
        options = used if economy is None and len(used) == 1 else dict.fromkeys(economies.values())
        economy = choose({name: name for name in options}, economy, "economy", table.sheet.title)
    columns = dict(named)
    for column, heading in enumerate(table.headings):
        series = _meaning(heading)
        if series is None or series in named or column in named.values() or economies.get(column, economy) != economy:
            continue
        if columns.setdefault(series, column) != column:
            first = table.headings[columns[series]]
            raise ValueError(f"{table.sheet.title}: {first!r} and {heading!r} are both {series}; choose in series=")
    if not columns:
        raise ValueError(
            f"{table.sheet.title} has no heading that names a price. Say what its columns are, as in "
            f"series={{'deflator': ..., 'fund:equity': ..., 'bond:10': ...}}; it has {listed(table.headings, most=40)}"
        )
    return columns


def _unchosen_funds(table: Table, given: Mapping[str, str | int], prices: Mapping[Series, int]) -> dict[str, str]:
    """Return the heading of each of a generator's funds, if there are several and the user has named none."""
    funds = {str(series): table.headings[column] for series, column in prices.items() if series.kind == "fund"}
    is_named = any(series.kind == "fund" for series in named_series(given))
    if len(funds) < 2 or is_named or "fund" in funds or all(map(series_called, funds.values())):
        return {}
    return funds


def _key_column(table: Table, key: str, given: str | int | None, names: tuple[str, ...]) -> int:
    if given is not None:
        return table.named(given, f"series[{key!r}]")
    for name in names:
        if name in table.names:
            return table.named(name, f"series[{key!r}]")
    raise ValueError(f"{table.sheet.title} has no column for the {key}; name it with series={{{key!r}: heading}}")


def _in_order(title: str, trials: Array, steps: Array, heading: str) -> tuple[Array, Array, Array]:
    """Return the distinct trials and steps, and the file's row for each step and trial."""
    each_trial, trial_of = np.unique(trials, return_inverse=True)
    each_step, step_of = np.unique(steps, return_inverse=True)
    cells = trial_of * len(each_step) + step_of
    order = np.argsort(cells, kind="stable")
    # In order, the rows of a whole table count 0, 1, 2 and so on.
    counted = np.append(cells[order], len(each_trial) * len(each_step))
    for place in np.flatnonzero(counted != np.arange(len(counted)))[:1]:
        trial, step = divmod(min(place, counted[place]), len(each_step))
        problem = "lacks" if counted[place] > place else "has more than one row for"
        raise ValueError(f"{title}: trial {each_trial[trial]:.12g} {problem} {heading} {each_step[step]:.12g}")
    return each_trial, each_step, np.ascontiguousarray(order.reshape(len(each_trial), len(each_step)).T)


def _check_trials(title: str, trials: Array, stated: float | None) -> None:
    expected = np.arange(len(trials)) + (trials[0] != 0)
    missing = expected[trials != expected].tolist()
    if stated is not None and stated > len(trials):
        missing.append(expected[-1] + 1)
    if missing:
        raise ValueError(f"{title}: trial {missing[0]} is missing. To read only some trials, choose them with where=")


def _years(title: str, steps: Array, heading: str, name: str, per_year: float | None) -> Array:
    per_year = per_year or _PER_YEAR.get(name)
    if per_year is None:
        raise ValueError(f"{title} does not say how long a {heading} is; give per_year=1 for years, or 12 for months")
    is_calendar = name == "year" and steps[0] >= 1900
    if steps[0] != 0 and not is_calendar:
        raise ValueError(f"{title} lacks {heading} 0, which is today; it starts at {steps[0]:g}")
    if len(steps) < 2:
        raise ValueError(f"{title} has no date after today")
    return np.asarray((steps - steps[0]) / per_year)


def _check_steps(title: str, steps: Array, heading: str) -> None:
    """Steps may lengthen with time, as from months to years. One that is longer than the next has a hole in it."""
    gaps = np.diff(steps)
    for place in np.flatnonzero(gaps[:-1] > 1.5 * gaps[1:])[:1]:
        raise ValueError(f"{title}: every trial lacks {heading} {steps[place] + gaps[place + 1]:.12g}")


def _stated(title: str, heading: str, values: Array) -> float:
    if values.min() != values.max():
        raise ValueError(f"{title}: {heading} must be the same in every row, got {values.min():g} and {values.max():g}")
    return float(values[0])


def _our_columns(table: Table) -> dict[str, int]:
    """Return the columns with which our own layout describes itself, once its version is known to be this one."""
    place = {name: column for column, name in enumerate(table.names)}
    if words(FORMAT) not in place:
        return {}
    if (version := table.row(0)[place[words(FORMAT)]].number()) != VERSION:
        raise ValueError(
            f"{table.sheet.title} is in format {version:g}, and this Annuitas reads format {VERSION}; upgrade it"
        )
    headings = (FORMAT, TRIALS, REAL_WORLD, *TODAY.values())
    return {heading: place[words(heading)] for heading in headings if words(heading) in place}


def read_table(bulk: Bulk, series: Mapping[str, str | int], per_year: float | None, economy: str | None) -> Found:
    """Read a long table."""
    given = dict(series)
    names = {*_TRIAL, *_PER_YEAR, *_STEP, *(place for place in given.values() if isinstance(place, str))}
    wanted = "a long table with columns for the trial and the time, or else a folder with a file for each series"
    table = only_table(bulk.sheets, lambda sheet: find_header(sheet, names), wanted)
    ours = _our_columns(table)
    trial = _key_column(table, "trial", given.pop("trial", None), _TRIAL)
    time = _key_column(table, "time", given.pop("time", None), (*_PER_YEAR, *_STEP))
    prices = _series_columns(table, given, economy)
    wanted_columns = [trial, time, *ours.values(), *prices.values()]
    with offering_where():
        numbers = bulk.columns(table.sheet, table.body, table.headings, wanted_columns)
    columns = dict(zip(["trial", "time", *ours, *prices], numbers, strict=True))
    del numbers  # So that each column is let go once it is put in order.

    title, heading = table.sheet.title, table.headings[time]
    trials, steps, rows = _in_order(title, columns.pop("trial"), columns.pop("time"), heading)
    stated = {name: _stated(title, name, columns.pop(name)) for name in (FORMAT, TRIALS, REAL_WORLD) if name in ours}
    times = _years(title, steps, heading, table.names[time], per_year)
    if not table.sheet.where:
        _check_trials(title, trials, stated.get(TRIALS))
    if not table.sheet.where and not ours:
        _check_steps(title, steps, heading)
    is_rounded = not ours and (steps % 1).any()
    found = Found(title=title, times=on_months(times) if is_rounded else times, trials=trials, series={})
    found.unchosen_funds = _unchosen_funds(table, given, prices)
    found.real_world = bool(stated[REAL_WORLD]) if REAL_WORLD in stated else None
    for name, today in TODAY.items():
        if today in ours:
            values = columns.pop(today)[rows]
            found.require(today, values, (values > 0) & (values == values[:, :1]), "above 0, and alike in all trials")
            found.today[name] = values[:, 0].copy()
    found.series = {each: columns.pop(each)[rows] for each in prices}
    found.places = {each: repr(table.called(column)) for each, column in prices.items()}
    found.form = "levels" if ours else None
    return found
