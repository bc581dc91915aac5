"""Heston paths beside QuantLib's, and the loading of a large scenario file."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from framework import Basis, SimulationPricer
from markets import FlatCurve, GaussianHJM, HybridMarket, write_scenarios
from tests.cases import Pays
from tests.markets import quantlib_heston as quantlib
from tests.markets.hybrids import SMILE, SMILING

_LOAD = """
import sys, time
from markets import read_scenarios
start, processor = time.perf_counter(), time.process_time()
market = read_scenarios(sys.argv[1])
assert market.stock_of_paths() == 10_000
peak = int(next(line for line in open("/proc/self/status") if "VmHWM" in line).split()[1]) * 1024
print(time.perf_counter() - start, time.process_time() - processor, peak)
"""


def _processor_time(call):
    start = time.process_time()
    call()
    return time.process_time() - start


def _verdict(target, met):
    return f"{target}: {'met' if met else 'MISSED'}"


def heston():
    paths, steps = 2**15, 120
    rates = GaussianHJM(curve=FlatCurve(rate=0), rate_volatility=0)
    basis = Basis(market=HybridMarket(rates=rates, funds={"equity": SMILE}))
    option = Pays(10, lambda s: np.maximum(100 * s.fund(10) - 100, 0))

    def theirs():
        engine = quantlib.ql.MCEuropeanHestonEngine(
            quantlib.process(SMILE, 0.0), "pseudorandom", timeSteps=steps, requiredSamples=paths, seed=1
        )
        quantlib.call(engine, 10, 100)

    pricers = {"Sobol": SimulationPricer(paths=paths), "pseudo-random": SimulationPricer(paths=paths, sobol=False)}
    calls = [theirs, *(lambda pricer=pricer: pricer.price(option, basis) for pricer in pricers.values())]
    peer, *ours = np.min([list(map(_processor_time, calls)) for _ in range(5)], axis=0) / paths / steps * 1e9
    for name, each in zip(pricers, ours, strict=True):
        measured = f"{each:.0f} ns of processor time; QuantLib {peer:.0f} ns, or {peer / each:.1f} times as much"
        yield f"A path-step of a Heston call, {name}", measured, _verdict("5 times", peer >= 5 * each)


def scenario_file():
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "scenarios.csv")
        write_scenarios(SMILING, file, times=np.arange(361) / 12, paths=100, tenors=[1, 2, 3, 5, 10, 20, 30])
        header, *rows = file.read_text().splitlines()
        rests = [row.partition(",")[2].rpartition(",100,")[0] + ",10000,0,1\n" for row in rows]
        with file.open("w") as stream:  # The same hundred paths over again, which load no faster.
            stream.write(header + "\n")
            for trial in range(10_000):
                first = trial % 100 * 361
                stream.writelines(f"{trial + 1},{rest}" for rest in rests[first : first + 361])
        output = subprocess.run([sys.executable, "-c", _LOAD, file], capture_output=True, text=True, check=True).stdout
        size = file.stat().st_size
    wall, processor, peak = map(float, output.split())
    job = f"Load 10,000 scenarios of 360 months and {header.count(',') - 4} series ({size / 1e9:.1f} GB)"
    measured = f"{wall:.1f} s ({processor:.1f} s of processor time), {peak / 1e9:.2f} GB"
    yield job, measured, _verdict("30 s and 2 GB", wall < 30 and peak < 2e9)


HEADER = ("Job", "Measured", "Target")
GROUPS = (heston, scenario_file)
