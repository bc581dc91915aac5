"""The "92" series of the Continuous Mortality Investigation (1999), from its formulae."""

import functools

import numpy as np

from framework.mortality._laws import GompertzMakeham
from framework.mortality._tables import CALLS, LifeTable

_GRADUATIONS = {
    "PMA92": GompertzMakeham(a=(0.00023, -0.00011), b=(-5.39778, 6.622746, -1.6)),
    "IML92": GompertzMakeham(a=(0.00014429, -0.00040629), b=(-4.399861, 5.568973, -0.654909)),
    "IFL92": GompertzMakeham(a=(0.0003,), b=(-5.265363, 6.683129, -0.9)),
}
_FIRST_AGE, _LAST_AGE, _BASE_YEAR = 17, 120, 1992


@functools.lru_cache(maxsize=1024)
def cmi92(name: str, *, calendar_year: int | None = None, birth_year: int | None = None) -> LifeTable:
    """Return PMA92 (male pensioners), IML92 or IFL92 (male or female annuitants), for ages 17 to 120.

    `calendar_year` improves every age to that year: 2020 gives the "C20" table. `birth_year` improves each
    age to the year in which that cohort reaches it. With neither, it is the base table of 1992. Years
    before 1992 have the base table's rates.
    """
    if name not in _GRADUATIONS:
        raise ValueError(f"name must be one of {', '.join(_GRADUATIONS)}, got {name!r}")
    if calendar_year is not None and birth_year is not None:
        raise ValueError("give calendar_year or birth_year, not both")
    ages = np.arange(_FIRST_AGE, _LAST_AGE)
    year = _BASE_YEAR if calendar_year is None else calendar_year
    reached = np.full(len(ages), year) if birth_year is None else birth_year + ages
    if not np.isfinite(reached).all():
        raise ValueError(f"calendar_year and birth_year must be years, got {birth_year or calendar_year}")
    floor, speed = np.interp(ages, (60, 110), (0.13, 1)), np.interp(ages, (60, 110), (0.55, 0.29))
    reduction = floor + (1 - floor) * (1 - speed) ** (np.maximum(reached - _BASE_YEAR, 0) / 20)
    rates = (1 - _GRADUATIONS[name].survival(ages, 1)) * reduction
    title = f"{name} in {year}" if birth_year is None else f"{name} born {birth_year}"
    table = LifeTable(rates=[*rates, 1], first_age=_FIRST_AGE, name=title)
    CALLS[table] = f"cmi92({name!r}, {f'calendar_year={year}' if birth_year is None else f'birth_year={birth_year}'})"
    return table
