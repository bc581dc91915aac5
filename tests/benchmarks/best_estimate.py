"""lifelib's term book, which has nothing random in it: beside a NumPy loop over the months, and beside lifelib."""

import time
import timeit
import warnings

import attrs
import numpy as np

from docs.examples.lifelib_books import folder_of, term_book
from framework import ClosedFormPricer, value_book


def numpy_loop(policies, basis):
    """Return the job of valuing the book a month at a time, from arrays that are ready."""
    terms = [
        (p.count, c.age - c.duration, 12 * c.duration, 12 * c.term, c.sum_assured, c.premium)
        for p in policies
        for c in [p.contract]
    ]
    count, entry_age, months_gone, months_left, sum_assured, premium = np.array(terms).T
    entry_age, months_gone, months_left = (np.rint(each).astype(int) for each in (entry_age, months_gone, months_left))
    rates = basis.assumptions["q"].values
    q = np.array([[rates.get((age, year), 0) for year in range(6)] for age in range(121)])
    discount = basis.market.discount(np.arange(months_left.max()) / 12)

    def run():
        in_force, total = np.where(months_gone > 0, count, 0), 0.0
        for month in range(months_left.max()):
            gone = months_gone + month
            year, new = gone // 12, np.where(gone == 0, count, 0)
            in_force = np.where(month < months_left, in_force, 0) + new
            deaths = in_force * (1 - (1 - q[entry_age + year, np.clip(year, 0, 5)]) ** (1 / 12))
            lapses = (in_force - deaths) * (1 - (1 - np.maximum(0.1 - 0.02 * year, 0.02)) ** (1 / 12))
            expenses = 300 * new + in_force * (5 * 1.01 ** (month / 12))
            total += discount[month] * (sum_assured * deaths + expenses - premium * in_force * (year > 0)).sum()
            in_force = in_force - deaths - lapses
        return total

    return run


def _lifelib():
    import modelx

    with warnings.catch_warnings(action="ignore"):
        model = modelx.read_model(folder_of("basiclife/BasicTerm_ME"))
        start = time.perf_counter()
        total = -model.Projection.pv_net_cf().sum()
    return total, time.perf_counter() - start


def _a_million(policies):
    """Return the book a hundred times over, with other amounts and ages, and up to a year more in force."""
    random = np.random.default_rng(0)

    def varied(old, scale, older, later):
        later = later / 12 if old.term > 1 else 0
        amounts = {"sum_assured": old.sum_assured * scale, "premium": old.premium * scale}
        times = {"age": old.age + older + later, "duration": old.duration + later, "term": old.term - later}
        return attrs.evolve(old, **amounts, **times)

    size = 100 * len(policies)
    changes = random.lognormal(0, 0.3, size), random.integers(5, size=size), random.integers(12, size=size)
    return [
        varied(policy.contract, *change)
        for policy, *change in zip(100 * policies, *(each.tolist() for each in changes), strict=True)
    ]


def _quickest(jobs, repeats):
    """Return the least time of each job, taken in turn."""
    return np.min([[timeit.timeit(job, number=1) for job in jobs] for _ in range(repeats)], axis=0)


def term_assurance():
    policies, basis = term_book()
    pricer, loop = ClosedFormPricer(), numpy_loop(policies, basis)
    first = timeit.timeit(lambda: value_book(pricer, policies, basis), number=1)
    total = value_book(pricer, policies, basis).total.value
    lifelibs_total, lifelibs_time = _lifelib()
    np.testing.assert_allclose([loop(), lifelibs_total], total, rtol=1e-10)
    ours, looped = _quickest([lambda: value_book(pricer, policies, basis), loop], 15)
    target = f"at most twice the loop: {'met' if ours <= 2 * looped else 'MISSED'}"
    yield "BasicTerm_ME", f"{ours:.3f} s", f"NumPy loop {looped:.3f} s; lifelib {lifelibs_time:.2f} s", target
    yield "Its first run, which compiles", f"{first:.2f} s", "", ""

    million = _a_million(policies)
    loop = numpy_loop([attrs.evolve(policies[0], contract=each, count=1) for each in million], basis)
    np.testing.assert_allclose(loop(), value_book(pricer, million, basis).total.value, rtol=1e-9)
    ours, looped = _quickest([lambda: value_book(pricer, million, basis), loop], 1)
    yield f"{len(million):,} such policies", f"{ours:.1f} s", f"NumPy loop {looped:.1f} s", ""


HEADER = ("Job", "Annuitas", "Peers", "Target")
GROUPS = [term_assurance]
