"""What a user might keep in a module beside their products."""

import functools

import numpy as np
import pandas as pd

LOADINGS = pd.Series({60: 1.5, 61: 1.4, 62: 1.3})
BANDS = pd.DataFrame({"M": [1.0, 1.1, 1.2], "F": [0.9, 1.0, 1.1]}, index=[50, 60, 70])
SCALE = 1.25


def put(strike, price):
    return np.maximum(strike - 100 * price, 0)


def rolled_up(amount, rate, years):
    path = np.zeros(years + 1)
    path[0] = amount
    for year in range(years):
        path[year + 1] = path[year] * (1 + rate)
    return path


def loading(age):
    return LOADINGS.get(age, 1.0)


@functools.cache
def annuity_certain(rate, years):
    return sum((1 + rate) ** -year for year in range(years))


def deaths(alive):
    return -np.diff(np.array(alive), prepend=1.0, axis=0)


def deaths_along_the_paths(alive):
    return -np.diff(np.array(alive), prepend=1.0)
