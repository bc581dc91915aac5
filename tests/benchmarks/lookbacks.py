"""The time of a daily lookback must grow in step with its dates."""

import time

import numpy as np

from contracts import AnnuityLookback
from framework import SimulationPricer
from tests.cases import BALLOTTA


def daily_lookback():
    seconds = {}
    for years in (1, 10, 30):  # The first is a warm-up.
        dates = np.arange(365 * years) / 365
        option = AnnuityLookback(income=1, age=65 - years, retirement_age=65, observation_dates=dates)
        start = time.process_time()
        SimulationPricer(paths=1024).price(option, BALLOTTA)
        seconds[years] = time.process_time() - start
    ratio = seconds[30] / seconds[10]
    verdict = f"{ratio:.1f} times the time for 10 years, of at most 4: {'met' if ratio <= 4 else 'MISSED'}"
    yield "A lookback on a monthly annuity, daily for 30 years, 1,024 paths", f"{seconds[30]:.2g} s", verdict


HEADER = ("Job", "Processor time", "Target")
GROUPS = (daily_lookback,)
