import math
import multiprocessing
import tracemalloc
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import attrs
import numpy as np
import pytest
from scipy import stats

from contracts import Contributions, MaturityGuarantee
from framework import Basis, SimulationPricer, simulate
from framework._sampling.sobol import Sobol
from markets import ZeroCurve
from tests.cases import BALLOTTA, BLACK_SCHOLES, EXACT, OPTION, PLAIN, YANG, AsianPut, Pays, assert_agrees, hjm
from tests.sweeps import in_turns

SEEDS = 200
GUARANTEE = MaturityGuarantee(contributions=Contributions(amount=6), term=10, age=30)


def assert_covers(pricer, contract, basis, truth):
    intervals = np.array(
        [attrs.evolve(pricer, seed=seed).price(contract, basis).confidence_interval() for seed in range(SEEDS)]
    )
    covered = int(((intervals[:, 0] <= truth) & (truth <= intervals[:, 1])).sum())
    print(f"{covered} of {SEEDS}")
    assert stats.binomtest(covered, SEEDS, 0.95).pvalue > 1e-3


@pytest.mark.slow
@pytest.mark.parametrize(("case", "sobol"), in_turns(["option", "guarantee"], [True, False]))
def test_intervals_cover_the_truth_95_times_in_100(case, sobol):
    contract, basis = {"option": (OPTION, BALLOTTA), "guarantee": (GUARANTEE, YANG)}[case]
    assert_covers(attrs.evolve(PLAIN, paths=2048, sobol=sobol), contract, basis, EXACT.price(contract, basis).value)


@pytest.mark.slow
def test_so_do_those_with_control_variates():
    assert_covers(SimulationPricer(paths=1024, replicates=16), AsianPut(), BLACK_SCHOLES, 6.76040)


def test_sobol_points_and_control_variates_each_cut_the_error():
    pricers = attrs.evolve(PLAIN, sobol=False), PLAIN, attrs.evolve(PLAIN, control_variates=True)
    pseudo, sobol, controlled = (pricer.price(AsianPut(), BLACK_SCHOLES).standard_error for pricer in pricers)
    assert pseudo > 5 * sobol > 25 * controlled


def test_scrambled_points_are_a_net_in_any_blocks():
    sobol = Sobol(40, [np.random.default_rng(seed) for seed in range(3)], 256)
    points = sobol.points(0, 256)
    assert np.array_equal(np.concatenate([sobol.points(*run) for run in ((0, 3), (3, 61), (64, 192))], axis=-1), points)
    assert (np.sort((points * 256).astype(int)) == np.arange(256)).all()
    assert len(np.unique((points[:2, 0] * 16).astype(int), axis=1).T) == 256


def test_a_tolerance_is_reached_or_refused():
    found = SimulationPricer(tolerance=0.005, control_variates=False).price(OPTION, BALLOTTA)
    assert 0.0005 < found.standard_error <= 0.005
    assert_agrees(found, EXACT.price(OPTION, BALLOTTA))
    with pytest.raises(ValueError, match="out of reach"):
        SimulationPricer(tolerance=1e-12, control_variates=False).price(OPTION, BALLOTTA)


@pytest.mark.slow
def test_one_seed_gives_one_answer_wherever_the_work_is_done():
    here = PLAIN.price(AsianPut(), BLACK_SCHOLES)
    for executor in (
        ThreadPoolExecutor(1),
        ThreadPoolExecutor(5),
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")),
    ):
        with executor:
            assert attrs.evolve(PLAIN, executor=executor).price(AsianPut(), BLACK_SCHOLES) == here
    assert attrs.evolve(PLAIN, seed=1).price(AsianPut(), BLACK_SCHOLES).value != here.value


def test_paths_keep_to_a_humped_curve():
    curve, times = ZeroCurve(times=(1, 5, 12, 30), rates=(-0.005, 0.035, 0.045, 0.02)), np.array([0.5, 4, 13, 45])
    still = simulate(Basis(market=hjm(curve=curve, rate_volatility=0)), times, paths=3)
    assert still.deflator(times) == pytest.approx(np.tile(curve.discount(times), (3, 1)).T, rel=1e-14)
    for t in times:
        assert_agrees(PLAIN.price(Pays(t, lambda s: 1.0), Basis(market=hjm(curve=curve))), curve.discount(t))


def test_memory_does_not_grow_with_paths():
    attrs.evolve(PLAIN, paths=2**17).price(AsianPut(), BLACK_SCHOLES)  # Loading compiled code takes memory too.
    peaks = []
    for paths in (2**15, 2**17):
        tracemalloc.start()
        attrs.evolve(PLAIN, paths=paths).price(AsianPut(), BLACK_SCHOLES)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 2 * peaks[0]


@pytest.mark.parametrize(
    ("amount", "message"),
    [
        (lambda s: s.fund(5).mean(), "depends on the other paths"),
        (lambda s: s.fund([1, 5]).sum(), "depends on the other paths"),
        (lambda s: np.maximum(1 - s.fund(np.arange(1, 6)).mean(), 0), "depends on the other paths"),
        (lambda s: np.maximum(1 - s.fund(5)[-1], 0), "depends on the other paths"),
        (lambda s: np.maximum(5 - (1 / s.fund(np.arange(5))).sum() * s.fund(5), 0), "depends on the other paths"),
        (lambda s: math.exp(s.spot_rate(5, 1)), "use NumPy"),
        (lambda s: s.fund(5) if s.fund(5) > 1 else 0, "use np.where"),
        (lambda s: (np.ones(2) * s.fund([1, 5])).sum(axis=0), "Paths are the last axis"),
        (lambda s: s.fund([1, 5]), "a row of amounts for each date"),
        (lambda s: s.bond(5, 3), "maturity is a date"),
        (lambda s: s.fund(-1), "at least 0"),
    ],
)
def test_a_payoff_that_misuses_the_scenario_is_refused(amount, message):
    with pytest.raises(ValueError, match=message):
        PLAIN.price(Pays(5, amount), BLACK_SCHOLES)


def test_a_tail_too_heavy_to_draw_is_warned_of():
    with pytest.warns(UserWarning, match="too much for 16,384 paths"):
        PLAIN.price(OPTION, attrs.evolve(BALLOTTA, market=hjm(fund_volatility=2)))


def test_requests_past_a_limit_are_refused():
    with pytest.raises(ValueError, match="of memory here"):
        simulate(BLACK_SCHOLES, np.arange(1000), paths=10**10)
    with pytest.raises(ValueError, match="paths must be at most"):
        SimulationPricer(paths=10**12)
    with pytest.raises(ValueError, match="tolerance must be None"):
        SimulationPricer(paths=100, tolerance=0.1)
