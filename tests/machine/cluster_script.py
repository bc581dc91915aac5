"""A user's script on a Dask cluster on loopback, and in a spawned pool. It prints what `test_cluster.py` checks."""

import functools
import json
import multiprocessing
import os
import signal
import sys
import threading
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import attrs
import dask
import numpy as np

from contracts import Contributions, GuaranteedAnnuityOption, LifeAnnuity, MaturityGuarantee
from framework import (
    Basis,
    Cashflow,
    ClosedFormPricer,
    Contract,
    FirstOf,
    SimulationPricer,
    Stress,
    parameter,
    register_formula,
    risk_table,
    stress_table,
    value_book,
)
from framework._machine import cluster as watch
from framework._machine.tasks import run_all
from framework.building import compiled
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


@compiled
def rolled_up(years):
    return 1.5**years


class WithHelper(Contract):
    def cashflows(self, scenario):
        yield Cashflow(0, rolled_up(2))


class OwnMarket(GaussianHJM):
    pass


def with_own_formulas(executor, basis):
    """Return the values and warnings of a book whose formulas only the script's main block registers."""
    annuity, own = LifeAnnuity(income=1, age=70), OwnMarket(curve=basis.market.curve, rate_volatility=0.01)
    with warnings.catch_warnings(record=True, action="always") as caught:
        books = [
            value_book(ClosedFormPricer(), [annuity, 2 * annuity], each, executor=executor)
            for each in (basis, attrs.evolve(basis, market=own))
        ]
    heard = {(each.category.__name__, str(each.message)) for each in caught if each.category is FutureWarning}
    return [[each.values.tolist() for each in books], sorted(heard)]


def refusal(executor, basis):
    try:
        value_book(
            ClosedFormPricer(),
            [MaturityGuarantee(contributions=Contributions(amount=1), age=40, term=5)],
            basis,
            executor=executor,
        )
    except ValueError as error:
        return str(error)


def after_an_equal_run_is_dropped(executor):
    tasks = [functools.partial(time.sleep, 0.02 + place / 1000) for place in range(12)]
    dropped, kept = run_all(tasks, executor, threads=False), run_all(tasks, executor, threads=False)
    next(dropped), next(kept)
    dropped.close()
    return len(list(kept))


def without_workers(client, basis):
    """Kill each worker of a cluster that gives up on one at once, as it does after a second death."""
    watch._SECONDS_BETWEEN_LOOKS = 0.2
    with dask.config.set({"distributed.deploy.lost-worker-timeout": "10ms"}):
        for process in client.run(os.getpid).values():
            os.kill(process, signal.SIGKILL)
        try:
            value_book(ClosedFormPricer(), [LifeAnnuity(income=1, age=70)], basis, executor=client.get_executor())
        except RuntimeError as error:
            return str(error)


if __name__ == "__main__":
    from distributed import Client, LocalCluster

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

    @register_formula(LifeAnnuity, GaussianHJM)
    def seven(contracts, basis):
        warnings.warn("a rough formula", FutureWarning, stacklevel=1)
        return [7.0] * len(contracts)

    register_formula(LifeAnnuity, OwnMarket)(lambda contracts, basis: [9.0] * len(contracts))
    lock = threading.Lock()
    register_formula(MaturityGuarantee, GaussianHJM)(lambda contracts, basis: [float(lock.locked())] * len(contracts))

    class AsInANotebook(GaussianHJM):  # No worker that imports this script finds these.
        pass

    class NotebooksError(Exception):
        pass

    class Failing(Contract):
        def cashflows(self, scenario):
            raise NotebooksError("its own error")

    register_formula(LifeAnnuity, AsInANotebook)(lambda contracts, basis: [11.0] * len(contracts))

    def unnamed(executor):
        own = attrs.evolve(basis, market=AsInANotebook(curve=market.curve, rate_volatility=0.01))
        book = value_book(ClosedFormPricer(), [LifeAnnuity(income=1, age=70), WithHelper()], own, executor=executor)
        halved = {"halved": Stress(rates=lambda maturities, rates: rates / 2)}
        change = stress_table(ClosedFormPricer(), options[:1], basis, halved, executor=executor)["halved"]
        try:
            value_book(ClosedFormPricer(), [Failing()], basis, executor=executor)
        except NotebooksError as error:
            return [*book.values, str(error), change.value]

    found = {"unnamed": [unnamed(None)], "local": run(None), "own formulas": [with_own_formulas(None, basis)]}
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0")
    with cluster, Client(cluster) as client:
        found["own formulas"].append(with_own_formulas(client.get_executor(), basis))
        found["kept"] = after_an_equal_run_is_dropped(client.get_executor())
        found["unnamed"].append(unnamed(client.get_executor()))
        found["cluster"] = run(client.get_executor())
        client.wait_for_workers(2)
        found["without workers"] = without_workers(client, basis)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        found["own formulas"].append(with_own_formulas(pool, basis))
        found["unnamed"].append(unnamed(pool))
        found["refusal"] = refusal(pool, basis)
    print(json.dumps(found | {"killed": not fuse.exists()}))
