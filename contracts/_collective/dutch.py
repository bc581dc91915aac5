"""The solidarity contract of the Dutch Pensioenwet, article 10a."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from contracts._collective.scheme import LAST_AGE, NO_ONE, PensionPool, ratio, whole_age
from framework import Basis, Period, PeriodicContract, PoolPeriod, parameter
from framework.building import Array, field_error, interpolated
from framework.claims import Claim, Worth


@attrs.frozen(kw_only=True)
class SolidarityMember(PeriodicContract):
    """A member of a `SolidarityContract`. The capital of those who die goes to the survivors of the same age.

    Attributes:
        capital: The member's own.
        premium: What is paid in each year until retirement.
        term: The years until any capital that is left is paid out. By default it is for life.
    """

    capital: float = parameter(at_least=0, typical=(0, 1000), default=0.0)
    premium: float = parameter(at_least=0, typical=(0, 100), default=0.0)
    term: float | None = parameter(at_least=0, at_most=150, default=None)

    def paid_in_and_out(self, prices: Array, retirement_age: int) -> tuple[Any, Any]:
        """Return this year's premium and pension, given by age the price of a pension of 1."""
        age = whole_age(self.age)
        return (self.premium, 0.0) if age < retirement_age else (0.0, self.capital / interpolated(prices, age))

    def step(self, period: Period) -> Mapping[str, Any]:
        """Pay in or be paid, and then earn the protection return and a share of the excess."""
        premium, pension = self.paid_in_and_out(period.declared("prices"), period.declared("retirement_age"))
        period.pay("contributions", -premium, in_advance=True)
        period.pay("pensions", pension, in_advance=True)
        invested = self.capital + premium * (1 - period.declared("levy")) - pension
        capital = invested * interpolated(period.declared("growths"), whole_age(self.age))

        everyone = period.in_force
        survivors = everyone - period.leave("death")
        has_no_heirs = (survivors < NO_ONE) | period.is_last
        period.pay("last capital", capital, to=np.where(has_no_heirs, everyone, 0.0))
        return {"capital": capital * np.where(has_no_heirs, 0.0, everyone / np.maximum(survivors, NO_ONE))}


@attrs.frozen(kw_only=True)
class SolidarityContract(PensionPool):
    """A fund of `SolidarityMember`s, who each get a protection return and a share of the excess, with a reserve.

    The protection return is that of the bonds which would pay a member's pension, and the reserve's that of a one-year
    bond. What the whole fund earns beyond those is the excess. A pension is the capital over its price on the market's
    curve. What is left in the reserve after the last member is paid as `"reserve left"`.

    Attributes:
        fund_weight: The share of the assets in the market's first fund. The rest is in those bonds.
        excess_weights: By age, the weight of a member's capital in the excess, with straight lines between. A weight
            far above the mean can take a young member's capital below 0, which later premiums then make good.
        reserve: The solidarity reserve today.
        levy: The share of premiums that goes to the reserve.
        reserve_share: The share of a positive excess that does.
        reserve_use: The share of a negative excess that the reserve bears, as far as it lasts.
        reserve_cap: The most that it holds after a year, as a share of all assets. The rest is shared as excess is.
    """

    _member_class = SolidarityMember

    fund_weight: float = parameter(at_least=0, at_most=1, typical=(0, 1))
    excess_weights: Mapping[float, float] = attrs.field(converter=dict, hash=False)
    reserve: float = parameter(at_least=0, typical=(0, 100), default=0.0)
    levy: float = parameter(at_least=0, at_most=0.1, typical=(0, 0.1), default=0.0)
    reserve_share: float = parameter(at_least=0, at_most=0.1, typical=(0, 0.1), default=0.0)
    reserve_use: float = parameter(at_least=0, at_most=1, typical=(0, 0.5), default=0.0)
    reserve_cap: float = parameter(at_least=0, at_most=0.15, typical=(0.05, 0.15), default=0.15)

    @excess_weights.validator
    def _are_by_age(self, _: object, weights: Mapping[Any, Any]) -> None:
        if not weights or not all(
            isinstance(each, int | float) and 0 <= each < np.inf for each in (*weights, *weights.values())
        ):
            raise field_error(
                self, "excess_weights", "a weight from 0 for each of some ages, as in {25: 1.5, 67: 0.35}", weights
            )

    def step(self, period: PoolPeriod) -> Mapping[str, Any]:
        """Earn the year's return, and share it out."""
        prices, protection, bond_growth = self._prices_and_protection(period)
        weights = np.interp(np.arange(LAST_AGE + 1), *np.transpose(sorted(self.excess_weights.items())))

        def amounts(member: Any) -> tuple[Any, ...]:
            premium, pension = member.paid_in_and_out(prices, self.retirement_age)
            invested = member.capital + premium * (1 - self.levy) - pension
            age = whole_age(member.age)
            return premium, invested, invested * interpolated(protection, age), invested * interpolated(weights, age)

        premiums, capitals, protected_capitals, weighted_capitals = period.total(amounts)
        reserve = self.reserve + self.levy * premiums
        protected_reserve = reserve * bond_growth
        protected = protected_capitals + protected_reserve
        excess = self.fund_weight * ((capitals + reserve) * period.growth() - protected)
        period.note("excess", excess)

        for_the_reserve = np.where(excess > 0, self.reserve_share, self.reserve_use) * excess
        cap = self.reserve_cap * (protected + excess)
        kept = np.maximum(np.minimum(protected_reserve + for_the_reserve, cap), 0)
        to_share = excess - (kept - protected_reserve)
        # If no capital has any weight, all share alike. With no capital at all, the reserve takes everything.
        has_weight = weighted_capitals > NO_ONE
        shares = np.where(has_weight, ratio(weights[:, None], weighted_capitals), ratio(1.0, capitals))
        kept = kept + np.where(has_weight | (capitals > NO_ONE), 0.0, to_share)

        growths = protection + shares * to_share
        period.step_members(prices=prices, growths=growths, levy=self.levy, retirement_age=self.retirement_age)
        if period.is_last:
            period.pay("reserve left", kept)
        return {"reserve": kept}

    def _prices_and_protection(self, period: PoolPeriod) -> tuple[Array, Array, Array]:
        """Return the price of a pension of 1 and its protection return, both by age, and a one-year bond's growth."""
        scenario = period.scenario
        expected = self._expected_pensions(scenario.basis, period.start)
        years = np.arange(1, np.flatnonzero(expected[self._youngest]).max(initial=1) + 1)
        bonds_at_start = scenario.bond(period.start, period.end + years - 1)
        bonds_at_end = scenario.bond(period.end, period.end + years - 1)
        bond_growth = 1 / bonds_at_start[0]
        later_pensions = expected[:, years] @ bonds_at_start
        protection = ratio(expected[:, years] @ bonds_at_end, later_pensions, otherwise=bond_growth)
        return expected[:, :1] + later_pensions, protection, bond_growth

    def stakes(self, basis: Basis) -> Sequence[float]:
        """Return each member's capital."""
        return [each.capital for each in self._contracts]

    def claims(self) -> Iterable[Claim]:
        """It neither makes nor loses money."""
        capitals = sum(member.count * each.capital for member, each in zip(self.members, self._contracts, strict=True))
        return [Worth(self.reserve + capitals)]

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        if any(each.capital and each.duration < 0 for each in self._contracts):
            raise field_error(self, "members", "without capital if they join later", "one that has some")
