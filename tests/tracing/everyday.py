"""Payoffs in everyday Python. Each is a function of a policy `p`, a scenario `s` and a plain put `x` at year 5."""

import bisect
import collections
import contextlib
import dataclasses
import datetime as dt
import decimal
import enum
import fractions
import functools
import itertools
import math
import numbers
import operator
import statistics
import types
from collections.abc import Callable
from typing import NamedTuple

import attrs
import numpy as np
import pandas as pd
from scipy import special, stats

from framework import Cashflow, Contract
from tests.tracing import everyday_helpers as helpers
from tests.tracing.everyday_helpers import BANDS, LOADINGS, annuity_certain, deaths, loading, rolled_up


class Sex(enum.Enum):
    M = "M"
    F = "F"


class Band(enum.IntEnum):
    LOW = 1
    HIGH = 2


class Charges(NamedTuple):
    entry: float
    yearly: float


@attrs.frozen
class Tariff:
    bonus: float


@dataclasses.dataclass
class Rider:
    share: float
    name: str = "waiver"

    def of(self, amount):
        return self.share * amount


class Agent:
    def __init__(self, commission):
        self.commission = commission


GOLD = Tariff(0.1)
YEARS = np.arange(1, 6)
BY_AGE = {age: 1 + age / 200 for age in range(120)}
TABLE = np.linspace(1, 2, 120)
TODAY = dt.date(2026, 1, 1)
MEMORY = {}


@attrs.frozen(kw_only=True, eq=False)
class Policy(Contract):
    rule: Callable
    k: float
    age: int
    rate: float
    name: str
    sex: Sex
    band: Band
    smoker: bool
    issued: dt.date
    note: str
    charges: Charges
    weights: np.ndarray
    tariff: Tariff
    rider: Rider
    agent: Agent
    options: dict
    cap: float | None

    @property
    def guarantee(self):
        return self.k * (1 + self.rate) ** 5

    def cashflows(self, scenario):
        yield Cashflow(5, self.rule(self, scenario, np.maximum(self.k - 100 * scenario.fund(5), 0)))


def policies(rule, count):
    random = np.random.default_rng(1)
    return [
        Policy(
            rule=rule,
            k=100.0 + 7 * n,
            age=int(random.integers(57, 65)),
            rate=float(random.uniform(0, 0.04)),
            name=f"P{n:05}",
            sex=Sex.F if n % 3 else Sex.M,
            band=Band(1 + n % 2),
            smoker=n % 4 == 1,
            issued=dt.date(2018 + n % 3, 1 + n % 2, 1),
            note=["1.1", "n/a"][n % 2],
            charges=Charges(0.01 + n / 1000, 0.005 + n / 5000),
            weights=random.dirichlet(np.ones(5)),
            tariff=GOLD if n < count / 2 else Tariff(0.1),
            rider=Rider(0.1 + n / 100),
            agent=Agent(0.02 + n / 1000),
            options={"uplift": 1 + n / 50} if n % 5 else {},
            cap=None if n % 4 else 30.0 + n,
        )
        for n in range(count)
    ]


def from_text(p, s, x):
    try:
        return x * float(p.note)
    except ValueError:
        return x


def from_a_table_or_else(p, s, x):
    try:
        return x * {60: 1.5, 61: 1.4}[p.age]
    except KeyError:
        return x


def whatever_goes_wrong(p, s, x):
    with contextlib.suppress(Exception):
        return x * LOADINGS.loc[p.age]
    return x


def divided_by_zero(p, s, x):
    try:
        return x * (2 if 1 / (p.age - 60) > 0 else 1)
    except ZeroDivisionError:
        return 3 * x


def remembered(p, s, x):
    key = round(p.rate, 2)
    if key not in MEMORY:
        MEMORY[key] = (1 + key) ** 5
    return x * MEMORY[key]


def matched(p, s, x):
    match p.age:
        case 60:
            return 2 * x
        case int(age) if age > 62:
            return 3 * x
        case _:
            return x


def ratchet(p, s, x):
    account = base = p.k
    for year in range(5):
        account *= s.fund(year + 1) / s.fund(year) * (1 - p.charges.yearly)
        base = np.maximum(base, account)
    return base - account


