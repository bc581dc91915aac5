"""Values on a later date, and surrender. Times are the processor's, over all threads."""

import time

import numpy as np
from scipy.special import ndtri

import contracts as c
from framework import Basis, SimulationPricer, future_value, value_book
from tests.analysis import later_cases as cases
from tests.cases import MAKEHAM, hjm
from tests.regression.exercise_cases import BERMUDANS, GRID_ERROR, WITH_PROFITS


def _timed(call, *arguments, **keywords):
    start = time.process_time()
    return call(*arguments, **keywords), time.process_time() - start


def _row(job, result, seconds, target="", met=True):
    return job, result, f"{seconds:.3g} s", target and f"{target}: {'met' if met else 'MISSED'}"


def future_quantiles():
    put, put_time = _timed(future_value, SimulationPricer(), cases.PUT, cases.PUT_BASIS, horizon=1 / 52)
    put_ratios = [(put.today.value - put.quantile(level).value) / loss for level, loss in cases.PUT_LOSSES.items()]
    option, option_time = _timed(future_value, SimulationPricer(), cases.ANNUITY_OPTION, cases.OPTION_BASIS)
    ratios = [option.quantile(level).value * 55 / 54 / value for level, value in cases.OPTION_QUANTILES.items()]
    for job, each, seconds in ("A put in a week", put_ratios, put_time), ("An annuity option", ratios, option_time):
        worst = np.abs(np.subtract(each, 1)).max()
        yield _row(job, f"quantiles within {worst:.3%}", seconds, "0.5% in 10 s", worst < 0.005 and seconds < 10)


def _nested_ratchet(outer, inner):
    """Return the ratchet's value in a year on each of some paths, by a nested simulation in plain NumPy."""
    generator, values = np.random.default_rng(0), []
    for _ in range(outer // 64):
        first_year = 100 * cases.quarterly_funds(generator, 0.09, 4, [64, 1])
        later = first_year[-1] * cases.quarterly_funds(generator, 0.04, 16, [64, inner])
        highest = np.maximum(np.maximum(first_year.max(axis=0), 100), later.max(axis=0))
        values.append(np.exp(-0.04 * 4) * (highest - later[-1]).mean(axis=1))
    return np.concatenate(values)


def nested_ratchet():
    outer, inner = 2**16, 2**11
    values, nested_time = _timed(_nested_ratchet, outer, inner)
    reach = np.sqrt(0.995 * 0.005 / outer) * ndtri(0.975)
    low, nested, high = np.quantile(values, [0.995 - reach, 0.995, 0.995 + reach])
    result = f"{nested:.2f} ± {(high - low) / 2 / ndtri(0.975):.2f}"
    yield _row(f"A ratchet's 99.5% quantile, nested: {outer:,} paths of {inner:,} branches", result, nested_time)
    pricer = SimulationPricer(paths=2**13)
    future_value(pricer, cases.Ratchet(), cases.RATCHET_BASIS)  # The first call imports.
    future, seconds = _timed(future_value, pricer, cases.Ratchet(), cases.RATCHET_BASIS)
    ours = future.quantile(0.995)
    result = f"{ours.value:.2f} ± {ours.standard_error:.2f}, in 1/{nested_time / seconds:.0f} of the time"
    met = abs(ours.value / nested - 1) < 0.01 and seconds < nested_time / 100
    yield _row("The same by future_value", result, seconds, "1% at 1/100", met)


def future_book():
    def policy(number):
        guarantee = c.WithdrawalBenefit(base=90 + number % 37, rate=0.05, ratchet=True)
        terms = {"age": 55 + number % 151 / 10, "term": 10 + number % 21, "per_year": 12}
        return c.VariableAnnuity(fund_value=100, fee=0.01, guarantees=[guarantee], **terms)

    book, pricer = [policy(number) for number in range(2000)], SimulationPricer(paths=2**12)
    basis = Basis(market=hjm(risk_prices=(-0.1, 0.25)), mortality=MAKEHAM)
    value_book(pricer, book[:200], basis)  # The first call loads the compiled loop.
    _, today_time = _timed(value_book, pricer, book, basis)
    future, seconds = _timed(future_value, pricer, book, basis)
    loss = future.value_at_risk()
    result = f"{loss.value:,.0f} ± {loss.standard_error:,.0f}, in {seconds / today_time:.1f} times value_book's time"
    yield _row("The 99.5% loss on 2,000 monthly variable annuities", result, seconds, "check", future.check.passed)


def brackets():
    for known, width, rounding in (BERMUDANS, 0.005, 0), (WITH_PROFITS, 0.01, GRID_ERROR):
        for name, case in known.items():
            right, basis, value = case()
            (low, high), seconds = _timed(right.bracket, SimulationPricer(), basis)
            least, most = low.confidence_interval()[0], high.confidence_interval()[1]
            gap, outer = (high.value - low.value) / value, (most - least) / value
            result = f"{least:.5g} to {most:.5g}, for {value:.5g}; gap {gap:.3%}, and {outer:.2%} with 95% intervals"
            met = least - rounding <= value <= most + rounding and outer < width
            yield _row(f"Bracket: {name}", result, seconds, f"holds it, {width:.1%} wide", met)


def monthly_surrender():
    basis, a_date = Basis(market=hjm(), mortality=MAKEHAM), []
    for term in (15, 60):
        contributions = c.Contributions(amount=100, per_year=12)
        scheme = c.ContributionGuarantee(
            contributions=contributions, term=term, age=25, guaranteed_return=0.01, investment_fraction=0.9
        )
        right = c.Surrenderable(contract=scheme, dates=np.arange(1, 12 * term) / 12, penalty=0.1)
        _, seconds = _timed(SimulationPricer(paths=2**10).price, right, basis)
        a_date.append(seconds / len(right.dates))
        job, result = f"Monthly surrender for {term} years, 1,024 paths", f"{1000 * a_date[-1]:.0f} ms a date"
        yield _row(job, result, seconds, "in step with the dates" * (term == 60), a_date[-1] < 1.3 * a_date[0])


HEADER = ("Job", "Result", "Time", "Target")
GROUPS = (future_quantiles, nested_ratchet, future_book, brackets, monthly_surrender)
