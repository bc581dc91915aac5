"""Slopes of values that jump, and of payoffs that do."""

import os

import attrs
import numpy as np
import pytest
from scipy.stats import binom, norm

from contracts import Contributions, LifeAnnuity, MaturityGuarantee
from framework import Basis, Cashflow, Contract, SimulationPricer, parameter, risk_table, sensitivity
from tests.cases import BALLOTTA, EXACT, PLAIN, Pays, assert_agrees, hjm

BASIS = Basis(market=hjm(0.03, 0, 0.1, 0.2))
PENSIONERS = attrs.evolve(BALLOTTA, market=hjm(0.03, 0.01, 0.1))
SEEDS = 200 if os.environ.get("ANNUITAS_FULL") else 16


@attrs.frozen(kw_only=True)
class Digital(Contract):
    fee: float = 0.0
    strike: float = 1.0
    term: float = 5.0

    def cashflows(self, scenario):
        yield Cashflow(self.term, 100 * (scenario.fund(self.term) * np.exp(-self.term * self.fee) > self.strike))

    def delta(self):
        deviation = 0.2 * np.sqrt(self.term)
        distance = ((0.03 - self.fee) * self.term - np.log(self.strike)) / deviation - deviation / 2
        return 100 * np.exp(-0.03 * self.term) * norm.pdf(distance) / deviation


@attrs.frozen(kw_only=True)
class DigitalWithRanges(Digital):
    fee: float = parameter(at_least=0, typical=(0, 0.03), default=0.0)


@pytest.mark.slow
@pytest.mark.parametrize("terms", [{}, {"strike": 2.0}, {"term": 0.02}, {"term": 30.0, "strike": 0.8}])
def test_a_digitals_delta_is_within_three_percent(terms):
    digital = Digital(**terms)
    delta = risk_table(SimulationPricer(), digital, BASIS, key_rates=())["fund delta"]
    assert delta.value == pytest.approx(digital.delta(), rel=0.03)
    assert_agrees(delta, digital.delta())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("digital", "sobol"),
    [(Digital(), True), (DigitalWithRanges(), True), (Digital(fee=1e-5), False), (Digital(strike=4.0), True)],
)
def test_the_error_of_a_slope_through_a_jump_is_honest(digital, sobol):
    """95% intervals must cover no less often than chance allows."""
    truth, covered = -digital.term * digital.delta(), 0
    for seed in range(SEEDS):
        pricer = SimulationPricer(paths=4096, seed=seed, sobol=sobol, replicates=16, control_variates=False)
        low, high = sensitivity(pricer, digital, BASIS, "contract.fee").confidence_interval()
        covered += low <= truth <= high
    assert covered >= binom.ppf(0.001, SEEDS, 0.95)


def test_the_slope_by_a_fee_of_nothing():
    assert -5 * Digital().delta() == pytest.approx(-381.5, abs=0.05)
    for digital in (Digital(), DigitalWithRanges()):
        assert sensitivity(SimulationPricer(), digital, BASIS, "contract.fee").value == pytest.approx(-381.5, rel=0.03)


def test_a_payoff_narrower_than_the_first_step_is_found():
    corridor = Pays(0.002, lambda s: 100 * ((s.fund(0.002) > 1) & (s.fund(0.002) < 1.02)))
    truth = Digital(term=0.002).delta() - Digital(term=0.002, strike=1.02).delta()
    delta = risk_table(SimulationPricer(), corridor, BASIS, key_rates=())["fund delta"]
    assert delta.value == pytest.approx(truth, rel=0.03)
    assert_agrees(delta, truth)


@pytest.mark.parametrize("pricer", [EXACT, attrs.evolve(PLAIN, paths=1024)])
def test_a_slope_across_a_step_is_refused(pricer):
    annuity = LifeAnnuity(income=1000, age=65, guarantee_period=5, last_age=75)
    with pytest.raises(ValueError, match=r"no slope by contract.guarantee_period here: .* changes it by 36\.5"):
        sensitivity(pricer, annuity, PENSIONERS, "contract.guarantee_period")


@pytest.mark.parametrize("pricer", [EXACT, SimulationPricer(paths=256)])
def test_so_is_a_slope_that_is_infinite(pricer):
    """A moment longer adds a contribution, whose guarantee is worth the root of that moment."""
    guarantee = MaturityGuarantee(contributions=Contributions(amount=100), term=10, age=50)
    with pytest.raises(ValueError, match=r"no slope by contract\.term"):
        sensitivity(pricer, guarantee, PENSIONERS, "contract.term")


def test_between_steps_and_at_a_kink_there_is_a_slope():
    annuity = LifeAnnuity(income=1000, age=65, guarantee_period=5)
    whole_step = sensitivity(EXACT, annuity, PENSIONERS, "contract.guarantee_period", step=1)
    assert "with a step of 1;" in whole_step.method
    for period in (5.5, 5.00001):
        between = attrs.evolve(annuity, guarantee_period=period)
        assert sensitivity(EXACT, between, PENSIONERS, "contract.guarantee_period").value == 0
    assert sensitivity(EXACT, Kinked(), BASIS, "contract.x").value == pytest.approx(0.5)


@attrs.frozen
class Kinked(Contract):
    x: float = 1.0

    def cashflows(self, scenario):
        yield Cashflow(0, max(self.x, 1.0))