def filled(p, s, x):
    fund = s.fund(YEARS)
    rows = np.zeros(fund.shape)
    for year in range(5):
        rows[year] = np.maximum(p.k - 100 * fund[year], 0)
    return rows.mean(axis=0)


def masked(p, s, x):
    paid = x.copy()
    paid[s.fund(3) > 1.2] = 0
    return paid


def asserted(p, s, x):
    assert p.k > 0
    assert np.all(x >= 0)
    return x


def until_it_doubles(p, s, x):
    amount, years = 1.0, 0
    while amount < 2:
        amount, years = amount * (1.1 + p.rate), years + 1
    return x * years


def hiding_a_failure(p, s, x):
    with np.errstate(invalid="ignore"):
        share = x / x
    return np.where(np.where(share > 0, share, 0) > 0.5, x + 1, 2)


def too_old(p, s, x):
    if p.age == 61:
        raise ValueError("61 is not insured")
    return x


PAYOFFS = {
    "plain": lambda p, s, x: x,
    "a property": lambda p, s, x: np.maximum(p.guarantee - 100 * s.fund(5), 0),
    "survival": lambda p, s, x: x * s.survival(p.age, 5),
    "an annuity": lambda p, s, x: np.maximum(p.rate * 3 * s.annuity(p.age, 5) - 1, 0),
    "a ratchet": ratchet,
    "rows filled": filled,
    "a mask": masked,
    "assertions": asserted,
    "a while loop": until_it_doubles,
    "0/0 hidden": hiding_a_failure,
    "match": matched,
    # pandas
    "Series.get": lambda p, s, x: x * LOADINGS.get(p.age, 1.0),
    "in an index": lambda p, s, x: x * (1.2 if p.age in LOADINGS.index else 1),
    "in a Series": lambda p, s, x: x * (1.2 if p.age in LOADINGS else 1),
    "loc": lambda p, s, x: x * BANDS.loc[p.age // 10 * 10, p.sex.value],
    "at": lambda p, s, x: x * BANDS.at[60, p.sex.name],
    "iloc": lambda p, s, x: x * BANDS.iloc[p.age % 3, 0],
    "asof": lambda p, s, x: x * BANDS["M"].asof(p.age),
    "reindex": lambda p, s, x: x * LOADINGS.reindex([p.age]).fillna(1).iloc[0],
    "a filter": lambda p, s, x: x * BANDS[BANDS.index <= p.age]["F"].iloc[-1],
    "isna": lambda p, s, x: x if pd.isna(p.cap) else np.minimum(x, p.cap),
    "notna": lambda p, s, x: x * (2 if pd.notna(p.rate) else 1),
    "Timestamp": lambda p, s, x: x * pd.Timestamp(p.issued).quarter,
    "whatever goes wrong": whatever_goes_wrong,
    # Dates and text
    "years since issue": lambda p, s, x: x * (1 + p.rate) ** ((TODAY - p.issued).days / 365.25),
    "before a date": lambda p, s, x: x * (1.1 if p.issued < dt.date(2019, 6, 1) else 1),
    "a month": lambda p, s, x: x / p.issued.month,
    "a year of birth": lambda p, s, x: x * (1.1 if dt.date(2026 - p.age, 1, 1).year % 4 == 0 else 1),
    "timedelta": lambda p, s, x: x * dt.timedelta(days=p.age).total_seconds() / 1e6,
    "a number in text": from_text,
    "a key from text": lambda p, s, x: x * {"60": 1.5}.get(str(p.age), 1),
    "an f-string": lambda p, s, x: x * {"M60": 1.5, "F61": 1.3}.get(f"{p.sex.value}{p.age}", 1),
    "a format": lambda p, s, x: x * (1 + float(f"{p.rate:.2f}")),
    "an id's last digit": lambda p, s, x: x * (2 if p.name.endswith("3") else 1),
    # Enums and flags
    "an enum by identity": lambda p, s, x: x * (1.1 if p.sex is Sex.M else 1),
    "an enum as a key": lambda p, s, x: x * {Sex.M: 1.1, Sex.F: 0.9}[p.sex],
    "an IntEnum": lambda p, s, x: x * p.band,
    "an enum from a term": lambda p, s, x: x * Band(1 + (p.age > 60)),
    "a flag": lambda p, s, x: x * (1.3 if p.smoker else 1),
    "a flag as a number": lambda p, s, x: x * (1 + 0.3 * p.smoker),
    "is True": lambda p, s, x: x * (2 if (p.age > 60) is True else 1),
    "None": lambda p, s, x: x if p.cap is None else np.minimum(x, p.cap),
    "or": lambda p, s, x: np.minimum(x, p.cap or math.inf),
    # Terms with parts
    "a named tuple": lambda p, s, x: x * (1 - p.charges.entry),
    "unpacked": lambda p, s, x: x * math.prod(1 - charge for charge in p.charges),
    "_replace": lambda p, s, x: x * sum(p.charges._replace(entry=1)),
    "_asdict": lambda p, s, x: x * p.charges._asdict()["yearly"],
    "an array": lambda p, s, x: np.maximum(p.k - 100 * p.weights @ s.fund(YEARS), 0),
    "argmax": lambda p, s, x: x * p.weights.argmax(),
    "tolist": lambda p, s, x: x * max(p.weights.tolist()),
    "a dataclass": lambda p, s, x: p.rider.of(x),
    "replace": lambda p, s, x: dataclasses.replace(p.rider, share=2 * p.rider.share).of(x),
    "evolve": lambda p, s, x: x * attrs.evolve(p, rate=0.01).guarantee,
    "a plain object": lambda p, s, x: x * (1 - p.agent.commission),
    "vars": lambda p, s, x: x * sum(vars(p.agent).values()),
    "a dictionary": lambda p, s, x: x * p.options.get("uplift", 1),
    "identity": lambda p, s, x: x * (1.2 if p.tariff is GOLD else 1),
    "equality": lambda p, s, x: x * (1.2 if p.tariff == GOLD else 1),
    "getattr": lambda p, s, x: x * (1 + getattr(p, "rate" if p.smoker else "missing", 0)),
    "attrgetter": lambda p, s, x: x * operator.attrgetter("rider.share")(p),
    "a namespace": lambda p, s, x: x * types.SimpleNamespace(rate=p.rate).rate,
    # Asking what a value is
    "type": lambda p, s, x: x * (2 if type(p.age) is int else 1),
    "isinstance": lambda p, s, x: x * (2 if isinstance(p.k, float) else 1),
    "Integral": lambda p, s, x: x * (2 if isinstance(p.age, numbers.Integral) else 1),
    "isscalar": lambda p, s, x: x * (2 if np.isscalar(p.k) else 1),
    "ndim": lambda p, s, x: x * (2 + np.ndim(p.rate)),
    "hasattr": lambda p, s, x: x * (2 if hasattr(p.k, "shape") else 1),
    "is_integer": lambda p, s, x: x * (2 if (p.k / 2).is_integer() else 1),
    # Look-ups and caches
    "by age": lambda p, s, x: x * BY_AGE[p.age],
    "dict.get": lambda p, s, x: x * {60: 1.5, 61: 1.4}.get(p.age, 1),
    "KeyError": from_a_table_or_else,
    "ZeroDivisionError": divided_by_zero,
    "a set": lambda p, s, x: x * (2 if p.age in {58, 60, 62} else 1),
    "a range": lambda p, s, x: x * (2 if p.age in range(60, 63) else 1),
    "a list": lambda p, s, x: x * [1.0, 1.1, 1.2][p.age % 3],
    "an array by age": lambda p, s, x: x * TABLE[p.age],
    "a slice": lambda p, s, x: x * TABLE[p.age : p.age + 5].sum(),
    "defaultdict": lambda p, s, x: x * (1 + collections.defaultdict(float, {60: 0.5})[p.age]),
    "bisect": lambda p, s, x: x * bisect.bisect([110, 130, 150], p.k),
    "searchsorted": lambda p, s, x: x * np.searchsorted([110, 130, 150], p.k),
    "digitize": lambda p, s, x: x * np.digitize(p.k, [110, 130, 150]),
    "interp": lambda p, s, x: x * np.interp(p.age, [50, 70], [1, 2]),
    "functools.cache": lambda p, s, x: x * annuity_certain(0.03, 70 - p.age),
    "a cache by rate": lambda p, s, x: x * annuity_certain(p.rate, 10),
    "a dictionary as a cache": remembered,
    # Helper modules
    "import helpers": lambda p, s, x: helpers.put(p.k, s.fund(5)) * helpers.SCALE,
    "a helper's array": lambda p, s, x: helpers.put(helpers.rolled_up(p.k, p.rate, 5)[-1], s.fund(5)),
    "from helpers": lambda p, s, x: x * rolled_up(1, p.rate, 5).sum(),
    "a helper's Series": lambda p, s, x: x * loading(p.age),
    "deaths": lambda p, s, x: x * deaths([s.survival(p.age, t) for t in YEARS]).sum(axis=0),
    "partial": lambda p, s, x: functools.partial(helpers.put, p.k)(s.fund(4)),
    # Python's arithmetic
    "round": lambda p, s, x: x * round(p.rate * 100, 1),
    "int": lambda p, s, x: x * int(p.k / 50),
    "divmod": lambda p, s, x: x * sum(divmod(p.age, 7)),
    "min and max": lambda p, s, x: x * min(max(p.rate, 0.01), 0.03),
    "sorted": lambda p, s, x: x * sorted([p.rate, 0.02, p.charges.entry])[1],
    "math": lambda p, s, x: x * math.exp(-5 * p.rate) * math.sqrt(p.k),
    "ceil": lambda p, s, x: x * math.ceil(p.k / 25),
    "isnan": lambda p, s, x: x * (1 if math.isnan(p.rate) else 1 + p.rate),
    "isclose": lambda p, s, x: x * (2 if math.isclose(p.k, 107) else 1),
    "Decimal": lambda p, s, x: x * float(decimal.Decimal(str(p.rate)).quantize(decimal.Decimal("0.01"))),
    "Fraction": lambda p, s, x: x * float(fractions.Fraction(p.age, 60)),
    "statistics": lambda p, s, x: x * statistics.mean(p.charges),
    "reduce": lambda p, s, x: p.k * functools.reduce(np.maximum, [s.fund(t) for t in YEARS]),
    "accumulate": lambda p, s, x: p.k * list(itertools.accumulate(s.fund(YEARS)))[-1],
    "pairwise": lambda p, s, x: sum(np.maximum(b / a - 1, p.rate) for a, b in itertools.pairwise(s.fund(YEARS))),
    # NumPy and SciPy
    "np.round": lambda p, s, x: np.round(x, 2),
    "select": lambda p, s, x: np.select([x > 50, x > 20], [50, 20], p.rate),
    "clip": lambda p, s, x: np.clip(x, p.rate, p.k / 3),
    "a barrier": lambda p, s, x: x * (s.fund(YEARS).min(axis=0) < 0.9),
    "cumprod": lambda p, s, x: x * np.cumprod(np.full(5, 1 + p.rate))[-1],
    "nan_to_num": lambda p, s, x: np.nan_to_num(x) * p.rate,
    "expit": lambda p, s, x: x * special.expit(s.fund(5) - p.rate),
    "scipy.stats": lambda p, s, x: x * stats.norm.cdf(s.fund(5) - p.rate),
    "vectorize": lambda p, s, x: np.vectorize(lambda each: min(each, p.k / 3), otypes=[float])(x),
}

SLIPS = {
    "a term that is refused": too_old,
    "a later date for some": lambda p, s, x: x * s.fund(6 if p.age == 61 else 5),
    "all paths together for some": lambda p, s, x: x * (s.fund(YEARS).min() < 0.6) if p.smoker else x,
    "a helper along the paths": lambda p, s, x: (
        x * helpers.deaths_along_the_paths([s.survival(p.age, t) for t in YEARS]).sum(axis=0)
    ),
    "a third operand": lambda p, s, x: np.maximum(x, 1, p.k * s.fund(5)),
}
