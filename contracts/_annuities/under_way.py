"""What a life annuity becomes once it has begun."""

from collections.abc import Iterator
from typing import Any, NoReturn, Self

import attrs
import numpy as np

from contracts._annuities.indexation import limited_index, limits_of
from framework import Cashflow, Contract, Scenario
from framework.building import SAME_DATE, Array, LapseChange, NoRightToSurrender, Rolled, built_in, payment_schedule


@attrs.frozen(kw_only=True)
class AnnuityUnderWay(Contract):
    """A life annuity that began some years ago, and that some may still be owed after the holder's death.

    Attributes:
        annuity: The `LifeAnnuity` as it began, but for an income that has all the indexation that has been declared.
        years: The years since it began.
        holders, spouses, couples: The shares in which the holder is alive, the spouse is, and both are.
        guaranteed: The share that is paid within the guarantee period.
        undeclared: Under a limited index, the factor by which prices have risen since the last anniversary.
    """

    annuity: Any
    years: float
    holders: float
    spouses: float
    couples: float
    guaranteed: float = 1.0
    undeclared: float = 1.0

    def cashflows(self, scenario: Scenario) -> Iterator[Cashflow]:
        annuity, age = self.annuity, self.annuity.age + self.years
        times, incomes, certain = self._to_come(scenario, annuity.age)
        holders = self._left(self.holders, scenario, age, times)
        yield Cashflow(
            times, incomes * np.where(certain, self.guaranteed, holders), "annuity", in_advance=annuity.in_advance
        )
        if self.spouses and (first_age := built_in(annuity, "spouse_age")) <= annuity.last_age:
            times, incomes, certain = self._to_come(scenario, first_age)
            bereaved = np.where(certain, 0.0, self.spouses - self._left(self.couples, scenario, age, times))
            spouses = bereaved * scenario.survival(first_age + self.years, times, life="spouse")
            pensions = incomes * built_in(annuity, "spouse_share") * spouses
            yield Cashflow(times, pensions, "spouse's pension", in_advance=annuity.in_advance)

    @staticmethod
    def _left(share: float, scenario: Scenario, age: float, t: Any, life: str | None = None) -> Any:
        """Return what is left of a share of lives. Once it is 0, the table need not reach their age."""
        return share * scenario.survival(age, t, life=life) if share else np.zeros(1)

    def _to_come(self, scenario: Scenario, first_age: float) -> tuple[Array, Any, Array]:
        """Return the dates of one life's payments, their amounts, and whether each is certain."""
        annuity = self.annuity
        horizons, amounts, certain = payment_schedule(annuity, first_age)
        is_left = horizons > self.years + (-SAME_DATE if annuity.in_advance else SAME_DATE)
        times, incomes = np.maximum(horizons[is_left] - self.years, 0), annuity.income * amounts[is_left, None]
        if annuity.indexed and len(times):
            incomes = incomes * self._rises(scenario, times, horizons[is_left])
        return times, incomes, certain[is_left, None]

    def _rises(self, scenario: Scenario, times: Array, horizons: Array) -> Array:
        """Return the indexation from today to each payment, whose `horizons` are counted from the annuity's start."""
        if (limits := limits_of(self.annuity)) == (None, None):
            return scenario.price_index(times)
        reviews = self._reviews(0.0, times[-1])
        levels = limited_index(scenario, reviews, *limits, since=reviews[0] - 1, so_far=self.undeclared)
        reviews_passed = (np.floor(horizons + SAME_DATE) - np.floor(self.years + SAME_DATE)).astype(int)
        return np.where(reviews_passed[:, None] > 0, levels[np.maximum(reviews_passed - 1, 0)], 1.0)

    def _reviews(self, since: float, until: float) -> Array:
        """Return its anniversaries after `since`, when it is as it stands, up to a year or two past `until`."""
        first = since + 1 - (self.years + SAME_DATE) % 1 + SAME_DATE
        return np.asarray(first + np.arange(int(until - since) + 2))

    def _indexation(self, scenario: Scenario, since: float, until: float) -> tuple[float, float]:
        """Return the rise that is declared between two dates, and the rise in prices that is then undeclared."""
        if not self.annuity.indexed:
            return 1.0, 1.0

        def inflation_from(date: float) -> float:
            return float((scenario.price_index(until) / scenario.price_index(date)).item())

        if (limits := limits_of(self.annuity)) == (None, None):
            return inflation_from(since), 1.0
        reviews = self._reviews(since, until)
        passed = reviews[reviews < until + SAME_DATE]
        if not len(passed):
            return 1.0, self.undeclared * inflation_from(since)
        levels = limited_index(scenario, passed, *limits, since=passed[0] - 1, so_far=self.undeclared)
        return float(levels[-1].item()), inflation_from(passed[-1])

    def with_lapses(self, change: LapseChange) -> Self:
        return self

    def surrender_value(self, scenario: Scenario, t: float) -> NoReturn:
        raise NoRightToSurrender(f"{type(self.annuity).__name__} has no surrender value, since it is in payment")

    def rolled_forward(self, scenario: Scenario, years: float) -> Rolled:
        return self.moved_on(scenario, 0.0, years)

    def moved_on(self, scenario: Scenario, since: float, until: float) -> Rolled:
        """Return what it becomes between two dates, if it is as it stands on the first."""
        annuity, years = self.annuity, self.years + until - since

        def staying(first_age: float | None, share: float, life: str | None = None) -> float:
            if first_age is None or not share:
                return 0.0
            return float(scenario.survival(first_age + self.years - since, until, alive_at=since, life=life).item())

        holder = staying(annuity.age, self.holders)
        spouse = staying(built_in(annuity, "spouse_age"), self.spouses, "spouse")
        rise, undeclared = self._indexation(scenario, since, until)

        is_guaranteed = annuity.guarantee_period > years + SAME_DATE
        holders, spouses, couples = self.holders * holder, self.spouses * spouse, self.couples * holder * spouse
        # The later policy is counted by its holders or, once they have all died, by whoever is still paid.
        share = holders or spouses or self.guaranteed * is_guaranteed
        pays_the_holder_alone = not (is_guaranteed or spouses)
        is_past_last_age = annuity.age + years > annuity.last_age + SAME_DATE
        if not share or (pays_the_holder_alone and is_past_last_age):
            return Rolled(None)
        if pays_the_holder_alone and abs(years - round(years)) < SAME_DATE:  # It is then a plain annuity again.
            income = annuity.income * rise * (1 + annuity.escalation) ** round(years)
            alone = {"guarantee_period": 0, "spouse_age": None, "spouse_share": 0}
            return Rolled(attrs.evolve(annuity, income=income, age=annuity.age + years, **alone), share)
        older = AnnuityUnderWay(
            annuity=attrs.evolve(annuity, income=annuity.income * rise),
            years=years,
            holders=holders / share,
            spouses=spouses / share,
            couples=couples / share,
            guaranteed=self.guaranteed / share,
            undeclared=undeclared,
        )
        return Rolled(older, share)
