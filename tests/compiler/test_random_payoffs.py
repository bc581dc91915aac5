"""Payoffs written at random: the program is held to NumPy on the same paths, and its derivatives to differences."""

import os
from typing import NamedTuple

import attrs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

from framework import Cashflow, Contract, value_book
from framework._engine.job import Job
from framework._market.shifted import shifted
from tests.recording.harness import BASIS, PRICER, assert_same_either_way, taken_as

YEARS = np.arange(1.0, 6)
EXAMPLES = 1000 if os.environ.get("ANNUITAS_FULL") else 40


def looped(x, y):
    rows, carried = np.zeros(np.broadcast_shapes(x.shape, y.shape)), 0.5
    for year in range(len(rows)):
        carried = np.maximum(carried * np.tanh(x[year]) - 0.3, 0) + y[year]
        rows[year] = carried
    return rows


# Each takes and gives a row for each year, which depends on no later year.
CONTINUOUS = {
    "add": lambda x, y: x + y,
    "subtract": lambda x, y: x - 0.9 * y,
    "multiply": lambda x, y: x * y,
    "divide": lambda x, y: x / (1 + y**2),
    "maximum": lambda x, y: np.maximum(x, 1.03 * y + 0.01),
    "minimum": lambda x, y: np.minimum(0.97 * x - 0.01, y),
    "where as a maximum": lambda x, y: np.where(x > y + 0.013, x - (y + 0.013), 0),
    "clip": lambda x, y: np.clip(x, 0.71, 1.31) - y,
    "absolute": lambda x, y: np.abs(x - 0.77) * y,
    "interp": lambda x, y: np.interp(x, [0.1, 0.93, 1.7], [1.0, 0.2, 0.6]) + y,
    "exp and log": lambda x, y: np.exp(np.tanh(x)) * np.log(1 + y * y),
    "expm1 and log1p": lambda x, y: np.expm1(special.ndtr(x)) + np.log1p(y * y),
    "power": lambda x, y: (1 + x * x) ** np.tanh(y) + np.sqrt(1 + y * y),
    "running sum": lambda x, y: np.cumsum(x, axis=0) - y,
    "running product": lambda x, y: np.cumprod(np.tanh(x), axis=0) + y,
    "running maximum": lambda x, y: np.maximum.accumulate(x * YEARS[:, None] ** 0.1, axis=0) * y,
    "a year ago": lambda x, y: np.concatenate([np.ones_like(x[:1]), x[:-1]]) * y,
    "triangle": lambda x, y: np.tri(5) @ x / 5 + y,
    "stack": lambda x, y: np.stack([x[: year + 1].mean(axis=0) for year in range(5)]) + y,
    "by the calendar": lambda x, y: np.where(YEARS[:, None] > 2, x, y),
    "loop": looped,
}
JUMPING = {
    "where": lambda x, y: np.where(x > 1.0137, y, 0.3),
    "indicator": lambda x, y: y * ((x < 0.9713) | (y >= 1.2117)),
    "count": lambda x, y: np.cumsum(x > y + 0.0171, axis=0) / 2,
}
READINGS = {
    "fund": lambda policy, scenario: scenario.fund(YEARS),
    "account": lambda policy, scenario: policy.size * scenario.fund(YEARS) / scenario.fund(YEARS - 1),
    "bond": lambda policy, scenario: 1.3 * scenario.bond(YEARS, YEARS + 7),
    "rate": lambda policy, scenario: 30 * scenario.spot_rate(YEARS, 2),
    "cash": lambda policy, scenario: scenario.cash(YEARS),
    "survival": lambda policy, scenario: scenario.survival(policy.age, YEARS),
    "roll-up": lambda policy, scenario: (1 + policy.size / 30) ** YEARS[:, None],
}


@attrs.frozen
class Random(Contract):
    recipe: tuple
    size: float
    age: float

    def cashflows(self, scenario):
        values = [reading(self, scenario) for reading in READINGS.values()]
        values = list(np.broadcast_arrays(*values))[::-1]
        for name, first, second in self.recipe:
            values.append((CONTINUOUS | JUMPING)[name](values[-1 - first], values[second % len(values)]))
        yield Cashflow(YEARS, values[-1], "yearly")
        yield Cashflow(5, values[-2].sum(axis=0), "last")


class Step(NamedTuple):
    name: str
    first: int
    second: int


def books(names):
    steps = st.builds(Step, st.sampled_from(sorted(names)), st.integers(0, 2), st.integers(0, 12))
    recipes = st.lists(steps, min_size=2, max_size=7).map(tuple)
    return recipes.map(lambda recipe: [Random(recipe, 0.8 + 0.17 * each, 61.3 + each) for each in range(3)])


@settings(max_examples=EXAMPLES)
@given(books(CONTINUOUS | JUMPING))
def test_the_program_gives_what_numpy_does(book):
    assert_same_either_way(book)


STEP = 1e-7
MOVES = [
    lambda size: shifted(BASIS.market, fund=size),
    lambda size: shifted(BASIS.market, log_discount=lambda t: -size * np.sin(t)),
    lambda size: attrs.evolve(BASIS.market, fund_volatility=0.2 + size),
    lambda size: attrs.evolve(BASIS.market, rate_volatility=0.01 + size / 10),
]


@pytest.mark.slow
@settings(max_examples=EXAMPLES // 2)
@given(books(CONTINUOUS))
def test_the_backward_pass_gives_what_differences_do(book):
    moves = [[(0.5 / size, move(size)) for size in (STEP, -STEP)] for move in MOVES]
    with taken_as(large=True):
        found = PRICER._slopes(Job(book, [BASIS] * 3, counts=np.array([1.0, 2, 3])), moves)
    assert not found.left
    for slope, move in zip(found.by_move, moves, strict=True):
        values = [weight * value_book(PRICER, book, attrs.evolve(BASIS, market=moved)).values for weight, moved in move]
        rounding = 1e-7 * np.abs(found.sheet.values).sum() + 1e-6
        assert slope.value == pytest.approx(sum(values) @ [1, 2, 3], rel=1e-5, abs=rounding)
