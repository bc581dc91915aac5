"""The figures that differ from one set of rules to the next."""

import datetime

import attrs

from framework._risk.solvency.rates import RateShock, ShiftedShock, _rates_down, _rates_up


@attrs.frozen(kw_only=True)
class RuleSet:
    """The rules of some years.

    Attributes:
        most_adjustment: The limit on the symmetric adjustment, either way.
        cost_of_capital: The yearly rate in the risk margin.
        taper: What each further year multiplies the weight of its capital by, in the risk margin.
        least_weight: Where that stops.
    """

    source: str
    first_day: datetime.date
    last_day: datetime.date | None
    rates_up: RateShock
    rates_down: RateShock
    most_adjustment: float
    cost_of_capital: float
    taper: float
    least_weight: float

    @property
    def dates(self) -> str:
        """When it applies, in words."""
        return f"from {self.first_day}" + (f" to {self.last_day}" if self.last_day else "")


FROM_2016 = RuleSet(
    source="Delegated Regulation (EU) 2015/35",
    first_day=datetime.date(2016, 1, 1),
    last_day=datetime.date(2027, 1, 29),
    rates_up=_rates_up,
    rates_down=_rates_down,
    most_adjustment=0.1,
    cost_of_capital=0.06,
    taper=1.0,
    least_weight=1.0,
)

# The shocks, their floor and the taper come from secondary sources. Each row is ten maturities, from 1 year to 50.
# fmt: off
FROM_2027 = RuleSet(
    source="Delegated Regulation (EU) 2015/35, as amended by Delegated Regulation (EU) 2026/269",
    first_day=datetime.date(2027, 1, 30),
    last_day=None,
    rates_up=ShiftedShock(
        direction=1,
        percents=(
            61, 53, 49, 46, 45, 41, 37, 34, 32, 30,
            30, 30, 30, 29, 28, 28, 27, 26, 26, 25,
            25, 24, 24, 23, 22, 22, 21, 21, 20, 20,
            20, 20, 20, 20, 20, 20, 21, 21, 21, 21,
            21, 21, 21, 21, 21, 21, 21, 21, 21, 21,
        ),
        basis_points=(
            214, 186, 172, 161, 158, 144, 130, 119, 112, 105,
            105, 105, 105, 102, 98, 98, 95, 91, 91, 88,
            87, 85, 82, 80, 78, 76, 74, 72, 70, 69,
            70, 71, 71, 71, 71, 72, 72, 72, 73, 73,
            74, 74, 75, 75, 75, 75, 75, 74, 74, 73,
        ),
        ultimate_move=0.0015,
    ),
    rates_down=ShiftedShock(
        direction=-1,
        percents=(
            58, 51, 44, 40, 40, 38, 37, 38, 39, 40,
            41, 42, 43, 44, 45, 47, 48, 49, 49, 50,
            49, 50, 51, 51, 52, 52, 53, 53, 53, 53,
            53, 53, 54, 54, 54, 54, 55, 55, 56, 57,
            57, 58, 59, 61, 62, 62, 63, 64, 64, 65,
        ),
        basis_points=(
            116, 99, 83, 74, 71, 67, 63, 62, 61, 61,
            60, 60, 59, 58, 57, 56, 55, 54, 52, 50,
            49, 49, 48, 48, 47, 46, 45, 44, 42, 41,
            40, 39, 37, 36, 35, 34, 33, 32, 31, 30,
            29, 28, 27, 26, 25, 23, 22, 21, 19, 18,
        ),
        ultimate_move=0.0015,
        floor=((7, -0.0125), (20, -0.00893)),
    ),
    most_adjustment=0.13,
    cost_of_capital=0.0475,
    taper=0.96,
    least_weight=0.5,
)
# fmt: on
