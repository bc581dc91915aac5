"""A solidarity contract of 10,000 members for 60 years, beside a Numba loop that was written for it alone."""

import multiprocessing
import os
import re
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import attrs
import numba
import numpy as np

from contracts import SolidarityContract, SolidarityMember
from framework import Basis, SimulationPricer, simulate, value_book
from framework.mortality import cmi92
from tests.cases import hjm

YEARS, PATHS, RETIREMENT = 60, 1024, 67
BASIS = Basis(market=hjm(0.03, 0.005, 0.2, 0.12, correlation=0.2), mortality=cmi92("PMA92", calendar_year=2020))
PRICER = SimulationPricer(paths=PATHS, dates=np.arange(YEARS + 1))
SHARING = {"fund_weight": 0.5, "reserve": 1e5, "levy": 0.02, "reserve_share": 0.1, "reserve_use": 0.2}


def fund(size=10_000):
    """Every member is in the fund for all the years, so that neither side has less to do."""
    random = np.random.default_rng(0)
    terms = zip(random.uniform(20, 59, size), random.uniform(0, 500, size), random.uniform(5, 20, size), strict=True)
    members = [SolidarityMember(age=age, capital=capital, premium=paid, term=YEARS) for age, capital, paid in terms]
    return SolidarityContract(members=members, excess_weights={25: 1.5, 67: 0.35}, **SHARING)


@numba.njit(fastmath=True, error_model="numpy")
def tuned_loop(prices, protections, weights, bonds, growths, deflators, alive, ages, capitals, premiums, sharing):
    """Return each member's value. Capitals are per policy today, so that the gains from deaths need no work."""
    fund_weight, opening_reserve, levy, reserve_share, reserve_use = sharing
    values, reserve = np.zeros(len(ages)), np.full(PATHS, opening_reserve)
    held = np.outer(capitals, np.ones(PATHS))
    for year in range(YEARS):
        invested, protected, weighted, deflator = np.zeros(PATHS), np.zeros(PATHS), np.zeros(PATHS), deflators[year]
        for member in range(len(ages)):
            age, own = ages[member] + year, held[member]
            price, protection, weight, value = prices[year, age], protections[year, age], weights[age], 0.0
            is_retired = 1.0 * (age >= RETIREMENT)
            premium = premiums[member] * alive[member, year] * (1 - is_retired)
            for path in range(PATHS):
                pension = is_retired * own[path] / price[path]
                value += (pension - premium) * deflator[path]
                own[path] += premium * (1 - levy) - pension
                reserve[path] += premium * levy
                invested[path] += own[path]
                protected[path] += own[path] * protection[path]
                weighted[path] += own[path] * weight
            values[member] += value
        protected += reserve * bonds[year]
        excess = fund_weight * ((invested + reserve) * growths[year] - protected)
        kept = reserve * bonds[year] + np.where(excess > 0, reserve_share, reserve_use) * excess
        kept = np.maximum(np.minimum(kept, 0.15 * (protected + excess)), 0)
        shared, reserve = (excess - kept + reserve * bonds[year]) / weighted, kept
        for member in range(len(ages)):
            own, protection, weight = held[member], protections[year, ages[member] + year], weights[ages[member] + year]
            for path in range(PATHS):
                own[path] *= protection[path] + weight * shared[path]
    return (values + held @ deflators[YEARS]) / PATHS


def _loop_on(pool):
    """Return the loop alone: its paths, chances of survival and tables by age are worked out beforehand."""
    years, members = np.arange(YEARS + 1), [each.contract for each in pool.members]
    paths = simulate(BASIS, years, pricer=PRICER)
    prices, protections = np.ones((2, YEARS, 121, PATHS))
    for year in range(YEARS):
        expected, maturities = pool._expected_pensions(BASIS, year), year + np.arange(1, 121)
        now, then = (expected[:, 1:] @ paths.bond(date, maturities) for date in (year, year + 1))
        prices[year], protections[year, :119] = np.maximum(expected[:, :1] + now, 1e-300), then[:119] / now[:119]
    ages, capitals, premiums = np.array([[each.age, each.capital, each.premium] for each in members]).T
    inputs = (
        prices,
        protections,
        np.interp(np.arange(121), [25, 67], [1.5, 0.35]),
        1 / paths.bond(years[:-1], years[1:]),
        paths.fund(years[1:]) / paths.fund(years[:-1]),
        paths.deflator(years),
        BASIS.mortality.survival(ages[:, None], years),
        ages.astype(int),
        capitals.copy(),
        premiums.copy(),
        tuple(map(float, SHARING.values())),
    )
    return lambda: tuned_loop(*inputs)


def _seconds(job):
    start = time.process_time()
    job()
    return time.process_time() - start


def _peak_megabytes():
    value_book(PRICER, fund(), BASIS)
    return int(re.search(r"VmHWM:\s*(\d+) kB", Path("/proc/self/status").read_text())[1]) / 1024


def solidarity_fund():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as other_process:
        peak = other_process.submit(_peak_megabytes).result()
    pool, cores = fund(), os.sched_getaffinity(0)
    loop = _loop_on(pool)
    os.sched_setaffinity(0, sorted(cores)[:1])

    def anew():  # A pool that has passed its checks is not checked again.
        return value_book(PRICER, attrs.evolve(pool), BASIS)

    first = _seconds(anew)
    np.testing.assert_allclose(anew().values[:-1], loop(), rtol=1e-8, atol=1e-8)
    ours, theirs = np.min([[_seconds(anew), _seconds(loop)] for _ in range(3)], 0)
    os.sched_setaffinity(0, cores)
    figure = f"{ours:.2f} s, {ours / theirs:.1f} times the loop's {theirs:.2f} s; {first:.2f} s the first time"
    yield "Values by member, on one core", figure, f"at most 5: {'met' if ours <= 5 * theirs else 'MISSED'}"
    yield "Peak memory, on all cores", f"{peak:,.0f} MB", f"under 2 GB: {'met' if peak < 2000 else 'MISSED'}"


HEADER = ("Job", "Processor time", "Target")
GROUPS = (solidarity_fund,)
