"""How the numbers of a table are shown: with the same decimals down each column, and rates as rates."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

_SMALLEST_FIXED = 1e-6  # A column that is all below this is shown with exponents.
_LARGE_SUM = 1e5
_SHOWN_ALIKE = ("value", "change", "difference", "amount", "gain", "lower", "upper", "standard_error")


class Rate(float):
    """A number that shows in percent."""


class BasisPoints(float):
    """A number that shows in hundredths of a percent."""


class Precision(NamedTuple):
    """How many digits the largest number of a column shows, and the fewest decimals."""

    digits: int
    least_decimals: int


_FOR_AN_ANALYST = Precision(digits=7, least_decimals=2)
_FOR_A_MANAGER = Precision(digits=5, least_decimals=0)
_BESIDE_LARGE_SUMS = Precision(digits=2, least_decimals=0)
_FOR_RATES = Precision(digits=4, least_decimals=2)
_FOR_ERRORS = Precision(digits=2, least_decimals=0)


class Figures(NamedTuple):
    """The decimals of one column's amounts, percentages and basis points. None asks for exponents."""

    amounts: int | None
    percent: int | None
    points: int | None

    def text(self, cell: object) -> str:
        """Return a cell as it is printed."""
        if not isinstance(cell, float):
            return "" if cell is None else str(cell)
        if math.isnan(cell):
            return ""
        if isinstance(cell, Rate):
            return _fixed(100 * cell, self.percent) + "%"
        if isinstance(cell, BasisPoints):
            return _fixed(10_000 * cell, self.points) + " bp"
        return _fixed(cell, self.amounts)

    def spreadsheet_format(self, cell: float) -> str:
        """Return the number format of a cell. Spreadsheets have none for basis points, so those show in percent."""
        if isinstance(cell, Rate):
            return _pattern(self.percent) + "%"
        if isinstance(cell, BasisPoints):
            return _pattern(None if self.points is None else self.points + 2) + "%"
        return _pattern(self.amounts)


def _fixed(number: float, decimals: int | None) -> str:
    return f"{number:z.3e}" if decimals is None else f"{number:z,.{decimals}f}"


def _pattern(decimals: int | None) -> str:
    return "0.000E+00" if decimals is None else ("#,##0." + "0" * decimals).rstrip(".")


def _decimals(numbers: Iterable[float], precision: Precision) -> int | None:
    sizes = [abs(number) for number in numbers if math.isfinite(number)]
    if all(size.is_integer() for size in sizes):
        return 0
    if max(sizes) < _SMALLEST_FIXED:
        return None
    most = max(precision.digits - 1 - math.floor(math.log10(max(sizes))), precision.least_decimals)
    for decimals in range(precision.least_decimals, most):  # Dates such as 0.25 need no zeros after them.
        if all(abs(round(size, decimals) - size) <= 1e-13 * size for size in sizes):
            return decimals
    return most


def _figures(cells: Sequence[object], precision: Precision) -> Figures:
    numbers = [cell for cell in cells if isinstance(cell, float)]
    return Figures(
        amounts=_decimals((each for each in numbers if not isinstance(each, Rate | BasisPoints)), precision),
        percent=_decimals((100 * each for each in numbers if isinstance(each, Rate)), _FOR_RATES),
        points=_decimals((10_000 * each for each in numbers if isinstance(each, BasisPoints)), _FOR_ERRORS),
    )


def figures_for(columns: Mapping[str, Sequence[object]], precision: Precision = _FOR_AN_ANALYST) -> dict[str, Figures]:
    """Return how to show each column. Values share their decimals with their bounds and errors."""
    figures = {heading: _figures(cells, precision) for heading, cells in columns.items()}
    alike = [heading for heading in _SHOWN_ALIKE if heading in columns]
    shared = _figures([cell for heading in alike for cell in columns[heading]], precision)
    return figures | dict.fromkeys(alike, shared)


def figures_for_a_manager(columns: Mapping[str, Sequence[object]]) -> dict[str, Figures]:
    """Return how to show each column with fewer digits, and in whole units if the table has large sums."""
    large = any(isinstance(cell, float) and abs(cell) >= _LARGE_SUM for cells in columns.values() for cell in cells)
    return figures_for(columns, _BESIDE_LARGE_SUMS if large else _FOR_A_MANAGER)
