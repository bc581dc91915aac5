"""A user's script on a Dask cluster on loopback. It prints what `test_cluster.py` checks."""

import json
import os
import signal
import sys
from pathlib import Path

import attrs
import numpy as np
from distributed import Client, LocalCluster

from contracts import GuaranteedAnnuityOption
from framework import (
    Basis,
    Cashflow,
    ClosedFormPricer,
    Contract,
    FirstOf,
    SimulationPricer,
    parameter,
    risk_table,
    value_book,
)
from framework.mortality import cmi92
from markets import FlatCurve, GaussianHJM


@attrs.frozen(kw_only=True)
class Ratchet(Contract):
    term: int = parameter(at_least=1)
    fuse: str = ""
    client_process: int = os.getpid()

    def cashflows(self, scenario):
        if self.fuse and os.getpid() != self.client_process:
            try:
                Path(self.fuse).unlink()
            except FileNotFoundError:
                pass
            else:
                os.kill(os.getpid(), signal.SIGKILL)  # The first worker to get here dies in the middle of its task.
        funds = scenario.fund(np.arange(self.term + 1))
        yield Cashflow(self.term, funds.max(axis=0) - funds[-1])


if __name__ == "__main__":
    fuse = Path(sys.argv[1])
    fuse.touch()
    market = GaussianHJM(curve=FlatCurve(rate=0.03), rate_volatility=0.01, fund_volatility=0.2)
    basis = Basis(market=market, mortality=cmi92("PMA92"))
    options = [
        GuaranteedAnnuityOption(fund_value=1, annuity_rate=0.1, age=age, retirement_age=65)
        for age in np.linspace(30, 60, 2500)
    ]
    book = [*options, *(Ratchet(term=term) for term in range(1, 20)), Ratchet(term=5, fuse=str(fuse))]

    def run(executor):
        simulation = SimulationPricer(paths=2**15, executor=executor)
        values = value_book(FirstOf(ClosedFormPricer(), SimulationPricer(paths=2**15)), book, basis, executor=executor)
        risks = risk_table(ClosedFormPricer(), options[:10], basis, key_rates=[10], executor=executor)
        one = simulation.price(Ratchet(term=30), basis)
        return [
            *values.values,
            values.total.standard_error,
            one.value,
            one.standard_error,
            *(row.value for row in risks.values()),
        ]

    cluster = LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0")
    with cluster, Client(cluster) as client:
        print(json.dumps({"local": run(None), "cluster": run(client.get_executor()), "killed": not fuse.exists()}))
