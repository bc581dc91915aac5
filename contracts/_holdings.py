"""Assets. A value is what you owe, so put one that you hold in a book with a minus."""

from collections.abc import Iterator
from typing import NoReturn, Self

import attrs
import numpy as np

from framework import Cashflow, Contract, Scenario, parameter
from framework.building import SAME_DATE, LapseChange, NoRightToSurrender, Rolled, steps_back_from
from framework.claims import Claim, HomogeneousIn, NeverNegative


class _Holding(Contract):
    """It feels the stresses on markets, and none of those on lives, lapses and expenses."""

    __slots__ = ()

    def with_lapses(self, change: LapseChange) -> Self:
        return self

    def surrender_value(self, scenario: Scenario, t: float) -> NoReturn:
        raise NoRightToSurrender(f"{type(self).__name__} is an asset, and has no surrender value")


@attrs.frozen(kw_only=True)
class FundHolding(_Holding):
    """Units of a fund. Put those that you hold in a book with a minus.

    Attributes:
        value: Their worth today.
        fund: Its name in the market. The default is the first fund.
        term: The years until they are sold, which has no bearing on their value or on a stress.
    """

    value: float = parameter(at_least=0, typical=(10, 1000))
    fund: str | None = None
    term: float = parameter(above=SAME_DATE, at_most=150, typical=(1, 10), default=1.0)

    def cashflows(self, scenario: Scenario) -> Iterator[Cashflow]:
        yield Cashflow(self.term, self.value * scenario.fund(self.term, self.fund), "fund holding")

    def rolled_forward(self, scenario: Scenario, years: float) -> Rolled:
        if self.term < years + SAME_DATE:
            return Rolled(None)
        value = self.value * scenario.fund(years, self.fund).item()
        return Rolled(attrs.evolve(self, value=value, term=self.term - years))

    def claims(self) -> Iterator[Claim]:
        yield from (NeverNegative(), HomogeneousIn("contract.value"))


@attrs.frozen(kw_only=True)
class BondHolding(_Holding):
    """A bond with fixed coupons. Put one that you hold in a book with a minus. Its value includes accrued interest.

    Attributes:
        face: What is repaid.
        term: The years until then.
        coupon_rate: A year's coupons, as a share of the face.
        per_year: The number of coupons a year. They are counted back from the term, and each is whole.
        spread: Its continuously compounded yield over the market's curve. Each payment is cut to allow for it.
    """

    face: float = parameter(at_least=0, typical=(10, 1000))
    term: float = parameter(above=SAME_DATE, at_most=150, typical=(1, 30))
    coupon_rate: float = parameter(at_least=0, at_most=1, typical=(0, 0.06), default=0.0)
    per_year: int = parameter(at_least=1, at_most=12, typical=(1, 2), default=1)
    spread: float = parameter(at_least=-1, at_most=1, typical=(0, 0.02), default=0.0)

    def cashflows(self, scenario: Scenario) -> Iterator[Cashflow]:
        dates = steps_back_from(self.term, self.per_year)[1:]
        faces = self.face * np.exp(-self.spread * dates)
        yield Cashflow(dates, faces * self.coupon_rate / self.per_year, "coupons")
        yield Cashflow(self.term, faces[-1], "redemption")

    def rolled_forward(self, scenario: Scenario, years: float) -> Rolled:
        if self.term < years + SAME_DATE:
            return Rolled(None)
        return Rolled(attrs.evolve(self, term=self.term - years), np.exp(-self.spread * years))

    def claims(self) -> Iterator[Claim]:
        yield from (NeverNegative(), HomogeneousIn("contract.face"))
