"""Classes with one planted fault each."""

import attrs
import numpy as np

from framework import (
    BoundsPricer,
    Cashflow,
    Contract,
    GaussianMarket,
    Market,
    MortalityModel,
    Pricer,
    claims,
    parameter,
    register_formula,
)
from tests.cases import EXACT, MAKEHAM, PLAIN, hjm


@attrs.frozen(kw_only=True)
class Put(Contract):
    """The sound contract that the faulty ones start from."""

    strike: float = parameter(at_least=0, typical=(0.8, 1.5))
    term: int = parameter(at_least=1, typical=(1, 10))

    def fund(self, scenario):
        return scenario.fund(self.term)

    def cashflows(self, scenario):
        yield Cashflow(self.term, np.maximum(self.strike - self.fund(scenario), 0))


def put_on(name, fund):
    return type(name, (Put,), {"fund": fund})


def put_claiming(name, claim):
    return type(name, (Put,), {"claims": lambda self: [claim(self)]})


class WrongFormula(Put):
    pass


@register_formula(WrongFormula, GaussianMarket)
def _one_percent_high(puts, basis):
    return [1.01 * EXACT.price(Put(strike=each.strike, term=each.term), basis).value for each in puts]


class FormulaIgnoresTheFund(Put):
    pass


@register_formula(FormulaIgnoresTheFund, GaussianMarket)
def _right_until_a_stress(puts, basis):
    unmoved = attrs.evolve(basis, market=basis.market.before_stress())
    return [EXACT.price(Put(strike=each.strike, term=each.term), unmoved).value for each in puts]


class AddsWrongly(Put):
    """Two of it are one with twice the payments, which forgets the rest."""

    def surrender_value(self, scenario, t):
        return scenario.fund(t)

    def track(self, scenario, times):
        return {"fund": scenario.fund(times)}

    def __add__(self, other):
        return 2 * Put(strike=self.strike, term=self.term)


class SurrendersOnce(AddsWrongly):
    def __add__(self, other):
        return self


class Forward(Put):
    def cashflows(self, scenario):
        yield Cashflow(self.term, self.strike - self.fund(scenario))

    def claims(self):
        yield claims.NeverNegative()


class Capped(Put):
    def cashflows(self, scenario):
        yield Cashflow(self.term, np.minimum(self.strike, self.fund(scenario)))

    def claims(self):
        yield claims.ConvexIn("contract.strike")


_NOISE = np.random.default_rng(0)
CONTRACTS = {
    put_on("ReadsTomorrow", lambda self, s: s.fund(self.term + 1 / 365)): "no_payment_sees_the_future",
    put_on("AveragesPaths", lambda self, s: s.fund(self.term) / s.fund(self.term).mean()): "paths_are_independent",
    put_on("ForgetsTheAxis", lambda self, s: s.fund([1, self.term]).mean()): "paths_are_independent",
    put_on("RollsDice", lambda self, s: s.fund(self.term) * _NOISE.uniform(0.9, 1)): "amounts_are_repeatable",
    put_on("TakesBadRoot", lambda self, s: np.sqrt(s.fund(self.term) - 0.8)): "amounts_are_finite",
    WrongFormula: "formula_agrees_with_payoff",
    FormulaIgnoresTheFund: "risks_agree",
    AddsWrongly: "multiples_project_alike",
    SurrendersOnce: "multiples_surrender_alike",
    Forward: "never_negative",
    Capped: "convex",
    put_claiming("Falls", lambda self: claims.FallsWith("contract.strike")): "rises_or_falls",
    put_claiming("Scales", lambda self: claims.HomogeneousIn("contract.strike")): "homogeneous",
    put_claiming("Cheap", lambda self: claims.DominatedBy(Put(strike=0.9 * self.strike, term=self.term))): "dominated",
}


@attrs.frozen
class Bent(GaussianMarket):
    """A sound market, but for something added to one log price."""

    name: str
    error: object = attrs.field(repr=False)
    sound: GaussianMarket = hjm()

    def discount(self, t):
        return self.sound.discount(t)

    def transition(self, start, end):
        return self.sound.transition(start, end)

    def log_price(self, name, t, maturity):
        mean, loadings = self.sound.log_price(name, t, maturity)
        return mean + (self.error(self.sound, mean, t, maturity) if name == self.name else 0), loadings


class SleepyPaths(Bent):
    def simulate(self, times, normals):
        return attrs.evolve(self.sound, fund_volatility=0.17).simulate(times, normals)


@attrs.frozen
class EulerFund(Market):
    """Not Gaussian: the fund earns simple interest over each step."""

    drivers = 1

    def discount(self, t):
        return np.exp(-0.04 * np.asarray(t))

    def simulate(self, times, normals):
        sound, steps = hjm(rate_volatility=0).simulate(times, normals), np.diff(times, prepend=0)
        lag = np.cumprod((1 + 0.04 * steps) * np.exp(-0.04 * steps))
        return lambda name, at, due: sound(name, at, due) * (lag[at][..., None] if name == "fund" else 1)


MARKETS = {
    Bent("fund", lambda sound, mean, t, due: 0.005 * t): "fund_is_a_martingale",
    Bent(
        "bond", lambda sound, mean, t, due: np.log(sound.discount(due) / sound.discount(t)) - mean
    ): "bonds_are_martingales",
    Bent("deflator", lambda sound, mean, t, due: np.log(sound.discount(t)) - mean): "curve_is_repriced",
    SleepyPaths("", None): "law_matches_paths",
    EulerFund(): "put_call_parity",
}


@attrs.frozen
class Law(MortalityModel):
    formula: object

    def survival(self, age, t):
        return self.formula(np.asarray(age), np.asarray(t))


MORTALITY = {
    Law(lambda age, t: MAKEHAM.survival(age, t) * np.where((t > 10) & (t < 11), 0.99, 1)): "survival_never_rises",
    Law(lambda age, t: MAKEHAM.survival(age, t + 1)): "survival_starts_at_one",
    Law(lambda age, t: 1 - t / 100 + 0 * age): "survival_is_a_probability",
    Law(lambda age, t: np.exp(-t * 1e-4 * 1.09**age)): "survival_composes",
}


class NarrowBounds(Pricer):
    def price(self, contract, basis):
        found = BoundsPricer(factors=0).price(contract, basis)
        return attrs.evolve(found, value=found.lower, upper=found.lower + (found.upper - found.lower) / 100, parts={})


class Overconfident(Pricer):
    def price(self, contract, basis):
        found = attrs.evolve(PLAIN, paths=512, sobol=False).price(contract, basis)
        return attrs.evolve(found, standard_error=found.standard_error / 100)


PRICERS = {NarrowBounds(): "prices_are_right", Overconfident(): "prices_are_right"}
