"""Steps written at random: the compiled values are held to plain Python, and the slopes to differences."""

import os

import attrs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

from framework import PeriodicContract, value_book
from framework._engine.job import Job
from framework._market.shifted import shifted
from tests.recording.harness import BASIS, PRICER, assert_same_either_way, taken_as

EXAMPLES = 500 if os.environ.get("ANNUITAS_FULL") else 6

# Each takes two earlier values, the policy and the period.
CONTINUOUS = {
    "add": lambda x, y, p, period: x + y,
    "subtract": lambda x, y, p, period: x - 0.9 * y,
    "multiply": lambda x, y, p, period: x * np.tanh(y),
    "divide": lambda x, y, p, period: x / (1 + y**2),
    "maximum": lambda x, y, p, period: np.maximum(x, 1.03 * y + 0.01),
    "minimum": lambda x, y, p, period: np.minimum(0.97 * x - 0.01, y),
    "exp": lambda x, y, p, period: np.exp(-x * x / 3) + np.expm1(np.tanh(y)),
    "log": lambda x, y, p, period: np.log(1.5 + np.tanh(x)) + np.log1p(y * y),
    "power": lambda x, y, p, period: (1.5 + np.tanh(x)) ** np.tanh(y) + np.sqrt(1 + y * y),
    "normal": lambda x, y, p, period: special.ndtr(x) * y,
    "growth": lambda x, y, p, period: x * period.growth(),
    "rate": lambda x, y, p, period: x + period.scenario.spot_rate(period.end, 3),
    "fee": lambda x, y, p, period: x * (1 - p.size * period.length / 10),
    "anniversary": lambda x, y, p, period: x if period.is_anniversary else y,
    "last": lambda x, y, p, period: 2 * x if period.is_last else y,
    "age": lambda x, y, p, period: x if p.age < 52 else y + p.duration / 10,
    "count": lambda x, y, p, period: x if p.count % 2 else y,
    "deaths": lambda x, y, p, period: x * (1 + period.leave("death")),
    "lapses": lambda x, y, p, period: y * period.leave("lapse", 0.4 * special.expit(x)),
    "force": lambda x, y, p, period: y + period.leave("other", force=np.tanh(x) ** 2),
}
JUMPING = {
    "where": lambda x, y, p, period: np.where(x > y + 0.013, x, 0.5),
    "floor": lambda x, y, p, period: np.floor(3.1 * x + 0.017) / 3,
}


def random_book(lines, per_year):
    @attrs.frozen(kw_only=True)
    class Random(PeriodicContract):
        first: float
        second: float
        size: float
        count: int = 0

        def step(self, period):
            period.pay("in advance", self.first, in_advance=True)
            values = [self.first, self.second, self.size, period.growth()]
            for name, left, right in lines:
                operation = (CONTINUOUS | JUMPING)[name]
                values.append(operation(values[left % len(values)], values[right % len(values)], self, period))
                period.pay(name, values[-1])
            return {"first": np.tanh(values[-1]), "second": 0.5 * values[-2], "count": self.count + 1}

    clocks = [(50.5, 2.0, 0.0), (51.25, 1.4, 2.0), (49.0, 2.75, -0.6)]
    return [
        Random(first=0.3 * n, second=1 - n / 5, size=1 + n / 7, age=age, term=term, duration=since, per_year=per_year)
        for n, (age, term, since) in enumerate(clocks)
    ]


def steps_of(names):
    line = st.tuples(st.sampled_from(sorted(names)), st.integers(0, 11), st.integers(0, 11))
    return st.lists(line, min_size=3, max_size=8)


@settings(max_examples=EXAMPLES)
@given(steps_of(CONTINUOUS | JUMPING), st.sampled_from([1, 2, 12]))
def test_the_program_gives_what_plain_python_does(lines, per_year):
    assert_same_either_way(random_book(lines, per_year))


@pytest.mark.slow
@settings(max_examples=EXAMPLES)
@given(steps_of(CONTINUOUS), st.sampled_from([1, 4]))
def test_the_backward_pass_gives_what_differences_do(lines, per_year):
    book, market, step = random_book(lines, per_year), BASIS.market, 1e-7
    directions = [
        lambda size: shifted(market, fund=size),
        lambda size: shifted(market, log_discount=lambda t: size * t),
        lambda size: attrs.evolve(market, fund_volatility=market.fund_volatility + size),
    ]
    moves = [[(0.5 / step, moved(step)), (-0.5 / step, moved(-step))] for moved in directions]
    counts = np.array([1.0, 2.0, 3.0])
    with taken_as(large=True):
        found = PRICER._slopes(Job(book, [BASIS] * 3, counts=counts), moves)
    assert not found.left
    for slope, move in zip(found.by_move, moves, strict=True):
        with taken_as(large=False):
            values = [weight * value_book(PRICER, book, attrs.evolve(BASIS, market=at)).values for weight, at in move]
        assert slope.value == pytest.approx(counts @ sum(values), rel=1e-5, abs=1e-5)
