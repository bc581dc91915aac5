"""The "80" and "92" series of the Continuous Mortality Investigation, with their projected improvement.

In both, a death rate falls towards a `floor` times itself, and closes a share `speed` of the gap in each 20 years.
"""

import functools
from collections.abc import Collection

import numpy as np

from framework._core.arrays import Array
from framework.mortality._laws import GompertzMakeham
from framework.mortality._reading.readers import read_table
from framework.mortality._tables import CALLS, LifeTable

_GRADUATIONS = {
    "PMA92": GompertzMakeham(a=(0.00023, -0.00011), b=(-5.39778, 6.622746, -1.6)),
    "IML92": GompertzMakeham(a=(0.00014429, -0.00040629), b=(-4.399861, 5.568973, -0.654909)),
    "IFL92": GompertzMakeham(a=(0.0003,), b=(-5.265363, 6.683129, -0.9)),
}
_CATALOGUE_NUMBERS = {"PML80": 836, "PMA80": 837, "PFL80": 838, "PFA80": 839}
_LAST_AGE = 120


@functools.lru_cache(maxsize=1024)
def cmi92(name: str, *, calendar_year: int | None = None, birth_year: int | None = None) -> LifeTable:
    """Return PMA92 (male pensioners), IML92 or IFL92 (male or female annuitants), for ages 17 to 120.

    `calendar_year` improves every age to that year: 2020 gives the "C20" table. `birth_year` improves each
    age to the year in which that cohort reaches it. With neither, it is the base table of 1992. Years
    before 1992 have the base table's rates.
    """
    _check(name, _GRADUATIONS, calendar_year, birth_year)
    ages = np.arange(17, _LAST_AGE)
    floor = np.interp(ages, (60, 110), (0.13, 1))
    speed = np.interp(ages, (60, 110), (0.55, 0.29))
    reduction = floor + (1 - floor) * (1 - speed) ** (_years_since(1992, ages, calendar_year, birth_year) / 20)
    rates = (1 - _GRADUATIONS[name].survival(ages, 1)) * reduction
    return _named(rates, "cmi92", name, 1992 if calendar_year is None else calendar_year, birth_year)


@functools.lru_cache(maxsize=1024)
def cmi80(name: str, *, calendar_year: int | None = None, birth_year: int | None = None) -> LifeTable:
    """Return PMA80, PML80, PFA80 or PFL80: male or female pensioners, by amounts or lives, for ages 16 to 120.

    The years are as for `cmi92`, from a base of 1980: `calendar_year=2010` gives the "C10" table. The base
    rates are the published ones, which the package pymort holds.
    """
    _check(name, _CATALOGUE_NUMBERS, calendar_year, birth_year)
    ages = np.arange(16, _LAST_AGE)
    floor = np.interp(ages, (60, 110), (0.5, 1))
    speed = 0.6
    reduction = floor + (1 - floor) * (1 - speed) ** (_years_since(1980, ages, calendar_year, birth_year) / 20)
    rates = (1 - read_table(_CATALOGUE_NUMBERS[name]).survival(ages, 1)) * reduction
    return _named(rates, "cmi80", name, 1980 if calendar_year is None else calendar_year, birth_year)


def _check(name: str, names: Collection[str], calendar_year: int | None, birth_year: int | None) -> None:
    if name not in names:
        raise ValueError(f"name must be one of {', '.join(names)}, got {name!r}")
    if calendar_year is not None and birth_year is not None:
        raise ValueError("give calendar_year or birth_year, not both")
    if not np.isfinite(birth_year or calendar_year or 0):
        raise ValueError(f"calendar_year and birth_year must be years, got {birth_year or calendar_year}")


def _years_since(base_year: int, ages: Array, calendar_year: int | None, birth_year: int | None) -> Array:
    """Return the years of improvement that each age gets."""
    if birth_year is not None:
        return np.asarray(np.maximum(birth_year + ages - base_year, 0))
    return np.full(len(ages), 0 if calendar_year is None else max(calendar_year - base_year, 0))


def _named(rates: Array, function: str, name: str, calendar_year: int, birth_year: int | None) -> LifeTable:
    """Return the table that closes at the last age, and prints as the call that made it."""
    if birth_year is None:
        title, argument = f"{name} in {calendar_year}", f"calendar_year={calendar_year}"
    else:
        title, argument = f"{name} born {birth_year}", f"birth_year={birth_year}"
    table = LifeTable(rates=[*rates, 1], first_age=_LAST_AGE - len(rates), name=title)
    CALLS[table] = f"{function}({name!r}, {argument})"
    return table
