"""Our own layout of scenario files, and its writer.

It is one CSV table of numbers, with a row for each trial and date. Each price has a column, headed by its name in
`Market`, and by its tenor too for a bond: `bond:10`. Columns that repeat a value say what the file is, so that it stays
one plain table for other programs.
"""

import contextlib
import os
import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from framework import Basis, Market, Scenario, Unsupported, simulate
from framework.building import Array, built_in, replacing
from markets._scenarios.sampling import MOST_NUMBERS, available, checked_times, funds_of

VERSION = 1
FORMAT, TRIALS, REAL_WORLD = "annuitas_format", "trials", "real_world"
TODAY = {"bond": "discount_today", "real_bond": "real_discount_today"}
_DIGITS = 15  # All that a spreadsheet keeps.


def _prices(market: Market, scenario: Scenario, dates: Array, tenors: Array) -> dict[str, Array]:
    prices = available({"deflator": lambda: scenario.deflator(dates), "cash": lambda: scenario.cash(dates)})
    prices |= funds_of(market, scenario, dates)
    prices |= available({"price_index": lambda: scenario.price_index(dates)})
    prices |= {f"bond:{tenor:.12g}": scenario.bond(dates, dates + tenor) for tenor in tenors}
    with contextlib.suppress(Unsupported):
        prices |= {f"real_bond:{tenor:.12g}": scenario.real_bond(dates, dates + tenor) for tenor in tenors}
    for tenor in tenors:
        if built_in(market, "bond_index_name")(tenor):
            prices[f"bonds:{tenor:g}"] = scenario.bond_growth(0, dates, tenor)
    if not prices:
        scenario.deflator(dates)  # The market says what is wrong, such as a date that it lacks.
    todays = {TODAY["bond"]: lambda: scenario.bond(0, dates), TODAY["real_bond"]: lambda: scenario.real_bond(0, dates)}
    return prices | available(todays)


def _is_real_world(market: Market) -> bool:
    try:
        return market.real_world() is market
    except (Unsupported, ValueError):
        return False


def _heading(name: str) -> str:
    """Return a name as a field. Quotes keep any line break or separator in it from starting a row or a formula."""
    return name if re.fullmatch(r"[\w:. ]+", name) else '"' + name.replace('"', '""') + '"'


def write_scenarios(
    market: Market,
    path: str | os.PathLike[str],
    *,
    times: Iterable[float],
    paths: int | None = None,
    tenors: Iterable[float] = (1, 2, 3, 5, 7, 10, 15, 20, 30, 50),
    seed: int = 0,
    real_world: bool = False,
) -> None:
    """Write independent paths of any market to a CSV file, for other models or for `read_scenarios`.

    They are the paths that `simulate` gives for the same times, count and seed. The file has a row for each trial
    and date, and a column for each price that the market has, to 15 digits.

    | Columns | Hold |
    |---|---|
    | `trial`, `time` | The trial from 1, and years from today |
    | `deflator`, `cash`, `fund` or `fund:NAME`, `price_index` | Levels that are 1 today |
    | `bond:10`, `real_bond:10` | The price of 1, or of the index's growth, paid ten years after the row's date |
    | `bonds:10` | An index of ten-year bonds, if the market models one |
    | `discount_today`, `real_discount_today` | Today's price of 1, or of the index, paid on the row's date |
    | `trials`, `real_world`, `annuitas_format` | The number of trials; 1 if real-world; the layout's version, 1 |

    Args:
        market: The market to sample.
        path: The file, which is replaced only once the new one is whole.
        times: The dates, in years. Today is always written.
        paths: How many. By default 1,000, or all that a market from a file has.
        tenors: The years to maturity of the zero-coupon bonds to write on each date.
        seed: Picks the random numbers.
        real_world: Whether to write real-world paths, whose deflator is the stochastic discount factor.
    """
    if Path(path).suffix.lower() != ".csv":
        raise ValueError(f"path must end in .csv, got {Path(path).name!r}")
    basis, tenors = Basis(market=market), checked_times("tenors", tenors)
    dates = np.append(0.0, checked_times("times", times))
    if len(dates) < 2:
        raise ValueError("times must have a date after today")
    paths = (built_in(market, "stock_of_paths")() or 1000) if paths is None else paths
    # There are up to 11 fixed columns, the named funds, and a nominal and a real bond for each tenor.
    columns = 11 + len(built_in(market, "fund_names")()) + 2 * len(tenors)
    if isinstance(paths, int | np.integer) and int(paths) * len(dates) * columns > MOST_NUMBERS:
        raise ValueError(f"a file may hold {MOST_NUMBERS:,} numbers; ask for fewer paths, times or tenors")
    with replacing(path) as draft, draft.open("w", newline="", encoding="utf-8") as file:
        scenario = simulate(basis, dates, paths=paths, seed=seed, real_world=real_world)
        prices = _prices(market, scenario, dates, tenors)
        for name, values in prices.items():
            if not (np.isfinite(values) & (values > 0)).all():
                raise ValueError(f"the market's {name} is not finite and above 0 on some paths")
        file.write(",".join(map(_heading, ["trial", "time", *prices, TRIALS, REAL_WORLD, FORMAT])) + "\n")
        ending = f"{paths},{int(real_world or _is_real_world(market))},{VERSION}\n"
        row = f"%.{_DIGITS}g," * (2 + len(prices)) + ending
        series = [np.broadcast_to(values, (len(dates), paths)) for values in prices.values()]
        for trial in range(paths):
            numbers = np.column_stack([np.full(len(dates), trial + 1), dates, *(each[:, trial] for each in series)])
            file.write(row * len(dates) % tuple(numbers.ravel().tolist()))
