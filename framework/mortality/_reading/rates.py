"""From cells by age to a life table: the checks and conversions that every format shares."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import attrs
import numpy as np

from framework._core.arrays import Array
from framework._files import Cell, choose, read_rates
from framework.mortality._annual import NATURAL_END
from framework.mortality._reading.ages import OLDEST_AGE
from framework.mortality._reading.request import TableRequest
from framework.mortality._tables import GenerationalTable, ImprovementScale, LifeTable

Series: TypeAlias = Mapping[int, Cell]
"""Cells by age, by duration or by year."""

Grid: TypeAlias = Mapping[int, Series]

_OLD_AGE = 85
NOT_MORTALITY = (
    r"\b(laps\w*|surrenders?|withdrawals?|persistency|turnover|remarriage|incidence|"
    r"(adjustment|selection|reduction|out) factors?)\b"
)
IMPROVEMENT = r"\b(improvements?|projection scale)\b"


def series(entries: Iterable[tuple[int, Cell]], axis: str = "age") -> Series:
    """Return cells in order of their keys, or raise at a repeat."""
    found: dict[int, Cell] = {}
    for key, cell in entries:
        if key in found:
            raise cell.error(f"{axis} {key} is repeated; it is also in row {found[key].row}")
        found[key] = cell
    return dict(sorted(found.items()))


def unbroken(cells: Series, axis: str = "age") -> Series:
    """Return the cells, or raise at a gap in their keys."""
    for before, key in itertools.pairwise(cells):
        if key != before + 1:
            advice = ". If each age starts a group, give age_groups='whole_group' or age_groups='each_year'"
            in_steps = axis == "age" and (len(cells) == 2 or max(cells) - min(cells) > 2 * len(cells))
            raise cells[key].error(f"there is a gap: {axis} {key} follows {axis} {before}{advice * in_steps}")
    return cells


def trimmed(cells: Series, *, shared: bool) -> Series:
    """Drop the ages that a column leaves out. Only one that shares its table may start late, or end young in blanks.

    In old age, where data are thin, the first value that is missing ends the column.
    """
    given = [age for age, cell in cells.items() if not cell.missing]
    if not given:
        return cells
    last = cells[given[-1]]
    ended = (
        shared
        or given[-1] >= _OLD_AGE - 1
        or not cells[max(cells)].blank
        or (last.is_number and last.number(small=True) in (0, 1))
    )
    low, high = given[0] if shared else min(cells), given[-1] if ended else max(cells)
    for age, cell in cells.items():
        if given[0] < age < given[-1] and cell.missing:
            if age < _OLD_AGE or not (shared or cell.text):
                raise cell.error(
                    f"expected a number, got {repr(cell.text) if cell.text else 'an empty cell'}; fill it in, or take "
                    "the ages on one side of it with where="
                )
            high = age - 1
            break
    return {age: cell for age, cell in cells.items() if low <= age <= high}


def firsts(grid: Grid) -> Series:
    """Return the first cell of each row."""
    return {key: next(iter(row.values())) for key, row in grid.items()}


def rectangle(grid: Grid) -> list[list[Cell]]:
    """Return cells by age and year, or raise at a gap in either."""
    years = {year for row in grid.values() for year in row}
    for age, cell in unbroken(firsts(grid)).items():
        if missing := years - set(unbroken(grid[age], "year")):
            raise cell.error(f"there is a gap: age {age} has no value for {min(missing)}")
    return [list(row.values()) for row in grid.values()]


def _yearly(rates: Array, widths: Any) -> Array:
    """Return the yearly rates, at a constant force, from the chances of dying over some years."""
    return np.where(widths > 1, 1 - (1 - rates) ** (1 / widths), rates)


def _refuse_any(cells: Sequence[Cell], faults: Array, kind: str) -> None:
    if faults.any():
        raise cells[int(faults.argmax())].expected(kind)


@attrs.frozen(kw_only=True)
class Builder:
    """Makes models of a file's cells.

    Attributes:
        name: What to call the model.
        values: Whether the cells hold "q", "l" or "m".
        declared: Whether the caller or the file said so. If not, the rates must look like death rates.
        labels: The `words` that may name the unit, the most telling first.
        widths: For an age whose q is that of a whole group, the years in the group.
    """

    request: TableRequest
    name: str
    values: str = "q"
    declared: bool = True
    labels: Sequence[str] = ()
    widths: Mapping[int, int] = attrs.Factory(dict)

    @property
    def _shared(self) -> dict[str, Any]:
        return {"name": self.name, "fractional": self.request.fractional, "beyond": self.request.beyond}

    def death_rates(self, cells: Sequence[Cell], ages: Array) -> Array:
        """Return q from cells that hold q or m."""
        widths = np.array([self.widths.get(age, 1) for age in ages.tolist()]) if self.widths else 1
        working = (ages >= 15) & (ages <= 60) & (ages < ages.max()) & (widths == 1)

        def doubtful(rates: Array) -> Array:
            high = working & (rates > 0.3) & (len(set(ages[working])) >= 10)
            return np.asarray((rates > (1 if self.values == "q" else np.where(ages < 95, 2, 100))) | high)

        rates = read_rates(cells, self.request.unit, self.labels, doubtful)
        _refuse_any(cells, rates < 0, "a death rate of at least 0")
        if self.values == "m":
            uniform = self.request.fractional == "uniform"
            return np.asarray(np.minimum(rates / (1 + rates / 2), 1) if uniform else -np.expm1(-rates))
        _refuse_any(cells, rates > 1, "a death rate q from 0 to 1")
        return _yearly(rates, widths)

    def _from_survivors(self, cells: Sequence[Cell]) -> Array:
        self.request.refuse(self.name, "unit")
        starts = [place for place, cell in enumerate(cells) if not place or cell is not cells[place - 1]]
        cells = [cells[place] for place in starts]  # An age group counts those who reach its first age.
        alive = np.array([cell.number() for cell in cells])
        rising = np.diff(alive, prepend=math.inf) > 0
        _refuse_any(cells, rising | (alive < 0), "survivors, at least 0 and no more than a year younger")
        if len(alive) < 2 or alive[0] == 0:
            raise cells[0].expected("survivors at two ages or more")
        alive = alive[: np.count_nonzero(alive) + 1]
        widths = np.diff(starts[: len(alive)])
        return np.repeat(_yearly(1 - alive[1:] / alive[:-1], widths), widths)

    def _refuse_survivors(self, cells: Sequence[Cell]) -> None:
        """Refuse unlabelled values that start at 1 or more and only fall."""
        values = list(itertools.dropwhile(lambda value: value == 0, (cell.number(small=True) for cell in cells)))
        if len(values) > 1 and values[0] >= 1 and values[0] > values[-1] and values == sorted(values, reverse=True):
            raise cells[0].error(
                "the values do not rise with age, but fall as survivors do; give values='l' if they are, or "
                "values='q' if they are death rates"
            )

    def _check_shape(self, cells: Sequence[Cell], ages: Array, rates: Array) -> None:
        """Refuse unlabelled rates that do not rise with age as deaths do."""
        adult = rates[(ages >= 30) & (ages <= 95)]
        flat = len(adult) > 1 and adult[-1] <= adult[0] * 1.015 ** (len(adult) - 1)
        high = rates[0] == 1 or (rates[(ages >= 5) & (ages <= 50)] > 0.1).any()
        if not self.declared and (flat or high or (ages[-1] >= 90 and rates[-1] < 0.05)):
            raise cells[-1].error(
                "the values do not rise with age as death rates do. Give values='q' if they are death rates "
                "or values='l' if they are survivors; read an improvement scale with read_improvement"
            )

    def life_table(self, by_age: Series, *, open_end: bool = False) -> LifeTable:
        """Return an aggregate table. With `open_end` its last age stands for all older ones too."""
        cells, ages = list(unbroken(by_age).values()), np.array(list(by_age))
        if self.values == "l":
            # Zeros before the first survivors stand for no value, and so may one after the last.
            start = next((place for place, cell in enumerate(cells) if cell.number() != 0), 0)
            return self._ended(self._from_survivors(cells[start:]), int(ages[start]), open_end or start > 0)
        if not self.declared:
            self._refuse_survivors(cells)
        rates = self.death_rates(cells, ages)
        self._check_shape(cells, ages, rates)
        return self._ended(rates, int(ages[0]), open_end)

    def _ended(self, rates: Array, first_age: int, open_end: bool) -> LifeTable:
        # All of "85 and over" die, but not all at 85. Without that rate the table warns past its end.
        while open_end and len(rates) > 1 and rates[-1] == 1 and not NATURAL_END <= rates[-2] < 1:
            rates = rates[:-1]
        return LifeTable(rates=rates.tolist(), first_age=first_age, **self._shared)

    def abridged(self, by_age: Series) -> LifeTable:
        """Return single ages from the chances of dying between one age and the next that is given."""
        groups = [range(*ends) for ends in itertools.pairwise([*by_age, max(by_age) + 1])]
        widths = {age: len(group) for group in groups for age in group}
        cells = {age: by_age[group.start] for group in groups for age in group}
        return attrs.evolve(self, widths=widths, declared=True).life_table(cells, open_end=True)

    def select(self, grid: Grid, ultimate: Series, *, attained: bool) -> LifeTable:
        """Return a select table, from rows by age at selection or, if `attained`, by the age reached."""
        if self.values != "q":
            raise ValueError(f"{self.name} is a select table, which must hold q; got values={self.values!r}")
        if self.request.select_ages is not None:
            attained = self.request.select_ages == "attained"
        start, end = min(min(row) for row in grid.values()), max(max(row) for row in grid.values())
        rows: dict[int, dict[int, Cell]] = {}
        for age, row in grid.items():
            for duration, cell in row.items():
                rows.setdefault(age - (duration - start) * attained, {})[duration] = cell
        # Some tables pad their top with ages at which no one is selected.
        kept = dict(itertools.dropwhile(lambda item: start not in item[1], sorted(rows.items())))
        table = self.life_table(ultimate)
        if attained and max(grid) < table.last_age:
            kept = {age: row for age, row in kept.items() if age + end - start <= max(grid)}
        if not unbroken(firsts(kept), "age at selection"):
            raise ValueError(f"{self.name} has no age with a full row of select rates")
        ages = np.array([age + duration - start for age, row in kept.items() for duration in row])
        cells = [cell for row in kept.values() for cell in unbroken(row, "duration").values()]
        # The first year after a disablement can be as deadly as old age, so these are checked as old ages' rates.
        rates = iter(self.death_rates(cells, ages + OLDEST_AGE).tolist())
        select = [[next(rates) for _ in row] for row in kept.values()]
        for (age, row), given in zip(kept.items(), select, strict=True):
            if start not in row or (max(row) < end and age + len(row) <= table.last_age and given[-1] < 1):
                missing = max(row) + 1 if start in row else start
                raise row[max(row)].error(f"there is a gap: age {age} has no rate for duration {missing}")
        return attrs.evolve(table, select_rates=select, first_select_age=min(kept))

    def by_year(self, grid: Grid) -> LifeTable | GenerationalTable:
        """Return the table from rates by age and calendar year: all of it, or the one year asked for."""
        years = sorted({year for row in grid.values() for year in row})
        year = self.request.year
        if self.request.generational not in (None, True):
            year = choose({each: each for each in years}, year, "year", self.name)
            return self.life_table({age: row[year] for age, row in grid.items() if year in row})
        if year is None or not str(year).isdigit() or int(year) < years[0]:
            raise ValueError(
                f"{self.name} holds rates for the calendar years {years[0]} to {years[-1]}; give the year of "
                f"the valuation date as year=, got {year!r}"
            )
        if self.values == "l":
            raise ValueError(f"{self.name} holds survivors by year; give generational=False or column=")
        cells, ages = rectangle(grid), np.array(list(grid))
        flat = [cell for row in cells for cell in row]
        rates = self.death_rates(flat, np.repeat(ages, len(years))).reshape(len(ages), -1)
        self._check_shape([row[0] for row in cells], ages, rates[:, 0])
        table = GenerationalTable(
            rates=rates.tolist(), first_age=int(ages[0]), first_year=years[0], calendar_year=int(year), **self._shared
        )
        table._warn_if_ended(stacklevel=6)
        return table

    def improvement(self, grid: Grid, *, by_year: bool) -> ImprovementScale:
        """Return a scale from rates by age and calendar year, or from rows of one rate."""
        cells = [cell for row in rectangle(grid) for cell in row]
        limit = 0.25 if self.declared else 0.1
        rates = read_rates(cells, self.request.unit, self.labels, lambda rates: abs(rates) > limit)
        _refuse_any(cells, abs(rates) >= 0.5, "a yearly rate of improvement, between -0.5 and 0.5")
        return ImprovementScale(
            rates=(rates.reshape(len(grid), -1) if by_year else rates).tolist(),
            first_age=min(grid),
            first_year=min(grid[min(grid)]) if by_year else None,
            name=self.name,
        )
