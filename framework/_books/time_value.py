"""The split of a value into what is paid on the forward path, and the time value of the guarantees."""

from concurrent.futures import Executor

import attrs
import numpy as np

from framework._core.errors import Unsupported
from framework._engine.job import Job
from framework._engine.policy import Book, Ids, as_list, job_for, raise_failures
from framework._machine.progress import Progress
from framework._market.forward import ForwardPath
from framework._payoff.basis import Basis, with_each_life
from framework._pricers.pricer import Pricer, valued
from framework._pricers.simulation import SimulationPricer
from framework._results.tables import ValuationTable
from framework._results.valuation import Valuation, combine
from framework.mortality._model import MortalityModel

# The paths are all alike. A few of them show up a payoff that draws on more than prices.
ON_ONE_PATH = SimulationPricer(paths=2, replicates=2, control_variates=False)


def on_the_forward_path(job: Job) -> Job:
    """Return the job with its market's forward path, and mortality at its best estimate."""
    paths = [ForwardPath(basis.market) for basis in job.bases[:1]]
    return job.with_bases(lambda basis: with_each_life(attrs.evolve(basis, market=paths[0]), _best_estimate))


def _best_estimate(model: MortalityModel) -> MortalityModel:
    return model.best_estimate()


def _intrinsic_value(job: Job, ids: Ids) -> Valuation:
    sheet = valued(ON_ONE_PATH, on_the_forward_path(job), ids)
    varies = Unsupported("it observes prices between dates, which the forward path does not fix; give it dates")
    random = np.flatnonzero(sheet.standard_errors > 1e-9 * np.abs(sheet.values) + 1e-12)
    raise_failures(dict.fromkeys(random.tolist(), varies), ids)
    total = sheet.total()
    return Valuation(value=total.value, lower=total.value, upper=total.value, method="forward path", parts=total.parts)


def time_value(
    pricer: Pricer, contracts: Book, basis: Basis, *, executor: Executor | None = None
) -> ValuationTable[str]:
    """Split the `"value"` of a contract, a policy or a book into its `"intrinsic value"` and its `"time value"`.

    The intrinsic value is that of the payments on the forward path: every fund earns today's forward rates, rates
    and inflation follow their forwards, and mortality is at its best estimate. The time value is the rest.
    """
    job, ids = job_for(as_list(contracts), basis, executor)
    with Progress(2 * len(ids), "time value") as advance:
        job = attrs.evolve(job, advance=advance)
        intrinsic = _intrinsic_value(job, ids)
        value = valued(pricer, job, ids).total()
    rest = combine([1, -1], [value, intrinsic], "the value less that on the forward path")
    return ValuationTable({"intrinsic value": intrinsic, "time value": rest, "value": value}, "part", value.method)
