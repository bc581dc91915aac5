"""Whether a series holds levels or each step's own return. Both may start at 1, so a wrong guess would go unseen."""

import re
import warnings
from collections.abc import Mapping

import numpy as np

from framework._files import check_option, listed, words
from framework.building import Array
from markets._reading.scenario_series import GROWING, LEVELS, Found, Series, named_series

_FORMS = ("levels", "returns")
_ADVICE = "give values='levels' or values='returns'"
_OF_LEVELS = r"(index|levels?)\b|\b(ac)?cum"
_OF_RETURNS = r"(returns?|\bret|growth|factors?|change)\b"
_PATHS_LOOKED_AT = 200
_FEWEST_TO_WANDER, _FEWEST_TO_ZIGZAG = 12, 60  # Fewer numbers may do either by chance.
_MOST_INTEREST = 0.15  # Yearly. Returns that change slowly are interest or inflation.
_MOST_GROWTH = 0.3  # Yearly, on average over all paths. Levels that are taken for returns come out far above it.


def _evident_form(values: Array, times: Array) -> str | None:
    """Return what some numbers plainly are, if anything. Levels wander away from 1, and returns stay about it."""
    values = values[:, :_PATHS_LOOKED_AT]
    if (values[0] == 0).all():
        return "returns"
    if (values[0] != 1).any() or (values <= 0).any():
        return "levels"
    logs = np.log(values)
    distances, moves = logs[1:] ** 2, np.diff(logs, axis=0) ** 2
    may_be_interest = (distances / np.diff(times)[:, None] ** 2).mean() < _MOST_INTEREST**2
    # Over n steps, the squared distance of levels from 1 averages about n / 2 times their squared move in a step.
    # That of returns averages half of it.
    wanders = distances.sum() > max(2, len(moves) ** 0.5 / 2) * moves.sum()
    zigzags = distances.sum() < moves.sum()
    # Interest or inflation, given as returns, jumps from today's 1 to its usual size and then hardly moves.
    stalls = may_be_interest and len(moves) > 2 and moves[0].mean() > 10 * moves[1:].mean()
    if wanders and not may_be_interest and moves.size >= _FEWEST_TO_WANDER:
        return "levels"
    return "returns" if stalls or (zigzags and moves.size >= _FEWEST_TO_ZIGZAG) else None


def _given_forms(found: Found, values: str | Mapping[str, str] | None) -> dict[Series, object]:
    """Return what `values=` says of each series.

    A single word passes over the series that are headed as levels, unless all of them are.
    """
    if isinstance(values, Mapping):
        forms: dict[Series, object] = dict(named_series(values, "values"))
        options = [each for each in found.series if each.kind in LEVELS]
        if unknown := forms.keys() - options:
            raise ValueError(f"values must name some of {listed(options)}, got {listed(unknown)}")
    else:
        growing = [each for each in found.series if each.kind in GROWING]
        others = [each for each in growing if not re.search(_OF_LEVELS, words(found.places[each]))]
        forms = dict.fromkeys(others or growing, values)
    for form in forms.values() if isinstance(values, Mapping) else [values]:
        check_option("values", form, _FORMS)
    return forms


def _unstated_form(found: Found, series: Series, evident: Mapping[Series, str | None]) -> str:
    """Return the form of a series of which neither the user nor the file says anything."""
    place, values, form = found.places[series], found.series[series], evident[series]
    if form is None and (values[:-1] == 1).all():  # It reads the same either way.
        return "levels"
    if found.has_file_for_each and values[0, 0] != 0:
        others = set(filter(None, evident.values()))
        if form is None and len(others) != 1:
            warnings.warn(f"{place} is read as each step's own return, but may hold levels; {_ADVICE}", stacklevel=4)
        # The files of one run are alike, so one whose form is evident settles that of the others.
        return form or (others.pop() if len(others) == 1 else "returns")
    speaks_of_returns = re.search(_OF_RETURNS, words(place)) and not re.search(_OF_LEVELS, words(place))
    if form == "returns" or (form is None and speaks_of_returns):
        raise ValueError(f"{found.title}: {place} may hold each step's own return, and not levels; {_ADVICE}")
    return "levels"


def _compounded(found: Found, series: Series) -> Array:
    """Return the levels that returns give. Today's is 1 if they are gross, and 0 if they are simple."""
    place, returns = found.places[series], found.series[series]
    factors = returns + (returns[0, 0] == 0)
    found.require(place, returns, factors[:1] == 1, "returns that are 1 today if gross, or 0 today if simple")
    found.require(place, returns, factors > 0, "returns above -100%")
    if abs(growth := np.log(factors).sum(axis=0).mean() / found.times[-1]) > _MOST_GROWTH:
        raise ValueError(
            f"{found.title}: read as returns, {place} has a mean log return of {growth:.0%} a year. Does it hold "
            "levels, or is per_year= wrong? For levels give values='levels'"
        )
    return np.cumprod(factors, axis=0)


def turn_into_levels(found: Found, values: str | Mapping[str, str] | None) -> None:
    """Compound the series that hold returns, as `values=`, the file's own words or the numbers say."""
    given = _given_forms(found, values)
    growing = [each for each in found.series if each.kind in GROWING or each in given]
    evident = {each: _evident_form(found.series[each], found.times) for each in growing}
    for series in growing:
        form = given.get(series) or found.form or _unstated_form(found, series, evident)
        if form == "returns":
            found.series[series] = _compounded(found, series)
        elif found.form == "returns":  # Such a layout has no column for today.
            found.series[series][0] = 1
        if isinstance(values, str) and not found.form and evident[series] not in (None, form):
            warnings.warn(
                f"{found.places[series]} is read as {form}, but looks like {evident[series]}. Give values= for each "
                f"series, as in {{{str(series)!r}: {evident[series]!r}}}",
                stacklevel=3,
            )
