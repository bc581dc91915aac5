"""A market from its risks, and the optional methods of `Market`, at work. The reference says what each one means."""

import attrs
import numpy as np

from contracts import UnitLinkedGuarantee
from framework import Basis, ClosedFormPricer, Market, SimulationPricer, Unsupported, building, parameter, simulate
from framework.building import FactorMarket, Piecewise, Prices, Risks
from framework.mortality import cmi92

guarantee = UnitLinkedGuarantee(fund_value=100, maturity_guarantee=100, term=10, age=55)
mortality = cmi92("PMA92")


# A market from its risks. A `FactorMarket` supplies today's curve and its `Risks`: Brownian motions, and what the short
# rate and the fund bear of each. Exact paths, closed forms, bounds and real-world paths follow.
# `mean_reverting_discount` gives the curve of a short rate that reverts to a level, and `real_discount` adds inflation.
@attrs.frozen(kw_only=True)
class Reverting(FactorMarket):
    correlation: float = parameter(typical=(-0.5, 0.5))
    fund_volatility: float | Piecewise = building.volatility_field(at_most=5, typical=(0.1, 0.25))

    def discount(self, t):  # The short rate starts a point below its mean of 4%.
        return self.mean_reverting_discount(building.as_years("t", t), 0.04, np.array([-0.01, 0]))

    def brownian_risks(self):
        correlation = np.array([[1, self.correlation], [self.correlation, 1]])
        if not building.is_correlation(correlation):
            raise building.field_error(self, "correlation", "from -1 to 1", self.correlation)
        varies = isinstance(self.fund_volatility, Piecewise)
        return Risks(
            reversion=np.array([0.1, 0]),
            nominal=np.array([0.01, 0]),
            real=None,
            fund=np.array([0, 1 if varies else self.fund_volatility]),
            scales={1: self.fund_volatility} if varies else {},
            correlation=correlation,
            prices=np.array([-0.1, 0.25]),
        )


calming = Reverting(correlation=0.2, fund_volatility=Piecewise(times=[2], values=[0.3, 0.15]))
print(ClosedFormPricer().price(guarantee, Basis(market=calming, mortality=mortality)))

steady = Reverting(correlation=0.2, fund_volatility=0.2)
shocks = simulate(Basis(market=steady, mortality=mortality), [1], paths=100).shock(1, 1)  # The fund's Brownian motion.


# The market of docs/extending.md. Its subclasses below override what any market may.
@attrs.frozen(kw_only=True)
class Skewed(Market):
    rate: float = parameter(typical=(0, 0.05))
    volatility: float = parameter(at_least=0, typical=(0.1, 0.2))
    drivers = 1

    def discount(self, t):
        return np.exp(-self.rate * np.asarray(t))

    def refine(self, times):
        return np.union1d(times, np.arange(0, times[-1], 1 / 12))

    def simulate(self, times, normals) -> Prices:
        fund = np.ones((len(times), normals.shape[-1]))
        for step, length in enumerate(np.diff(times)):
            deviation = self.volatility * 2 / (1 + fund[step]) * np.sqrt(length)
            fund[step + 1] = fund[step] * np.exp(self.rate * length + deviation * (normals[step, 0] - deviation / 2))

        def price(name, steps, maturities):
            if name == "fund":
                return fund[steps]
            years = {"deflator": times[steps], "cash": -times[steps], "bond": maturities - times[steps]}
            if name not in years:
                raise Unsupported(f"Skewed does not model the {name}")
            return self.discount(years[name])[..., None] * fund[0]

        return price


class Named(Skewed):
    def fund_names(self):
        return ("equity",)

    def bond_index_name(self, tenor):
        return "cash"  # On a flat, certain curve, bonds of any tenor grow as cash does.

    def has_rough_paths(self):
        return True

    def simulate(self, times, normals):
        price = super().simulate(times, normals)
        return lambda name, steps, maturities: price(name.removesuffix(":equity"), steps, maturities)


named = simulate(Basis(market=Named(rate=0.03, volatility=0.15)), [1], paths=100)
assert np.array_equal(named.fund(1, "equity"), named.fund(1))


class Stored(Skewed):
    def stock_of_paths(self):
        return 1000

    def simulate(self, times, normals):  # In place of draws, it is given the numbers of the paths.
        stock = np.random.default_rng(0).standard_normal((len(times) - 1, 1, 1000))
        return super().simulate(times, stock[..., normals[0, 0].astype(int)])


print(SimulationPricer().price(guarantee, Basis(market=Stored(rate=0.03, volatility=0.15), mortality=mortality)))


@attrs.frozen(kw_only=True)
class RealWorld(Skewed):  # What `Skewed.real_world()` could return, for a price of risk of 0.25.
    until: float = np.inf

    def priced_after(self, date):
        return attrs.evolve(self, until=date)

    def simulate(self, times, normals):
        drifts = 0.25 * np.sqrt(np.diff(times))[:, None] * (times[:-1, None] < self.until)
        price = Skewed.simulate(self, times, normals + drifts[:, None])
        weights = np.exp(np.cumsum(np.pad(-drifts * (normals[:, 0] + drifts / 2), ((1, 0), (0, 0))), axis=0))
        return lambda name, steps, due: price(name, steps, due) * (weights[steps] if name == "deflator" else 1)


later = simulate(Basis(market=RealWorld(rate=0.03, volatility=0.15).priced_after(1)), [1, 2], paths=100)
assert np.allclose(later.deflator(2) / later.deflator(1), np.exp(-0.03))


class YearEnds(Reverting):
    continuous_time = False  # Its `transition` is then not used to look between dates.
